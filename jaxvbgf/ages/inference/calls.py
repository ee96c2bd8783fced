"""One curve for all the fish of a group: its fit, a comparison of models, a whole analysis, a test of groups."""

from collections.abc import Sequence
from dataclasses import replace

from jaxvbgf.ages.inference import idle
from jaxvbgf.ages.inference.comparison import Comparison, compare_samples
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_one
from jaxvbgf.ages.inference.group_tests import GroupComparison, compare_group_samples
from jaxvbgf.ages.inference.options import AnalyseOptions, CompareGroupsOptions, CompareOptions, FitOptions, Fitting
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.inference.settings import settings_of
from jaxvbgf.ages.resampling.schemes import check_scheme, suited_scheme
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.bootstrap import check_memory
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, is_routine, skip_messages
from jaxvbgf.analysis.source import Source, note, tell
from jaxvbgf.errors import warn
from jaxvbgf.options.declaring import takes
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.wording import no_effect

_MOST_DERIVED = 8  # quantities of a built-in model


def _with_source(fits: Sequence[Fit], prepared: Prepared[Sample], source: Source) -> tuple[Fit, ...]:
    """Give each fit the record of its table, which gains the warnings about seasons if any were fitted."""
    if any(fit.problem.model.seasonal for fit in fits):
        source["warnings"] += prepared.seasonal_warnings
    return tuple(replace(fit, source=source) for fit in fits)


def _read(request: Request, options: Fitting) -> tuple[Prepared[Sample], Source]:
    prepared, source = request.read(options)
    models = [problem.model for problem in request.problems]
    idle.note_the_search(options, models, source)
    note(source, options.notify, idle.of_the_birthday(options, dates_are_shown=any(model.seasonal for model in models)))
    return prepared, source


def fit(options: FitOptions) -> Fit:
    request = Request.from_options([options.model], options, several=False)
    prepared, source = _read(request, options)
    return _with_source([fit_one(request, prepared.groups[0])], prepared, source)[0]


def compare(options: CompareOptions) -> Comparison:
    request = Request.from_options(options.models, options, several=True)
    prepared, source = _read(request, options)
    result = compare_samples(prepared.groups, request, options.progress)
    warn(*skip_messages(result.skipped))
    return replace(result, fits=_with_source(result.fits, prepared, source))


def analyse(options: AnalyseOptions) -> Results:
    request = Request.from_options(options.models, options, several=True)
    notify, progress, likelihood = options.notify, options.progress, request.problems[0].likelihood
    settings = settings_of(options)
    resample = suited_scheme(likelihood, request.auto) if settings.resample is None else settings.resample
    settings = replace(settings, resample=check_scheme(resample, likelihood))
    if options.report:
        settings = settings.for_a_report()
    sizes = [len(problem.model.names) for problem in request.problems]
    check_memory(int(options.bootstrap), max(sizes))
    prepared, source = _read(request, options)
    if options.report:  # its figures need the replicates of every model, and its tables those of derived quantities
        check_memory(int(options.bootstrap), sum(sizes) * min(len(prepared.groups), MOST_GROUPS_DRAWN) + _MOST_DERIVED)

    comparison = compare_samples(prepared.groups, request, progress)
    comparison = replace(comparison, fits=_with_source(comparison.fits, prepared, source))
    for message in skip_messages(comparison.skipped):
        (notify if notify and is_routine(message) else warn)(message)
    tell(source, idle.of_the_clusters(options, comparison.fits))
    note(source, notify, idle.of_the_replicates(options, comparison.fits))
    return Results.of_comparison(comparison, settings, source)


@takes(CompareGroupsOptions)
def compare_groups(options: CompareGroupsOptions) -> GroupComparison:
    """Test whether two or more groups share each parameter, and all of them.

    Fish with a label in `common` belong to every group, and count once in the tests.
    """
    request = Request.from_options([options.model], options, several=False)
    prepared, source = _read(request, options)
    result = compare_group_samples(request, prepared.groups)
    if options.cluster is not None and not request.auto and not any(fit.allows_for_clusters for fit in result.fits):
        why = "these tests take the fish to be independent. Name the units with --random-effect, or use --error auto"
        tell(source, [no_effect("cluster", why)])
    warn(*skip_messages(result.skipped))
    return replace(result, fits=_with_source(result.fits, prepared, source))
