"""What tags add to the shared report: their stored fields, figures and sentences."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Plan
from jaxvbgf.report.cells import number
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.report.documents import Document
from jaxvbgf.report.publish import file_names
from jaxvbgf.samples.dates import calendar_date
from jaxvbgf.samples.groups import Label
from jaxvbgf.tags.deviance import LEAST_S
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.problem import TagProblem
from jaxvbgf.tags.recaptures import Recaptures, counted
from jaxvbgf.tags.results import TagResults
from jaxvbgf.tags.words import FIGURES, REFERENCES, about_the_terms
from jaxvbgf.wording import series

_CLOCKS = {
    "typical": "growth at one rate all year (Fabens 1965)",
    "somers": "a sinusoidal season (Somers 1988; Francis 1988)",
    "pauly": "a season with a period of no growth (Pauly et al. 1992)",
}


def _titles(fit: TagFit) -> dict[str, str]:
    return {"g_alpha": f"growth at {fit.at[0]:g}", "g_beta": f"growth at {fit.at[1]:g}"}


class TagFormat(DevianceFormat[TagResults, TagFit, Recaptures]):
    kind = "tags"
    title = "Growth from tags"
    version = 2  # which adds the animal that each recapture is of, and BCa intervals
    files = file_names("growth", "parameters", "comparison")
    results_type, data_type = TagResults, Recaptures
    data_field, fit_fields = "animals", ("terms", "at", "calendar")
    references = REFERENCES

    def version_for(self, results: TagResults) -> int:
        return 2 if results.interval != "percentile" or any(fit.data.identifier for fit in results.fits) else 1

    def document(self, results: TagResults, with_data: bool) -> dict[str, object]:
        return super().document(results, with_data) | ({} if results.id is None else {"id": results.id})

    def data_fields(self, data: Recaptures) -> dict[str, object]:
        names = ("dated", "animal", "identifier", "by_animal") if data.identifier else ("dated",)
        animals = data.columns | {name: getattr(data, name) for name in names}
        return {"individuals": data.individuals, "dates": data.span, "animals": animals}

    def read_data(self, stored: Document, group: dict[str, Label]) -> Recaptures:
        if "animal" in stored:
            stored = {
                **stored,
                "animal": np.array(stored["animal"], np.int64),
                "identifier": tuple(stored["identifier"]),
            }
        return super().read_data(stored, group)

    def read_problem(self, stored: Document, bounds: Bounds) -> TagProblem:
        return TagProblem.of(stored["model"], stored["terms"], tuple(stored["at"]), bounds, stored["fixed"])

    def figures(self, results: TagResults) -> list[Plan]:
        from jaxvbgf.tags.figures import KINDS

        drawn = results.entries[:MOST_GROUPS_DRAWN]
        kinds = [kind for kind in FIGURES if kind != "season" or any(entry.fit.problem.seasonal for entry in drawn)]
        return [Plan(kind, FIGURES[kind], partial(KINDS[kind], drawn, level=results.level)) for kind in kinds]

    def headline(self, fit: TagFit) -> str:
        liberty, shrank = fit.data.liberty, int((fit.data.increment < 0).sum())
        span = " to ".join(dict.fromkeys(number(years, 3) for years in (liberty.min(), liberty.max())))
        return f"{fit.data.described}, out for {span} years" + (f"; {shrank:,} shrank" if shrank else "")

    def counted(self, results: TagResults) -> str:
        return counted(sum(fit.n for fit in results.fits), sum(fit.data.individuals for fit in results.fits))

    def finding(self, fit: TagFit) -> str:
        first, second = (f"{number(fit.yearly_growth(length).item(), 3)} at length {length:g}" for length in fit.at)
        return f"Growth in a year is {first}, and {second}."

    def cells(self, fit: TagFit, limits: pd.DataFrame | None) -> dict[str, str]:
        cells = {_titles(fit).get(name, name): cell for name, cell in super().cells(fit, limits).items()} | fit.calendar
        if limits is not None and "ts" in limits.index and "ts" not in fit.problem.fixed:
            low, high = limits.T["ts"][["lower", "upper"]]
            for name, after_ts in (("fastest growth", 0), ("slowest growth", 0.5)):
                dates = ", ".join(calendar_date(limit + after_ts, "01-01") for limit in (low, high))
                if name in cells:
                    cells[name] += f" ({dates if high - low < 0.99 else 'any date'})"
        return cells

    def main_estimates(self, fit: TagFit) -> dict[str, float]:
        return {title: fit.params[name] for name, title in (_titles(fit) | {"Linf": "Linf", "K": "K"}).items()}

    def captions(self, results: TagResults) -> Iterator[str]:
        yield about_the_terms(fit.terms for fit in results.every_fit)
        yield from super().captions(results)
        yield (
            "Linf and K from tags are not those from ages. Compare yearly growth at given lengths instead, or use "
            "--method individual."
        )

    def about_rows(self, results: TagResults) -> Iterator[str]:
        source, by_capture = results.source, bool(results.source.get("release_rows"))
        used = sum(fit.n + by_capture * fit.data.individuals for fit in results.fits)
        at_large = {"of animals never recaptured": source.get("not_recaptured", 0)}
        yield from sentences.about_rows(source, used, self.counted(results), among_left_out=at_large)
        if by_capture:
            yield "Each row was one capture, and an animal's later captures were paired with its first."
        if any(fit.data.clustered for fit in results.fits):
            yield (
                f"Animals were identified by {sentences.quoted(results.fits[0].data.identifier)}. "
                "Likelihood ratios for seasons and profiles were divided by their design effect."
            )

    def about_fitting(self, results: TagResults) -> Iterator[str]:
        fits, (alpha, beta) = results.every_fit, results.fits[0].at
        yield (
            "Increments were fitted by maximum likelihood, in Francis's (1988) form of the von Bertalanffy curve, with "
            f"yearly growth at lengths {alpha:g} and {beta:g}, using {sentences.SOLVERS['lm']} from a grid of starts."
        )
        yield f"We tried {series(_CLOCKS[model] for model in dict.fromkeys(fit.model for fit in fits))}."
        yield f"The sets of error terms were {series(dict.fromkeys(fit.name.partition(' ')[2] for fit in fits))}."
        if any({"nu", "p"} & set(fit.terms) for fit in fits):
            yield (
                f"With nu or p, s was at least {LEAST_S:.0%} of the SD of the increments, and at least the SD due to "
                "their rounding, to keep the likelihood finite."
            )
