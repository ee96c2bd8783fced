"""What the residuals of a fit say about its error model: whether spread follows length, and whether units differ.

All of it is linear algebra about the fitted curve, so that every fit can afford it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting import linearisation
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import catalogue
from jaxvbgf.ages.likelihoods.components import Components, finite_or_zero
from jaxvbgf.ages.likelihoods.f_distribution import f_test
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.likelihoods.linear_algebra import projected
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Fish
from jaxvbgf.caching import cached_property

NOISELESS = 1e-16  # an RSS below this share of the sum of squares about zero is rounding error
CANDIDATES = ("normal", "cv", "lognormal")


def tied(groups: AgeGroups) -> np.ndarray:
    """Whether enough fish share their ages for each age to serve as a unit."""
    return groups.n - groups.distinct_ages() >= np.maximum(groups.n / 4, 4)


class UnitTest(NamedTuple):
    """The F test of whether units differ. Arrays are [data set], with NaN where there is no test."""

    ratio: np.ndarray
    p: np.ndarray
    df: np.ndarray  # between units


@dataclass(frozen=True)
class Weighed:
    """One error model's account of the residuals. Its deviances are −2·loglik, less a constant that all share."""

    error: ErrorModel
    groups: AgeGroups  # of the response
    curve: np.ndarray  # [data set, group], in length
    slopes: np.ndarray
    log_stretch: np.ndarray | float  # [data set], the sum over the fish of ln(`error.stretch`)

    @cached_property
    def _expected(self) -> np.ndarray:
        return self.error.response(self.curve)

    @cached_property
    def _spread(self) -> np.ndarray:
        return self.error.spread(self._expected)

    @property
    def deviation(self) -> np.ndarray:
        """[data set, group], the SD of a length over σ."""
        with np.errstate(all="ignore"):
            return self._spread / self.error.stretch(self.curve)

    @cached_property
    def components(self) -> Components:
        with np.errstate(all="ignore"):
            slopes = self.slopes * self.error.stretch(self.curve)[..., None] if self.error.transforms else self.slopes
            return Components.of(self.groups, self._expected, slopes, self._spread)

    @cached_property
    def _of_scales(self) -> np.ndarray:
        """The part of the deviance that is due to the spreads and the transform."""
        fish = self.groups.fish
        return 2 * (np.sum(np.where(fish > 0, fish * np.log(self._spread), 0), axis=1) - self.log_stretch)

    def deviance(self, with_units: np.ndarray) -> np.ndarray:
        """[data set], with the linear curve and any τ at their best. It is inf where the error model cannot apply."""
        with np.errstate(all="ignore"):
            deviances = self.components.deviances()
            deviance = np.where(with_units, deviances.min(axis=1), deviances[:, 0]) + self._of_scales
        above_zero = ((self.curve > 0) | (self.groups.fish == 0) | (not self.error.positive)).all(axis=1)
        return np.where(np.isfinite(deviance) & above_zero, deviance, np.inf)

    def deviance_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds that need no refitting: if the curve met every group's mean, and if it stayed as it is."""
        groups = self.groups
        with np.errstate(all="ignore"):
            within = finite_or_zero(groups.squares / self._spread**2).sum(axis=1)
            between = np.sum(groups.weight * finite_or_zero((groups.mean - self._expected) / self._spread) ** 2, axis=1)
            lowest, highest = groups.n * np.log([within, within + between]) + self._of_scales
        applies = np.isfinite(self._of_scales)
        return np.where(applies, lowest, np.inf), np.where(applies, highest, np.inf)


@dataclass(frozen=True)
class Evidence:
    """The catch's units are the ones in question. With `by_age` they are its ages, and count only where tied."""

    fitted: Fitted
    by_age: bool

    @property
    def asked(self) -> Likelihood:
        return self.fitted.problem.likelihood

    @property
    def free(self) -> int:
        """How many parameters of the curve are estimated."""
        return self.fitted.problem.free

    @property
    def n(self) -> np.ndarray:
        return self.fitted.groups.n

    @property
    def _grouped_as_fitted(self) -> bool:
        fish = self.fitted.fish
        return fish.unit is not None or self.fitted.catch.unit is None or (self.by_age and fish.limit is None)

    @cached_property
    def fish(self) -> Fish:
        fitted = self.fitted
        if not self._grouped_as_fitted:
            return fitted.catch.arranged(with_units=True)
        return replace(fitted.fish, unit=fitted.fish.group) if self.by_age else fitted.fish

    @cached_property
    def lengths(self) -> AgeGroups:
        if self._grouped_as_fitted and not self.fitted.problem.likelihood.error.transforms:
            return self.fish.labelled(self.fitted.groups)
        return self.fish.grouped(self.fish.length)

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted lengths at the groups, and their slopes."""
        if self._grouped_as_fitted:
            return np.nan_to_num(self.fitted.lengths), self.fitted.slopes
        problem, x, ages = self.fitted.problem, self.fitted.best.x, self.lengths.age
        return np.nan_to_num(problem.curves(x, ages)), linearisation.slopes(problem, x, ages)

    @cached_property
    def _relative_curve(self) -> np.ndarray:
        """The curve moved, along its slopes, to where relative errors would put it."""
        groups, (curve, slopes) = self.lengths, self._curve
        floor = 0.01 * np.abs(groups.mean).max(axis=1, keepdims=True) + 1e-100
        moved = np.maximum(curve, groups.mean)
        for _ in range(3):
            weight = groups.weight / np.maximum(moved, floor) ** 2
            moved = curve + projected(weight, slopes, groups.mean - curve)
        return moved

    @cached_property
    def noiseless(self) -> np.ndarray:
        return ~(self.fitted.rss > NOISELESS * self.fitted.groups.magnitude)

    def _weigh(self, error: ErrorModel) -> Weighed:
        fish, (curve, slopes) = self.fish, self._curve
        curve = self._relative_curve if error.positive else curve
        if not error.transforms:
            return Weighed(error, self.lengths, curve, slopes, 0.0)
        with np.errstate(all="ignore"):
            response = error.response(fish.length)
            groups = fish.grouped(response)
            stretch = error.total_log_stretch(fish.length, response, fish.counted)
        return Weighed(error, groups, curve, slopes, stretch)

    def _testable(self, components: Components) -> np.ndarray:
        enough = (components.df_between > 0) & (components.df_within > 0) & ~self.noiseless
        return enough & tied(self.lengths) if self.by_age else enough

    @cached_property
    def errors(self) -> list[ErrorModel]:
        """The fit's own, then the other candidates."""
        return list(dict.fromkeys([self.asked.error, *(catalogue()[name] for name in CANDIDATES)]))

    @cached_property
    def weighed(self) -> list[Weighed]:
        return [*map(self._weigh, self.errors)]

    def deviance(self, error: int) -> np.ndarray:
        """[data set], under that entry of `errors`."""
        weighed = self.weighed[error]
        return weighed.deviance(self._testable(weighed.components))

    @cached_property
    def gains(self) -> np.ndarray:
        """[data set, error]: how much lower each error model's AIC is than that of the fit's own."""
        deviance = np.column_stack([self.deviance(error) for error in range(len(self.errors))])
        known = np.isfinite(deviance[:, :1]) & ~self.noiseless[:, None]
        return np.where(known, np.where(known, deviance[:, :1], 0) - deviance, 0.0)

    def gains_if_above(self, margin: float) -> np.ndarray:
        """`gains`, but 0 for a data set in which bounds show that no error model can gain so much."""
        (_, highest_as_fitted), *others = (weighed.deviance_range() for weighed in self.weighed)
        contested = np.flatnonzero(~np.all([highest_as_fitted <= lowest + margin for lowest, _ in others], axis=0))
        if 2 * len(contested) > len(highest_as_fitted):
            return self.gains
        gains = np.zeros((len(highest_as_fitted), len(self.errors)))
        if len(contested):
            gains[contested] = replace(self, fitted=self.fitted.take(contested)).gains
        return gains

    def unit_test(self, error: np.ndarray) -> UnitTest:
        """Under each data set's place in `errors`."""
        out = np.full((3, len(error)), np.nan)
        for index in np.unique(error):
            if components := self._components(index):
                ratio = np.where(self._testable(components), components.f_ratio(), np.nan)
                rows = ratio, f_test(ratio, components.df_between, components.df_within), components.df_between
                out[:, error == index] = np.array(rows)[:, error == index]
        return UnitTest(*out)

    def _components(self, index: int) -> Components | None:
        return self.weighed[index].components

    @property
    def _gradient(self) -> np.ndarray:
        """[group, parameter], for a single data set. Where there is none, the fit's coordinates stand in."""
        fitted, ages = self.fitted, self.lengths.age
        (columns,) = linearisation.gradient(fitted.problem, fitted.best.params, ages)
        if fitted.lacks_standard_errors[0] or "L0" in fitted.problem.fixed or not np.isfinite(columns).all():
            (columns,) = linearisation.slopes(fitted.problem, fitted.best.x, ages)
        return columns

    def understatement(self, error: int, *, with_units: bool) -> np.ndarray:
        """For a single data set: each true standard error over the one that independent fish would give.

        The truth is taken to be this entry of `errors`.
        """
        groups, columns = self.lengths, self._gradient
        as_fitted, true = self.weighed[0], self.weighed[error]
        weight, present = groups.weight[0], groups.weight[0] > 0
        assumed, actual = (np.where(present, weighed.deviation[0], 1) for weighed in (as_fitted, true))
        scaled = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300) / assumed[:, None]
        inverse = np.linalg.pinv(scaled.T @ (weight[:, None] * scaled), hermitian=True)
        influence = scaled @ inverse * (actual / assumed)[:, None]

        df, sums = groups.n[0] - self.free, true.components.sums_of_squares[0]
        variance = sums[0] / df * (weight @ influence**2)
        if with_units:  # the moment estimates of σ² and ρ
            within = sums[-1] / true.components.df_within[0]
            ratio = np.interp(-within * df, -sums, true.components.ratios[0])
            by_unit = groups.by_unit((weight[:, None] * influence).T)
            variance = within * (weight @ influence**2 + ratio * np.sum(by_unit**2, axis=1))
        claimed = as_fitted.components.sums_of_squares[0, 0] / df * np.diag(inverse)
        return np.sqrt(variance[claimed > 0] / claimed[claimed > 0])
