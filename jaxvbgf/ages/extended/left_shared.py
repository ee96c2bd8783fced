"""Whether a parameter that was left shared differs by a term that another parameter has.

If it does, the other's effect takes up the difference, and misleads. Each such pair gets a score test: the residuals
are regressed on the slopes of the curve, with and without those of the missing effects. That needs no further fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.residuals import Residuals
from jaxvbgf.ages.extended.survey import Survey
from jaxvbgf.ages.likelihoods.truncated import moments
from jaxvbgf.alike import alike
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.caching import cached_property
from jaxvbgf.samples.covariates.formulas import Variable
from jaxvbgf.wording import p_value, repeated_flag

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

_SIGNIFICANCE = 0.03  # of all the tests together, by Bonferroni's rule
_UNSEEN = 1e-6  # the share of a slope, left over from the others, below which the data cannot show it
_FAR = 8.0  # SDs from a minimum length, beyond which nothing changes
_FEWEST_LEFT = 5  # degrees of freedom
_CATCHES_DIFFER = 0.25  # the p at which fish of one age and level are no longer taken as independent


class Missing(NamedTuple):
    """A term that a parameter lacks."""

    parameter: str
    term: str
    columns: np.ndarray  # [effect, fish], with those of any terms that it contains


class _Variances(NamedTuple):
    """Of the residuals, within catches and between them."""

    within: float
    between: float
    df: int  # of the variance between


def _missing_terms(fit: ExtendedEstimate) -> list[Missing]:
    problem, effects = fit.problem, fit.problem.design.effects
    design = problem.design.about_the_means()
    matrix = design.matrix_of(fit.part.data.covariates, fit.n)
    missing: dict[tuple[str, frozenset[Variable]], Missing] = {}
    for effect in effects:
        if problem.fixed.get(effect.name) == 0:
            continue
        term = set(effect.variables)
        within = [i for i in design.places(effect.parameter) if set(effects[i].variables) <= term]
        for name in problem.curve_names:
            if name in problem.holdable and not any(set(effects[i].variables) == term for i in design.places(name)):
                missing.setdefault((name, frozenset(term)), Missing(name, effect.term, matrix[within]))
    return list(missing.values())


def _basis(columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span these, but for what is negligible beside their `sizes`."""
    vectors, lengths, _ = np.linalg.svd(columns / np.maximum(sizes, 1e-300), full_matrices=False)
    return vectors[:, lengths > _UNSEEN]


@dataclass(frozen=True)
class _Regression:
    """The fit as a linear model about its estimate. Each unit's deviations have a further row, for their own law."""

    fit: ExtendedEstimate

    @property
    def about(self) -> Residuals:
        return self.fit.about_the_curve

    @property
    def _has_units(self) -> bool:
        """Whether their deviations are known, which they are not where ages are misread."""
        return bool(self.fit.part.units) and not self.fit.problem.misread

    @cached_property
    def slopes(self) -> np.ndarray:
        """[fish, what may deviate]: of each fish's mean response over its SD."""
        problem, fish, x = self.fit.problem, self.fit.part.data, self.fit.points[0]
        with np.errstate(invalid="ignore", divide="ignore"):
            curve = problem.error.response(self.about.fitted)
            slopes = self.about.slopes * problem.error.stretch(self.about.fitted)[:, None]
            if problem.offset_grouping is not None:
                slopes = np.column_stack([slopes, problem.spread(x, curve)])
            return np.nan_to_num(
                slopes * (self._root_information * np.sqrt(fish.weight) / problem.sd(x, curve))[:, None]
            )

    @cached_property
    def _survey(self) -> Survey:
        return self.fit.part.survey

    @cached_property
    def _root_information(self) -> np.ndarray:
        """[fish]: of what it says of its mean, beside a plain fish. Class weights change that, and so does a limit."""
        from scipy.special import log_ndtr

        if (margins := self.about.margins) is None:
            return np.sqrt(self._survey.observed)
        margins = np.clip(margins, -_FAR, _FAR)
        return np.sqrt(self._survey.observed * moments(margins, log_ndtr(margins)).variance)

    @cached_property
    def _units(self) -> tuple["csc_array", "SuperLU"]:
        """The slopes by the units' standard deviates [row, deviate], and the factors of their normal equations."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        fit, problem, blocks = self.fit, self.fit.problem, []
        for number, (grouping, root) in enumerate(
            zip(problem.design.groupings, problem.roots(fit.points[0]), strict=True)
        ):
            unit, shape = fit.part.units[number], (fit.n, grouping.units)
            loadings = self.slopes[:, problem.varied(number)] @ root
            blocks += [sparse.csc_array((column, (np.arange(fit.n), unit)), shape) for column in loadings.T]
        of_fish = sparse.hstack(blocks, "csc")
        units = sparse.vstack([of_fish, sparse.eye_array(of_fish.shape[1])], "csc")
        return units, splu((units.T @ units).tocsc())

    def beyond_the_units(self, columns: np.ndarray) -> np.ndarray:
        """What the units' own deviations cannot take up of columns [fish, column]."""
        if not self._has_units:
            return columns
        units, factors = self._units
        columns = np.pad(columns, ((0, units.shape[0] - len(columns)), (0, 0)))
        return np.asarray(columns - units @ factors.solve(units.T @ columns))

    def slopes_of(self, parameter: str, columns: np.ndarray) -> np.ndarray:
        """[row, effect], for columns [effect, fish] of a design."""
        return self.beyond_the_units((columns * self.slopes[:, self.fit.problem.model.names.index(parameter)]).T)

    @cached_property
    def fitted(self) -> np.ndarray:
        """A basis for the slopes by all that was estimated."""
        slopes = self.beyond_the_units(self.about.by_coefficient(self.slopes))
        return _basis(slopes, np.linalg.norm(slopes, axis=0))

    @cached_property
    def residuals(self) -> np.ndarray:
        about_the_median = self.about.tamed * np.sqrt(self._survey.observed) + np.sum(
            self.slopes * self.about.deviations, axis=1
        )
        (residuals,) = self.beyond_the_units(about_the_median[:, None]).T
        return np.asarray(residuals - self.fitted @ (self.fitted.T @ residuals))

    @cached_property
    def catches(self) -> np.ndarray:
        """For each fish, a code that it shares with those of its age, levels and units."""
        fish = self.fit.part.data
        keys = [fish.age, *(factor.codes for factor in fish.covariates.factors.values())]
        return alike(keys, fish.n).codes

    def _summed_by_catch(self, columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self.catches, column) for column in columns.T])

    def _spread_of_catches(self, residuals: np.ndarray, basis: np.ndarray) -> "_Variances | None":
        """By the analysis of variance, of residuals from orthonormal columns. None where catches do not differ."""
        from scipy.special import fdtrc

        counts = np.bincount(self.catches)
        df_between, df_within = len(counts) - basis.shape[1], len(residuals) - len(counts)
        between = float(np.sum(np.bincount(self.catches, residuals) ** 2 / counts))
        within = float(residuals @ residuals) - between
        if min(df_between, df_within) < _FEWEST_LEFT or within <= 0:
            return None
        variance = within / df_within
        if fdtrc(df_between, df_within, between / df_between / variance) >= _CATCHES_DIFFER:
            return None
        unexplained = len(residuals) - np.sum(self._summed_by_catch(basis) ** 2)
        return _Variances(variance, (between - df_between * variance) / max(unexplained, df_between), df_between)

    def _p_of_a_survey(self, scores: np.ndarray, added: np.ndarray, left: np.ndarray) -> float:
        """With the variance of the scores from the survey's jackknife."""
        from scipy.special import fdtrc

        survey, df = self._survey, len(scores)
        of_fish = (added * left[:, None])[: self.fit.n] / survey.observed[:, None]
        changes = np.concatenate([(counts - survey.observed) @ of_fish for counts in survey.jackknife()])
        df_left = max(survey.df - df + 1, 1)  # as for Hotelling's T²
        statistic = scores @ np.linalg.lstsq(survey.variance(changes), scores)[0]
        return float(fdtrc(df, df_left, statistic * df_left / (df * survey.df)))

    def p(self, missing: Missing) -> float | None:
        """The largest by three tests: the plain one, and those that allow for unequal spread and for alike catches."""
        from scipy.special import fdtrc

        slopes, n = self.slopes_of(missing.parameter, missing.columns), self.fit.n
        added = _basis(slopes - self.fitted @ (self.fitted.T @ slopes), np.linalg.norm(slopes, axis=0))
        df, used = added.shape[1], added.shape[1] + self.fitted.shape[1]
        if not df or n - used < _FEWEST_LEFT:
            return None
        scores = added.T @ self.residuals
        left = self.residuals - added @ scores
        if (variance := left @ left / (n - used)) < 1e-12:
            return None
        if self.fit.data.is_surveyed:
            return self._p_of_a_survey(scores, added, left)
        # An effect that lies between units rests on their number.
        units = self.fit.problem.freedom_of(missing.parameter, n)
        found = [fdtrc(df, n - used if units.size == n else max(units.df - df, 1), scores @ scores / df / variance)]

        leverage = np.sum(added**2, axis=1) + np.sum(self.fitted**2, axis=1)
        spread = added * (left / np.maximum(1 - leverage, 0.05))[:, None]
        if not self._has_units:
            found.append(fdtrc(df, n - used, scores @ np.linalg.lstsq(spread.T @ spread, scores)[0] / df))

        if (catches := self._spread_of_catches(left[:n], np.hstack([self.fitted, added])[:n])) is not None:
            by_catch = self._summed_by_catch(added[:n])
            covariance = catches.within * np.eye(df) + catches.between * by_catch.T @ by_catch
            found.append(fdtrc(df, catches.df, scores @ np.linalg.solve(covariance, scores) / df))
        return float(max(found))


def more_differs(fit: ExtendedEstimate) -> Iterator[Flag]:
    regression = _Regression(fit)
    tested = [(p, missing) for missing in _missing_terms(fit) if (p := regression.p(missing)) is not None]
    clear = sorted((pair for pair in tested if pair[0] < _SIGNIFICANCE / len(tested)), key=lambda pair: pair[0])
    for term in dict.fromkeys(missing.term for _, missing in clear):
        (p, first), *others = (pair for pair in clear if pair[1].term == term)
        formula = fit.covariates.get(first.parameter)
        remedy = repeated_flag("--covariate", [f"{first.parameter}={f'{formula} + ' if formula else ''}{term}"])
        instead = f" It may be {' or '.join(missing.parameter for _, missing in others)} instead." if others else ""
        yield Flag(
            "more_differs",
            f"{first.parameter} was left shared, but differs by {term} too ({p_value(p)}).{instead} The other effects "
            f"of {term} then take up that difference, and mislead. Add it: {remedy}.",
        )
