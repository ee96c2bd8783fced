"""Standard errors and residuals of fits that allow for how the fish were sampled."""

from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.fitting import linearisation
from jaxvbgf.ages.fitting.fitted import Fitted, Scatter
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.likelihoods.stratified import LengthStratified, two_phase_variance
from jaxvbgf.ages.likelihoods.truncated import Moments, Truncated, moments
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Catch, Fish
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.optima import Optima


@dataclass(frozen=True)
class Linearised:
    """Arrays [data set, group], for turning a derivative of length into one of the response and of its SD."""

    sd: np.ndarray
    by_mean: np.ndarray  # the response's change, in SDs
    by_sd: np.ndarray  # the change in ln(SD)
    z: np.ndarray  # [data set, fish]: each one's residual, in SDs

    @classmethod
    def of(cls, fitted: Fitted, sigma: np.ndarray) -> "Linearised":
        error = fitted.problem.likelihood.error
        expected, stretch = fitted.expected, error.stretch(fitted.lengths)
        sd, step = sigma[:, None] * error.spread(expected), 1e-6 * np.abs(expected) + 1e-100
        by_sd = np.log(error.spread(expected + step) / error.spread(expected - step)) / (2 * step)
        z = (error.response(fitted.fish.length) - fitted.fish.each(expected)) / fitted.fish.each(sd)
        return cls(sd, stretch / sd, stretch * by_sd, z)


class AboveLimit(Fitted):
    @property
    def _likelihood(self) -> Truncated:
        assert isinstance(self.problem.likelihood, Truncated)
        return self.problem.likelihood

    @cached_property
    def scatter(self) -> Scatter:
        n = self.groups.n
        return Scatter.of_fish(self._likelihood.sigma(self.groups, self.best.nuisance), n, self.problem.free)

    @cached_property
    def _at_groups(self) -> tuple[Linearised, np.ndarray, Moments[np.ndarray]]:
        """With the log of each group's chance of being above its limit, and the moments of those fish."""
        from scipy.special import log_ndtr

        assert self.groups.limit is not None
        linear = Linearised.of(self, self.scatter.sigma)
        margin = self._likelihood.margins(self.groups.limit, self.expected, self.scatter.sigma[:, None])
        return linear, log_ndtr(margin), moments(margin, log_ndtr(margin))

    @cached_property
    def components(self) -> Components:
        """About the mean of the fish that are above the limit, and over their SD."""
        linear, _, of_z = self._at_groups
        slopes = linearisation.slopes(self.problem, self.best.x, self.groups.age)
        change = linear.sd * (of_z.variance * linear.by_mean + of_z.covariance * linear.by_sd)
        mean, sd = self.expected + linear.sd * of_z.mean, linear.sd * np.sqrt(of_z.variance)
        return Components.of(self.groups, mean, slopes * change[..., None], sd)

    def standard_residuals(self) -> np.ndarray:
        """The normal score of each fish's place among those above its limit."""
        from scipy.special import log_ndtr, ndtri_exp

        linear, log_chance, _ = self._at_groups
        # A fish at the limit itself, as rounding makes many, would have an infinite score.
        return -ndtri_exp(np.minimum(log_ndtr(-linear.z) - self.fish.each(log_chance), -0.5 / self.fish.size))

    @cached_property
    def covariance(self) -> np.ndarray:
        """From the expected information, with σ profiled out."""
        linear, _, of_z = self._at_groups
        with np.errstate(all="ignore"):
            # Two rows for each group, whose products sum to its information. Each has a part in ln(SD).
            first = np.sqrt(self.groups.fish * of_z.variance)
            second = np.sqrt(
                self.groups.fish * np.maximum(of_z.square_variance - of_z.covariance**2 / of_z.variance, 0)
            )
            in_sd = np.concatenate([first * of_z.covariance / of_z.variance, second], axis=1)
            change = np.concatenate([first * linear.by_mean, 0 * second], axis=1) + in_sd * np.tile(linear.by_sd, 2)
            rows = change[..., None] * np.tile(self.gradient, (1, 2, 1))
            along = in_sd[..., None] / np.linalg.norm(in_sd, axis=1)[:, None, None]
            rows = rows - along * np.sum(along * rows, axis=1, keepdims=True)
        factor = self.scatter.size / np.maximum(self.scatter.df, 1)
        return factor[:, None, None] * linearisation.inverse_information(self.problem, self.best.params, rows)


class ByLengthClass(Fitted):
    """Its covariance is a sandwich, and its AIC has Lumley and Scott's design-based penalty."""

    @property
    def aic(self) -> np.ndarray:
        return super().aic + self.scatter.penalty

    @cached_property
    def _sigma(self) -> np.ndarray:
        return np.where(np.isnan(self.rss), np.nan, np.sqrt(self.components.variance(np.zeros(len(self)))))

    def _sandwich(self, derivatives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From derivatives of length [data set, group, column]: the information's rows, and the scores' variance."""
        linear = Linearised.of(self, self._sigma)
        fish = self.fish
        counts = self.groups.fish[..., None]
        assert fish.count is not None and fish.stratum is not None and fish.measured is not None
        of_mean, of_sd = derivatives * linear.by_mean[..., None], derivatives * linear.by_sd[..., None]
        of_sd = of_sd - np.sum(counts * of_sd, axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        rows = np.concatenate([of_mean * np.sqrt(counts), of_sd * np.sqrt(2 * counts)], axis=1)
        z, group = linear.z[..., None], fish.group[..., None]
        scores = z * np.take_along_axis(of_mean, group, axis=1) + (z * z - 1) * np.take_along_axis(of_sd, group, axis=1)
        return rows, np.array([*map(two_phase_variance, scores, fish.count, fish.stratum, fish.measured)])

    @cached_property
    def scatter(self) -> Scatter:
        free, error = self.problem.free, self.problem.likelihood.error
        with np.errstate(all="ignore"):
            length_per_residual = (error.spread(self.expected) / error.stretch(self.lengths))[..., None]
            rows, variance = map(np.nan_to_num, self._sandwich(self.components.basis * length_per_residual))
        effective = np.trace(np.linalg.pinv(rows.mT @ rows, hermitian=True) @ variance, axis1=1, axis2=2)
        return Scatter.of_fish(self._sigma, self.groups.n, free)._replace(penalty=2 * (effective - free))

    @cached_property
    def covariance(self) -> np.ndarray:
        is_free = [name not in self.problem.fixed for name in self.problem.model.names]
        free = np.ix_(range(len(self)), is_free, is_free)
        with np.errstate(all="ignore"):
            rows, variance = self._sandwich(self.gradient)
            out = linearisation.inverse_information(self.problem, self.best.params, rows)
            out[free] = out[free] @ variance @ out[free]
        return out


_FITTED_UNDER: dict[type[Likelihood], type[Fitted]] = {Truncated: AboveLimit, LengthStratified: ByLengthClass}


def as_fitted(problem: Problem, catch: Catch, fish: Fish, groups: AgeGroups, optima: Optima) -> Fitted:
    """With the standard errors and residuals that suit the likelihood."""
    return _FITTED_UNDER.get(type(problem.likelihood), Fitted)(problem, catch, fish, groups, optima, optima.best)
