"""What summed deviances add to the shared report: how they are stored, and the figure of their curve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import pandas as pd

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Plan, file_prefix
from jaxvbgf.report.cells import number
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.samples.groups import Label, of_group
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import SummedProblem, problems_of
from jaxvbgf.summed.results import FitType, SummedEntry, SummedResults
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.wording import series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ResultsType = TypeVar("ResultsType", bound=SummedResults)
Drawing = Callable[..., "Figure"]  # of an entry, a target and a level


class SummedFormat(DevianceFormat[ResultsType, FitType, Sources], Generic[ResultsType, FitType]):
    data_type = Sources
    source_types: ClassVar[Sequence[type[OneSource]]]
    fit_fields = ("calendar", "phi_prime")

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        """The name, caption and function of each figure of a group."""
        raise NotImplementedError

    def data_fields(self, data: Sources) -> dict[str, object]:
        each = {one.kind: {field.name: getattr(one, field.name) for field in fields(one)} for one in data.each}  # type: ignore[arg-type]
        return {"data": each | {"birthday": data.birthday}}

    def read_data(self, stored: Document, group: dict[str, Label]) -> Sources:
        each = tuple(kind.restored(stored[kind.kind]) for kind in self.source_types if kind.kind in stored)
        return Sources(each, group, stored["birthday"])

    def fit_document(self, fit: SummedFit, delta: float) -> dict[str, object]:  # type: ignore[override]
        problem = fit.problem
        of_problem = {"origin": problem.origin, "recruitments": problem.recruitments, "fineness": problem.fineness}
        return super().fit_document(fit, delta) | of_problem

    def problem_for(self, stored: Document, bounds: Bounds, data: Sources, models: Custom) -> SummedProblem:
        problem, *_ = problems_of(
            stored["model"], data.kinds, stored["origin"], bounds, stored["fixed"], stored["recruitments"]
        )
        return replace(problem, fineness=stored.get("fineness", 1))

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
        linf, rate = (f"{name} {'is ' * (name == 'Linf')}{number(fit.params[name])}" for name in fit.problem.names[:2])
        return f"{linf} and {rate} a year." + " Read the flags before using them." * bool(fit.flags)

    def cells(self, fit: FitType, limits: pd.DataFrame | None) -> dict[str, str]:
        return {} if fit.refusal else super().cells(fit, limits) | fit.calendar

    def main_estimates(self, fit: FitType) -> dict[str, float]:
        return {name: fit.params[name] for name in fit.problem.of_the_curve}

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
        yield from dict.fromkeys(one.method for fit in results.reported for one in fit.data.each)
