"""Where a curve starts: what the data can tell of that, and the coordinate by which it is fitted.

Pauly's t0 is an adjusted age, which a whole turn of ts moves by NGT. Fish with different seasons therefore cannot
share it: the model would change with each turn. They share the real age at length 0 instead.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models import pauly
from jaxvbgf.models.base import L0, Model, Parameter, Point
from jaxvbgf.models.reparameterised import Reparameterised

T0, TS, NGT = map(pauly.MODEL.names.index, ("t0", "ts", "NGT"))
T_ANCHOR = Parameter("t_anchor", "time of year at which each cohort has length 0", angle=True)


class Start(StrEnum):
    """What some data can tell, from the most to the least."""

    T0 = "t0"  # aged fish give the model's own parameter
    REAL_T0 = "real t0"  # known ages of tagged animals count from any time of year, so their t0 is a real age
    ANCHOR = "t_anchor"  # cohorts give only a time of year
    UNKNOWN = "unknown"

    @classmethod
    def best_of(cls, each: Iterable["Start"]) -> "Start":
        return min(each, key=list(cls).index)

    @property
    def parameter(self) -> str | None:
        """Its name among the `params` of a von Bertalanffy curve."""
        return {Start.T0: "t0", Start.REAL_T0: "t0", Start.ANCHOR: T_ANCHOR.name}.get(self)


class Origin(StrEnum):
    """What the coordinate of that parameter holds."""

    T0 = "t0"  # the parameter, as the model defines it
    ZERO = "zero"  # the real age or time at length 0
    ZERO_FROM_T0 = "zero from t0"  # fish share a real age; but the coordinate is the paper's t0, so that it can be held
    READING = "reading"  # the seasonal clock at length 0, which is smooth even where growth stops
    L0 = "L0"  # the length at age 0

    @classmethod
    def needed(cls, model: Model, differing: Collection[str]) -> "Origin":
        """For aged fish, whose `differing` parameters are not the same for all."""
        if not isinstance(model, pauly.Pauly) or not {"t0", "ts", "NGT"} & set(differing):
            return cls.T0
        return cls.ZERO


def point_from_l0(model: Model, values: Sequence[Array]) -> Point:
    """In JAX: the working coordinates of parameters among which L0 stands in the place of t0."""
    assert isinstance(model, Reparameterised)
    names = [L0.name if name == model.position else name for name in model.names]
    return model.locate(dict(zip(names, values, strict=True)), jnp.zeros(()))


@dataclass(frozen=True)
class PositionFromL0:
    """The t0 of such parameters, for `pointwise`."""

    model: Model

    def __call__(self, *values: Array) -> Array:
        assert isinstance(self.model, Reparameterised) and self.model.position
        return self.model.describe(self.model.names, point_from_l0(self.model, values))[self.model.position]
