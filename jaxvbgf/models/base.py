"""What a growth function gives the rest of the package.

A curve has two descriptions. Its *parameters* are what users see. Its *point* is what is fitted: its working
coordinates, followed by a reference age that they may be measured from. For a plain `Model` the working
coordinates are the parameters. `models/reparameterised.py` lets a model choose better ones.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxvbgf.models.rugged import Restarts, Staircases
from jaxvbgf.runtime.catalogues import Catalogued

Range = tuple[float, float]
Ranges = Mapping[str, Range]
Point = Sequence[Array]

UNBOUNDED: Range = (-math.inf, math.inf)
PLAUSIBLE_LINF = (0.5, 1.5)  # Linf, as a multiple of the longest fish


@dataclass(frozen=True)
class Parameter:
    """A parameter and the values that make sense for it."""

    name: str
    meaning: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False  # 0 is a limit that a fit may reach, but no value to fix it at
    seasonal: bool = False
    angle: bool = False  # a time of year: adding 1 changes nothing
    utmost: float | None = None  # where `upper` is only a default: the most that a user may raise it to

    def at_most_by_default(self, upper: float) -> "Parameter":
        return replace(self, upper=upper, utmost=self.upper)

    @property
    def highest(self) -> float:
        """The highest value that a bound or a fixed value may give it."""
        return self.upper if self.utmost is None else self.utmost


LINF = Parameter("Linf", "asymptotic mean length", lower=0, positive=True)
K = Parameter("K", "rate of approach to Linf, per year", lower=0, positive=True)
L0 = Parameter("L0", "mean length at age 0")


class Model(Catalogued):
    """A growth function. A subclass gives its name, equation and parameters, and defines `curve` and `starts`."""

    _global_name = "MODEL"
    equation: str
    parameters: tuple[Parameter, ...]
    citation = ""
    never_shrinks = False  # whether every curve within the parameters' limits rises with age
    # The parameter that a constraint on the length at age 0 takes the place of, if the model allows one.
    position: str | None = None
    # Help for the search where the RSS has many optima. By default there is none.
    restarts = Restarts()
    staircases = Staircases()

    def __repr__(self) -> str:
        return f"<model {self.name}: {', '.join(self.names)}{'' if self.built_in else f' at {id(self):#x}'}>"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The working coordinates. One that has a parameter's name is that parameter."""
        return self.names

    @property
    def seasonal(self) -> bool:
        return any(parameter.seasonal for parameter in self.parameters)

    def curve(self, t: Array, *params: Array) -> Array:
        """Mean length at age t, from the parameters: the model's definition. It is pure JAX, and broadcasts."""
        raise NotImplementedError

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        """Points [data set or 1, start, coordinate] to search from. Rows with a NaN are passed over.

        t, y and w are the distinct ages in order, their mean lengths and their weights: [data set or 1, age].
        """
        raise NotImplementedError

    def mean(self, x: Point, t: Array) -> Array:
        """Mean length at age t, from a point."""
        *params, _ = x
        return self.curve(t, *params)

    def age_at(self, x: Point, length: Array) -> Array:
        """The age at which a rising curve reaches a length: ±inf if it is not within 1,000 years."""
        *_, reference = x
        low, high = reference - 1000, reference + 1000
        age = _bisect(lambda t: self.mean(x, t) >= length, low, high, 64)
        return jnp.where(age > high - 1e-6, jnp.inf, jnp.where(age < low + 1e-6, -jnp.inf, age))

    def derived(self, params: Mapping[str, np.ndarray], x: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own derived quantities, by name, from rows of parameters and their points."""
        return {}


def _bisect(reached: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Where `reached` turns true between low and high."""

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        width = width / 2
        return jnp.where(reached(low + width), low, low + width), width

    low, width = lax.fori_loop(0, steps, halve, (low, high - low))
    return low + width / 2


def product(*axes: ArrayLike) -> list[np.ndarray]:
    """Every combination of the axes' values, as one flat array for each axis."""
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def stack(*columns: ArrayLike) -> np.ndarray:
    """Broadcast columns, side by side."""
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float64)
