"""From a table of lengths to a fit, or to a fit for each group with its bootstrap."""

from dataclasses import replace
from functools import partial
from typing import cast

from jaxvbgf.analysis.analyse import Settings
from jaxvbgf.analysis.groups import Outcome, Skipped, fit_groups
from jaxvbgf.analysis.source import Source, note, read, versions
from jaxvbgf.bayes.allowing import refuse_draws_without_priors
from jaxvbgf.errors import InputError, one_of, warn, whole_number
from jaxvbgf.lengths.bootstrap import MOST_REPLICATES, check_restarts
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.fitting import check_options, fit_frequencies
from jaxvbgf.lengths.mixture import calls as mixture
from jaxvbgf.lengths.options import AnalyseOptions, FitOptions
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.options.declaring import takes
from jaxvbgf.options.idle import NO_REPLICATES, idle
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tables.numerals import as_list


@takes(FitOptions, mistakes={"by": "fit_lengths takes one group of fish. For several, use analyse_lengths."})
def fit_lengths(options: FitOptions) -> LengthFit:
    """Fit a growth curve to length frequencies by ELEFAN, or as a mixture of cohorts.

    The data have a row for each fish, a row for each date and bin, or a table of dates against bins, either way
    round. What is left unset is chosen from the data, and the result's `notes` say what was chosen. With
    `method="mixture"`, the result is a `MixtureFit`. For several groups, use `analyse_lengths`.
    """
    if one_of("method for one fit to length frequencies,", options.method, ("elefan", "mixture")) == "mixture":
        return cast(LengthFit, mixture.fit_mixture(options))
    return analyse_lengths(**vars(options), bootstrap=0).fits[0]


def _fit_group(options: FitOptions, source: Source, frequencies: Frequencies) -> Outcome[LengthFit]:
    try:
        fit = fit_frequencies(frequencies, options, source)
    except InputError as error:
        return Outcome([], [Skipped(frequencies.group, str(options.model), str(error))])
    if options.notify:
        for words in fit.notes:
            options.notify(f"For {group_name(fit.group)}: {words}" if fit.group else words)
    return Outcome([fit], [])


def _entry(fit: LengthFit, options: AnalyseOptions, source: Source) -> LengthEntry:
    if not options.bootstrap:
        return LengthEntry(fit)
    try:
        boot = fit.bootstrap(
            options.bootstrap, seed=options.seed, restarts=options.bootstrap_restarts, progress=options.progress
        )
    except InputError as error:  # the counts cannot be redrawn, which need not cost the fit
        whose = f" of {group_name(fit.group)}" if fit.group else ""
        source["warnings"].append(f"The fit{whose} has no bootstrap. {error}")
        warn(source["warnings"][-1])
        return LengthEntry(fit)
    return LengthEntry(fit, boot)


@takes(AnalyseOptions)
def analyse_lengths(options: AnalyseOptions) -> LengthResults:
    """Fit and bootstrap each group, as `fit_lengths` fits one: with `method="both"`, all that `jaxvbgf lengths` does.

    With `method="mixture"`, the result is `MixtureResults`. With "both", those are in its field `mixture`.
    """
    method = one_of("method for length frequencies,", options.method, ("elefan", "mixture", "both"))
    mixture.refuse_options_of_another_method(options)
    if method == "mixture" or options.priors:
        return cast(LengthResults, mixture.analyse_mixture(options))
    given = options
    if method == "both":
        options = mixture.for_elefan(given)
    check_options(options)
    refuse_draws_without_priors(given)
    whole_number("The number of replicates", options.bootstrap, 0, MOST_REPLICATES)
    check_restarts(options.bootstrap_restarts)
    tails(options.level)
    if method == "both":
        Settings.of(given)  # which checks the mixture's options before ELEFAN's search
    prepared, source = read(options, prepare_frequencies, LengthTable)
    for name in ("where", "missing"):  # the format has these as lists, even of one or none
        source["options"][name] = as_list(source["options"].get(name))
    if not options.bootstrap:
        unused = ["bootstrap_restarts", "level"] if method == "elefan" else ["bootstrap_restarts"]
        note(source, options.notify, idle(options, unused, NO_REPLICATES))
    outcomes = fit_groups(partial(_fit_group, options, source), prepared.groups, devices=None)
    entries = tuple(_entry(fit, options, source) for outcome in outcomes for fit in outcome.fits)
    skipped = tuple(skip for outcome in outcomes for skip in outcome.skipped)
    warn(*map(str, skipped))
    results = LengthResults(entries, skipped, float(options.level), source, versions())
    if method == "elefan":
        return results
    try:
        return replace(results, mixture=mixture.of_samples(given, prepared.groups, source))
    except InputError as error:  # which need not cost ELEFAN's fit
        warn(f"The mixture was not fitted. {error}")
        return replace(results, no_mixture=str(error))
