"""From a table of tagged animals to a fit, or to a comparison of models for each group."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.analysis.source import Source, read, tell
from jaxvbgf.bayes.allowing import allows_priors
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models.catalogue import of_the_paper
from jaxvbgf.models.constraints import Bounds, bounds_cut_short, check_each_reaches, reaching
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.options.declaring import Options, takes
from jaxvbgf.parameters.origin import Start
from jaxvbgf.summed.fit import REPLICATES
from jaxvbgf.summed.problem import problems_among, searched_as_asked
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.individual import calls as individual
from jaxvbgf.tags.options import AnalyseOptions, FitOptions, TagTable
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.tags.problem import SIZES, TagProblem, check_terms, parameters_of
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.results import TagResults
from jaxvbgf.tags.with_covariates.fit import IncrementsResults
from jaxvbgf.tags.with_covariates.part import Increments
from jaxvbgf.wording import option

USUAL_TERMS = ((), ("nu",), ("nu", "m"), ("nu", "m", "p"))  # Francis's order of adding them


def reported_lengths(at: Sequence[float] | None, groups: Sequence[Recaptures]) -> tuple[float, float]:
    """Those given, or round ones near the tenth and the ninetieth percentile of the lengths at release."""
    if at is None:
        low, high = np.quantile(np.concatenate([animals.l1 for animals in groups]), [0.1, 0.9])
        low, high = (low, high) if high > low else (0.8 * low, 1.2 * high)
        digits = -math.floor(math.log10((high - low) / 3))
        return round(float(low), digits), round(float(high), digits)
    lengths = as_floats("at", at)
    if lengths.shape != (2,) or not 0 <= lengths[0] < lengths[1] < math.inf:
        raise InputError(f"at is {at!r}. Give two lengths, the shorter first, such as (35, 55) or --at 35,55.")
    return float(lengths[0]), float(lengths[1])


def _is_individual(options: FitOptions | AnalyseOptions) -> bool:
    is_individual = one_of("method for tags,", options.method, ("increments", "individual")) == "individual"
    for name in ("terms", "at") if is_individual else ("age",):
        if (value := getattr(options, name)) is not None and (name != "terms" or len(value)):
            other = "increments" if is_individual else "individual"
            raise InputError(f"{option(name)} is for {option('method', other)}. Leave it out, or change the method.")
    return is_individual


def _with_search(problems: Sequence[TagProblem], options: Options, source: Source) -> list[TagProblem]:
    """Each gets the starts that name its own parameters. Each of those must reach one."""
    search = SearchOptions.of(options)
    check_each_reaches(dict.fromkeys(name for problem in problems for name in problem.names), search.names)
    if len(sizes := [name for name in SIZES if name in search.names]) > 1:
        raise InputError(f"{sizes[0]} and {sizes[1]} each set the size of the curve. Start only one of them.")
    for problem in problems:
        search.within(problem.names).check(problem.parameters, problem.ranges, "this model")
    SearchOptions.note(options, [problem.names for problem in problems], source, passes_over=False)
    return [replace(problem, search=search.within(problem.names)) for problem in problems]


def _with_covariates(
    options: FitOptions | AnalyseOptions, models: str | Sequence[str] | None, sets: Sequence[Sequence[str]]
) -> IncrementsResults:
    """Francis's hand derivatives are of one curve, so these fits go through the shared terms."""
    settings = Settings.of(options, REPLICATES)
    prepared, source = read(options, prepare_tags, TagTable)
    at = reported_lengths(options.at, prepared.groups)
    choices = [[Increments(check_terms(terms), at)] for terms in sets]
    constraints = options.bounds, options.fixed
    if sizes := [name for given in constraints if isinstance(given, Mapping) for name in given if name in SIZES[1:]]:
        raise InputError(f"With covariates, each level has its own {sizes[0]}. Constrain Linf or K instead.")
    problems = problems_among(
        models, choices, Start.UNKNOWN, *constraints, covariates=options.covariates, device=options.device
    )
    problems = searched_as_asked(problems, options, source)
    return analyse(IncrementsResults, problems, prepared.groups, source, settings, named=models is not None)


@takes(FitOptions, mistakes={"by": "fit_tags takes one group of animals. For several, use analyse_tags."})
@allows_priors("fit")
def fit_tags(options: FitOptions) -> TagFit:
    """Fit a growth curve to tagged animals, at its global optimum. To compare models, use `analyse_tags`.

    With `method="individual"`, the result is an `IndividualFit`; and otherwise with `covariates`, an `IncrementsFit`.
    """
    if _is_individual(options):
        return cast(TagFit, individual.analyse_individuals(options).reported[0])
    if options.covariates:
        return cast(TagFit, _with_covariates(options, options.model, [options.terms]).reported[0])
    prepared, source = read(options, prepare_tags, TagTable)
    (animals,) = prepared.groups
    at = reported_lengths(options.at, [animals])
    problem = TagProblem.of(options.model, options.terms, at, options.bounds, options.fixed, options.device)
    tell(source, bounds_cut_short(problem.parameters, options.bounds))
    (problem,) = _with_search([problem], options, source)
    return TagFit.search(problem, animals, source)


def problems_of(
    models: str | Sequence[str] | None,
    sets: Sequence[Sequence[str]],
    at: tuple[float, float],
    bounds: Bounds | None,
    fixed: Mapping[str, float] | None,
    device: str | None,
) -> list[TagProblem]:
    """Each combination, with the constraints that name its parameters. One that reaches none is an error."""
    clocks = of_the_paper(models, "tags")
    combinations = {(c.name, terms): parameters_of(c, terms) for c in clocks for terms in map(check_terms, sets)}
    check_each_reaches(dict.fromkeys(name for names in combinations.values() for name in names), bounds, fixed)
    return [
        TagProblem.of(model, terms, at, reaching(bounds, names), reaching(fixed, names), device)
        for (model, terms), names in combinations.items()
    ]


@takes(AnalyseOptions)
@allows_priors("analyse")
def analyse_tags(options: AnalyseOptions) -> TagResults:
    """Compare clocks and error terms, and bootstrap the best: all that `jaxvbgf tags` does.

    The groups of `by` get their own curves, and a test of whether their yearly growth differs.
    """
    if _is_individual(options):
        return cast(TagResults, individual.analyse_individuals(options))
    models, terms, settings = options.models, options.terms, Settings.of(options)
    sets = USUAL_TERMS if terms is None else [terms]
    if options.covariates:
        return cast(TagResults, _with_covariates(options, models, sets))
    prepared, source = read(options, prepare_tags, TagTable)
    problems = problems_of(
        models, sets, reported_lengths(options.at, prepared.groups), options.bounds, options.fixed, options.device
    )
    problems = _with_search(problems, options, source)
    return analyse(TagResults, problems, prepared.groups, source, settings, named=models is not None)
