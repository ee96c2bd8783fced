"""What an extended fit adds to the shared report: its tables, figures and sentences."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import pandas as pd

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kind import of_the_sampling
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.results import ExtendedEntry, ExtendedResults
from jaxvbgf.ages.extended.stored import StoredExtended
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, of_group, stacked
from jaxvbgf.models.base import Model
from jaxvbgf.models.derived import MEANINGS
from jaxvbgf.parameters.design import OFFSET
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Plan, Section, Table, Text, file_prefix
from jaxvbgf.report.cells import number, p_value, with_limits
from jaxvbgf.report.publish import file_names
from jaxvbgf.summed import effects
from jaxvbgf.summed.bootstrap import schemes_of
from jaxvbgf.wording import fish_counted, series

_FIGURES = {
    "curves": "The fish and the fitted growth.",
    "units": "Each unit's own parameters, with intervals. The dashed line is their median. Units with few fish are "
    "drawn towards it.",
    "effects": "Each parameter along each of its covariates, with other factors at their reference levels and other "
    "numbers at their means.",
    "readers": "Age bias: each reader's mean age, ± 2 SE, for the fish of each age by the first. Readers who agree on "
    "average follow the line.",
    "residuals": "Residuals, each over its own SD. A trend shows where the curve misses, and a funnel that the error "
    "model does.",
}
_OTHER_SPREADS = {
    "sd_intercept": "SD of length: intercept",
    "sd_slope": "SD of length: slope",
    "ageing_cv": "CV of a reading",
}


def _about_curves(fit: ExtendedFit) -> str:
    words = ""
    if fit.varying:
        words += " A unit's thin curve spans the ages of its own fish."
    if fit.problem.misread:
        words += " Fish are drawn at their first reading, and the curve is of true age."
    return words


def _precision(fit: ExtendedFit) -> Table:
    shares = {"agree": "agreement", "within 1": "within_one", "APE": "ape", "CV": "cv"}
    rows = {}
    for row in fit.precision.to_dict("records"):
        cells = {"fish": f"{row['n']:,}", **{title: f"{row[name]:.1f}%" for title, name in shares.items()}}
        pair = not math.isnan(row["p"])
        cells |= {"bias": f"{row['bias']:+.2f}" if pair else "", "p": p_value(row["p"]) if pair else ""}
        rows[f"{row['first']}, {row['second']}" if pair else "all readers"] = cells
    return Table(pd.DataFrame.from_dict(rows, orient="index"))


def _variation(entry: ExtendedEntry) -> Table:
    fit, limits = entry.fit, dict[tuple[str, str], pd.Series]()
    if entry.variation is not None:
        limits = {(row["grouping"], row["parameter"]): row for _, row in entry.variation.iterrows()}
    rows = {}
    for (grouping, name), value in fit.problem.spreads(fit.points[0]).items():
        parameter = fit.problem.parameters.get(name)
        title = f"correlation of {name}" if parameter is None else f"SD of {'ln ' if parameter.positive else ''}{name}"
        title = "SD of the random effect" if name == OFFSET else title
        rows[_OTHER_SPREADS.get(name, f"{grouping}: {title}")] = with_limits(float(value), limits.get((grouping, name)))
    return Table(pd.Series(rows, name="estimate").to_frame() if rows else pd.DataFrame())


def about_the_sampling(fish: ExtendedFish) -> Iterator[str]:
    yield from of_the_sampling(fish)
    if fish.is_weighted:
        yield "AIC counted the parameters by Takeuchi's rule."
    if fish.is_surveyed:
        units = "measured fish" if fish.cluster is None else f"clusters of “{fish.cluster_name}”"
        yield f"Standard errors, and the design effects of likelihood ratios, are from a jackknife of the {units}."


def about_the_model(problem: ExtendedProblem) -> Iterator[str]:
    yield from effects.methods(problem)
    yield from problem.ages.about_readings()


class ExtendedFormat(StoredExtended):
    kind, command, title = "extended", "fit", "Growth"
    files = file_names("", "parameters", "comparison")
    derived_meanings = MEANINGS

    def figures(self, results: ExtendedResults) -> list[Plan]:
        from jaxvbgf.ages.extended.figures import KINDS

        plans = []
        for place, entry in enumerate(results.entries[:MOST_GROUPS_DRAWN]):
            fit, prefix = entry.fit, file_prefix(place, entry.fit.group) if len(results.entries) > 1 else ""
            applies = {"units": fit.varying, "effects": fit.covariates, "readers": len(fit.precision)}
            for kind, caption in _FIGURES.items():
                if applies.get(kind, True):
                    note = _about_curves(fit) if kind == "curves" else ""
                    draw = partial(KINDS[kind], entry, level=results.level)
                    plans.append(Plan(prefix + kind, of_group(fit.group, caption + note), draw))
        return plans

    def headline(self, fit: ExtendedFit) -> str:
        return fit.described

    def counted(self, results: ExtendedResults) -> str:
        return fish_counted(sum(fit.n for fit in results.reported), sum(fit.animals for fit in results.reported))

    def finding(self, fit: ExtendedFit) -> str:
        differs, variation = effects.finding(fit), fit.variation
        spreads = [
            f"{row['parameter']} by about {row['sd']:.0%} with {row['grouping']}"
            for row in variation.to_dict("records")
            if row["parameter"] != OFFSET and fit.problem.parameters[row["parameter"]].positive and row["sd"] >= 0.005
        ]
        vary = f"Units vary: {series(spreads)}." if spreads else ""
        return " ".join(filter(None, [differs, vary, *fit.about_ageing()]))

    def cells(self, fit: ExtendedFit, limits: pd.DataFrame | None) -> dict[str, str]:
        return super().cells(fit, limits) | {"sigma": number(fit.sigma)}

    def main_estimates(self, fit: ExtendedFit) -> dict[str, float]:
        return {name: fit.at_means.params[name] for name in fit.problem.model.names}

    def details(self, entry: ExtendedEntry) -> Sequence[Section]:  # type: ignore[override]
        fit, sections = entry.fit, []
        if fit.varying:
            how = Text(f"The units were integrated out by {fit.integration}.", "quiet")
            sections.append(Section("How the units vary", [_variation(entry), how]))
        elif fit.problem.spreads(fit.points[0]):
            sections.append(Section("The scatter", [_variation(entry)]))
        if fit.problem.misread:
            agreement = [_precision(fit)] if len(fit.precision) else []
            sections.append(Section("Ageing error", [*agreement, *map(Text, fit.about_ageing())]))
        return [*sections, *effects.sections(entry)]

    def main_tables(self, results: ExtendedResults) -> dict[str, pd.DataFrame]:
        of_each = {
            "variation": lambda entry: entry.fit.variation if entry.variation is None else entry.variation,
            "units": lambda entry: entry.fit.unit_estimates(results.level),
            "tests": lambda entry: entry.fit.tests,
            "readers": lambda entry: entry.fit.precision,
        }
        more = {
            name: stacked((entry.fit.group, table(entry)) for entry in results.entries)
            for name, table in of_each.items()
        }
        return super().main_tables(results) | {name: table for name, table in more.items() if len(table)}

    def resampled(self, results: ExtendedResults) -> str:
        return " or ".join(dict.fromkeys(schemes_of(fit)[0].drawn for fit in results.reported))

    def captions(self, results: ExtendedResults) -> Iterator[str]:
        yield from effects.captions(results.entries)
        yield from super().captions(results)

    def about_rows(self, results: ExtendedResults) -> Iterator[str]:
        source = results.source
        by_row = not results.reported[0].data.annuli and not source["options"].keys() & {
            "count",
            "common",
            "length_bins",
        }
        used = sum(fit.n for fit in results.reported) if by_row else None
        yield from sentences.about_rows(
            source, used, self.counted(results), set_aside={"of no fish": source.get("count_of_zero", 0)}
        )

    def about_fitting(self, results: ExtendedResults) -> Iterator[str]:
        fits, first = results.every_fit, results.reported[0]
        errors = " or ".join(dict.fromkeys(fit.errors_in_words for fit in fits))
        models = sentences.model_list(list(dict.fromkeys(fit.problem.model for fit in fits)))
        yield f"We fitted {models} by maximum likelihood, with {errors}."
        yield from dict.fromkeys(fit.choice for fit in results.reported if fit.choice)
        yield "Each search started from the global optima of one curve through all the fish."
        yield from about_the_model(first.problem)
        yield from about_the_sampling(first.data)
        if first.varying:
            rules = " or ".join(dict.fromkeys(str(fit.integration) for fit in results.reported))
            yield f"Those deviations, in the logarithm for positive parameters, were integrated out by {rules}."
        if first.varying and results.replicates:
            yield "Refits used Laplace's approximation with the expected curvature, corrected for its error in slope."
        if first.covariates:
            yield effects.OF_THE_TESTS

    def models(self, results: ExtendedResults) -> Iterable[Model]:
        return (fit.problem.model for fit in results.every_fit)
