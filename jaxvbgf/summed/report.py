"""What the fit of any problem adds to the shared report: how it is stored, its effects and its figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, stacked
from jaxvbgf.analysis.results import Entry
from jaxvbgf.analysis.source import Source
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Plan, Section, file_prefix
from jaxvbgf.report.cells import number
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.samples.groups import Label, of_group
from jaxvbgf.summed import effects
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import Kind, SummedProblem, problems_of, start_of
from jaxvbgf.summed.results import TABLES_AT_MEANS, FitType, SummedEntry, SummedResults
from jaxvbgf.summed.sources import GroupData, OneSource, Sources
from jaxvbgf.wording import series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ResultsType = TypeVar("ResultsType", bound=SummedResults)
Drawing = Callable[..., "Figure"]  # of an entry, a target and a level


class SummedFormat(DevianceFormat[ResultsType, FitType, GroupData], Generic[ResultsType, FitType]):
    """Points are stored with the five coordinates of `growth.py` first, whichever of those the model has."""

    data_type, version = Sources, 2
    kinds: ClassVar[Mapping[str, tuple[type[Kind], type[OneSource]]]]  # by name, those that it may hold
    fit_fields = ("calendar", "phi_prime")
    by_parameter = (*DevianceFormat.by_parameter, *TABLES_AT_MEANS)

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        """The name, caption and function of each figure of a group."""
        from jaxvbgf.summed.figures import curve

        yield "curve", "The fitted curve{}.", partial(curve, [])

    def version_for(self, results: ResultsType) -> int:
        """A reader of version 1 knows no covariates."""
        return 2 if any(fit.covariates for fit in results.every_fit) else 1

    def data_fields(self, data: GroupData) -> dict[str, object]:
        return {"data": {one.kind: one.stored() for one in data.each} | {"birthday": data.birthday}}

    def read_data(self, stored: Document, group: dict[str, Label]) -> GroupData:
        each = tuple(self.kinds[name][1].restored(fields) for name, fields in stored.items() if name != "birthday")
        return Sources(each, group, stored["birthday"])

    def stored_points(self, fit: Fit) -> np.ndarray:
        return np.asarray(fit.problem.with_five_first(fit.points))

    def fit_document(self, fit: SummedFit, delta: float) -> dict[str, object]:  # type: ignore[override]
        problem, document = fit.problem, super().fit_document(fit, delta)
        document |= {"origin": problem.position, "recruitments": None, "fineness": 1}
        if fit.covariates or problem.varying:
            document |= {"covariates": fit.covariates, "varying": problem.varying}
        return document | {name: value for kind in problem.kinds for name, value in kind.stored().items()}

    def problem_for(self, stored: Document, bounds: Bounds, data: GroupData, models: Custom) -> SummedProblem:
        kinds = [self.kinds[one.kind][0].restored(stored) for one in data.each]
        variation = {name: stored.get(name) for name in ("covariates", "varying")}
        (problem,) = problems_of(stored["model"], kinds, start_of(data.each), bounds, stored["fixed"], **variation)
        return problem.for_data(data)

    def read_fit(
        self, stored: Document, data: GroupData, source: Source, models: Custom, fit_type: type[Fit] | None = None
    ) -> Fit:
        fit = super().read_fit(stored, data, source, models, fit_type)
        return replace(fit, points=fit.problem.from_five_first(fit.points))

    def figures(self, results: ResultsType) -> list[Plan]:
        def plans(place: int, entry: SummedEntry) -> Iterator[Plan]:
            prefix = file_prefix(place, entry.fit.group) if entry.fit.group else ""
            for name, caption, draw in self.drawings(entry.fit):
                yield Plan(
                    prefix + name, caption.format(of_group(entry.fit.group)), partial(draw, entry, level=results.level)
                )

        return [plan for numbered in enumerate(results.entries[:MOST_GROUPS_DRAWN]) for plan in plans(*numbered)]

    def counted(self, results: ResultsType) -> str:
        first, *others = results.reported
        return f"{len(others) + 1:,} groups" if others else first.data.counted

    def finding(self, fit: FitType) -> str:
        if fit.refusal:
            return fit.refusal.message
        linf, rate = (number(fit.at_means.params[name]) for name in fit.problem.curve_names[:2])
        words = [f"Linf is {linf} and {fit.problem.curve_names[1]} {rate} a year.", effects.finding(fit)]
        if fit.flags:
            words.append("Read the flags before using them.")
        return " ".join(filter(None, words))

    def details(self, entry: Entry) -> Sequence[Section]:
        assert isinstance(entry, SummedEntry)
        return effects.sections(entry)

    def captions(self, results: ResultsType) -> Iterator[str]:
        yield from effects.captions(results.entries)
        yield from super().captions(results)

    def main_tables(self, results: ResultsType) -> dict[str, pd.DataFrame]:
        tests = [(fit.group, fit.tests) for fit in results.reported if fit.covariates]
        return super().main_tables(results) | ({"tests": stacked(tests)} if tests else {})

    def cells(self, fit: FitType, limits: pd.DataFrame | None) -> dict[str, str]:
        return {} if fit.refusal else super().cells(fit, limits) | fit.calendar

    def main_estimates(self, fit: FitType) -> dict[str, float]:
        return {name: fit.at_means.params[name] for name in fit.problem.curve_names}

    def resampled(self, results: ResultsType) -> str:
        return f"the {series(dict.fromkeys(one.drawn for fit in results.reported for one in fit.data.each))}"

    def about_rows(self, results: ResultsType) -> Iterator[str]:
        for source in results.source.get("tables", {"": results.source}).values():
            at_large = {"of animals never recaptured": source.get("not_recaptured", 0)}
            yield from sentences.about_rows(source, None, among_left_out=at_large)
            if source["options"].get("scale", 1) != 1:
                yield f"Its lengths were multiplied by {source['options']['scale']:g}."

    def about_fitting(self, results: ResultsType) -> Iterator[str]:
        models = dict.fromkeys(fit.problem.model for fit in results.every_fit)
        yield (
            f"We fitted {sentences.model_list(list(models))} by maximum likelihood, using {sentences.SOLVERS['lm']} "
            "from a grid of starts."
        )
        parts = (part for fit in results.reported for part in fit.deviance().parts)
        yield from dict.fromkeys(part.kind.method(part.data) for part in parts)
        yield from effects.methods(results.reported[0].problem)
        if results.reported[0].covariates:
            yield effects.OF_THE_TESTS
