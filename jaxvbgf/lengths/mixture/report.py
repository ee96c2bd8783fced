"""What the mixture adds to the shared report."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxvbgf.analysis.groups import stacked
from jaxvbgf.lengths.mixture.fit import MixtureFit, MixtureResults
from jaxvbgf.lengths.mixture.part import Cohorts, Counted
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.report import Drawing, SummedFormat

COHORTS = (
    "The fitted cohorts over the samples{}, of which at most 24 are drawn. In a sound fit the residuals have no "
    "pattern: a stripe is a length that the gear or the model gets wrong."
)


class MixtureFormat(SummedFormat[MixtureResults, MixtureFit]):
    kind, command, title = "mixture", "lengths", "Growth from length frequencies"
    results_type = MixtureResults
    kinds = {Cohorts.name: (Cohorts, Counted)}  # noqa: RUF012

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        from jaxvbgf.lengths.mixture import figures
        from jaxvbgf.summed.figures import curve

        yield "mixture", COHORTS, figures.cohorts
        if not fit.refusal:
            caption = "The mixture's curve{}. Ticks mark the cohorts that were common; beyond them it is a guess."
            yield "curve", caption, partial(curve, [figures.sampled_ages])

    def headline(self, fit: MixtureFit) -> str:
        recruits = (
            "" if fit.refusal else f", with {('one recruitment', 'two recruitments')[fit.recruitments - 1]} a year"
        )
        return f"A mixture of cohorts for {fit.data.described}{recruits}"

    def tables(self, results: MixtureResults) -> dict[str, pd.DataFrame]:
        cohorts = stacked((fit.group, fit.cohorts) for fit in results.fits if not fit.refusal)
        return super().tables(results) | {"cohorts": cohorts}
