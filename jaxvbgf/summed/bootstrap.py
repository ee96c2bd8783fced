"""The bootstrap of any problem: its refits, its jackknife, its bands and its derived quantities."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.bootstrap import limits_along, summarise
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, warn
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters import levels
from jaxvbgf.parameters.prediction import At
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status
from jaxvbgf.summed.estimate import SummedEstimate
from jaxvbgf.summed.moves import Moves
from jaxvbgf.summed.part import Resample, Scheme

FitType = TypeVar("FitType", bound=SummedEstimate)
Draw = Callable[[slice, Device, int], list[Resample]]  # some data sets of each part, as in `Scheme.draw_on`
BAND_CURVES = 4000
_SEED_OF_TILT = 2**31 - 1


def schemes_of(fit: SummedEstimate) -> list[Scheme]:
    """For each part."""
    return [part.scheme(x) for part, x in fit.near.smooth.each(fit.points[0])]


def drawn_by(schemes: Sequence[Scheme], seed: int, replicates: slice) -> list[Resample]:
    (keys,) = draws.replicate_keys(seed, replicates)
    return [scheme.draw(scheme.keys_for(keys, place)) for place, scheme in enumerate(schemes)]


def _sides_by_unit(fit: SummedEstimate, members: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each part, [unit, side]: 1 where a unit has fish on that side of an effect."""
    problem, found = fit.problem, fit.near.smooth.data.all_covariates
    sides, tables, first = levels.sides(problem.design, found, with_references=problem.weighs_references), [], 0
    for part, units in zip(fit.near.smooth.parts, members, strict=True):
        table = np.zeros((units.max() + 1, len(sides)))
        if part.data.covariates is not None:
            for number, side in enumerate(sides):
                table[units[side[first : first + len(units)]], number] = 1
            first += len(units)
        tables.append(table)
    return tables


def refitted(
    fit: SummedEstimate, schemes: Sequence[Scheme], draw: Draw, members: Sequence[np.ndarray], total: int, starts: int
) -> Iterator[tuple[slice, Estimates]]:
    """The best fit of each of so many data sets, a task at a time. One that lacks a side of an effect has failed.

    `members` gives, for each observation of each part, the column of the drawn copies that counts it.
    """
    near, problem = fit.near, fit.problem
    if simulates := all(scheme.simulates for scheme in schemes):
        near = near.for_simulated(lambda rows: [one.drawn for one in drawn_by(schemes, _SEED_OF_TILT, rows)])
    near.prepare_to_refit()
    rivals = near.smooth.refit_starts(fit.points, starts)[1:]
    if starts > 1:
        rivals = np.concatenate([rivals, Moves(near.smooth).longer_stops(near.x)])
    if len(schemes) == 1:
        rivals = np.concatenate([rivals, schemes[0].further_starts()])
    sides = [] if simulates or not problem.design.effects else _sides_by_unit(fit, members)
    solver = replace(near.solver(), devices=near.smooth.devices(total))

    def work(rows: slice, device: Device) -> tuple[slice, Estimates]:
        count = rows.stop - rows.start
        resamples = draw(rows, device, solver.rows_for(count, device))
        found = near.refit([one.drawn for one in resamples], count, rivals, device)
        if sides:
            seen = sum(
                np.asarray(one.copies)[:, : len(table)] @ table for one, table in zip(resamples, sides, strict=True)
            )
            found.status[~np.all(np.greater(seen, 0), axis=1)] = Status.UNDERDETERMINED
        x = np.where(found.converged[:, None], problem.within_the_year(found.x, near.x), np.nan)
        return rows, Estimates(x, x[:, :0], x[:, :0], found.deviance, found.status, found.steps)

    return spread(work, spans(total, solver.in_a_call(total)), solver.devices)


@dataclass(frozen=True, eq=False, repr=False)
class SummedBootstrap(CaseBootstrap[FitType]):
    """Refits of resampled data. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    last_changed = 4

    of_a_posterior: bool = False  # whether its points are draws, which no count of units should widen

    @classmethod
    def refits(cls, fit: FitType, replicates: int, seed: int, starts: int) -> Iterator[tuple[slice, Estimates]]:
        schemes = schemes_of(fit)

        def draw(some: slice, device: Device, rows: int) -> list[Resample]:
            (keys,) = draws.replicate_keys(seed, some)
            return [one.draw_on(device, rows, one.keys_for(keys, place)) for place, one in enumerate(schemes)]

        return refitted(fit, schemes, draw, [one.members_on_device for one in schemes], replicates, starts)

    @cached_property
    def schemes(self) -> list[Scheme]:
        return schemes_of(self.fit)

    @cached_property
    def at_means(self) -> Self:
        """The same replicates, of the fit as people are shown it."""
        fit = self.fit.at_means
        if fit is self.fit:
            return self
        return replace(self, fit=fit, points=fit.problem.within_the_year(self.points, fit.points[0]))

    @cached_property
    def left_out(self) -> np.ndarray:
        """The points of the jackknife, which runs over the units of all the parts."""
        if any(scheme.simulates for scheme in self.schemes):
            raise InputError(
                "BCa intervals need whole fish or units to be drawn, and these were simulated. Use percentile ones."
            )
        ends = np.cumsum([scheme.count for scheme in self.schemes])
        groups = draws.jackknife_groups(np.arange(ends[-1]), min(one.jackknife_groups for one in self.schemes))

        def draw(rows: slice, *_: object) -> list[Resample]:
            kept = np.hsplit(1.0 * (groups != np.arange(rows.start, rows.stop)[:, None]), ends[:-1])
            pairs = zip(self.schemes, kept, strict=True)
            return [Resample(scheme.with_copies(copies), copies) for scheme, copies in pairs]

        members = [scheme.members for scheme in self.schemes]
        refits = refitted(self.fit, self.schemes, draw, members, int(groups.max()) + 1, 1)
        return np.concatenate([found.x for _, found in refits])

    def share(self, level: float) -> float:
        return level if self.of_a_posterior or len(self.schemes) > 1 else self.schemes[0].share(level)

    def data(self, replicate: int) -> pd.DataFrame:
        raise InputError("These replicates weight the data, and so have no table of their own. Use .samples.")

    def predictors_at(self, at: At | None, most: int) -> np.ndarray:
        """[curve, parameter]: of the first replicates that did not fail."""
        return self.fit.problem.predictors(self.first_points(most), self.fit.design_at(at))[:, 0]

    def derived(
        self,
        level: float = 0.95,
        method: str = "percentile",
        *,
        at: At | None = None,
        age_at: ArrayLike = (),
        functions: Functions | None = None,
    ) -> pd.DataFrame:
        """`summary` for the quantities of the fit's `derived`."""
        fit = self.fit

        def values(predictors: np.ndarray) -> dict[str, np.ndarray]:
            predictors = np.vstack([fit.predictors_at(at), predictors[np.isfinite(predictors).all(axis=1)]])
            return {name: column[1:] for name, column in fit.quantities(predictors, age_at, functions).items()}

        def of_the_jackknife() -> dict[str, np.ndarray]:
            matrix = fit.design_at(at)
            return values(fit.problem.predictors(self.left_out, matrix)[:, 0])

        columns = values(self.predictors_at(at, self.replicates))
        for name, column in columns.items():
            if undefined := np.count_nonzero(np.isnan(column)):
                warn(f"{name} is undefined in {undefined:,} replicates, so its interval rests on the others.")
        estimates = fit.derived(at=at, age_at=age_at, functions=functions)
        return summarise(estimates, columns, of_the_jackknife, self.share(level), method)

    def band(self, ages: ArrayLike, level: float = 0.95, *, at: At | None = None) -> pd.DataFrame:
        """At each age, the curve of `predict` and its interval. It uses at most 4,000 replicates."""
        ages = as_floats("ages", ages).ravel()
        lengths = self.fit.problem.length_at(self.predictors_at(at, BAND_CURVES), ages[:, None])
        curve = pd.DataFrame({"age": ages, "length": self.fit.predict(ages, at)})
        return curve.join(limits_along(lengths, self.share(level)))

    def parts(self) -> list[str | pd.DataFrame]:
        shown = self.at_means
        effects = shown.fit.effects(shown.confint()) if self.fit.covariates else []
        return [*CaseBootstrap.parts(shown), *self.fit.about_the_means(), *effects]
