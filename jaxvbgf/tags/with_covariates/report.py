"""What increments with covariates add to the shared report."""

from collections.abc import Iterator

from jaxvbgf.report.documents import Document
from jaxvbgf.samples.groups import Label
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.report import Drawing, SummedFormat
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.with_covariates.fit import IncrementsFit, IncrementsResults
from jaxvbgf.tags.with_covariates.part import Increments
from jaxvbgf.tags.words import FIGURES, REFERENCES, about_the_terms


class IncrementsFormat(SummedFormat[IncrementsResults, IncrementsFit]):
    kind, command, title, version = "increments", "tags", "Growth from tags", 1
    results_type, references = IncrementsResults, REFERENCES
    kinds = {Increments.name: (Increments, Recaptures)}  # noqa: RUF012

    def version_for(self, results: IncrementsResults) -> int:
        return 1

    def read_data(self, stored: Document, group: dict[str, Label]) -> Recaptures:
        return Recaptures.restored(stored[Increments.name])

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        from jaxvbgf.tags.with_covariates.figures import KINDS

        return ((name, FIGURES[name].replace(".", "{}.", 1), draw) for name, draw in KINDS.items())

    def captions(self, results: IncrementsResults) -> Iterator[str]:
        alpha, beta = results.reported[0].at
        yield f"g_alpha and g_beta are growth at lengths {alpha:g} and {beta:g}."
        yield about_the_terms(fit.terms for fit in results.every_fit)
        yield from super().captions(results)
