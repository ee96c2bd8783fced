"""The kernel that draws fish or clusters with replacement, and sums each age group of the replicate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.resampling.draws import bits, pick
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver.observations import Stored

COLUMNS = ("fish", "weight", "mean", "squares")  # of each group of a replicate
_ROUNDING = 1e-13  # squares within a group below this share of those about its original mean are 0


class Program(NamedTuple):
    """What the kernel is compiled for."""

    strip: int  # how many replicates are drawn side by side
    at_once: bool  # whether a strip is tallied in one operation, which suits an accelerator


class Source(NamedTuple):
    """One data set. An *item* is what is drawn: a fish or a cluster. There are as many draws as items."""

    first: Stored  # [draw], the first of the items that it chooses among
    choices: Stored  # [draw], and how many they are
    item: Stored  # [fish], the item that it belongs to
    weight: Stored  # [fish]
    deviation: Stored  # [fish], of its response from the mean of its group
    mean: Stored  # [group]
    edges: Stored  # [group + 1], the first fish of each
    sizes: Stored  # items, groups


@Kernel
def draw_groups(program: Program, source: Source, keys: Stored, strips: np.int32) -> Array:
    """[strip × group, each of `COLUMNS`, replicate of the strip], from keys [strip, replicate of the strip]."""
    first, choices, item, weight, deviation, mean, edges, (items, groups) = jax.tree.map(jnp.asarray, source)
    strip, zero = program.strip, jnp.int32(0)
    lanes = jnp.arange(strip, dtype=jnp.int32)

    def tallied(keys_of_strip: Array) -> Array:
        """[item, replicate]. A byte is enough: the chance that an item comes up 256 times is below 10⁻⁵⁰⁰."""

        def add_draw(number: Array, tally: Array) -> Array:
            chosen = take(first, number) + pick(bits(keys_of_strip, number), take(choices, number).astype(np.uint32))
            places = chosen * strip + lanes
            if program.at_once:
                return tally.at[places].add(np.uint8(1), unique_indices=True)

            def add_lane(lane: Array, tally: Array) -> Array:
                place = take(places, lane)
                return put(tally, take(tally, place)[None] + np.uint8(1), place)

            return lax.fori_loop(zero, jnp.int32(strip), add_lane, tally)

        return lax.fori_loop(zero, items, add_draw, jnp.zeros(len(item) * strip, np.uint8)).reshape(-1, strip)

    def add_strip(index: Array, out: Array) -> Array:
        tally = tallied(take(jnp.asarray(keys), index))

        def add_fish(fish: Array, sums: list[Array]) -> list[Array]:
            copies = take(tally, take(item, fish)).astype(np.float64)
            w = take(weight, fish)
            d = take(deviation, fish)
            new = copies, copies * w, copies * (w * d), copies * (w * d * d)
            return [total + part for total, part in zip(sums, new, strict=True)]

        def add_group(group: Array, out: Array) -> Array:
            sums = lax.fori_loop(take(edges, group), take(edges, group + 1), add_fish, [jnp.zeros(strip)] * 4)
            fish, total_weight, deviations, raw_squares = sums
            shift = deviations / jnp.where(total_weight > 0, total_weight, 1)
            drawn_mean, squares = take(mean, group) + shift, raw_squares - deviations * shift
            squares = jnp.where(squares > _ROUNDING * raw_squares, squares, 0)
            columns = [fish, total_weight, jnp.where(total_weight > 0, drawn_mean, 0), squares]
            return put(out, jnp.stack(columns)[None], index * groups + group)

        return lax.fori_loop(zero, groups, add_group, out)

    return lax.fori_loop(zero, strips, add_strip, jnp.zeros((len(mean), len(COLUMNS), strip)))
