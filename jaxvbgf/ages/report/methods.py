"""The methods of an analysis in prose, from what was run."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxvbgf.ages.fitting.choice import ADOPT_UNITS_BELOW
from jaxvbgf.ages.fitting.refit import STARTS_IF_SINGULAR
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.source import Source
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.report.sentences import SOLVERS, about_rows, constraints, model_list, quoted
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import count, series

RESAMPLING = {
    "residuals": "adding resampled, mean-centred residuals to the fitted values",
    "studentised": "adding resampled residuals, and normal deviations of any units, to the fitted values, with the "
    "variances of each replicate drawn from their χ² pivots (studentised resampling)",
    "wild": "giving each fish's residual a random sign (wild bootstrap)",
    "parametric": "adding normal errors to the fitted values (parametric bootstrap)",
    "two-stage": "drawing again the number measured in each length class, and then the aged fish within it",
    "cases": "resampling fish",
    "stratified": "resampling fish within each age",
    "clusters": "resampling whole clusters of fish",
}
VERDICT = (
    "The verdict ranks each model's best optimum that neither shrinks nor is a staircase by AICc, under the errors "
    "that the data support, and counting units as the sample size where there is a random effect; models less than "
    f"{INDISTINGUISHABLE:g} apart were taken as indistinguishable."
)


def chosen_errors(likelihood: Likelihood) -> str:
    """The rule of error="auto", in words that follow "We fitted the model"."""
    effect = f", and with a random effect where an F test of the units gave p < {ADOPT_UNITS_BELOW:g}"
    return (
        "with the errors that the data supported: normal, unless a constant CV or log-normal error lowered AIC by "
        f"more than {likelihood.aic_margins.adopt:g}{effect if likelihood.takes_random_effect else ''}"
    )


def criterion(likelihood: Likelihood, unit: str | None, *, weighted: bool = False) -> str:
    """The method and the errors, in words that follow "We fitted the model"."""
    method = "least squares" if likelihood.least_squares else "maximum likelihood"
    if weighted:
        method = f"weighted {method}"
    if likelihood.error.name == "lognormal":
        method += " on log lengths"
    effect = f" and a normal random effect of {unit}" if likelihood.random_effect else ""
    return f"by {method} with {likelihood.error.description}{effect}"


def animals_in(results: Results) -> int | None:
    """How many different fish all the groups hold, if some fish have several rows."""
    samples = [fit.sample for fit, *_ in results.comparison.by_group()]
    codes = [sample.individual for sample in samples if sample.individual is not None]
    return len(np.unique(np.concatenate(codes))) if codes else None


def rows_used(samples: Sequence[Sample], source: Source) -> Iterator[str]:
    """What became of each row of the table, given the samples of the groups that are shown."""
    used, sample = sum(len(sample.age) for sample in samples), samples[0]
    if sample.common is not None:
        used -= int(sample.common.sum()) * (len(samples) - 1)
    only_measured = sum(len(sample.unaged_length) for sample in samples if sample.unaged_length is not None)
    if sample.length_classes is None or "measured" in source["options"]:
        only_measured = 0
    set_aside = {"only measured": only_measured, "of a count of 0": source.get("count_of_zero", 0)}
    return about_rows(source, used, noun="lengths" if sample.annuli else "rows", set_aside=set_aside)


def about_the_data(results: Results) -> Iterator[str]:
    source, groups = results.source, results.comparison.by_group()
    sample = groups[0][0].sample
    yield from rows_used([fit.sample for fit, *_ in groups], source)
    if animals := animals_in(results):
        yield f"Those used are of {animals:,} fish, told apart by “{sample.individual_name}”."
    birthday = f" and counted from a birthday of {sample.birthday} (month-day)" if sample.birthday else ""
    if sample.annuli:
        yield f"Lengths came from the columns “{sample.annuli}”, one for each annulus, and ages from their headings."
    else:
        yield f"Lengths came from the column “{sample.length_name}” and ages from “{sample.age_name}”."
    options = source["options"]
    unit = options.get("age_unit", "years")
    yield f"Ages {'are expressed in' if unit == 'years' else f'were converted from {unit} to'} years{birthday}."
    if dated := [quoted(options[name]) for name in ("date", "year", "month", "day") if name in options]:
        yield f"Each is a ring count plus the share of the year passed at the capture date in {series(dated)}."
    for name, role in (("weights", "Weights"), ("cluster", "Clusters"), ("count", "The number of fish in each row")):
        if name in options:
            yield f"{role} came from “{options[name]}”."
    if "common" in options:
        yield f"Fish labelled {quoted(options['common'])} were included in every group."
    if sample.group:
        yield f"We fitted {count(len(groups), 'group')} of {series(sample.group)} separately."


def _search(fits: Sequence[Fit]) -> Iterator[str]:
    modes = {
        "global": "The search was global, from {starts} for each fit, and kept the highest likelihood",
        "lowest": "The search was global, from {starts} for each fit, and kept the highest likelihood "
        "even if the curve was a staircase",
        "local": "The search was local, from {starts} that we supplied",
    }
    used = dict.fromkeys(fit.found.mode for fit in fits)
    for mode in used:
        searched = [fit for fit in fits if fit.found.mode == mode]
        fewest, most = min(fit.found.tried for fit in searched), max(fit.found.tried for fit in searched)
        starts = count(most, "starting point")
        if fewest < most:
            starts = f"{fewest:,} to {starts}"
        scope = f" ({series(dict.fromkeys(fit.model for fit in searched))})" if len(used) > 1 else ""
        yield f"{modes[mode].format(starts=starts)}{scope}."
    if passed := sum(any(flag.code == "lower_staircase" for flag in fit.flags) for fit in fits):
        yield f"In {count(passed, 'fit')}, an isolated staircase with a still higher likelihood was passed over."
    if stuck := sum(not fit.converged for fit in fits):
        yield f"{count(stuck, 'fit')} did not converge."


def about_fitting(results: Results) -> Iterator[str]:
    fits = results.fits
    problem, problems = fits[0].problem, {fit.model: fit.problem for fit in fits}.values()
    how = (
        chosen_errors(problem.likelihood)
        if fits[0].choice
        else criterion(problem.likelihood, fits[0].random_effect, weighted=fits[0].sample.weights is not None)
    )
    yield f"We fitted {model_list([p.model for p in problems])} {how}, using {SOLVERS[problem.solver]}."
    if fits[0].choice:
        yield f"That gave {' or, in other groups, '.join(dict.fromkeys(fit.errors_in_words for fit in fits))}."
    if allowance := problem.likelihood.allowance_in_words(fits[0].sampling_in_words):
        yield allowance
    yield from constraints(problem.ranges for problem in problems)
    yield from _search(fits)
    start, grid = (results.source["options"].get(name) for name in ("start", "grid"))
    if isinstance(start, dict) and start:
        yield f"We supplied the start {series(f'{name} = {value:g}' for name, value in start.items())}."
    if isinstance(grid, dict) and grid:
        yield f"We supplied the starting grid of {series(grid)}."
    for model in dict.fromkeys(skip.model for skip in results.comparison.skipped):
        groups = [group_name(skip.group) for skip in results.comparison.skipped if skip.model == model and skip.group]
        yield f"The {model} model could not be fitted" + (f" to {series(groups)}." if groups else ".")
    if len(fits) > len(results.comparison.by_group()):
        yield "AIC counts the error variances and any parameter on a bound as estimated."
        yield VERDICT if results.comparison.judged else "Models were compared by AIC."


def made_by(resample: str, likelihood: Likelihood) -> str:
    if likelihood.truncated and resample in ("parametric", "studentised"):
        of_sigma = ", with each replicate's σ drawn from its χ² pivot" if resample == "studentised" else ""
        return f"drawing lengths from the fitted distribution above the minimum{of_sigma}"
    return RESAMPLING[resample]


def _is_singular(fit: Fit) -> bool:
    return any(flag.code == "no_standard_errors" for flag in fit.flags) and fit.params.get("Linf") != math.inf


def _intervals(results: Results) -> Iterator[str]:
    settings, level = results.settings, f"{100 * results.settings.level:g}%"
    resampled = [entry for entry in results.entries if entry.bootstrap is not None]
    kind = {"wald": "Wald", "profile": "profile-likelihood"}.get(settings.interval)
    if kind:
        yield f"Parameters have {level} {kind} intervals."
    if not resampled:
        yield "No bootstrap was run" + ("." if kind else ", so no intervals are given.")
        return
    method = "percentile" if settings.method == "percentile" else "bias-corrected and accelerated (BCa)"
    starts = "the estimate" if settings.starts == 1 else f"up to {settings.starts:,} starts, keeping the best"
    yield (
        f"{'Other intervals' if kind else 'Intervals'} are {level} {method} intervals from "
        f"{count(settings.replicates, 'bootstrap replicate')} of each fit (seed {settings.seed}), made by "
        f"{made_by(str(settings.resample), results.fits[0].problem.likelihood)} and refitted from {starts}."
    )
    if (settings.starts or 1) < STARTS_IF_SINGULAR and any(map(_is_singular, (entry.fit for entry in resampled))):
        yield f"A fit with a singular Jacobian had {STARTS_IF_SINGULAR} starts for each replicate."
    failed, total = sum(sum(entry.failures.values()) for entry in resampled), settings.replicates * len(resampled)
    yield (
        f"Of {total:,} refits {failed:,} failed, and the intervals rest on the others."
        if failed
        else "No refit failed."
    )
    if any(entry.bootstrap["share_infinite"].any() for entry in results.entries if entry.bootstrap is not None):
        yield "Replicates with an infinite estimate, such as those with no asymptote, count in the limits."
    if lacking := len(results.entries) - len(resampled):
        yield f"{count(lacking, 'fit')} could not be resampled."


def about_inference(results: Results) -> Iterator[str]:
    yield from _intervals(results)
    if tests := [entry.test for entry in results.entries if entry.test]:
        drawn = made_by(tests[0].resample, results.fits[0].problem.likelihood)
        nulls = series(dict.fromkeys(f"{e.fit.model} against {e.test.null}" for e in results.entries if e.test))
        yield (
            f"We tested {nulls} by bootstrap likelihood ratio, with {count(tests[0].replicates, 'data set')} made from "
            f"the fitted null model by {drawn} (seed {tests[0].seed})."
        )
        yield from dict.fromkeys(test.remark for test in tests if test.remark)
