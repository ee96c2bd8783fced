"""The parameters of a curve and of its covariates: their names, their ranges, and their places in a point.

A *point* starts with the curve's parameters at the reference levels. Then come the effects, and then whatever each
kind of data adds. Positive parameters are there as logarithms.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models import pauly
from jaxvbgf.models.base import L0, UNBOUNDED, K, Model, Parameter, Range
from jaxvbgf.models.constraints import ranges_of, reaching
from jaxvbgf.parameters.design import Design
from jaxvbgf.parameters.origin import T_ANCHOR, Origin, Start
from jaxvbgf.samples.covariates.formulas import Formula

_FAR = 5.0  # SDs of a number, from its mean to 0


def limits_of(parameter: Parameter) -> Range:
    """What each fish's own value is kept within. A negative C is let be: it is the season half a year on."""
    free = parameter.positive or (parameter.seasonal and parameter.highest == math.inf)
    return UNBOUNDED if free else (parameter.lower, parameter.highest)


@dataclass(frozen=True, eq=False)
class NamedParameters(Specification):
    model: Model
    bounds: Mapping[str, Range] = field(default_factory=dict)  # the user's. Some may be of other models.
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # by parameter, in the model's order
    varying: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by grouping, the parameters that vary
    device: str | None = None
    # These follow from the data.
    start: Start = Start.T0
    design: Design = field(default_factory=Design)
    origin: Origin = Origin.T0
    at_means: bool = False  # whether `params` have each number at its mean, as people are shown them, and not at 0
    holds_ts: bool = False  # whether a profile does, so that C must not pass 0 to the season half a year on

    # What the kinds of data decide

    @property
    def added(self) -> Sequence[Parameter]:
        """The parameters that they add to the curve's."""
        return ()

    @property
    def deepest(self) -> Mapping[str, float]:
        """The default upper bounds of C and NGT, if those are below the model's own."""
        return {}

    @property
    def has_yearly_rate(self) -> bool:
        """Whether pauly's rate is given as the K of a whole year, and not as Kpr."""
        return False

    # Names and places

    @property
    def curve(self) -> str:
        return self.model.name

    @property
    def name(self) -> str:
        return self.curve

    @property
    def position(self) -> str | None:
        """The parameter that says where the curve starts, if it has one."""
        return self.model.position if self.start == Start.T0 else self.start.parameter

    @cached_property
    def curve_parameters(self) -> list[Parameter]:
        found = []
        for parameter in self.model.parameters:
            if parameter.name == self.model.position and self.start in (Start.ANCHOR, Start.UNKNOWN):
                if self.start == Start.ANCHOR:
                    found.append(T_ANCHOR)
            elif parameter == pauly.KPR and self.has_yearly_rate:
                found.append(K)
            elif parameter.name in self.deepest and not self.differs(parameter.name):
                found.append(parameter.at_most_by_default(self.deepest[parameter.name]))
            else:
                found.append(parameter)
        return found

    @cached_property
    def curve_names(self) -> list[str]:
        return [parameter.name for parameter in self.curve_parameters]

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        effects = (Parameter(effect.name) for effect in self.design.effects)
        return {parameter.name: parameter for parameter in (*self.curve_parameters, *effects, *self.added)}

    @cached_property
    def places(self) -> dict[str, int]:
        """Of each parameter in a point."""
        return {name: place for place, name in enumerate(self.parameters)}

    @property
    def shared_size(self) -> int:
        """How many coordinates the curve and its effects have."""
        return len(self.curve_names) + len(self.design.effects)

    def coefficients(self, parameter: str) -> list[int]:
        """The places of one of the curve's parameters, and of its effects."""
        return [self.places[parameter], *(len(self.curve_names) + i for i in self.design.places(parameter))]

    def varies(self, parameter: str) -> bool:
        return any(parameter in varied for varied in self.varying.values())

    def differs(self, parameter: str) -> bool:
        """Whether fish may have different values of it."""
        return parameter in self.formulas or self.varies(parameter)

    # Ranges

    @cached_property
    def ranges(self) -> Mapping[str, Range]:  # type: ignore[override]
        return ranges_of(self.parameters, f"the {self.curve} model", reaching(self.bounds, self.parameters), None)

    @property
    def l0_range(self) -> Range | None:
        """The user's constraint on the length at age 0, which then takes the place of t0 for every fish."""
        return self.bounds.get(L0.name) if self.model.position and self.start == Start.T0 else None

    @cached_property
    def constrained(self) -> dict[str, Range]:  # type: ignore[override]
        return super().constrained | ({} if self.l0_range is None else {L0.name: self.l0_range})

    @cached_property
    def fixed(self) -> dict[str, float]:  # type: ignore[override]
        return {name: low for name, (low, high) in self.constrained.items() if low == high}

    @property
    def holdable(self) -> list[str]:
        return [name for name in super().holdable if self.l0_range is None or name != self.position]

    def limits(self, parameter: str) -> Range:
        return limits_of(self.parameters[parameter])

    @property
    def is_pauly_of_ages(self) -> bool:
        """Whether its t0 is the paper's adjusted age."""
        return isinstance(self.model, pauly.Pauly) and self.start == Start.T0

    @property
    def turns_freely(self) -> bool:
        """Whether it has a ts that may go round the year. With pauly's t0 constrained, a turn is another model."""
        if "ts" not in self.curve_names or not self.parameters["ts"].angle or self.ranges["ts"] != UNBOUNDED:
            return False
        if not self.is_pauly_of_ages:
            return True
        return "t0" not in self.constrained and not (self.origin == Origin.T0 and self.differs("NGT"))

    @property
    def keeps_to_one_year(self) -> bool:
        """Whether a search must keep ts from 0 to 1, so that a constraint on pauly's t0 has one meaning."""
        return self.is_pauly_of_ages and "t0" in self.constrained and self.ranges["ts"] == UNBOUNDED

    @property
    def _has_free_c(self) -> bool:
        return self.model.built_in and "C" in self.curve_names and self.turns_freely and not self.holds_ts

    @property
    def c_has_a_sign(self) -> bool:
        """(−C, ts + 1/2) is the curve (C, ts), so a fit may take C through 0, where ts alone would be stuck."""
        return self._has_free_c and not self.differs("C") and self.ranges["C"][0] == 0

    @cached_property
    def unwalled(self) -> list[str]:
        """Parameters with effects, whose limits are no bounds of the fit, as those would single out the reference."""
        free = [name for name in self.curve_names if name not in self.constrained and not self.varies(name)]
        names = [name for name in free if self.limits(name) != UNBOUNDED]
        if self._has_free_c and "C" in free and not any(name.startswith("C:") for name in self.constrained):
            names.append("C")
        return [name for name in names if self.design.places(name)]

    @cached_property
    def logged(self) -> np.ndarray:
        """Which of the `parameters` are fitted as logarithms."""
        return np.array([parameter.positive for parameter in self.parameters.values()])

    def linked(self, params: np.ndarray) -> np.ndarray:
        """The first coordinates of points, from as many parameters."""
        logged = self.logged[: params.shape[-1]]
        with np.errstate(divide="ignore"):
            return np.where(logged, np.log(np.where(logged, params, 1)), params)

    def box(self, ranges: Mapping[str, Range]) -> np.ndarray:
        """[lower or upper, coordinate], for a range of each parameter."""
        box = self.linked(np.transpose([*ranges.values()]))
        box[:, [self.places[name] for name in self.unwalled]] = np.array(UNBOUNDED)[:, None]
        if self.c_has_a_sign:
            box[0, self.places["C"]] = -box[1, self.places["C"]]
        if self.l0_range is not None and self.position:
            box[:, self.places[self.position]] = self.l0_range
        return box

    # Numbers among the covariates

    @property
    def moved_to_means(self) -> dict[str, str]:
        """The names that mean another thing as coordinates than with each number at 0, each with its parameter."""
        shifts = [shift for shift in self.design.shifts if shift.parameter in self.design.centred]
        return {
            self.names[place]: shift.parameter
            for shift in shifts
            for place in np.compress(shift.changes, self.coefficients(shift.parameter))
        }

    def far_from_the_fish(self, names: Collection[str], what: str) -> Iterator[str]:
        """A sentence for each of these names that holds where a number is 0, and no fish is anywhere near that."""
        design = self.design
        for name, parameter in replace(self, design=design.about_the_means()).moved_to_means.items():
            numbers = (one for one in self.formulas[parameter].variables if one not in design.references)
            plain = (one.column for one in numbers if one.function in ("", "square"))
            far = [column for column in plain if abs(design.moments[column][0]) > _FAR * design.moments[column][1]]
            if name in names and far:
                yield (
                    f"The {what} of {name} holds where {far[0]} is 0, which is far from any fish, and so bends the "
                    f"effect of {far[0]}. To have it hold at the mean, write center({far[0]})."
                )

    def origin_of(self, parameter: str) -> tuple[object, ...]:
        """The levels and the centres at which a parameter is that of `params`."""
        design = self.design
        variables = self.formulas[parameter].variables if parameter in self.formulas else ()
        levels = (design.levels[one.column][design.references[one]] for one in variables if one in design.references)
        return (*levels, *(design.moments[one.column] for one in variables if one.function in ("center", "scale")))
