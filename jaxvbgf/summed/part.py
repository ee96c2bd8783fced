"""One kind of data's part of a deviance: what it must give, and its compiled evaluation."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import Range
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.kernels import Kernel, PyTree, fetch, for_first, padded
from jaxvbgf.runtime.threads import spans
from jaxvbgf.samples.observed import Observed
from jaxvbgf.summed.growth import OF_THE_CURVE
from jaxvbgf.summed.problem import SummedProblem

DataType = TypeVar("DataType", bound=Observed)
Drawn = dict[str, np.ndarray]  # what differs among data sets, each array with a row for each
Terms = Callable[[Any, PyTree], Array]  # from the part's coordinates and its arrays, to each observation's deviance

_IN_A_CALL = 16  # points
FEW_UNITS = 30


class Scored(NamedTuple):
    deviance: Array
    gradient: Array
    curvature: Array  # positive, and near the Hessian at an optimum


Scoring = Callable[[Array, PyTree, Mapping[str, Array]], Scored]


def by_scores(terms: Terms, x: Array, arrays: PyTree, copies: Array) -> Scored:
    """For independent observations: the curvature is that of their scores, which one backward pass gives."""
    deviance, pull_back = jax.vjp(lambda each: terms(each, arrays), [jnp.full(copies.shape, one) for one in x])
    scores = jnp.stack(pull_back(jnp.ones_like(deviance))[0])
    scores, weighted = computed_once(scores), computed_once(scores * copies)
    # With no matrix product, the kernel is one native function.
    return Scored(jnp.sum(copies * deviance), weighted.sum(axis=1), jnp.sum(weighted[:, None] * scores, axis=2) / 2)


@functools.partial(Kernel, reorder=True)
def _evaluate(scoring: Scoring, x: Array, drawn: Mapping[str, Array], arrays: PyTree, count: Array) -> Array:
    """For each of the first `count` points, a row with the fields of `Scored`."""

    def row_of(x: Array, drawn: Mapping[str, Array]) -> Array:
        return jnp.concatenate([jnp.ravel(field) for field in scoring(x, arrays, drawn)])

    return for_first(count, row_of, x, drawn)


@Kernel
def applied(function: Terms, x: Array, arrays: PyTree) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return function(x, arrays)


def redrawn(keys: np.ndarray, units: int) -> np.ndarray:
    """[replicate, unit]: how much each counts.

    Many units are drawn with replacement. Of few, that would leave too few to fit, and would vary too little. So each
    gets a random weight instead, as in Rubin's (1981) bootstrap, whose variance makes up for their number.
    """
    if units >= FEW_UNITS:
        return draws.tally(keys, np.zeros(units, int), np.full(units, units)).astype(np.float64)
    variance = units / max(units - 3, 1)
    weights = draws.gamma(keys, 0, np.full(units, 1 / variance))
    return weights / weights.mean(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Part(Generic[DataType]):
    """Its coordinates are the curve's, its parameters', and then its `hidden` ones, which only one part may have."""

    problem: SummedProblem
    data: DataType

    flat: ClassVar[Sequence[str]] = ()  # spreads that may be 0, and so have flat priors where others' logarithms do

    # What a kind of data gives. The static methods are traced, and must be top-level functions.

    @staticmethod
    def terms(x: Any, arrays: PyTree, /) -> Array:
        """Each observation's deviance."""
        raise NotImplementedError

    @staticmethod
    def scoring(x: Array, arrays: PyTree, drawn: Mapping[str, Array], /) -> Scored:
        """Of one data set."""
        raise NotImplementedError

    @property
    def arrays(self) -> PyTree:
        """What its kernels read, with the observations padded to `room`."""
        raise NotImplementedError

    @property
    def room(self) -> int:
        raise NotImplementedError

    def curves(self) -> np.ndarray:
        """[start, coordinate]: ln Linf, the logarithm of the yearly K, and the origin."""
        raise NotImplementedError

    def starts(self, curve: np.ndarray, zero: float) -> list[list[float]]:
        """Its coordinates after the curve's, to try with a curve whose clock reads `zero` at length 0."""
        raise NotImplementedError

    def why_no_seasons(self) -> str | None:
        raise NotImplementedError

    # What it may replace

    @property
    def hidden(self) -> int:
        return 0

    @property
    def pinned(self) -> list[int]:
        """The places in a point of coordinates that stay where they start."""
        return []

    def obstacle(self) -> str | None:
        """Why these data alone cannot give a curve, if they cannot."""
        return None

    def fault(self) -> str | None:
        """Why these data cannot have a part in this curve, even beside others, if they cannot."""
        return None

    def limits(self) -> dict[str, Range]:
        """Ranges that the data set for parameters, where the user sets none."""
        return {}

    def is_absurd(self, x: np.ndarray) -> np.ndarray:
        """Which points are optima to pass over."""
        return np.zeros(len(x), bool)

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """The same optima, in the form in which they are shown."""
        return x

    def error_of_integral(self, device: Device, point: np.ndarray) -> float:
        """What a far finer rule would add to its deviance, if something is integrated out by quadrature."""
        return 0.0

    def with_copies(self, copies: np.ndarray) -> Drawn:
        """Of [data set, unit]."""
        return {"copies": padded(copies[:, self.data.units()], self.room, axis=1)}

    def resampled(self, keys: np.ndarray, estimate: np.ndarray) -> Drawn:
        return self.with_copies(redrawn(keys, self.data.independent))

    @property
    def owners(self) -> np.ndarray:
        """For each of its `terms`, the observation that it is of, in the order of the rows; −1 for padding."""
        rows = np.arange(self.data.n) if self.rows is None else np.unique(self.rows, return_inverse=True)[1]
        return np.pad(rows, (0, self.room - self.data.n), constant_values=-1)

    @property
    def rows(self) -> np.ndarray | None:
        """For each observation, the first row of the user's table that it came from, if that is known."""
        return None

    def unpadded(self, terms: np.ndarray) -> np.ndarray:
        """A value for each of the data's `units`."""
        return terms[: self.data.n]

    @staticmethod
    def penalty(x: Array, arrays: PyTree, /) -> Array:
        """What the deviance has beside its terms."""
        return jnp.zeros(())

    # What it gets

    @property
    def names(self) -> list[str]:
        """Of its own parameters."""
        (kind,) = (kind for kind in self.problem.kinds if isinstance(self.data, kind))
        return [one.name for one in kind.parameters(self.problem.recruitments)]

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Of its coordinates in a point."""
        own, first = [self.problem.places[name] for name in self.names], self.problem.named
        return np.array([*range(OF_THE_CURVE), *own, *range(first, first + self.hidden)])

    def evaluate(self, device: Device, x: np.ndarray, sets: np.ndarray, drawn: Drawn) -> Sequence[np.ndarray]:
        """The fields of `Scored`, with a row for each point."""
        size = len(self.places)
        rows = np.empty((len(x), 1 + size + size**2))
        for span in spans(len(x), _IN_A_CALL):
            lanes, count = np.minimum(np.arange(_IN_A_CALL) + span.start, span.stop - 1), span.stop - span.start
            points, own = x[np.ix_(lanes, self.places)], {name: one[sets[lanes]] for name, one in drawn.items()}
            rows[span] = fetch(_evaluate(device, type(self).scoring, points, own, self.arrays, np.int32(count)))[:count]
        return rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :].reshape(-1, size, size)

    def of_each(self, device: Device, point: np.ndarray) -> np.ndarray:
        return self.unpadded(fetch(applied(device, type(self).terms, point[self.places], self.arrays)))
