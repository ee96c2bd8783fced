"""What the bootstrap of aged fish adds to that of any fit: its data sets, its units and its bands."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended.estimate import ExtendedEstimate, even_normals
from jaxvbgf.ages.extended.schemes import RareSimulated, Simulated, Surveyed
from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters.prediction import At, place_of
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.summed.bootstrap import BAND_CURVES, SummedBootstrap

FitType = TypeVar("FitType", bound=ExtendedEstimate)
_AS_GOOD_AS_0 = 0.03  # of an SD's upper limit: a refit that is bound for 0 stops about this near to it


class _Drawn(NamedTuple):
    """Curves that spread as the doubt about one does."""

    points: np.ndarray  # [curve, coordinate]
    predictors: np.ndarray  # [curve, parameter]
    offsets: np.ndarray  # [curve]: of a new unit, under a random effect
    noise: np.ndarray  # [curve]: a normal deviate for a new length


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedBootstrap(SummedBootstrap[FitType]):
    """Replicates of a fit. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    last_changed = 1

    @property
    def resample(self) -> str:
        return self.fit.resampling

    @property
    def df_of_units(self) -> float:
        fit = self.fit
        freedom = (fit.problem.freedom_of(name, fit.n) for name in fit.problem.names)
        return min([fit.part.df if fit.data.cluster is not None else np.inf, *(df for n, df in freedom if n < fit.n)])

    def data(self, replicate: int) -> pd.DataFrame:
        """The fish of one replicate, counted from 0. Each copy of a unit or a cluster is one of its own.

        Under length classes, `count` is how many fish each stands for, scaled to a mean of 1 in the observed data.
        """
        (scheme,), fish = self.schemes, self.fit.part.data
        (keys,) = draws.replicate_keys(self.seed, self.place_of(replicate))
        if isinstance(scheme, Simulated | RareSimulated):
            fish = replace(fish, length=self.fit.problem.error.length(scheme.responses(keys)[0]))
        if scheme.simulates:
            return fish.table
        table, copies = fish.table, scheme.copies(keys)[0][scheme.members]
        renaming = [*self.fit.varying, *(["unit"] if fish.random_effect else [])]
        if isinstance(scheme, Surveyed) and fish.measured_fish is not None:
            _, (counts,) = scheme.part.survey.drawn(keys)
            table["count"] = counts / np.maximum(copies, 1)
        if isinstance(scheme, Surveyed) and scheme.part.data.cluster is not None:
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
        of_sd = table["parameter"].isin(self.fit.problem.deviating)
        return table.assign(lower=table["lower"].mask(of_sd & (table["lower"] < _AS_GOOD_AS_0 * table["upper"]), 0.0))

    @property
    def curves(self) -> np.ndarray:
        """The first points that did not fail."""
        return self.first_points(BAND_CURVES)

    def _drawn_curves(self, at: At | None, *, of_new_units: bool = False) -> _Drawn:
        fit, problem = self.fit, self.fit.problem
        (matrix, units), x = (
            place_of(problem.design, at),
            np.resize(self.curves, (BAND_CURVES, problem.size)),
        )
        axes, known = fit.axes, fit.known_units(units)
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
        offsets = np.zeros(len(x))
        if of_new_units:
            deviations = fit.new_deviations(x, of_new, known)
            predictors += deviations[:, : predictors.shape[1]]
            offsets = offsets if problem.offset_grouping is None else deviations[:, -1]
        return _Drawn(x, predictors, offsets, noise[:, 0])

    def predictors_at(self, at: At | None, most: int) -> np.ndarray:
        if place_of(self.fit.problem.design, at).units:
            return self._drawn_curves(at).predictors
        return super().predictors_at(at, most)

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
        if place_of(self.fit.problem.design, at).units and method.lower() == "bca":
            raise InputError("A resample has other units, so a named one has no BCa interval. Use percentile ones.")
        return super().derived(level, method, at=at, age_at=age_at, functions=functions)

    def band(  # type: ignore[override]
        self, ages: ArrayLike, level: float = 0.95, kind: str = "confidence", at: At | None = None
    ) -> pd.DataFrame:
        """At each age, the curve of `predict` and an interval. It uses at most 4,000 replicates.

        `kind` is "confidence" for that curve, "unit" for the curve of a new unit, or "prediction" for a new length.
        """
        fit, ages = self.fit, as_floats("ages", ages).ravel()
        one_of("kind of band", kind, ("confidence", "unit", "prediction"))
        drawn = self._drawn_curves(at, of_new_units=kind != "confidence")
        lengths = fit.problem.length_at(drawn.predictors, ages[:, None])
        if kind == "prediction" or (kind == "unit" and fit.random_effect):
            noise = drawn.noise if kind == "prediction" else np.zeros_like(drawn.noise)
            lengths = fit.problem.scattered(drawn.points, lengths, noise, drawn.offsets)
        limits = limits_along(lengths, self.share(level) if kind == "confidence" else level)
        return pd.DataFrame({"age": ages, "length": fit.predict(ages, at)}).join(limits)

    @property
    def headline(self) -> str:
        return f"the {self.fit.name} fit, from {self.schemes[0].drawn}"

    def parts(self) -> list[str | pd.DataFrame]:
        return [*super().parts(), *([self.variation()] if self.fit.problem.spreads(self.points) else [])]
