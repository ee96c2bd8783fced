"""What every fit by likelihood shows, whether it was found on the fast path of ages or as any other deviance."""

import math
import pkgutil
from collections.abc import Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.progress import Progress
from jaxvbgf.samples.groups import Label


class HasLikelihood(Saveable):
    """A subclass is a frozen dataclass, which has these four as fields or as properties."""

    problem: Any  # with its `curve`, its `name`, and how many parameters are `estimated`
    data: Any  # with its `group`
    n: Any
    loglik: Any

    def profiles(self) -> Profiles:
        raise NotImplementedError

    @property
    def model(self) -> str:
        return self.problem.curve

    @property
    def name(self) -> str:
        """The model, and whatever else tells it from those that it is compared with."""
        return self.problem.name

    @property
    def group(self) -> dict[str, Label]:
        return dict(self.data.group)

    @property
    def bic(self) -> float:
        return math.log(self.n) * self.problem.estimated - 2 * self.loglik

    def profile(self, values: Mapping[str, ArrayLike] | None = None) -> pd.DataFrame:
        """The best fit with each parameter held at a range of values, or at those given."""
        return self.profiles().traces(values)

    def surface(self, values: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """The best fit with several parameters held at every combination of the values given."""
        return self.profiles().surface(values)

    def posterior(self, draws: int = 4000, *, seed: int = 1, progress: Progress = None) -> Any:
        """Sample by NUTS, with flat priors. To give others, fit again with `priors=`. It returns a `Posterior`."""
        return pkgutil.resolve_name("jaxvbgf.bayes.posterior:without_priors")(self, draws, seed, progress)
