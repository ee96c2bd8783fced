"""The format of a fit to ages, of its bootstrap, and of a comparison or a whole analysis."""

from collections.abc import Iterator

import pandas as pd

from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.report import restored, stored, tabulate
from jaxvbgf.analysis.groups import is_routine, of_group, with_groups
from jaxvbgf.report.blocks import Block, Bullets, Flags, Page, Table, Text
from jaxvbgf.report.cells import p_value
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.report.formats import Format
from jaxvbgf.report.publish import ROWS_AT_ONCE, file_names
from jaxvbgf.report.sentences import not_fitted
from jaxvbgf.wording import fish_counted


class FitFormat(Format[Results]):
    kind, version = "fit", 2
    files = file_names("curves", "parameters", "comparison", "optima", "derived", "checks")

    def whole(self, result: Results | Comparison | Fit | Bootstrap[Fit]) -> Results:
        return Results.of(result)

    def version_for(self, results: Results) -> int:
        return stored.version_for(results.fits)

    def document(self, results: Results, with_data: bool) -> dict[str, object]:
        return stored.results_document(results, with_fish=with_data)

    def restore(self, document: Document, models: Custom) -> Results:
        return restored.read_results(document, models)

    def shown(self, results: Results) -> Iterator[Block]:
        for entries, verdict in zip(results.by_group(), results.comparison.judgements(), strict=True):
            fit = entries[0].fit
            about = f"{fit.sample.length_name} at {fit.sample.age_name}, {fish_counted(fit.n, fit.animals)}"
            about += f", {fit.errors_in_words}" * (fit.error != "normal" or bool(fit.random_effect))
            about += f", allowing for {fit.sampling_in_words}" if fit.sampling_in_words else ""
            yield Text(of_group(fit.group, about), "heading")
            yield from (Table(tabulate.table_one(entries, verdict)), Table(tabulate.derived_table(entries)))
            yield from (Text(verdict.sentence, "verdict"), *([Text(fit.choice)] if fit.choice else []))
            yield Flags(tabulate.titled_flags([entry.fit for entry in entries]))
            for entry in entries:
                if entry.test:
                    yield Text(entry.test.verdict)
                if entry.checks is not None:
                    checks = ", ".join(f"{name} {p_value(p)}" for name, p in entry.checks["p"].items())
                    yield Text(f"{entry.fit.model}, p of the residual checks: {checks}")
            yield from (Bullets(tabulate.check_advice(entries)), Text(""))
        yield from map(Text, not_fitted([skip for skip in results.comparison.skipped if not is_routine(skip.reason)]))
        yield Text(tabulate.interval_caption(results))
        if len(results.by_group()) > 1:
            yield from (Text(""), Table(tabulate.overview(results.comparison)))

    def tables(self, results: Results) -> dict[str, pd.DataFrame]:
        return tabulate.tidy_tables(results)

    def remarks(self, results: Results) -> list[str]:
        return [caption] if (caption := tabulate.interval_caption(results)) else []

    def completed(self, results: Results) -> Results:
        stored.check_has_fish(results.fits)
        return results.for_a_report()

    def replicates(self, results: Results) -> Iterator[pd.DataFrame] | None:
        """A row for each group, model and replicate. The parameters of one that failed are empty."""
        names = list(dict.fromkeys(name for fit in results.fits for name in fit.params.index))

        def rows(boot: Bootstrap[Fit], first: int) -> pd.DataFrame:
            part = boot.samples.iloc[first : first + ROWS_AT_ONCE].reindex(columns=names)
            part.insert(0, "replicate", part.index, allow_duplicates=True)
            part.insert(0, "model", boot.fit.model, allow_duplicates=True)
            return with_groups([boot.fit.group] * len(part), part)

        kept = (entry for entry in results.entries if entry.bootstrap is not None)
        boots = filter(None, (entry.replicates or entry.resampled(results.settings, False) for entry in kept))
        parts = (rows(boot, first) for boot in boots for first in range(0, boot.replicates, ROWS_AT_ONCE))
        return parts if results.settings.replicates else None

    def page(self, results: Results) -> Page:
        from jaxvbgf.ages.report.page import fit_page

        return fit_page(results)
