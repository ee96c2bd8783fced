"""The words and cells in the report of any deviance."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Generic

import pandas as pd

from jaxvbgf.analysis.groups import of_fits, of_group
from jaxvbgf.analysis.results import Entry, FitType
from jaxvbgf.fitting.deviance import DataType
from jaxvbgf.models.base import Parameter
from jaxvbgf.report import optima, sentences
from jaxvbgf.report.analysis import AnalysisFormat, Chapter
from jaxvbgf.report.blocks import Block, Flags, Plan, Section, Text
from jaxvbgf.report.cells import estimate_cells, number, side_by_side
from jaxvbgf.report.publish import file_names
from jaxvbgf.report.stored import ResultsType, StoredDeviance
from jaxvbgf.wording import count

_KINDS = {"profile": "profile", "wald": "Wald"}


class DevianceFormat(
    StoredDeviance[ResultsType, DataType], AnalysisFormat[ResultsType], Generic[ResultsType, FitType, DataType]
):
    """A kind of data names its `kind`, `title`, `results_type` and `data_type`, and gives `read_problem`.

    It adds its own figures and sentences through the methods that follow.
    """

    files: ClassVar[Sequence[str]] = file_names("", "parameters", "comparison")

    def figures(self, results: ResultsType) -> list[Plan]:
        """The figures of the page, of which the first leads it."""
        return []

    def headline(self, fit: FitType) -> str:
        """What the data of a group are."""
        return fit.data.described

    def counted(self, results: ResultsType) -> str:
        """The data of all groups."""
        return count(sum(fit.n for fit in results.reported), self.data_type.noun)

    def finding(self, fit: FitType) -> str:
        """What a fit found, in a sentence that follows the verdict."""
        return ""

    def cells(self, fit: FitType, limits: pd.DataFrame | None) -> dict[str, str]:
        """Each estimate with its interval."""
        return estimate_cells(fit.params, fit.problem.fixed, limits)

    def main_estimates(self, fit: FitType) -> dict[str, float]:
        """The estimates that the comparison of models shows."""
        return dict(zip(fit.problem.names, fit.params, strict=True))

    def details(self, entry: Entry) -> Sequence[Section]:
        """What follows a group's estimates."""
        return ()

    def about_rows(self, results: ResultsType) -> Iterator[str]:
        yield from sentences.about_rows(results.source, sum(fit.n for fit in results.reported), self.counted(results))

    def about_fitting(self, results: ResultsType) -> Iterator[str]:
        yield f"We fitted the models by maximum likelihood, using {sentences.SOLVERS['lm']} from several starts."

    def resampled(self, results: ResultsType) -> str:
        """What the bootstrap drew."""
        if any(fit.data.clustered for fit in results.reported):
            return "whole animals, widened for their number"
        return f"the {' or '.join(dict.fromkeys(fit.data.drawn for fit in results.reported))}"

    def _intervals(self, results: ResultsType) -> str:
        return (
            f"{sentences.interval_name(results.level, results.interval)} from {count(results.replicates, 'resample')} "
            f"of {self.resampled(results)} (seed {results.seed})"
        )

    def captions(self, results: ResultsType) -> Iterator[str]:
        if results.replicates:
            failures = sum((Counter(entry.failures) for entry in results.entries), Counter())
            failed = "; ".join(f"{many:,} failed ({reason})" for reason, many in failures.items()) or "none failed"
            yield f"In brackets: {self._intervals(results)}; {failed}."
        for kind, name in _KINDS.items():
            if tables := [
                entry.likelihood_intervals[kind] for entry in results.entries if kind in entry.likelihood_intervals
            ]:
                any_open = any(table["open"].any() for table in tables)
                still_open = "; * marks a limit at which one is still open" if any_open else ""
                yield f"{name.capitalize()} intervals are {100 * results.level:g}%{still_open}."

    def _estimates(self, entry: Entry) -> pd.DataFrame:
        entry = entry.as_shown
        columns = {entry.fit.name: self.cells(entry.fit, entry.intervals)}
        for kind, limits in entry.likelihood_intervals.items():
            columns[f"with {_KINDS[kind]} intervals"] = self.cells(entry.fit, limits)
        return side_by_side(columns)

    def _comparison(self, entry: Entry) -> pd.DataFrame:
        rows = {
            fit.name: {"ΔAICc": f"{delta:.1f}" if delta < math.inf else "unranked"}
            | {name: number(value, 3) for name, value in self.main_estimates(fit).items()}
            for fit, delta in zip(entry.fits, entry.delta, strict=True)
        }
        return side_by_side(rows if entry.fits[1:] else {}).T

    def chapters(self, results: ResultsType) -> list[Chapter]:
        return [
            Chapter(
                labels=entry.fit.group,
                headline=self.headline(entry.fit),
                verdict=entry.verdict,
                entries=[entry],
                estimates=self._estimates(entry),
                flags=Flags.of(entry.fit.flags),
                comparison=self._comparison(entry),
                unranked=entry.unranked,
                details=self.details(entry),
                tests=entry.tests_in_words,
                search=[optima.section(entry.as_shown.fit.optima, entry.fit.tried)],
            )
            for entry in results.entries
        ]

    def subtitle(self, results: ResultsType) -> str:
        first, *others = results.reported
        return self.counted(results) if others else of_group(first.group, self.counted(results))

    def overall_verdict(self, results: ResultsType) -> str:
        first, *others = results.entries
        if not others:
            return f"{first.verdict} {self.finding(first.fit)}".strip()
        return results.test.verdict if results.test else f"Each of {len(results.entries):,} groups has its own curve."

    def lead_and_closing(self, results: ResultsType) -> tuple[Sequence[Block], Sequence[Block]]:
        figures = self.figures(results)
        return figures[:1], [Section("The fit in figures", figures[1:])]

    def conclusion(self, results: ResultsType) -> Iterator[Block]:
        if results.test:
            yield Text(results.test.verdict, "verdict")
        yield from super().conclusion(results)

    def main_tables(self, results: ResultsType) -> dict[str, pd.DataFrame]:
        of_each = of_fits((fit, optima.criteria_first(fit.optima)) for fit in results.every_fit)
        return {"parameters": results.estimates, "comparison": results.table, "optima": of_each}

    def remarks(self, results: ResultsType) -> list[str]:
        return [*results.sentences(), *self.captions(results)]

    def replicates(self, results: ResultsType) -> Iterator[pd.DataFrame] | None:
        """They are drawn again, from the same seed. Groups may be reported with different models."""
        drawn = [fit for fit in results.reported if not fit.refusal]
        if not results.replicates or not drawn:
            return None
        boots = (fit.bootstrap(results.replicates, seed=results.seed, starts=results.starts) for fit in drawn)
        names = (name for fit in results.reported for name in fit.problem.names)
        return self.rows_of_replicates(((boot.fit, boot.samples) for boot in boots), names)

    def about_inference(self, results: ResultsType) -> Iterator[str]:
        yield from sentences.constraints(fit.problem.constrained for fit in results.every_fit)
        if len(results.every_fit) > len(results.entries):
            yield "Models were compared by AICc."
        if results.replicates:
            yield f"We give {self._intervals(results)}."
        if results.test:
            yield f"Groups were compared by Wald's test of {results.test.subject}, with bootstrap covariances."

    def parameters(self, results: ResultsType) -> Iterable[tuple[str, Parameter]]:
        return ((fit.model, parameter) for fit in results.every_fit for parameter in fit.problem.parameters.values())

    def terms(self, results: ResultsType) -> dict[str, str]:
        if not results.every_fit[1:]:
            return {}
        return {"ΔAICc": "small-sample AIC above that of the best model; below 2, a model stands"}
