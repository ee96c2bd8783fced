"""An error model, with or without a random effect: its objective, log-likelihood, residuals and simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.ages.likelihoods import normal
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.gaussian import Gaussian
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Catch, Fish
from jaxvbgf.runtime.fusion import stage
from jaxvbgf.solver.batch import DataSets
from jaxvbgf.solver.objective import Curve, General, Objective, with_slopes
from jaxvbgf.solver.observations import Columns


class Nuisance(NamedTuple):
    """A coordinate that the solver fits beside the curve's."""

    start: float
    lower: float
    upper: float
    stride: float  # the longest step


# See `gaussian.py`. At the upper bound, the fish of a unit are alike to within a 20,000th of τ.
_INFLATION = Nuisance(start=1.0, lower=0.0, upper=20.0, stride=2.0)


class Margins(NamedTuple):
    """The AIC that another error model must gain."""

    adopt: float = 4.0
    flag: float = 7.0
    lognormal: float = 2.0  # over the CV, which is much like it, and whose curve is the mean length


@dataclass(frozen=True)
class Expected:
    """A curve on the scale of the response. Equal ones share compiled code."""

    mean: Curve
    error: ErrorModel

    def __call__(self, point: Sequence[Array], t: Array) -> Array:
        return self.error.traced_response(self.mean(point, t))

    def with_slopes(self, point: Sequence[Array], moving: int, t: Array) -> tuple[Array, list[Array]]:
        mean, slopes = with_slopes(self.mean, point, moving, t)
        if not self.error.transforms:
            return mean, slopes
        expected, stretch = jax.jvp(self.error.traced_response, (stage(mean),), (jnp.ones_like(mean),))
        return expected, [stretch * slope for slope in slopes]


@dataclass(frozen=True)
class Likelihood:
    """With a random effect, the fish of a unit share a normal deviation of SD τ, on the scale of their residuals."""

    error: ErrorModel = normal.ERROR
    random_effect: bool = False

    # A subclass allows for a way of sampling, and says here what follows from it.
    design: ClassVar[str | None] = None  # the name of its option, for messages and stored files
    random_sample: ClassVar[bool] = True  # whether the fish are taken as a simple random sample of their ages
    takes_random_effect: ClassVar[bool] = True
    truncated: ClassVar[bool] = False  # whether the smallest fish of an age are missing
    true_likelihood: ClassVar[bool] = True  # if not, its ratios give no test and its profiles no interval
    aic_margins: ClassVar[Margins] = Margins()

    @property
    def plain(self) -> bool:
        """Whether it is the paper's method: least squares on a simple random sample."""
        return self.least_squares and self.random_sample

    @property
    def least_squares(self) -> bool:
        """Whether the best curve is the one with the lowest sum of squares of the response."""
        return self.error.constant_spread and not self.random_effect

    @property
    def linear(self) -> bool:
        """Whether it is least squares on length itself, so that a curve's level and slope have a closed form."""
        return self.least_squares and not self.error.transforms

    @property
    def nuisance(self) -> tuple[Nuisance, ...]:
        return (_INFLATION,) if self.random_effect else ()

    @property
    def variances(self) -> int:
        """How many variances are estimated."""
        return 1 + self.random_effect

    def in_words(self, unit: str | None) -> str:
        """Such as "a constant CV and a random effect of haul"."""
        return self.error.description + (f" and a random effect of {unit}" if unit and self.random_effect else "")

    def allowance_in_words(self, sampling: str) -> str:
        """For a paper's methods: how it allows for the `sampling`, such as "a minimum length of 250"."""
        return ""

    # The objective

    def arrange(self, catch: Catch) -> Fish:
        return catch.arranged(with_units=self.random_effect)

    def grouped(self, fish: Fish, copies: np.ndarray | None = None) -> AgeGroups:
        return fish.grouped(self.error.response(fish.length), copies)

    def objective(self, mean: Curve, coordinates: int, columns: Columns) -> Objective:
        """For data sets with these columns, from `data_sets`."""
        expected = Expected(mean, self.error)
        if self.least_squares:
            return General(expected, coordinates)
        return Gaussian(expected, coordinates, self.error, self.random_effect, "per_unit_weight" in columns.design)

    def data_sets(self, groups: AgeGroups) -> DataSets:
        """What the objective reads of each group."""
        design, response = {"t": groups.age, "weight": groups.weight}, {"y": groups.mean}
        if not self.least_squares:
            design["fish"], response["squares"] = groups.fish, groups.squares
        if self.random_effect:
            design |= _unit_columns(groups)
        return DataSets(design, response, self.offset(groups), narrow=groups.spanning)

    def constant(self, groups: AgeGroups) -> np.ndarray:
        """What the objective's cost leaves out of the RSS."""
        return groups.within if self.least_squares else np.zeros(len(groups))

    def offset(self, groups: AgeGroups) -> np.ndarray:
        """What the solver adds to a cost to judge convergence. The second term lets a perfect fit converge."""
        return self.constant(groups) + 1e-14 * groups.magnitude

    # The log-likelihood

    def log_likelihood(self, rss: np.ndarray, fish: Fish) -> np.ndarray:
        """At the maximum, from the equivalent RSS. It is of the lengths themselves, whatever the response."""
        n, scale = fish.counted.sum(axis=1), np.sqrt(fish.weight)
        if self.error.transforms:
            scale = scale * self.error.stretch(fish.length)
        shift = np.sum(fish.counted * np.log(np.where(fish.counted > 0, scale, 1)), axis=1)
        return shift - n / 2 * (np.log(2 * math.pi * np.maximum(rss, 1e-300) / n) + 1)

    def variance_ratio(self, groups: AgeGroups, nuisance: np.ndarray) -> np.ndarray:
        """ρ = τ²/σ² of each data set, from its fitted nuisance coordinates."""
        if not self.random_effect:
            return np.zeros(len(groups))
        (inflation,) = nuisance.T
        return np.expm1(inflation) / _mean_unit_weight(groups)

    def rss_about(self, groups: AgeGroups, expected: np.ndarray) -> float:
        """The equivalent RSS of one data set about a given curve, with σ and τ at their best."""
        from scipy.optimize import minimize_scalar

        (n,), spread = groups.n, self.error.spread(expected)
        components = Components.of(groups, expected, np.empty((*expected.shape, 0)), spread)
        log_spreads, weights = 2 * np.sum(groups.fish * np.log(spread)), components.unit_weight

        def rss(inflation: float) -> float:
            ratio = np.expm1([inflation]) / weights[weights > 0].mean()
            return n * components.variance(ratio)[0] * np.exp((log_spreads + np.log1p(ratio * weights).sum()) / n)

        return min(rss(0), minimize_scalar(rss, bounds=(0, _INFLATION.upper)).fun) if self.random_effect else rss(0)

    # Residuals and simulation

    def residuals(self, length: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The residuals of fish about the curve's lengths. At weight 1, their variance is σ² + τ²."""
        expected = self.error.response(mean)
        return (self.error.response(length) - expected) / self.error.spread(expected)

    def simulate(self, mean: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """The lengths that have these residuals."""
        expected = self.error.response(mean)
        return self.error.length(expected + self.error.spread(expected) * residuals)

    def new_fish(self, mean: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """As `simulate`. A curve that is not positive has no relative error, and stays as it is."""
        possible = (mean > 0) | (not self.error.positive)
        return np.where(possible, self.simulate(np.where(possible, mean, 1), residuals), mean)


def _mean_unit_weight(groups: AgeGroups) -> np.ndarray:
    assert groups.copies is not None
    total = groups.of_unit(groups.by_unit(groups.weight))
    units = np.sum(groups.copies * groups.weight / np.where(total > 0, total, 1), axis=1)
    return groups.weight.sum(axis=1) / np.maximum(units, 1e-300)


def _unit_columns(groups: AgeGroups) -> dict[str, np.ndarray]:
    """What is known of each unit, at its last group. At its other groups the columns are 0."""
    assert groups.unit is not None and groups.copies is not None
    total, last = groups.of_unit(groups.by_unit(groups.weight)), groups.weight > 0
    if groups.spanning:
        unit, place = np.broadcast_arrays(groups.unit, np.where(last, np.arange(groups.width), -1))
        latest = np.full((len(place), int(unit.max()) + 1), -1)
        np.maximum.at(latest, (np.arange(len(place))[:, None], unit), place)
        last = last & (place == groups.of_unit(latest))
    size = total / np.maximum(groups.copies, 1) / np.maximum(_mean_unit_weight(groups), 1e-300)[:, None]
    columns = {"unit_size": np.where(last, size, 0), "copies": np.where(last, groups.copies, 0)}
    return columns | ({"per_unit_weight": last / np.where(last, total, 1)} if groups.spanning else {})
