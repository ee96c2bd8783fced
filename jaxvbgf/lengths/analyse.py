"""From a table of lengths to a fit, or to a fit for each group with its bootstrap."""

from jaxvbgf.analysis.groups import Skipped
from jaxvbgf.analysis.source import read, versions
from jaxvbgf.errors import InputError, warn, whole_number
from jaxvbgf.lengths.bootstrap import MOST_REPLICATES, check_restarts
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.fitting import check_options, fit_frequencies
from jaxvbgf.lengths.options import AnalyseOptions, FitOptions
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.options.declaring import takes
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tables.numerals import as_list


@takes(FitOptions, mistakes={"by": "fit_lengths takes one group of fish. For several, use analyse_lengths."})
def fit_lengths(options: FitOptions) -> LengthFit:
    """Fit a growth curve to length frequencies by ELEFAN. For several groups, use `analyse_lengths`.

    The data have a row for each fish, a row for each date and bin, or a table of dates against bins, either way
    round. What is left unset is chosen from the data, and the result's `notes` say what was chosen.
    """
    return analyse_lengths(**vars(options), bootstrap=0).fits[0]


@takes(AnalyseOptions)
def analyse_lengths(options: AnalyseOptions) -> LengthResults:
    """Fit and bootstrap each group, as `fit_lengths` fits one: all that `jaxvbgf lengths` does."""
    check_options(options)
    replicates = whole_number("The number of replicates", options.bootstrap, 0, MOST_REPLICATES)
    check_restarts(options.bootstrap_restarts)
    tails(options.level)
    prepared, source = read(options, prepare_frequencies, LengthTable)
    for name in ("where", "missing"):  # the format has these as lists, even of one or none
        source["options"][name] = as_list(source["options"].get(name))
    tell = options.notify or (lambda note: None)

    entries, skipped = [], []
    for frequencies in prepared.groups:
        name = group_name(frequencies.group)
        try:
            fit = fit_frequencies(frequencies, options, source)
        except InputError as error:
            if not name:
                raise
            skipped.append(Skipped(frequencies.group, options.model, str(error)))
            continue
        for note in fit.notes:
            tell(f"For {name}: {note}" if name else note)
        boot = None
        try:
            boot = (
                fit.bootstrap(
                    replicates, seed=options.seed, restarts=options.bootstrap_restarts, progress=options.progress
                )
                if replicates
                else None
            )
        except InputError as error:  # the counts cannot be redrawn, which need not cost the fit
            source["warnings"].append(f"The fit{' of ' * bool(name)}{name} has no bootstrap. {error}")
            warn(source["warnings"][-1])
        entries.append(LengthEntry(fit, boot))
    if not entries:
        raise InputError(f"No group could be fitted. {skipped[0]}")
    warn(*map(str, skipped))
    return LengthResults(tuple(entries), tuple(skipped), float(options.level), source, versions())
