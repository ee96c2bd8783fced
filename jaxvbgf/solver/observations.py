"""Data sets on a device, and sums over their observations for a tile of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.indexing import take

Block = Mapping[str, Array]  # each column of a block of observations, [lane, observation]
Terms = TypeVar("Terms")  # any tree of arrays
Stored = Array | np.ndarray


class Columns(NamedTuple):
    """The names of what is known of each observation."""

    design: tuple[str, ...]  # many data sets may share these, such as ages
    response: tuple[str, ...]  # each data set has its own, such as mean lengths


class Sizes(NamedTuple):
    """How much of a `Data` is filled. They are run-time values, so that a change compiles nothing."""

    blocks: Array
    designs: Array
    sets: Array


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
    """The data set of each lane, inside a kernel."""

    data: Data
    columns: Columns
    sets: Array  # [lane]

    def total(self, terms: Callable[[Block], Terms]) -> Terms:
        """Sum each of the terms over all observations: from [lane, observation] to [lane]."""
        return self.running_total(lambda block, _: (terms(block), []), 0)

    def running_total(self, terms: Callable[[Block, list[Array]], tuple[Terms, list[Array]]], carried: int) -> Terms:
        """As `total`, for terms that also hand `carried` arrays from each block to the next. Those start at 0.

        One reduction with many results becomes one loop, so the terms never travel through memory.
        """
        design, response, design_of, _, filled = map(jnp.asarray, self.data)
        sizes, design_rows = Sizes(*filled), take(design_of, self.sets)
        blank = jnp.zeros((len(self.sets), design.shape[1]))
        terms = jax.jit(terms, inline=True)  # traced once, for its shape and for the loop
        blanks = dict.fromkeys([*self.columns.design, *self.columns.response], blank)
        leaves, shape = jax.tree.flatten(jax.eval_shape(terms, blanks, [blank] * carried)[0])

        def read(array: Array, names: Sequence[str], rows: Array) -> dict[str, Array]:
            share = len(array) // len(names)
            return {name: take(array, rows + place * share) for place, name in enumerate(names)}

        def add(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
            return [lax.add(u, v) for u, v in zip(left, right, strict=True)]

        def add_block(index: Array, state: tuple[list[Array], list[Array]]) -> tuple[list[Array], list[Array]]:
            sums, running = state
            block = read(design, self.columns.design, index * sizes.designs + design_rows)
            block |= read(response, self.columns.response, index * sizes.sets + self.sets)
            values, running = terms(block, running)
            return add(sums, lax.reduce(jax.tree.leaves(values), [0.0] * len(leaves), add, (1,))), running

        start = [jnp.zeros(len(self.sets))] * len(leaves), [blank] * carried
        sums, _ = lax.fori_loop(jnp.int32(0), sizes.blocks, add_block, start)
        return jax.tree.unflatten(shape, sums)


def products(weight: Array, columns: Sequence[Array]) -> list[list[Array]]:
    """The weighted product of each pair of columns: the upper triangle, row by row."""
    weighted = [lax.mul(weight, column) for column in columns]
    return [[lax.mul(left, right) for right in columns[row:]] for row, left in enumerate(weighted)]


def symmetric(triangle: Sequence[Sequence[Array]]) -> list[list[Array]]:
    """The whole matrix of an upper triangle."""
    size = range(len(triangle))
    return [[triangle[min(i, j)][abs(i - j)] for j in size] for i in size]


def as_matrix(rows: Sequence[Sequence[Array]]) -> Array:
    """Entries [lane] as one array [row, column, lane]."""
    return jnp.concatenate([entry for row in rows for entry in row]).reshape(len(rows), len(rows), -1)
