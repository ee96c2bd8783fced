"""The format of length frequencies: their tables, and what a terminal shows."""

from collections.abc import Iterator

import pandas as pd

from jaxvbgf.analysis.groups import stacked
from jaxvbgf.lengths import stored, text
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.report.blocks import Block, Flags, Page, Table, Text
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.report.formats import Format
from jaxvbgf.report.publish import file_names
from jaxvbgf.report.sentences import not_fitted


def _frequencies(fit: LengthFit) -> pd.DataFrame:
    """A row for each date and bin, which `fit_lengths` can read again."""
    columns = {"count": fit.counts.T.stack(), "restructured": fit.restructured.T.stack()}
    return pd.concat(columns, axis=1).reset_index()


class LengthFormat(Format[LengthResults]):
    kind, files = "lengths", file_names("", "parameters", "sensitivity", "near_best", "frequencies")

    def whole(self, result: LengthResults | LengthFit | LengthBootstrap[LengthFit]) -> LengthResults:
        return LengthResults.of(result)

    def document(self, results: LengthResults, with_data: bool) -> dict[str, object]:
        return stored.document(results)

    def restore(self, document: Document, models: Custom) -> LengthResults:
        return stored.read_results(document)

    def shown(self, results: LengthResults) -> Iterator[Block]:
        for entry in results.entries:
            fit = entry.fit
            if fit.leading_flags:
                yield from (Flags.of(fit.leading_flags), Text(""))
            yield from (Text(fit.headline, "heading"), Table(text.estimates_table(entry, results.level)))
            if fit.neighbours:
                yield from (
                    Text("The best curve at neighbouring settings:"),
                    Text(""),
                    Table(text.sensitivity_table(fit)),
                )
            yield Flags.of(entry.other_flags(results.level))
            yield from (*([Text(entry.bootstrap.headline)] if entry.bootstrap else []), Text(""))
        yield from map(Text, [*not_fitted(results.skipped), " ".join(text.captions(results))])

    def tables(self, results: LengthResults) -> dict[str, pd.DataFrame]:
        return {
            "parameters": results.table,
            "sensitivity": stacked((fit.group, fit.sensitivity) for fit in results.fits),
            "near_best": stacked((fit.group, fit.near_best) for fit in results.fits),
            "frequencies": stacked((fit.group, _frequencies(fit)) for fit in results.fits),
        }

    def remarks(self, results: LengthResults) -> list[str]:
        return [*results.leading_flags(), *text.captions(results)]

    def replicates(self, results: LengthResults) -> list[pd.DataFrame] | None:
        boots = [entry.bootstrap for entry in results.entries if entry.bootstrap]
        return [stacked((b.fit.group, b.samples.reset_index(names="replicate")) for b in boots)] if boots else None

    def page(self, results: LengthResults) -> Page:
        from jaxvbgf.lengths.page import lengths_page

        return lengths_page(results)
