"""The format of the tests between groups of aged fish."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.report import methods, restored, stored, tabulate
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, is_routine, skip_messages
from jaxvbgf.analysis.source import unrecorded, versions
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Block, Flags, Page, Plan, Section, Table, Text
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.report.formats import Format
from jaxvbgf.report.publish import file_names
from jaxvbgf.wording import fish_counted, series

_TERMS = {
    "shared": "the parameters that the groups have in common, tested against sharing nothing",
    "χ², p": "the likelihood-ratio test",
    "F, p of F": "the same test, allowing for few fish or few units",
}


def _flags(result: GroupComparison) -> Flags:
    fits = tabulate.named_fits(result).items()
    return Flags(
        [(f"{name}, {flag.code}", flag.message) for name, fit in fits for flag in fit.flags], "No fit was flagged."
    )


def _methods(result: GroupComparison) -> Iterator[str]:
    pooled, problem = result.pooled, result.pooled.problem
    variances = "one σ for all groups" if problem.likelihood.least_squares else "each group keeping its own variances"
    how = methods.criterion(problem.likelihood, pooled.random_effect, weighted=pooled.sample.weights is not None)
    groups = f"{len(result.fits)} groups of {series(result.fits[0].group)}"
    if source := result.fits[0].source:
        yield from methods.rows_used([fit.sample for fit in result.fits], source)
    yield f"We fitted {sentences.model_list([problem.model])} to each of {groups}, {how}."
    yield from sentences.constraints([problem.ranges])
    yield f"Sharing each parameter, and all of them, was tested by likelihood ratio (Kimura 1980), with {variances}."
    yield sentences.software(versions())


class GroupsFormat(Format[GroupComparison]):
    kind, version, files = "groups", 2, file_names("curves", "tests", "estimates")

    def whole(self, result: GroupComparison) -> GroupComparison:
        return result

    def version_for(self, results: GroupComparison) -> int:
        return stored.version_for(results.fits)

    def document(self, results: GroupComparison, with_data: bool) -> dict[str, object]:
        return stored.groups_document(results, with_fish=with_data)

    def restore(self, document: Document, models: Custom) -> GroupComparison:
        return restored.read_groups(document, models)

    def shown(self, results: GroupComparison) -> Iterator[Block]:
        pooled = results.pooled
        errors = f", {pooled.errors_in_words}" if not pooled.problem.likelihood.linear else ""
        yield Text(f"{pooled.model} model{errors}", "heading")
        yield from (Table(tabulate.group_estimates_table(results)), Table(tabulate.group_tests_table(results)))
        yield from (
            Text(results.verdict, "verdict"),
            *([Text(pooled.choice)] if pooled.choice else []),
            _flags(results),
        )
        yield from map(Text, sentences.not_fitted([skip for skip in results.skipped if not is_routine(skip.reason)]))

    def tables(self, results: GroupComparison) -> dict[str, pd.DataFrame]:
        return {"tests": results.table, "estimates": results.estimates}

    def remarks(self, results: GroupComparison) -> list[str]:
        return [results.caution] if results.caution else []

    def completed(self, results: GroupComparison) -> GroupComparison:
        stored.check_has_fish([results.pooled])
        return results

    def page(self, results: GroupComparison) -> Page:
        from jaxvbgf.ages.report.figures import DrawnFit, draw_curves

        pooled, panels, size = results.pooled, [[DrawnFit(fit)] for fit in results.fits], MOST_GROUPS_DRAWN
        figures = [
            Plan(
                f"curves-{first // size + 1}" if first else "curves",
                "Length at age in each group, with its own curve. The dotted curve is that of all groups together.",
                partial(draw_curves, panels[first : first + size], pooled=pooled),
            )
            for first in range(0, len(panels), size)
        ]
        fish, source = fish_counted(pooled.n, pooled.animals), results.fits[0].source or unrecorded(pooled.n)
        return Page(
            title="Do the groups grow differently?",
            subtitle=f"{pooled.sample.length_name} at {pooled.sample.age_name}, {fish}, {pooled.model} model",
            verdict=results.verdict,
            lead=figures,
            closing=[
                Section("Estimates", [Table(tabulate.group_estimates_table(results)), Text(pooled.choice or "")]),
                Section("Tests", [Table(tabulate.group_tests_table(results))]),
                Section("Flags", [_flags(results)]),
            ],
            warnings=[*source["warnings"], *skip_messages(results.skipped)],
            notes=source["notes"],
            methods=list(_methods(results)),
            models=[pooled.problem.model],
            glossary=_TERMS,
        )
