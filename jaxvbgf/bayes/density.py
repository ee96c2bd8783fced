"""What a kind of data gives to have priors: its unknowns as users see them, and its deviance in JAX."""

import pkgutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.deviance import scattered
from jaxvbgf.models.base import L0, Model, Parameter, Range
from jaxvbgf.models.parameterisation import constraining
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.runtime.kernels import PyTree, pointwise
from jaxvbgf.solver.status import Status

_Bootstrap = TypeVar("_Bootstrap", bound=CaseBootstrap)
Values = dict[str, Array]
Rows = Mapping[str, np.ndarray]  # by name, a value for each of several points
HIDDEN = "_"  # begins the name of an unknown that is neither shown nor open to a prior
AT_THE_MEANS = " at the means"  # ends that of one which has each covariate at its mean, and not at 0
MOST_STARTS = 12

# Those of the two accelerators are named as text, so that no fit waits for the code of priors to be loaded.
_OF_ACCELERATORS = {"fit": "ages.density:OneCurveDensity", "tags": "tags.density:TagDensity"}


class Unknown(NamedTuple):
    parameter: Parameter
    ends: Range
    flat_in_log: bool = False  # its prior if it is given none; otherwise that is flat in the value
    scale: float = 1.0  # a gross change in it, if it has no finite end
    tilt: float = 0.0  # what each 1 of it adds to the logarithm of the prior density

    @property
    def name(self) -> str:
        return self.parameter.name


@dataclass(frozen=True)
class Law:
    """The part of a density that is compiled. Its repr must tell apart any two that give different code.

    Where there is a `model`, L0 may be an unknown in place of t0, and the yearly K in place of Kpr.
    """

    names: tuple[str, ...]  # of the unknowns
    model: Model | None

    def completed(self, values: Values) -> Values:
        """With the parameters that follow from the unknowns."""
        model, values = self.model, dict(values)
        if model and "Kpr" in model.names and "Kpr" not in values:
            values["Kpr"] = values["K"] / (1 - values["NGT"])
        if isinstance(model, Reparameterised) and model.position and L0.name in values:
            given = {
                name: values[name] for name in constraining(model, {*model.names, L0.name} - {model.position}).names
            }
            point = model.locate(given, jnp.zeros_like(values[L0.name]))
            values[model.position] = model.describe(model.names, point)[model.position]
        return values

    def terms(self, values: Values, arrays: PyTree) -> Array:
        """−2·ln of each observation's density, less its constant, from the completed values."""
        raise NotImplementedError

    def penalty(self, values: Values, arrays: PyTree) -> Array:
        """Whatever else the kind adds to its deviance."""
        return jnp.zeros(())


@dataclass(frozen=True)
class _Following:
    """The parameters that follow from the unknowns, for `pointwise`."""

    law: Law
    names: tuple[str, ...]

    def __call__(self, *values: Array) -> tuple[Array, ...]:
        named = self.law.completed(dict(zip(self.law.names, values, strict=True)))
        return tuple(named[name] for name in self.names)


class Observations(NamedTuple):
    """How the pointwise log-likelihood is found."""

    arrays: PyTree
    owners: np.ndarray  # for each of the flattened terms, the observation that it adds to; −1 for padding
    constants: np.ndarray  # [observation], of deviance
    noun: str  # what one is

    @classmethod
    def in_order(cls, arrays: PyTree, constants: np.ndarray, noun: str) -> "Observations":
        """Where the first terms are each of one observation."""
        return cls(arrays, np.arange(len(constants)), constants, noun)

    def in_order_of(self, rows: np.ndarray | None) -> "Observations":
        """By the row of the user's table that each came from, if that is known. Those of one row become one."""
        if rows is None:
            return self
        places = np.unique(rows, return_inverse=True)[1]
        owners = np.where(self.owners < 0, -1, places[self.owners])
        return self._replace(owners=owners, constants=np.bincount(places, self.constants))


class Drawing(NamedTuple):
    """What a figure of the curve shows."""

    across: np.ndarray  # where to draw it
    labels: tuple[str, str]
    data: tuple[np.ndarray, np.ndarray] | None = None


class Density:
    """Of one fit. A subclass is a frozen dataclass whose fields are `fit` and `with_priors`."""

    fit: Any  # the best by the likelihood alone
    with_priors: Collection[str]  # these names decide which of several ways of writing the curve are the unknowns

    # It works these out once, as cached properties.
    unknowns: Sequence[Unknown]
    law: Law
    observations: Observations

    penalised: ClassVar[bool] = False  # whether the kind's own log-likelihood has its penalty in it

    @property
    def thinning(self) -> int:
        """Iterations for each draw that is kept. With these, draws are about as good as independent ones."""
        return 4

    @property
    def arrays(self) -> PyTree:
        """What `law.terms` reads for the whole deviance, in which alike observations may be collapsed."""
        return self.observations.arrays

    def starts(self) -> Rows:
        """The unknowns at the optima of the likelihood, the best first."""
        raise NotImplementedError

    def following(self, unknowns: Rows) -> dict[str, np.ndarray]:
        """By name, the fit's own parameters that are no unknowns."""
        names = tuple(str(name) for name in self.fit.params.index if name not in unknowns)
        columns = pointwise(_Following(self.law, names), *unknowns.values()).T if names else ()
        return dict(zip(names, columns, strict=True))

    def at(self, values: Rows) -> Any:
        """The kind's own fit, moved to the first of some completed values."""
        raise NotImplementedError

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        """As the kind's bootstrap gives it, with the draws for its replicates."""
        raise NotImplementedError

    def remarks(self) -> Iterator[str]:
        """Warnings about what its priors mean."""
        return iter(())

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        if any(np.size(value) for value in options.values() if value is not None):
            raise InputError("This fit has no ages at length, and takes no functions. Compute them from .samples.")
        return {}

    @property
    def drawing(self) -> Drawing:
        raise NotImplementedError

    @property
    def longest(self) -> float:
        """Of the lengths. By default, of those that are drawn."""
        drawn = self.drawing.data
        assert drawn is not None
        return float(drawn[1].max())


def density_of(fit: Any, with_priors: Collection[str]) -> Density:
    name = _OF_ACCELERATORS.get(fit.kind, "summed.density:SummedDensity")
    return pkgutil.resolve_name(f"jaxvbgf.{name}")(fit, frozenset(with_priors))


def as_replicates(bootstrap_type: type[_Bootstrap], fit: Any, points: np.ndarray) -> _Bootstrap:
    """Draws in the form of a bootstrap, for its bands, in an order whose every beginning is of all the chains."""
    return bootstrap_type(fit, 0, 1, scattered(points), np.full(len(points), Status.CONVERGED, np.int8))
