"""Increments as a part of a deviance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.caching import cached_property
from jaxvbgf.models.base import Parameter, Range
from jaxvbgf.parameters.growth import OF_THE_CURVE, Form, Growth
from jaxvbgf.runtime.elementary import exp, expm1
from jaxvbgf.summed.problem import Kind, SummedProblem
from jaxvbgf.summed.scored import ScoredPart
from jaxvbgf.tags import deviance, starts
from jaxvbgf.tags.increments import deviance_of_increment
from jaxvbgf.tags.problem import OF_ERRORS, TERMS
from jaxvbgf.tags.recaptures import Recaptures

_FIRST_VALUES = {"nu": 0.2, "m": 0.0, "p": 0.03}
_OFF_ZERO = {"nu": 0.03, "p": 0.003}  # from which each has a slope
_LONGEST_LINF = 1000  # over the length that 99% of the animals fall short of


class _Arrays(NamedTuple):
    l1: np.ndarray
    t1: np.ndarray
    t2: np.ndarray
    increment: np.ndarray
    reach: np.ndarray  # the range of the increments
    has_term: np.ndarray  # [nu, m or p; term of the model]: 1 where they are the same
    form: Form


def _means(x: Sequence[Array], arrays: _Arrays) -> Array:
    growth = Growth.of(list(x), arrays.form)
    at_liberty = growth.reading(jnp.asarray(arrays.t2)) - growth.reading(jnp.asarray(arrays.t1))
    return (arrays.l1 - growth.linf) * expm1(-growth.rate * at_liberty)


def _terms(x: Sequence[Array], arrays: _Arrays) -> Array:
    log_s, *of_terms = x[OF_THE_CURVE:]
    nu, m, p = (sum((row[i] * value for i, value in enumerate(of_terms)), jnp.zeros(())) for row in arrays.has_term)
    increment, reach = jnp.asarray(arrays.increment), jnp.asarray(arrays.reach)
    return deviance_of_increment(increment, _means(x, arrays), exp(2 * log_s), nu**2, m, p, reach)


@dataclass(frozen=True, eq=False)
class Increments(Kind):
    name, has_yearly_rate = "increments", True

    terms: tuple[str, ...]
    at: tuple[float, float]  # the two lengths at which yearly growth is reported

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(tuple(stored["terms"]), tuple(stored["at"]))

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [parameter for parameter in OF_ERRORS if parameter.name in ("s", *self.terms)]

    @property
    def deepest(self) -> Mapping[str, float]:
        return {"C": 1.0}

    @property
    def in_a_name(self) -> str:
        return f"({', '.join(('s', *self.terms))})"

    def method(self, data: Recaptures) -> str:
        return "Increments had Francis's (1988) likelihood, about the mean growth of an animal of their covariates."

    def part(self, problem: SummedProblem, data: Recaptures) -> "IncrementsPart":
        return IncrementsPart(problem, data)


@dataclass(frozen=True, eq=False)
class IncrementsPart(ScoredPart[Recaptures]):
    terms = staticmethod(_terms)

    @cached_property
    def arrays(self) -> _Arrays:
        data, year = self.data, math.floor(self.data.t1.min())
        l1, t1, t2, increment = map(self.padded, (data.l1, data.t1 - year, data.t2 - year, data.increment))
        has_term = 1.0 * np.equal.outer(TERMS, np.array(self.kind.terms, str))
        return _Arrays(l1, t1, t2, increment, np.array(np.ptp(data.increment)), has_term, self.problem.form)

    def means(self, x: np.ndarray) -> np.ndarray:
        """Each animal's expected growth, without the mean error m."""
        return self.unpadded(self.applied(_means, x))

    def limits(self) -> dict[str, Range]:
        long_fish = self.data.long_fish
        least_s = deviance.least_s(self.data, self.kind.terms)
        return {"Linf": (long_fish / 20, _LONGEST_LINF * long_fish), "K": (1e-5, 20), "s": (least_s, long_fish)}

    def obstacle(self) -> str | None:
        return deviance.why_no_curve(self.data, self.problem) or super().obstacle()

    def fault(self) -> str | None:
        return deviance.why_no_seasons(self.data) if self.problem.seasonal and not self.data.dated else None

    def why_no_seasons(self) -> str | None:
        return deviance.why_no_seasons(self.data)

    @property
    def strides(self) -> np.ndarray:
        gross = {"s": 1.0, "nu": 0.5, "m": float(self.data.increment.std()), "p": 0.1}
        return np.array([gross[parameter.name] for parameter in self.problem.added])

    def curves(self) -> np.ndarray:
        return starts.rough_curves(self.data)

    def starts(self, curve: np.ndarray, zero: float) -> list[list[float]]:
        """With much of the scatter in s, and with little."""
        others = [_FIRST_VALUES[term] for term in self.kind.terms]
        shares = (0.5, 0.1) if others else (0.5,)
        return [[math.log(share * self.data.increment.std()), *others] for share in shares]

    def starts_about(self, x: np.ndarray) -> list[np.ndarray]:
        """With the scatter shared out anew among s, nu and p."""
        if not (names := [name for name in ("nu", "p") if name in self.kind.terms]):
            return []
        log_s = x[self.problem.places["s"]]
        ways = [
            (log_s + math.log(way.s_factor), *(max(getattr(way, name), _OFF_ZERO[name]) for name in names))
            for way in starts.LIKELIEST_SCATTER
        ]
        return self.with_each(x, ["s", *names], ways)

    def off_the_edge(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for name, least in _OFF_ZERO.items():
            if name in self.problem.holdable:
                x[self.problem.places[name]] = max(x[self.problem.places[name]], least)
        return x

    def onto_the_edge(self, x: np.ndarray) -> np.ndarray:
        """The slope by nu vanishes at 0, so a fit that is bound for there stops just short."""
        x = x.copy()
        if "nu" in self.problem.holdable and x[self.problem.places["nu"]] < _OFF_ZERO["nu"] / 10:
            x[self.problem.places["nu"]] = self.problem.ranges["nu"][0]
        return x
