"""Models that are fitted in other coordinates than their parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array

from jaxvbgf.models.base import UNBOUNDED, Model, Point, Range, Ranges
from jaxvbgf.models.rugged import Values


class Reparameterised(Model):
    """Its working coordinates make fitting easy, and make limits such as the straight line ordinary values.

    A subclass also overrides `coordinates` and `mean`. A bound on a parameter is not a box in those, so it
    says which other coordinates to fit in when one is reached.
    """

    def coordinates_for(self, constrained: frozenset[str]) -> tuple[str, ...]:
        """Coordinates that include each constrained quantity, so that every constraint is a box."""
        raise NotImplementedError

    def describe(self, names: Sequence[str], x: Point) -> Mapping[str, Array]:
        """The values at a point of the named coordinates, or of the parameters. It is pure JAX."""
        raise NotImplementedError

    def locate(self, values: Mapping[str, Array], reference: Array) -> Point:
        """The point that such values describe. It is pure JAX."""
        raise NotImplementedError

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        """The bounds on the named coordinates. A free time of year is reported within 1/2 of `centre`."""
        return [ranges.get(name, UNBOUNDED) for name in names]

    def fold(self, z: dict[str, Values], ranges: Ranges, centre: Values) -> None:
        """Among coordinates that give the same curve, change `z` to those that we report. It also runs in a kernel."""

    def with_asymptote(self, x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        """Points like the rows of `x`, but with a finite Linf from low to high, to start from."""
        raise NotImplementedError
