"""The posterior density in coordinates that have no bounds, and its compiled evaluation.

Bounds and priors are data, so that other values of them need no new compilation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.bayes.density import HIDDEN, Density, Law, Rows, Unknown, Values
from jaxvbgf.bayes.priors import Prior
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import unknown
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.kernels import Kernel, PyTree, fetch, for_first, padded
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Dense, Evaluation, Minima
from jaxvbgf.solver.dense_loop import Asked, Scored

_IN_A_CALL = 32  # points
_FARTHEST = 22.0  # of a coordinate that leads to a bound
_INSIDE = 1e-3  # the share of its range by which a start is moved off a bound
_TURNS = np.arange(-3.0, 4.0)  # of a wrapped normal prior
_EVEN = 0.9  # the SD from which one is even round the year


class Shape(NamedTuple):
    """[unknown]. An infinite end is 0 here."""

    low: np.ndarray
    high: np.ndarray
    has_low: np.ndarray
    has_high: np.ndarray
    scale: np.ndarray
    fixed: np.ndarray
    normal: np.ndarray  # whether it has such a prior
    lognormal: np.ndarray
    angle: np.ndarray
    centre: np.ndarray  # of the prior, or of its logarithm
    sd: np.ndarray
    flat_in_log: np.ndarray
    tilt: np.ndarray
    volume: np.ndarray  # one number: 1 for the density of the coordinates, and 0 for that of the values


def _values(z: Array, shape: Shape) -> tuple[Array, Array]:
    """With the logarithm of each one's slope."""
    both, one = shape.has_low & shape.has_high, shape.has_low ^ shape.has_high
    share, step = jax.nn.sigmoid(z), jnp.exp(jnp.where(one, z, 0))
    beyond = jnp.where(shape.has_low, shape.low + step, shape.high - step)
    values = jnp.where(both, shape.low + (shape.high - shape.low) * share, jnp.where(one, beyond, z * shape.scale))
    return values, jnp.where(both, -jnp.abs(z) - 2 * jnp.log1p(jnp.exp(-jnp.abs(z))), jnp.where(one, z, 0))


def _named(law: Law, values: Array) -> Values:
    return law.completed(dict(zip(law.names, values, strict=True)))


def deviance(law: Law, z: Array, arrays: PyTree, shape: Shape) -> Array:
    """−2·ln of the posterior density, less a constant. A fixed unknown's coordinate is standard normal."""
    values, slopes = _values(z, shape)
    logs = jnp.log(jnp.where(shape.lognormal | shape.flat_in_log, values, 1))
    off = jnp.where(shape.lognormal, logs, values) - shape.centre
    turns = (off - lax.stop_gradient(jnp.round(off)) + _TURNS[:, None]) / shape.sd
    squares = jnp.where(shape.angle, -2 * jax.nn.logsumexp(-(turns**2) / 2, axis=0), (off / shape.sd) ** 2)
    of_priors = jnp.where(shape.normal | shape.lognormal, squares, 0) + 2 * shape.lognormal * logs
    of_volume = 2 * shape.volume * (shape.flat_in_log * logs - shape.tilt * values - slopes)
    named = _named(law, values)
    of_data = law.terms(named, arrays).sum() + law.penalty(named, arrays)
    return of_data + jnp.where(shape.fixed, z**2, of_priors + of_volume).sum()


@dataclass(frozen=True)
class _WithGradient:
    law: Law

    gives_curvature = False

    def __call__(self, z: Array, _: PyTree, arrays: tuple[PyTree, Shape], asked: Asked, /) -> Scored:
        return Scored(*jax.value_and_grad(lambda z: deviance(self.law, z[: len(self.law.names)], *arrays))(z))


@Kernel
def _terms(law: Law, values: Array, count: Array, arrays: PyTree) -> Array:
    """The penalty, and then the terms."""

    def row_of(values: Array) -> Array:
        named = _named(law, values)
        return jnp.append(law.penalty(named, arrays), law.terms(named, arrays))

    return for_first(count, row_of, values)


@dataclass(frozen=True, eq=False)
class Target:
    density: Density
    priors: Mapping[str, Prior]
    unknowns: tuple[Unknown, ...]  # within the supports of their priors
    volume: bool = False  # as in `Shape`

    @classmethod
    def of(cls, density: Density, priors: Mapping[str, Prior], near: Mapping[str, float], reach: float = 0.5) -> Self:
        """A free time of year is kept within `reach` of its value in `near`.

        Pauly's t0 moves by NGT with each turn of ts, so a prior or a bound on it keeps ts within the first year.
        """
        unknowns = {one.name: one for one in density.unknowns}
        for name in priors.keys() - (shown := [name for name in unknowns if not name.startswith(HIDDEN)]):
            raise unknown("parameter for a prior,", name, shown)
        for name, one in unknowns.items():
            if one.parameter.angle and one.ends == UNBOUNDED:
                held = "NGT" in unknowns and "t0" in unknowns and ("t0" in priors or unknowns["t0"].ends != UNBOUNDED)
                arc = (
                    name in priors and priors[name].family == "uniform" and priors[name].second - priors[name].first < 1
                )
                one = one._replace(
                    ends=UNBOUNDED if arc else (0.0, 1.0) if held else (near[name] - reach, near[name] + reach)
                )
            if name in priors:
                ends = priors[name].narrowed(one.parameter, one.ends, near[name])
                one = one._replace(ends=ends, flat_in_log=False)
            unknowns[name] = one._replace(scale=density.longest / 10) if math.isnan(one.scale) else one
        return cls(density, priors, tuple(unknowns.values()))

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.unknowns]

    @property
    def device(self) -> Device:
        return find_devices(self.density.fit.problem.device, 0)[0]

    @cached_property
    def shape(self) -> Shape:
        low, high = np.array([one.ends for one in self.unknowns], np.float64).T
        priors = [self.priors.get(name, Prior("flat", 0, 1)) for name in self.names]
        family, (first, second) = (
            np.array([one.family for one in priors]),
            np.array([one[1:] for one in priors], np.float64).T,
        )
        angle = np.array([one.parameter.angle for one in self.unknowns])
        normal, lognormal = (family == "normal") & ~(angle & (second > _EVEN)), family == "lognormal"
        return Shape(
            low=np.where(np.isfinite(low), low, 0),
            high=np.where(np.isfinite(high), high, 0),
            has_low=np.isfinite(low),
            has_high=np.isfinite(high),
            scale=np.array([one.scale for one in self.unknowns], np.float64),
            fixed=low == high,
            normal=normal,
            lognormal=lognormal,
            angle=angle,
            centre=np.log(first, out=first.copy(), where=lognormal),
            sd=np.where(normal | lognormal, second, 1),
            flat_in_log=np.array([one.flat_in_log for one in self.unknowns]),
            tilt=np.array([one.tilt for one in self.unknowns], np.float64),
            volume=np.array(float(self.volume)),
        )

    @np.errstate(all="ignore")
    def coordinates(self, rows: Rows) -> np.ndarray:
        """[point, unknown], of values that are moved inside their ranges if need be."""
        shape, values = self.shape, np.column_stack([rows[name] for name in self.names])
        middle = (shape.low + shape.high) / 2
        values = values - np.round(values - middle) * (
            shape.angle & (np.abs(values - middle) > (shape.high - shape.low) / 2)
        )
        share = np.clip((values - shape.low) / (shape.high - shape.low), _INSIDE / 100, 1 - _INSIDE)
        share = np.where(values <= shape.low, _INSIDE, share)
        gap, end = np.where(shape.has_low, values - shape.low, shape.high - values), np.abs(shape.low + shape.high)
        beyond = np.log(np.where(gap > 1e-9 * end, gap, np.where(end > 0, end, shape.scale) * _INSIDE))
        z = np.where(shape.has_low | shape.has_high, beyond, values / shape.scale)
        return np.where(shape.fixed, 0, np.where(shape.has_low & shape.has_high, np.log(share / (1 - share)), z))

    @np.errstate(over="ignore")
    def values(self, z: np.ndarray) -> np.ndarray:
        """[..., unknown]. It is `_values` in NumPy."""
        shape = self.shape
        beyond = np.where(shape.has_low, shape.low + np.exp(z), shape.high - np.exp(z))
        between = shape.low + (shape.high - shape.low) / (1 + np.exp(-z))
        return np.where(
            shape.has_low & shape.has_high, between, np.where(shape.has_low | shape.has_high, beyond, z * shape.scale)
        )

    def completed(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """By name, of values [point, unknown]: the fit's own parameters first, and then the other unknowns."""
        unknowns = dict(zip(self.names, values.T, strict=True))
        every = unknowns | self.density.following(unknowns)
        return {name: every[name] for name in (*map(str, self.density.fit.params.index), *every)}

    def _rows(self, kernel: Kernel, points: np.ndarray, *others: PyTree) -> np.ndarray:
        def work(span: slice, device: Device) -> np.ndarray:
            count = span.stop - span.start
            return fetch(kernel(device, self.density.law, padded(points[span], _IN_A_CALL), np.int32(count), *others))[
                :count
            ]

        return np.concatenate(list(spread(work, spans(len(points), _IN_A_CALL), [self.device])))

    def evaluate(self, z: np.ndarray) -> Evaluation:
        return self.solver.evaluate(z, np.zeros(len(z), int), np.zeros(0))

    def log_likelihoods(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[point, observation], of the data alone; and each point's penalty, as a deviance."""
        from scipy.sparse import coo_array

        observations = self.density.observations
        rows, (used,) = self._rows(_terms, values, observations.arrays), np.nonzero(observations.owners >= 0)
        adding = coo_array((np.ones(len(used)), (observations.owners[used], np.arange(len(used)))))
        return -((adding @ rows[:, 1 + used].T).T + observations.constants) / 2, rows[:, 0]

    @property
    def solver(self) -> Dense:
        limit = np.where(
            self.shape.has_low | self.shape.has_high, _FARTHEST + np.abs(np.log(self.density.longest)), np.inf
        )
        function, arrays = _WithGradient(self.density.law), (self.density.arrays, self.shape)
        work = max(array.size for array in jax.tree.leaves(arrays))
        return Dense(function, arrays, (), -limit, limit, np.eye(len(limit)) / 4, [self.device], work)

    def minima(self, z: np.ndarray, tolerance: float, held: np.ndarray | bool = False, max_steps: int = 400) -> Minima:
        return self.solver.minimise(
            z, np.zeros(len(z), int), np.zeros(0), self.shape.fixed | held, tolerance, None, max_steps
        )

    def of_coordinates(self) -> Self:
        """The density that is sampled."""
        return replace(self, volume=True)
