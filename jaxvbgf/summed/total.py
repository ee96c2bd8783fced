"""The sum of the parts of a deviance, in JAX: the function that the compiled loop minimises."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.models import pauly
from jaxvbgf.parameters.names import limits_of
from jaxvbgf.parameters.origin import NGT, T0, TS, Origin
from jaxvbgf.runtime.elementary import within
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import take
from jaxvbgf.runtime.kernels import PyTree, padded
from jaxvbgf.solver.dense_loop import Asked, Function, Scored
from jaxvbgf.solver.dense_queue import room_for
from jaxvbgf.summed.problem import SummedProblem


class Term(NamedTuple):
    """What a part gives the compiled loop. Its function takes the real age at length 0, where fish share that."""

    function: Function
    arrays: PyTree
    length: int  # of the function's point
    places: np.ndarray | None = None  # there, of the part's coordinates, unless they are the first. The others hold 0.
    constant: float = 0.0  # what the function leaves out of the deviance
    mode_count: int = 0


class Tilt(NamedTuple):
    """A linear term that is added to the deviance, and that levels off far away."""

    origin: np.ndarray
    slope: np.ndarray
    reach: float | np.ndarray  # the most that it may add
    rise: float | np.ndarray  # a constant


class _Lookup(NamedTuple):
    """For each place of one vector, a place of another."""

    places: np.ndarray
    used: np.ndarray  # 0 where there is none

    @classmethod
    def of(cls, length: int, own: np.ndarray, others: np.ndarray) -> Self:
        places, used = np.zeros(length, np.int32), np.zeros(length)
        places[own], used[own] = others, 1
        return cls(places, used)


def _looked_up(array: Array, lookup: _Lookup | None, length: int) -> Array:
    """A vector or a square matrix, in other places."""
    if lookup is None:
        return lax.pad(array, 0.0, [(0, length - len(array), 0)] * array.ndim)
    places, used = lookup
    if array.ndim == 1:
        return computed_once(take(array, places) * used)
    return take(array.ravel(), places[:, None] * len(array) + places[None]) * used[:, None] * used[None]


class _OfPart(NamedTuple):
    arrays: PyTree
    inward: _Lookup | None  # from the problem's point to the function's; None if they differ only in their padding
    outward: _Lookup | None
    counts: np.ndarray  # whether the part is in the sum


class TotalArrays(NamedTuple):
    parts: list[_OfPart]
    constant: np.ndarray
    tilt: Tilt | None

    def only(self, number: int) -> Self:
        """With one part alone in the sum, which needs no other compiled code."""
        return self._replace(parts=[one._replace(counts=np.array(i == number)) for i, one in enumerate(self.parts)])

    def tilted(self, tilt: Tilt) -> Self:
        origin, slope = (padded(vector, room_for(len(vector))) for vector in (tilt.origin, tilt.slope))
        return self._replace(tilt=Tilt(origin, slope, np.array(tilt.reach), np.array(tilt.rise)))


@dataclass(frozen=True)
class Total:
    functions: tuple[Function, ...]
    lengths: tuple[int, ...]  # of their points
    mode_counts: tuple[int, ...]
    from_t0: bool  # whether the point has pauly's t0, and the parts take a real age

    @classmethod
    def of(
        cls, problem: SummedProblem, terms: Sequence[Term], places: Sequence[np.ndarray], size: int
    ) -> tuple[Self, TotalArrays]:
        """`places` are those of each part's coordinates, in a point of that `size`."""
        parts = []
        for term, of_part in zip(terms, places, strict=True):
            inward, outward = None, None
            if len(terms) > 1 or term.places is not None:
                own = np.arange(len(of_part)) if term.places is None else term.places
                inward, outward = _Lookup.of(term.length, own, of_part), _Lookup.of(room_for(size), of_part, own)
            parts.append(_OfPart(term.arrays, inward, outward, np.array(True)))
        arrays = TotalArrays(parts, np.array(sum(term.constant for term in terms)), None)
        if problem.design.groupings:  # only they are ever tilted, and so one kernel serves with a tilt and without
            arrays = arrays.tilted(Tilt(np.zeros(size), np.zeros(size), 1.0, 0.0))
        functions, lengths, counts = zip(*((one.function, one.length, one.mode_count) for one in terms), strict=True)
        return cls(functions, lengths, counts, problem.origin == Origin.ZERO_FROM_T0), arrays

    @property
    def gives_curvature(self) -> bool:
        return all(function.gives_curvature for function in self.functions)

    def _of_part(self, number: int, x: Array, drawn: PyTree, part: _OfPart, asked: Asked) -> Scored:
        def scored() -> Scored:
            point = _looked_up(x, part.inward, self.lengths[number])
            found, curvature = self.functions[number](point, drawn, part.arrays, asked), None
            if self.gives_curvature and found.curvature is not None:
                curvature = _looked_up(found.curvature, part.outward, len(x))
            modes = asked.modes if found.modes is None else found.modes
            return Scored(found.deviance, _looked_up(found.gradient, part.outward, len(x)), curvature, modes)

        if len(self.functions) == 1:
            return scored()
        flat = jnp.zeros((len(x), len(x))) if self.gives_curvature else None
        return lax.cond(part.counts, scored, lambda: Scored(jnp.zeros(()), jnp.zeros_like(x), flat, asked.modes))

    def __call__(self, x: Array, drawn: Sequence[PyTree], arrays: TotalArrays, asked: Asked, /) -> Scored:
        point, each = x, []
        if self.from_t0:
            ngt = within(x[NGT], *limits_of(pauly.NGT))
            stops = jnp.floor((x[T0] - x[TS]) / (1 - ngt) + 0.5)  # the real age moves by NGT for each stop before it
            point = x + stops * ngt * (jnp.arange(len(x)) == T0)
        ends = itertools.pairwise(itertools.accumulate(self.mode_counts, initial=0))
        for number, (data, part, (first, last)) in enumerate(zip(drawn, arrays.parts, ends, strict=True)):
            each.append(self._of_part(number, point, data, part, asked._replace(modes=asked.modes[first:last])))
        summed = (found._replace(modes=None) for found in each)
        deviance, gradient, curvature, _ = jax.tree.map(lambda first, *others: sum(others, first), *summed)
        if self.from_t0:
            gradient += stops * (x[NGT] > 0) * gradient[T0] * (jnp.arange(len(x)) == NGT)
        if (tilt := arrays.tilt) is not None:
            share = jnp.tanh(jnp.sum((x - tilt.origin) * tilt.slope) / tilt.reach)
            deviance, gradient = deviance + tilt.rise + tilt.reach * share, gradient + (1 - share**2) * tilt.slope
        modes = jnp.concatenate([found.modes for found in each]) if sum(self.mode_counts) else None  # type: ignore[misc]
        return Scored(deviance + arrays.constant, gradient, curvature, modes)
