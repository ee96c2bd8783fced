"""What the residuals of a fit say about its error model: whether spread follows length, and whether units differ.

All of it is linear algebra about the fitted curve, so that every fit can afford it.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array, lax

from jaxvbgf.fitting import linearisation
from jaxvbgf.fitting.fitted import Fitted
from jaxvbgf.likelihoods.base import ErrorModel
from jaxvbgf.likelihoods.catalogue import catalogue
from jaxvbgf.likelihoods.components import Components, projected
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.samples.age_groups import AgeGroups
from jaxvbgf.samples.fish import Fish

NOISELESS = 1e-16  # an RSS below this share of the sum of squares about zero is rounding error
CANDIDATES = ("normal", "cv", "lognormal")


def tied(groups: AgeGroups) -> np.ndarray:
    """Whether enough fish share their ages for each age to serve as a unit."""
    return groups.n - groups.distinct_ages() >= np.maximum(groups.n / 4, 4)


def _upper_tail_of_f(ratio: Array, df_above: Array, df_below: Array) -> Array:
    return lax.betainc(df_below / 2, df_above / 2, df_below / (df_below + df_above * ratio))


def f_test(ratio: np.ndarray, df_above: np.ndarray, df_below: np.ndarray) -> np.ndarray:
    """The p of an F ratio, or NaN for NaN. Every fit needs this, and importing SciPy for it would delay each run."""
    known = np.isfinite(ratio)
    p = pointwise(_upper_tail_of_f, *(np.where(known, values, 1) for values in (ratio, df_above, df_below)))
    return np.where(known, p, np.where(np.isposinf(ratio), 0.0, np.nan))


class Weighed(NamedTuple):
    """One error model's account of the residuals."""

    components: Components
    deviance: np.ndarray  # [data set], −2·loglik less a constant; inf where the error model cannot apply
    deviation: np.ndarray  # [data set, group], the SD of a length over σ


@dataclass(frozen=True)
class Evidence:
    """The catch's units are the ones in question. With `by_age` they are its ages, and count only where tied."""

    fitted: Fitted
    by_age: bool

    @functools.cached_property
    def fish(self) -> Fish:
        fitted = self.fitted
        if fitted.fish.unit is not None or fitted.catch.unit is None:
            return fitted.fish
        return fitted.catch.arranged(with_units=True)

    @functools.cached_property
    def lengths(self) -> AgeGroups:
        return self.fish.grouped(self.fish.length)

    @functools.cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted lengths at the groups, and their slopes."""
        problem, x, ages = self.fitted.problem, self.fitted.best.x, self.lengths.age
        return np.nan_to_num(problem.curves(x, ages)), linearisation.slopes(problem, x, ages)

    @functools.cached_property
    def _relative_curve(self) -> np.ndarray:
        """The curve moved, along its slopes, to where relative errors would put it."""
        groups, (curve, slopes) = self.lengths, self._curve
        floor, moved = 0.01 * np.abs(groups.mean).max(axis=1, keepdims=True) + 1e-100, np.maximum(curve, groups.mean)
        for _ in range(3):
            weight = groups.weight / np.maximum(moved, floor) ** 2
            moved = curve + projected(weight, slopes, groups.mean - curve)
        return moved

    @functools.cached_property
    def noiseless(self) -> np.ndarray:
        return ~(self.fitted.rss > NOISELESS * self.fitted.groups.magnitude)

    def _weigh(self, error: ErrorModel) -> Weighed:
        fish, (curve, slopes) = self.fish, self._curve
        curve = self._relative_curve if error.positive else curve
        with np.errstate(all="ignore"):
            response, expected = error.response(fish.length), error.response(curve)
            groups = fish.grouped(response) if error.transforms else self.lengths
            spread, stretch = error.spread(expected), error.stretch(curve)
            components = Components.of(groups, expected, slopes * stretch[..., None], spread)
            scales = np.sum(np.where(groups.fish > 0, groups.fish * np.log(spread), 0), axis=1)
            if error.transforms:
                stretched = fish.counted * np.log(error.stretch(fish.length))
                scales -= np.sum(np.where(fish.weight > 0, stretched, 0), axis=1)
            deviances = components.deviances()
            deviance = np.where(self._testable(components), deviances.min(axis=1), deviances[:, 0]) + 2 * scales
            allowed = np.isfinite(deviance) & ((curve > 0) | (groups.fish == 0) | (not error.positive)).all(axis=1)
            return Weighed(components, np.where(allowed, deviance, np.inf), spread / stretch)

    def _testable(self, components: Components) -> np.ndarray:
        enough = (components.df_between > 0) & (components.df_within > 0) & ~self.noiseless
        return enough & tied(self.lengths) if self.by_age else enough

    @functools.cached_property
    def errors(self) -> list[ErrorModel]:
        """The fit's own, then the other candidates."""
        return list(dict.fromkeys([self.fitted.problem.likelihood.error, *(catalogue()[name] for name in CANDIDATES)]))

    @functools.cached_property
    def weighed(self) -> list[Weighed]:
        return [*map(self._weigh, self.errors)]

    @functools.cached_property
    def gains(self) -> np.ndarray:
        """[data set, error]: how much lower each error model's AIC is than that of the fit's own."""
        deviance = np.column_stack([weighed.deviance for weighed in self.weighed])
        known = np.isfinite(deviance[:, :1]) & ~self.noiseless[:, None]
        return np.where(known, np.where(known, deviance[:, :1], 0) - deviance, 0.0)

    def unit_test(self, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F, its p and its degrees of freedom between units, under each data set's place in `errors`."""
        ratio, p, df = out = np.full((3, len(error)), np.nan)
        for index in np.unique(error):
            if components := self._components(index):
                own = np.where(self._testable(components), components.f_ratio(), np.nan)
                rows = own, f_test(own, components.df_between, components.df_within), components.df_between
                out[:, error == index] = np.array(rows)[:, error == index]
        return ratio, p, df

    def _components(self, index: int) -> Components | None:
        return self.weighed[index].components

    def understatement(self, error: int, *, with_units: bool) -> np.ndarray:
        """For a single data set: each true standard error over the one that independent fish would give.

        The truth is taken to be this entry of `errors`. Where the parameters have no gradient, the coordinates
        of the fit stand in for them.
        """
        fitted, groups, own, true = self.fitted, self.lengths, self.weighed[0], self.weighed[error]
        (columns,) = linearisation.gradient(fitted.problem, fitted.best.params, groups.age)
        if fitted.lacks_standard_errors[0] or "L0" in fitted.problem.fixed or not np.isfinite(columns).all():
            (columns,) = self._curve[1]
        weight, present = groups.weight[0], groups.weight[0] > 0
        assumed, actual = (np.where(present, weighed.deviation[0], 1) for weighed in (own, true))
        scaled = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300) / assumed[:, None]
        inverse = np.linalg.pinv(scaled.T @ (weight[:, None] * scaled), hermitian=True)
        influence = scaled @ inverse * (actual / assumed)[:, None]

        df, sums = groups.n[0] - fitted.problem.free, true.components.sums_of_squares[0]
        variance = sums[0] / df * (weight @ influence**2)
        if with_units:  # the moment estimates of σ² and ρ
            within = sums[-1] / true.components.df_within[0]
            ratio = np.interp(-within * df, -sums, true.components.ratios[0])
            by_unit = groups.by_unit((weight[:, None] * influence).T)
            variance = within * (weight @ influence**2 + ratio * np.sum(by_unit**2, axis=1))
        claimed = own.components.sums_of_squares[0, 0] / df * np.diag(inverse)
        return np.sqrt(variance[claimed > 0] / claimed[claimed > 0])
