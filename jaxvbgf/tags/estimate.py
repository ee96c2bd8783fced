"""What a fit to tags holds, and what follows from that without resampling."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.display import Saveable, freeze
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.fitting import limits
from jaxvbgf.fitting.criteria import akaike, small_sample_penalty
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.dates import calendar_date
from jaxvbgf.samples.groups import Label
from jaxvbgf.tags import repeats
from jaxvbgf.tags.likelihood import log_likelihood
from jaxvbgf.tags.problem import SIZES, TagProblem
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.solving import TagWork
from jaxvbgf.tags.source import TagSource
from jaxvbgf.tags.starts import for_refits

_PROFILE_STARTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class TagEstimate(Saveable):
    """The part of `TagFit` that a bootstrap is made from."""

    problem: TagProblem
    animals: Recaptures
    points: np.ndarray  # of the distinct optima, best first
    rss: np.ndarray  # the equivalent RSS of each
    reached: np.ndarray  # how many starts ended at each
    converged: bool
    flags: tuple[Flag, ...] = ()
    source: TagSource | None = None

    def __post_init__(self) -> None:
        freeze(self.points, self.rss, self.reached, *vars(self.animals).values())

    @property
    def model(self) -> str:
        return self.problem.model.name

    @property
    def terms(self) -> tuple[str, ...]:
        return self.problem.terms

    @property
    def name(self) -> str:
        """The model and its error terms, such as "somers (s, nu, m)"."""
        return self.problem.name

    @property
    def at(self) -> tuple[float, float]:
        """The lengths at which `g_alpha` and `g_beta` are the yearly growth."""
        return self.problem.at

    @property
    def group(self) -> dict[str, Label]:
        return dict(self.animals.group)

    @property
    def n(self) -> int:
        """The number of recaptures."""
        return len(self.animals.l1)

    @property
    def id(self) -> str | tuple[str, ...] | None:
        """The column, or columns, by which whole animals are resampled."""
        names = self.animals.identifier
        return None if not self.animals.by_animal else names if names[1:] else names[0]

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.problem.params(self.points[:1])[0], self.problem.names, name="estimate")

    @property
    def loglik(self) -> float:
        return float(log_likelihood(self.rss[0], self.n))

    @property
    def aic(self) -> float:
        return float(akaike(self.loglik, self.problem.estimated))

    @property
    def aicc(self) -> float:
        return self.aic + float(small_sample_penalty(self.n, self.n - self.problem.estimated + 1))

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum, best first, with the number of starts that reached it."""
        table = pd.DataFrame(self.problem.params(self.points), columns=self.problem.names)
        return table.assign(delta_aic=self.n * np.log(self.rss / self.rss[0]), starts=self.reached)

    @property
    def calendar(self) -> dict[str, str]:
        """The dates of the fastest and the slowest growth, and of the ends of any period without growth."""
        params = self.params
        if "ts" not in params:
            return {}
        times = {"fastest growth": params["ts"], "slowest growth": params["ts"] + 0.5}
        if params.get("NGT", 0) > 0:
            winter, half = times.pop("slowest growth"), params["NGT"] / 2
            times |= {"growth stops": winter - half, "growth resumes": winter + half}
        return {name: calendar_date(time, "01-01") for name, time in times.items()}

    def yearly_growth(self, lengths: ArrayLike) -> np.ndarray:
        """The mean growth in a year of an animal of each length."""
        return self.problem.yearly_growth(self.points[0], as_floats("lengths", lengths))[()]

    def predict(self, l1: ArrayLike, t1: ArrayLike, t2: ArrayLike) -> np.ndarray:
        """The mean growth from length l1 between two times, in decimal years."""
        arrays = (as_floats(name, value) for name, value in (("l1", l1), ("t1", t1), ("t2", t2)))
        return self.problem.increments(self.points[0], *arrays)[()]

    @property
    def residuals(self) -> np.ndarray:
        """Observed less expected increments, over their SD, in the order of the rows used."""
        animals, params = self.animals, self.params
        mean = self.predict(animals.l1, animals.t1, animals.t2)
        return (animals.increment - mean - params.get("m", 0)) / np.hypot(
            params["s"], params.get("nu", 0) * mean.clip(0)
        )

    def work(self) -> TagWork:
        return TagWork(self.problem, self.animals.ordered())

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals. `open` names the ends at which a profile does not close.

        With Linf or a yearly growth constrained, the other two of those have none. With `id`, each reaches
        further, by the design effect at its own limits.
        """
        problem, params, work = self.problem, self.params, self.work()
        rise = limits.threshold(self.n, self.n - problem.estimated + 1, tails(level)[1])
        starts, rows = for_refits(problem, work.animals, self.points, _PROFILE_STARTS), {}
        for name, estimate in zip(problem.names, params, strict=True):
            if name in problem.fixed or (name in SIZES and (problem.constrained.keys() & set(SIZES)) - {name}):
                rows[name] = (problem.fixed.get(name, math.nan),) * 2 + ("",)
                continue
            if name == "Linf" and problem.ranges["K"][1] <= 0:
                rows[name] = (math.inf, math.inf, "")
                continue

            def profile(values: np.ndarray, near: np.ndarray | None, name: str = name) -> tuple[np.ndarray, np.ndarray]:
                points = starts if near is None else np.concatenate([near, starts])
                return work.profile(name, values, points, params.get("ts", 0.5))

            low, high = ends = problem.ranges[name]
            if name == "ts" and ends == UNBOUNDED:
                low, high = ends = estimate - 0.5, estimate + 0.5
            reach = max(low, work.least_s if name in ("s", "Linf") else low), high
            sides = [limits.outward(estimate, math.nan, reach, side, self.animals.l2.max()) for side in (-1, 1)]
            rows[name] = limits.interval(profile, sides, ends, self.rss[0] * math.exp(rise / self.n))
            if self.animals.clustered:
                further = self._design_effect(profile, *rows[name]) * repeats.standard_errors(self.animals, level) ** 2
                rows[name] = limits.interval(profile, sides, ends, self.rss[0] * math.exp(max(further, rise) / self.n))
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])

    def _design_effect(self, profile: limits.Profile, lower: float, upper: float, open_ends: str) -> float:
        """That of the likelihood ratio, at those ends of an interval that are closed."""
        closed = [end for side, end in (("lower", lower), ("upper", upper)) if open_ends not in (side, "both")]
        if not (closed := [end for end in closed if math.isfinite(end)]):
            return 1.0
        _, points = profile(np.array(closed), None)
        best, *others = (repeats.log_densities(self.problem, x, self.animals) for x in (self.points[0], *points))
        return float(np.mean([repeats.design_effect(self.animals, best - other) for other in others]))

    def parts(self) -> list[str | pd.DataFrame]:
        dates = ", ".join(f"{name} {date}" for name, date in self.calendar.items())
        return [
            f"{self.name} fit to {self.animals.described}; g_alpha and g_beta are yearly growth at lengths "
            f"{self.at[0]:g} and {self.at[1]:g}",
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}" + f"; {dates}" * bool(dates),
            self.params.to_frame(),
            *map(str, self.flags),
        ]
