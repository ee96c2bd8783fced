"""A fitted growth curve."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.inference import derived, profile
from jaxvbgf.inference.display import Shown, freeze
from jaxvbgf.inference.flags import Flag
from jaxvbgf.inference.likelihood import akaike
from jaxvbgf.inference.residual_checks import residual_checks
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress
from jaxvbgf.samples.cells import Fish
from jaxvbgf.samples.sample import Label, Sample

if TYPE_CHECKING:
    from jaxvbgf.inference.bootstrap import Bootstrap

SEED = 1


class Found(NamedTuple):
    """The distinct optima of a search, best first."""

    x: np.ndarray
    params: np.ndarray
    rss: np.ndarray
    reached: np.ndarray
    tried: int
    mode: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """The best optimum of one model on one sample. With log-normal error, `rss` and `sigma` are of logs."""

    problem: Problem
    sample: Sample
    n: int
    loglik: float
    converged: bool
    steps: int
    flags: tuple[Flag, ...]
    _found: Found = field(kw_only=True)
    _covariance: np.ndarray = field(kw_only=True)

    def __post_init__(self) -> None:
        freeze(self._covariance, *self._found, *vars(self.sample).values())

    @property
    def model(self) -> str:
        return self.problem.model.name

    @property
    def group(self) -> dict[str, Label]:
        return dict(self.sample.group)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._found.params[0].copy(), self.problem.model.names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance.copy(), self.problem.model.names, self.problem.model.names)

    @property
    def stderr(self) -> pd.Series:
        """NaN for a fixed parameter, and for all where the flag no_standard_errors is raised."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self.problem.model.names, name="stderr")

    @property
    def rss(self) -> float:
        return float(self._found.rss[0])

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self.n - self.problem.free

    @property
    def sigma(self) -> float:
        return math.sqrt(self.rss / self.df)

    @property
    def aic(self) -> float:
        return akaike(self.loglik, self.problem.free)

    @property
    def aicc(self) -> float:
        k = self.problem.free + 1
        return self.aic + (2 * k * (k + 1) / (self.n - k - 1) if self.n > k + 1 else math.inf)

    @property
    def bic(self) -> float:
        return math.log(self.n) * (self.problem.free + 1) - 2 * self.loglik

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum, best first, with the number of starts that reached it."""
        found = self._found
        rss = np.maximum(found.rss, 1e-300)
        table = pd.DataFrame(found.params.copy(), columns=self.problem.model.names)
        return table.assign(rss=found.rss, delta_aic=self.n * np.log(rss / rss[0]), starts=found.reached)

    @property
    def residuals(self) -> np.ndarray:
        """Observed less fitted, in the order of the rows used; of logs, with log-normal error."""
        observed = np.log(self.sample.length) if self.problem.log else self.sample.length
        return observed - self.problem.response_at(self._found.x[0], self.sample.age)

    def predict(self, ages: ArrayLike) -> Any:
        """Length on the curve at ages in years. It is finite where Linf is not."""
        return self.problem.length_at(self._found.x[0], as_floats("ages", ages))[()]

    def age_at(self, lengths: ArrayLike) -> Any:
        """The age at which the curve reaches each length, or inf if it never does."""
        return self.problem.age_at(self._found.x[0], as_floats("lengths", lengths))[()]

    def derived(
        self, *, age_at: ArrayLike = (), functions: Mapping[str, Callable[..., Any]] | None = None
    ) -> pd.Series:
        """Quantities that follow from the parameters.

        `age_at` adds the age at those lengths. Each of `functions` gets a mapping from parameter names to
        arrays, and returns an array.
        """
        values = derived.quantities(self.problem, self._found.params[:1], self._found.x[:1], age_at, functions)
        estimates = {name: value[0] - derived.turns(self.problem, name, value[0]) for name, value in values.items()}
        return pd.Series(estimates, name="estimate")

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Profile-likelihood or Wald intervals. `open` names the ends at which a profile does not close."""
        wald = one_of("kind of interval", method, ("profile", "wald")) == "wald"
        return profile.wald_intervals(self, level) if wald else profile.profile_intervals(self, level)

    def profile(self, values: Mapping[str, ArrayLike] | None = None) -> pd.DataFrame:
        """The best RSS with each parameter held at a range of values, or at those given."""
        return profile.traces(self, values)

    def surface(self, values: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The best RSS with several parameters held at every combination of the values given."""
        return profile.surface(self, values)

    def checks(self) -> pd.DataFrame:
        """Tests of normality, constant spread and lack of fit, with advice where one clearly fails."""
        return residual_checks(self)

    def bootstrap(
        self,
        replicates: int = 9999,
        *,
        seed: int = SEED,
        starts: int = 1,
        resample: str = "residuals",
        progress: Progress = None,
    ) -> "Bootstrap":
        """Refit resampled data. Replicate i depends only on the seed and i.

        Args:
            starts: Refit each replicate from this many starts, the estimate among them, and keep the best.
            resample: "residuals", "wild", "parametric", "cases", "stratified" (cases within each age) or
                "clusters" (for a fit made with `cluster`).
            progress: False for no bar, True for one even outside a terminal, or a function of (done, total).
        """
        from jaxvbgf.inference.bootstrap import run_bootstrap

        return run_bootstrap(self, replicates, seed, starts, resample, progress)

    def _fish(self) -> Fish:
        if len(self.sample.age) != self.n:
            raise InputError("This fit was stored without its fish. Load the results.json that --out writes.")
        return Fish.of(self.sample, log=self.problem.log)

    def _parts(self) -> list[str | pd.DataFrame]:
        table = pd.concat([self.params, self.stderr], axis=1).astype({"stderr": object})
        table.loc[table.index.isin(list(self.problem.fixed)), "stderr"] = "fixed"
        return [
            f"{self.model} fit of {self.sample.length_name} on {self.sample.age_name}, {self.problem.error} error",
            f"n {self.n}, RSS {self.rss:.6g}, sigma {self.sigma:.4g}, AIC {self.aic:.2f}",
            table,
            *map(str, self.flags),
        ]
