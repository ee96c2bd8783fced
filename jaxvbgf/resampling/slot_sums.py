"""The kernel that draws replicates of some observations, and sums each slot of alike ones, all on the device."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.resampling.draws import bits, pick, traced_normal
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel, for_first, padded, roomy
from jaxvbgf.solver.observations import Stored

_TOGETHER = 64  # draws
_RUN = 32  # the most observations of one slot that a CPU sums at a time
_FEWEST = 1024  # observations, with padding, so that most data share the compiled code


class Program(NamedTuple):
    """What the kernel is compiled for."""

    simulates: bool  # whether each observation gets a normal deviate. Otherwise they are drawn with replacement.
    at_once: bool  # whether the shapes are an accelerator's


class Observed(NamedTuple):
    """Those of one slot are neighbours. A *run* is some of them."""

    slot: Stored  # [observation]
    moments: Sequence[Stored]  # [observation]: weight × deviation, weight × deviation², weight and 1
    edges: Stored  # [run + 1]: the first observation of each
    sizes: Stored  # observations, runs

    @classmethod
    def of(cls, slot: np.ndarray, weight: np.ndarray, deviation: np.ndarray) -> Self:
        """A deviation is from the slot's own mean; or if they are simulated, it is that for a deviate of 1."""
        count, room = len(slot), -(-max(roomy(len(slot) + _RUN), _FEWEST) // _FEWEST) * _FEWEST
        firsts = np.flatnonzero(np.diff(slot, prepend=-1))
        edges = np.flatnonzero((np.arange(count) - firsts.repeat(np.diff(firsts, append=count))) % _RUN == 0)
        moments = [padded(one, room) for one in (weight * deviation, weight * deviation**2, weight, np.ones(count))]
        slot, ends = (padded(array.astype(np.int32), room) for array in (slot, np.append(edges, count)))
        return cls(slot, moments, ends, np.array([count, len(edges)], np.int32))


def _drawn(program: Program, key: Array, count: Array, room: int) -> Array:
    """[observation]: its deviate, or how often it came up. Those of padding may be anything."""

    def of(numbers: Array) -> Array:
        if program.simulates:
            return computed_once(traced_normal(bits(key, numbers)))
        return jnp.where(numbers < count, pick(bits(key, numbers), count.astype(np.uint32)), room - 1)

    if program.at_once:
        found = of(jnp.arange(room, dtype=np.int32))
        return found if program.simulates else jnp.zeros(room).at[found].add(1)

    def add_some(turn: Array, drawn: Array) -> Array:
        found = of(turn * _TOGETHER + jnp.arange(_TOGETHER, dtype=np.int32))
        if program.simulates:
            return put(drawn, found, turn * _TOGETHER)

        def add_one(i: Array, tally: Array) -> Array:
            chosen = take(found, i)
            return put(tally, take(tally, chosen)[None] + 1, chosen)

        return lax.fori_loop(np.int32(0), np.int32(_TOGETHER), add_one, drawn, unroll=4)

    return lax.fori_loop(
        jnp.int32(0), lax.div(count + (_TOGETHER - 1), jnp.int32(_TOGETHER)), add_some, jnp.zeros(room)
    )


def _summed(program: Program, drawn: Array, observed: Observed, slots: int) -> Array:
    """[slot, 4]: the moments of what was drawn."""
    slot, moments, edges, (_, runs) = jax.tree.map(jnp.asarray, observed)

    def terms(moments: list[Array], drawn: Array) -> list[Array]:
        deviation, square, weight, one = moments
        if program.simulates:
            return [deviation * drawn, square * drawn * drawn, weight, one]
        return [moment * drawn for moment in moments]

    if program.at_once:
        return jnp.zeros((slots, 4)).at[slot].add(jnp.stack(terms(moments, drawn), axis=1))

    def add_run(run: Array, sums: Array) -> Array:
        first = take(edges, run)
        place, is_within = take(slot, first), jnp.arange(_RUN, dtype=np.int32) < take(edges, run + 1) - first
        of_run = jax.tree.map(
            lambda array: lax.dynamic_slice_in_dim(array, first, _RUN, allow_negative_indices=False), (moments, drawn)
        )
        # One reduction with several results becomes one loop.
        inside = [jnp.where(is_within, term, 0) for term in terms(*of_run)]
        totals = lax.reduce(inside, [np.zeros(())] * 4, lambda left, right: [*map(lax.add, left, right)], (0,))
        return put(sums, (take(sums, place) + jnp.stack(totals))[None], place)

    return lax.fori_loop(jnp.int32(0), runs, add_run, jnp.zeros((slots, 4)))


@functools.partial(Kernel, reorder=True)
def draw(program: Program, keys: Stored, means: Stored, scales: Stored, observed: Observed, length: Stored) -> Array:
    """[replicate, 4, ...]: each slot's mean, squares about that, weight and count, for the first `length` keys.

    The deviations are multiplied by `scales` and added to `means`. Those are [replicate or 1, ...], where a slot is a
    place in the other axes, flattened.
    """

    def of_replicate(key: Array, number: Array) -> Array:
        drawn = _drawn(program, key, jnp.asarray(observed.sizes)[0], len(observed.slot))
        deviations, squares, weight, copies = _summed(program, drawn, observed, means[0].size).T
        mean, scale = (take(jnp.asarray(one), jnp.minimum(number, len(one) - 1)).ravel() for one in (means, scales))
        shift = deviations / jnp.where(weight > 0, weight, 1)
        about_the_mean = scale * scale * jnp.maximum(squares - deviations * shift, 0)
        row = jnp.arange(4)[:, None]
        table = jnp.where(
            row < 2, jnp.where(row == 0, mean + scale * shift, about_the_mean), jnp.where(row == 2, weight, copies)
        )
        return computed_once(table).reshape(4, *means.shape[1:])

    numbers = jnp.arange(len(keys), dtype=np.int32)
    if not program.at_once:
        return for_first(jnp.asarray(length), of_replicate, keys, numbers)
    with jax.numpy_rank_promotion("allow"):
        return jax.vmap(of_replicate)(jnp.asarray(keys), numbers)
