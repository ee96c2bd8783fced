"""From a table of lengths to a fit, or to a fit for each group with its bootstrap."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from jaxvbgf.analysis.groups import Skipped
from jaxvbgf.analysis.keywords import Notify, explains_unknown_keywords
from jaxvbgf.analysis.source import Source, versions
from jaxvbgf.errors import InputError, warn, whole_number
from jaxvbgf.lengths.bootstrap import MOST_REPLICATES, check_restarts
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.fitting import Request, fit_frequencies
from jaxvbgf.lengths.results import LEVEL, LengthEntry, LengthResults
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.selection import Where
from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec, Data, Missing
from jaxvbgf.tables.numerals import as_list


@explains_unknown_keywords
def fit_lengths(
    data: Data | None = None,
    *,
    date: ColumnsSpec | None = None,
    length: ColumnSpec | None = None,
    count: ColumnSpec | None = None,
    bin: float | None = None,
    bin_label: str = "midpoint",
    monthly: bool = False,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
    model: str = "typical",
    ma: int | None = None,
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    max_age: float | None = None,
    flag_out: bool = True,
    damp: bool = False,
    restarts: int | None = None,
    sensitivity: bool = True,
    seed: int = SEED,
    device: str | None = None,
    progress: Progress = None,
) -> LengthFit:
    """Fit a growth curve to length frequencies by ELEFAN. For several groups, use `analyse_lengths`.

    What is left unset is chosen from the data, and the result's `notes` say what was chosen.

    Args:
        data: A data frame or a path, with a row for each fish, a row for each date and bin, or a table of dates
            against bins, either way round. Leave it out to pass arrays.
        date, length, count: Columns, by default the obvious ones. With `count`, lengths name bins.
        bin: The width of the bins. For a table of counts, a multiple of its own.
        bin_label: Whether a table of counts names each bin by its "midpoint" or its "lower" limit.
        monthly: Pool the dates of each month.
        where, dayfirst, missing: As in `fit`.
        model: "typical", "somers" or "pauly".
        ma: The number of bins in the moving average. It is odd.
        bounds, fixed: By parameter, a (lower, upper) range to search, or a value to hold.
        max_age: Years for which a cohort is followed. By default, until it reaches 95% of Linf.
        flag_out: Count a peak once, however many cohorts hit it.
        damp: Lower the peaks that hold few fish.
        restarts: Of the search. By default 160 to 1,024, with more for a smaller table.
        sensitivity: Also search at neighbouring bin widths and moving averages.
        seed: The same seed gives the same answer.
        device: "cpu" or "gpu".
        progress: False for no bar, True for one outside a terminal too, or a function of (done, total).
    """
    return analyse_lengths(**locals(), bootstrap=0).fits[0]


@explains_unknown_keywords
def analyse_lengths(
    data: Data | None = None,
    *,
    by: ColumnsSpec | None = None,
    bootstrap: int = 200,
    bootstrap_restarts: int | None = None,
    level: float = LEVEL,
    notify: Notify | None = None,
    date: ColumnsSpec | None = None,
    length: ColumnSpec | None = None,
    count: ColumnSpec | None = None,
    bin: float | None = None,
    bin_label: str = "midpoint",
    monthly: bool = False,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
    model: str = "typical",
    ma: int | None = None,
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    max_age: float | None = None,
    flag_out: bool = True,
    damp: bool = False,
    restarts: int | None = None,
    sensitivity: bool = True,
    seed: int = SEED,
    device: str | None = None,
    progress: Progress = None,
) -> LengthResults:
    """Fit and bootstrap each group: all that `jaxvbgf lengths` does. Other arguments are those of `fit_lengths`.

    Args:
        by: One column or several. Each combination of their labels is a group.
        bootstrap: Replicates of each fit, or 0 for none.
        bootstrap_restarts: Of each replicate's search.
        level: Of the intervals.
        notify: Gets each note about what was guessed or chosen. They are also kept with the results.
    """
    arguments = dict(locals())
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    replicates = whole_number("The number of replicates", bootstrap, 0, MOST_REPLICATES)
    check_restarts(bootstrap_restarts)
    tails(level)
    prepared = prepare_frequencies(
        **{name: arguments[name] for name in inspect.signature(prepare_frequencies).parameters}
    )
    tell = notify or (lambda note: None)
    for note in prepared.notes:
        tell(note)
    warn(*prepared.warnings)
    source = Source(
        file=Path(data).name if isinstance(data, str | os.PathLike) else "",
        options={"monthly": bool(monthly), "where": _as_texts(where), "missing": _as_texts(missing)},
        rows=prepared.rows,
        filtered=prepared.filtered,
        left_out=prepared.left_out,
        notes=list(prepared.notes),
        warnings=list(prepared.warnings),
    )

    entries, skipped = [], []
    for frequencies in prepared.groups:
        name = group_name(frequencies.group)
        try:
            fit = fit_frequencies(frequencies, request, source, progress)
        except InputError as error:
            if not name:
                raise
            skipped.append(Skipped(frequencies.group, model, str(error)))
            continue
        for note in fit.notes:
            tell(f"For {name}: {note}" if name else note)
        boot = None
        try:
            boot = (
                fit.bootstrap(replicates, seed=seed, restarts=bootstrap_restarts, progress=progress)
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
    return LengthResults(tuple(entries), tuple(skipped), float(level), source, versions())


def _as_texts(given: Where | Missing | None) -> list[str]:
    """Conditions on rows, or codes for a missing value, as the command line writes them."""
    if isinstance(given, Mapping):
        return [f"{column}={value}" for column, values in given.items() for value in as_list(values)]
    return [str(item) for item in as_list(given)]
