"""What a fit holds, and what follows from that without fitting again."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.fitting.designs import as_fitted
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.resampling.schemes import can_resample
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.display import freeze
from jaxvbgf.analysis.face import HasLikelihood
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import akaike, small_sample_penalty
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.fitting.optima import Optima
from jaxvbgf.models import derived
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.solver.status import Status
from jaxvbgf.wording import HAD_NO_EFFECT, option


class Found(NamedTuple):
    """The distinct optima of a search, best first."""

    x: np.ndarray
    params: np.ndarray
    rss: np.ndarray
    reached: np.ndarray
    tried: int
    mode: str
    nuisance: tuple[float, ...] = ()  # the likelihood's own coordinates, at the best


class Scatter(NamedTuple):
    """How the fish lie about the curve. The fields are those of `fitting.fitted.Scatter`."""

    sigma: float
    tau: float
    size: float
    df: float
    penalty: float = 0.0

    @classmethod
    def of_least_squares(cls, rss: float, n: int, free: int) -> "Scatter":
        return cls(math.sqrt(rss / (n - free)), 0.0, n, n - free)

    def of_a_new_fish(self, fish_df: int) -> tuple[float, float]:
        """The SD of the residual of a fish from a new unit, and Satterthwaite's degrees of freedom for it."""
        if not self.tau:
            return self.sigma, fish_df
        within, between = self.sigma**2, self.tau**2 * self.size / self.df
        return math.sqrt(within + between), (within + between) ** 2 / (within**2 / fish_df + between**2 / self.df)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(HasLikelihood):
    """The part of `Fit` that bootstraps, profiles and checks are made from."""

    kind = "fit"

    problem: Problem
    sample: Sample
    n: int
    loglik: float
    converged: bool
    steps: int
    flags: tuple[Flag, ...]
    found: Found
    covariance: np.ndarray
    scatter: Scatter
    choice: str | None = None  # with error="auto", what was chosen and why
    source: Source | None = None  # of the table that the sample was taken from; older pickles have none

    def __post_init__(self) -> None:
        freeze(self.covariance, *self.found, *vars(self.sample).values())

    def __setstate__(self, state: dict[str, object]) -> None:
        if "format_version" not in state:  # version 1 knew only least squares
            found, problem, n = state.pop("_found"), state["problem"], state["n"]
            assert isinstance(found, Found) and isinstance(problem, Problem) and isinstance(n, int)
            scatter = Scatter.of_least_squares(float(found.rss[0]), n, problem.free)
            state |= {"found": found, "covariance": state.pop("_covariance"), "scatter": scatter}
        super().__setstate__(state)

    @property
    def data(self) -> Sample:
        return self.sample

    @property
    def error(self) -> str:
        return self.problem.likelihood.error.name

    @property
    def random_effect(self) -> str | None:
        """The name of its unit, if there is one."""
        return self.sample.unit_name if self.problem.likelihood.random_effect else None

    @property
    def animals(self) -> int:
        """How many different fish there are. It is below `n` where a column shows that some have several rows."""
        return self.sample.animals or self.n

    @property
    def errors_in_words(self) -> str:
        """Such as "a constant CV and a random effect of haul"."""
        return self.problem.likelihood.in_words(self.sample.unit_name)

    @property
    def sampling_in_words(self) -> str:
        """What the fit allows for, if anything, such as "a minimum length of 250"."""
        limits, classes = self.sample.min_length, self.sample.length_classes
        if self.problem.likelihood.truncated:
            same = limits is not None and limits.min() == limits.max()
            return f"a minimum length of {limits[0]:g}" if limits is not None and same else "minimum lengths"
        return "" if classes is None else f"ageing by length class, from {classes.measured.sum():,} measured fish"

    @property
    def allows_for_clusters(self) -> bool:
        """Whether `auto` tested them for a random effect, or they are that effect's units."""
        if self.random_effect is not None and self.random_effect == self.sample.cluster_name:
            return True
        return self.choice is not None and self.sample.unit is None and self.problem.likelihood.random_sample

    def idle_clusters(self, resample: str | None) -> list[str]:
        """A sentence, if it has clusters that this kind of resampling, or none, leaves unused."""
        if self.sample.cluster is None or resample == "clusters" or self.allows_for_clusters:
            return []
        finding = f"{option('cluster')} {HAD_NO_EFFECT} on the estimates or their intervals; only the flags heed it."
        if not can_resample("clusters", self.problem.likelihood):
            return [f"{finding} Fish that were aged by length class cannot be drawn by cluster."]
        return [f"{finding} To draw whole clusters, use {option('resample', 'clusters')}."]

    @property
    def point(self) -> np.ndarray:
        """The curve in working coordinates, which define it even where Linf is infinite."""
        return self.found.x[0]

    @property
    def reference_age(self) -> float:
        *_, reference = self.point
        return float(reference)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.found.params[0].copy(), self.problem.model.names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self.covariance.copy(), self.problem.model.names, self.problem.model.names)

    @property
    def stderr(self) -> pd.Series:
        """NaN for a fixed parameter, and for all where the flag no_standard_errors is raised."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.problem.model.names, name="stderr")

    @property
    def rss(self) -> float:
        return float(self.found.rss[0])

    @property
    def df(self) -> int:
        """Residual degrees of freedom: of the fish, or under a random effect, of its units."""
        return round(self.scatter.df)

    @property
    def sigma(self) -> float:
        """The SD of a fish about the curve, or about its unit. Under `error="cv"` it is the CV."""
        return self.scatter.sigma

    @property
    def tau(self) -> float:
        """The SD of the random effect, on the scale of `sigma`; 0 if there is none."""
        return self.scatter.tau

    @property
    def aic(self) -> float:
        return float(akaike(self.loglik, self.problem.estimated)) + self.scatter.penalty

    @property
    def aicc(self) -> float:
        """Under a random effect, the sample size of the correction is the number of units."""
        return self.aic + float(small_sample_penalty(self.scatter.size, self.scatter.df))

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum, best first, with the number of starts that reached it."""
        found = self.found
        rss = np.maximum(found.rss, 1e-300)
        table = pd.DataFrame(found.params.copy(), columns=self.problem.model.names)
        return table.assign(rss=found.rss, delta_aic=self.n * np.log(rss / rss[0]), starts=found.reached)

    @property
    def residuals(self) -> np.ndarray:
        """Observed less fitted, in the order of the rows used: of logs, or as a share of the mean, as the error is."""
        return self.problem.likelihood.residuals(self.sample.length, self.predict(self.sample.age))

    def predict(self, ages: ArrayLike) -> np.ndarray:
        """Length on the curve at ages in years. It is finite where Linf is not."""
        return self.problem.length_at(self.point, as_floats("ages", ages))[()]

    def age_at(self, lengths: ArrayLike) -> np.ndarray:
        """The age at which the curve reaches each length, or inf if it never does."""
        return self.problem.age_at(self.point, as_floats("lengths", lengths))[()]

    def derived(self, *, age_at: ArrayLike = (), functions: derived.Functions | None = None) -> pd.Series:
        """Quantities that follow from the parameters.

        `age_at` adds the age at those lengths. Each of `functions` gets a mapping from parameter names to
        arrays, and returns an array.
        """
        values = derived.quantities(self.problem, self.found.params[:1], self.found.x[:1], age_at, functions)
        estimates = {name: value[0] - derived.turns(self.problem, name, value[0]) for name, value in values.items()}
        return pd.Series(estimates, name="estimate")

    @property
    def has_fish(self) -> bool:
        """Whether it can be resampled and profiled. Results printed as JSON leave the fish out."""
        return len(self.sample.age) > 0

    def fitted(self) -> Fitted:
        """This fit as a batch of one, for fitting again."""
        if not self.has_fish:
            raise InputError("This fit was stored without its fish. Load the results.json that --out writes.")
        problem, found, count = self.problem, self.found, len(self.found.rss)
        catch = Catch.of(self.sample)
        fish = problem.likelihood.arrange(catch)
        groups = problem.likelihood.grouped(fish)
        status = np.full(count, Status.CONVERGED if self.converged else Status.STEP_LIMIT, np.int8)
        cost, nuisance = found.rss - problem.likelihood.constant(groups), np.tile(found.nuisance, (count, 1))
        rows = Estimates(found.x, found.params, nuisance, cost, status, np.full(count, self.steps, np.int32))
        none = problem.blank(1, Status.NOT_FINITE)
        optima = Optima(rows, np.zeros(count, int), found.reached, np.array([found.tried]), none)
        return as_fitted(problem, catch, fish, groups, optima)
