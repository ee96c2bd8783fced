"""Each fish's log-likelihood and its gradient, where ages are misread: a sum over the ages that it may truly be.

Arrays are [fish, true age], or have one row where all fish are alike. The shares of the true ages need no constraint
but their bounds of 0: with 2·n·(their sum − 1) added to the deviance, they sum to 1 at the optimum.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp, ndtr

from jaxvbgf.ages.extended import kernel
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums, Unpacked
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.runtime.elementary import exp, log
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import summed_where_present, take
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.runtime.products import product
from jaxvbgf.solver.dense_loop import Asked, Scored

_TOGETHER = 64  # fish
_NEVER = 1e-100  # the chance of a reading that the normal law rules out
_LOG_OF_NONE = -1e4
_NEWTON_STEPS = 5  # towards the mode of each unit's offset
_LEAST_KNOWN = 0.2  # of what exact ages would tell of an offset, below which a curvature is not believed
OFFSET_NODES, OFFSET_NODES_OF_A_CHECK = 5, 21


class Readings(NamedTuple):
    """The log-probability of a fish's readings is a weighted sum of some rows of a table [row, true age].

    Counts of rings have a row for each that may be read. Other ages have three: for their number, sum and squares.
    """

    ages: np.ndarray  # [true age], in the readings' unit
    scales: np.ndarray  # as in `TrueAges`
    rows: np.ndarray  # [term, fish]
    weights: np.ndarray


class Program(NamedTuple):
    """What the compiled code depends on."""

    structure: Structure
    whole: bool = False  # whether readings are rounded to the true ages
    nodes: int = OFFSET_NODES


class Fish(NamedTuple):
    cells: Cells  # each fish is one. Their ages are [fish or 1, true age].
    lengths: Sums  # [fish], with `copies` as how much each counts within its unit
    readings: Readings

    def some(self, places: Array) -> Self:
        """Of fish that have no units."""

        def theirs(array: np.ndarray) -> Array:
            return take(jnp.asarray(array), (..., places)) if array.shape[-1] > 1 else jnp.asarray(array)

        cells, readings = self.cells, self.readings
        age = take(jnp.asarray(cells.age), places) if len(cells.age) > 1 else cells.age
        design, limits, lengths, rows, weights = jax.tree.map(
            theirs, (cells.design, cells.limits, self.lengths, readings.rows, readings.weights)
        )
        cells = cells._replace(age=age, design=design, limits=limits)  # type: ignore[arg-type]
        return self._replace(cells=cells, lengths=lengths, readings=readings._replace(rows=rows, weights=weights))


class Resampled(NamedTuple):
    """[data set, fish]."""

    responses: np.ndarray
    within: np.ndarray  # how much each counts within its unit
    copies: np.ndarray  # and how much in all


def _table(readings: Readings, log_cv: Array, *, whole: bool) -> Array:
    true, sd = readings.ages[None], exp(log_cv) * readings.scales[None]
    if not whole:
        return jnp.concatenate([-(true**2) / (2 * sd**2) - log(sd), true / sd**2, -1 / (2 * sd**2)])
    read = readings.ages[:, None]
    off = jnp.abs(read - true)
    further = jnp.where(read == 0, 0, ndtr(-(off + 0.5) / sd))  # what would be below 0 is read as 0
    return log(computed_once(ndtr((0.5 - off) / sd) - further + _NEVER))


def _column(values: Array) -> Array:
    """Of a value for each fish, or one for all."""
    return values[:, None] if values.ndim else values


class _Curve(NamedTuple):
    mean: Array  # the response; 1 where the curve is not allowed
    allowed: Array  # 0, or a logarithm that leaves no fish at an age where it is not
    slopes: Vector  # by each of its parameters

    @classmethod
    def of(cls, structure: Structure, x: Array, cells: Cells) -> Self:
        predictors = [*map(_column, Unpacked.of(structure, x, cells).predictors)]
        curve = functools.partial(kernel.mean_response, structure, jnp.asarray(cells.age))
        mean, slopes = kernel.with_slopes(curve, predictors)
        allowed = jnp.isfinite(mean)
        slopes = [computed_once(jnp.where(allowed, slope, 0)) for slope in slopes]
        return cls(
            computed_once(jnp.where(allowed, mean, 1)), computed_once(jnp.where(allowed, 0, _LOG_OF_NONE)), slopes
        )


class _Scores(NamedTuple):
    """Of each fish."""

    general: Array  # [1 + coordinate, fish]: its log-likelihood, and the slope of that by all but the shares
    by_share: Array  # [fish, true age]


class _Totals(NamedTuple):
    """Over some fish, of their `_Scores` and of the products of those. They are joined into one matrix only at last."""

    general: Array
    by_share: Array
    general_general: Array
    general_share: Array
    share_share: Array

    @classmethod
    def of(cls, scores: _Scores, copies: Array, wanted: Array) -> Self:
        """The products are 0 unless they are `wanted`."""
        general, by_share = scores
        weighted = computed_once(general * copies[None])

        def products() -> tuple[Array, ...]:
            of_shares = product(computed_once(by_share * copies[:, None]).T, by_share)
            return product(weighted, general.T), product(weighted, by_share), of_shares

        pairs = lax.cond(wanted, products, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(products)))
        return cls(weighted.sum(axis=1), product(copies, by_share), *pairs)

    def scored(self) -> Scored:
        """The curvature is that of the fish's scores."""
        between = self.general_share[1:]
        curvature = jnp.block([[self.general_general[1:, 1:], between], [between.T, self.share_share]])
        return Scored(-2 * self.general[0], -2 * jnp.concatenate([self.general[1:], self.by_share]), 2 * curvature)


class _Mixture(NamedTuple):
    """The true ages of each fish, at one point."""

    program: Program
    fish: Fish
    point: Unpacked
    shares: Array  # [true age]
    table: Array  # of `Readings`
    table_by_cv: Array  # its slope by the logarithm of the ageing CV
    curve: _Curve

    @classmethod
    def of(cls, program: Program, x: Array, fish: Fish) -> Self:
        ages, structure = len(fish.readings.ages), program.structure
        table, (by_cv,) = kernel.with_slopes(lambda at: _table(fish.readings, *at, whole=program.whole), [x[-ages - 1]])
        point, curve = Unpacked.of(structure, x, fish.cells), _Curve.of(structure, x, fish.cells)
        return cls(program, fish, point, x[-ages:], computed_once(table), computed_once(by_cv), curve)

    def of_some(self, x: Array, places: Array) -> Self:
        """A curve that all fish share is not worked out again."""
        fish = self.fish.some(places)
        curve = self.curve if len(self.curve.mean) == 1 else _Curve.of(self.program.structure, x, fish.cells)
        return self._replace(fish=fish, curve=curve)

    def of_length(self, values: Vector) -> Array:
        """Its log-density, from the mean response, the scale and any offset of each fish."""
        scatter, cells = self.program.structure.scatter, self.fish.cells
        curve, scale = values[0], values[1 : 1 + scatter.size]
        mean = curve
        if self.program.structure.has_offset:
            mean = curve + scatter.spread(curve, scale, jnp.asarray(cells.centre)) * values[-1][:, None]
        lengths, limits = jax.tree.map(_column, (self.fish.lengths, cells.limits))
        return -kernel.misfit(scatter, cells._replace(limits=limits), lengths, mean, scale, curve)

    def of_readings(self, table: Array) -> Array:
        readings = self.fish.readings
        first, *others = (
            weight[:, None] * take(table, row) for row, weight in zip(readings.rows, readings.weights, strict=True)
        )
        return sum(others, first)

    def log_densities(self, *offset: Array) -> Array:
        """Of each fish's length and readings."""
        of_length = self.of_length([self.curve.mean, *self.point.scale, *offset])
        return self.curve.allowed + self.of_readings(self.table) + of_length

    def densities(self, *offset: Array) -> Array:
        return exp(self.log_densities(*offset))

    def log_likelihoods(self, *offset: Array) -> Array:
        return log(product(self.densities(*offset), self.shares) + 1e-300)

    def scores(self, *offset: Array) -> _Scores:
        """An offset takes the place of its SD."""
        structure, density = (
            self.program.structure,
            exp(joined([self.log_densities(*offset)])),
        )  # two short loops are quicker
        total = product(density, self.shares) + 1e-300
        by_share = computed_once(density * (1 / total)[:, None])
        _, (pull, *others) = kernel.with_slopes(self.of_length, [self.curve.mean, *self.point.scale, *offset])
        pulls = computed_once(by_share * pull)
        if len(self.curve.mean) == 1:  # all fish share the curve's slopes, which then stay out of the products
            of_curve = joined([product(pulls, slope[0] * self.shares) for slope in self.curve.slopes])
        else:
            of_curve = joined([product(pulls * slope, self.shares) for slope in self.curve.slopes])
        of_effects = of_curve[np.arange(len(of_curve)).repeat(structure.effects)] * self.fish.cells.design
        rest = [product(by_share * slope, self.shares) for slope in (*others, self.of_readings(self.table_by_cv))]
        return _Scores(joined([log(total), of_curve, of_effects, *rest]), by_share)

    # With a random effect

    @property
    def tau(self) -> Array:
        return self.point.rest[0]

    @property
    def unit(self) -> Array:
        return jnp.asarray(self.fish.cells.units[0])

    def by_unit(self, values: Array) -> Array:
        """[..., unit], of values [..., fish]."""
        sums = jnp.zeros((*values.shape[:-1], self.program.structure.units[0]))
        return sums.at[..., self.unit].add(values * self.fish.lengths.copies)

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

    def integrated_scores(self) -> tuple[_Scores, Array]:
        """With a unit's likelihood shared among its fish; and each one's slope by its unit's deviate."""
        z, log_weights = self.nodes()
        place = 1 + len(self.point.predictors) + len(self.fish.cells.design) + len(self.point.scale)
        each, by_share = lax.map(lambda z: self.scores(self.tau * z[self.unit]), z)
        log_joint = log_weights + self.by_unit(each[:, 0])
        of_units = logsumexp(log_joint, axis=0)
        chances = exp(log_joint - of_units)[:, self.unit]
        mean = jnp.sum(chances[:, None] * each, axis=0)
        shared = (of_units / jnp.maximum(self.by_unit(jnp.ones(len(self.unit))), 1e-300))[self.unit]
        by_tau = jnp.sum(chances * each[:, place] * z[:, self.unit], axis=0)
        general = mean.at[0].set(shared).at[place].set(by_tau)
        return _Scores(general, jnp.sum(chances[..., None] * by_share, axis=0)), self.tau * mean[place]


def log_likelihoods(program: Program, x: Array, fish: Fish) -> Array:
    """Of misread ages: of each fish, or of each unit if there is a random effect. It can be differentiated."""
    mixture = _Mixture.of(program, x, fish)
    mixture = mixture._replace(shares=mixture.shares / mixture.shares.sum())
    if not program.structure.has_offset:
        return fish.lengths.fish * mixture.log_likelihoods()
    z, log_weights = mixture.nodes()
    of_nodes = lax.map(lambda z: mixture.by_unit(mixture.log_likelihoods(mixture.tau * z[mixture.unit])), z)
    return logsumexp(log_weights + of_nodes, axis=0)


@dataclass(frozen=True)
class Misread:
    """The `Function` of a part."""

    program: Program

    gives_curvature = True

    def _with_offsets(self, mixture: _Mixture, copies: Array, asked: Asked) -> Scored:
        """The units' offsets take up a share of the fish's curvature."""
        scores, by_deviate = mixture.integrated_scores()
        found = _Totals.of(scores, copies, asked.curvature).scored()
        between = mixture.by_unit(jnp.concatenate([scores.general[1:], scores.by_share.T]) * by_deviate)
        precision = 1 + mixture.by_unit(by_deviate**2)
        all_copies = jnp.zeros_like(precision).at[mixture.unit].add(copies)
        copies_of_units = all_copies / jnp.maximum(mixture.by_unit(jnp.ones_like(copies)), 1e-300)
        taken_up = 2 * (between * copies_of_units / precision) @ between.T
        return found._replace(curvature=jnp.asarray(found.curvature) - taken_up)

    def __call__(self, x: Array, drawn: Resampled, fish: Fish, asked: Asked, /) -> Scored:
        fish = fish._replace(lengths=fish.lengths._replace(mean=drawn.responses, copies=drawn.within))
        mixture, copies = _Mixture.of(self.program, x, fish), jnp.asarray(drawn.copies)

        def of_some(places: Array, their_copies: Array) -> _Totals:
            return _Totals.of(mixture.of_some(x, places).scores(), their_copies, asked.curvature)

        if self.program.structure.has_offset:
            found = self._with_offsets(mixture, copies, asked)
        else:
            found = summed_where_present(of_some, copies, _TOGETHER, at_once=asked.at_once).scored()
        count, is_share = copies.sum(), jnp.arange(len(x)) >= len(x) - len(mixture.shares)
        deviance = found.deviance + 2 * count * (mixture.shares.sum() - 1)
        return found._replace(deviance=deviance, gradient=found.gradient + 2 * count * is_share)


@Kernel
def densities(program: Program, x: Array, fish: Fish) -> Array:
    """[fish, true age], with any offsets at their modes."""
    with jax.numpy_rank_promotion("allow"):
        mixture = _Mixture.of(program, x, fish)
        if not program.structure.has_offset:
            return mixture.densities()
        return mixture.densities(mixture.tau * mixture.modes()[0][mixture.unit])


@Kernel
def of_units(program: Program, x: Array, fish: Fish) -> Array:
    """The log-likelihood of each, less its constant."""
    with jax.numpy_rank_promotion("allow"):
        return log_likelihoods(program, x, fish)
