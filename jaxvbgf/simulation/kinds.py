"""What a kind of data supplies to have simulation studies. All else in this room is the same for every kind."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.errors import one_of
from jaxvbgf.models.base import Model, Parameter, Range
from jaxvbgf.resampling import draws

# Named as text, because the kinds lie above this room.
KINDS = {
    "ages": "jaxvbgf.ages.simulation.method:AgeMethod",
    "tags": "jaxvbgf.tags.simulation:TagMethod",
    "joint": "jaxvbgf.joint.study:JointMethod",
}
# What takes over a study that the kind's usual method cannot run.
_EXTENSIONS = {"ages": "jaxvbgf.ages.extended.study:ExtendedMethod"}

# For model i, "i.params", "i.lower" and "i.upper" are [data set, parameter], and the others [data set].
Outcome = dict[str, np.ndarray]
ESTIMATES = ("params", "lower", "upper", "aic", "curve_rmse", "status", "at_bound", "replicates_failed")
JUDGEMENTS = ("flags", "delta_verdict")
_BOOTSTRAP_STREAM = 2


class HasModel(Protocol):
    @property
    def model(self) -> Model: ...


class HasConstraints(HasModel, Protocol):
    @property
    def fixed(self) -> Mapping[str, float]: ...

    @property
    def ranges(self) -> Mapping[str, Range]: ...


Truth = TypeVar("Truth", bound=HasModel)
Sampling = TypeVar("Sampling")
Problem = TypeVar("Problem", bound=HasConstraints)


@dataclass(frozen=True, eq=False)
class Scenario(Generic[Truth, Sampling]):
    """One combination of the factors."""

    factors: dict[str, Any]
    truth: Truth
    sampling: Sampling
    key: int  # the seed of its data sets

    def keys(self, datasets: slice) -> np.ndarray:
        """Each data set's random numbers come from streams of its key. Stream 2 is taken by `seeds`."""
        (keys,) = draws.replicate_keys(self.key, datasets)
        return keys

    def seeds(self, datasets: slice) -> np.ndarray:
        """The seed of each data set's bootstrap."""
        return draws.bits(self.keys(datasets), np.array([_BOOTSTRAP_STREAM]))


class Choices(NamedTuple):
    """What the user asked of the fits."""

    models: list[Model]
    bounds: dict[str, Any]
    fixed: dict[str, Any]
    bootstrap: int
    level: float
    options: dict[str, Any]  # the kind's own, not yet checked


class Prose(NamedTuple):
    """A kind's part of the report."""

    methods: Iterable[str]  # how the data sets were simulated and fitted
    verdict: str  # how the models were ranked
    resampling: str  # what replicates are "made by"
    models: Sequence[Model]  # whose equations and references are shown
    glossary: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class StudyMethod(ABC, Generic[Truth, Sampling, Problem]):
    """How the data sets of one kind are simulated and fitted. It is sent to Dask's workers."""

    problems: tuple[Problem, ...]  # one for each model
    bootstrap: int
    level: float

    subject: ClassVar[str]  # completes "a study of"
    fit_class: ClassVar[type | tuple[type, ...]]  # of a fit that can be the truth
    options: ClassVar[Sequence[str]]  # the keywords of `Study` that are for this kind alone
    list_keys: ClassVar[Sequence[str]]  # of [sampling], where a list is one value and a list of lists a factor
    criterion: ClassVar[str]  # the array of an outcome that says how close each fit is
    details: ClassVar[Sequence[str]] = ()  # any further arrays, which become columns of the table of fits

    def corrected(self, scenarios: Sequence[Scenario[Truth, Sampling]]) -> str | None:
        """What was wrong in this study's blocks, if they were written before blocks recorded `corrections`."""
        return None

    @classmethod
    def is_needed(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], options: Mapping[str, Any]) -> bool:
        """Whether, as an extension of its kind, it takes over this study."""
        return False

    @classmethod
    @abstractmethod
    def check_keys(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], models: Sequence[Model]) -> None:
        """Refuse a key that no scenario would use. The lists are still whole, and `models` are the true ones."""

    @classmethod
    @abstractmethod
    def scenario(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any]) -> tuple[Truth, Sampling]:
        """Check the two sections, with one level of each factor."""

    @classmethod
    @abstractmethod
    def of(cls, choices: Choices, scenarios: Sequence[Scenario[Truth, Sampling]]) -> Self:
        """Check the choices."""

    @abstractmethod
    def dataset(self, scenario: Scenario[Truth, Sampling], index: int) -> pd.DataFrame:
        """One data set, as the kind's own call reads it."""

    @abstractmethod
    def block_size(self, scenario: Scenario[Truth, Sampling]) -> int:
        """How many data sets take a second or so, and little memory."""

    @abstractmethod
    def run(self, scenario: Scenario[Truth, Sampling], datasets: slice, device: str | None) -> Outcome:
        """Simulate, fit and bootstrap a block. Its numbers must not depend on where or when it runs."""

    @abstractmethod
    def true_values(self, truth: Truth, problem: Problem) -> dict[Parameter, float]:
        """Each parameter of a fit, in order, with its true value or NaN."""

    @abstractmethod
    def recipe(self, scenarios: Sequence[Scenario[Truth, Sampling]]) -> Iterator[list[object]]:
        """What the results depend on, for JSON: the method's own part, and then that of each scenario.

        Checkpoints hold a digest of it, so what a released design gives must never change.
        """

    @abstractmethod
    def prose(self, scenarios: Sequence[Scenario[Truth, Sampling]]) -> Prose: ...

    def own_code(self, scenarios: Sequence[Scenario[Truth, Sampling]]) -> list[str | None]:
        """For each curve or error model in use, a digest of what it computes if it is the user's own."""
        return []

    def flag_codes(self, stored: np.ndarray) -> np.ndarray:
        """Each fit's flags as text, from what its block stores."""
        return stored.astype(object)


AnyMethod = StudyMethod[Any, Any, Any]
AnyScenario = Scenario[Any, Any]


def method_of(kind: str) -> type[AnyMethod]:
    return pkgutil.resolve_name(KINDS[one_of("kind", kind, KINDS)])


def methods_of(kind: str) -> list[type[AnyMethod]]:
    """The kind's usual method, and then any extension."""
    methods = [method_of(kind)]
    if kind in _EXTENSIONS:
        methods.append(pkgutil.resolve_name(_EXTENSIONS[kind]))
    return methods
