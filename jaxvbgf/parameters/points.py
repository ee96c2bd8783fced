"""From a point to its `params`, and to the curve of any row of a design.

Two things may set a point apart from its `params`. A parameter that depends on a number is fitted at that number's
mean, and not at 0, which may be two thousand years away. And the start of the curve may be fitted by another
coordinate than t0: see `origin.py`. Neither is done to a parameter that is held, by the user or by a profile.

*Predictors* are a row's own parameters as they are fitted: an array [..., parameter of the curve].
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.models import pauly
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.models.evaluate import curve
from jaxvbgf.parameters import growth
from jaxvbgf.parameters.growth import DEPTH, LINF, OF_THE_CURVE, RATE, Form, Zero
from jaxvbgf.parameters.names import NamedParameters
from jaxvbgf.parameters.origin import NGT, T0, TS, Origin, PositionFromL0, Start
from jaxvbgf.runtime.kernels import pointwise

_SLOTS = {"Linf": LINF, "K": RATE, "Kpr": RATE, "ts": growth.TS, "C": DEPTH, "NGT": DEPTH}
_ZEROS = {Origin.T0: Zero.T0, Origin.ZERO: Zero.TIME, Origin.ZERO_FROM_T0: Zero.TIME, Origin.READING: Zero.READING}


@dataclass(frozen=True, eq=False)
class Parameters(NamedParameters):
    # The same model in other coordinates

    def origin_needed(self, *, by_reading: bool) -> Origin:
        """`by_reading` asks for the seasonal clock, wherever all fish have the same one."""
        differing = [name for name in self.curve_names if self.differs(name)]
        if self.l0_range is not None:
            return Origin.L0
        if self.start == Start.UNKNOWN:
            return Origin.READING
        if by_reading and self.start != Start.REAL_T0 and not {"t0", "ts", "C", "NGT"} & set(differing):
            return Origin.READING
        return Origin.needed(self.model, differing) if self.start == Start.T0 else Origin.ZERO

    def holding(self, names: Collection[str]) -> Self:
        """The same model, in coordinates among which are these of its `params`."""
        origin, centred = self.origin, set(self.design.centred)
        if self.position in names and origin == Origin.READING:
            origin = Origin.T0 if self.start == Start.T0 else Origin.ZERO
        elif self.position in names and origin == Origin.ZERO and self.start == Start.T0:
            origin = Origin.ZERO_FROM_T0
        if not self.at_means:
            if origin == Origin.ZERO_FROM_T0 and "t0" in names:
                names = {*names, "ts", "NGT"}
            centred -= {parameter for name, parameter in self.moved_to_means.items() if name in names}
        if (origin, centred) == (self.origin, self.design.centred):
            return self
        return replace(self, origin=origin, design=replace(self.design, centred=frozenset(centred)))

    def points_from(self, other: "Parameters", x: np.ndarray) -> np.ndarray:
        """Points of the same model in the coordinates of `other`. One of the two is a `holding` of the other."""
        if (self.origin, self.design.centred) == (other.origin, other.design.centred):
            return x
        x = self._shifted(other.with_real_zero(x), other.design.centred)
        if self.origin == Origin.ZERO_FROM_T0:
            return self._with_adjusted_t0(x)
        if self.position and Origin.READING in (self.origin, other.origin):
            x[..., self.places[self.position]] = other.zeros(x, _ZEROS[self.origin])
        return x

    def _shifted(self, x: np.ndarray, centred: Collection[str]) -> np.ndarray:
        """From points in which these parameters are measured from the means, and the others from 0."""
        x = x.copy()
        for shift in self.design.shifts:
            if (shift.parameter in centred) != (shift.parameter in self.design.centred):
                places = self.coefficients(shift.parameter)
                x[..., places] = x[..., places] @ (shift.back if shift.parameter in centred else shift.matrix).T
        return x

    def with_real_zero(self, x: np.ndarray) -> np.ndarray:
        """With the real age at length 0 that the fish share, where the coordinate is pauly's t0."""
        if self.origin != Origin.ZERO_FROM_T0:
            return x
        x = x.copy()
        x[..., T0] = pauly.real_age(x[..., T0], x[..., TS], np.clip(x[..., NGT], *self.limits("NGT")))
        return x

    def _with_adjusted_t0(self, x: np.ndarray) -> np.ndarray:
        """From rows whose first columns are pauly's parameters, with a real age for t0."""
        x = x.copy()
        x[..., T0] = pauly.t_prime(x[..., T0], x[..., TS], np.clip(x[..., NGT], *self.limits("NGT")))
        return x

    def within_the_year(self, x: np.ndarray, estimate: np.ndarray | None = None) -> np.ndarray:
        """The same curves, with ts and its differences between levels within half a year of the `estimate`'s.

        With no estimate, ts is from 0 to 1, and those differences are about 0. A C that has a sign loses it.
        """
        x = x.copy()
        if "ts" not in self.curve_names or not self.parameters["ts"].angle:
            return x
        ts = self.places["ts"]
        if self.c_has_a_sign:
            x[:, ts] += 0.5 * (x[:, self.places["C"]] < 0)
            x[:, self.places["C"]] = np.abs(x[:, self.places["C"]])
        if not self.is_pauly_of_ages or self.origin != Origin.T0:
            for effect in self.design.effects:
                if effect.parameter == "ts" and effect.of_levels and effect.name not in self.constrained:
                    place = self.places[effect.name]
                    x[:, place] -= np.round(x[:, place] - (0 if estimate is None else estimate[place]))
        if self.turns_freely:
            if estimate is not None:
                turns = np.round(x[:, ts] - estimate[ts])
            else:
                turns = np.floor(self.holding(["ts"]).points_from(self, x)[:, ts])
            x[:, ts] -= turns
            if self.is_pauly_of_ages and self.origin in (Origin.T0, Origin.ZERO_FROM_T0):
                x[:, T0] -= turns * np.clip(x[:, NGT], *self.limits("NGT"))
        return x

    # Between points and `params`

    def point_of(self, params: np.ndarray) -> np.ndarray:
        """The curve's coordinates, for aged fish that all have these parameters of the model."""
        x = self.linked(params)
        if self.origin == Origin.ZERO:
            x[..., T0] = pauly.real_age(x[..., T0], x[..., TS], x[..., NGT])
        if self.origin == Origin.L0 and self.position:
            x[..., self.places[self.position]] = self._model_curve(params, np.zeros(()))
        return x

    def linked_params(self, x: np.ndarray) -> np.ndarray:
        """`params`, with the logarithms of positive ones."""
        linked = self.holding(self.names).points_from(self, x[..., : len(self.names)])
        if self.origin == Origin.L0 and self.position:
            place, linked = self.places[self.position], linked.copy()
            linked[..., place] = self.unlinked(linked[..., : len(self.curve_names)])[..., place]
        return linked

    def unlinked_params(self, linked: np.ndarray) -> np.ndarray:
        """Each is kept in its range, which makes a fixed value exact; but a line may leave that far from the fish."""
        far = () if self.at_means else self.moved_to_means
        lower, upper = np.transpose([UNBOUNDED if name in far else ends for name, ends in self.ranges.items()])
        with np.errstate(over="ignore"):
            return np.clip(np.where(self.logged, np.exp(linked), linked), lower, upper)

    def params(self, x: np.ndarray) -> np.ndarray:
        return self.unlinked_params(self.linked_params(x))

    # From points to curves

    def predictors(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """[..., row, parameter]: the median unit's, for a design [effect, row]."""
        x, size = self.with_real_zero(x), len(self.curve_names)
        effects = [x[..., size:][..., places] @ matrix[places] for places in map(self.design.places, self.curve_names)]
        return x[..., None, :size] + np.stack(effects, axis=-1)

    def within_limits(self, predictors: np.ndarray) -> np.ndarray:
        return np.clip(predictors, *np.transpose([*map(self.limits, self.curve_names)]))

    def unlinked(self, predictors: np.ndarray) -> np.ndarray:
        """The curve's parameters [..., parameter], as `params` has them."""
        with np.errstate(over="ignore"):
            values = np.where(self.logged[: len(self.curve_names)], np.exp(predictors), predictors)
        values = self.within_limits(values)
        if self.position is None:
            return values
        place = self.places[self.position]
        if self.origin == Origin.L0:
            values[..., place] = pointwise(PositionFromL0(self.model), *np.moveaxis(values, -1, 0))
        elif self.origin == Origin.READING:
            values[..., place] = self.zeros(predictors, Zero.T0 if self.start == Start.T0 else Zero.TIME)
        elif self.origin != Origin.T0 and self.start == Start.T0:
            return self._with_adjusted_t0(values)
        return values

    def model_params(self, predictors: np.ndarray) -> np.ndarray:
        """[..., parameter of the model]. With no start to the curve, its clock reads 0 at length 0."""
        if self.start == Start.T0:
            return self.unlinked(predictors)
        five = self.in_five(self.within_limits(predictors))
        values = {name: five[..., slot] for name, slot in _SLOTS.items()}
        rate = self.yearly_rate(predictors)
        values |= {"Linf": np.exp(five[..., LINF]), "K": rate, "Kpr": rate / (1 - self.form.stops * five[..., DEPTH])}
        values["t0"] = self.zeros(predictors, Zero.T0)
        return np.stack([values[name] for name in self.model.names], axis=-1)

    def _model_curve(self, params: np.ndarray, ages: np.ndarray) -> np.ndarray:
        columns = dict(zip(self.model.names, np.moveaxis(params, -1, 0), strict=True))
        return np.asarray(curve(self.model, ages, columns))

    def length_at(self, predictors: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Broadcast against the ages. With no t0, those are years since length 0."""
        if self.start == Start.UNKNOWN:
            return -np.exp(predictors[..., LINF]) * np.expm1(-self.yearly_rate(predictors) * ages)
        if self.start == Start.T0 and self.origin != Origin.READING:
            return self._model_curve(self.unlinked(predictors), ages)
        times = ages + self.zeros(predictors, Zero.TIME) if self.start == Start.ANCHOR else ages
        return self.length_by_the_clock(predictors, times)

    # The paper's three curves, in the five coordinates of `growth.py`

    @property
    def is_of_the_paper(self) -> bool:
        return self.model.built_in and self.curve in PAPER

    @cached_property
    def slots(self) -> list[int]:
        """Which of the five each of the curve's parameters is."""
        return [_SLOTS.get(name, growth.ORIGIN) for name in self.curve_names]

    @property
    def form(self) -> Form:
        stops = "NGT" in self.curve_names
        per_season = stops and not self.has_yearly_rate
        return Form(*(np.array(float(value)) for value in (stops, per_season, _ZEROS[self.origin])))

    def in_five(self, x: np.ndarray) -> np.ndarray:
        """Of points or predictors. What the model lacks is 0."""
        five = np.zeros((*x.shape[:-1], OF_THE_CURVE))
        five[..., self.slots] = x[..., : len(self.slots)]
        return five

    def with_five_first(self, x: np.ndarray) -> np.ndarray:
        """Points with the five in the place of the curve's own coordinates, as kernels and files have them."""
        return np.concatenate([self.in_five(x), x[..., len(self.slots) :]], axis=-1)

    def from_five_first(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x[..., self.slots], x[..., OF_THE_CURVE:]], axis=-1)

    def _growth(self, x: np.ndarray) -> list[np.ndarray]:
        five = self.in_five(self.within_limits(x[..., : len(self.slots)]))
        return [*np.moveaxis(five, -1, 0), *self.form]

    def length_by_the_clock(self, predictors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """It needs no t0, which takes far longer to find."""
        return pointwise(growth.length_at, times, *self._growth(predictors))

    def zeros(self, predictors: np.ndarray, way: Zero) -> np.ndarray:
        """Where each curve has length 0, said in that way."""
        if way == _ZEROS[self.origin] or not self.seasonal:
            return self.in_five(predictors)[..., growth.ORIGIN]
        return pointwise(growth.zeros, *self._growth(predictors))[..., way]

    def with_zeros(self, predictors: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """The same curves, but that each has length 0 where its clock has this reading."""
        curves = predictors.copy()
        curves[..., growth.ORIGIN] = readings
        curves[..., growth.ORIGIN] = self._on_the_clock.zeros(curves, _ZEROS[self.origin])
        return curves

    @cached_property
    def _on_the_clock(self) -> Self:
        return replace(self, origin=Origin.READING)

    def yearly_rate(self, predictors: np.ndarray) -> np.ndarray:
        """K; or for pauly, Kpr·(1 − NGT)."""
        rate = np.exp(predictors[..., RATE])
        if "Kpr" not in self.curve_names:
            return rate
        return rate * (1 - np.clip(predictors[..., self.places["NGT"]], *self.limits("NGT")))

    def reading(self, predictors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of the seasonal clock."""
        return pointwise(growth.reading_at, times, *self._growth(predictors))
