"""What a fit of any deviance holds, and what follows from that without resampling."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Generic, Self

import numpy as np
import pandas as pd

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.display import freeze
from jaxvbgf.analysis.face import HasLikelihood
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.profiles import Interval, Profiles
from jaxvbgf.analysis.source import Source
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.criteria import akaike, log_likelihood, small_sample_penalty
from jaxvbgf.fitting.deviance import DataType, Deviance, ProblemType


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(HasLikelihood, Generic[ProblemType, DataType]):
    """The part of a `Fit` that its bootstrap is made from."""

    refusing: ClassVar[tuple[str, ...]] = ()  # the codes of flags that void the estimates

    problem: ProblemType
    data: DataType
    points: np.ndarray  # of the distinct optima, best first
    rss: np.ndarray  # the equivalent RSS of each
    reached: np.ndarray  # how many starts ended at each
    converged: bool
    flags: tuple[Flag, ...] = ()
    source: Source | None = None
    tried: int | None = field(default=None, kw_only=True)  # all the starts, which older results did not keep

    def __post_init__(self) -> None:
        freeze(self.points, self.rss, self.reached, *vars(self.data).values())

    @property
    def n(self) -> int:
        return self.data.n

    @property
    def df(self) -> int:
        """Residual degrees of freedom. As in least squares, one parameter of spread costs none."""
        return self.n - self.problem.estimated + 1

    @property
    def params(self) -> pd.Series:
        return self._params.copy()

    @cached_property
    def _params(self) -> pd.Series:
        return self.table_of(self.points[:1]).iloc[0].rename("estimate")

    def table_of(self, points: np.ndarray) -> pd.DataFrame:
        """The `params` of any points."""
        return pd.DataFrame(self.problem.params(points), columns=self.problem.names)

    @property
    def refusal(self) -> Flag | None:
        """The flag that says why the data give no curve, if they give none."""
        return next((flag for flag in self.flags if flag.code in self.refusing), None)

    @property
    def centre(self) -> float:
        """The time of year that the ts of a refit stays near."""
        return self.params.get("ts", 0.5)

    @property
    def loglik(self) -> float:
        return float(log_likelihood(self.rss[0], self.n))

    @property
    def aic(self) -> float:
        return float(akaike(self.loglik, self.problem.estimated))

    @property
    def aicc(self) -> float:
        return self.aic + float(small_sample_penalty(self.n, self.df))

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum, best first, with the number of starts that reached it."""
        table = pd.DataFrame(self.problem.params(self.points), columns=self.problem.names)
        return table.assign(delta_aic=self.n * np.log(self.rss / self.rss[0]), starts=self.reached)

    def at_point(self, point: np.ndarray) -> Self:
        """With this as its one optimum. Its likelihood stays that of the best."""
        return replace(self, points=point[None], rss=self.rss[:1], reached=self.reached[:1])

    def deviance(self) -> Deviance[ProblemType, DataType]:
        raise NotImplementedError

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Profile-likelihood intervals. `open` names the ends at which a profile does not close.

        Where units have several observations, each interval reaches further, by the design effect at its own limits.
        """
        profiles = self.profiles()
        return profiles.intervals(level, partial(self.clustered_rise, profiles, level) if self.data.clustered else None)

    def clustered_rise(self, profiles: Profiles, level: float, name: str, interval: Interval) -> float:
        (lower, upper, open_ends), deviance, effect = interval, self.deviance(), 1.0
        closed = [end for side, end in (("lower", lower), ("upper", upper)) if open_ends not in (side, "both")]
        if closed := [end for end in closed if math.isfinite(end)]:
            _, points = profiles.best({name: np.array(closed)}, None)
            best, *others = map(deviance.of_each, (self.points[0], *points))
            effect = float(np.mean([clusters.design_effect(deviance.data, other - best) for other in others]))
        return effect * clusters.standard_errors(self.data, level) ** 2

    @property
    def calendar(self) -> dict[str, str]:
        """The dates of its seasons, if the data have dates."""
        return {}

    @property
    def headline(self) -> str:
        return f"{self.name} fit to {self.data.described}"

    def parts(self) -> list[str | pd.DataFrame]:
        dates = ", ".join(f"{name} {date}" for name, date in self.calendar.items())
        criteria = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        if dates:
            criteria += f"; {dates}"
        return [self.headline, criteria, self.params.to_frame(), *map(str, self.flags)]
