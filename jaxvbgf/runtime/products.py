"""Matrix products inside a kernel that is one native function.

XLA writes fast code for a product only if it is small. A larger one would call a library, which such a function cannot
do, so it is cut into small ones here. The compiler knows these products from any others by their precision.
"""

import jax.numpy as jnp
from jax import Array, lax

_LONGEST, _NARROW = 128, 32  # no side of a small product is longer than the first, and its result is this narrow


def _in_blocks(matrix: Array, most: int) -> Array:
    """[block, row, column]: equal blocks of at most so many rows, the last filled up with zeros."""
    blocks = -(-len(matrix) // most)
    rows = -(-len(matrix) // blocks)
    return jnp.pad(matrix, ((0, blocks * rows - len(matrix)), (0, 0))).reshape(blocks, rows, -1)


def product(left: Array, right: Array) -> Array:
    """`left @ right`, for matrices or vectors."""
    if left.ndim == 1 or right.ndim == 1:
        return lax.dot(left, right, precision=lax.Precision.HIGHEST)
    (rows, terms), columns = left.shape, right.shape[1]
    if terms > _LONGEST:
        pairs = _in_blocks(left.T, _LONGEST), _in_blocks(right, _LONGEST)
        return lax.scan(
            lambda total, pair: (total + product(pair[0].T, pair[1]), None), jnp.zeros((rows, columns)), pairs
        )[0]
    if rows > (most := _LONGEST if columns <= _NARROW else _NARROW):
        return lax.map(lambda block: product(block, right), _in_blocks(left, most)).reshape(-1, columns)[:rows]
    if columns > _LONGEST:
        return product(right.T, left.T).T
    return lax.dot(left, right, precision=lax.Precision.HIGHEST)
