"""The deviance of ages that are misread: each fish's likelihood is a sum over the ages that it may truly have.

The shares of those ages are the last coordinates of a point, and many end on their bound of 0. They need no other
constraint: with 2·n·(their sum − 1) added to the deviance, they sum to 1 at the optimum.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxvbgf.ages.extended import kernel
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums
from jaxvbgf.ages.extended.objective import STRICT, Objective
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.readers import CV_RANGE, TrueAges
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.elementary import exp, log
from jaxvbgf.runtime.kernels import Kernel, fetch, padded, roomy
from jaxvbgf.solver.dense import Dense

_NEVER = 1e-100  # the chance of a reading that the normal law rules out


class Readings(NamedTuple):
    """A reading's log-probability is a table [true age, feature] times the features."""

    ages: np.ndarray  # [true age], in the readings' unit
    scales: np.ndarray  # as in `TrueAges`
    features: np.ndarray  # [feature, fish]: how often each whole age was read; or else a count, sum and squares


class Kind(NamedTuple):
    structure: Structure
    whole: bool


def _table(readings: Readings, log_cv: Array, *, whole: bool) -> Array:
    true, sd = readings.ages[:, None], exp(log_cv) * readings.scales[:, None]
    if not whole:
        return jnp.concatenate([-(true**2) / (2 * sd**2) - log(sd), true / sd**2, -1 / (2 * sd**2)], axis=1)
    off = jnp.abs(readings.ages - true)
    further = jnp.where(readings.ages == 0, 0, ndtr(-(off + 0.5) / sd))  # what would be below 0 is read as 0
    return log(ndtr((0.5 - off) / sd) - further + _NEVER)


def likelihoods(
    kind: Kind, x: Array, sums: Sums, cells: Cells, readings: Readings
) -> tuple[Array, list[tuple[Array | int, Array]]]:
    """[true age, fish]: the density of its length and readings; and that's logarithmic derivatives.

    Those are by each of the curve's parameters, each coordinate of the scatter, and the logarithm of the CV. Each
    is the product of a vector by true age and a table.
    """
    joint = kernel.joint(kind.structure, x, cells, sums)

    def slopes(function: Callable[[Vector], Array], values: Vector) -> Vector:
        def along(i: int) -> Array:
            return jax.jvp(
                lambda one: function([*values[:i], one, *values[i + 1 :]]), [values[i]], [values[i] * 0 + 1]
            )[1]

        return [*map(along, range(len(values)))]

    mean = joint.mean(joint.predictors)
    allowed = jnp.isfinite(mean)  # an age at which the curve is not allowed has no fish
    safe = jnp.where(allowed, mean, 1)
    pull, *of_scale = slopes(lambda own: -joint.misfit(own[0], own[1:]), [safe, *joint.scale])
    of_curve = [jnp.where(allowed, slope, 0) for slope in slopes(joint.mean, joint.predictors)]
    # Where all fish share the curve's slope, it stays out of the product, which then serves every parameter.
    products = [(slope[:, 0], pull) if slope.shape[1] == 1 else (1, pull * slope) for slope in of_curve]
    log_cv = x[-len(readings.ages) - 1]
    table, change = jax.jvp(functools.partial(_table, readings, whole=kind.whole), [log_cv], [jnp.ones(())])
    density = jnp.where(allowed, exp(table @ readings.features - joint.misfit(safe, joint.scale)), 0)
    return density, [*products, *((1, slope) for slope in (*of_scale, change @ readings.features))]


@Kernel
def _scores(kind: Kind, x: Array, responses: Array, sums: Sums, cells: Cells, readings: Readings) -> Array:
    """[point, 1 + coordinate, fish]: each fish's log-likelihood, and then its gradient."""

    def of_one(x: Array, responses: Array) -> Array:
        density, slopes = likelihoods(kind, x, sums._replace(mean=responses), cells, readings)  # type: ignore[arg-type]
        shares = x[-len(readings.ages) :]
        total, size = shares @ density + 1e-300, len(kind.structure.effects)
        scores = jnp.stack([(shares * by_age) @ (density * by_fish) for by_age, by_fish in slopes])
        of_effects = scores[np.arange(size).repeat(kind.structure.effects)] * cells.design
        scores = jnp.concatenate([scores[:size], of_effects, scores[size:], density]) * (1 / total)
        return jnp.concatenate([log(total)[None], scores])

    with jax.numpy_rank_promotion("allow"):
        return jax.lax.map(lambda point: of_one(*point), (x, responses))


@Kernel
def _densities(kind: Kind, x: Array, sums: Sums, cells: Cells, readings: Readings) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return likelihoods(kind, x, sums, cells, readings)[0]


@dataclass(frozen=True)
class MisreadObjective(Objective):
    """Each fish is a cell, with a slot for each true age. Data sets differ in their copies of the fish, and seldom
    in their lengths.

    An evaluation's memory is its curvature.
    """

    _at_start: dict[bytes, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def true(self) -> TrueAges:
        assert self.problem.true_ages is not None
        return self.problem.true_ages

    @property
    def _room(self) -> int:
        return roomy(self.fish.n)

    @functools.cached_property
    def _ages(self) -> np.ndarray:
        """With padding, so that data of about the same ages share their compiled code."""
        return np.pad(self.true.ages, (0, -len(self.true.ages) % 8), "edge")

    @functools.cached_property
    def cells(self) -> Cells:
        fish, rows = self.fish, np.minimum(np.arange(self._room), self.fish.n - 1)
        since_birthday = fish.since_birthday[rows] if fish.since_birthday.any() else np.zeros(1)
        age = self._ages[:, None] / fish.per_year + since_birthday
        design = np.ascontiguousarray(self.matrix[:, rows])
        return Cells(age, design, [], None, np.array(self.problem.centre), self.limits_of(rows))

    @functools.cached_property
    def readings(self) -> Readings:
        assert self.fish.readings is not None
        given, extra = self.fish.readings.T, (0, len(self._ages) - len(self.true.ages))
        if self.true.whole:
            features = np.pad(np.sum(given[:, None] == self.true.ages[:, None], axis=0), (extra, (0, 0)))
        else:
            features = np.array(
                [np.sum(~np.isnan(given), axis=0), np.nansum(given, axis=0), np.nansum(given**2, axis=0)]
            )
        return Readings(self._ages, np.pad(self.true.scales, extra, "edge"), padded(1.0 * features, self._room, axis=1))

    @functools.cached_property
    def lengths(self) -> Sums:
        mean, weight, fish = (
            padded(own, self._room) for own in (self.responses, self.fish.weight, np.ones(self.fish.n))
        )
        return Sums(mean, np.zeros(1), weight, fish, np.zeros(1))

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Sums:
        copies = padded(np.ones((1, self.fish.n)) if fish is None else 1.0 * fish, self._room, axis=1)
        of_no_cell = np.empty((len(copies), 0))  # these are the same in all, and are in `lengths`
        means = np.broadcast_to(padded(responses, self._room, axis=1), copies.shape)
        return Sums(mean=means, squares=of_no_cell, weight=of_no_cell, fish=of_no_cell, copies=copies)

    @property
    def constants(self) -> np.ndarray:
        assert self.fish.readings is not None
        return super().constants + np.sum(~np.isnan(self.fish.readings), axis=1) * np.log(2 * np.pi) * (
            not self.true.whole
        )

    @property
    def no_modes(self) -> np.ndarray:
        return np.zeros(self.problem.size**2)

    @property
    def work_of_a_point(self) -> int:
        return len(self._ages) * self._room

    @property
    def in_a_call(self) -> int:
        return int(np.clip(2**17 // self.work_of_a_point, 1, 8))

    def _padded(self, x: np.ndarray) -> np.ndarray:
        return padded(x, x.shape[-1] + len(self._ages) - len(self.true.ages), axis=x.ndim - 1)

    @np.errstate(all="ignore")  # a wild step overflows, and is turned down
    def call(self, device: Device, sums: Sums, sets: np.ndarray, x: np.ndarray, *_: np.ndarray) -> np.ndarray:
        """The curvature is that of the fish's scores. Refits all start at one point, whose scores are kept."""
        responses = sums.mean[sets]
        shared = len(x) > 1 and (x == x[0]).all() and (responses == self.lengths.mean).all()
        if not shared or (found := self._at_start.get(x[0].tobytes())) is None:
            kind, arrays = Kind(self.structure, self.true.whole), (self.lengths, self.cells, self.readings)
            found = fetch(_scores(device, kind, self._padded(x), responses, *arrays))[:, : 1 + x.shape[1]]
        if shared:
            self._at_start.clear()
            self._at_start[x[0].tobytes()] = found = found[:1]
        copies, places = sums.copies[sets], self.problem.share_places
        weighted, count = found * copies[:, None], copies.sum(axis=1, keepdims=True)
        totals = -weighted.sum(axis=2)
        totals[:, :1] += count * (x[:, places].sum(axis=1, keepdims=True) - 1)
        totals[:, 1:][:, places] += count
        return 2 * np.concatenate([totals, (weighted[:, 1:] @ found[:, 1:].mT).reshape(len(x), -1)], axis=1)

    def posterior(self, x: np.ndarray, *, given_lengths: bool = True) -> np.ndarray:
        """[fish, true age]: the chance of each, given the fish's readings."""
        none = np.zeros(self._room)
        lengths = self.lengths if given_lengths else self.lengths._replace(weight=none, fish=none)
        kind, arrays = Kind(self.structure, self.true.whole), (lengths, self.cells, self.readings)
        density = fetch(_densities(self.devices(1)[0], kind, self._padded(x), *arrays))
        joint = density[: len(self.true.ages), : self.fish.n].T * x[self.problem.share_places]
        return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    def with_spreads(self, x: np.ndarray, sd: float) -> np.ndarray:
        """With the readers' own CV, and the shares of the ages as they were read."""
        assert self.fish.readings is not None
        x, nearest = x.copy(), np.abs(np.nanmean(self.fish.readings, axis=1)[:, None] - self.true.ages).argmin(axis=1)
        counts = np.convolve(np.bincount(nearest, minlength=len(self.true.ages)), [0.15, 0.7, 0.15])[1:-1]
        x[self.problem.cv_place] = np.log(self.problem.ageing_cv or self.true.rough_cv)
        x[self.problem.share_places] = counts / counts.sum()
        return x

    def solver(self, sums: Sums | None = None, tolerance: float = STRICT) -> Dense:
        solver, place, known = super().solver(sums, tolerance), self.problem.cv_place, self.problem.ageing_cv
        solver.lower[place], solver.upper[place] = np.log((known, known) if known else CV_RANGE)
        solver.lower[self.problem.share_places] = 0
        return replace(solver, gives_curvature=True, has_shares=True)


def objective_of(problem: ExtendedProblem, fish: ExtendedFish) -> Objective:
    return (MisreadObjective if problem.misread else Objective)(problem, fish)
