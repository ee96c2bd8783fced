"""The kernel that draws each fish's noise from a pool, and collapses it to age groups without leaving the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.resampling.draws import Bits, bits, halves, pick, pick_by_halves, traced_normal
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.devices import vectors_multiply_64_bits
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
    # [2, strip], the pool size throughout. LLVM sees that it has 32 bits only if it is read afresh for each fish.
    choices: Stored


class Replicates(NamedTuple):
    """Arrays [replicate]. Only the first `length` are real."""

    keys: Stored
    sets: Stored  # the data set of each
    sigma: Stored  # multiplies the draws from the pool
    tau: Stored
    length: np.int32


class _Tally(NamedTuple):
    sums: list[Array]
    draws: Array  # [even or odd fish, replicate]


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


def responses(program: Program, pool: Pool, replicates: Replicates) -> Array:
    """The `response` of the solver's `Data`: the replicates' means, and then their squares if they are wanted."""
    values, mean_share, square_share, group, edges, counter, _, sizes, _ = jax.tree.map(jnp.asarray, pool)
    keys, sets, sigma, tau, count = map(jnp.asarray, replicates)
    n, pool_size, blocks, data_sets = sizes
    rows = program.rows
    strip = program.strip
    width = pool.groups.expected.shape[1]
    columns = 1 + program.squares
    zero = jnp.int32(0)

    def drawing(keys: Array, which: Array) -> Callable[[Array], Array]:
        """From a fish to what it draws in each replicate: a normal value, or a place among the pools' values."""
        split = halves(keys)

        def drawn(fish: Array) -> Array:
            number = take(counter, which * n + fish)
            if program.normal:
                return traced_normal(bits(keys, number))
            first = (which * pool_size).astype(np.uint32)
            if not strip or vectors_multiply_64_bits():
                return first + pick(bits(keys, number), pool_size.astype(np.uint32)).astype(np.uint32)
            return first + pick_by_halves(split, number, take(jnp.asarray(pool.choices), fish & 1))

        return drawn

    def contributions(draw: Array, which: Array, fish: Array) -> list[Array]:
        value, place = draw, which * n + fish
        if not program.normal:  # the mask changes no index, but spares XLA's check of each
            value = take(values, draw.astype(np.int64) & (len(values) - 1))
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
            new = contributions(drawing(keys, sets)(fish), sets, fish)
            return [total.at[target, slot].add(part, mode="drop") for total, part in zip(sums, new, strict=True)]

        sums = lax.fori_loop(zero, n, add_everywhere, [jnp.zeros((rows, width))] * columns)
        replicate = row % count
        source = jnp.minimum(row // count, blocks - 1) * data_sets + sets[replicate]
        return jnp.concatenate(
            finished(sums, lambda a: jnp.asarray(a)[source], lambda a: jnp.asarray(a)[replicate, None])
        )

    def fill(index: Array, out: Array) -> Array:
        first, block = lax.div(index, blocks) * strip, lax.rem(index, blocks)
        which = take(sets, first)

        def of_replicates(array: Stored) -> Array:
            return lax.dynamic_slice_in_dim(array, first, strip, allow_negative_indices=False)[None]

        def of_groups(array: Stored) -> Array:
            return take(jnp.asarray(array), block * data_sets + which)[:, None]

        drawn = drawing(of_replicates(keys)[0], which)

        def with_draws(draws: Array, fish: Array) -> Array:
            return put(draws, drawn(fish)[None], fish & 1)

        # The draws are stored a fish ahead of their use. So they are a loop of their own, which is vectorised whole.
        def add_fish(fish: Array, tally: _Tally) -> _Tally:
            draws = with_draws(tally.draws, fish + 1)
            new = contributions(take(draws, fish & 1), which, fish)
            return _Tally([total + part for total, part in zip(tally.sums, new, strict=True)], draws)

        def add_group(slot: Array, tally: _Tally) -> _Tally:
            of_group = _Tally([jnp.zeros(strip)] * columns, tally.draws)
            new, draws = lax.fori_loop(take(edges, edge + slot), take(edges, edge + slot + 1), add_fish, of_group)
            return _Tally([put(total, part[None], slot) for total, part in zip(tally.sums, new, strict=True)], draws)

        edge = which * (blocks * width + 1) + block * width
        draws = with_draws(jnp.zeros((2, strip), np.float64 if program.normal else np.uint32), take(edges, edge))
        sums, _ = lax.fori_loop(zero, jnp.int32(width), add_group, _Tally([jnp.zeros((width, strip))] * columns, draws))
        for place, column in enumerate(finished(sums, of_groups, of_replicates)):
            out = put(out, column.T, place * rows + block * count + first)
        return out

    return lax.fori_loop(zero, lax.div(count, jnp.int32(strip)) * blocks, fill, jnp.zeros((columns * rows, width)))


@Kernel
def draw(program: Program, pool: Pool, replicates: Replicates) -> Array:
    return responses(program, pool, replicates)
