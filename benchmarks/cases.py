"""The resamples that every solver refits, and one yardstick for the accuracy of them all."""

import functools
from dataclasses import dataclass

import numpy as np

import jaxvbgf as vb
from benchmarks.samples import SEED, textbook
from jaxvbgf.ages.resampling.fixed_ages import Residuals
from jaxvbgf.resampling import draws

AT_THE_OPTIMUM = 1e-6  # a refit whose RSS is within this share of the best that any solver found
JUDGED = 20_000  # replicates whose accuracy is recorded


@functools.lru_cache(maxsize=1)
def _drawn(scheme: Residuals, count: int) -> np.ndarray:
    responses, _ = scheme.draw(draws.replicate_keys(SEED, slice(0, count))[0])
    return responses


@dataclass(frozen=True)
class Case:
    """A fit, and the residual resamples that every solver refits."""

    fit: vb.Fit

    @functools.cached_property
    def scheme(self) -> Residuals:
        return Residuals(self.fit.fitted().original())

    @property
    def ages(self) -> np.ndarray:
        return self.scheme.original.fish.age[0]

    @property
    def bounds(self) -> np.ndarray:
        """[lower or upper, parameter]."""
        return np.array([self.fit.problem.ranges[name] for name in self.fit.params.index]).T

    def keys(self, count: int) -> np.ndarray:
        return draws.replicate_keys(SEED, slice(0, count))[0]

    def lengths(self, count: int) -> np.ndarray:
        """[replicate, fish]."""
        return _drawn(self.scheme, count)

    def curves(self, params: np.ndarray) -> np.ndarray:
        """Fitted lengths [replicate, fish] of a peer's parameters; NaN if they are out of bounds."""
        inside = ((params >= self.bounds[0]) & (params <= self.bounds[1])).all(axis=1)
        with np.errstate(all="ignore"):
            return np.where(inside[:, None], textbook(np, self.fit.model, params.T[..., None], self.ages), np.nan)

    def rss(self, curves: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.sum((self.lengths(len(curves)) - curves) ** 2, axis=1), nan=np.inf, posinf=np.inf)


def shares_at_the_optimum(rss: list[np.ndarray]) -> list[float]:
    """From each solver's RSS of the first replicates, however many it refitted."""
    best = np.full(max(map(len, rss)), np.inf)
    for own in rss:
        best[: len(own)] = np.minimum(best[: len(own)], own)
    return [float(np.mean(own <= best[: len(own)] * (1 + AT_THE_OPTIMUM))) for own in rss]
