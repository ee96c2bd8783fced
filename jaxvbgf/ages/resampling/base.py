"""What every kind of resampling starts from, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Fish
from jaxvbgf.caching import cached_property
from jaxvbgf.runtime.devices import Device

_CACHED_VALUES = 2**16  # so many fish stay in the processor's cache


@dataclass(frozen=True)
class Original:
    """Data sets and what was fitted to them."""

    likelihood: Likelihood
    fish: Fish
    groups: AgeGroups
    expected: np.ndarray  # [data set, group], the curve on the scale of the response
    sigma: np.ndarray  # [data set]
    tau: np.ndarray  # [data set]
    components: Callable[[], Components]  # computed only by the schemes that need it

    @cached_property
    def spread(self) -> np.ndarray:
        """[data set, group]: the SD of a response over σ."""
        return self.likelihood.error.spread(self.expected)

    @cached_property
    def deviations(self) -> np.ndarray:
        """[data set, fish]: each response less the curve's."""
        return self.likelihood.error.response(self.fish.length) - self.fish.each(self.expected)


class Scheme:
    """One kind of resampling. A replicate depends only on its data set and its key."""

    def __init__(self, original: Original) -> None:
        self.original = original

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray | None]:
        """Replicates of data set `which`: responses [replicate or 1, fish], and how often each fish is drawn."""
        raise NotImplementedError

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        """The σ and τ of each replicate, if it is drawn about the curve. By default they are the estimates."""
        return np.full(len(keys), self.original.sigma[which]), np.full(len(keys), self.original.tau[which])

    def groups(self, keys: np.ndarray, which: int = 0) -> AgeGroups:
        """The age groups of the replicates of `draw`."""
        fish = self.original.fish[which : which + 1]
        parts = np.array_split(keys, min(-(-len(keys) * fish.size // _CACHED_VALUES), len(keys)))
        return AgeGroups.join([fish.grouped(*self.draw(few, which)) for few in parts])

    def compiled_groups(self, keys: np.ndarray, which: int, device: Device) -> AgeGroups:
        """`groups`, drawn by a kernel if the scheme has one."""
        return self.groups(keys, which)

    def units(self, which: int = 0) -> np.ndarray:
        """[fish]: the number of what each fish is left out with by the jackknife."""
        fish = self.original.fish[which : which + 1]
        return np.arange(fish.size) if fish.unit is None else fish.unit[0]
