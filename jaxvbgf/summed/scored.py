"""A part that is given by each observation's term in JAX, under any of the paper's three curves.

Its kernels take the five coordinates of `parameters/growth.py`, and then the part's own. With covariates, each
observation has its own five.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.bayes.density import HIDDEN, Observations, Unknown, Values
from jaxvbgf.models import pauly
from jaxvbgf.models.base import UNBOUNDED, Parameter
from jaxvbgf.parameters import origin
from jaxvbgf.parameters.growth import DEPTH, OF_THE_CURVE
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.runtime.devices import Device, host
from jaxvbgf.runtime.elementary import within
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.kernels import Kernel, PyTree, fetch, for_first, padded, roomy
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.dense import Evaluation
from jaxvbgf.summed.laws import PartDensity, PartLaw
from jaxvbgf.summed.part import DataType, Part

Copies = dict[str, np.ndarray]  # what differs among data sets, each array with a row for each
Terms = Callable[[Any, PyTree], Array]  # from a part's coordinates and its arrays, to each observation's deviance

_IN_A_CALL = 16  # points


class Scored(NamedTuple):
    deviance: Array
    gradient: Array
    curvature: Array  # positive, and near the Hessian at an optimum


class Effects(NamedTuple):
    """How a design moves the five coordinates."""

    matrix: np.ndarray  # [effect, observation or 1]
    slots: np.ndarray  # [5, effect]: 1 where an effect is on a coordinate
    depths: np.ndarray  # [2]: the limits of C or NGT


def _coordinates(x: Sequence[Array], effects: Effects) -> list[Array]:
    """Of each observation, from a kernel's point: the five, the effects and the part's own."""
    if not (count := len(effects.matrix)):
        return list(x)
    moved = (effects.slots * jnp.stack(x[OF_THE_CURVE : OF_THE_CURVE + count])) @ effects.matrix
    five = [x[slot] + moved[slot] for slot in range(OF_THE_CURVE)]
    five[DEPTH] = within(five[DEPTH], effects.depths[0], effects.depths[1])
    return [*five, *x[OF_THE_CURVE + count :]]


def _by_scores(terms: Terms, x: Array, effects: Effects, arrays: PyTree, copies: Array) -> Scored:
    """For independent observations: the curvature is that of their scores, which one backward pass gives."""
    each = [jnp.broadcast_to(one, copies.shape) for one in _coordinates(list(x), effects)]
    deviance, pull_back = jax.vjp(lambda each: terms(each, arrays), each)
    scores = jnp.stack(pull_back(jnp.ones_like(deviance))[0])
    if count := len(effects.matrix):
        depth = x[DEPTH] + (effects.slots[DEPTH] * x[OF_THE_CURVE : OF_THE_CURVE + count]) @ effects.matrix
        five = scores[:OF_THE_CURVE].at[DEPTH].multiply((depth >= effects.depths[0]) & (depth <= effects.depths[1]))
        scores = jnp.concatenate([five, (effects.slots.T @ five) * effects.matrix, scores[OF_THE_CURVE:]])
    scores, weighted = computed_once(scores), computed_once(scores * copies)
    # With no matrix product, the kernel is one native function.
    return Scored(jnp.sum(copies * deviance), weighted.sum(axis=1), jnp.sum(weighted[:, None] * scores, axis=2) / 2)


def _shared(x: Sequence[Array], effects: Effects) -> Array:
    """The coordinates of a part whose observations all have one curve."""
    return jnp.concatenate([jnp.ravel(one) for one in _coordinates(x, effects)])


def _scored(part: type["ScoredPart"], x: Array, effects: Effects, arrays: PyTree, drawn: Mapping[str, Array]) -> Scored:
    if part.scoring is None:
        return _by_scores(part.terms, x, effects, arrays, drawn["copies"])
    if not len(effects.matrix):
        return part.scoring(x, arrays, drawn)
    found = part.scoring(_shared(list(x), effects), arrays, drawn)
    slopes = jax.jacfwd(lambda x: _shared(list(x), effects))(x)
    return Scored(found.deviance, found.gradient @ slopes, slopes.T @ found.curvature @ slopes)


@functools.partial(Kernel, reorder=True)
def _evaluate(
    part: type["ScoredPart"], x: Array, drawn: Mapping[str, Array], effects: Effects, arrays: PyTree, count: Array
) -> Array:
    """For each of the first `count` points, a row with the fields of `Scored`."""

    def row_of(x: Array, drawn: Mapping[str, Array]) -> Array:
        return jnp.concatenate([jnp.ravel(field) for field in _scored(part, x, effects, arrays, drawn)])

    return for_first(count, row_of, x, drawn)


@Kernel
def _applied(function: Terms, x: Array, arrays: PyTree) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return function(x, arrays)


class _LawArrays(NamedTuple):
    effects: Effects
    arrays: PyTree
    used: np.ndarray  # 0 for the terms of padding


@dataclass(frozen=True)
class _ScoredLaw(PartLaw):
    part: type["ScoredPart"]
    slots: tuple[int, ...]  # as in `Parameters`
    from_t0: bool  # whether the point has pauly's t0, and the kernel takes a real age
    hidden_names: tuple[str, ...]

    def hidden(self, values: Values) -> list[Array]:
        return [values[name] for name in self.hidden_names]

    def _coordinates(self, x: Sequence[Array], effects: Effects) -> Any:
        x = list(x)
        if self.from_t0:
            x[origin.T0] = pauly.real_age(x[origin.T0], x[origin.TS], within(x[origin.NGT], 0, pauly.NGT.upper))
        five = [x[self.slots.index(slot)] if slot in self.slots else jnp.zeros(()) for slot in range(OF_THE_CURVE)]
        x = [*five, *x[len(self.slots) :]]
        return _coordinates(x, effects) if self.part.scoring is None else _shared(x, effects)

    def terms(self, x: Sequence[Array], arrays: _LawArrays) -> Array:
        return (self.part.terms(self._coordinates(x, arrays.effects), arrays.arrays) * arrays.used).ravel()

    def penalty(self, x: Sequence[Array], arrays: _LawArrays) -> Array:
        return self.part.penalty(self._coordinates(x, arrays.effects), arrays.arrays)


@dataclass(frozen=True, eq=False)
class ScoredPart(Part[DataType]):
    """A subclass gives `terms`, `arrays`, `curves` and `starts`. Its static methods are traced."""

    # A part whose observations are not independent scores a whole data set itself. It can have no covariates.
    scoring: ClassVar[Callable[..., Scored] | None] = None
    hidden_name: ClassVar[str] = "coordinate"

    @staticmethod
    def terms(x: Any, arrays: PyTree, /) -> Array:
        """Each observation's deviance. A coordinate is one number, or has a value for each observation."""
        raise NotImplementedError

    @staticmethod
    def penalty(x: Any, arrays: PyTree, /) -> Array:
        """What a `scoring` adds to the terms."""
        return jnp.zeros(())

    @property
    def arrays(self) -> PyTree:
        """What its kernels read, with the observations `padded`."""
        raise NotImplementedError

    @property
    def room(self) -> int:
        return max(roomy(self.data.n), 64)

    @property
    def rows(self) -> np.ndarray | None:
        """For each observation, the first row of the user's table that it came from, if that is known."""
        return None

    @property
    def owners(self) -> np.ndarray:
        """For each of its `terms`, the observation that it is of, in the order of the rows; −1 for padding."""
        rows = np.arange(self.data.n) if self.rows is None else np.unique(self.rows, return_inverse=True)[1]
        return np.pad(rows, (0, self.room - self.data.n), constant_values=-1)

    def unpadded(self, terms: np.ndarray) -> np.ndarray:
        """A value for each of the data's `units`."""
        return terms[: self.data.n]

    def with_copies(self, copies: np.ndarray) -> Copies:
        return {"copies": padded(copies[:, self.data.units()], self.room, axis=1)}

    # What it gets

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Values [..., observation], with the last repeated to fill the `room`."""
        return np.ascontiguousarray(values[..., np.minimum(np.arange(self.room), self.data.n - 1)])

    @property
    def work_of_a_point(self) -> int:
        return self.room

    @functools.cached_property
    def _effects(self) -> Effects:
        problem = self.problem
        slots = [problem.slots[problem.places[effect.parameter]] for effect in problem.design.effects]
        matrix = self.matrix if self.data.covariates is None else self.padded(self.matrix)
        depths = problem.limits("NGT") if "NGT" in problem.curve_names else UNBOUNDED
        return Effects(matrix, 1.0 * (np.arange(OF_THE_CURVE)[:, None] == slots), np.array(depths, np.float64))

    @functools.cached_property
    def _kernel_places(self) -> np.ndarray:
        """Of its coordinates in a kernel's point."""
        slots = self.problem.slots
        return np.array([*slots, *range(OF_THE_CURVE, OF_THE_CURVE + self.size - len(slots))])

    def evaluate(
        self, drawn: Copies, tolerance: float, device: Device | None, x: np.ndarray, sets: np.ndarray, modes: np.ndarray
    ) -> Evaluation:
        points, device = self.problem.with_five_first(self.problem.with_real_zero(x)), device or self.devices(len(x))[0]
        size, places = points.shape[1], self._kernel_places
        part_type: Any = type(self)
        rows = np.empty((len(x), 1 + size + size**2))
        for span in spans(len(x), _IN_A_CALL):
            count = span.stop - span.start
            lanes = np.minimum(np.arange(_IN_A_CALL) + span.start, span.stop - 1)
            of_lanes = {name: values[sets[lanes]] for name, values in drawn.items()}
            found = _evaluate(device, part_type, points[lanes], of_lanes, self._effects, self.arrays, np.int32(count))
            rows[span] = fetch(found)[:count]
        gradient = self.problem.slopes_by_t0(x, rows[:, 1 + places])
        curvature = rows[:, 1 + size :].reshape(-1, size, size)[:, places[:, None], places]
        return Evaluation(rows[:, 0], gradient, rows[:, :0], curvature)

    def applied(self, function: Terms, x: np.ndarray, arrays: PyTree = None) -> np.ndarray:
        """Any function that takes what `terms` does, at one of its points."""
        predictors, added = self.predictors(x), x[self.problem.shared_size :]
        five = self.problem.in_five(self.problem.within_limits(predictors)).T
        if self.problem.design.effects and self.data.covariates is not None:
            coordinates = self.padded(np.vstack([five, np.outer(added, np.ones(self.data.n))]))
        else:
            coordinates = np.append(five[:, 0], added)
        return fetch(_applied(host(), function, coordinates, self.arrays if arrays is None else arrays))

    def of_each(self, x: np.ndarray) -> np.ndarray:
        return self.unpadded(self.applied(type(self).terms, x))

    def density(self, points: np.ndarray, first_hidden: int) -> PartDensity:
        first = len(self.problem.names)
        names = tuple(f"{HIDDEN}{self.hidden_name} {first_hidden + i}" for i in range(self.hidden))
        hidden = [
            Unknown(Parameter(name), (points[0, place],) * 2 if place in self.pinned else UNBOUNDED)
            for place, name in enumerate(names, first)
        ]
        law = _ScoredLaw(type(self), tuple(self.problem.slots), self.problem.origin == Origin.ZERO_FROM_T0, names)
        arrays = _LawArrays(self._effects, self.arrays, 1.0 * (self.owners >= 0))
        observations = Observations(arrays, self.owners.ravel(), np.zeros(self.owners.max() + 1), "observation")
        starts = dict(zip(names, points[:, first:].T, strict=True))
        return PartDensity(law, hidden, starts, arrays, observations, integrates=True, penalised=True)
