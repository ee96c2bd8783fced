"""The fits that are benchmarked, and one yardstick for the accuracy of every solver on them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

import jaxvbgf as vb
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.fixed_ages import Residuals
from scripts import paper

SEED = 1
HEADLINE, UNTIED = "site4 pauly", "untied pauly"
TWELVE = [f"{data} {model}" for data in paper.DATA for model in paper.MODELS]
SEASONAL = [name for name in TWELVE if not name.endswith("typical")]
RESAMPLINGS = ("parametric", "cases", "stratified", "clusters")
SEARCHES = ("fit_many", "bootstrap test", "study")
LIKELIHOODS = ("cv", "random effect")
RELEASE = "d4c88b0"  # the commit that speed is compared with


def textbook(xp: Any, model: str, params: Any, t: Any) -> Any:
    """The paper's equations, in NumPy or JAX."""
    linf, k, t0, *season = params
    if model == "typical":
        return linf * (1 - xp.exp(-k * (t - t0)))
    if model == "somers":
        size, ts, period = season[0] * k, season[1], 1.0
    else:
        ts, ngt = season
        stop = ts + 0.5 - ngt / 2
        years, period = xp.floor(t - stop), 1 - ngt
        t, size = xp.maximum(t - stop - years - ngt, 0) + years * period + stop, k * period
    waves = xp.sin(2 * np.pi * (t - ts) / period) - xp.sin(2 * np.pi * (t0 - ts) / period)
    return linf * (1 - xp.exp(-k * (t - t0) - size / (2 * np.pi) * waves))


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


def simulated(count: int, *, tied: bool) -> tuple[np.ndarray, np.ndarray]:
    """Ages and lengths from site 4's curve: at its 19 ages, or each at an age of its own near them."""
    site, rng = paper.fit(*HEADLINE.split()), np.random.default_rng(SEED)
    ages = np.resize(site.sample.age, count) + (0 if tied else rng.uniform(-0.04, 0.04, count))
    return ages, np.maximum(site.predict(ages) + rng.normal(0, site.sigma, count), 3)


@functools.cache
def case(name: str) -> Case:
    data, model = name.split()
    if name != UNTIED:
        return Case(paper.fit(data, model))
    ages, lengths = simulated(686, tied=False)
    return Case(vb.fit(age=ages, length=lengths, model=model))
