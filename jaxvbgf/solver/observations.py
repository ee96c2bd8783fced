"""Data sets on a device, and sums over their observations for a tile of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.fusion import computed_once, in_stages, joined
from jaxvbgf.runtime.indexing import take

MOST_IN_TURN = 64  # lanes: a CPU's tile. Over fewer, LLVM unrolls the loops of a step and does not vectorise them.
SUMMED_TOGETHER = 8  # lanes, where vectors run along the observations
_OBSERVATIONS_TOGETHER = 4  # where vectors run across the lanes

Stored = Array | np.ndarray
Block = Mapping[str, Array]  # each column of some observations, for some lanes
Point = Sequence[Array]  # each coordinate of those lanes, shaped to broadcast against a block
Entries = list[Array] | Array  # a list of terms, whose sums are one array [entry, lane]
Sums = TypeVar("Sums")  # terms shaped like a block's columns: `Entries`, or tuples of those and of single terms
Terms = Callable[[Block, list[Array]], tuple[Sums, list[Array]]]  # it also hands arrays on from block to block


class Columns(NamedTuple):
    """The names of what is known of each observation."""

    design: tuple[str, ...]  # many data sets may share these, such as ages
    response: tuple[str, ...]  # each data set has its own, such as mean lengths


class Sizes(NamedTuple):
    """How much of a `Data` is filled. They are run-time values, so that a change compiles nothing."""

    blocks: Array
    designs: Array
    sets: Array
    observations: Array  # of a data set, without the padding of its last block


class Data(NamedTuple):
    """Data sets cut into blocks of observations, so that one compiled loop serves any number of them.

    `design` and `response` give an equal share of their rows to each column in turn. Within a share, block j
    of data set d is row `j·sets + d` of the response, and row `j·designs + design_of[d]` of the design.
    """

    design: Stored  # [row, observation]
    response: Stored  # [row, observation]
    design_of: Stored  # [data set]
    offset: Stored  # [data set], added to the cost when convergence is judged
    sizes: Stored  # the fields of `Sizes`


@dataclass(frozen=True)
class Observations:
    """The data set of each lane, inside a kernel. A subclass says which way a processor's vectors run."""

    data: Data
    columns: Columns
    sets: Array  # [lane]
    busy: Array  # [lane]. The sums of an idle lane may be anything.

    def total(self, x: Array, terms_at: Callable[[Point], Callable[[Block], Sums]]) -> Sums:
        """Sum each term over all observations, at each lane's point in x [coordinate, lane]."""

        def carrying_nothing(point: Point) -> Terms[Sums]:
            terms = terms_at(point)
            return lambda block, _: (terms(block), [])

        return self.running_total(x, carrying_nothing, 0)

    def running_total(self, x: Array, terms_at: Callable[[Point], Terms[Sums]], carried: int) -> Sums:
        """As `total`, for terms that hand `carried` arrays to the same place in the next block. Those start at 0."""
        raise NotImplementedError

    def _block(self, index: Array, design_rows: Array, sets: Array, read: Callable[[Array, Array], Array]) -> Block:
        """The columns of block `index`, as `read` takes them from an array's rows."""
        sizes, block = Sizes(*jnp.asarray(self.data.sizes)), {}
        for array, names, rows in (
            (self.data.design, self.columns.design, index * sizes.designs + design_rows),
            (self.data.response, self.columns.response, index * sizes.sets + sets),
        ):
            share = len(array) // len(names)
            for place, name in enumerate(names):
                block[name] = read(jnp.asarray(array), rows + place * share)
        return block

    def _traced(self, terms: Terms[Sums], blank: Array, carried: int) -> tuple[Terms[Sums], Sums]:
        """The terms, traced once for their shape and for the loop; and that shape."""
        traced = jax.jit(terms, inline=True)
        blanks = dict.fromkeys([*self.columns.design, *self.columns.response], blank)
        return traced, jax.eval_shape(traced, blanks, [blank] * carried)[0]


class AlongObservations(Observations):
    """Vectors run along the observations of a few lanes, and idle lanes are passed over.

    So the last slow fit of a search costs little, however many its observations.
    """

    def running_total(self, x: Array, terms_at: Callable[[Point], Terms[Sums]], carried: int) -> Sums:
        blocks, lanes = Sizes(*jnp.asarray(self.data.sizes)).blocks, len(self.sets)
        size = lanes if lanes > MOST_IN_TURN or lanes % SUMMED_TOGETHER else SUMMED_TOGETHER
        blank, shapes = jnp.zeros((size, self.data.design.shape[1]), x.dtype), []

        def add(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
            return [lax.add(u, v) for u, v in zip(left, right, strict=True)]

        def of_some_lanes(first: Array) -> Array:
            points, sets, busy = (_part(array, first, size, array.ndim - 1) for array in (x, self.sets, self.busy))
            terms, shape = self._traced(terms_at(list(points[..., None])), blank, carried)
            design_rows = take(jnp.asarray(self.data.design_of), sets)
            count = len(jax.tree.leaves(shape))
            shapes.append(shape)

            def add_block(index: Array, state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
                sums, running = state
                values, running = terms(self._block(index, design_rows, sets, take), running)
                # One reduction with many results becomes one loop, so the terms never travel through memory.
                new = lax.reduce(jax.tree.leaves(values), [np.zeros((), x.dtype)] * count, add, (1,))
                return sums + lax.concatenate(new, 0), running

            start = jnp.zeros(count * size, x.dtype), [blank] * carried
            sums, _ = lax.fori_loop(jnp.int32(0), jnp.where(busy.any(), blocks, 0), add_block, start)
            return sums.reshape(count, size)

        parts = lax.map(of_some_lanes, jnp.arange(0, lanes, size, dtype=jnp.int32))
        return _by_name(computed_once(parts.swapaxes(0, 1).reshape(-1, lanes)), shapes[0])


class AcrossLanes(Observations):
    """Vectors run across the lanes, so no sum is taken within a vector and no padding is computed.

    It is the faster way while all lanes are busy. Their data sets must share one design.
    """

    def running_total(self, x: Array, terms_at: Callable[[Point], Terms[Sums]], carried: int) -> Sums:
        sizes = Sizes(*jnp.asarray(self.data.sizes))
        width = self.data.design.shape[1]
        size = _OBSERVATIONS_TOGETHER
        blank, zero = jnp.zeros((size, len(self.sets)), x.dtype), jnp.int32(0)
        with in_stages():
            terms, shape = self._traced(terms_at(list(x[:, None])), blank, carried)

        def add_places(number: Array, sums: list[Array]) -> list[Array]:
            """Add a few neighbouring places of each block that has observations there."""
            first = number * size

            def piece(array: Array, row: Array) -> Array:
                return lax.dynamic_slice(
                    array, (row, first.astype(row.dtype)), (1, size), allow_negative_indices=False
                )[0]

            def read(array: Array, rows: Array) -> Array:
                if not rows.ndim:
                    return jnp.broadcast_to(_part(take(array, rows), first, size, 0)[:, None], blank.shape)
                if len(array).bit_count() == 1:  # the mask changes no row, but spares XLA's check of each
                    rows = rows.astype(np.int64) & (len(array) - 1)
                return jax.vmap(piece, (None, 0), 1)(array, rows)

            def add_block(index: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
                totals, running = state
                values, running = terms(self._block(index, zero, self.sets, read), running)
                return [sum(rows, total) for rows, total in zip(jax.tree.leaves(values), totals, strict=True)], running

            blocks = lax.div(sizes.observations - first + (width - 1), jnp.int32(width))
            return lax.fori_loop(zero, blocks, add_block, (sums, [blank] * carried))[0]

        places = lax.div(jnp.minimum(sizes.observations, width) + (size - 1), jnp.int32(size))
        sums = lax.fori_loop(zero, places, add_places, [blank[0]] * len(jax.tree.leaves(shape)))
        return _by_name(joined(sums), shape)


def _part(array: Array, first: Array, size: int, axis: int) -> Array:
    return lax.dynamic_slice_in_dim(array, first, size, axis, allow_negative_indices=False)


def _by_name(sums: Array, shape: Sums) -> Sums:
    """Rows [term, lane] in the shape of the terms, with one array for each list."""
    fields, structure = jax.tree.flatten(shape, is_leaf=lambda node: isinstance(node, list))
    found, first = [], 0
    for field in fields:
        count = len(field) if isinstance(field, list) else 1
        found.append(sums[first : first + count] if isinstance(field, list) else sums[first])
        first += count
    return jax.tree.unflatten(structure, found)


def products(weight: Array, columns: Sequence[Array]) -> list[Array]:
    """The weighted product of each pair of columns: the upper triangle, row by row."""
    weighted = [lax.mul(weight, column) for column in columns]
    return [lax.mul(left, right) for row, left in enumerate(weighted) for right in columns[row:]]


def triangle_places(size: int) -> np.ndarray:
    """[row, column]: where each entry of a symmetric matrix stands in its upper triangle."""
    places = np.zeros((size, size), np.int32)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


def arranged(entries: Array, places: np.ndarray) -> Array:
    """The matrix [row, column, lane] that has one of the entries [entry, lane] at each place, or 0 at a place of −1."""
    taken = take(entries, np.maximum(places, 0).astype(np.int32))
    return computed_once(jnp.where(places[..., None] < 0, 0, taken) if (places < 0).any() else taken)


def symmetric(triangle: Entries) -> Array:
    """The whole matrix [row, column, lane] of an upper triangle [entry, lane]."""
    return arranged(jnp.asarray(triangle), triangle_places(int((2 * len(triangle)) ** 0.5)))
