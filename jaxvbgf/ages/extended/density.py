"""An extended fit as a density for priors. Units and true ages stay integrated out."""

import functools
import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxvbgf.ages.density import SIGMA, drawing_of
from jaxvbgf.ages.extended import kernel, misread
from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums
from jaxvbgf.ages.extended.misread import MisreadObjective, Readings
from jaxvbgf.ages.extended.objective import STRICT
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.inference.derived import quantities
from jaxvbgf.bayes.curves import curve_starts, curve_unknowns
from jaxvbgf.bayes.density import HIDDEN, Density, Drawing, Law, Observations, Rows, Unknown, Values, as_replicates
from jaxvbgf.integration.marginal import Rule, marginal, rule
from jaxvbgf.integration.modes import find_modes
from jaxvbgf.models.base import UNBOUNDED, Parameter
from jaxvbgf.runtime.kernels import pointwise

_SLOPE = Parameter("sd_fall", "share of sigma by which a linear SD falls from the mean length to 0")
_AGEING_CV = Parameter("ageing_cv", "CV of a reading", *CV_RANGE, positive=True)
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

    @functools.cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        problem, objective = self.fit.problem, self.fit.near.objective
        model, steps = problem.model, np.diag(objective.metric) ** -0.5
        found = curve_unknowns(model, model.parameters, problem.ranges, self.with_priors)
        found = [one if model.built_in else one._replace(scale=step) for one, step in zip(found, steps, strict=False)]
        effects = zip(problem.names[len(found) :], steps[len(found) :], strict=False)
        found += [Unknown(problem.parameters[name], problem.ranges[name], scale=step) for name, step in effects]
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

    @functools.cached_property
    def law(self) -> _Extended:  # type: ignore[override]
        problem, names = self.fit.problem, tuple(one.name for one in self.unknowns)
        parameters = tuple(zip(problem.names, problem.logged.tolist(), strict=True))
        groupings = tuple((one.name, one.parameters) for one in problem.design.groupings)
        whole = bool(problem.true_ages and problem.true_ages.whole)
        return _Extended(names, problem.model, self.fit.near.objective.structure, parameters, groupings, whole)

    @functools.cached_property
    def arrays(self) -> _Arrays:  # type: ignore[override]
        objective, problem = self.fit.near.objective, self.fit.problem
        if isinstance(objective, MisreadObjective):
            return _Arrays(objective.cells, objective.lengths, None, objective.readings)
        axes = len(objective.structure.varied[0]) if len(objective.units) == 1 else 0
        sums = Sums(*(np.ascontiguousarray(column[0]) for column in objective.observed))
        return _Arrays(objective.cells, sums, rule(problem.nodes, axes) if problem.varying else None, None)

    @functools.cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        """They are in the fixed order of the fish, or of the coarsest units. Crossed groupings make the whole one."""
        objective = self.fit.near.objective
        fish, constants = objective.fish, objective.constants
        if objective.units:
            island = objective.units[-1] * objective.separable
            return Observations.in_order(self.arrays, np.bincount(island, constants), "unit")
        if self.fit.problem.misread:
            return Observations.in_order(self.arrays, constants, "fish")
        cells = Cells(fish.age[None], objective.matrix, [], None, objective.cells.centre)
        sums = Sums(objective.responses[None], np.zeros(1), fish.weight[None], np.ones(1), np.ones(1))
        return Observations.in_order(_Arrays(cells, sums, None, None), constants, "fish")

    @property
    def thinning(self) -> int:
        """An integral costs too much to be thrown away."""
        return 1 if self.fit.problem.varying or self.fit.problem.misread else super().thinning

    @property
    def drawing(self) -> Drawing:
        data = self.fit.data
        return drawing_of(data.age, data.length, (f"{data.age_name} (years)", data.length_name))

    def starts(self) -> Rows:
        problem, data = self.fit.problem, self.fit.data
        rows = curve_starts(problem.model, self.fit.optima[problem.names], self.longest, float(np.ptp(data.age)))
        x = np.array([*map(self.fit.near.objective.off_the_edge, self.fit.points[: len(rows[problem.names[0]])])])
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

    def at(self, values: Rows) -> ExtendedFit:
        return self.fit.at_point(self._points(values)[0])

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        return as_replicates(ExtendedBootstrap, self.at(mode), self._points(draws)).band(places, level, **options)

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        """Those of the median unit at the reference levels."""
        pooled = self.fit.problem.pooled
        params = np.column_stack([values[name] for name in pooled.model.names])
        return quantities(pooled, params, pooled.points(params, float(self.fit.data.age.min())), **options)
