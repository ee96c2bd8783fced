"""One model fitted to one or many data sets, and the numbers that follow from its best optimum."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting import linearisation
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.linear_algebra import gram, whitening
from jaxvbgf.ages.resampling.base import Original
from jaxvbgf.ages.samples.age_groups import AgeGroups, rows_of
from jaxvbgf.ages.samples.fish import Catch, Fish
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.criteria import akaike
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.fitting.optima import Optima
from jaxvbgf.models.shrinkage import shrinks


class Scatter(NamedTuple):
    """Arrays [data set]."""

    sigma: np.ndarray  # for least squares, from the RSS over `df`; otherwise the maximum-likelihood value
    tau: np.ndarray
    size: np.ndarray  # what the small-sample corrections count: fish, or under a random effect, units
    df: np.ndarray  # that, less the parameters estimated from them
    penalty: np.ndarray  # what the way of sampling adds to AIC

    @classmethod
    def of_fish(cls, sigma: np.ndarray, n: np.ndarray, free: int) -> "Scatter":
        """Where there are no units."""
        return cls(sigma, np.zeros(len(n)), n, n - free, np.zeros(len(n)))


@dataclass(frozen=True)
class Fitted:
    """A user's fit is a batch of one. A data set that was not fitted has NaN throughout."""

    problem: Problem
    catch: Catch
    fish: Fish
    groups: AgeGroups
    optima: Optima
    best: Estimates

    def __len__(self) -> int:
        return len(self.catch)

    def take(self, sets: np.ndarray) -> "Fitted":
        """Some of the data sets, given in order."""
        if len(sets) == len(self):
            return self
        parts = self.catch[sets], self.fish[sets], self.groups[sets], self.optima.take(sets), self.best.take(sets)
        return type(self)(self.problem, *parts)

    def at(self, rows: np.ndarray) -> "Fitted":
        """With another optimum of each data set taken for its best."""
        return self if np.array_equal(rows, self.optima.first) else replace(self, best=self.optima.found.take(rows))

    @cached_property
    def rss(self) -> np.ndarray:
        """Under a CV or a random effect, the equivalent RSS: see `likelihoods/gaussian.py`."""
        cost = self.best.cost
        return np.where(np.isfinite(cost), cost + self.problem.likelihood.constant(self.groups), np.nan)

    @cached_property
    def loglik(self) -> np.ndarray:
        return self.problem.likelihood.log_likelihood(self.rss, self.fish)

    @property
    def aic(self) -> np.ndarray:
        return akaike(self.loglik, self.problem.estimated)

    @cached_property
    def lengths(self) -> np.ndarray:
        """[data set, group]: the curve."""
        return self.problem.curves(self.best.x, self.groups.age)

    @cached_property
    def expected(self) -> np.ndarray:
        """[data set, group]: the curve on the scale of the response."""
        return self.problem.likelihood.error.response(self.lengths)

    @cached_property
    def shrinking(self) -> np.ndarray:
        """[optimum]: whether it loses too much of its length, or goes negative, within the sampled ages."""
        youngest, oldest = (rows_of(ages, self.optima.sets) for ages in self.groups.age_range())
        return shrinks(self.problem, self.optima.found.x, youngest, oldest)

    @cached_property
    def gradient(self) -> np.ndarray:
        """[data set, group, parameter]: the derivative of length by each parameter that is not fixed."""
        return linearisation.gradient(self.problem, self.best.params, self.groups.age)

    @cached_property
    def slopes(self) -> np.ndarray:
        """[data set, group, direction]: the ways in which the curve can move. Where it is sound, the gradient."""
        problem, ages = self.problem, self.groups.age
        if "L0" in problem.fixed:  # the parameters cannot then move one at a time
            return linearisation.slopes(problem, self.best.x, ages)
        with np.errstate(all="ignore"):
            _, sound = whitening(gram(self.groups.weight, self.gradient))
        if sound.all():
            return self.gradient
        slopes = self.gradient.copy()
        slopes[~sound] = linearisation.slopes(problem, self.best.x[~sound], rows_of(ages, ~sound))
        return slopes

    @cached_property
    def components(self) -> Components:
        error = self.problem.likelihood.error
        slopes = self.slopes * error.stretch(self.lengths)[..., None]
        return Components.of(self.groups, self.expected, slopes, error.spread(self.expected))

    @cached_property
    def variance_ratio(self) -> np.ndarray:
        return np.nan_to_num(self.problem.likelihood.variance_ratio(self.groups, self.best.nuisance))

    @cached_property
    def scatter(self) -> Scatter:
        likelihood, n, free = self.problem.likelihood, self.groups.n, self.problem.free
        if likelihood.least_squares:
            return Scatter.of_fish(np.sqrt(self.rss / np.maximum(n - free, 1)), n, free)
        ratio = self.variance_ratio
        sigma = np.where(np.isnan(self.rss), np.nan, np.sqrt(self.components.variance(ratio)))
        if not likelihood.random_effect:
            return Scatter.of_fish(sigma, n, free)
        units = self.components.units
        df = np.maximum(units - self.components.fitted_between_units(ratio), 1)
        return Scatter(sigma, sigma * np.sqrt(ratio), units, df, np.zeros(len(n)))

    @cached_property
    def covariance(self) -> np.ndarray:
        """[data set, parameter, parameter]. NaN for fixed parameters, and for all where it is singular."""
        likelihood, scatter, gradient = self.problem.likelihood, self.scatter, self.gradient
        with np.errstate(all="ignore"):
            if not likelihood.linear:
                scale = likelihood.error.stretch(self.lengths) / likelihood.error.spread(self.expected)
                gradient = gradient * scale[..., None]
            if likelihood.random_effect:
                gradient = self.components.decorrelated(gradient, self.variance_ratio)
            jacobian = gradient * np.sqrt(self.groups.weight)[..., None]
        # A maximum-likelihood σ is too small by the degrees of freedom that the curve took.
        variance = scatter.sigma**2 * (1 if likelihood.least_squares else scatter.size / np.maximum(scatter.df, 1))
        return variance[:, None, None] * linearisation.inverse_information(self.problem, self.best.params, jacobian)

    def standard_residuals(self) -> np.ndarray:
        """[data set, fish]: what would be standard normal if the likelihood were right. Units' effects are removed."""
        fish = self.fish
        residuals = self.problem.likelihood.residuals(fish.length, fish.each(self.lengths))
        residuals -= fish.each(self.components.effects(self.variance_ratio))
        return np.sqrt(fish.weight) * residuals / np.maximum(self.scatter.sigma, 1e-300)[:, None]

    @property
    def lacks_standard_errors(self) -> np.ndarray:
        return np.isnan(self.covariance).all(axis=(1, 2)) & bool(self.problem.free)

    def original(self) -> Original:
        """What resampling starts from."""
        likelihood, sigma, tau = self.problem.likelihood, self.scatter.sigma, self.scatter.tau
        return Original(likelihood, self.fish, self.groups, self.expected, sigma, tau, lambda: self.components)
