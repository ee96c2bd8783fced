"""The deviance of growth that varies, and its gradient, compiled."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.ages.extended.origin import NGT, T0, TS, Origin
from jaxvbgf.ages.extended.problem import limits_of
from jaxvbgf.ages.extended.scatter import Limits, Scatter
from jaxvbgf.integration.curvature import Joint
from jaxvbgf.integration.marginal import Rule, beyond_laplace_at, marginal
from jaxvbgf.integration.modes import find_modes
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.models import pauly
from jaxvbgf.models.base import UNBOUNDED, Model
from jaxvbgf.runtime.elementary import exp, within
from jaxvbgf.runtime.kernels import Kernel


class Structure(NamedTuple):
    """What the compiled code depends on."""

    model: Model
    scatter: Scatter
    effects: tuple[int, ...]  # how many each parameter has
    varied: tuple[tuple[int, ...], ...]  # for each grouping, the parameters that vary
    units: tuple[int, ...]  # and how many units it has, with padding
    origin: Origin
    in_turn: bool = False  # whether a call's points go one by one, each stopping when its own modes are found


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


def joint(structure: Structure, x: Array, cells: Cells, sums: Sums) -> Joint:
    model, scatter, size = structure.model, structure.scatter, len(structure.effects)
    predictors, first = [], size
    for i, count in enumerate(structure.effects):
        own = slice(first - size, first - size + count)
        predictors.append(x[i] + x[first : first + count] @ cells.design[own] if count else x[i])
        first += count
    if structure.origin == Origin.ZERO_FROM_T0:
        predictors[T0] += pauly.real_age(x[T0], x[TS], within(x[NGT], *limits_of(pauly.NGT))) - x[T0]
    entries, loadings = iter(x[first + scatter.size :]), []
    for varied in structure.varied:
        root = {(i, axis): next(entries) for row, i in enumerate(varied) for axis in range(row + 1)}
        loadings.append([[root.get((i, axis)) for i in range(size)] for axis in range(len(varied))])

    error, centre, fish = scatter.error, jnp.asarray(cells.centre), jnp.asarray(sums.fish)

    def mean(predictors: Vector) -> Array:
        values = [
            exp(value) if one.positive else value if limits_of(one) == UNBOUNDED else within(value, *limits_of(one))
            for one, value in zip(model.parameters, predictors, strict=True)
        ]
        if structure.origin != Origin.T0:
            values[T0] = pauly.t_prime(values[T0], values[TS], values[NGT])
        length = model.curve(jnp.asarray(cells.age), *values)
        return error.traced_response(jnp.where(length > 0, length, jnp.nan) if error.positive else length)

    def misfit(mean: Array, scale: Vector) -> Array:
        of_lengths = scatter.misfit(mean, scale, sums.squares + sums.weight * (sums.mean - mean) ** 2, fish, centre)
        if cells.limits is None:
            return of_lengths
        return of_lengths + fish * scatter.log_chance_kept(mean, scale, cells.limits, centre)

    def information(mean: Array, scale: Vector) -> Array:
        return scatter.information(mean, scale, jnp.asarray(sums.weight), fish, centre)

    scale = [x[first + i] for i in range(scatter.size)]
    return Joint(predictors, loadings, scale, mean, misfit, information, cells.units, cells.parents)  # type: ignore[arg-type]


@functools.partial(Kernel, reorder=True)
def evaluate(
    structure: Structure, x: Array, modes: Array, sums: Sums, cells: Cells, rule: Rule, tolerance: Array
) -> Array:
    """For each point a row: its deviance, its gradient, the units' modes, and the roots of their precisions.

    The search for the modes starts from those given. They are in the order [grouping][axis][unit].
    """

    def of_one(x: Array, modes: Array, sums: Sums) -> Array:
        sizes = [count for count, varied in zip(structure.units, structure.varied, strict=True) for _ in varied]
        axes = iter(jnp.split(modes, np.cumsum(sizes[:-1], dtype=int)))
        start = [[next(axes) for _ in varied] for varied in structure.varied]
        found = start and find_modes(joint(structure, x, cells, sums), start, tolerance)

        def deviance(x: Array) -> tuple[Array, list[Array]]:
            own = joint(structure, x, cells, sums)
            if not found:
                return 2 * own.misfit(own.mean(own.predictors), own.scale).sum(), []
            integral = marginal(own, found, rule)
            return jnp.sum(sums.copies * integral.deviance), jax.tree.leaves((integral.modes, integral.roots))

        (value, of_units), gradient = jax.value_and_grad(deviance, has_aux=True)(x)
        return jnp.concatenate([value[None], gradient, *of_units])

    with jax.numpy_rank_promotion("allow"):
        if structure.in_turn:
            return lax.map(lambda own: of_one(*own), (x, modes, sums))
        return jax.vmap(of_one)(x, modes, sums)


@Kernel
def beyond_laplace(structure: Structure, x: Array, of_units: Array, sums: Sums, cells: Cells, rule: Rule) -> Array:
    """What quadrature over the finer units adds to the deviance. `of_units` has `evaluate`'s modes and roots."""
    rest, modes = of_units, []
    for count, varied in zip(structure.units, structure.varied, strict=True):
        modes.append(list(rest[: len(varied) * count].reshape(-1, count)))
        rest = rest[len(varied) * count :]
    axes, count = len(structure.varied[0]), structure.units[0]
    entries = iter(rest[: axes * (axes + 1) // 2 * count].reshape(-1, count))
    root = [[next(entries) for _ in range(row + 1)] for row in range(axes)]
    with jax.numpy_rank_promotion("allow"):
        return beyond_laplace_at(joint(structure, x, cells, sums), modes, root, rule).sum()
