"""The deviance of aged fish that have no units, with its gradient and Fisher's information, in JAX.

The fish of one cell share their *predictors*: the curve's parameters and the scale of the scatter. So each cell first
sums over its ages a small matrix, by its predictors, and only that is spread over the effects. The work for each age is
the same however many the effects, and so is the program.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.ages.extended import kernel
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums, Tables
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.integration.small_matrices import Vector
from jaxvbgf.parameters import growth
from jaxvbgf.parameters.growth import DEPTH, OF_THE_CURVE, Curve, Form
from jaxvbgf.runtime.elementary import within
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.solver.dense_loop import Asked, Scored
from jaxvbgf.solver.observations import triangle_places

SLOTS_TOGETHER = 4


class Design(NamedTuple):
    """What all data sets share. A predictor is the sum of its coordinates, each times its row of the matrix."""

    cells: Cells
    matrix: np.ndarray  # [coordinate, cell]
    predictor_of: np.ndarray  # [coordinate]
    slots: np.ndarray  # one number: how many are used
    form: Form
    depths: np.ndarray  # [2]: the limits of C or NGT
    reference_ages: np.ndarray  # [cell]. These two are as in `growth.with_slopes`.
    shift: np.ndarray


def _predictors(x: Array, design: Design, count: int) -> Vector:
    def add(place: Array, total: Array) -> Array:
        predictor = take(jnp.asarray(design.predictor_of), place)
        row = take(total, predictor) + take(x, place) * take(jnp.asarray(design.matrix), place)
        return put(total, computed_once(row)[None], predictor)

    return list(lax.fori_loop(jnp.int32(0), jnp.int32(len(x)), add, jnp.zeros((count, design.matrix.shape[1]))))


@dataclass(frozen=True)
class Fisher:
    scatter: Scatter
    structure: Structure | None  # None for the paper's three curves, which share the five coordinates of `growth.py`

    gives_curvature = True

    @property
    def of_the_curve(self) -> int:
        """How many of the predictors."""
        return OF_THE_CURVE if self.structure is None else len(self.structure.model.parameters)

    def _curve(self, predictors: Vector, design: Design) -> Curve:
        if (structure := self.structure) is not None:
            return lambda age: kernel.with_slopes(lambda at: kernel.mean_response(structure, age, at), predictors)
        depth = within(predictors[DEPTH], design.depths[0], design.depths[1])
        lengths_at = growth.with_slopes([*predictors[:DEPTH], depth], design.form, design.reference_ages, design.shift)

        def at(age: Array) -> tuple[Array, Vector]:
            length, slopes = lengths_at(age)
            slopes[DEPTH] *= depth == predictors[DEPTH]
            mean, (stretch,) = kernel.with_slopes(lambda one: self.scatter.response(*one), [length])
            return mean, [stretch * slope for slope in slopes]

        return at

    def _terms(self, curve: Curve, scale: Vector, cells: Cells, sums: Sums) -> Vector:
        """[slot, cell]: the misfit, its slope by each predictor, and then the upper triangle of their information."""
        scatter, centre, fish = self.scatter, jnp.asarray(cells.centre), jnp.asarray(sums.fish)
        mean, slopes = curve(jnp.asarray(cells.age))
        slopes = [*map(computed_once, slopes)]
        misfit, (pull, *by_scale) = kernel.with_slopes(
            lambda at: kernel.misfit(scatter, cells, sums, at[0], at[1:], at[0]), [mean, *scale]
        )
        _, of_log_sd = kernel.with_slopes(lambda at: scatter.log_sd(at[0], at[1:], centre), [mean, *scale])
        sd_by_mean, *sd_by_scale = of_log_sd if scatter.has_constant_spread else map(computed_once, of_log_sd)
        of_mean = computed_once(scatter.information(mean, scale, jnp.asarray(sums.weight), fish, centre))
        of_sd, pull = scatter.information_of_log_sd * fish, computed_once(pull)
        terms = [misfit, *(pull * slope for slope in slopes), *by_scale]
        for row, slope in enumerate(slopes):
            terms += [of_mean * slope * other for other in slopes[row:]]
            terms += [
                None if scatter.has_constant_spread else of_sd * sd_by_mean * slope * other for other in sd_by_scale
            ]
        for row, slope in enumerate(sd_by_scale):
            terms += [of_sd * slope * other for other in sd_by_scale[row:]]
        return terms

    def __call__(self, x: Array, drawn: Tables, design: Design, asked: Asked, /) -> Scored:
        count = self.of_the_curve + self.scatter.size
        predictors = _predictors(x, design, count)
        curve, scale = self._curve(predictors[: self.of_the_curve], design), predictors[self.of_the_curve :]
        cells, (slots, cell_count) = design.cells, design.cells.age.shape
        together = min(SLOTS_TOGETHER, slots)

        @functools.partial(jax.jit, inline=True)  # traced once, for its shape and for the loop
        def of_slots(first: Array | np.int32) -> Vector:
            def some(array: Array) -> Array:
                return lax.dynamic_slice_in_dim(array, first, together, array.ndim - 2, allow_negative_indices=False)

            age, limits, table = jax.tree.map(some, (cells.age, cells.limits, drawn.table))
            terms = self._terms(curve, scale, cells._replace(age=age, limits=limits), drawn._replace(table=table).sums)
            return jax.tree.map(lambda term: sum(term[1:], term[0]), terms)

        def add_slots(turn: Array, totals: Vector) -> Vector:
            return jax.tree.map(jnp.add, totals, of_slots(turn * together))

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_slots, np.int32(0)))
        totals = lax.fori_loop(
            np.int32(0), lax.div(design.slots + (together - 1), np.int32(together)), add_slots, zeros
        )
        misfit, *of_predictors = (jnp.zeros(cell_count) if total is None else total for total in totals)
        others, matrix, owner = joined(of_predictors), design.matrix, design.predictor_of
        pairs = count + take(jnp.asarray(triangle_places(count)).ravel(), owner[:, None] * count + owner[None])
        return Scored(
            2 * misfit.sum(),
            2 * jnp.sum(matrix * take(others, owner), axis=1),
            2 * jnp.sum(matrix[:, None] * matrix[None] * take(others, pairs), axis=2),
        )
