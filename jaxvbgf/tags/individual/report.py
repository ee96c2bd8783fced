"""What individual growth adds to the shared report."""

from collections.abc import Iterator
from functools import partial

from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.report import Drawing, SummedFormat
from jaxvbgf.tags.individual.fit import IndividualFit, IndividualResults, freedom_of_the_young
from jaxvbgf.tags.individual.part import Captured, IndividualGrowth

LASLETT = (
    "Laslett, Eveson and Polacheck. 2002. A flexible maximum likelihood approach for fitting growth curves to "
    "tag-recapture data."
)


class IndividualFormat(SummedFormat[IndividualResults, IndividualFit]):
    kind, command, title = "individual", "tags", "Individual growth from tags"
    results_type, references = IndividualResults, (LASLETT,)
    kinds = {IndividualGrowth.name: (IndividualGrowth, Captured)}  # noqa: RUF012

    def resampled(self, results: IndividualResults) -> str:
        if any(freedom_of_the_young(fit) for fit in results.reported):
            return "the animals, widened for the few that were still growing"
        return super().resampled(results)

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        from jaxvbgf.summed.figures import curve
        from jaxvbgf.tags.individual.figures import animals

        caption = (
            "The mean curve{}, and each animal from release to recapture at the ages that its lengths make likely. The "
            "seasons are taken out, as the dates of birth are unknown."
        )
        yield "growth", caption, partial(curve, [animals])
