"""A part that is given by each observation's term in JAX, under any of the paper's three curves.

Its kernels take the five coordinates of `parameters/growth.py`, and then the part's own. With covariates, each
observation has its own five.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.bayes.density import HIDDEN, Observations, Unknown, Values
from jaxvbgf.caching import cached_property
from jaxvbgf.models import pauly
from jaxvbgf.models.base import UNBOUNDED, Parameter
from jaxvbgf.parameters import origin
from jaxvbgf.parameters.growth import DEPTH, OF_THE_CURVE
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.elementary import within
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import summed_where_present, take
from jaxvbgf.runtime.kernels import Kernel, PyTree, bucket, fetch, padded, roomy
from jaxvbgf.runtime.products import product
from jaxvbgf.solver.dense_loop import Asked, Scored
from jaxvbgf.summed.laws import PartDensity, PartLaw
from jaxvbgf.summed.part import DataType, Part
from jaxvbgf.summed.total import Term

Copies = dict[str, np.ndarray]  # what differs among data sets, each array with a row for each
Terms = Callable[[Any, PyTree], Array]  # from a part's coordinates and its arrays, to each observation's deviance

_TOGETHER, _LEAST_ROOM = 32, 320  # observations


class Effects(NamedTuple):
    """How a design moves the five coordinates."""

    matrix: np.ndarray  # [effect, observation or 1]
    slots: np.ndarray  # [5, effect]: 1 where an effect is on a coordinate
    depths: np.ndarray  # [2]: the limits of C or NGT


def _coordinates(x: Sequence[Array], effects: Effects) -> list[Array]:
    """Of each observation, from a kernel's point: the five, the effects and the part's own."""
    if not (count := len(effects.matrix)):
        return list(x)
    moved = product(effects.slots * jnp.stack(x[OF_THE_CURVE : OF_THE_CURVE + count]), jnp.asarray(effects.matrix))
    five = [x[slot] + moved[slot] for slot in range(OF_THE_CURVE)]
    five[DEPTH] = within(five[DEPTH], effects.depths[0], effects.depths[1])
    return [*five, *x[OF_THE_CURVE + count :]]


def _by_scores(terms: Terms, x: Array, effects: Effects, arrays: PyTree, copies: Array) -> Scored:
    """For independent observations: the curvature is that of their scores, which one backward pass gives."""
    each = [jnp.broadcast_to(one, copies.shape) for one in _coordinates(list(x), effects)]
    deviance, pull_back = jax.vjp(lambda each: terms(each, arrays), each)
    scores = jnp.stack(pull_back(jnp.ones_like(deviance))[0])
    if count := len(effects.matrix):
        depth = x[DEPTH] + product(
            effects.slots[DEPTH] * x[OF_THE_CURVE : OF_THE_CURVE + count], jnp.asarray(effects.matrix)
        )
        five = scores[:OF_THE_CURVE].at[DEPTH].multiply((depth >= effects.depths[0]) & (depth <= effects.depths[1]))
        scores = jnp.concatenate(
            [five, product(jnp.asarray(effects.slots.T), five) * effects.matrix, scores[OF_THE_CURVE:]]
        )
    scores, weighted = computed_once(scores), computed_once(scores * copies)
    return Scored(jnp.sum(copies * deviance), weighted.sum(axis=1), jnp.sum(weighted[:, None] * scores, axis=2) / 2)


def _shared(x: Sequence[Array], effects: Effects) -> Array:
    """The coordinates of a part whose observations all have one curve."""
    return jnp.concatenate([jnp.ravel(one) for one in _coordinates(x, effects)])


@dataclass(frozen=True)
class _Scoring:
    """A part's `Function`."""

    part: type["ScoredPart"]

    gives_curvature = True

    def __call__(self, x: Array, drawn: Mapping[str, Array], given: tuple[Effects, PyTree], asked: Asked, /) -> Scored:
        effects, arrays = given
        if (scoring := self.part.scoring) is None:
            return self._of_those_drawn(x, effects, arrays, drawn["copies"], at_once=asked.at_once)
        if not len(effects.matrix):
            return scoring(x, arrays, drawn, asked)
        found = scoring(_shared(list(x), effects), arrays, drawn, asked)
        slopes = jax.jacfwd(lambda x: _shared(list(x), effects))(x)
        curvature = product(slopes.T, product(found.curvature, slopes))  # type: ignore[arg-type]
        return Scored(found.deviance, product(found.gradient, slopes), curvature)

    def _of_those_drawn(self, x: Array, effects: Effects, arrays: PyTree, copies: Array, *, at_once: bool) -> Scored:
        def of_some(places: Array, their_copies: Array) -> Scored:
            def theirs(array: Array) -> Array:
                return take(array, (..., places)) if array.shape[-1:] == copies.shape else array

            some_effects = effects._replace(matrix=theirs(effects.matrix))  # type: ignore[arg-type]
            return _by_scores(self.part.terms, x, some_effects, jax.tree.map(theirs, arrays), their_copies)

        return summed_where_present(of_some, copies, _TOGETHER, at_once=at_once)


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
        """What its kernels read. Only those that are of the observations end in an axis of its `room`: see `padded`."""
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
        return {"copies": padded(copies[:, self.data.units()], self._room_in_the_loop, axis=1)}

    # What it gets

    @property
    def _room_in_the_loop(self) -> int:
        """Padding has no copies there, and is passed over. So it can be ample, and most data share their kernel."""
        return bucket(self.room, _LEAST_ROOM)

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Values [..., observation], with the last repeated to fill the `room`."""
        return np.ascontiguousarray(values[..., np.minimum(np.arange(self.room), self.data.n - 1)])

    @property
    def work_of_a_point(self) -> int:
        return self.room

    @cached_property
    def _effects(self) -> Effects:
        problem = self.problem
        slots = [problem.slots[problem.places[effect.parameter]] for effect in problem.design.effects]
        matrix = self.matrix if self.data.covariates is None else self.padded(self.matrix)
        depths = problem.limits("NGT") if "NGT" in problem.curve_names else UNBOUNDED
        return Effects(matrix, 1.0 * (np.arange(OF_THE_CURVE)[:, None] == slots), np.array(depths, np.float64))

    @cached_property
    def term(self) -> Term:  # type: ignore[override]
        slots = self.problem.slots
        length = OF_THE_CURVE + self.size - len(slots)
        places = np.array([*slots, *range(OF_THE_CURVE, length)])

        def roomier(array: np.ndarray) -> np.ndarray:
            if self.scoring is not None or array.shape[-1:] != (self.room,):
                return array
            return array[..., np.minimum(np.arange(self._room_in_the_loop), self.room - 1)]

        return Term(_Scoring(type(self)), jax.tree.map(roomier, (self._effects, self.arrays)), length, places)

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

    def compile_checks(self, x: np.ndarray) -> None:
        self.of_each(x)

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
