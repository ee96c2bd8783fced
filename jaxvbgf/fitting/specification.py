"""A model and its constraints: everything about a fit but its data."""

from collections.abc import Mapping

import numpy as np

from jaxvbgf.models.base import Parameter, Range


class Specification:
    """A subclass is a frozen dataclass that gives `name`, `parameters` and `ranges`.

    A *point* is the coordinates in which the model is fitted. By default they are its parameters.
    """

    ranges: Mapping[str, Range]  # a fixed value is a range of no width
    device: str | None = None

    @property
    def name(self) -> str:
        """What tells it from the others that it is compared with."""
        raise NotImplementedError

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        raise NotImplementedError

    @property
    def curve(self) -> str:
        """The name of its growth function, which several of them may share."""
        return self.name

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    @property
    def seasonal(self) -> bool:
        return any(parameter.seasonal for parameter in self.parameters.values())

    @property
    def constrained(self) -> dict[str, Range]:
        """The ranges that are narrower than their parameters' own."""
        widest = {name: (parameter.lower, parameter.upper) for name, parameter in self.parameters.items()}
        return {name: ends for name, ends in self.ranges.items() if ends != widest[name]}

    @property
    def fixed(self) -> dict[str, float]:
        return {name: low for name, (low, high) in self.ranges.items() if low == high}

    @property
    def holdable(self) -> list[str]:
        """The parameters that a profile can hold."""
        return [name for name in self.names if name not in self.fixed]

    @property
    def estimated(self) -> int:
        """How many parameters AIC counts."""
        return len(self.names) - len(self.fixed)

    def params(self, x: np.ndarray) -> np.ndarray:
        """[fit, parameter], of points [fit, coordinate]."""
        return x.copy()
