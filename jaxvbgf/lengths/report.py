"""The format of length frequencies: their tables, and what a terminal shows."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from jaxvbgf.analysis.groups import of_group, stacked
from jaxvbgf.lengths import side_by_side, stored, text
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.mixture.report import MixtureFormat
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.report.blocks import Block, Flags, Page, Table, Text
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.report.formats import Format
from jaxvbgf.report.publish import file_names
from jaxvbgf.report.sentences import not_fitted

_MIXTURE = MixtureFormat()


def _frequencies(fit: LengthFit) -> pd.DataFrame:
    """A row for each date and bin, which `fit_lengths` can read again."""
    columns = {"count": fit.counts.T.stack(), "restructured": fit.restructured.T.stack()}
    return pd.concat(columns, axis=1).reset_index()


class LengthFormat(Format[LengthResults]):
    kind, files = "lengths", file_names("", "parameters", "sensitivity", "near_best", "frequencies")

    def whole(self, result: LengthResults | LengthFit | LengthBootstrap[LengthFit]) -> LengthResults:
        return LengthResults.of(result)

    def document(self, results: LengthResults, with_data: bool) -> dict[str, object]:
        if not results.mixture and not results.no_mixture:
            return stored.document(results)
        return stored.document(results) | {
            "mixture": results.mixture and _MIXTURE.document(results.mixture, with_data),
            "no_mixture": results.no_mixture,
            "advice": [side_by_side.advice(entry, results) for entry in results.entries],
        }

    def restore(self, document: Document, models: Custom) -> LengthResults:
        mixture = _MIXTURE.restore(document["mixture"], models) if document.get("mixture") else None
        return replace(stored.read_results(document), mixture=mixture, no_mixture=document.get("no_mixture", ""))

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
            if entry.bootstrap:
                yield Text(entry.bootstrap.headline)
            yield Text("")
        yield from map(Text, [*not_fitted(results.skipped), " ".join(text.captions(results))])
        if results.mixture:
            yield from (Text(""), *_MIXTURE.shown(results.mixture))
        for entry in results.entries:
            if advice := side_by_side.advice(entry, results):
                heading = Text(of_group(entry.fit.group, "The two methods side by side"), "heading")
                yield from (Text(""), heading, Table(side_by_side.table(entry, results)), Text(advice, "verdict"))

    def tables(self, results: LengthResults) -> dict[str, pd.DataFrame]:
        of_mixture = _MIXTURE.tables(results.mixture) if results.mixture else {}
        return {
            "parameters": results.table,
            "sensitivity": stacked((fit.group, fit.sensitivity) for fit in results.fits),
            "near_best": stacked((fit.group, fit.near_best) for fit in results.fits),
            "frequencies": stacked((fit.group, _frequencies(fit)) for fit in results.fits),
        } | {f"mixture_{name}": table for name, table in of_mixture.items()}

    def remarks(self, results: LengthResults) -> list[str]:
        advice = [
            of_group(entry.fit.group, words)
            for entry in results.entries
            if (words := side_by_side.advice(entry, results))
        ]
        others = ["This table is ELEFAN's: for the mixture's, use --method mixture."] if results.mixture else []
        return [*results.leading_flags(), *text.captions(results), *advice, *others]

    def replicates(self, results: LengthResults) -> list[pd.DataFrame] | None:
        boots = [entry.bootstrap for entry in results.entries if entry.bootstrap]
        return [stacked((b.fit.group, b.samples.reset_index(names="replicate")) for b in boots)] if boots else None

    def tables_of_replicates(self, results: LengthResults) -> dict[str, Iterable[pd.DataFrame]]:
        of_mixture = _MIXTURE.tables_of_replicates(results.mixture) if results.mixture else {}
        return super().tables_of_replicates(results) | {f"mixture_{name}": rows for name, rows in of_mixture.items()}

    def page(self, results: LengthResults) -> Page:
        from jaxvbgf.lengths.page import lengths_page

        return lengths_page(results, _MIXTURE.page(results.mixture) if results.mixture else None)
