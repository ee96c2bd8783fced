"""The report of a simulation study: its verdict, its tables and its methods."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxvbgf.analysis.source import versions
from jaxvbgf.report.blocks import Block, Page, Plan, Section, Table, Text
from jaxvbgf.report.cells import percent
from jaxvbgf.report.sentences import constraints, software
from jaxvbgf.simulation import figure
from jaxvbgf.simulation import tables as study_tables
from jaxvbgf.simulation.kinds import Prose
from jaxvbgf.simulation.results import StudyResults
from jaxvbgf.simulation.study import Study
from jaxvbgf.wording import count, series

_MOST_SCENARIOS = 100  # with tables in the page
_TERMS = {
    "bias": "mean of estimate less truth. One infinite estimate makes it infinite; the figure then shows the median",
    "RMSE": "root mean square of estimate less truth",
    "curve RMSE": "the same for the fitted curve, over the fish of a data set",
    "supported": "share of data sets in which the verdict left the model standing",
    "coverage": "share of intervals that hold the true value",
}


def plans(results: StudyResults) -> list[Plan]:
    marked = "no bias and the nominal coverage" if results.study.method.bootstrap else "no bias"
    caption = (
        "How each model did on simulated data. Bars reach two Monte Carlo standard errors each way, and dashed lines "
        f"mark {marked}. A model is shown only for parameters that have a true value in it."
    )
    return [Plan("study", caption, partial(figure.draw, results))]


def _span(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))


def _verdict(results: StudyResults, summary: pd.DataFrame, selection: pd.DataFrame) -> Iterator[str]:
    study = results.study
    by_scenario = ", depending on the scenario" if len(study.scenarios) > 1 else ""
    true = selection[[study.scenarios[s].truth.model.name for s in selection["scenario"]] == selection["model"]]
    if len(study.models) > 1 and len(true) == len(study.scenarios):
        yield f"AIC chose the true model in {_span(true['chosen'])} of the simulated data sets{by_scenario}."
        yield f"The verdict put it first in {_span(true['best'])}, and left it standing in {_span(true['supported'])}."
    elif len(study.models) > 1:
        model = selection.groupby("model")["chosen"].mean().idxmax()
        shares = selection["chosen"][selection["model"] == model]
        yield f"AIC chose {model} most often: in {_span(shares)} of the simulated data sets{by_scenario}."
    for model, problem in zip(study.models, study.method.problems, strict=True):
        rows = summary[(summary["model"] == model) & ~summary["parameter"].isin(list(problem.fixed))]
        rows = rows[rows["median_bias"].notna()]
        if rows.empty:
            continue
        size = rows["median_bias"].abs()
        biased = rows["parameter"][(size > 3 * rows["median_bias_mcse"]) | (size == math.inf)].unique()
        finding = f"a clear median bias in {series(biased)}" if len(biased) else "no clear median bias"
        somewhere = " in at least one scenario" if len(biased) and by_scenario else ""
        coverage = rows["coverage"].dropna()
        covered = f", and its {100 * study.method.level:g}% intervals held the truth in {_span(coverage)} of data sets"
        yield f"The {model} model had {finding}{somewhere}{covered if len(coverage) else ''}."
    if (selection["failed"] > 0).any():
        yield f"Up to {percent(selection['failed'].max())} of a model's fits failed, and are left out."


def _methods(study: Study, prose: Prose) -> Iterator[str]:
    method, factors = study.method, study.scenarios[0].factors
    among = f"each of {len(study.scenarios):,} scenarios, all the combinations of {series(factors)}" if factors else ""
    yield f"We simulated {count(study.datasets, 'data set')} in {among or 'one scenario'} (seed {study.seed})."
    yield from prose.methods
    yield from constraints(problem.ranges for problem in method.problems)
    if len(method.problems) > 1:
        yield "The model with the lowest AIC counted as chosen, and a tie was shared."
        yield prose.verdict
    if method.bootstrap:
        yield (
            f"Intervals are {100 * method.level:g}% percentile intervals from "
            f"{count(method.bootstrap, 'bootstrap replicate')} of each fit, made by {prose.resampling}."
        )
    else:
        yield "No bootstrap was run, so coverage was not measured."
    yield "Statistics leave out fits that failed."
    yield "A median bias beyond three Monte Carlo standard errors is called clear."
    yield software(versions())


def study_page(results: StudyResults) -> Page:
    study, summary, selection = results.study, results.summary, results.selection
    blocks: list[Block] = [Text(warning, "warning") for warning in results.warnings]
    for place, name in enumerate(study_tables.scenario_names(results)[:_MOST_SCENARIOS]):
        rows, chosen = (table[table["scenario"] == place] for table in (summary, selection))
        estimates = study_tables.estimates_table(rows)
        tables = [
            study_tables.models_table(rows, chosen).T,
            *(pd.DataFrame(estimates.loc[m]).rename_axis(m) for m in study.models),
        ]
        title = f"Scenario {place}: {name}" if len(study.scenarios) > 1 else "Results"
        blocks.append(Section(title, [*map(Table, tables), Text(study_tables.CAPTION, "quiet")]))
    if (omitted := len(study.scenarios) - _MOST_SCENARIOS) > 0:
        blocks.append(Text(f"The other {omitted} scenarios are in summary.csv and selection.csv."))
    prose = study.method.prose(study.scenarios)
    return Page(
        title=f"A simulation study of growth from {study.kind}",
        subtitle=f"{count(len(study.scenarios), 'scenario')}, {count(study.datasets, 'simulated data set')} in each",
        verdict=" ".join(_verdict(results, summary, selection)) or "No fitted parameter has a true value to meet.",
        lead=plans(results),
        closing=blocks,
        methods=list(_methods(study, prose)),
        models=prose.models,
        glossary={**prose.glossary, **_TERMS},
    )
