"""What every kind of resampling starts from, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Fish
from jaxvbgf.runtime.devices import Device
from jaxvbgf.solver.batch import Batch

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


class Scheme:
    """One kind of resampling. A replicate depends only on its data set and its key."""

    on_device = False  # whether `batch` is there. If not, the replicates come from `compiled_groups`.
    compiled = False  # whether a kernel makes the draws that `draw` makes on the host

    def __init_subclass__(cls) -> None:
        """A subclass that draws in a way of its own does not inherit its parent's kernel."""
        own = vars(cls).keys()
        if own & {"draw", "noise", "copies", "strata", "groups"} and not own & {"batch", "compiled"}:
            cls.compiled, cls.on_device = False, vars(cls).get("on_device", False)

    def __init__(self, original: Original) -> None:
        self.original = original

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray | None]:
        """Replicates of data set `which`: responses [replicate or 1, fish], and how often each fish is drawn."""
        raise NotImplementedError

    def batch(self, keys: np.ndarray, first: int, device: Device) -> tuple[Batch, np.ndarray]:
        """Replicates [data set, replicate] of the data sets from `first` on, and the place of each in the batch."""
        raise NotImplementedError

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
