"""Reading and writing rows inside a kernel, without the bounds checks that stop a loop from being vectorised."""

from jax import Array, lax


def take(array: Array, index: Array | int) -> Array:
    """Rows of an array. The caller vouches that they exist."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, rows: Array, first: Array) -> Array:
    """`array` with `rows` written from row `first` on."""
    return lax.dynamic_update_slice_in_dim(array, rows, first, 0, allow_negative_indices=False)
