"""The kernel that draws each fish's noise from a pool, and collapses it to age groups without leaving the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.resampling.draws import Bits, bits, pick, traced_normal
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver.observations import Stored

_FIRST_EFFECT = np.uint64(2**41)  # in a replicate's stream, beyond the draws of any fish

Lookup = Callable[[Stored], Array]


class Program(NamedTuple):
    """What the kernel is compiled for."""

    rows: int  # of each column of the result
    strip: int  # how many replicates, all of one data set, a CPU draws side by side; 0 to draw all at once
    squares: bool  # whether the sums of squares within groups follow the means
    effects: bool  # whether each unit gets a normal deviation
    normal: bool = False  # whether the fish draw from the normal distribution, and not from the pool


class Groups(NamedTuple):
    """Arrays [block × data set, group]."""

    expected: Stored
    weight: Stored
    spread: Stored
    unit: Stored


class Pool(NamedTuple):
    """Data sets of equally many fish, flattened. Each fish draws one of its data set's `values`."""

    values: Stored  # [data set × pool size], padded to a power of two
    mean_share: Stored  # [data set × fish], what a draw of 1 adds to the mean of the fish's group
    square_share: Stored  # [data set × fish], and to its weighted sum of squares
    group: Stored  # [data set × fish], rising within each data set
    edges: Stored  # [data set × (groups + 1)], the first fish of each group, padding included
    counter: Stored  # [data set × fish], the place of its draw in a replicate's stream
    groups: Groups
    sizes: Stored  # fish, pool size, blocks, data sets


class Replicates(NamedTuple):
    """Arrays [replicate]. Only the first `length` are real."""

    keys: Stored
    sets: Stored  # the data set of each
    sigma: Stored  # multiplies the draws from the pool
    tau: Stored
    length: np.int32


def _uniform_pair(keys: Bits, unit: Bits) -> tuple[Bits, Bits]:
    random = bits(keys, _FIRST_EFFECT + unit.astype(np.uint64))
    high, low = random >> np.uint64(33), random & np.uint64(2**31 - 1)
    return (high.astype(np.int32) + 0.5) * 2.0**-31, (low.astype(np.int32) + 0.5) * 2.0**-31


def unit_effects(keys: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The standard normal deviation of a unit in a replicate, by Box and Muller's method."""
    radius, angle = _uniform_pair(keys, unit)
    return np.sqrt(-2 * np.log(radius)) * np.sin(2 * np.pi * angle)


def _traced_unit_effects(keys: Array, unit: Array) -> Array:
    radius, angle = _uniform_pair(keys, unit)
    sin, _ = elementary.turn(angle)
    return jnp.sqrt(-2 * elementary.log(radius)) * sin


@Kernel
def draw(program: Program, pool: Pool, replicates: Replicates) -> Array:
    """The `response` of the solver's `Data`: the replicates' means, and then their squares if they are wanted."""
    # An argument that a loop reads to no effect makes XLA abort, so each is read only where it is needed.
    values, mean_share, square_share, group, edges, counter, _, sizes = jax.tree.map(jnp.asarray, pool)
    keys, sets, sigma, tau, count = map(jnp.asarray, replicates)
    n, pool_size, blocks, data_sets = sizes
    rows, strip, width, columns = program.rows, program.strip, pool.groups.expected.shape[1], 1 + program.squares
    zero = jnp.int32(0)

    def contributions(keys: Array, which: Array, fish: Array) -> list[Array]:
        place = which * n + fish
        random = bits(keys, take(counter, place))
        if program.normal:
            value = traced_normal(random)
        else:  # the mask changes no index, but spares XLA's check of each
            value = take(values, (which * pool_size + pick(random, pool_size.astype(np.uint32))) & (len(values) - 1))
        squares = [take(square_share, place) * value * value] if program.squares else []
        return [take(mean_share, place) * value, *squares]

    def finished(sums: list[Array], of_groups: Lookup, of_replicates: Lookup) -> list[Array]:
        """From the sums of the draws to the groups' means and squares. The lookups give arrays that broadcast."""
        (noise, *raw_squares), groups, scale = sums, pool.groups, of_replicates(sigma)
        mean = of_groups(groups.expected) + scale * noise
        if program.effects:
            effects = _traced_unit_effects(of_replicates(keys), of_groups(groups.unit))
            mean = mean + of_replicates(tau) * of_groups(groups.spread) * effects
        within = (jnp.maximum(raw - of_groups(groups.weight) * noise * noise, 0) for raw in raw_squares)
        return [mean, *(scale * scale * squares for squares in within)]

    if not strip:
        lane, row = jnp.arange(len(keys)), jnp.arange(rows)

        def add_everywhere(fish: Array, sums: list[Array]) -> list[Array]:
            block, slot = jnp.divmod(take(group, sets * n + fish), width)
            target = jnp.where(lane < count, block * count + lane, rows)
            new = contributions(keys, sets, fish)
            return [total.at[target, slot].add(part, mode="drop") for total, part in zip(sums, new, strict=True)]

        sums = lax.fori_loop(zero, n, add_everywhere, [jnp.zeros((rows, width))] * columns)
        own = row % count
        source = jnp.minimum(row // count, blocks - 1) * data_sets + sets[own]
        return jnp.concatenate(finished(sums, lambda a: jnp.asarray(a)[source], lambda a: jnp.asarray(a)[own, None]))

    def fill(index: Array, out: Array) -> Array:
        first, block = lax.div(index, blocks) * strip, lax.rem(index, blocks)
        which = take(sets, first)

        def of_replicates(array: Stored) -> Array:
            return lax.dynamic_slice_in_dim(array, first, strip, allow_negative_indices=False)[None]

        def of_groups(array: Stored) -> Array:
            return take(jnp.asarray(array), block * data_sets + which)[:, None]

        (own_keys,) = of_replicates(keys)

        def add_fish(fish: Array, sums: list[Array]) -> list[Array]:
            return [total + part for total, part in zip(sums, contributions(own_keys, which, fish), strict=True)]

        def add_group(slot: Array, sums: list[Array]) -> list[Array]:
            edge = which * (blocks * width + 1) + block * width + slot
            new = lax.fori_loop(take(edges, edge), take(edges, edge + 1), add_fish, [jnp.zeros(strip)] * columns)
            return [put(total, part[None], slot) for total, part in zip(sums, new, strict=True)]

        sums = lax.fori_loop(zero, jnp.int32(width), add_group, [jnp.zeros((width, strip))] * columns)
        for place, column in enumerate(finished(sums, of_groups, of_replicates)):
            out = put(out, column.T, place * rows + block * count + first)
        return out

    return lax.fori_loop(zero, lax.div(count, jnp.int32(strip)) * blocks, fill, jnp.zeros((columns * rows, width)))
