"""One curve through aged fish, as a density for priors."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.scatter import Limits, Scatter
from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.bayes.curves import curve_starts, curve_unknowns
from jaxvbgf.bayes.density import Density, Drawing, Law, Observations, Rows, Unknown, Values
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models import derived
from jaxvbgf.models.base import Parameter
from jaxvbgf.runtime.elementary import log
from jaxvbgf.runtime.kernels import padded, roomy
from jaxvbgf.wording import no_effect, option

SIGMA = Parameter("sigma", "SD of a length about its curve; or its CV, or the SD of its logarithm", 0, positive=True)
TAU = Parameter("tau", "SD of the random effect, on the scale of sigma", 0)
_BAND_CURVES = 20_000


class _Cells(NamedTuple):
    """Fish of one age, unit and minimum length; or single rows. Padding has no weight."""

    age: np.ndarray
    mean: np.ndarray  # of the responses
    squares: np.ndarray  # about that
    weight: np.ndarray
    fish: np.ndarray
    limit: np.ndarray  # as a response
    unit: np.ndarray


@dataclass(frozen=True)
class _OneCurve(Law):
    error: ErrorModel
    truncated: bool
    units: int  # with padding; 0 if there is no random effect

    def terms(self, values: Values, cells: _Cells) -> Array:
        """Of each cell; or under a random effect, of each unit with its deviation integrated out."""
        assert self.model is not None
        length = self.model.curve(jnp.asarray(cells.age), *(values[name] for name in self.model.names))
        expected = self.error.traced_response(jnp.where(length > 0, length, jnp.nan) if self.error.positive else length)
        scatter, scale, fish = Scatter(self.error), [log(values["sigma"])], jnp.asarray(cells.fish)
        sd = values["sigma"] * (1 if self.error.constant_spread else self.error.spread(expected))
        residual, squares = (cells.mean - expected) / sd, cells.squares + cells.weight * (cells.mean - expected) ** 2
        terms = 2 * scatter.misfit(expected, scale, squares, fish, jnp.ones(()))
        if self.truncated:
            terms += 2 * fish * scatter.log_chance_kept(expected, sd, Limits(cells.limit, np.ones(())))
        if not self.units:
            return terms
        of_cells = jnp.stack([terms, cells.weight, cells.weight * residual], axis=1)
        (terms, weight, total), ratio = (
            jax.ops.segment_sum(of_cells, cells.unit, self.units).T,
            (values["tau"] / values["sigma"]) ** 2,
        )
        return terms - ratio * total**2 / (1 + ratio * weight) + jnp.log1p(ratio * weight)


def drawing_of(age: np.ndarray, length: np.ndarray, labels: tuple[str, str]) -> Drawing:
    return Drawing(np.linspace(age.min(), age.max(), int(np.clip(24 * np.ptp(age), 120, 400))), labels, (age, length))


@dataclass(frozen=True, eq=False)
class OneCurveDensity(Density):
    fit: Fit
    with_priors: Collection[str]

    def __post_init__(self) -> None:
        if not self.fit.has_fish:
            raise InputError("This fit was stored without its fish. Load the results.json that --out writes.")
        if not self.fit.problem.likelihood.true_likelihood:
            raise InputError(
                f"With {option('length_bins')} the fish are weighted, which gives no likelihood for a posterior. Use "
                "bounds and the bootstrap."
            )

    @cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        problem, sigma = self.fit.problem, self.fit.sigma
        curve = curve_unknowns(problem.model, problem.model.parameters, problem.ranges, self.with_priors)
        if not problem.model.built_in:  # a user's parameter may be a length
            curve = [one._replace(scale=max(abs(self.fit.params[one.name]), 1)) for one in curve]
        spreads = [Unknown(SIGMA, (0, math.inf), True, sigma), Unknown(TAU, (0, math.inf), scale=100 * sigma)]
        return [*curve, *spreads[: problem.likelihood.variances]]

    @cached_property
    def _units(self) -> np.ndarray:
        unit, has_effect = self.fit.sample.unit, self.fit.problem.likelihood.random_effect
        return (
            np.unique(unit, return_inverse=True)[1]
            if has_effect and unit is not None
            else np.zeros(len(self.fit.sample.age), int)
        )

    @cached_property
    def law(self) -> Law:  # type: ignore[override]
        model, likelihood = self.fit.problem.model, self.fit.problem.likelihood
        units = roomy(int(self._units.max()) + 1) * likelihood.random_effect
        return _OneCurve(tuple(one.name for one in self.unknowns), model, likelihood.error, likelihood.truncated, units)

    @property
    def _fish_and_weights(self) -> tuple[np.ndarray, np.ndarray]:
        sample, ones = self.fit.sample, np.ones(len(self.fit.sample.age))
        return ones if sample.count is None else 1.0 * sample.count, ones if sample.weights is None else sample.weights

    def _cells(self, *, collapsed: bool) -> _Cells:
        sample, error, (fish, weight) = self.fit.sample, self.fit.problem.likelihood.error, self._fish_and_weights
        limit = np.zeros(len(fish)) if sample.min_length is None else sample.min_length
        limit = np.where(limit > 0, error.response(np.where(limit > 0, limit, 1)), -1e6 * self.longest)
        keys = np.column_stack([np.arange(len(fish)) * (not collapsed), self._units, sample.age, limit])
        distinct, cell = np.unique(keys, axis=0, return_inverse=True)
        response, weights = error.response(sample.length), np.bincount(cell, fish * weight)
        mean = np.bincount(cell, fish * weight * response) / weights
        sums = mean, np.bincount(cell, fish * weight * (response - mean[cell]) ** 2), weights, np.bincount(cell, fish)
        room = roomy(len(distinct))
        _, unit, age, limit = distinct[np.minimum(np.arange(room), len(distinct) - 1)].T.copy()
        return _Cells(age, *(padded(one, room) for one in sums), limit, unit.astype(np.int32))  # type: ignore[call-arg]

    @cached_property
    def arrays(self) -> _Cells:  # type: ignore[override]
        return self._cells(collapsed=True)

    @cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        (fish, weight), likelihood = self._fish_and_weights, self.fit.problem.likelihood
        constants = fish * np.log(2 * math.pi / (weight * likelihood.error.stretch(self.fit.sample.length) ** 2))
        if likelihood.random_effect:
            first_rows = np.unique(self._units, return_index=True)[1]
            units = Observations.in_order(self.arrays, np.bincount(self._units, constants), "unit")
            return units.in_order_of(first_rows)
        return Observations.in_order(self._cells(collapsed=False), constants, "fish")

    @property
    def drawing(self) -> Drawing:
        sample = self.fit.sample
        return drawing_of(sample.age, sample.length, (f"{sample.age_name} (years)", sample.length_name))

    def remarks(self) -> Iterator[str]:
        if self.fit.sample.cluster is not None and not self.fit.allows_for_clusters:
            yield no_effect("cluster", "a posterior draws no clusters. Name the units with --random-effect instead")

    def starts(self) -> Rows:
        fit, model = self.fit, self.fit.problem.model
        rows = curve_starts(model, fit.optima[list(model.names)], self.longest, float(np.ptp(fit.sample.age)))
        ones = np.ones(len(rows[model.names[0]]))
        return rows | {"sigma": fit.sigma * ones, "tau": max(fit.tau, fit.sigma / 10) * ones}

    def _params(self, values: Rows) -> tuple[np.ndarray, np.ndarray]:
        """With their points."""
        params = np.column_stack([values[name] for name in self.fit.problem.model.names])
        return params, self.fit.problem.points(params, self.fit.reference_age)

    def at(self, values: Rows) -> Fit:
        (params, x), fit = self._params(values), self.fit
        scatter = fit.scatter._replace(sigma=float(values["sigma"][0]), tau=float(values.get("tau", [0])[0]))
        return replace(fit, found=fit.found._replace(x=x, params=params), scatter=scatter)

    def derived(self, values: Rows, **options: Any) -> dict[str, np.ndarray]:
        found = derived.quantities(self.fit.problem, *self._params(values), **options)
        return {
            name: column - derived.turns(self.fit.problem, name, float(np.median(column)))
            for name, column in found.items()
        }

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, kind: str = "credible") -> pd.DataFrame:  # type: ignore[override]
        from scipy.special import ndtri

        problem, count = self.fit.problem, len(draws["sigma"])
        draws = {name: values[:: -(-count // _BAND_CURVES)] for name, values in draws.items()}
        lengths = problem.length_at(self._params(draws)[1], places[:, None])
        if one_of("kind of band", kind, ("credible", "prediction")) == "prediction":
            deviates = ndtri((np.random.default_rng(0).permutation(lengths.shape[1]) + 0.5) / lengths.shape[1])
            lengths = problem.likelihood.new_fish(lengths, deviates * np.hypot(draws["sigma"], draws.get("tau", 0)))
        return pd.DataFrame({"age": places, "length": self.at(mode).predict(places)}).join(limits_along(lengths, level))
