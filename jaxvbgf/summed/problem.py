"""A curve, the parameters that each kind of data adds to it, and their constraints.

A point holds the five coordinates of `growth.py`, then the kinds' own parameters, and then any that a kind keeps to
itself. Positive parameters are there as logarithms.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.base import UNBOUNDED, Parameter, Range
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.catalogue import of_the_paper
from jaxvbgf.models.constraints import Bounds, check_each_reaches, ranges_of, reaching
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.summed import growth
from jaxvbgf.summed.growth import DEPTH, LINF, OF_THE_CURVE, ORIGIN, RATE, TS, Form, Origin

T_ANCHOR = Parameter("t_anchor", "time of year at which each cohort has length 0", angle=True)
_DEEPEST = {"C": 1.0, "NGT": 0.8}  # by default, so that no fish shrinks, and no curve is a staircase


class Kind(Protocol):
    """What a problem needs to know of a kind of data."""

    kind: ClassVar[str]

    @classmethod
    def parameters(cls, recruitments: int | None) -> Sequence[Parameter]: ...


@dataclass(frozen=True, eq=False)
class SummedProblem(Specification):
    model: Bertalanffy
    kinds: tuple[type[Kind], ...]
    origin: str | None  # t0 if there are ages; else t_anchor if there are length frequencies; tags alone have none
    bounds: Mapping[str, Range]  # the user's, where a fixed value has no width. Some may be of other models.
    recruitments: int | None = None  # in a year, for length frequencies. With None, the search chooses.
    device: str | None = None
    holds_origin: bool = False  # whether the origin is fitted as users see it, although it has no constraint
    fineness: int = 1  # by which the nodes of any quadrature are multiplied

    @property
    def name(self) -> str:
        return self.model.name

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        of_model = {
            one.name: one.at_most_by_default(_DEEPEST[one.name]) if one.name in _DEEPEST else one
            for one in self.model.parameters
        }
        names = ["Linf", self.model.rate, *filter(None, [self.origin]), *self.model.season]
        curve = {name: T_ANCHOR if name == T_ANCHOR.name else of_model[name] for name in names}
        return curve | {one.name: one for kind in self.kinds for one in kind.parameters(self.recruitments)}

    @functools.cached_property
    def ranges(self) -> Mapping[str, Range]:  # type: ignore[override]
        return ranges_of(self.parameters, "this model", reaching(self.bounds, self.parameters), None)

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """Of each parameter in a point."""
        curve = {"Linf": LINF, self.model.rate: RATE, self.origin: ORIGIN, "ts": TS, "C": DEPTH, "NGT": DEPTH}
        others = [name for name in self.names if name not in curve]
        return {name: curve[name] if name in curve else OF_THE_CURVE + others.index(name) for name in self.names}

    @property
    def of_the_curve(self) -> list[str]:
        return [name for name, place in self.places.items() if place < OF_THE_CURVE]

    @property
    def named(self) -> int:
        """How many coordinates come before those that a kind keeps to itself."""
        return OF_THE_CURVE + len(self.names) - len(self.of_the_curve)

    def linked(self, name: str, values: ArrayLike) -> np.ndarray:
        """A parameter as a coordinate."""
        with np.errstate(divide="ignore"):
            return np.log(values) if self.parameters[name].positive else np.asarray(values, np.float64)

    # The origin

    @property
    def shown_origin(self) -> Origin:
        """Known ages of tagged animals count from any time of year, so their t0 is a real age."""
        return Origin.T0 if any(kind.kind == "ages" for kind in self.kinds) else Origin.TIME

    @property
    def fitted_origin(self) -> Origin:
        of_tags_alone = self.origin == "t0" and self.shown_origin == Origin.TIME
        held = self.holds_origin or self.origin in self.constrained or of_tags_alone
        return self.shown_origin if held and self.origin else Origin.READING

    @property
    def form(self) -> Form:
        return Form(np.array(float("NGT" in self.names)), np.array(float(self.fitted_origin)))

    def _curves(self, x: np.ndarray) -> list[np.ndarray]:
        return [*np.moveaxis(x[..., :OF_THE_CURVE], -1, 0), *self.form]

    def origins(self, x: np.ndarray, way: Origin) -> np.ndarray:
        if way == self.fitted_origin or not self.seasonal:
            return x[..., ORIGIN].copy()
        return pointwise(growth.origins, *self._curves(x))[..., way]

    def points_from(self, other: "SummedProblem", x: np.ndarray) -> np.ndarray:
        """Points of another problem of the same model, with their origins as this one has them."""
        x = x.copy()
        x[..., ORIGIN] = other.origins(x, self.fitted_origin)
        return x

    # From points to curves

    @property
    def turns_freely(self) -> bool:
        """Whether adding 1 to ts changes nothing else. It would change pauly's t0."""
        adjusted = "NGT" in self.names and self.fitted_origin == Origin.T0
        return self.ranges.get("ts") == UNBOUNDED and not adjusted

    @property
    def keeps_to_one_year(self) -> bool:
        """Whether a search must keep ts from 0 to 1, so that a constraint on pauly's t0 has one meaning."""
        return self.ranges.get("ts") == UNBOUNDED and not self.turns_freely

    @property
    def depth_has_a_sign(self) -> bool:
        """(−C, ts + 1/2) is the curve (C, ts), so a fit may take C through 0, where ts alone would be stuck."""
        return self.turns_freely and self.ranges.get("C", (1, 1))[0] == 0

    def folded(self, x: np.ndarray, centre: float) -> np.ndarray:
        """The same curves, with C not negative, and ts within half a year of the centre."""
        x = x.copy()
        if self.turns_freely:
            x[..., TS] += 0.5 * (x[..., DEPTH] < 0)
            x[..., DEPTH], x[..., TS] = np.abs(x[..., DEPTH]), x[..., TS] - np.floor(x[..., TS] - centre + 0.5)
        return x

    def params(self, x: np.ndarray) -> np.ndarray:
        values = x[..., list(self.places.values())]
        if self.origin:
            values[..., self.names.index(self.origin)] = self.origins(x, self.shown_origin)
        with np.errstate(over="ignore"):
            values = np.where([one.positive for one in self.parameters.values()], np.exp(values), values)
        return np.clip(values, *np.transpose([*self.ranges.values()]))  # which keeps a fixed value exact

    def yearly_rate(self, x: np.ndarray) -> np.ndarray:
        """K; or for pauly, Kpr·(1 − NGT)."""
        return np.exp(x[..., RATE]) * (1 - self.form.stops * x[..., DEPTH])

    def reading(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of the seasonal clock."""
        return pointwise(growth.reading_at, times, *self._curves(x))

    def length_at(self, x: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Points [..., coordinate] broadcast against ages. With no t0, those are years since length 0."""
        if self.origin is None:
            return -np.exp(x[..., LINF]) * np.expm1(-self.yearly_rate(x) * ages)
        times = ages if self.origin == "t0" else ages + self.origins(x, Origin.TIME)
        return pointwise(growth.length_at, times, *self._curves(x))


def problems_of(
    models: str | Sequence[str] | None,
    kinds: Sequence[type[Kind]],
    origin: str | None,
    bounds: Bounds | None,
    fixed: Mapping[str, float] | None,
    recruitments: int | None = None,
    device: str | None = None,
) -> list[SummedProblem]:
    """Check a user's choices. A constraint reaches each model that has its parameter, and must reach one."""
    if isinstance(recruitments, bool) or recruitments not in (None, 1, 2):
        raise InputError(f"recruitments is {recruitments!r}. Give 1 or 2, or leave it to the data.")
    find_devices(device)
    own = tuple(kinds), origin, dict[str, Range](), recruitments and int(recruitments), device
    problems = [SummedProblem(model, *own) for model in of_the_paper(models, "these data")]
    known = {name: one for problem in problems for name, one in problem.parameters.items()}
    check_each_reaches(known, bounds, fixed)
    ranges = ranges_of(known, "the chosen models", bounds, fixed)
    given = {name: ranges[name] for name in (*(bounds or ()), *(fixed or ()))}
    return [replace(problem, bounds=given) for problem in problems]
