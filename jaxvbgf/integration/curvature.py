"""The slope and curvature of the joint density in the units' deviations, and Newton's step towards its mode.

A grouping's deviations are standard normal. With two groupings, the units of the finer are independent given those of
the coarser, so they are eliminated one by one, and leave a matrix of the coarser alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.integration import small_matrices as small
from jaxvbgf.integration.small_matrices import Triangle, Vector
from jaxvbgf.runtime.elementary import log

Deviations = list[Vector]  # [grouping][axis][unit], the finer grouping first


class Joint(NamedTuple):
    """The observations given the deviations, at one point.

    A cell holds observations with the same predictors. Those are [cell], and means and misfits [slot, cell].
    """

    predictors: Vector  # of a unit that does not deviate. `mean` reads them.
    loadings: list[list[Vector]]  # [grouping][axis][predictor]: what a deviation of 1 adds; None for nothing
    scale: Vector  # the coordinates of the observations' own spread
    mean: Callable[[Vector], Array]
    misfit: Callable[[Array, Vector], Array]  # half of each cell's deviance, from its mean and the scale
    information: Callable[[Array, Vector], Array]  # the expected second derivative of that by the mean
    units: list[Array]  # [grouping]: each cell's unit. A sole grouping has None if each unit is one cell.
    parents: Array | None  # if the groupings are nested, the coarser unit of each finer one

    def shifted(self, deviations: Deviations) -> Vector:
        """The predictors of each cell."""
        predictors = self.predictors
        for loadings, axes, unit in zip(self.loadings, deviations, self.units, strict=True):
            for loading, axis in zip(loadings, axes, strict=True):
                predictors = plus(predictors, loading, of_cells(axis, unit))
        return predictors


def plus(predictors: Vector, loading: Vector, times: Array) -> Vector:
    return [old if by is None else old + by * times for old, by in zip(predictors, loading, strict=True)]


def of_cells(values: Array, unit: Array | None) -> Array:
    return values if unit is None else values.at[unit].get(mode="promise_in_bounds")


def of_units(values: Array, unit: Array | None, count: int) -> Array:
    """The sum of each unit's values, which may be [slot, cell]."""
    values = sum(values[1:], values[0]) if values.ndim > 1 else values
    return values if unit is None else jnp.zeros(count).at[unit].add(values, mode="promise_in_bounds")


class Islands(NamedTuple):
    """Sets of units that are independent of all others: each unit, each coarser unit if nested, or all if crossed."""

    joint: Joint
    counts: list[int]  # of each grouping's units

    @property
    def crossed(self) -> bool:
        return len(self.counts) > 1 and self.joint.parents is None

    def total(self, values: Array, grouping: int) -> Array:
        """From a value for each unit of a grouping."""
        if self.crossed:
            return values.sum(keepdims=True)
        nested = grouping == 0 and self.joint.parents is not None
        return of_units(values, self.joint.parents, self.counts[1]) if nested else values  # type: ignore[arg-type]

    def each(self, values: Array, grouping: int) -> Array:
        """A value for each island, handed to its units of a grouping."""
        if self.crossed:
            return jnp.broadcast_to(values, self.counts[grouping])
        return of_cells(values, self.joint.parents) if grouping == 0 and self.joint.parents is not None else values

    def dot(self, left: Deviations, right: Deviations) -> Array:
        return sum(
            (self.total(small.dot(*pair), i) for i, pair in enumerate(zip(left, right, strict=True))), jnp.zeros(())
        )


class Quadratic(NamedTuple):
    """Minus the logarithm of the joint density, about some deviations."""

    value: Array  # of each island
    slope: Deviations
    blocks: list[Triangle]  # [grouping]: the curvature within each unit
    between: list[Vector]  # [coarser axis][finer axis]: by finer unit, or if crossed by [finer unit, coarser unit]


def expand(joint: Joint, deviations: Deviations, exact: Array | bool = True) -> Quadratic:
    """In islands that are not `exact` the curvature is the expected one, which is positive far from the mode too."""
    counts = [len(axes[0]) for axes in deviations]
    islands, predictors = Islands(joint, counts), joint.shifted(deviations)

    def along(function: Callable[[Vector], Array], loading: Vector) -> Callable[[Vector], Array]:
        moving = [i for i, by in enumerate(loading) if by is not None]

        def derivative(at: Vector) -> Array:
            def of_moving(*values: Array) -> Array:
                return function([values[moving.index(i)] if i in moving else one for i, one in enumerate(at)])

            return jax.jvp(of_moving, [at[i] for i in moving], [jnp.full_like(at[i], loading[i]) for i in moving])[1]

        return derivative

    def with_slope(mean: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda mean: joint.misfit(mean, joint.scale), (mean,), (jnp.ones_like(mean),))

    mean = joint.mean(predictors)
    (misfit, pull), (_, stiffness) = jax.jvp(with_slope, (mean,), (jnp.ones_like(mean),))
    bending = pull
    if exact is False:
        stiffness = joint.information(mean, joint.scale)
    elif exact is not True:
        wanted = of_cells(islands.each(exact, 0), joint.units[0])
        stiffness, bending = jnp.where(wanted, stiffness, joint.information(mean, joint.scale)), wanted * pull
    slopes = [[along(joint.mean, loading)(predictors) for loading in loadings] for loadings in joint.loadings]

    def curvature(one: int, i: int, other: int, j: int) -> Array:
        expected = stiffness * slopes[one][i] * slopes[other][j]
        if exact is False:
            return expected
        return expected + bending * along(along(joint.mean, joint.loadings[one][i]), joint.loadings[other][j])(
            predictors
        )

    def summed(values: Array, grouping: int) -> Array:
        return of_units(values, joint.units[grouping], counts[grouping])

    def summed_between(values: Array) -> Array:
        if not islands.crossed:
            return summed(values, 0)
        return of_units(values, joint.units[0] * counts[1] + joint.units[1], counts[0] * counts[1]).reshape(counts)

    axes = [range(len(of_grouping)) for of_grouping in deviations]
    return Quadratic(
        islands.total(summed(misfit, 0), 0) + islands.dot(deviations, deviations) / 2,
        [
            [summed(pull * slopes[g][i], g) + deviations[g][i] for i in of_grouping]
            for g, of_grouping in enumerate(axes)
        ],
        [
            [[summed(curvature(g, i, g, j), g) + (i == j) for j in range(i + 1)] for i in of_grouping]
            for g, of_grouping in enumerate(axes)
        ],
        [[summed_between(curvature(0, i, 1, j)) for i in axes[0]] for coarser in axes[1:] for j in coarser],
    )


class Factors(NamedTuple):
    """The curvature, ready to solve with."""

    log_determinant: Array  # of each island
    roots: list[Triangle]  # of each unit's precision: a finer one's given the coarser, and a coarser one's by itself
    links: list[Vector]  # `between`, over the finer roots
    inverse: Array | None  # if crossed, of the whole matrix of the coarser units


def factorise(quadratic: Quadratic, islands: Islands) -> Factors:
    finer, *coarser = quadratic.blocks
    root = small.cholesky(finer)
    determinant = islands.total(small.log_determinant(root), 0)
    if not coarser:
        return Factors(determinant, [root], [], None)
    if not islands.crossed:
        links = [small.solve_lower(root, column) for column in quadratic.between]
        rest = [
            [entry - islands.total(small.dot(links[i], links[j]), 0) for j, entry in enumerate(row)]
            for i, row in enumerate(coarser[0])
        ]
        roots = [root, small.cholesky(rest)]
        return Factors(determinant + small.log_determinant(roots[1]), roots, links, None)

    links = [small.solve_lower([[entry[:, None] for entry in row] for row in root], b) for b in quadratic.between]
    axes, table = range(len(links)), jnp.concatenate([jnp.concatenate(column) for column in links], axis=1)
    matrix = jnp.block([[jnp.diag(coarser[0][max(i, j)][min(i, j)]) for j in axes] for i in axes]) - table.T @ table
    inverse, pivots = small.swept(lax.stop_gradient(matrix))
    change = jnp.sum(inverse * (matrix - lax.stop_gradient(matrix)))  # 0, with the derivative of the log determinant
    by_axis = inverse.reshape(len(axes), -1, len(axes), islands.counts[1])
    diagonal = jnp.diagonal(by_axis, axis1=1, axis2=3)
    precision = jax.vmap(lambda one: small.swept(one, least=1e-300)[0], in_axes=2, out_axes=2)(diagonal)
    roots = [root, small.cholesky([[precision[i, j] for j in range(i + 1)] for i in axes])]
    return Factors(determinant + log(pivots).sum() + change, roots, links, inverse)


def solve(factors: Factors, slope: Deviations, islands: Islands) -> Deviations:
    """The inverse of the curvature times a slope."""
    root, links = factors.roots[0], factors.links
    half = small.solve_lower(root, slope[0])
    if not links:
        return [small.solve_upper(root, half)]
    if factors.inverse is None:
        rest = [
            of_axis - islands.total(small.dot(link, half), 0) for of_axis, link in zip(slope[1], links, strict=True)
        ]
        coarser = small.solve_upper(factors.roots[1], small.solve_lower(factors.roots[1], rest))
        shifts = [small.dot(list(row), [islands.each(axis, 0) for axis in coarser]) for row in zip(*links, strict=True)]
    else:
        rest = [of_axis - sum(map(jnp.matmul, half, link)) for of_axis, link in zip(slope[1], links, strict=True)]
        coarser = jnp.split(factors.inverse @ jnp.concatenate(rest), len(links))
        shifts = [sum(map(jnp.matmul, row, coarser), jnp.zeros(())) for row in zip(*links, strict=True)]
    return [small.solve_upper(root, [of_axis - shift for of_axis, shift in zip(half, shifts, strict=True)]), coarser]
