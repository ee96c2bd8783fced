"""An extended fit as a density for priors. Units and true ages stay integrated out."""

import functools
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxvbgf.ages.density import SIGMA, drawing_of
from jaxvbgf.ages.extended import kernel, misread
from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.design import Effect
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums
from jaxvbgf.ages.extended.misread import MisreadObjective, Readings
from jaxvbgf.ages.extended.objective import STRICT
from jaxvbgf.ages.extended.origin import Origin
from jaxvbgf.ages.extended.prediction import place_of
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.inference.derived import quantities
from jaxvbgf.bayes.curves import curve_starts, curve_unknowns
from jaxvbgf.bayes.density import (
    AT_THE_MEANS,
    HIDDEN,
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
from jaxvbgf.errors import InputError
from jaxvbgf.integration.marginal import Rule, marginal, rule
from jaxvbgf.integration.modes import find_modes
from jaxvbgf.models.base import L0, UNBOUNDED, Parameter
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.wording import no_effect, option

_SLOPE = Parameter("sd_fall", "share of sigma by which a linear SD falls from the mean length to 0")
_AGEING_CV = Parameter("ageing_cv", "CV of a reading", *CV_RANGE, positive=True)
_ZERO = "zero"  # what stands for pauly's t0 where seasons differ
_SHARE = f"{HIDDEN}share of age"


def _sd(grouping: str, parameter: str) -> str:
    return f"sd:{grouping}:{parameter}"


def _correlation(grouping: str, one: str, other: str) -> str:
    return f"cor:{grouping}:{one},{other}"


class _Arrays(NamedTuple):
    cells: Cells
    sums: Sums
    rule: Rule | None
    readings: Readings | None


@dataclass(frozen=True)
class _Extended(Law):
    structure: Structure
    parameters: tuple[tuple[str, bool], ...]  # and whether each is fitted as a logarithm
    groupings: tuple[tuple[str, tuple[str, ...]], ...]
    whole_ages: bool
    aliases: tuple[tuple[str, str], ...]  # unknowns, each with the parameter whose place in a point it takes

    def completed(self, values: Values) -> Values:
        """Here a parameter's name stands for its place in a point."""
        return super().completed(values | {parameter: values[name] for name, parameter in self.aliases})

    def point(self, values: Values) -> list[Array]:
        """With three parameters or more, a correlation is partial: it is given those before both."""
        x = [jnp.log(values[name]) if logged else values[name] for name, logged in (*self.parameters, ("sigma", True))]
        x += [values[_SLOPE.name]] if self.structure.scatter.linear else []
        for grouping, varied in self.groupings:
            for row, name in enumerate(varied):
                left = values[_sd(grouping, name)]
                for correlation in (values[_correlation(grouping, other, name)] for other in varied[:row]):
                    x, left = [*x, left * correlation], left * jnp.sqrt(1 - correlation**2)
                x.append(left)
        return x + ([jnp.log(values[_AGEING_CV.name]), *self._shares(values)] if _AGEING_CV.name in values else [])

    def _shares(self, values: Values) -> list[Array]:
        return [values[name] for name in self.names if name.startswith(_SHARE)]

    def __call__(self, *values: Array) -> tuple[Array, ...]:
        """`point`, for `pointwise`."""
        return tuple(self.point(self.completed(dict(zip(self.names, values, strict=True)))))

    def terms(self, values: Values, arrays: _Arrays) -> Array:
        x, structure, sums = jnp.stack(self.point(values)), self.structure, arrays.sums
        if arrays.readings is not None:
            ages, shares = len(arrays.readings.ages), jnp.stack(self._shares(values))
            x = jnp.pad(x, (0, ages - len(shares)))
            density, _ = misread.likelihoods(
                misread.Kind(structure, self.whole_ages), x, sums, arrays.cells, arrays.readings
            )
            return -2 * sums.fish * jnp.log(x[-ages:] @ density / shares.sum() + 1e-300)
        own = kernel.joint(structure, x, arrays.cells, sums)
        if arrays.rule is None:
            return 2 * own.misfit(own.mean(own.predictors), own.scale)
        start = [
            [jnp.zeros(count) for _ in varied] for count, varied in zip(structure.units, structure.varied, strict=True)
        ]
        found = find_modes(kernel.joint(structure, lax.stop_gradient(x), arrays.cells, sums), start, jnp.array(STRICT))
        return sums.copies * marginal(own, found, arrays.rule).deviance

    def penalty(self, values: Values, arrays: _Arrays) -> Array:
        """It holds the shares' sum near 1. Over that sum, they have a uniform prior."""
        total = sum(self._shares(values), jnp.zeros(())) if arrays.readings is not None else jnp.ones(())
        return 2 * arrays.sums.fish.sum() * (total - 1 - jnp.log(total))


@dataclass(frozen=True, eq=False)
class ExtendedDensity(Density):
    fit: ExtendedFit
    with_priors: Collection[str]

    lent = (
        "predict",
        "age_at",
        "derived",
        "fitted",
        "residuals",
        "sigma",
        "variation",
        "ageing_cv",
        "sd_line",
        "effects",
        "error",
        "robust",
    )

    def __post_init__(self) -> None:
        self.fit.require_a_true_likelihood("a posterior")

    @functools.cached_property
    def _held(self) -> ExtendedFit:
        """The fit in coordinates among which is each parameter that has a prior."""
        of_l0 = self.fit.problem.model.names if L0.name in self.with_priors else ()
        of_k = ("Kpr", "NGT") if "K" in self.with_priors else ()
        return self.fit.holding({*self.with_priors, *of_l0, *of_k})

    @functools.cached_property
    def _aliases(self) -> dict[str, str]:
        """The names of unknowns that are not the parameters in whose places they stand."""
        problem = self._held.problem
        aliases = {name: name + AT_THE_MEANS for name in problem.moved_to_means}
        if "Kpr" in problem.names and aliases.keys() & {"Kpr", "NGT"}:
            aliases["K"] = "K" + AT_THE_MEANS
        if problem.origin == Origin.ZERO:
            aliases["t0"] = _ZERO + AT_THE_MEANS if "t0" in aliases else _ZERO
        return aliases

    def _tilt(self, effect: Effect, column: np.ndarray) -> float:
        """A positive parameter's flat prior is of the average fish, so that it favours no reference and no origin."""
        problem, name = self._held.problem, effect.parameter
        stand_ins = {name, self._aliases.get(name), *(("K", self._aliases.get("K")) if name == "Kpr" else ())}
        is_flat = name not in problem.constrained and not stand_ins & set(self.with_priors)
        return float(column.mean()) if problem.parameters[name].positive and is_flat else 0.0

    @functools.cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        problem, objective = self._held.problem, self._held.near.objective
        model, steps = problem.model, np.diag(objective.metric) ** -0.5
        named = [name.removesuffix(AT_THE_MEANS) for name in self.with_priors]
        found = curve_unknowns(model, model.parameters, problem.ranges, named)
        found = [one if model.built_in else one._replace(scale=step) for one, step in zip(found, steps, strict=False)]
        for effect, column, step in zip(problem.design.effects, objective.matrix, steps[len(found) :], strict=False):
            ends, tilt = problem.ranges[effect.name], self._tilt(effect, column)
            found.append(Unknown(problem.parameters[effect.name], ends, scale=step, tilt=tilt))
        found = [one._replace(parameter=self._renamed(one.parameter)) for one in found]
        found += [Unknown(SIGMA, (0, math.inf), True), *[Unknown(_SLOPE, UNBOUNDED)] * problem.linear]
        for grouping, varied, _ in problem.design.groupings:
            for name in varied:
                meaning = f"SD of {'ln ' * problem.parameters[name].positive}{name} among the units of {grouping}"
                found.append(Unknown(Parameter(_sd(grouping, name), meaning, 0), (0, math.inf), scale=30))
            pairs = itertools.combinations(varied, 2)
            found += [Unknown(Parameter(_correlation(grouping, *pair), "", -1, 1), (-1, 1)) for pair in pairs]
        if problem.true_ages is not None:
            found.append(Unknown(_AGEING_CV, (problem.ageing_cv,) * 2 if problem.ageing_cv else CV_RANGE, True))
            found += [Unknown(Parameter(f"{_SHARE} {i}"), (0, math.inf)) for i in range(len(problem.true_ages.ages))]
        return found

    def _renamed(self, parameter: Parameter) -> Parameter:
        name = self._aliases.get(parameter.name, parameter.name)
        meaning = "real age at length 0" if name.startswith(_ZERO) else parameter.meaning
        if name.endswith(AT_THE_MEANS):
            meaning = f"{meaning or parameter.name}, with each number among its covariates at its mean"
        return replace(parameter, name=name, meaning=meaning)

    @functools.cached_property
    def law(self) -> _Extended:  # type: ignore[override]
        problem, names = self._held.problem, tuple(one.name for one in self.unknowns)
        parameters = tuple(zip(problem.names, problem.logged.tolist(), strict=True))
        groupings = tuple((one.name, one.parameters) for one in problem.design.groupings)
        whole = bool(problem.true_ages and problem.true_ages.whole)
        aliases = tuple((alias, name) for name, alias in self._aliases.items() if alias in names)
        structure = self._held.near.objective.structure
        return _Extended(names, problem.model, structure, parameters, groupings, whole, aliases)

    @functools.cached_property
    def arrays(self) -> _Arrays:  # type: ignore[override]
        objective, problem = self._held.near.objective, self.fit.problem
        if isinstance(objective, MisreadObjective):
            return _Arrays(objective.cells, objective.lengths, None, objective.readings)
        axes = len(objective.structure.varied[0]) if len(objective.units) == 1 else 0
        sums = Sums(*(np.ascontiguousarray(column[0]) for column in objective.observed))
        return _Arrays(objective.cells, sums, rule(problem.nodes, axes) if problem.varying else None, None)

    @functools.cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        """They are the rows, or the coarsest units as the rows first name them. Crossed groupings make them one."""
        objective = self._held.near.objective
        fish, constants = objective.fish, objective.constants
        if objective.units:
            island = objective.units[-1] * objective.separable
            first_rows = None if fish.row is None else pd.Series(fish.row).groupby(island).min().to_numpy()
            return Observations.in_order(self.arrays, np.bincount(island, constants), "unit").in_order_of(first_rows)
        if self.fit.problem.misread:
            return Observations.in_order(self.arrays, constants, "fish").in_order_of(fish.row)
        limits = objective.limits_of(np.arange(fish.n)[None])
        cells = Cells(fish.age[None], objective.matrix, [], None, objective.cells.centre, limits)
        sums = Sums(objective.responses[None], np.zeros(1), fish.weight[None], np.ones(1), np.ones(1))
        return Observations.in_order(_Arrays(cells, sums, None, None), constants, "fish").in_order_of(fish.row)

    @property
    def thinning(self) -> int:
        """An integral costs too much to be thrown away."""
        return 1 if self.fit.problem.varying or self.fit.problem.misread else super().thinning

    @property
    def drawing(self) -> Drawing:
        data = self.fit.data
        return drawing_of(data.age, data.length, (f"{data.age_name} (years)", data.length_name))

    def remarks(self) -> Iterator[str]:
        yield from self.fit.problem.far_from_the_fish(self.with_priors, "prior")
        if self.fit.data.cluster is not None:
            yield no_effect(
                "cluster", f"a posterior draws no clusters. Name the units with {option('varying')} instead"
            )

    def starts(self) -> Rows:
        fit = self._held.at_means
        problem, data = fit.problem, fit.data
        x = np.array([*map(self._held.near.objective.off_the_edge, fit.points[:MOST_STARTS])])
        coordinates = pd.DataFrame(problem.unlinked_params(x[:, : problem.sigma_place]), columns=problem.names)
        rows = curve_starts(problem.model, coordinates, self.longest, float(np.ptp(data.age)))
        rows |= {alias: rows[name] for name, alias in self._aliases.items()}
        rows |= {"sigma": np.exp(x[:, problem.sigma_place]), _SLOPE.name: x[:, problem.cv_place - 1]}
        for (grouping, varied, _), root in zip(problem.design.groupings, problem.roots(x), strict=True):
            left = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1))[..., ::-1]
            signs = np.sign(np.diagonal(root, axis1=1, axis2=2))
            rows |= {_sd(grouping, name): left[:, i, 0] for i, name in enumerate(varied)}
            for (j, one), (i, other) in itertools.combinations(enumerate(varied), 2):
                rows[_correlation(grouping, one, other)] = signs[:, j] * root[:, i, j] / left[:, i, j]
        if problem.misread:
            rows[_AGEING_CV.name] = np.exp(x[:, problem.cv_place])
            rows |= {
                f"{_SHARE} {i}": np.maximum(own, 0.3 / data.n) for i, own in enumerate(x[:, problem.share_places].T)
            }
        return rows

    def _points(self, values: Rows) -> np.ndarray:
        return pointwise(self.law, *(values[name] for name in self.law.names))

    def following(self, unknowns: Rows) -> dict[str, np.ndarray]:
        if not self._aliases:
            return super().following(unknowns)
        problem, x = self._held.problem, self._points(unknowns)
        if "ts" in self._aliases:  # with each number at 0, it may be any number of turns away
            place = problem.names.index("ts")
            ts = problem.linked_params(x)[:, place]
            x[:, place] -= np.round(ts - np.angle(np.exp(2j * np.pi * ts).mean()) / (2 * np.pi) % 1)
        found = dict(zip(problem.names, problem.params(x).T, strict=True))
        if "K" + AT_THE_MEANS in unknowns and "Kpr" in found:
            found["K"] = found["Kpr"] * (1 - found["NGT"])
        return {name: values for name, values in found.items() if name not in unknowns}

    def at(self, values: Rows) -> ExtendedFit:
        return self._held.at_point(self._points(values)[0])

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        return as_replicates(ExtendedBootstrap, self.at(mode), self._points(draws)).band(places, level, **options)

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        """Those of the median unit, by default at the reference levels and with each number at its mean."""
        problem, pooled = self._held.problem, self.fit.problem.pooled
        matrix, units = place_of(problem.design, options.pop("at", None))
        if units:
            raise InputError(
                "The units are integrated out of a posterior, so it has no draws of one. Leave it out of at."
            )
        params = problem.unlinked(problem.predictors(self._points(values), matrix))[:, 0]
        return quantities(pooled, params, pooled.points(params, float(self.fit.data.age.min())), **options)
