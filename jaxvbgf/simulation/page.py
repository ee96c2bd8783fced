"""The report of a simulation study: its verdict, its tables and its methods."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import pandas as pd

from jaxvbgf.ages.report import methods
from jaxvbgf.analysis.source import versions
from jaxvbgf.models.base import Model
from jaxvbgf.report.cells import percent
from jaxvbgf.report.gallery import Picture, Plan
from jaxvbgf.report.html import render
from jaxvbgf.report.sentences import SOLVERS, model_list, references, software
from jaxvbgf.simulation import figure
from jaxvbgf.simulation import tables as study_tables
from jaxvbgf.simulation.results import StudyResults
from jaxvbgf.simulation.sampling import Sampling
from jaxvbgf.simulation.study import Study
from jaxvbgf.wording import count, series

_MOST_SCENARIOS = 100  # with tables in the page
_NOISES = {
    "normal": "normal errors with a standard deviation of",
    "lognormal": "log-normal errors with a standard deviation, on the log scale, of",
    "cv": "normal errors with a coefficient of variation of",
}
_TERMS = {
    "bias": "mean of estimate less truth. One infinite estimate makes it infinite; the figure then shows the median",
    "RMSE": "root mean square of estimate less truth",
    "curve RMSE": "the same for the fitted curve, at the sampled ages",
    "supported": "share of data sets in which the verdict left the model standing",
    "coverage": "share of intervals that hold the true value",
}


def plans(results: StudyResults) -> list[Plan]:
    caption = (
        "How each model did on simulated data. Bars reach two Monte Carlo standard errors each way, and dashed lines "
        "mark no bias" + " and the nominal coverage" * bool(results.study.method.bootstrap) + ". A model is shown "
        "only for parameters that have a true value in it."
    )
    return [Plan("study", caption, partial(figure.draw, results))]


def _span(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))


def _verdict(results: StudyResults, summary: pd.DataFrame, selection: pd.DataFrame) -> Iterator[str]:
    study = results.study
    by_scenario = ", depending on the scenario" * (len(study.scenarios) > 1)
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
        somewhere = " in at least one scenario" * bool(len(biased) and by_scenario)
        coverage = rows["coverage"].dropna()
        covered = f", and its {100 * study.method.level:g}% intervals held the truth in {_span(coverage)} of data sets"
        yield f"The {model} model had {finding}{somewhere}{covered if len(coverage) else ''}."
    if (selection["failed"] > 0).any():
        yield f"Up to {percent(selection['failed'].max())} of a model's fits failed, and are left out."


def _either(values: Iterable[float]) -> str:
    """The values that a setting takes over the scenarios."""
    distinct = [f"{value:,.6g}".replace("inf", "∞") for value in sorted(set(values))]
    return " or ".join(distinct) if len(distinct) <= 6 else f"{distinct[0]} to {distinct[-1]}"


def _ages(sampling: Sampling) -> str:
    span = f"from {sampling.span[0]:.4g} to {sampling.span[1]:.4g} years"
    where = f"ages {span}" if sampling.ages is None else f"{count(len(set(sampling.ages)), 'age')} {span}"
    if sampling.mortality:
        return f"drawn from {where} under a mortality of {sampling.mortality:g} a year"
    return f"drawn uniformly from {where}" if sampling.ages is None else f"spread evenly over {where}"


def _design(study: Study) -> Iterator[str]:
    truths, samplings = [s.truth for s in study.scenarios], [s.sampling for s in study.scenarios]
    factors = study.scenarios[0].factors
    among = (
        f"each of {len(truths):,} scenarios, all the combinations of {series(factors)}" if factors else "one scenario"
    )
    yield f"We simulated {count(study.datasets, 'data set')} in {among} (seed {study.seed})."
    for model in dict.fromkeys(truth.model for truth in truths):
        own = [truth for truth in truths if truth.model == model]
        values = series(f"{name} {_either(truth.params[name] for truth in own)}" for name in model.names)
        noises = " or ".join(
            f"{_NOISES.get(error.name, f'{error.description} and a sigma of')} "
            + _either(truth.spread for truth in own if truth.error is error)
            for error in dict.fromkeys(truth.error for truth in own)
        )
        where = "Lengths" if len(own) == len(truths) else f"In {count(len(own), 'scenario')}, lengths"
        yield f"{where} came from {model_list([model])} with {values}, and {noises}."
    if any(truth.tau for truth in truths):
        units = " or ".join(dict.fromkeys(truth.unit for truth in truths))
        yield f"Fish of one {units} shared a normal deviation with an SD of {_either(truth.tau for truth in truths)}."
    kinds = list(dict.fromkeys(map(_ages, samplings)))
    ages = ", or ".join(kinds[:4]) + f", or in {count(len(kinds) - 4, 'other way')}" * (len(kinds) > 4)
    yield f"Each data set had {_either(s.n for s in samplings)} fish, {ages}."
    allowed = "ignored this" if study.method.problems[0].likelihood.random_sample else "allowed for this"
    if limits := [s.min_length for s in samplings if s.min_length is not None]:
        yield f"Only fish of length {_either(limits)} or more were kept, and the fits {allowed}."
    if widths := [s.length_bins for s in samplings if s.length_bins]:
        aged = _either(s.aged_per_bin for s in samplings)
        yield f"All were measured, and up to {aged} aged in each length class of {_either(widths)}; the fits {allowed}."
    if any(s.ageing_error for s in samplings):
        yield f"Recorded ages had normal errors with an SD of {_either(s.ageing_error for s in samplings)} years."
    if any(s.miscount for s in samplings):
        yield f"Ages were miscounted by a year with probability {_either(s.miscount for s in samplings)}."


def _methods(study: Study) -> Iterator[str]:
    method, likelihood = study.method, study.method.problems[0].likelihood
    yield from _design(study)
    criterion = methods.chosen_errors(likelihood) if method.auto else methods.criterion(likelihood, method.unit)
    yield (
        f"To each we fitted {model_list([problem.model for problem in method.problems])} "
        f"{criterion}, using {SOLVERS['lm']} and a global search from a grid of starting points"
        + f" (density {method.density})" * (method.density > 1)
        + "."
    )
    yield from methods.constraints(method.problems)
    if len(method.problems) > 1:
        yield "The model with the lowest AIC counted as chosen, and a tie was shared."
        yield methods.VERDICT
    if method.bootstrap:
        yield (
            f"Intervals are {100 * method.level:g}% percentile intervals from "
            f"{count(method.bootstrap, 'bootstrap replicate')} of each fit, made by "
            f"{methods.made_by(method.resample, method.problems[0].likelihood)}."
        )
    else:
        yield "No bootstrap was run, so coverage was not measured."
    yield "Statistics leave out fits that failed."
    yield "A median bias beyond three Monte Carlo standard errors is called clear."
    yield software(versions())


def study_page(results: StudyResults, pictures: Sequence[Picture], files: Sequence[str]) -> str:
    study, summary, selection = results.study, results.summary, results.selection
    scenarios = []
    for place, name in enumerate(study_tables.scenario_names(results)[:_MOST_SCENARIOS]):
        own, chosen = (table[table["scenario"] == place] for table in (summary, selection))
        estimates = study_tables.estimates_table(own)
        scenarios.append(
            {
                "name": f"Scenario {place}: {name}" if len(study.scenarios) > 1 else "Results",
                "models": study_tables.models_table(own, chosen).T,
                "estimates": {model: estimates.loc[model] for model in study.models},
            }
        )
    models: list[Model] = [*(s.truth.model for s in study.scenarios), *(p.model for p in study.method.problems)]
    return render(
        "study.html",
        title="A simulation study of growth curves",
        subtitle=f"{count(len(study.scenarios), 'scenario')}, {count(study.datasets, 'simulated data set')} in each",
        verdict=" ".join(_verdict(results, summary, selection)) or "No fitted parameter has a true value to meet.",
        figures=pictures,
        warnings=results.warnings,
        scenarios=scenarios,
        omitted=len(study.scenarios) - len(scenarios),
        caption=study_tables.CAPTION,
        methods=" ".join(_methods(study)),
        models=dict.fromkeys(models),
        glossary=_TERMS,
        references=references(models),
        files=files,
    )
