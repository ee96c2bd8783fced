"""What a growth function gives the rest of the package.

A curve has two descriptions. Its *parameters* are what users see. Its *point* `x` is a set of working
coordinates, chosen so that fitting is easy and limits such as the straight line are ordinary values,
followed by the reference age that those coordinates are measured from.
"""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Range = tuple[float, float]
Ranges = Mapping[str, Range]
Point = Sequence[Array]
Basis = Callable[[Array], tuple[Array, Sequence[Array]]]

UNBOUNDED: Range = (-math.inf, math.inf)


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


LINF = Parameter("Linf", "asymptotic mean length", lower=0, positive=True)
K = Parameter("K", "rate of approach to Linf, per year", lower=0, positive=True)
L0 = Parameter("L0", "mean length at age 0")


class Model:
    """A growth function. By default its working coordinates are its parameters."""

    name: str
    equation: str
    parameters: tuple[Parameter, ...]
    citation = ""
    # The parameter that a constraint on the length at age 0 takes the place of, if the model allows one.
    position: str | None = None
    # Models with `basis` end their coordinates with A and B, and their mean is A + B·basis.
    separable = False

    @property
    def built_in(self) -> bool:
        return self.__module__.startswith(f"{__package__}.") and vars(sys.modules[self.__module__]).get("MODEL") is self

    def __repr__(self) -> str:
        # An address keeps a user's model, whose code we cannot vouch for, out of the disk cache.
        return f"<model {self.name}: {', '.join(self.names)}{'' if self.built_in else f' at {id(self):#x}'}>"

    def __reduce__(self) -> Any:
        return "MODEL" if self.built_in else super().__reduce__()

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

    # The functions from here to `starts` are pure JAX, and broadcast over their arguments.

    def curve(self, t: Array, *params: Array) -> Array:
        """Mean length at age t, from the parameters: the model's definition."""
        raise NotImplementedError

    def mean(self, x: Point, t: Array) -> Array:
        """Mean length at age t, from a point."""
        return self.curve(t, *x[:-1])

    def basis(self, x: Point) -> Basis:
        """For a separable model: from ages to h and its derivative by each coordinate before A and B."""
        raise NotImplementedError

    def describe(self, names: Sequence[str], x: Point) -> Mapping[str, Array]:
        """The values at a point of a chart's coordinates; the parameters are one such chart."""
        return dict(zip(self.names, x[:-1], strict=True))

    def locate(self, values: Mapping[str, Array], reference: Array) -> Point:
        """The point that a chart's coordinates describe."""
        return (*(values[name] for name in self.names), reference)

    def age_at(self, x: Point, length: Array) -> Array:
        """The age at which a rising curve reaches a length: ±inf if it is not within 1,000 years."""
        low, high = x[-1] - 1000, x[-1] + 1000
        age = bisect(lambda t: self.mean(x, t) >= length, low, high, 64)
        return jnp.where(age > high - 1e-6, jnp.inf, jnp.where(age < low + 1e-6, -jnp.inf, age))

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        """Points [data set or 1, start, coordinate] to search from. Rows with a NaN are passed over.

        t, y and w are the distinct ages in order, their mean lengths and their weights: [data set or 1, age].
        """
        raise NotImplementedError

    def hops(self, x: np.ndarray) -> np.ndarray:
        """Points [data set, start, coordinate] around each best point, to find optima close beside it."""
        return np.empty((len(x), 0, x.shape[1]))

    def second_start(self, x: np.ndarray) -> np.ndarray | None:
        """For each point, the one start most likely to lead to a better optimum, if the model has such."""
        return None

    def probes(self, t: np.ndarray) -> np.ndarray:
        """Starts, as from `starts`, for the optima that `is_leap` marks."""
        return np.empty((1, 0, len(self.coordinates) + 1))

    def is_leap(self, x: np.ndarray) -> np.ndarray:
        """Which points leap to their asymptote in one season: an absurd curve that can have the lowest RSS."""
        return np.zeros(len(x), bool)

    def is_staircase(self, x: np.ndarray) -> np.ndarray:
        """Which points rise in steps: leaps, and curves that grow for only a few weeks a year."""
        return self.is_leap(x)

    def chart(self, constrained: frozenset[str]) -> tuple[str, ...]:
        """Coordinates that include each constrained quantity, so that every constraint is a box."""
        return self.coordinates

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        """The bounds on a chart's coordinates. A free time of year is reported within 1/2 of `centre`."""
        return [ranges.get(name, UNBOUNDED) for name in names]

    def fold(self, z: dict[str, np.ndarray], ranges: Ranges, centre: Any) -> None:
        """Among coordinates that give the same curve, change `z` to those that we report."""

    def aim(self, x: np.ndarray, low: Any, high: Any) -> np.ndarray:
        """Points like `x` to start from in a chart that has Linf, which must lie from low to high."""
        return x

    def derived(self, params: Mapping[str, np.ndarray], x: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own derived quantities, by name."""
        return {}

    def twins(self, params: Mapping[str, float]) -> bool:
        """Whether other values of t0 give this same curve."""
        return False


def bisect(reached: Any, low: Array, high: Array, steps: int) -> Array:
    """Where `reached` turns true between low and high."""

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state[0], state[1] / 2
        return jnp.where(reached(low + width), low, low + width), width

    low, width = lax.fori_loop(0, steps, halve, (low, high - low))
    return low + width / 2


def product(*axes: Any) -> list[np.ndarray]:
    """Every combination of the axes' values, as one flat array for each axis."""
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def stack(*columns: Any) -> np.ndarray:
    """Broadcast columns, side by side."""
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float64)
