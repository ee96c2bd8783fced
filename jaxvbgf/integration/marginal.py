"""The deviance with the units' deviations integrated out, by Laplace's approximation or adaptive quadrature."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.integration import small_matrices as small
from jaxvbgf.integration.curvature import Deviations, Islands, Joint, expand, factorise, of_cells, of_units, plus, solve
from jaxvbgf.integration.small_matrices import Triangle, Vector

# Laplace's approximation with the expected curvature. The exact one nearly vanishes for a unit that has a flat top,
# which puts spikes in the likelihood. So this smooth form guides searches and refits, and spaces the nodes.
SMOOTH = 0
LAPLACE = 1  # with the exact curvature, for two groupings. One has quadrature instead, and is spared compiling this.
_NODES = (SMOOTH, 3, 5, 9, 11, 15, 25)  # along each axis
_MOST_NODES = 1331  # in all
NODES_OF_A_CHECK, _FEWEST_OF_A_CHECK = 8000, 11  # the most in all; the fewest along an axis


class Rule(NamedTuple):
    """Gauss–Hermite nodes. Every rule has the same shapes, so that one kernel serves."""

    nodes: np.ndarray  # [node, axis]
    log_weights: np.ndarray  # over the standard normal density
    used: np.ndarray  # one number: 0 for Laplace's approximation
    exact: np.ndarray  # whether the curvature is the exact one, and not the expected


def rules_for(axes: int) -> list[int]:
    """The numbers of nodes along each of so many axes that can be afforded."""
    return [nodes for nodes in _NODES if nodes**axes <= _MOST_NODES]


def far_finer(nodes: int, axes: int) -> int:
    """The nodes along each axis by which a rule of so many is checked, as far as that can be afforded."""
    return min(max(2 * nodes + 1, _FEWEST_OF_A_CHECK), int(NODES_OF_A_CHECK ** (1 / axes)))


@functools.cache
def rule(nodes: int, axes: int, room: int = _MOST_NODES) -> Rule:
    places, weights = np.polynomial.hermite_e.hermegauss(max(nodes, 1))
    grid = np.resize(list(itertools.product(range(len(places)), repeat=axes)), (room, axes)).astype(int)
    log_weights = (np.log(weights / weights.sum()) + places**2 / 2)[grid].sum(axis=1)
    return Rule(places[grid], log_weights, np.array(nodes**axes * (nodes > 1), np.int32), np.array(nodes == LAPLACE))


class _OfCells(NamedTuple):
    predictors: Vector  # at the mode
    loadings: list[Vector]  # [axis][predictor], of the nodes
    scale: Vector


class _OfUnits(NamedTuple):
    mode: Vector
    axes: list[Vector]  # of the nodes
    at_mode: Array  # minus the logarithm of the joint density


def _beyond_laplace(joint: Joint, mode: Vector, root: Triangle, at_mode: Array, rule: Rule) -> Array:
    """What quadrature adds to the deviance of each unit of one grouping.

    The derivative is summed node by node along with the integral, so that memory does not grow with the nodes.
    """
    (unit,), (loadings,), axes = joint.units, joint.loadings, small.inverse(root)

    def of_nodes(axis: Vector) -> Vector:
        """What a step along it adds to each predictor of each cell."""
        terms = [
            [by * far for by, far in zip(row, axis, strict=True) if by is not None]
            for row in zip(*loadings, strict=True)
        ]
        return [
            of_cells(sum(of_parameter, jnp.zeros_like(at_mode)), unit) if of_parameter else None  # type: ignore[misc]
            for of_parameter in terms
        ]

    def spread_out(value: Array) -> Array:
        return jnp.broadcast_to(value, of_cells(at_mode, unit).shape)

    cells = _OfCells([*map(spread_out, joint.shifted([mode]))], [*map(of_nodes, axes)], [*map(spread_out, joint.scale)])
    units = _OfUnits(mode, jax.tree.map(lambda entry: jnp.broadcast_to(entry, at_mode.shape), axes), at_mode)
    fixed = lax.stop_gradient((cells, units))

    def add_node(number: Array, sums: tuple[Array, tuple[_OfCells, _OfUnits]]) -> tuple:
        node = list(jnp.asarray(rule.nodes)[number])

        def rise(cells: _OfCells, units: _OfUnits) -> Array:
            predictors, deviation = cells.predictors, units.mode
            for loading, axis, far in zip(cells.loadings, units.axes, node, strict=True):
                predictors, deviation = plus(predictors, loading, far), plus(deviation, axis, far)
            misfit = of_units(joint.misfit(joint.mean(predictors), cells.scale), unit, len(at_mode))
            return misfit + small.dot(deviation, deviation) / 2 - units.at_mode

        risen, pull_back = jax.vjp(rise, *fixed)
        weight = jnp.where(jnp.isnan(risen), 0, jnp.exp(jnp.asarray(rule.log_weights)[number] - risen))
        # A node at which the curve is not allowed has no weight, and no derivative.
        slopes = jax.tree.map(lambda old, new: old + jnp.where(jnp.isnan(new), 0, new), sums[1], pull_back(weight))
        return sums[0] + weight, slopes

    start = jnp.full_like(at_mode, rule.used == 0), jax.tree.map(jnp.zeros_like, fixed)
    integral, slopes = lax.fori_loop(0, rule.used, add_node, lax.stop_gradient(start))
    # These are 0, and have the derivatives that were summed.
    changes = jax.tree.map(lambda slope, value, same: slope * (value - same), slopes, (cells, units), fixed)
    in_cells, in_units = (sum(jax.tree.leaves(change), jnp.zeros(())) for change in changes)
    return 2 * ((of_units(in_cells, unit, len(at_mode)) + in_units) / integral - jnp.log(integral))


def beyond_laplace_at(joint: Joint, modes: Deviations, root: Triangle, rule: Rule) -> Array:
    """The same for each unit of the finer grouping, with any coarser units held at their modes."""
    coarser = joint._replace(loadings=joint.loadings[1:], units=joint.units[1:]).shifted(modes[1:])
    finer = joint._replace(predictors=coarser, loadings=joint.loadings[:1], units=joint.units[:1], parents=None)
    misfit = finer.misfit(finer.mean(finer.shifted(modes[:1])), finer.scale)
    at_mode = of_units(misfit, finer.units[0], len(modes[0][0])) + small.dot(modes[0], modes[0]) / 2
    return _beyond_laplace(finer, modes[0], root, at_mode, rule)


class Marginal(NamedTuple):
    deviance: Array  # of each island
    modes: Deviations
    roots: list[Triangle]  # as in `Factors`


def marginal(joint: Joint, modes: Deviations, rule: Rule) -> Marginal:
    """Two groupings always get Laplace's approximation. `modes` are those that `find_modes` found.

    One more of Newton's steps gives the modes their derivative, as the implicit function theorem has it.
    """
    islands = Islands(joint, [len(axes[0]) for axes in modes])
    quadratic = expand(joint, modes)
    step = solve(factorise(lax.stop_gradient(quadratic), islands), quadratic.slope, islands)
    modes = jax.tree.map(jnp.subtract, modes, step)
    quadratic = expand(joint, modes, len(modes) > 1 and jnp.broadcast_to(rule.exact, quadratic.value.shape))
    factors = factorise(quadratic, islands)
    deviance = 2 * quadratic.value + factors.log_determinant
    if len(modes) == 1:
        deviance += _beyond_laplace(joint, modes[0], factors.roots[0], quadratic.value, rule)
    return Marginal(deviance, modes, factors.roots)
