"""The bootstrap of an extended fit, and its bands."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended import levels
from jaxvbgf.ages.extended.derived import quantities
from jaxvbgf.ages.extended.estimate import ExtendedEstimate, even_normals
from jaxvbgf.ages.extended.prediction import At, place_of
from jaxvbgf.ages.extended.schemes import RareSimulated, Scheme, Simulated, Surveyed, Whole, make_scheme
from jaxvbgf.ages.inference.derived import Functions
from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.bootstrap import limits_along, summarise
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.errors import InputError, one_of, warn
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status

FitType = TypeVar("FitType", bound=ExtendedEstimate)
_NUMBERS_IN_A_TASK, _MOST_IN_A_TASK = 2**18, 256  # lengths or entries of curvature; replicates
_BAND_CURVES = 4000
_JACKKNIFE_GROUPS = 500
_AS_GOOD_AS_0 = 0.03  # of an SD's upper limit: a refit that is bound for 0 stops about this near to it


class _Drawn(NamedTuple):
    """Curves that spread as the doubt about one does."""

    points: np.ndarray  # [curve, coordinate]
    predictors: np.ndarray  # [curve, parameter]
    noise: np.ndarray  # [curve]: a normal deviate for a new length


def _with_rare_levels_like_the_rest(fit: ExtendedEstimate) -> np.ndarray:
    """A further start for replicates, or none.

    A few old fish can take their K so high that it no longer matters, and then no slope would lead a refit back.
    """
    problem, objective = fit.problem, fit.near.objective
    found = levels.rare_levels(problem.design, objective.fish.covariates) if problem.weighs_references else []
    if not found or (rare := np.any([level.fish for level in found], axis=0)).all():
        return fit.points[:0]
    x = fit.points[0].copy()
    for name in problem.formulas:
        places = problem.coefficients(name)
        design = np.vstack([np.ones(fit.n), objective.matrix[problem.design.places(name)]]).T
        values = design @ x[places]
        x[places] = np.linalg.lstsq(design, np.where(rare, values[~rare].mean(), values))[0]
    return x[None]


def _refitted(
    fit: ExtendedEstimate,
    scheme: Scheme,
    total: int,
    starts: int,
    copies: Callable[[slice], np.ndarray] | None,
    seed: int = 0,
) -> Iterator[tuple[slice, Estimates]]:
    """Of the replicates of a seed, or of any `copies` of whole units."""
    near, size = fit.near if isinstance(scheme, Whole) else fit.near_simulated, max(fit.n, fit.problem.size**2)
    near.prepare_to_refit()
    rivals = np.concatenate([fit.points[1:starts], _with_rare_levels_like_the_rest(fit)])

    def work(part: slice, _: Device) -> tuple[slice, Estimates]:
        (keys,) = draws.replicate_keys(seed, part)
        if isinstance(scheme, Whole):
            sums, drawn = (scheme.with_copies(copies(part)), copies(part)) if copies else scheme.draw(keys)
            found = near.refit(sums, rivals)
            found.status[~scheme.identifies(drawn)] = Status.UNDERDETERMINED
        else:
            assert isinstance(scheme, Simulated)
            found = near.refit(scheme.draw(keys), rivals)
        x = np.where(found.converged[:, None], fit.problem.within_the_year(found.x, near.x), np.nan)
        return part, Estimates(x, fit.problem.params(x), x[:, :0], found.deviance, found.status, found.steps)

    in_a_task = int(np.clip(_NUMBERS_IN_A_TASK // size, 1, _MOST_IN_A_TASK))
    return spread(work, spans(total, in_a_task), near.objective.devices(total))


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedBootstrap(CaseBootstrap[FitType]):
    """Replicates of a fit. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    @staticmethod
    def scheme_of(fit: FitType) -> Scheme:
        return make_scheme(fit.resampling, fit.near.objective, fit.points[0])

    @classmethod
    def refits(cls, fit: FitType, replicates: int, seed: int, starts: int) -> Iterator[tuple[slice, Estimates]]:
        return _refitted(fit, cls.scheme_of(fit), replicates, starts, None, seed)

    @functools.cached_property
    def at_means(self) -> Self:
        """The same replicates, of the fit as people are shown it."""
        fit = self.fit.at_means
        if fit is self.fit:
            return self
        return replace(self, fit=fit, points=fit.problem.within_the_year(self.points, fit.points[0]))

    @property
    def resample(self) -> str:
        return self.fit.resampling

    @functools.cached_property
    def _left_out(self) -> np.ndarray:
        """The points of the jackknife."""
        if not isinstance(scheme := self.scheme_of(self.fit), Whole):
            raise InputError(
                "BCa intervals need whole fish or units to be drawn, and these were simulated. Use percentile ones."
            )
        groups = draws.jackknife_groups(np.arange(scheme.count), _JACKKNIFE_GROUPS)
        parts = _refitted(
            self.fit, scheme, groups.max() + 1, 1, lambda part: groups != np.arange(part.start, part.stop)[:, None]
        )
        return np.concatenate([found.x for _, found in parts])

    @functools.cached_property
    def jackknife(self) -> pd.DataFrame:
        return pd.DataFrame(self.fit.problem.params(self._left_out), columns=self.fit.problem.names)

    @property
    def df_of_units(self) -> float:
        freedom = filter(None, map(self.fit.problem.design.freedom_of, self.fit.problem.names))
        of_clusters = np.inf if self.fit.data.cluster is None else self.fit.near.objective.survey.df
        return min(of_clusters, *(own.df for own in freedom), np.inf)

    def share(self, level: float) -> float:
        if not self.fit.data.is_surveyed or not isinstance(scheme := self.scheme_of(self.fit), Surveyed):
            return level
        return clusters.expanded_for(scheme.objective.survey.df, level)

    def data(self, replicate: int) -> pd.DataFrame:
        """The fish of one replicate, counted from 0. Each copy of a unit or a cluster is one of its own.

        Under length classes, `count` is how many fish each stands for, scaled to a mean of 1 in the observed data.
        """
        scheme, fish = self.scheme_of(self.fit), self.fit.near.objective.fish
        (keys,) = draws.replicate_keys(self.seed, self.place_of(replicate))
        if isinstance(scheme, Simulated):
            return fish.table.assign(length=self.fit.problem.error.length(scheme.responses(keys)[0]))
        assert isinstance(scheme, Whole)
        if isinstance(scheme, RareSimulated):
            fish = replace(fish, length=self.fit.problem.error.length(scheme.responses(keys)[0]))
        table, copies, renaming = fish.table, scheme.copies(keys)[0][scheme.members], [*self.fit.varying]
        if isinstance(scheme, Surveyed) and fish.measured_fish is not None:
            _, (counts,) = scheme.objective.survey.drawn(keys)
            table["count"] = counts / np.maximum(copies, 1)
        if isinstance(scheme, Surveyed) and scheme.objective.fish.cluster is not None:
            table["cluster"] = fish.cluster
            renaming.append("cluster")
        table = table.loc[np.arange(fish.n).repeat(copies)]
        copy = table.groupby(level=0).cumcount().astype(str).to_numpy()
        renamed = {name: table[name].astype(str).to_numpy() + "/" + copy for name in renaming}
        return table.assign(**renamed).reset_index(drop=True)

    def variation(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the SDs, and for the correlations, whose `parameter` names a pair.

        The line of a linear SD and an ageing CV have rows too.
        """
        estimates, found = self.fit.problem.spreads(self.fit.points[0]), self.fit.problem.spreads(self.points)
        rows = [
            (*key, float(estimates[key]), *quantiles(np.sort(values), tails(self.share(level))))
            for key, values in found.items()
        ]
        table = pd.DataFrame(rows, columns=["grouping", "parameter", "estimate", "lower", "upper"])
        of_sd = table["parameter"].isin(self.fit.problem.names)
        return table.assign(lower=table["lower"].mask(of_sd & (table["lower"] < _AS_GOOD_AS_0 * table["upper"]), 0.0))

    @property
    def curves(self) -> np.ndarray:
        """The first points that did not fail."""
        return self.first_points(_BAND_CURVES)

    def _drawn_curves(self, at: At | None, *, of_new_units: bool = False) -> _Drawn:
        fit, problem = self.fit, self.fit.problem
        (matrix, units), x = place_of(problem.design, at), np.resize(self.curves, (_BAND_CURVES, problem.size))
        axes, known = sum(map(len, problem.varying.values())), fit.known_units(units)
        of_new, of_errors, of_known, noise = np.hsplit(
            even_normals(len(x), 2 * axes + problem.size + 1), np.cumsum([axes, problem.size, axes])
        )
        if known:  # a resample has other units, so a known one's doubt is from the curvature of the likelihood
            predictors = problem.predictors(fit.points[0] + of_errors @ fit.unseen.errors, matrix)[:, 0]
        else:
            predictors = problem.predictors(x, matrix)[:, 0]
        for number, unit in known.items():
            doubt = fit.unseen.doubts[number][unit]
            of_unit, of_known = np.hsplit(of_known, [doubt.shape[1]])
            shift = of_errors @ fit.unseen.shifts[number][:, unit]
            predictors += fit.unseen.deviations[number][unit] + shift + of_unit @ doubt.T
        if of_new_units:
            predictors += fit.new_deviations(x, of_new, known)
        return _Drawn(x, predictors, noise[:, 0])

    def derived(
        self,
        level: float = 0.95,
        method: str = "percentile",
        *,
        at: At | None = None,
        age_at: ArrayLike = (),
        functions: Functions | None = None,
    ) -> pd.DataFrame:
        """`summary` for the quantities of `ExtendedFit.derived`."""
        fit, problem = self.fit, self.fit.problem
        matrix, units = place_of(problem.design, at)
        if units and method.lower() == "bca":
            raise InputError("A resample has other units, so a named one has no BCa interval. Use percentile ones.")

        def values(predictors: np.ndarray) -> dict[str, np.ndarray]:
            predictors = np.vstack([fit.predictors_at(at), predictors[np.isfinite(predictors).all(axis=1)]])
            found = quantities(problem, predictors, fit.data.age.min(), age_at, functions)
            return {name: column[1:] for name, column in found.items()}

        def of_points(x: np.ndarray) -> dict[str, np.ndarray]:
            return values(problem.predictors(x, matrix)[:, 0])

        columns = values(self._drawn_curves(at).predictors) if units else of_points(self.first_points(self.replicates))
        for name, column in columns.items():
            if undefined := np.count_nonzero(np.isnan(column)):
                warn(f"{name} is undefined in {undefined:,} replicates, so its interval rests on the others.")
        estimates = fit.derived(at=at, age_at=age_at, functions=functions)
        return summarise(estimates, columns, lambda: of_points(self._left_out), self.share(level), method)

    def band(
        self, ages: ArrayLike, level: float = 0.95, kind: str = "confidence", at: At | None = None
    ) -> pd.DataFrame:
        """At each age, the curve of `predict` and an interval. It uses at most 4,000 replicates.

        `kind` is "confidence" for that curve, "unit" for the curve of a new unit, or "prediction" for a new length.
        """
        fit, ages = self.fit, as_floats("ages", ages).ravel()
        one_of("kind of band", kind, ("confidence", "unit", "prediction"))
        drawn = self._drawn_curves(at, of_new_units=kind != "confidence")
        lengths = fit.problem.length_at(drawn.predictors, ages[:, None])
        if kind == "prediction":
            lengths = fit.problem.scattered(drawn.points, lengths, drawn.noise)
        limits = limits_along(lengths, self.share(level) if kind == "confidence" else level)
        return pd.DataFrame({"age": ages, "length": fit.predict(ages, at)}).join(limits)

    @property
    def headline(self) -> str:
        return f"the {self.fit.name} fit, from {self.scheme_of(self.fit).drawn}"

    def parts(self) -> list[str | pd.DataFrame]:
        return [
            *CaseBootstrap.parts(self.at_means),
            *self.fit.about_the_means(),
            *([self.variation()] if self.fit.problem.spreads(self.points) else []),
            *self.fit.at_means.effects(self.at_means.confint()),
        ]
