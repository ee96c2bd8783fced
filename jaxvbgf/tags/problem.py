"""A clock, error terms and constraints: everything about a fit to tags but its animals.

A *point* is (growth, K, the clock's two seasonal parameters, s², ν², m, p, anchor): see `increments.py`.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.analysis.search_options import DEFAULT_SEARCH, SearchOptions
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, unknown
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.base import LINF, UNBOUNDED, Parameter, Range
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.catalogue import of_the_paper
from jaxvbgf.models.constraints import Bounds, ranges_of
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.tags.increments import Elapsed, MeanIncrement
from jaxvbgf.tags.likelihood import ERRORS, SQUARED

TERMS = ("nu", "m", "p")
SIZES = ("Linf", "g_alpha", "g_beta")  # with K, any one of these sets the curve
_PARAMETERS = (
    LINF,
    Parameter("K", "rate of approach to Linf, per year; below 0, growth speeds up with length", -5, 20),
    Parameter("g_alpha", "mean yearly growth at the shorter of two chosen lengths"),
    Parameter("g_beta", "mean yearly growth at the longer"),
)
OF_ERRORS = (
    Parameter("s", "SD of the error in measuring an increment", lower=0, positive=True),
    Parameter("nu", "growth variability: the SD of an increment, as a share of its mean", lower=0),
    Parameter("m", "mean error in measuring an increment"),
    Parameter("p", "share of outliers", lower=0, upper=0.5),
)


def parameters_of(model: Bertalanffy, terms: Sequence[str]) -> dict[str, Parameter]:
    """As Francis had it, C is by default at most 1, so that no animal is expected to shrink."""
    seasonal = [p.at_most_by_default(1) if p.name == "C" else p for p in model.parameters if p.seasonal]
    errors = [p for p in OF_ERRORS if p.name in ("s", *terms)]
    return {p.name: p for p in (*_PARAMETERS, *seasonal, *errors)}


def check_terms(terms: Sequence[str] | str) -> tuple[str, ...]:
    given = [terms] if isinstance(terms, str) else list(terms)
    for term in given:
        if term not in ("s", *TERMS):
            raise unknown("error term", term, TERMS)
    return tuple(term for term in TERMS if term in given)


def clock_of(model: str) -> Bertalanffy:
    return of_the_paper([model], "tags")[0]


@dataclass(frozen=True, eq=False)
class TagProblem(Specification):
    model: Bertalanffy
    terms: tuple[str, ...]
    at: tuple[float, float]  # the two lengths at which yearly growth is reported
    ranges: Mapping[str, Range]
    device: str | None = None
    search: SearchOptions = DEFAULT_SEARCH

    @classmethod
    def of(
        cls,
        model: str,
        terms: Sequence[str],
        at: tuple[float, float],
        bounds: Bounds | None = None,
        fixed: Mapping[str, float] | None = None,
        device: str | None = None,
    ) -> "TagProblem":
        """Check a user's choices."""
        clock, terms = clock_of(model), check_terms(terms)
        find_devices(device)
        problem = cls(clock, terms, at, ranges_of(parameters_of(clock, terms), "this model", bounds, fixed), device)
        if len(sizes := [name for name in SIZES if name in problem.constrained]) > 1:
            raise InputError(f"{sizes[0]} and {sizes[1]} each set the size of the curve. Constrain only one of them.")
        if "Linf" in problem.constrained and problem.ranges["K"][1] <= 0:
            raise InputError("With K at 0 or below there is no asymptote. Drop the constraint on Linf or on K.")
        return problem

    @property
    def name(self) -> str:
        return f"{self.model.name} ({', '.join(('s', *self.terms))})"

    @property
    def clock(self) -> Bertalanffy:
        """Fabens's curve is fitted as Somers's with C held at 0, so that the two wait for one compilation."""
        return self.model if self.model.seasonal else clock_of("somers")

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return parameters_of(self.model, self.terms)

    @property
    def curve(self) -> str:
        return self.model.name

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Those of a point, but for its anchor."""
        return ("growth", "K", *self.clock.season, *ERRORS)

    @property
    def holdable(self) -> list[str]:
        """With one of `SIZES` constrained, the other two cannot be held; nor can Linf, with K at 0 or below."""
        taken = self.constrained.keys() & set(SIZES)
        barred = {name for name in SIZES if taken - {name}} | ({"Linf"} if self.ranges["K"][1] <= 0 else set())
        return [name for name in super().holdable if name not in barred]

    @property
    def estimated(self) -> int:
        """How many parameters AIC counts. Of Linf, K and the two yearly growths, two follow from the others."""
        return len(self.names) - 2 - len(self.fixed)

    @property
    def size(self) -> str:
        """The one of `SIZES` that a point's growth and anchor stand for. A bounded Linf is tried free at first."""
        return next((name for name in SIZES if name in (self.fixed if name == "Linf" else self.constrained)), "g_alpha")

    def holding(self, names: Collection[str]) -> "TagProblem":
        """With more parameters fixed, at values that each fit brings. Only one size can be a coordinate."""
        free = {size: (self.parameters[size].lower, math.inf) for size in SIZES if set(names) & set(SIZES)}
        return replace(self, ranges={**self.ranges, **free, **dict.fromkeys(names, (1.0, 1.0))}) if names else self

    def box(self, least_s: float) -> np.ndarray:
        """[lower or upper, coordinate]. A term or a season that the model lacks is held at 0."""
        ranges = {**dict.fromkeys((*TERMS, *self.clock.season), (0.0, 0.0)), **self.ranges}
        ranges["growth"] = (0.0, 0.0) if self.size == "Linf" else ranges[self.size]
        if self.size == "Linf":
            ranges["K"] = (max(ranges["K"][0], 0), ranges["K"][1])
        if "s" not in self.fixed:
            ranges["s"] = (min(max(ranges["s"][0], least_s), ranges["s"][1]), ranges["s"][1])
        ranges |= {name: (ranges[name][0] ** 2, ranges[name][1] ** 2) for name in SQUARED}
        season = dict(zip(self.clock.season, self.clock.box(self.clock.season, ranges, 0.5), strict=True))
        return np.array([season.get(name, ranges.get(name, UNBOUNDED)) for name in self.coordinates]).T

    def columns(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Points [..., coordinate] by name."""
        return dict(zip((*self.coordinates, "anchor"), np.moveaxis(x, -1, 0), strict=True))

    def yearly_growth(self, x: np.ndarray, lengths: ArrayLike) -> np.ndarray:
        """Of points [..., coordinate], broadcast against lengths."""
        point = self.columns(x)
        return point["growth"] + np.expm1(-point["K"]) * (np.asarray(lengths) - point["anchor"])

    def increments(self, x: np.ndarray, l1: ArrayLike, t1: ArrayLike, t2: ArrayLike) -> np.ndarray:
        """Mean growth between two times, without the mean error m."""
        point = self.columns(x)
        curve = [point[name] for name in ("growth", "K", *self.clock.season, "anchor")]
        return pointwise(MeanIncrement(self.clock), l1, t1, t2, *curve)

    def elapsed(self, x: np.ndarray, t1: ArrayLike, t2: ArrayLike) -> np.ndarray:
        """The time between two dates on each point's clock."""
        point = self.columns(x)
        return pointwise(Elapsed(self.clock), t1, t2, *(point[name] for name in self.clock.season))

    def params(self, x: np.ndarray) -> np.ndarray:
        """[fit, parameter]. Where growth does not slow with length, Linf is infinite."""
        values = self.columns(x)
        with np.errstate(all="ignore"):
            linf = values["anchor"] - values["growth"] / np.expm1(-values["K"])
        values["Linf"] = np.where(values["K"] <= 0, np.inf, linf)
        values |= {name: self.yearly_growth(x, length) for name, length in zip(SIZES[1:], self.at, strict=True)}
        values |= {name: np.sqrt(values[name]) for name in SQUARED}
        return np.column_stack([np.full(len(x), self.fixed[n]) if n in self.fixed else values[n] for n in self.names])
