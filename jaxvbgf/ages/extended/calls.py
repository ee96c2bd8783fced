"""From the options of `fit`, `compare` and `analyse` to extended fits."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.extended.results import ExtendedResults
from jaxvbgf.ages.extended.schemes import check_scheme, possible_schemes
from jaxvbgf.ages.inference import idle
from jaxvbgf.ages.inference.options import AnalyseOptions, CompareOptions, Extensions, FitOptions, Method, Models
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.settings import settings_of
from jaxvbgf.ages.likelihoods.catalogue import AUTO, CHOICES, LINEAR
from jaxvbgf.ages.samples.covariates import formulas_of, groupings_of
from jaxvbgf.analysis import analyse as shared
from jaxvbgf.analysis.analyse import Settings
from jaxvbgf.analysis.source import Source, note, tell
from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.models.base import Model
from jaxvbgf.models.constraints import as_range
from jaxvbgf.wording import option

_Value = TypeVar("_Value")
_RATES = {"K": "Kpr", "Kpr": "K"}  # each stands for the other in a model that lacks it
_NOT_SUPPORTED = {
    "random_effect": f"Name the units with {option('cluster')}; or, with exact ages, let Linf vary by them "
    "(--vary COL=Linf)",
    "test": "The verdict compares the curves by AICc. Leave it out",
    "checks": "The flags and the report's figures check the residuals. Leave it out",
}
_ONLY_STARTS_THERE = (
    f"{option('search', 'local')} had no effect beyond the one curve through all the fish, from which this fit's own "
    "search starts. To keep it near a value, use a bound."
)


def _refuse_what_is_not_supported(options: FitOptions | CompareOptions) -> None:
    named = {
        option("readings"): options.readings is not None,
        option("ageing_cv"): options.ageing_cv is not None,
        option("varying"): options.varying,
        option("covariates"): options.covariates,
        option("robust"): options.robust,
    }
    named |= {option("error", LINEAR): options.error == LINEAR, option("min_length"): options.min_length is not None}
    asked = next((words for words, given in named.items() if given), option("length_bins"))
    for design in ("min_length", "length_bins"):
        if options.varying and getattr(options, design) is not None:
            raise InputError(
                f"{option('varying')} cannot be combined with {option(design)}, as a unit's own curve would change "
                f"which of its fish were sampled. Name the units with {option('cluster')} instead."
            )
    for name, advice in _NOT_SUPPORTED.items():
        value = getattr(options, name, None)
        if not (value is None or value is False or (isinstance(value, int | list | tuple | dict) and not value)):
            raise InputError(f"{option(name)} cannot be combined with {asked}. {advice}.")
    if options.solver == "jaxopt":
        raise InputError(f"jaxopt cannot fit a model with {asked}. Leave the solver unset.")


def _own_name(model: Model, name: str) -> str:
    """The model's name for a parameter, or for an effect on it."""
    parameter, colon, rest = name.partition(":")
    return (parameter if parameter in model.names else _RATES.get(parameter, parameter)) + colon + rest


def _reaching(model: Model, given: Mapping[str, _Value]) -> dict[str, _Value]:
    """In the order of the model's parameters."""
    own = {_own_name(model, name): value for name, value in given.items()}
    return {name: own[name] for parameter in model.names for name in own if name.partition(":")[0] == parameter}


def _split(given: Mapping[str, _Value] | None) -> tuple[Mapping[str, _Value] | None, dict[str, _Value]]:
    """Constraints on the curve, and those on effects."""
    if not isinstance(given, Mapping):
        return given, {}
    if "L0" in given:
        raise InputError("L0 cannot be bounded or fixed here, as each curve has its own. Constrain t0 instead.")
    effects = {name: value for name, value in given.items() if ":" in str(name)}
    return {name: value for name, value in given.items() if name not in effects}, effects


def _scatter_and_ages(method: Method, extensions: Extensions) -> dict[str, Any]:
    """Those fields of a problem."""
    robust, cv = extensions.robust, extensions.ageing_cv
    if not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust is {robust!r:.60}. Give True or False.")
    if cv is not None and not CV_RANGE[0] <= (cv := as_number("The ageing CV", cv)) <= CV_RANGE[1]:
        raise InputError(f"The ageing CV is {cv:g}. Give a share from {CV_RANGE[0]} to 1, such as 0.1 for 10%.")
    if extensions.misread and extensions.varying:
        raise InputError(
            f"{option('varying')} cannot be combined with ageing error. Name the units with {option('cluster')}, or "
            "make the grouping a covariate."
        )
    return {"linear": method.error == LINEAR, "robust": bool(robust), "misread": extensions.misread, "ageing_cv": cv}


def problems_of(
    models: Models, method: Method, extensions: Extensions, *, several: bool = True
) -> tuple[Request, list[ExtendedProblem]]:
    """One for each model, and under `auto` for each error model. Each gets what names its own parameters."""
    formulas, groupings = formulas_of(extensions.covariates), groupings_of(extensions.varying)
    scatter_and_ages = _scatter_and_ages(method, extensions)
    (bounds, bounded), (fixed, held) = _split(method.bounds), _split(method.fixed)
    of_effects = {name: as_range(name, ends) for name, ends in bounded.items()}
    of_effects |= {name: (as_number(f"The fixed value of {name}", value),) * 2 for name, value in held.items()}
    auto = isinstance(method.error, str) and method.error == AUTO
    requests = [
        Request.of(models, replace(method, bounds=bounds, fixed=fixed, error=error), several=several)
        for error in (CHOICES if auto else ["normal" if method.error == LINEAR else method.error])
    ]
    chosen = [problem.model for problem in requests[0].problems]
    for name in (*formulas, *of_effects, *(name for own in groupings.values() for name in own)):
        if not any(_reaching(model, {str(name): None}) for model in chosen):
            raise unknown("parameter", name, dict.fromkeys(name for model in chosen for name in model.names))
    for name in (name for name in of_effects if not formulas):
        raise InputError(
            f"{name} is bounded or fixed, but there are no covariates. Add --covariate (covariates=), or drop it."
        )
    problems = []
    for jobs in zip(*(request.jobs for request in requests), strict=True):
        for pooled, plan in jobs:
            model = pooled.model
            varied = {column: tuple(_reaching(model, dict.fromkeys(own))) for column, own in groupings.items()}
            varied = {column: own for column, own in varied.items() if own}
            problems.append(
                ExtendedProblem(
                    pooled,
                    _reaching(model, formulas),
                    varied,
                    _reaching(model, of_effects),
                    plan,
                    auto,
                    **scatter_and_ages,
                )
            )
    return requests[0], problems


def _read(options: FitOptions | CompareOptions) -> tuple[list[ExtendedProblem], list[ExtendedFish], Source]:
    _refuse_what_is_not_supported(options)
    several, models = (True, options.models) if isinstance(options, CompareOptions) else (False, [options.model])
    request, problems = problems_of(models, options, options, several=several)
    prepared, source = request.read(options)
    if any(problem.seasonal for problem in problems):
        source["warnings"] += prepared.seasonal_warnings
    groups = [*map(ExtendedFish.of, prepared.groups)]
    note(source, options.notify, idle.of_the_search(options, [problem.model for problem in request.problems]))
    note(source, options.notify, idle.of_the_birthday(options, dates_are_shown=False))
    if options.search == "local":
        tell(source, [_ONLY_STARTS_THERE])
    return problems, groups, source


def _analysed(
    options: FitOptions | CompareOptions, settings: Settings, *, resample: str | None = None, ages: Iterable[float] = ()
) -> ExtendedResults:
    problems, groups, source = _read(options)
    problems = [replace(problem, resample=resample, ages_to_predict=tuple(ages)) for problem in problems]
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
    settings = settings_of(options, ExtendedProblem.usual_count(unseen=bool(options.varying) or options.misread))
    settings = replace(settings, starts=None if options.bootstrap_starts == 1 else options.bootstrap_starts)
    possible = possible_schemes(
        varying=bool(options.varying),
        misread=options.misread,
        clusters=options.cluster is not None,
        length_classes=options.length_bins is not None,
    )
    resample = check_scheme(options.resample, possible) if options.resample else None
    if resample is None and settings.interval == "bca":
        resample = possible[0]
    return _analysed(options, settings, resample=resample, ages=settings.predict)
