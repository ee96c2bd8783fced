"""A growth curve that depends on covariates or units, or allows for misread ages, outliers or a linear SD."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended import season_tests
from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.flags import flags_of_aged_fish, of_the_curve
from jaxvbgf.ages.inference.outliers import CHECK_THEM, USE_ROBUST, main_parameters
from jaxvbgf.ages.inference.season_tests import BootstrapTest
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.outliers import outliers_flag
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.summed.estimate import SummedEstimate
from jaxvbgf.summed.flags import of_rare_levels
from jaxvbgf.wording import count, series


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedFit(ExtendedEstimate):
    """The best optimum of one model on the fish of one group.

    `params` holds the curve of the median unit at the reference levels, and then the effects. Those on a positive
    parameter, such as Linf or K, add to its logarithm.
    """

    bootstrap_type, last_changed = ExtendedBootstrap, 1

    def bootstrap(  # type: ignore[override]
        self,
        replicates: int | None = None,
        *,
        seed: int = SEED,
        starts: int | None = None,
        resample: str | None = None,
        progress: Progress = None,
    ) -> ExtendedBootstrap[Self]:
        """Refit resampled data. Replicate i depends only on the seed and i.

        Args:
            replicates: By default 9,999, or 999 where parameters vary or ages are misread.
            starts: Refit each replicate from up to this many of the fit's optima.
            resample: "clusters" draws whole units, and "cases" single fish where there are no units. "studentised"
                simulates them, and allows for their being few; "parametric" does not. The default draws where there
                are a hundred or more, and otherwise simulates. With `cluster` it is "clusters", and otherwise with
                `length_bins` "two-stage".
        """
        fit = self if resample is None else replace(self, problem=self.problem.with_ages(resample=resample))
        count = self.problem.usual_replicates if replicates is None else replicates
        boot = ExtendedBootstrap.run(fit, count, seed, self.usual_starts() if starts is None else starts, progress)
        return cast(ExtendedBootstrap[Self], boot)

    def test_of_seasons(self, replicates: int, seed: int, resample: str | None, progress: Progress) -> BootstrapTest:
        """What `bootstrap_test` does."""
        return season_tests.bootstrap_test(self, replicates, seed, resample, progress)

    @cached_property
    def with_ages_as_read(self) -> Self:
        return self.unflagged(self.problem.with_ages(misread=False, ageing_cv=None), self.data, None)

    @property
    def uncorrected(self) -> pd.Series | None:
        """Where ages are misread, the `params` that each fish's first reading would give if it were exact."""
        return self.with_ages_as_read.params if self.problem.misread else None

    def _outliers(self) -> Iterator[Flag]:
        data, far = self.data, self.outlying
        if not len(far):
            return
        try:
            others = self.unflagged(self.problem.smoothed(), data.take(np.setdiff1d(range(self.n), far)), None)
            old, new = self.at_means.params, others.at_means.params
            moves = {name: (old[name], new[name]) for name in main_parameters(self.problem.names)}
        except InputError:  # the others cannot identify the model
            moves = {}
        remedy = f"{CHECK_THEM} {'The robust fit gives such fish little weight.' if self.robust else USE_ROBUST}"
        if data.row is not None:  # the fish of a row with a count are told once
            far = far[np.sort(np.unique(data.row[far], return_index=True)[1])]
        names, rows = data.row_names, data.row
        named = None if names is None or rows is None else lambda places: names(rows[places])
        yield outliers_flag(far, named, data.length, self.fitted, moves, remedy)

    def curve_flags(self) -> Iterator[Flag]:
        return of_the_curve(self)

    def flags_of_levels(self) -> Iterator[Flag]:
        if self.data.is_surveyed:
            return of_rare_levels(self)
        narrow = "intervals that draw whole fish (--resample cases, BCa) are too narrow; the default ones are not"
        return of_rare_levels(self, narrow)

    def find_flags(self) -> Iterator[Flag]:
        yield from self._outliers()
        yield from flags_of_aged_fish(self)
        yield from super().find_flags()

    # In words

    def about_ageing(self) -> list[str]:
        """In sentences, the ageing error and how far allowing for it moved the curve."""
        if self.uncorrected is None:
            return []
        known = "was given" if self.problem.ages.ageing_cv else "is estimated"
        moves = [
            f"{name} from {old:.4g} to {new:.4g}" + (f" ({new / old - 1:+.1%})" if old else "")
            for name in main_parameters(self.problem.names)
            for old, new in [(self.with_ages_as_read.at_means.params[name], self.at_means.params[name])]
        ]
        return [f"The CV of a reading {known} as {self.ageing_cv:.1%}. Allowing for it moved {series(moves)}."]

    @property
    def described(self) -> str:
        """The data and the model, but for the curve."""
        data, groupings = self.data, self.problem.design.groupings
        aged = f"ages as read in {series(data.readers)}" if data.readers else data.age_name
        depends = [f"{name} depends on {text}" for name, text in self.covariates.items()]
        varies = [
            f"{series(varied)} {'vary' if varied[1:] else 'varies'} among {count(units, 'unit')} of {name}"
            for name, _, units in groupings
            if (varied := self.varying.get(name))
        ]
        of_fish = f"{data.length_name} at {aged}, {data.counted}, {self.errors_in_words}"
        return "; ".join([of_fish, *depends, *varies, *data.sampling_in_words()])

    def parts(self) -> list[str | pd.DataFrame]:
        _, criteria, table, *flags = SummedEstimate.parts(self.at_means)
        by = f", by {self.integration}" if self.integration else ""
        variation: list[str | pd.DataFrame] = [table for table in (self.variation, self.precision) if len(table)]
        if line := self.sd_line:
            variation.append("SD = {:.4g} {:+.4g} × mean length".format(*line))
        return [
            f"{self.model} fit of {self.described}",
            f"sigma {self.sigma:.4g}, {criteria}{by}",
            table,
            *self.about_the_means(),
            *variation,
            *self.effects(),
            *self.about_ageing(),
            *([self.choice] if self.choice else []),
            *flags,
        ]
