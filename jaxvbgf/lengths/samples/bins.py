"""Length bins: those that a table names, and those that fish are counted into."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.wording import option

# A bin written as its limits: 10-12, 10 to 11.9, [10,12) or (10; 12].
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_DASHED = re.compile(rf"{_NUMBER} *(?:[-–—]|to) *{_NUMBER}")
_BRACKETED = re.compile(r"[\[(] *(\d+(?:\.\d+)?) *[,;] *(\d+(?:\.\d+)?) *[\])]")
_OPEN_ABOVE = re.compile(rf"(?:>=?|≥) *{_NUMBER}|{_NUMBER} *(?:\+|(?:and|or|&) (?:over|more|above|up))")
_OPEN_BELOW = re.compile(rf"(?:<=?|≤) *{_NUMBER}|{_NUMBER} *(?:and|or|&) (?:under|less|below)")
_MOST_KEPT = 100  # a table's own bins are merged by default if there are more than this
_ROUNDING = 0.02  # how far from an even grid, in bins, a written midpoint may lie


@dataclass(frozen=True, eq=False)
class Lengths:
    """A length for each row or column, and the finest bins that they could be counted into."""

    values: np.ndarray  # of a fish, or the midpoint of a bin; NaN if missing or not in use
    step: float  # the width of the table's bins, or the precision to which fish were measured
    origin: float  # an edge of all wider bins
    binned: bool
    open_ended: np.ndarray  # classes such as 27+, whose values are NaN

    def bin_numbers(self, width: float) -> np.ndarray:
        """Each row's bin, counted from the origin. The margin keeps 0.3/0.1 from falling short of 3."""
        return np.floor((self.values - self.origin) / width + 1e-6)

    def finer_width(self, width: float) -> float | None:
        """About half of `width`, if the lengths are known that well."""
        steps = width / self.step
        if steps < 1.99:
            return None
        return width / 2 if steps > 20 and not self.binned else self.step * math.floor(steps / 2 + 1e-6)


def fish_lengths(column: Column, used: np.ndarray) -> Lengths:
    """The lengths of single fish. Their bins start at whole multiples of the width."""
    values = column.lengths(used)
    precision = _precision(values[~np.isnan(values)])
    return Lengths(values, precision, 0.0, binned=False, open_ended=np.zeros(len(values), bool))


def _precision(lengths: np.ndarray) -> float:
    """The largest step of which all differences between lengths are multiples, but for a few finer readings."""
    if not len(lengths):
        return 1.0
    unit = 10.0 ** (math.floor(math.log10(np.median(lengths))) - 4)
    distinct, fish = np.unique(np.round(np.minimum(lengths / unit, 1e15)).astype(np.int64), return_counts=True)
    commonest = np.argsort(-fish, kind="stable")
    usual = distinct[commonest[: np.searchsorted(np.cumsum(fish[commonest]), 0.98 * len(lengths)) + 1]]
    return _tidy(unit * max(int(np.gcd.reduce(usual - usual[0])), 1))


def named_bins(column: Column, used: np.ndarray, bin_label: str) -> Lengths:
    """The bins that a table names by their midpoints, their lower limits or both limits."""
    above, below = (np.where(used, _open_limits(column, side), np.nan) for side in (_OPEN_ABOVE, _OPEN_BELOW))
    open_ended = ~np.isnan(above) | ~np.isnan(below)
    limits = _written_limits(column, used & ~open_ended)
    labels = column.numbers(used & ~open_ended) if limits is None else limits[:, 0]
    column.refuse(labels < 0, "is not a possible length")
    distinct = np.unique(labels[~np.isnan(labels)])
    if len(distinct) < 3:
        raise InputError(
            f"Column {column.name!r} names fewer than three length bins, so there can be no peak. "
            f"Check that {option('length')} is the column of lengths."
        )
    step = _even_step(column, labels, distinct)
    column.refuse(
        (above < distinct[-1]) | (below > distinct[0] + step),
        "has an open end, and overlaps other bins",
        "Only the first and the last bin may be open: count the fish again in the same bins on every date.",
    )
    if limits is not None:
        _check_limits(column, limits, step)
    else:
        _check_ends(column, distinct, step)
    lower_edges = labels if limits is not None or bin_label == "lower" else labels - step / 2
    first = float(np.nanmin(lower_edges))
    origin = 0.0 if abs(first / step - round(first / step)) < 1e-6 else _tidy(first)
    return Lengths(lower_edges + step / 2, step, origin, binned=True, open_ended=open_ended)


def _limits_in(cell: object, *patterns: re.Pattern[str]) -> list[float]:
    """The limits of a class that is written as one of `patterns`; and none for any other cell."""
    match = next(filter(None, (pattern.fullmatch(str(cell)) for pattern in patterns)), None)
    return [float(limit.replace(",", ".")) for limit in match.groups() if limit] if match else []


def _open_limits(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    """The one limit of each class that is written as `pattern`. NaN for other rows."""
    return column.each(lambda cell: _limits_in(cell, pattern) or [np.nan])[:, 0]


def _written_limits(column: Column, used: np.ndarray) -> np.ndarray | None:
    """[row, 2] if the bins are written as their limits, and else None."""
    limits = column.each(lambda cell: _limits_in(cell, _DASHED, _BRACKETED) or [np.nan, np.nan])
    unread = np.isnan(limits[:, 0])
    if unread.all():
        return None
    problem = "is not a bin with two limits, as the others are"
    column.refuse(used & unread & ~column.absent(), problem, "Write it like them.")
    return np.where(used[:, None], limits, np.nan)


def _even_step(column: Column, labels: np.ndarray, distinct: np.ndarray) -> float:
    """The distance between neighbouring bins. Every gap must be a whole number of those."""
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * distinct[-1]]  # 0.1 + 0.2 and 0.3 name one bin
    # The commonest gap is the width, so that the message can point at the bin that is out of step.
    sizes, seen = np.unique(np.round(gaps / gaps.min(), 1), return_counts=True)
    usual = float(gaps.min() * sizes[np.argmax(seen)])
    for step in (float(gaps.min()), usual):
        step = _tidy(gaps.sum() / np.round(gaps / step).sum()) if _on_grid(gaps, step).all() else step
        if _on_grid(distinct - distinct[0], step).all() and (usual < 1.5 * step or np.sum(gaps < 1.5 * step) > 2):
            return step
    first_odd = np.argmax(~_on_grid(distinct - distinct[0], usual))
    odd, before = distinct[first_odd], distinct[first_odd - 1]
    fault = "overlap" if odd - before < usual else "are uneven"
    column.refuse(
        labels == odd,
        f"lies {odd - before:.6g} above the bin before, where most lie {usual:.6g} apart, so the bins {fault}",
        "ELEFAN needs bins of one width: correct it, or count the fish again in even bins.",
    )
    return usual


def _check_ends(column: Column, distinct: np.ndarray, step: float) -> None:
    """Refuse wider bins at either end, which would pass for a regular pattern of bins that were left out."""
    gaps = np.round(np.diff(distinct) / step)
    for end, labels in ((gaps[:4], distinct[:5]), (gaps[-4:], distinct[-5:])):
        if len(end) == 4 and end[0] > 1 and (end == end[0]).all():
            raise InputError(
                f"In {column.name!r}, the bins from {labels[0]:g} to {labels[-1]:g} lie {end[0] * step:g} apart, and "
                f"others {step:g}, so the bins are uneven. Count the fish again in even bins or, if those between "
                "are only empty, add one of them with a count of 0."
            )


def _on_grid(distances: np.ndarray, step: float) -> np.ndarray:
    return np.abs(distances / step - np.round(distances / step)) <= _ROUNDING


def _check_limits(column: Column, limits: np.ndarray, step: float) -> None:
    """Refuse written limits that disagree with `step`. Classes such as 10-14 and 15-19 are 5 wide."""
    widths = limits[:, 1] - limits[:, 0]
    remedy = "ELEFAN needs bins of one width that follow one another: correct it, or count the fish again."
    usual = np.nanmedian(widths)
    column.refuse(
        (widths < 0) | (np.abs(widths - usual) > _ROUNDING * step),
        "is not as wide as the others, so the bins are uneven",
        remedy,
    )
    column.refuse(widths > step * (1 + 1e-6), f"overlaps the next bin, as bins start {step:g} apart", remedy)


def check_same_bins(column: Column, lengths: Lengths, dates: np.ndarray) -> None:
    """Refuse a date whose bins are wider than the others', which would pass for empty bins between full ones."""
    known = ~np.isnan(lengths.values) & ~np.isnat(dates)
    pairs = np.unique(
        np.column_stack([dates[known].astype(np.int64), lengths.bin_numbers(lengths.step)[known]]), axis=0
    )
    for date in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1):
        gaps = np.diff(date[:, 1])
        if len(gaps) >= 6 and gaps[0] > 1 and (gaps == gaps[0]).all():
            raise InputError(
                f"On {np.datetime64(int(date[0, 0]), 'D')} the bins in {column.name!r} lie {gaps[0] * lengths.step:g} "
                f"apart, but across all dates they lie {lengths.step:g} apart, so they overlap. Use the same bins "
                "on every date."
            )


def choose_width(table: Table, lengths: Lengths, given: float | None, fish_per_date: float) -> float:
    """The width to count fish into: `given` if the lengths allow it, or else one that suits the data."""
    step = lengths.step
    if given is not None:
        steps = given / step
        whole = abs(steps - round(steps)) <= 1e-3 and round(steps) >= 1
        if lengths.binned and not whole:
            raise InputError(
                f"The table's bins are {step:g} wide, so bins of {given:g} would cut through them. "
                f"Give {option('bin')} a multiple of {step:g}, or leave it out."
            )
        if not whole and steps < 10:
            table.warnings.append(
                f"The lengths go in steps of {step:g}, so bins of {given:g} hold unequal numbers of steps, which makes "
                f"false peaks. Give {option('bin')} a multiple of {step:g}."
            )
        return step * round(steps) if lengths.binned else given
    low, high = np.nanquantile(lengths.values, [0, 1] if lengths.binned else [0.005, 0.995])
    if lengths.binned and (high - low) / step < _MOST_KEPT:
        table.notes.append(f"Kept the table's bins, which are {step:g} wide. Merge them with {option('bin')}.")
        return step
    bins = np.clip(2 * math.sqrt(fish_per_date), 15, 50)
    width = _round_width(max((high - low) / bins, step), step)
    table.notes.append(
        f"Chose bins {width:g} wide, from the range of lengths and the size of the samples. "
        f"Change them with {option('bin')}."
    )
    return width


def _round_width(wanted: float, step: float) -> float:
    """The roundest multiple of `step` near `wanted`."""
    decade = 10.0 ** math.floor(math.log10(wanted))
    round_widths = [decade * factor for factor in (1, 2, 2.5, 5, 10)]
    allowed = [width for width in round_widths if width >= step and abs(width / step - round(width / step)) < 1e-6]
    nearest = min(allowed, key=lambda width: abs(math.log(width / wanted)), default=math.inf)
    return _tidy(nearest if 0.6 < nearest / wanted < 1.6 else step * round(wanted / step))


def _tidy(value: float) -> float:
    """`value` without the rounding error of the arithmetic that gave it."""
    return float(f"{value:.10g}")
