"""The tables, sentences and page that the results of any deviance get."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import ClassVar, Generic

import pandas as pd

from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.groups import of_group, skip_messages, with_groups
from jaxvbgf.analysis.results import Entry, FitType
from jaxvbgf.fitting.deviance import DataType
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Block, Flags, Group, Page, Plan, Section, Table, Text
from jaxvbgf.report.cells import estimate_cells, number
from jaxvbgf.report.publish import file_names
from jaxvbgf.report.stored import ResultsType, StoredDeviance
from jaxvbgf.wording import count


class DevianceFormat(StoredDeviance[ResultsType, DataType], Generic[ResultsType, FitType, DataType]):
    """A kind of data names its `kind`, `title`, `results_type` and `data_type`, and gives `read_problem`.

    It adds its own figures and sentences through the methods that follow.
    """

    title: ClassVar[str]
    references: ClassVar[Sequence[str]] = ()
    files: ClassVar[Sequence[str]] = file_names("", "parameters", "comparison")

    def figures(self, results: ResultsType) -> list[Plan]:
        """The first leads the page."""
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
        """Those that models are compared by."""
        return dict(zip(fit.problem.names, fit.params, strict=True))

    def details(self, entry: Entry) -> Sequence[Section]:
        """What follows a group's estimates."""
        return ()

    def about_rows(self, results: ResultsType) -> Iterator[str]:
        """What became of each row, and the choices that decided it."""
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
        """How to read the tables of estimates."""
        if results.replicates:
            failures = sum((Counter(entry.failures) for entry in results.entries), Counter())
            failed = "; ".join(f"{many:,} failed ({reason})" for reason, many in failures.items()) or "none failed"
            yield f"In brackets: {self._intervals(results)}; {failed}."
        if profiles := [entry.profile for entry in results.entries if entry.profile is not None]:
            still_open = "; * marks a limit at which one is still open" * any(one["open"].any() for one in profiles)
            yield f"Profile intervals are {100 * results.level:g}%{still_open}."

    def _estimates(self, entry: Entry) -> Table:
        entry = entry.as_shown
        columns = {entry.fit.name: self.cells(entry.fit, entry.intervals)}
        if entry.profile is not None:
            columns["with profile intervals"] = self.cells(entry.fit, entry.profile)
        return Table(pd.DataFrame(columns))

    def _comparison(self, entry: Entry) -> Table:
        rows = {
            fit.name: {"ΔAICc": f"{delta:.1f}" if delta < math.inf else "unranked"}
            | {name: number(value, 3) for name, value in self.main_estimates(fit).items()}
            for fit, delta in zip(entry.fits, entry.delta, strict=True)
        }
        return Table(pd.DataFrame.from_dict(rows if entry.fits[1:] else {}, orient="index").fillna(""))

    def shown(self, results: ResultsType) -> Iterator[Block]:
        for entry in results.entries:
            yield Text(of_group(entry.fit.group, self.headline(entry.fit)), "heading")
            yield from (self._comparison(entry), self._estimates(entry), *self.details(entry))
            yield Text(entry.verdict, "verdict")
            yield from (*map(Text, entry.unranked), Flags.of(entry.fit.flags), Text(""))
        if results.test:
            yield Text(results.test.verdict, "verdict")
        yield Text(" ".join(self.captions(results)))

    def tables(self, results: ResultsType) -> dict[str, pd.DataFrame]:
        return {"parameters": results.estimates, "comparison": results.table}

    def remarks(self, results: ResultsType) -> list[str]:
        return [*results.sentences(), *self.captions(results)]

    def replicates(self, results: ResultsType) -> Iterator[pd.DataFrame] | None:
        """They are drawn again, from the same seed. Groups may be reported with different models."""
        names = list(dict.fromkeys(name for fit in results.reported for name in fit.problem.names))

        def of(fit: Fit) -> pd.DataFrame:
            samples = fit.bootstrap(results.replicates, seed=results.seed, starts=results.starts).samples
            return with_groups(
                [fit.group] * len(samples), samples.reindex(columns=names).reset_index(names="replicate")
            )

        drawn = [fit for fit in results.reported if not fit.refusal]
        return map(of, drawn) if results.replicates and drawn else None

    def _methods(self, results: ResultsType) -> Iterator[str]:
        yield from self.about_rows(results)
        yield from self.about_fitting(results)
        yield from sentences.constraints(fit.problem.constrained for fit in results.every_fit)
        if len(results.every_fit) > len(results.entries):
            yield "Models were compared by AICc."
        if results.replicates:
            yield f"We give {self._intervals(results)}."
        if results.test:
            yield f"Groups were compared by Wald's test of {results.test.subject}, with bootstrap covariances."
        yield sentences.software(results.versions)

    def _group(self, entry: Entry, caption: str) -> Group:
        estimates = Text(f"{self.headline(entry.fit)}."), self._estimates(entry), Text(caption, "quiet")
        compared = self._comparison(entry), *(Text(words, "quiet") for words in entry.unranked)
        sections = (
            Section("Estimates", [*estimates, Flags.of(entry.fit.flags)]),
            *self.details(entry),
            Section("The models compared", compared),
        )
        return Group(entry.fit.group, entry.verdict, sections)

    def page(self, results: ResultsType) -> Page:
        (first, *others), source, figures = results.entries, results.source, self.figures(results)
        verdict = f"Each of {len(results.entries):,} groups has its own curve."
        verdict = results.test.verdict if results.test else verdict
        terms = {
            one.name: one.meaning for fit in results.every_fit for one in fit.problem.parameters.values() if one.meaning
        }
        if results.every_fit[1:]:
            terms["ΔAICc"] = "small-sample AIC above that of the best model; below 2, a model stands"
        # A skipped model is routine, but a group with no fit at all is a loss of data.
        lost = [skip for skip in results.skipped if skip.group not in [fit.group for fit in results.reported]]
        return Page(
            title=sentences.titled(self.title, source),
            subtitle=self.counted(results) if others else of_group(first.fit.group, self.counted(results)),
            verdict=verdict if others else f"{first.verdict} {self.finding(first.fit)}".strip(),
            lead=figures[:1],
            groups=[self._group(entry, " ".join(self.captions(results))) for entry in results.entries],
            closing=[Section("The fit in figures", figures[1:])],
            warnings=[*source["warnings"], *skip_messages(lost, merge=True)],
            notes=[*source["notes"], *skip_messages([s for s in results.skipped if s not in lost], merge=True)],
            methods=list(self._methods(results)),
            references=self.references,
            glossary=terms,
        )
