"""Linear algebra for a small matrix of each unit. Every entry is an array over the units, so it all vectorises."""

import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.runtime.elementary import log

Vector = list[Array]
Triangle = list[Vector]  # the rows of a lower triangle, or of the lower half of a symmetric matrix

# A standard normal deviation alone gives a pivot of 1. One far below that marks a saddle, or a flat top whose
# Laplace approximation would be infinite.
LEAST_PIVOT = 0.02


def dot(left: Vector, right: Vector) -> Array:
    """Over as many entries as the shorter has."""
    return sum((a * b for a, b in zip(left, right, strict=False)), jnp.zeros(()))


def cholesky(matrix: Triangle) -> Triangle:
    root: Triangle = []
    for *entries, diagonal in matrix:
        row = solve_lower(root, entries)
        root.append([*row, jnp.sqrt(jnp.maximum(diagonal - dot(row, row), LEAST_PIVOT))])
    return root


def solve_lower(root: Triangle, vector: Vector) -> Vector:
    solved: Vector = []
    for row, entry in zip(root, vector, strict=True):
        solved.append((entry - dot(row, solved)) / row[-1])
    return solved


def solve_upper(root: Triangle, vector: Vector) -> Vector:
    """With the transpose of `root`."""
    solved: Vector = []
    for i in reversed(range(len(root))):
        solved.insert(0, (vector[i] - dot([row[i] for row in root[i + 1 :]], solved)) / root[i][i])
    return solved


def inverse(root: Triangle) -> list[Vector]:
    """The columns of the inverse of its transpose: the axes of a normal whose precision has this root."""
    size = len(root)
    return [solve_upper(root, [jnp.asarray(1.0 * (i == j)) for i in range(size)]) for j in range(size)]


def log_determinant(root: Triangle) -> Array:
    """Of the matrix that has this root."""
    return 2 * sum((log(row[-1]) for row in root), jnp.zeros(()))


def swept(matrix: Array, least: float = LEAST_PIVOT) -> tuple[Array, Array]:
    """The inverse of one large symmetric matrix, and its pivots. A stored kernel cannot call LAPACK's."""
    places = jnp.arange(len(matrix))

    def sweep(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (matrix, pivots), here = state, places == i
        pivot = jnp.maximum(matrix[i, i], least)
        row = jnp.where(here, -1, matrix[i])
        return jnp.where(here[:, None] | here[None], 0, matrix) - jnp.outer(row, row) / pivot, pivots.at[i].set(pivot)

    negated, pivots = lax.fori_loop(0, len(matrix), sweep, (matrix, jnp.ones(len(matrix))))
    return -negated, pivots
