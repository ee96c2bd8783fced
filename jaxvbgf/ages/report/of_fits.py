"""The words and cells in the report of one curve: of a fit, its bootstrap, a comparison or a whole analysis."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.inference.verdict import Verdict
from jaxvbgf.ages.report import methods, restored, stored, tabulate
from jaxvbgf.analysis.groups import is_routine, skip_messages
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.models.derived import MEANINGS
from jaxvbgf.report.analysis import AnalysisFormat, Chapter, Illustrations
from jaxvbgf.report.blocks import Block, Flags, Table, Text
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.report.publish import file_names
from jaxvbgf.report.sentences import not_fitted
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import count, fish_counted, series

_MOST_NAMED = 12  # groups, in one sentence


def _headline(fit: Fit) -> str:
    words = f"{fit.sample.length_name} at {fit.sample.age_name}, {fish_counted(fit.n, fit.animals)}"
    if fit.error != "normal" or fit.random_effect:
        words += f", {fit.errors_in_words}"
    if fit.sampling_in_words:
        words += f", allowing for {fit.sampling_in_words}"
    return words


def _chapter(entries: Sequence[Entry], verdict: Verdict) -> Chapter:
    fit = entries[0].fit
    return Chapter(
        labels=fit.group,
        headline=_headline(fit),
        verdict=verdict.sentence,
        entries=entries,
        estimates=tabulate.table_one(entries, verdict),
        flags=Flags(tabulate.titled_flags([entry.fit for entry in entries]), "No fit was flagged."),
        remarks=[fit.choice] if fit.choice else [],
        tests=[entry.test.verdict for entry in entries if entry.test],
        aside=fish_counted(fit.n, fit.animals),
    )


def _failures(entries: Sequence[Entry]) -> list[str]:
    return [
        f"{entry.fit.model}: {count(failed, 'replicate')} failed ({reason})."
        for entry in entries
        for reason, failed in entry.failures.items()
    ]


class FitFormat(AnalysisFormat[Results]):
    kind, version, title = "fit", 2, "Growth curves"
    files = file_names("curves", "parameters", "comparison", "optima", "derived", "checks")
    derived_meanings, model_column = MEANINGS, "first"

    def whole(self, result: Results | Comparison | Fit | Bootstrap[Fit]) -> Results:
        return Results.of(result)

    def version_for(self, results: Results) -> int:
        return stored.version_for(results.fits)

    def document(self, results: Results, with_data: bool) -> dict[str, object]:
        return stored.results_document(results, with_fish=with_data)

    def restore(self, document: Document, models: Custom) -> Results:
        return restored.read_results(document, models)

    def completed(self, results: Results) -> Results:
        stored.check_has_fish(results.fits)
        return results.for_a_report()

    def chapters(self, results: Results) -> list[Chapter]:
        return [*map(_chapter, results.by_group(), results.comparison.judgements())]

    def captions(self, results: Results) -> Iterator[str]:
        if caption := tabulate.interval_caption(results):
            yield caption

    def remarks(self, results: Results) -> list[str]:
        return list(self.captions(results))

    def conclusion(self, results: Results) -> Iterator[Block]:
        yield from map(Text, not_fitted([skip for skip in results.skipped if not is_routine(skip.reason)]))
        yield from super().conclusion(results)
        if len(results.by_group()) > 1:
            yield from (Text(""), Table(tabulate.overview(results.comparison)))

    def main_tables(self, results: Results) -> dict[str, pd.DataFrame]:
        return tabulate.main_tables(results)

    def replicates(self, results: Results) -> Iterator[pd.DataFrame] | None:
        """A row for each group, model and replicate. The parameters of one that failed are empty."""
        if not results.settings.replicates:
            return None
        kept = (entry for entry in results.entries if entry.bootstrap is not None)
        boots = filter(None, (entry.replicates or entry.resampled(results.settings, False) for entry in kept))
        names = (name for fit in results.fits for name in fit.params.index)
        return self.rows_of_replicates(((boot.fit, boot.samples) for boot in boots), names)

    def subtitle(self, results: Results) -> str:
        groups, sample = results.comparison.by_group(), results.fits[0].sample
        lengths = sum(fits[0].n for fits in groups)
        fish = fish_counted(lengths, methods.animals_in(results) or lengths)
        which = f", {group_name(sample.group)}" if sample.group and len(groups) == 1 else ""
        return f"{sample.length_name} at {sample.age_name}, {fish}{which}"

    def overall_verdict(self, results: Results) -> str:
        best = results.comparison.best_fits()
        if len(best) == 1:
            return results.verdicts[0]
        if len({fit.model for fit in results.fits}) == 1:
            verdict = f"The {best[0].model} model was fitted to each of {len(best):,} groups."
        else:
            wins = Counter(fit.model for fit in best).most_common()
            shares = series(f"{model} in {groups:,}" for model, groups in wins)
            verdict = f"Of {len(best):,} groups, the verdict puts first {shares}."
        flagged = [f"“{group_name(fit.group)}”" for fit in best if fit.flags]
        if len(flagged) > _MOST_NAMED:
            flagged[_MOST_NAMED:] = [f"{len(flagged) - _MOST_NAMED:,} more"]
        return f"{verdict} Read the flags before using the best fit of {series(flagged)}." if flagged else verdict

    def lead_and_closing(self, results: Results) -> tuple[Sequence[Block], Sequence[Block]]:
        from jaxvbgf.ages.report import plans

        overview = [Table(tabulate.overview(results.comparison))] if len(results.by_group()) > 1 else []
        return [*plans.of_all_groups(results), *overview], ()

    def illustrations(self, results: Results) -> list[Illustrations]:
        from jaxvbgf.ages.report import plans

        return [
            Illustrations(
                figures=curves,
                diagnostics=tabulate.how_found(entries),
                notes=_failures(entries),
                diagnostic_figures=diagnostics,
            )
            for entries, (curves, diagnostics) in zip(results.by_group(), plans.of_each_group(results), strict=True)
        ]

    def about_skipped(self, results: Results) -> tuple[list[str], list[str]]:
        """Every model that was skipped is a warning."""
        return skip_messages(results.skipped), []

    def about_rows(self, results: Results) -> Iterator[str]:
        return methods.about_the_data(results)

    def about_fitting(self, results: Results) -> Iterator[str]:
        return methods.about_fitting(results)

    def about_inference(self, results: Results) -> Iterator[str]:
        return methods.about_inference(results)

    def models(self, results: Results) -> Iterable[Model]:
        return (fit.problem.model for fit in results.fits)

    def parameters(self, results: Results) -> Iterable[tuple[str, Parameter]]:
        return ((model.name, parameter) for model in self.models(results) for parameter in model.parameters)

    def terms(self, results: Results) -> dict[str, str]:
        terms = {}
        if len(results.fits) > len(results.by_group()):
            terms["ΔAIC, weight"] = "AIC above that of the group's best model, and the Akaike weight"
            terms["ΔAICc"] = (
                "the verdict's own criterion, under the errors that the data support; below 2, a model stands"
            )
        if any(fit.random_effect for fit in results.fits):
            terms["σ, τ"] = "SD of fish within a unit of the random effect, and of the units about the curve"
        return terms
