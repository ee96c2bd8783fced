"""A model in one choice of coordinates, as plain functions for kernels to compile."""

import functools
from collections.abc import Iterable

import jax
import numpy as np
from jax import Array

from jaxvbgf.models.base import UNBOUNDED, Model, Point, Range, Ranges
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.models.rugged import Values
from jaxvbgf.runtime import users_code


class Parameterisation:
    """`z` is the named coordinates followed by the reference age; `x` is the same curve as a point."""

    def __init__(self, model: Model, names: tuple[str, ...]) -> None:
        self.model, self.names = model, names
        self.working = names == model.coordinates

    def __repr__(self) -> str:
        return f"<{', '.join(self.names)} of {self.model!r}>"

    def from_point(self, *x: Array) -> tuple[Array, ...]:
        if not isinstance(self.model, Reparameterised):
            return x
        *_, reference = x
        values = self.model.describe(self.names, x)
        return (*(values[name] for name in self.names), reference)

    def to_point(self, *z: Array) -> tuple[Array, ...]:
        if self.working or not isinstance(self.model, Reparameterised):
            return z
        *values, reference = z
        return tuple(self.model.locate(dict(zip(self.names, values, strict=True)), reference))

    def mean(self, z: Point, t: Array) -> Array:
        return self.model.mean(self.to_point(*z), t)

    def length_at(self, t: Array, *z: Array) -> Array:
        return self.mean(z, t)

    def age_at(self, length: Array, *z: Array) -> Array:
        return self.model.age_at(self.to_point(*z), length)

    def curve(self, t: Array, *params: Array) -> Array:
        return self.model.curve(t, *params)

    def gradient(self, t: Array, *params: Array) -> tuple[Array, ...]:
        return jax.jacfwd(lambda p: self.model.curve(t, *p))(params)

    def box(self, ranges: Ranges, centre: float) -> list[Range]:
        """The bounds on each coordinate."""
        if isinstance(self.model, Reparameterised):
            return self.model.box(self.names, ranges, centre)
        return [ranges.get(name, UNBOUNDED) for name in self.names]

    def fold(self, z: Iterable[Values], ranges: Ranges, centre: Values) -> list[Values]:
        """The coordinates in the form that we report, with times of year within 1/2 of each centre."""
        columns: dict[str, Values] = dict(zip((*self.names, "reference age"), z, strict=True))
        if isinstance(self.model, Reparameterised):
            self.model.fold(columns, ranges, centre)
        return list(columns.values())

    def folded(self, z: np.ndarray, ranges: Ranges, centre: np.ndarray) -> np.ndarray:
        """`fold` for rows of coordinates."""
        return np.array(self.fold(z.T, ranges, centre)).T


_of_our_model = functools.cache(Parameterisation)


def parameterisation(model: Model, names: tuple[str, ...]) -> Parameterisation:
    """The compiled code of our models is found again by this one object, and that of a user's by its version."""
    ours = model.built_in or users_code.version(model) is None
    return _of_our_model(model, names) if ours else Parameterisation(model, names)


def constraining(model: Model, constrained: Iterable[str]) -> Parameterisation:
    """The parameterisation in which constraints on these quantities form a box."""
    names = model.coordinates_for(frozenset(constrained)) if isinstance(model, Reparameterised) else model.names
    return parameterisation(model, names)
