"""From the options of `fit`, `compare` and `analyse` to extended fits."""

from collections.abc import Iterable
from dataclasses import replace

from jaxvbgf.ages.extended.auto import with_choice
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kind import Ages, refuse_what_varying_cannot_have
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.results import ExtendedResults
from jaxvbgf.ages.extended.schemes import check_scheme, possible_schemes
from jaxvbgf.ages.inference import idle
from jaxvbgf.ages.inference.options import AnalyseOptions, CompareOptions, Extensions, FitOptions, Method, Models
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.settings import settings_of
from jaxvbgf.ages.likelihoods.catalogue import LINEAR
from jaxvbgf.analysis import analyse as shared
from jaxvbgf.analysis.analyse import Settings
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.analysis.source import Source, note, tell
from jaxvbgf.errors import InputError
from jaxvbgf.summed.problem import searched_as_asked, split_constraints, with_covariates
from jaxvbgf.wording import option


def problems_of(
    models: Models, method: Method, extensions: Extensions, *, several: bool = True
) -> tuple[Request, list[ExtendedProblem]]:
    """One for each model, with whatever names its own parameters. Under `auto`, they have normal error."""
    bounds, fixed, of_effects = split_constraints(method.bounds, method.fixed)
    is_linear = method.error == LINEAR
    of_one_curve = replace(
        method.part(Method), bounds=bounds, fixed=fixed, error="normal" if is_linear else method.error
    )
    request, problems = Request.of(models, of_one_curve, several=several), []
    for pooled in request.problems:
        error = LINEAR if is_linear else pooled.likelihood.error
        kind = Ages.of(error, extensions.robust, misread=extensions.misread, ageing_cv=extensions.ageing_cv)
        problem = ExtendedProblem(pooled.model, pooled.narrowed_ranges, device=pooled.device, kinds=(kind,))
        problems.append(replace(problem, search=SearchOptions(density=method.density)))
    return request, with_covariates(problems, extensions.covariates, extensions.varying, of_effects)


def _read(options: FitOptions | CompareOptions) -> tuple[list[ExtendedProblem], list[ExtendedFish], Source]:
    refuse_what_varying_cannot_have(vars(options))
    if options.solver == "jaxopt":
        raise InputError("jaxopt fits only one plain curve, and these options need more. Leave the solver unset.")
    several, models = (True, options.models) if isinstance(options, CompareOptions) else (False, [options.model])
    request, problems = problems_of(models, options, options, several=several)
    prepared, source = request.read(options)
    problems = searched_as_asked(problems, options, source)
    if any(problem.seasonal for problem in problems):
        source["warnings"] += prepared.seasonal_warnings
    groups = [ExtendedFish.of(sample).with_units_drawn_whole(misread=options.misread) for sample in prepared.groups]
    if request.auto:
        groups = [with_choice(problems, fish) for fish in groups]
    note(source, options.notify, idle.of_the_birthday(options, dates_are_shown=False))
    return problems, groups, source


def _analysed(
    options: FitOptions | CompareOptions, settings: Settings, *, resample: str | None = None, ages: Iterable[float] = ()
) -> ExtendedResults:
    problems, groups, source = _read(options)
    problems = [problem.with_ages(resample=resample, ages_to_predict=tuple(ages)) for problem in problems]
    if options.cluster is not None and resample not in (None, "clusters"):
        tell(source, [f"With {option('resample', resample)}, the bootstrap's intervals do not allow for the clusters."])
    if options.varying:  # each unit has intervals, whether or not there is a bootstrap
        settings = replace(settings, given=settings.given - {"level"})
    named = isinstance(options, FitOptions) or options.models is not None
    results = shared.analyse(ExtendedResults, problems, groups, source, settings, named=named)
    for one in results.reported:
        tell(source, one.problem.far_from_the_fish(one.problem.constrained, "bound or fixed value"))
    return results


def fit(options: FitOptions) -> ExtendedFit:
    return _analysed(options, Settings.of(options)).reported[0]


def compare(options: CompareOptions) -> ExtendedResults:
    return _analysed(options, Settings.of(options))


def analyse(options: AnalyseOptions) -> ExtendedResults:
    has_units = bool(options.varying) or options.random_effect is not None
    settings = settings_of(options, ExtendedProblem.usual_count(unseen=has_units or options.misread))
    settings = replace(settings, starts=None if options.bootstrap_starts == 1 else options.bootstrap_starts)
    possible = possible_schemes(
        varying=has_units,
        misread=options.misread,
        clusters=options.cluster is not None,
        length_classes=options.length_bins is not None,
    )
    resample = check_scheme(options.resample, possible) if options.resample else None
    if resample is None and settings.interval == "bca":
        resample = possible[0]
    return _analysed(options, settings, resample=resample, ages=settings.predict)
