"""Random numbers that depend only on (seed, replicate, fish), and the kernel that resamples with them.

The generator is SplitMix64 (Steele, Lea and Flood 2014), used as a counter: any draw can be computed
alone, the same in NumPy and in JAX.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.errors import whole_number
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver.lanes import put, take

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def check_seed(seed: Any, called: str = "The seed") -> int:
    return whole_number(called, seed, 0, 2**64 - 1)


def bits(key: Any, counter: Any) -> Any:
    """Number `counter` of the stream that starts at `key`, as uint64. One of the two is an array."""
    z = key + (counter.astype(np.uint64) + np.uint64(1)) * _GAMMA
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def pick(random: Any, size: Any) -> Any:
    """An index below `size`. No index is favoured by more than size/2³²."""
    return (((random >> np.uint64(32)) * size.astype(np.uint64)) >> np.uint64(32)).astype(np.int32)


def uniform(random: np.ndarray) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((random >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(random: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(uniform(random))


def replicate_keys(seeds: Any, replicates: slice) -> np.ndarray:
    """[seed, replicate]: where each replicate's own stream starts."""
    scrambled = bits(np.array(seeds, np.uint64).reshape(-1, 1), np.zeros(1))
    return bits(scrambled, np.arange(replicates.start, replicates.stop))


class Urn(NamedTuple):
    """Data sets of n fish each, flattened. A fish adds `share` times a value from the pool to its cell."""

    pool: Any  # [data set × pool size]
    share: Any  # [data set × fish]
    cell: Any  # [data set × fish], rising within each data set
    edges: Any  # [data set × (blocks + 1)], the first fish of each block of cells
    mean: Any  # [block × data set, cell], the fitted values
    sizes: Any  # fish, pool size, blocks, data sets


@Kernel
def draw(static: tuple[int, int], urn: Urn, keys: Array, sets: Array, count: Array) -> Array:
    """Mean responses of `count` replicates, cut into rows for the solver. Replicate i is of data set `sets[i]`.

    `static` is the number of rows, and the page: how many replicates, all of one data set, a CPU draws side
    by side. An accelerator has page 0, and draws all at once.
    """
    rows, page = static
    (n, size, blocks, total), width = urn.sizes, urn.mean.shape[1]
    zero = jnp.int32(0)

    def noise(keys: Array, which: Array, fish: Array) -> Array:
        return take(urn.share, which * n + fish) * take(urn.pool, which * size + pick(bits(keys, fish), size))

    if not page:
        lane, row = jnp.arange(len(keys)), jnp.arange(rows)

        def add(fish: Array, y: Array) -> Array:
            block, slot = jnp.divmod(take(urn.cell, sets * n + fish), width)
            return y.at[jnp.where(lane < count, block * count + lane, rows), slot].add(
                noise(keys, sets, fish), mode="drop"
            )

        fitted = urn.mean[jnp.minimum(row // count, blocks - 1) * total + sets[row % count]]
        return fitted + lax.fori_loop(zero, n, add, jnp.zeros((rows, width)))

    def fill(index: Array, y: Array) -> Array:
        first, block = lax.div(index, blocks) * page, lax.rem(index, blocks)
        which, own = (
            take(sets, first),
            lax.dynamic_slice_in_dim(keys, first, page, allow_negative_indices=False),
        )

        def add(fish: Array, sums: Array) -> Array:
            slot = take(urn.cell, which * n + fish) - block * width
            return put(sums, (take(sums, slot) + noise(own, which, fish))[None], slot)

        edge = which * (blocks + 1) + block
        sums = lax.fori_loop(take(urn.edges, edge), take(urn.edges, edge + 1), add, jnp.zeros((width, page)))
        return put(y, take(urn.mean, block * total + which)[None] + sums.T, block * count + first)

    return lax.fori_loop(zero, lax.div(count, jnp.int32(page)) * blocks, fill, jnp.zeros((rows, width)))
