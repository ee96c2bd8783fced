"""`analyse`: from a file or a data frame to everything that `jaxvbgf fit` reports."""

from dataclasses import replace

from jaxvbgf.ages.inference.calls import with_source
from jaxvbgf.ages.inference.comparison import compare_samples
from jaxvbgf.ages.inference.examine import examine
from jaxvbgf.ages.inference.options import AnalyseOptions
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.results import Results, Settings
from jaxvbgf.ages.resampling.schemes import check_scheme, suited_scheme
from jaxvbgf.analysis.bootstrap import check_memory
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, is_routine, skip_messages
from jaxvbgf.analysis.source import versions
from jaxvbgf.errors import warn
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.options.declaring import Usual

_MOST_DERIVED = 8  # quantities of a built-in model


def analyse(options: AnalyseOptions) -> Results:
    request = Request.from_options(options.models, options, several=True)
    resample, notify, progress = options.resample, options.notify, options.progress
    settings = Settings(
        replicates=int(options.bootstrap) if isinstance(options.bootstrap, Usual) else options.bootstrap,
        seed=options.seed,
        resample=suited_scheme(request.problems[0].likelihood, request.auto) if resample is None else resample,
        starts=options.bootstrap_starts,
        level=options.level,
        interval=str(options.interval).lower(),
        derived=options.derived or options.report,
        age_at=tuple(as_floats("age_at", options.age_at).ravel().tolist()),
        predict=tuple(as_floats("predict", options.predict).ravel().tolist()),
        test_replicates=options.test,
        checks=options.checks or options.report,
        bands=options.report,
    )
    check_scheme(settings.resample, request.problems[0].likelihood)
    sizes = [len(problem.model.names) for problem in request.problems]
    check_memory(int(options.bootstrap), max(sizes))
    prepared, source = request.read(options)
    if options.report:  # its figures need the replicates of every model, and its tables those of derived quantities
        check_memory(int(options.bootstrap), sum(sizes) * min(len(prepared.groups), MOST_GROUPS_DRAWN) + _MOST_DERIVED)

    comparison = compare_samples(prepared.groups, request, progress)
    comparison = replace(comparison, fits=with_source(comparison.fits, prepared, source))
    for message in skip_messages(comparison.skipped):
        (notify if notify and is_routine(message) else warn)(message)
    entries = examine(comparison, settings, test_resample=resample, functions=options.functions, progress=progress)
    return Results(comparison, entries, settings, source, versions())
