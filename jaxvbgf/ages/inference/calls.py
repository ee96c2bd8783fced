"""One curve for all the fish of a group: its fit, a comparison of models, and a test of groups."""

from collections.abc import Sequence
from dataclasses import replace

from jaxvbgf.ages.inference.comparison import Comparison, compare_samples
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_one
from jaxvbgf.ages.inference.group_tests import GroupComparison, compare_group_samples
from jaxvbgf.ages.inference.options import CompareGroupsOptions, CompareOptions, FitOptions
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.groups import skip_messages
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import warn
from jaxvbgf.options.declaring import takes
from jaxvbgf.samples.prepared import Prepared


def with_source(fits: Sequence[Fit], prepared: Prepared[Sample], source: Source) -> tuple[Fit, ...]:
    """Give each fit the record of its table, which gains the warnings about seasons if any were fitted."""
    if any(fit.problem.model.seasonal for fit in fits):
        source["warnings"] += prepared.seasonal_warnings
    return tuple(replace(fit, source=source) for fit in fits)


def fit(options: FitOptions) -> Fit:
    request = Request.from_options([options.model], options, several=False)
    prepared, source = request.read(options)
    return with_source([fit_one(request, prepared.groups[0])], prepared, source)[0]


def compare(options: CompareOptions) -> Comparison:
    request = Request.from_options(options.models, options, several=True)
    prepared, source = request.read(options)
    result = compare_samples(prepared.groups, request, options.progress)
    warn(*skip_messages(result.skipped))
    return replace(result, fits=with_source(result.fits, prepared, source))


@takes(CompareGroupsOptions)
def compare_groups(options: CompareGroupsOptions) -> GroupComparison:
    """Test whether two or more groups share each parameter, and all of them.

    Fish with a label in `common` belong to every group, and count once in the tests.
    """
    request = Request.from_options([options.model], options, several=False)
    prepared, source = request.read(options)
    result = compare_group_samples(request, prepared.groups)
    warn(*skip_messages(result.skipped))
    return replace(result, fits=with_source(result.fits, prepared, source))
