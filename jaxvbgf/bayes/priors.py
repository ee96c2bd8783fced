"""Priors as users write them. They are parsed, and never evaluated."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.models.base import Parameter, Range

FAMILIES = ("normal", "lognormal", "uniform")
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*"
_WRITTEN = re.compile(rf"\s*([a-z_ -]+?)\s*\({_NUMBER},{_NUMBER}\)\s*", re.ASCII)
_FORMS = "normal(mean, SD), lognormal(median, SD of the logarithm) or uniform(lowest, highest)"


class Prior(NamedTuple):
    family: str
    first: float
    second: float

    @classmethod
    def read(cls, name: str, text: object) -> Self:
        match = _WRITTEN.fullmatch(text[:200].lower().replace("−", "-")) if isinstance(text, str) else None
        family = re.sub("[_ -]", "", match[1]) if match else None
        if not match or family not in FAMILIES:
            raise InputError(
                f'The prior of {name} is {text!r:.80}. Write it as text: {_FORMS}, such as "normal(70, 10)".'
            )
        prior = cls(family, float(match[2]), float(match[3]))
        if not math.isfinite(prior.first + prior.second) or prior.second <= (prior.first if family == "uniform" else 0):
            remedy = "the lowest value first" if family == "uniform" else "an SD above 0"
            raise InputError(f"The prior of {name}, {prior}, has no finite width. Give {remedy}; or fix {name}.")
        if family == "lognormal" and prior.first <= 0:
            raise InputError(f"The prior of {name}, {prior}, needs a median above 0. Give that, and not its logarithm.")
        return prior

    def __str__(self) -> str:
        return f"{self.family}({self.first:.12g}, {self.second:.12g})"

    def narrowed(self, parameter: Parameter, ends: Range, near: float) -> Range:
        """A range within its support. That of an angle is moved by whole years, to lie `near` a value."""
        name, (low, high) = parameter.name, ends
        if low == high:
            raise InputError(f"{name} is fixed, and has a prior too. Drop one of the two.")
        if parameter.angle and self.family == "lognormal":
            raise InputError(f"{name} is a time of year, which has no logarithm. Give it a normal or a uniform prior.")
        if self.family == "uniform" and not (parameter.angle and self.second - self.first >= 1):
            turns = round(near - (self.first + self.second) / 2) if parameter.angle else 0
            low, high = max(low, self.first + turns), min(high, self.second + turns)
        elif self.family == "lognormal":
            low = max(low, 0.0)
        if low >= high or not (parameter.angle or np.ptp(self._shares(np.array([low, high]))) > 1e-12):
            raise InputError(
                f"The prior of {name}, {self}, lies outside the values that it can take, {ends[0]:g} to {ends[1]:g}. "
                "Check the prior and any bound."
            )
        return low, high

    @property
    def median(self) -> float:
        return (self.first + self.second) / 2 if self.family == "uniform" else self.first

    def _shares(self, values: np.ndarray) -> np.ndarray:
        """Its distribution function."""
        from scipy.special import ndtr

        if self.family == "uniform":
            return np.clip((values - self.first) / (self.second - self.first), 0, 1)
        with np.errstate(divide="ignore"):
            off = values - self.first if self.family == "normal" else np.log(np.maximum(values, 0) / self.first)
        return np.asarray(ndtr(off / self.second))

    def shares(self, values: np.ndarray, parameter: Parameter, ends: Range) -> np.ndarray:
        """That of the prior below each value, once it is cut to a range. An angle's is wrapped round the year."""
        places = np.append(ends, values)
        if parameter.angle:
            nearest = round(self.median - sum(ends) / 2)
            reach = math.ceil(min(5 * self.second, 50)) + 1 if self.family == "normal" else 1
            below = np.sum([self._shares(places + nearest + turns) for turns in range(-reach, reach + 1)], axis=0)
        else:
            below = self._shares(places)
        return np.asarray((below[2:] - below[0]) / (below[1] - below[0]))


def read_priors(given: object) -> dict[str, Prior]:
    if not isinstance(given, Mapping):
        raise InputError(f'priors is {given!r:.60}. Map each name to its prior, as in {{"Linf": "normal(70, 10)"}}.')
    return {str(name): Prior.read(name, text) for name, text in given.items()}
