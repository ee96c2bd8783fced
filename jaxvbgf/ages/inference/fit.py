"""A fitted growth curve."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.inference import intervals
from jaxvbgf.ages.inference.bootstrap import Bootstrap, run_bootstrap
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.ages.inference.residual_checks import residual_checks
from jaxvbgf.ages.resampling.schemes import suited_scheme
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.errors import one_of
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """The best optimum of one model on one sample.

    With log-normal error, `rss` and `sigma` are of logs. With a CV or a random effect, `rss` is that of a
    least-squares fit with the same likelihood, so that n·ln(rss) ranks curves as it always does.
    """

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Profile-likelihood or Wald intervals. `open` names the ends at which a profile does not close."""
        wald = one_of("kind of interval", method, ("profile", "wald")) == "wald"
        return intervals.wald_intervals(self, level) if wald else intervals.profile_intervals(self, level)

    def profiles(self) -> Profiles:
        return intervals.profiles(self)

    def surface(self, values: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The best RSS with several parameters held at every combination of the values given."""
        return intervals.profiles(self, starts=4).surface(values)

    def checks(self) -> pd.DataFrame:
        """Tests of normality, constant spread and lack of fit, with advice where one clearly fails."""
        return residual_checks(self)

    @property
    def suited_resampling(self) -> str:
        return suited_scheme(self.problem.likelihood, chosen=self.choice is not None)

    def bootstrap(
        self,
        replicates: int = 9999,
        *,
        seed: int = SEED,
        starts: int = 1,
        resample: str | None = None,
        progress: Progress = None,
    ) -> "Bootstrap[Fit]":
        """Refit resampled data. Replicate i depends only on the seed and i.

        Args:
            starts: Refit each replicate from this many starts, the estimate among them, and keep the best.
            resample: "residuals", "studentised" (which allows for few fish and few units), "wild", "parametric",
                "cases", "stratified" (cases within each age) or "clusters". The default is "residuals" for normal
                and log-normal error, and "studentised" for a CV, a random effect, a minimum length or error="auto".
                With `length_bins` it is "two-stage".
            progress: False for no bar, True for one even outside a terminal, or a function of (done, total).
        """
        resample = self.suited_resampling if resample is None else resample
        return run_bootstrap(self, replicates, seed, starts, resample, progress)

    def parts(self) -> list[str | pd.DataFrame]:
        table = pd.concat([self.params, self.stderr], axis=1).astype({"stderr": object})
        table.loc[table.index.isin(list(self.problem.fixed)), "stderr"] = "fixed"
        tau = f", tau {self.tau:.4g}" if self.random_effect else ""
        animals = f" (of {self.animals:,} fish)" if self.animals < self.n else ""
        return [
            f"{self.model} fit of {self.sample.length_name} on {self.sample.age_name}, with {self.errors_in_words}"
            + (f", allowing for {self.sampling_in_words}" if self.sampling_in_words else ""),
            f"n {self.n}{animals}, RSS {self.rss:.6g}, sigma {self.sigma:.4g}{tau}, AIC {self.aic:.2f}",
            table,
            *([self.choice] if self.choice else []),
            *map(str, self.flags),
        ]
