"""The terminal's text, the tables and the page of any analysis: by likelihood or with priors, of any kind of data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, TypeVar

import pandas as pd

from jaxvbgf.analysis.examine import Findings
from jaxvbgf.analysis.groups import ModelColumn, Named, of_fits, of_group, skip_messages
from jaxvbgf.analysis.results import Analysis
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.report import findings, sentences
from jaxvbgf.report.blocks import Block, Bullets, Flags, Group, Page, Plan, Section, Table, Text
from jaxvbgf.report.cells import side_by_side
from jaxvbgf.report.formats import Format
from jaxvbgf.report.publish import ROWS_AT_ONCE
from jaxvbgf.samples.groups import Label

AnalysisType = TypeVar("AnalysisType", bound=Analysis)


@dataclass(frozen=True, eq=False, kw_only=True)
class Chapter:
    """What a report says of one group. Its tables are of finished text, and whatever is empty is left out."""

    labels: dict[str, Label]
    headline: str  # what the data are
    verdict: str
    entries: Sequence[Findings]  # of the fits whose estimates are shown
    estimates: pd.DataFrame
    flags: Flags
    remarks: Sequence[str] = ()  # on the estimates
    comparison: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the models, if `estimates` has only one
    unranked: Sequence[str] = ()  # why some have no place in it
    details: Sequence[Section] = ()  # whatever else its kind of data has to show
    tests: Sequence[str] = ()
    search: Sequence[Section] = ()  # its optima, which only the page shows
    aside: str = ""  # beside its heading on the page


@dataclass(frozen=True, kw_only=True)
class Illustrations:
    """What the page adds to a chapter, and a terminal has no room for."""

    figures: Sequence[Plan] = ()  # before the estimates
    diagnostics: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by model, cells above the checks
    notes: Sequence[str] = ()  # below them
    diagnostic_figures: Sequence[Plan] = ()


def _estimated(chapter: Chapter) -> list[Block]:
    """The tables that follow the estimates."""
    return [
        *chapter.details,
        Section("Derived quantities", [Table(findings.derived_table(chapter.entries))]),
        Section("Predictions", [Table(findings.predictions_table(chapter.entries))]),
    ]


def _printed(chapter: Chapter) -> Iterator[Block]:
    yield Text(of_group(chapter.entries[0].fit.group, chapter.headline), "heading")
    yield from (Table(chapter.comparison), Table(chapter.estimates), *_estimated(chapter))
    yield Text(chapter.verdict, "verdict")
    yield from map(Text, [*chapter.remarks, *chapter.unranked])
    yield chapter.flags
    yield from map(Text, [*chapter.tests, *findings.checks_in_brief(chapter.entries)])
    yield from (Bullets(findings.check_advice(chapter.entries)), Text(""))


def _on_the_page(chapter: Chapter, more: Illustrations, caption: str, *, alone: bool) -> Group:
    headline = Text(f"{chapter.headline}.")
    estimates = headline, Table(chapter.estimates), Text(caption, "quiet"), *map(Text, chapter.remarks)
    compared = Table(chapter.comparison), *(Text(words, "quiet") for words in chapter.unranked)
    cells = side_by_side(
        {
            entry.fit.name: {**more.diagnostics.get(entry.fit.name, {}), **findings.check_cells(entry)}
            for entry in chapter.entries
        }
    )
    checks_last = cells.loc[sorted(cells.index, key=lambda name: name.startswith("p for"))]
    advice = Bullets([*findings.check_advice(chapter.entries), *more.notes])
    blocks = [
        *more.figures,
        Section("Estimates", estimates),
        Section("Flags", [chapter.flags]),
        *_estimated(chapter),
        Section("Tests", [Bullets(chapter.tests)]),
        Section("The models compared", compared),
        *chapter.search,
        Section("Diagnostics", [Table(checks_last), advice, *more.diagnostic_figures], folded=not alone),
    ]
    return Group(chapter.labels, chapter.verdict, blocks, chapter.aside)


def _parameter_terms(parameters: Iterable[tuple[str, Parameter]]) -> dict[str, str]:
    """A name that means different things in different models has each meaning, with those models."""
    meanings: dict[str, dict[str, dict[str, None]]] = {}
    for model, parameter in parameters:
        if parameter.meaning:
            meanings.setdefault(parameter.name, {}).setdefault(parameter.meaning, {})[model] = None
    terms = {}
    for name, models_by_meaning in meanings.items():
        qualified = [f"{meaning} ({', '.join(models)})" for meaning, models in models_by_meaning.items()]
        terms[name] = "; ".join(qualified if len(qualified) > 1 else models_by_meaning)
    return terms


class AnalysisFormat(Format[AnalysisType]):
    """A subclass gives the words and cells, and this puts them in order."""

    title: ClassVar[str]
    references: ClassVar[Sequence[str]] = ()
    derived_meanings: ClassVar[Mapping[str, str]] = {}  # by quantity
    model_column: ClassVar[ModelColumn] = None  # where the CSV files of findings and of replicates name the model

    # What a subclass gives

    def chapters(self, results: AnalysisType) -> list[Chapter]:
        raise NotImplementedError

    def subtitle(self, results: AnalysisType) -> str:
        raise NotImplementedError

    def overall_verdict(self, results: AnalysisType) -> str:
        """The verdict at the top of the page."""
        raise NotImplementedError

    def captions(self, results: AnalysisType) -> Iterator[str]:
        """How to read the tables of estimates."""
        raise NotImplementedError

    def main_tables(self, results: AnalysisType) -> dict[str, pd.DataFrame]:
        """The CSV files that come before those of the findings, with "parameters" first."""
        raise NotImplementedError

    def about_rows(self, results: AnalysisType) -> Iterator[str]:
        """What became of each row, and the choices that decided it."""
        raise NotImplementedError

    def about_fitting(self, results: AnalysisType) -> Iterator[str]:
        raise NotImplementedError

    def about_inference(self, results: AnalysisType) -> Iterator[str]:
        """How the models were compared, and how any intervals and tests were made."""
        raise NotImplementedError

    def parameters(self, results: AnalysisType) -> Iterable[tuple[str, Parameter]]:
        """The parameters that the glossary explains, each with the name of its curve."""
        raise NotImplementedError

    # What it may replace

    def lead_and_closing(self, results: AnalysisType) -> tuple[Sequence[Block], Sequence[Block]]:
        """What the page has before all the chapters, and after them."""
        return (), ()

    def illustrations(self, results: AnalysisType) -> list[Illustrations]:
        """What the page adds to each chapter, or an empty list if it adds nothing."""
        return []

    def conclusion(self, results: AnalysisType) -> Iterator[Block]:
        """What a terminal has after all the chapters."""
        yield Text(" ".join(self.captions(results)))

    def models(self, results: AnalysisType) -> Iterable[Model]:
        """The curves whose equations and references the page gives."""
        return ()

    def terms(self, results: AnalysisType) -> dict[str, str]:
        """The glossary's last entries."""
        return {}

    def about_skipped(self, results: AnalysisType) -> tuple[list[str], list[str]]:
        """Warnings of the groups with no fit at all, which are a loss of data, and notes of other skipped models."""
        fitted = [entry.fit.group for entry in results.entries]
        lost = [skip for skip in results.skipped if skip.group not in fitted]
        routine = [skip for skip in results.skipped if skip.group in fitted]
        return skip_messages(lost, merge=True), skip_messages(routine, merge=True)

    # What it gets

    def shown(self, results: AnalysisType) -> Iterator[Block]:
        for chapter in self.chapters(results):
            yield from _printed(chapter)
        yield from self.conclusion(results)

    def tables(self, results: AnalysisType) -> dict[str, pd.DataFrame]:
        return self.main_tables(results) | findings.tidy_tables(results.entries, self.model_column)

    def rows_of_replicates(
        self, samples: Iterable[tuple[Named, pd.DataFrame]], names: Iterable[str], counter: str = "replicate"
    ) -> Iterator[pd.DataFrame]:
        """The samples of each fit, a piece at a time and numbered from 0, with a column for each of the `names`."""
        columns = list(dict.fromkeys(names))
        for fit, table in samples:
            for first in range(0, len(table), ROWS_AT_ONCE):
                piece = table.iloc[first : first + ROWS_AT_ONCE].reindex(columns=columns)
                piece.insert(0, counter, piece.index, allow_duplicates=True)
                yield of_fits([(fit, piece)], self.model_column)

    def methods(self, results: AnalysisType) -> list[str]:
        """The sentences of the paragraph of methods."""
        steps = self.about_rows(results), self.about_fitting(results), self.about_inference(results)
        return [*(sentence for step in steps for sentence in step), sentences.software(results.versions)]

    def page(self, results: AnalysisType) -> Page:
        chapters, caption = self.chapters(results), " ".join(self.captions(results))
        illustrations = self.illustrations(results) or [Illustrations() for _ in chapters]
        (lead, closing), (lost, routine) = self.lead_and_closing(results), self.about_skipped(results)
        of_findings = findings.terms(results.entries, self.derived_meanings)
        return Page(
            title=sentences.titled(self.title, results.source),
            subtitle=self.subtitle(results),
            verdict=self.overall_verdict(results),
            lead=lead,
            groups=[
                _on_the_page(chapter, more, caption, alone=len(chapters) == 1)
                for chapter, more in zip(chapters, illustrations, strict=True)
            ],
            closing=closing,
            warnings=[*results.source["warnings"], *lost],
            notes=[*results.source["notes"], *routine],
            methods=self.methods(results),
            references=self.references,
            models=list({model.name: model for model in self.models(results)}.values()),
            glossary=_parameter_terms(self.parameters(results)) | of_findings | self.terms(results),
        )
