"""Any problem as a density for priors. What its parts integrate out stays so."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.bayes.curves import curve_starts, curve_unknowns
from jaxvbgf.bayes.density import (
    AT_THE_MEANS,
    MOST_STARTS,
    Density,
    Drawing,
    Law,
    Observations,
    Rows,
    Unknown,
    Values,
    as_replicates,
)
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.models.base import L0, Parameter
from jaxvbgf.parameters.design import Effect
from jaxvbgf.parameters.growth import OF_THE_CURVE
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.parameters.prediction import place_of
from jaxvbgf.runtime.kernels import PyTree, pointwise
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.laws import PartDensity, PartLaw
from jaxvbgf.summed.results import ages_to_draw

_ZERO = "zero"  # what stands for pauly's t0 where seasons differ


@dataclass(frozen=True)
class _Summed(Law):
    parameters: tuple[tuple[str, bool], ...]  # at the first places of a point, and whether each is a logarithm there
    aliases: tuple[tuple[str, str], ...]  # unknowns, each with the parameter whose place in a point it takes
    parts: tuple[tuple[PartLaw, tuple[int, ...]], ...]  # with their places

    def completed(self, values: Values) -> Values:
        """Here a parameter's name stands for its place in a point."""
        return super().completed(values | {parameter: values[name] for name, parameter in self.aliases})

    def point(self, values: Values) -> list[Array]:
        named = [jnp.log(values[name]) if logged else values[name] for name, logged in self.parameters]
        return [*named, *(coordinate for law, _ in self.parts for coordinate in law.hidden(values))]

    def __call__(self, *values: Array) -> tuple[Array, ...]:
        """`point`, for `pointwise`."""
        return tuple(self.point(self.completed(dict(zip(self.names, values, strict=True)))))

    def _each(self, values: Values, arrays: PyTree) -> Iterator[tuple[PartLaw, list[Array], PyTree]]:
        x = self.point(values)
        for (law, places), of_part in zip(self.parts, arrays, strict=True):
            yield law, [x[place] for place in places], of_part

    def terms(self, values: Values, arrays: PyTree) -> Array:
        return jnp.concatenate([law.terms(x, of_part) for law, x, of_part in self._each(values, arrays)])

    def penalty(self, values: Values, arrays: PyTree) -> Array:
        return sum((law.penalty(x, of_part) for law, x, of_part in self._each(values, arrays)), jnp.zeros(()))


@dataclass(frozen=True, eq=False)
class SummedDensity(Density):
    fit: SummedFit
    with_priors: Collection[str]

    def __post_init__(self) -> None:
        self.fit.require_a_true_likelihood("a posterior")

    @cached_property
    def _held(self) -> SummedFit:
        """The fit in coordinates among which is each parameter that has a prior."""
        problem, names = self.fit.problem, set(self.with_priors)
        if L0.name in names:
            names |= set(problem.curve_names)
        if "K" in names:
            names |= {"Kpr", "NGT"}
        if problem.origin == Origin.READING and problem.position:
            names.add(problem.position)
        return self.fit.holding(names)

    @cached_property
    def _aliases(self) -> dict[str, str]:
        """The names of unknowns that are not the parameters in whose places they stand."""
        problem = self._held.problem
        aliases = {name: name + AT_THE_MEANS for name in problem.moved_to_means}
        if "Kpr" in problem.names and aliases.keys() & {"Kpr", "NGT"}:
            aliases["K"] = "K" + AT_THE_MEANS
        if problem.origin == Origin.ZERO and problem.start == Start.T0:
            aliases["t0"] = _ZERO + AT_THE_MEANS if "t0" in aliases else _ZERO
        return aliases

    @cached_property
    def _optima(self) -> np.ndarray:
        """To start from. Any that count the cohorts' years from another origin than the best's cannot be used."""
        deviance = self._held.deviance()
        points = deviance.refit_starts(self._held.at_means.points, len(self._held.points))
        usable = (points[:, deviance.pinned] == points[0, deviance.pinned]).all(axis=1)
        return np.array([*map(deviance.off_the_edge, points[usable][:MOST_STARTS])])

    @cached_property
    def _parts(self) -> list[PartDensity]:
        deviance, problem, found = self._held.deviance(), self._held.problem, []
        first_hidden = len(problem.names) + OF_THE_CURVE - len(problem.curve_names)
        for part, points in deviance.each(self._optima):
            found.append(part.density(points, first_hidden))
            first_hidden += part.hidden
        return found

    def _tilt(self, effect: Effect, column: np.ndarray) -> float:
        """A positive parameter's flat prior is of the average fish, so that it favours no reference and no origin."""
        problem, name = self._held.problem, effect.parameter
        stand_ins = {name, self._aliases.get(name), *(("K", self._aliases.get("K")) if name == "Kpr" else ())}
        is_flat = name not in problem.constrained and not stand_ins & set(self.with_priors)
        return float(column.mean()) if problem.parameters[name].positive and is_flat else 0.0

    def _renamed(self, parameter: Parameter) -> Parameter:
        name = self._aliases.get(parameter.name, parameter.name)
        meaning = "real age at length 0" if name.startswith(_ZERO) else parameter.meaning
        if name.endswith(AT_THE_MEANS):
            meaning = f"{meaning or parameter.name}, with each number among its covariates at its mean"
        return replace(parameter, name=name, meaning=meaning)

    @cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        """The limits that keep a search for Linf and K in bounds are no priors, and are lifted."""
        problem, deviance = self._held.problem, self._held.deviance()
        steps = np.diag(deviance.metric) ** -0.5
        named = {name.removesuffix(AT_THE_MEANS) for name in self.with_priors}
        if problem.start != Start.T0:
            named.discard(L0.name)
        found = curve_unknowns(
            problem.model, problem.curve_parameters, {**problem.ranges, **problem.constrained}, named
        )
        if not problem.model.built_in:
            found = [one._replace(scale=step) for one, step in zip(found, steps, strict=False)]
        for effect, column in zip(problem.design.effects, deviance.matrix, strict=True):
            name, tilt = effect.name, self._tilt(effect, column)
            found.append(
                Unknown(problem.parameters[name], problem.ranges[name], False, steps[problem.places[name]], tilt)
            )
        found = [one._replace(parameter=self._renamed(one.parameter)) for one in found]
        for part in deviance.parts:
            for parameter in part.kind.parameters:
                flat_in_log = parameter.positive and parameter.name not in part.flat
                found.append(Unknown(parameter, deviance.reach[parameter.name], flat_in_log))
        return [*found, *(one for part in self._parts for one in part.hidden)]

    @cached_property
    def law(self) -> _Summed:  # type: ignore[override]
        problem, names = self._held.problem, tuple(one.name for one in self.unknowns)
        in_point = [
            L0.name if problem.origin == Origin.L0 and name == problem.position else name for name in problem.names
        ]
        aliases = tuple((alias, name) for name, alias in self._aliases.items() if alias in names)
        places = (tuple(places.tolist()) for places in self._held.deviance().places)
        parts = tuple(zip((part.law for part in self._parts), places, strict=True))
        return _Summed(names, problem.model, tuple(zip(in_point, problem.logged.tolist(), strict=True)), aliases, parts)

    @property
    def arrays(self) -> PyTree:
        return tuple(part.arrays for part in self._parts)

    @cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        each, owners, count = [part.observations for part in self._parts], [], 0
        for one in each:
            owners.append(np.where(one.owners < 0, -1, count + one.owners))
            count += len(one.constants)
        noun = each[0].noun if len(each) == 1 else "observation"
        constants = np.concatenate([one.constants for one in each])
        return Observations(tuple(one.arrays for one in each), np.concatenate(owners), constants, noun)

    @property
    def penalised(self) -> bool:  # type: ignore[override]
        return any(part.penalised for part in self._parts)

    @property
    def thinning(self) -> int:
        return 1 if any(part.integrates for part in self._parts) else super().thinning

    @property
    def longest(self) -> float:
        drawn = self.drawing.data
        return self.fit.longest if drawn is None else float(drawn[1].max())

    @property
    def drawing(self) -> Drawing:
        if len(self._parts) == 1 and self._parts[0].drawing:
            return self._parts[0].drawing
        across = "Age (years)" if self.fit.problem.position == "t0" else "Years since length 0"
        return Drawing(ages_to_draw(self.fit), (across, "Length"))

    def remarks(self) -> Iterator[str]:
        yield from self.fit.problem.far_from_the_fish(self.with_priors, "prior")
        for part in self._parts:
            yield from part.remarks

    def starts(self) -> Rows:
        problem, x = self._held.at_means.problem, self._optima
        table = pd.DataFrame(problem.unlinked_params(x[:, : len(problem.names)]), columns=problem.names)
        if problem.origin == Origin.L0:
            table[problem.curve_names] = problem.unlinked(x[:, : len(problem.curve_names)])
        ages = [one.known_ages for one in self.fit.data.each if one.known_ages is not None]
        span = float(np.ptp(ages[0])) if len(self._parts) == len(ages) == 1 else 5.0
        rows = curve_starts(problem.model, table, self.longest, span)
        rows |= {alias: rows[name] for name, alias in self._aliases.items()}
        return rows | {name: values for part in self._parts for name, values in part.starts.items()}

    def _points(self, values: Rows) -> np.ndarray:
        return pointwise(self.law, *(values[name] for name in self.law.names))

    def following(self, unknowns: Rows) -> dict[str, np.ndarray]:
        if not self._aliases and set(self.fit.params.index) <= set(unknowns):
            return {}
        problem, x = self._held.problem, self._points(unknowns)
        if "ts" in self._aliases:  # with each number at 0, it may be any number of turns away
            place = problem.places["ts"]
            ts = problem.linked_params(x)[:, place]
            x[:, place] -= np.round(ts - np.angle(np.exp(2j * np.pi * ts).mean()) / (2 * math.pi) % 1)
        found = {str(name): column.to_numpy() for name, column in self._held.table_of(x).items()}
        if "K" + AT_THE_MEANS in unknowns and "Kpr" in found:
            found["K"] = found["Kpr"] * (1 - found["NGT"])
        return {name: values for name, values in found.items() if name not in unknowns}

    def at(self, values: Rows) -> SummedFit:
        return self._held.at_point(self._points(values)[0])

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        is_of_aged_fish = len(self._parts) == 1 and self._parts[0].drawing is not None
        if not is_of_aged_fish and options.keys() - {"at"}:
            raise InputError("Each kind of data has its own spread, so this band is only of the curve. Leave kind out.")
        replicates: Any = as_replicates(self.fit.bootstrap_type, self.at(mode), self._points(draws))
        return replace(replicates, of_a_posterior=True).band(places, level, **options)

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        """Those of the median unit, by default at the reference levels and with each number at its mean."""
        problem = self._held.problem
        matrix, units = place_of(problem.design, options.pop("at", None))
        if units:
            raise InputError(
                "The units are integrated out of a posterior, so it has no draws of one. Leave it out of at."
            )
        return self._held.quantities(problem.predictors(self._points(values), matrix)[:, 0], **options)
