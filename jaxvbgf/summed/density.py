"""A summed deviance as a density for priors."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.bayes.curves import curve_starts, curve_unknowns
from jaxvbgf.bayes.density import HIDDEN, Density, Drawing, Law, Observations, Rows, Unknown, Values, as_replicates
from jaxvbgf.errors import InputError
from jaxvbgf.models.base import UNBOUNDED, Parameter, stack
from jaxvbgf.runtime.kernels import PyTree
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.fit import SummedBootstrap, SummedFit
from jaxvbgf.summed.growth import Origin
from jaxvbgf.summed.part import Part
from jaxvbgf.summed.results import ages_to_draw


@dataclass(frozen=True)
class _Summed(Law):
    coordinates: tuple[tuple[str, bool], ...]  # the unknown at each place of a point, and whether that is its logarithm
    parts: tuple[tuple[type[Part], tuple[int, ...]], ...]  # with their places

    def _points(self, values: Values) -> list[Array]:
        """Of each part."""
        x = [jnp.log(values[name]) if logged else values.get(name, jnp.zeros(())) for name, logged in self.coordinates]
        return [jnp.stack([x[place] for place in places]) for _, places in self.parts]

    def terms(self, values: Values, arrays: PyTree) -> Array:
        each = zip(self.parts, self._points(values), arrays, strict=True)
        return jnp.concatenate([(part.terms(x, own) * used).ravel() for (part, _), x, (own, used) in each])

    def penalty(self, values: Values, arrays: PyTree) -> Array:
        each = zip(self.parts, self._points(values), arrays, strict=True)
        return sum((part.penalty(x, own) for (part, _), x, (own, _) in each), jnp.zeros(()))


@dataclass(frozen=True, eq=False)
class SummedDensity(Density):
    fit: SummedFit
    with_priors: Collection[str]

    lent, penalised = ("predict", "phi_prime", "calendar", "cohorts", "captures", "selectivity", "recruitments"), True

    def __post_init__(self) -> None:
        self.fit.require_a_true_likelihood("a posterior")

    @functools.cached_property
    def _deviance(self) -> SummedDeviance:
        return SummedDeviance(replace(self.fit.problem, holds_origin=True), self.fit.data)

    @property
    def _has_t0(self) -> bool:
        return self.fit.problem.shown_origin == Origin.T0

    @functools.cached_property
    def _hidden(self) -> dict[str, int]:
        return {f"{HIDDEN}cohorts {place}": place for place in range(self.fit.problem.named, self._deviance.size)}

    @functools.cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        """The limits that keep a search for Linf and K in bounds are no priors, and are lifted."""
        problem, deviance = self.fit.problem, self._deviance
        curve = [problem.parameters[name] for name in problem.of_the_curve]
        named = [name for name in self.with_priors if name != "L0" or self._has_t0]
        found = curve_unknowns(problem.model, curve, problem.ranges, named)
        for part in deviance.parts:
            in_log = (problem.parameters[name].positive and name not in part.flat for name in part.names)
            found += map(
                Unknown,
                map(problem.parameters.__getitem__, part.names),
                map(deviance.reach.__getitem__, part.names),
                in_log,
            )
        for name, place in self._hidden.items():
            found.append(
                Unknown(Parameter(name), (self.fit.points[0, place],) * 2 if deviance.pinned[place] else UNBOUNDED)
            )
        return found

    @functools.cached_property
    def law(self) -> _Summed:  # type: ignore[override]
        problem = self.fit.problem
        at = {place: (name, problem.parameters[name].positive) for name, place in problem.places.items()}
        at |= {place: (name, False) for name, place in self._hidden.items()}
        coordinates = tuple(at.get(place, ("", False)) for place in range(self._deviance.size))
        parts = tuple((type(part), tuple(part.places.tolist())) for part in self._deviance.parts)
        return _Summed(tuple(one.name for one in self.unknowns), problem.model, coordinates, parts)

    @functools.cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        arrays, owners, count = [], [], 0
        for part in self._deviance.parts:
            arrays.append((part.arrays, 1.0 * (part.owners >= 0)))
            owners.append(np.where(part.owners < 0, -1, count + part.owners).ravel())
            count += part.owners.max() + 1
        return Observations(tuple(arrays), np.concatenate(owners), np.zeros(count), "observation")

    @property
    def thinning(self) -> int:
        """An integral costs too much to be thrown away."""
        return 1

    @property
    def longest(self) -> float:
        return max(one.long_fish for one in self.fit.data.each)

    @property
    def drawing(self) -> Drawing:
        across = "Age (years)" if self.fit.problem.origin == "t0" else "Years since length 0"
        return Drawing(ages_to_draw(self.fit), (across, "Length"))

    def starts(self) -> Rows:
        """Optima that count the cohorts' years from another origin than the best's cannot be used."""
        fit, pinned = self.fit, self._deviance.pinned
        usable = (fit.points[:, pinned] == fit.points[0, pinned]).all(axis=1)
        usable[1:] &= ~fit.deviance().is_absurd(fit.points[1:])
        table = fit.optima[fit.problem.names].assign(
            **{name: fit.points[:, place] for name, place in self._hidden.items()}
        )
        return curve_starts(fit.problem.model, table[usable], self.longest, 5.0)

    def _points(self, values: Rows) -> np.ndarray:
        return stack(
            *(np.log(values[name]) if logged else values.get(name, 0) for name, logged in self.law.coordinates)
        )

    def at(self, values: Rows) -> SummedFit:
        return replace(self.fit.at_point(self._points(values)[0]), problem=self._deviance.problem)

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        if options:
            raise InputError(
                "Each kind of data has its own spread, so this band is only of the curve. Leave the options out."
            )
        return as_replicates(SummedBootstrap, self.at(mode), self._points(draws)).band(places, level)

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        omega = self.fit.problem.yearly_rate(self._points(values)) * values["Linf"]
        return super().derived(values, **options) | {"omega": omega, "phi_prime": np.log10(omega * values["Linf"])}
