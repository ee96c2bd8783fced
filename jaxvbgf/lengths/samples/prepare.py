"""A table, to the length frequencies of each group."""

import math
import numbers
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.lengths.samples.bins import choose_width
from jaxvbgf.lengths.samples.counts import MOST_BINS, MOST_DATES, Frequencies
from jaxvbgf.lengths.samples.layouts import Records, read_records
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.options.declaring import takes
from jaxvbgf.samples.groups import of_group
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.selection import Group, columns_of, complete_rows, groups_by, rows_where
from jaxvbgf.samples.table import Table
from jaxvbgf.wording import count as counted
from jaxvbgf.wording import listing, option

BIN_LABELS = ("midpoint", "lower")
_FEW_FISH = 30  # in a sample
_FEW_DAYS = 28  # from the first sample to the last


@takes(LengthTable)
def prepare_frequencies(options: LengthTable) -> Prepared[Frequencies]:
    """Count the fish of each group by date and bin. Nothing is printed: messages are in the result."""
    data, monthly = options.data, options.monthly
    one_of("label of a bin", options.bin_label, BIN_LABELS)
    if options.bin is not None:
        _check_width(options.bin)
    if isinstance(data, pd.DataFrame) and data.index.name is not None and data.index.name not in data.columns:
        data = data.reset_index()  # a pivot table has its lengths there
    table = Table(data, options.missing)
    if data is None and options.length is not None:
        table.column(options.length, "length")  # arrays alone: this one gives the table its size
    table.require_rows("the lengths of fish on at least two dates")
    used = rows_where(table, options.where, options.dayfirst)
    grouping = columns_of(table, options.by, "group")
    records = read_records(table, used, options, grouping)
    complete = _complete(table, records, used)
    groups = groups_by(grouping, complete)
    if not (fish := records.each_count(records.fish, complete).sum()):
        raise InputError(f"There are no fish on any date: every count is 0. Check {option('count')}.")
    samples = sum(len(np.unique(_periods(records.each_count(records.dates, group.rows), monthly))) for group in groups)
    width = choose_width(table, records.lengths, options.bin, fish / samples)
    _check_range(table, records, complete, width)
    _tell_span(table, records.each_count(records.dates, complete))
    frequencies = [_frequencies(table, records, group, width, monthly) for group in groups]
    return Prepared.of(table, frequencies, used, left_out=(used & ~complete).sum())


def _check_width(width: object) -> None:
    if isinstance(width, bool) or not isinstance(width, numbers.Real) or not 0 < float(width) < math.inf:
        raise InputError(f"The width of a bin is {width!r}. Give a finite number above 0.")


def _complete(table: Table, records: Records, used: np.ndarray) -> np.ndarray:
    """Which of the `used` rows have a date and a length. The others are counted in a warning."""
    unknown, open_ended = np.isnan(records.lengths.values), records.lengths.open_ended
    if np.any(open_ended):
        fish = (records.fish * open_ended)[used].sum()
        if fish:
            table.warnings.append(
                f"Left out {fish:,.10g} fish in length classes with an open end: in one bin they would make a false "
                "peak."
            )
        else:
            table.notes.append("Left out the length classes with an open end, which hold no fish.")
    gaps = {"date": np.isnat(records.dates).any(axis=1), "length": (unknown & ~open_ended).all(axis=1)}
    in_each_row = {what: np.broadcast_to(gap, used.shape) for what, gap in gaps.items()}
    return np.asarray(complete_rows(table, used, in_each_row) & ~unknown.all(axis=1))


def _tell_span(table: Table, dates: np.ndarray) -> None:
    """Show the dates as they were read, so that a misreading can be seen."""
    distinct = np.unique(dates)
    days = int(np.ptp(distinct).astype(int))
    table.notes.append(f"Read {counted(len(distinct), 'date')}, from {distinct[0]} to {distinct[-1]}.")
    if 0 < days < _FEW_DAYS:
        table.warnings.append(
            f"The dates span only {counted(days, 'day')}, from {distinct[0]} to {distinct[-1]}, in which few animals "
            "grow by a bin. Check that days and months are not swapped."
        )


def _check_range(table: Table, records: Records, complete: np.ndarray, width: float) -> None:
    """Refuse too many bins, and warn of fish that lie far beyond the rest."""
    lengths = np.where(complete[:, None], records.lengths.values, np.nan)
    bins = (np.nanmax(lengths) - np.nanmin(lengths)) / width + 1
    if bins > MOST_BINS:
        longest = table.rows(np.nanargmax(lengths)) if lengths.shape[1] == 1 else "a heading"
        raise InputError(
            f"Lengths from {np.nanmin(lengths):g} to {np.nanmax(lengths):g} ({longest}) make "
            f"{bins:,.0f} bins of width {width:g}, past the limit of {MOST_BINS:,}. Correct any wrong length, or "
            f"widen the bins with {option('bin')}."
        )
    if not records.lengths.binned:
        far = lengths[:, 0] > 2.5 * np.nanquantile(lengths, 0.98)
        advice = "Check for a slipped decimal point or another unit."
        table.warn_of(far, "Far longer than the other fish, and kept", advice)


def _periods(dates: np.ndarray, monthly: bool) -> np.ndarray:
    return dates.astype("datetime64[M]") if monthly else dates


def _frequencies(table: Table, records: Records, group: Group, width: float, monthly: bool) -> Frequencies:
    days = records.each_count(records.dates, group.rows)
    fish = records.each_count(records.fish, group.rows)
    periods, sample = np.unique(_periods(days, monthly), return_inverse=True)
    sizes = np.bincount(sample, fish)
    dates = periods.astype("datetime64[D]")
    if monthly:
        days_in = np.bincount(sample, fish * (days - dates[sample]).astype(float)) / np.where(sizes > 0, sizes, 1)
        dates = dates + np.round(days_in).astype("timedelta64[D]")
        table.notes.append("Pooled the fish of each month, at the mean of their dates.")
    whose = of_group(group.labels)
    kept = sizes > 0
    if not kept.all():
        table.warnings.append(f"There are no fish{whose} on {listing(dates[~kept].tolist(), 12)}: left out.")
    if small := dates[(sizes > 0) & (sizes < _FEW_FISH)].tolist():
        remedy = "" if monthly else f" If dates lie close together, pool them with {option('monthly')}."
        table.warnings.append(
            f"There are fewer than {_FEW_FISH} fish{whose} on {listing(small, 5)}. The peaks of a small sample are "
            f"mostly chance, and count as much as any other's.{remedy}"
        )

    def tally(width: float) -> Frequencies:
        places = records.each_count(records.lengths.bin_numbers(width), group.rows).astype(np.int64)
        first, bins = int(places.min()), int(np.ptp(places)) + 1
        counts = np.bincount(sample * bins + places - first, fish, len(dates) * bins).reshape(-1, bins)
        first_edge = round(records.lengths.origin + first * width, 10)
        return Frequencies(dates[kept], first_edge, width, counts[kept], group.labels, records.length_name)

    if records.lengths.binned and not monthly:
        cells = np.column_stack([sample, records.each_count(records.lengths.values, group.rows)])
        if repeats := len(cells) - len(np.unique(cells, axis=0)):
            table.warnings.append(
                f"Added up {counted(repeats, 'count')}{whose} for a date and bin that already had one. "
                f"If they are of other sites or sexes, {option('by')} keeps them apart."
            )
    finer = records.lengths.finer_width(width)
    return replace(tally(width), finer=tally(finer) if finer and len(dates) <= MOST_DATES else None)
