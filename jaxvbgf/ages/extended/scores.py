"""Each fish's log-likelihood and its gradient, compiled. A misread age adds a sum over the ages that it may truly be.

Here each fish is a cell, with a slot for each true age; or with one slot, if ages are exact.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp, ndtr

from jaxvbgf.ages.extended import kernel
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums, Unpacked
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.runtime.elementary import exp, log
from jaxvbgf.runtime.kernels import Kernel

_NEVER = 1e-100  # the chance of a reading that the normal law rules out
_NEWTON_STEPS = 5  # towards the mode of each unit's offset
_LEAST_KNOWN = 0.2  # of what exact ages would tell of an offset, below which a curvature is not believed
OFFSET_NODES, OFFSET_NODES_OF_A_CHECK = 5, 21


class Readings(NamedTuple):
    """A reading's log-probability is a table [true age, feature] times the features."""

    ages: np.ndarray  # [true age], in the readings' unit
    scales: np.ndarray  # as in `TrueAges`
    features: np.ndarray  # [feature, fish]: how often each whole age was read; or else a count, sum and squares


class Program(NamedTuple):
    """What the compiled code depends on."""

    structure: Structure
    whole: bool = False  # whether readings are rounded to the true ages
    nodes: int = OFFSET_NODES


class Fish(NamedTuple):
    cells: Cells
    lengths: Sums  # [fish], with `copies` as how much each counts within its unit
    readings: Readings | None


def _table(readings: Readings, log_cv: Array, *, whole: bool) -> Array:
    true, sd = readings.ages[:, None], exp(log_cv) * readings.scales[:, None]
    if not whole:
        return jnp.concatenate([-(true**2) / (2 * sd**2) - log(sd), true / sd**2, -1 / (2 * sd**2)], axis=1)
    off = jnp.abs(readings.ages - true)
    further = jnp.where(readings.ages == 0, 0, ndtr(-(off + 0.5) / sd))  # what would be below 0 is read as 0
    return log(ndtr((0.5 - off) / sd) - further + _NEVER)


def _slopes(function: Callable[[Vector], Array], values: Vector) -> Vector:
    """By each of its arguments in turn, element by element."""

    def along(i: int) -> Array:
        return jax.jvp(lambda one: function([*values[:i], one, *values[i + 1 :]]), [values[i]], [values[i] * 0 + 1])[1]

    return [*map(along, range(len(values)))]


def _with_effects(structure: Structure, cells: Cells, scores: Array) -> Array:
    """From scores [predictor and then any others, fish], to those of a point."""
    size = len(structure.effects)
    of_effects = scores[np.arange(size).repeat(structure.effects)] * cells.design
    return jnp.concatenate([scores[:size], of_effects, scores[size:]])


def _of_exact_ages(structure: Structure, x: Array, fish: Fish) -> Array:
    point, cells = Unpacked.of(structure, x, fish.cells), fish.cells

    def log_density(values: Vector) -> Array:
        mean = kernel.mean_response(structure, jnp.asarray(cells.age[0]), values[: len(point.predictors)])
        return -kernel.misfit(structure.scatter, cells, fish.lengths, mean, values[len(point.predictors) :], mean)

    each = [jnp.broadcast_to(one, fish.lengths.mean.shape) for one in (*point.predictors, *point.scale)]
    value, pull_back = jax.vjp(log_density, each)
    return jnp.concatenate(
        [value[None], _with_effects(structure, cells, jnp.stack(pull_back(jnp.ones_like(value))[0]))]
    )


class _Mixture(NamedTuple):
    """The true ages of each fish, at one point."""

    program: Program
    fish: Fish
    point: Unpacked
    shares: Array  # [true age]
    log_cv: Array
    curve: Array  # [true age, fish]: the mean response; 1 where the curve is not allowed
    allowed: Array

    @classmethod
    def of(cls, program: Program, x: Array, fish: Fish) -> "_Mixture":
        assert fish.readings is not None
        point, ages = Unpacked.of(program.structure, x, fish.cells), len(fish.readings.ages)
        curve = kernel.mean_response(program.structure, jnp.asarray(fish.cells.age), point.predictors)
        allowed = jnp.isfinite(curve)  # an age at which the curve is not allowed has no fish
        return cls(program, fish, point, x[-ages:], x[-ages - 1], jnp.where(allowed, curve, 1), allowed)

    def of_length(self, values: Vector) -> Array:
        """Its log-density, from the mean response, the scale and any offset."""
        scatter, cells = self.program.structure.scatter, self.fish.cells
        curve, scale = values[0], values[1 : 1 + scatter.size]
        mean = curve
        if self.program.structure.has_offset:
            mean = curve + scatter.spread(curve, scale, jnp.asarray(cells.centre)) * values[-1]
        return -kernel.misfit(scatter, cells, self.fish.lengths, mean, scale, curve)

    def of_readings(self, log_cv: Array) -> Array:
        assert self.fish.readings is not None
        return _table(self.fish.readings, log_cv, whole=self.program.whole)

    def densities(self, *offset: Array) -> Array:
        """[true age, fish]: of its length and its readings."""
        assert self.fish.readings is not None
        of_readings = self.of_readings(self.log_cv) @ self.fish.readings.features
        return jnp.where(self.allowed, exp(of_readings + self.of_length([self.curve, *self.point.scale, *offset])), 0)

    def log_likelihoods(self, *offset: Array) -> Array:
        return log(self.shares @ self.densities(*offset) + 1e-300)

    def scores(self, *offset: Array) -> Array:
        """[1 + coordinate, fish]: the log-likelihood, and then its gradient. An offset takes the place of its SD."""
        assert self.fish.readings is not None
        structure, cells, density = self.program.structure, self.fish.cells, self.densities(*offset)
        pull, *others = _slopes(self.of_length, [self.curve, *self.point.scale, *offset])
        mean = functools.partial(kernel.mean_response, structure, jnp.asarray(cells.age))
        of_curve = [jnp.where(self.allowed, slope, 0) for slope in _slopes(mean, self.point.predictors)]
        _, by_cv = jax.jvp(self.of_readings, [self.log_cv], [jnp.ones(())])
        # Where all fish share the curve's slope, it stays out of the product, which then serves every parameter.
        products = [(slope[:, 0], pull) if slope.shape[1] == 1 else (1, pull * slope) for slope in of_curve]
        products += [(1, slope) for slope in (*others, by_cv @ self.fish.readings.features)]
        scores = jnp.stack([(self.shares * by_age) @ (density * by_fish) for by_age, by_fish in products])
        total = self.shares @ density + 1e-300
        scores = jnp.concatenate([_with_effects(structure, cells, scores), density]) * (1 / total)
        return jnp.concatenate([log(total)[None], scores])

    # With a random effect

    @property
    def tau(self) -> Array:
        return self.point.rest[0]

    @property
    def unit(self) -> Array:
        return jnp.asarray(self.fish.cells.units[0])

    def by_unit(self, values: Array) -> Array:
        return jnp.zeros(self.program.structure.units[0]).at[self.unit].add(values * self.fish.lengths.copies)

    def modes(self) -> tuple[Array, Array]:
        """[unit]: the likeliest standard deviate of each offset, and the SD about it."""
        most = self.by_unit(self.fish.lengths.weight * exp(-2 * self.point.scale[0])) * self.tau**2

        def slope(z: Array) -> Array:
            return jax.jvp(self.log_likelihoods, [self.tau * z[self.unit]], [self.tau * jnp.ones(len(self.unit))])[1]

        def newton(_step: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            z, _ = state
            first, second = jax.jvp(slope, [z], [jnp.ones_like(z)])
            precision = 1 + jnp.maximum(-self.by_unit(second), _LEAST_KNOWN * most)
            return z + (self.by_unit(first) - z) / precision, precision

        z, precision = lax.fori_loop(0, _NEWTON_STEPS, newton, (jnp.zeros_like(most), jnp.ones_like(most)))
        return z, lax.rsqrt(precision)

    def nodes(self) -> tuple[Array, Array]:
        """[node, unit]: standard deviates, and the logarithms of their weights. They have no derivative."""
        still = self._replace(**lax.stop_gradient({name: getattr(self, name) for name in self._fields[2:]}))
        mode, sd = still.modes()
        places, weights = np.polynomial.hermite_e.hermegauss(self.program.nodes)
        z = mode + sd * places[:, None]
        return z, (np.log(weights / weights.sum()) + places**2 / 2)[:, None] + log(sd) - z**2 / 2

    def integrated_scores(self) -> Array:
        """As `scores`, with a unit's likelihood shared among its fish; and last, each one's slope by its deviate."""
        z, log_weights = self.nodes()
        place = 1 + len(self.point.predictors) + len(self.fish.cells.design) + len(self.point.scale)
        each = lax.map(lambda z: self.scores(self.tau * z[self.unit]), z)
        log_joint = log_weights + jax.vmap(self.by_unit)(each[:, 0])
        of_units = logsumexp(log_joint, axis=0)
        chances = exp(log_joint - of_units)[:, self.unit]
        mean = jnp.sum(chances[:, None] * each, axis=0)
        shared = (of_units / jnp.maximum(self.by_unit(jnp.ones(len(self.unit))), 1e-300))[self.unit]
        by_tau = jnp.sum(chances * each[:, place] * z[:, self.unit], axis=0)
        return jnp.concatenate([mean.at[0].set(shared).at[place].set(by_tau), self.tau * mean[place, None]])


def log_likelihoods(program: Program, x: Array, fish: Fish) -> Array:
    """Of misread ages: of each fish, or of each unit if there is a random effect. It can be differentiated."""
    mixture = _Mixture.of(program, x, fish)
    mixture = mixture._replace(shares=mixture.shares / mixture.shares.sum())
    if not program.structure.has_offset:
        return fish.lengths.fish * mixture.log_likelihoods()
    z, log_weights = mixture.nodes()
    of_nodes = lax.map(lambda z: mixture.by_unit(mixture.log_likelihoods(mixture.tau * z[mixture.unit])), z)
    return logsumexp(log_weights + of_nodes, axis=0)


@Kernel
def scores(program: Program, x: Array, responses: Array, within: Array, fish: Fish) -> Array:
    """[point, 1 + coordinate, fish]. Each point has its own responses, and its own weights within units."""

    def of_one(x: Array, responses: Array, within: Array) -> Array:
        drawn = fish._replace(lengths=fish.lengths._replace(mean=responses, copies=within))  # type: ignore[arg-type]
        if fish.readings is None:
            return _of_exact_ages(program.structure, x, drawn)
        mixture = _Mixture.of(program, x, drawn)
        return mixture.integrated_scores() if program.structure.has_offset else mixture.scores()

    with jax.numpy_rank_promotion("allow"):
        return lax.map(lambda point: of_one(*point), (x, responses, within))


@Kernel
def densities(program: Program, x: Array, fish: Fish) -> Array:
    """[true age, fish], with any offsets at their modes."""
    with jax.numpy_rank_promotion("allow"):
        mixture = _Mixture.of(program, x, fish)
        if not program.structure.has_offset:
            return mixture.densities()
        return mixture.densities(mixture.tau * mixture.modes()[0][mixture.unit])


@Kernel
def total(program: Program, x: Array, fish: Fish) -> Array:
    """The log-likelihood of misread ages, less its constant."""
    with jax.numpy_rank_promotion("allow"):
        return log_likelihoods(program, x, fish).sum()
