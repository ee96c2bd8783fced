"""The density of aged fish given their true ages and their units' deviations, and its gradient, compiled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.ages.scatter import Limits, Scatter
from jaxvbgf.integration.curvature import Joint
from jaxvbgf.integration.marginal import Rule, beyond_laplace_at, marginal
from jaxvbgf.integration.modes import find_modes
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.models import pauly
from jaxvbgf.models.base import UNBOUNDED, Model
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.parameters.names import limits_of
from jaxvbgf.parameters.origin import NGT, T0, TS, Origin, point_from_l0
from jaxvbgf.runtime.elementary import exp, expm1, within
from jaxvbgf.runtime.kernels import Kernel, PyTree
from jaxvbgf.runtime.products import product
from jaxvbgf.solver.dense_loop import Asked, Scored
from jaxvbgf.solver.observations import Stored

_UNITS_TOGETHER = 256  # it divides any count from four times this on, once that is `roomy`


class Structure(NamedTuple):
    """What the compiled code depends on."""

    model: Model
    scatter: Scatter
    effects: tuple[int, ...]  # how many each parameter has
    varied: tuple[tuple[int, ...], ...]  # for each grouping, the parameters that vary; after the last, the offset
    units: tuple[int, ...]  # and how many units it has, with padding
    origin: Origin

    @property
    def has_offset(self) -> bool:
        return any(len(self.effects) in varied for varied in self.varied)

    @property
    def rugged(self) -> list[tuple[int, int]]:
        """The groupings and their axes along which a time of year varies."""
        angles = [place for place, parameter in enumerate(self.model.parameters) if parameter.angle]
        return [(i, varied.index(place)) for i, varied in enumerate(self.varied) for place in angles if place in varied]

    @property
    def has_only_offsets(self) -> bool:
        return self.varied == ((len(self.effects),),)


class Cells(NamedTuple):
    """What all data sets share. A cell has fish of the same covariates and units, and a slot for each of a few ages."""

    age: np.ndarray  # [slot, cell]
    design: np.ndarray  # [effect, cell]
    units: Sequence[np.ndarray | None]  # [grouping][cell]; None if each unit is one cell
    parents: np.ndarray | None  # if the groupings are nested
    centre: np.ndarray  # one number: the mean length
    limits: Limits | None = None  # [slot, cell], if fish below some length were not kept


class Sums(NamedTuple):
    """[data set, slot, cell], of the responses. A slot that is only padding has no weight."""

    mean: np.ndarray
    squares: np.ndarray  # about the mean
    weight: np.ndarray
    fish: np.ndarray  # how many
    copies: np.ndarray  # [data set, island]: how often each counts


class Tables(NamedTuple):
    """The same as the compiled loop takes them, and as a kernel draws them."""

    table: Stored  # [data set, 4, slot, cell]: the first fields of `Sums`
    copies: Stored

    @property
    def sums(self) -> Sums:
        """Of one data set, which lacks the first axis."""
        return Sums(*self.table, self.copies)  # type: ignore[call-arg, arg-type]


class Unpacked(NamedTuple):
    """A point, by its parts."""

    predictors: Vector  # [parameter][cell], of the median unit
    scale: Vector
    rest: Array  # the roots, and whatever follows them

    @classmethod
    def of(cls, structure: Structure, x: Array, cells: Cells) -> "Unpacked":
        size = first = len(structure.effects)
        predictors = []
        for i, count in enumerate(structure.effects):
            columns = cells.design[first - size : first - size + count]
            predictors.append(x[i] + product(x[first : first + count], jnp.asarray(columns)) if count else x[i])
            first += count
        if structure.origin == Origin.ZERO_FROM_T0:
            predictors[T0] += pauly.real_age(x[T0], x[TS], within(x[NGT], *limits_of(pauly.NGT))) - x[T0]
        end = first + structure.scatter.size
        return cls(predictors, [x[place] for place in range(first, end)], x[end:])


def mean_response(structure: Structure, age: Array, predictors: Vector) -> Array:
    """On the curve. It is NaN where the error model does not allow that length."""
    model = structure.model
    values = [
        exp(value) if one.positive else value if limits_of(one) == UNBOUNDED else within(value, *limits_of(one))
        for one, value in zip(model.parameters, predictors, strict=True)
    ]
    if structure.origin == Origin.L0:
        length = model.mean(point_from_l0(model, values), age)
    elif structure.origin == Origin.READING:
        assert isinstance(model, Bertalanffy)
        linf, rate, zero, *season = values
        length = -linf * expm1(-rate * model.growing_share(*season) * (model.reading(age, season) - zero))
    else:
        if structure.origin != Origin.T0:
            values[T0] = pauly.t_prime(values[T0], values[TS], values[NGT])
        length = model.curve(age, *values)
    return structure.scatter.response(length)


def with_slopes(function: Callable[[Vector], Array], values: Vector) -> tuple[Array, Vector]:
    """Its value, and its slope by each of its arguments in turn, element by element."""

    def along(i: int) -> tuple[Array, Array]:
        return jax.jvp(
            lambda one: function([*values[:i], one, *values[i + 1 :]]), [values[i]], [jnp.ones_like(values[i])]
        )

    results, slopes = zip(*map(along, range(len(values))), strict=True)
    return results[0], list(slopes)


def misfit(scatter: Scatter, cells: Cells, sums: Sums, mean: Array, scale: Vector, sd_at: Array) -> Array:
    """Half the deviance of each slot's lengths about a mean, with the SD that the response `sd_at` has."""
    centre, fish = jnp.asarray(cells.centre), jnp.asarray(sums.fish)
    of_lengths = scatter.misfit(sd_at, scale, sums.squares + sums.weight * (sums.mean - mean) ** 2, fish, centre)
    if cells.limits is None:
        return of_lengths
    sd = exp(scale[0]) * scatter.spread(sd_at, scale, centre)
    return of_lengths + fish * scatter.log_chance_kept(mean, sd, cells.limits)


def _with_only_offsets(structure: Structure, point: Unpacked, cells: Cells, sums: Sums) -> Joint:
    """No unit changes the curve, so it is worked out once, and sets the SD. Each cell has one slot."""
    scatter, centre = structure.scatter, jnp.asarray(cells.centre)
    curve = jnp.broadcast_to(mean_response(structure, jnp.asarray(cells.age), point.predictors), cells.age.shape)[0]

    def mean(predictors: Vector) -> Array:
        curve, spread, offset = predictors
        return (curve + spread * offset)[None]

    def of_cells(mean: Array, scale: Vector) -> Array:
        return misfit(scatter, cells, sums, mean, scale[:-1], scale[-1])

    def information(mean: Array, scale: Vector) -> Array:
        return scatter.information_at_one_sd(scale[-1], scale[:-1], jnp.asarray(sums.weight), centre)

    predictors = [curve, scatter.spread(curve, point.scale, centre), jnp.zeros(())]
    loadings = [[[None, None, point.rest[0]]]]
    return Joint(predictors, loadings, [*point.scale, curve], mean, of_cells, information, cells.units, None)  # type: ignore[arg-type]


def joint(structure: Structure, x: Array, cells: Cells, sums: Sums) -> Joint:
    point, scatter, size = Unpacked.of(structure, x, cells), structure.scatter, len(structure.effects)
    if structure.has_only_offsets:
        return _with_only_offsets(structure, point, cells, sums)
    centre = jnp.asarray(cells.centre)
    # An offset is in units of the spread, so the mean then needs the scale too.
    predictors = [*point.predictors, jnp.zeros(()), *point.scale] if structure.has_offset else point.predictors
    entries, loadings = iter(point.rest), []
    for varied in structure.varied:
        root = {(i, axis): next(entries) for row, i in enumerate(varied) for axis in range(row + 1)}
        loadings.append([[root.get((i, axis)) for i in range(len(predictors))] for axis in range(len(varied))])

    def mean(predictors: Vector) -> Array:
        curve = mean_response(structure, jnp.asarray(cells.age), predictors[:size])
        if not structure.has_offset:
            return curve
        return curve + scatter.spread(curve, predictors[size + 1 :], centre) * predictors[size]

    def of_cells(mean: Array, scale: Vector) -> Array:
        return misfit(scatter, cells, sums, mean, scale, mean)

    def information(mean: Array, scale: Vector) -> Array:
        return scatter.information(mean, scale, jnp.asarray(sums.weight), jnp.asarray(sums.fish), centre)

    return Joint(predictors, loadings, point.scale, mean, of_cells, information, cells.units, cells.parents)  # type: ignore[arg-type]


def deviances(structure: Structure, x: Array, cells: Cells, sums: Sums, rule: Rule, tolerance: float) -> Array:
    """Of each slot; or where there are units, of each island. It can be differentiated."""
    given = joint(structure, x, cells, sums)
    if not structure.varied:
        return 2 * given.misfit(given.mean(given.predictors), given.scale)
    start = [
        [jnp.zeros(count) for _ in varied] for count, varied in zip(structure.units, structure.varied, strict=True)
    ]
    modes = find_modes(
        joint(structure, lax.stop_gradient(x), cells, sums), start, jnp.array(tolerance), structure.rugged
    )
    return sums.copies * marginal(given, modes, rule).deviance


@dataclass(frozen=True)
class Integrated:
    """The deviance of fish that have units. Its modes are [grouping][axis][unit], and then their precisions' roots."""

    structure: Structure

    gives_curvature = False

    @property
    def mode_count(self) -> int:
        pairs = zip(self.structure.units, map(len, self.structure.varied), strict=True)
        return sum(count * (axes + axes * (axes + 1) // 2) for count, axes in pairs)

    def __call__(self, x: Array, drawn: Tables, arrays: tuple[Cells, Rule], asked: Asked, /) -> Scored:
        cells, rule = arrays

        def of_some(structure: Structure, cells: Cells, sums: Sums, start: Array) -> tuple[tuple[Array, Array], Array]:
            found = find_modes(
                joint(structure, x, cells, sums),
                _unpacked_modes(structure, start)[0],
                asked.tolerance,
                structure.rugged,
            )

            def deviance(x: Array) -> tuple[Array, list[Array]]:
                integral = marginal(joint(structure, x, cells, sums), found, rule)
                return jnp.sum(sums.copies * integral.deviance), jax.tree.leaves((integral.modes, integral.roots))

            (value, of_units), gradient = jax.value_and_grad(deviance, has_aux=True)(x)
            return (value, gradient), jnp.concatenate(of_units)

        given = self.structure, cells, drawn.sums, asked.modes
        (value, gradient), modes = of_some(*given) if asked.at_once else _some_units_at_a_time(of_some, *given)
        return Scored(value, gradient, None, modes)


def _some_units_at_a_time(
    function: Callable[[Structure, Cells, Sums, Array], tuple[PyTree, Array]],
    structure: Structure,
    cells: Cells,
    sums: Sums,
    modes: Array,
) -> tuple[PyTree, Array]:
    """What a function gives of all the units: some totals, and their modes.

    Where each unit is one cell, many are cut into pieces, each of which stays in the processor's cache.
    """
    count = structure.units[0]
    if cells.units[0] is not None or count < 4 * _UNITS_TOGETHER:
        return function(structure, cells, sums, modes)

    def cut(array: Array) -> Array:
        return jnp.moveaxis(array.reshape(*array.shape[:-1], count // _UNITS_TOGETHER, _UNITS_TOGETHER), -2, 0)

    def of_piece(piece: PyTree) -> tuple[PyTree, Array]:
        age, design, limits, its_sums, its_modes = piece
        its_cells = cells._replace(age=age, design=design, limits=limits)
        return function(structure._replace(units=(_UNITS_TOGETHER,)), its_cells, its_sums, its_modes.ravel())

    pieces = jax.tree.map(cut, (cells.age, cells.design, cells.limits, sums, modes.reshape(-1, count)))
    totals, found = lax.map(of_piece, pieces)
    return jax.tree.map(lambda each: each.sum(axis=0), totals), found.reshape(len(found), -1, _UNITS_TOGETHER).swapaxes(
        0, 1
    ).ravel()


def _unpacked_modes(structure: Structure, flat: Array) -> tuple[list[Vector], Array]:
    """[grouping][axis][unit], and the entries of the roots that follow."""
    modes = []
    for count, varied in zip(structure.units, structure.varied, strict=True):
        modes.append(list(flat[: len(varied) * count].reshape(-1, count)))
        flat = flat[len(varied) * count :]
    return modes, flat


@Kernel
def beyond_laplace(structure: Structure, x: Array, of_units: Array, sums: Sums, cells: Cells, rule: Rule) -> Array:
    """What quadrature over the finer units adds to the deviance. `of_units` are the modes of `Integrated`."""

    def of_some(structure: Structure, cells: Cells, sums: Sums, of_units: Array) -> tuple[Array, Array]:
        modes, rest = _unpacked_modes(structure, of_units)
        axes, count = len(structure.varied[0]), structure.units[0]
        entries = iter(rest[: axes * (axes + 1) // 2 * count].reshape(-1, count))
        root = [[next(entries) for _ in range(row + 1)] for row in range(axes)]
        return beyond_laplace_at(joint(structure, x, cells, sums), modes, root, rule).sum(), of_units

    with jax.numpy_rank_promotion("allow"):
        total, _ = _some_units_at_a_time(of_some, structure, cells, sums, of_units)
    return jnp.asarray(total)
