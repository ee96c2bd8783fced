"""What a part gives so that its problem can have priors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvbgf.bayes.density import Drawing, Observations, Rows, Unknown, Values
from jaxvbgf.runtime.kernels import PyTree


@dataclass(frozen=True)
class PartLaw:
    """A part's deviance in JAX. Its repr must tell apart any two that give different code."""

    def hidden(self, values: Values) -> list[Array]:
        """The coordinates that the part keeps to itself, from the unknowns."""
        raise NotImplementedError

    def terms(self, x: Sequence[Array], arrays: PyTree) -> Array:
        """Of its own point, flat: −2·ln of each observation's density, less its constant."""
        raise NotImplementedError

    def penalty(self, x: Sequence[Array], arrays: PyTree) -> Array:
        return jnp.zeros(())


class PartDensity(NamedTuple):
    law: PartLaw
    hidden: list[Unknown]  # that stand for its hidden coordinates
    starts: Rows  # their values at the points that were given
    arrays: PyTree  # for the whole deviance, in which alike observations may be collapsed
    observations: Observations
    integrates: bool  # whether something is integrated out, which costs too much to throw draws away
    penalised: bool = False  # whether its own log-likelihood has the penalty in it
    drawing: Drawing | None = None  # of the part alone, if that is not of the curve alone
    remarks: Sequence[str] = ()  # about options that a posterior does not use
