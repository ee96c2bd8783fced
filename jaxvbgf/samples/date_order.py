"""Dates that have their day where the month is expected, as in 2021-15-07."""

import re

import numpy as np

from jaxvbgf.samples.table import Column

_YEAR_FIRST = re.compile(r"(\d{4})[-/._](\d\d?)[-/._](\d\d?)")
_FEWEST_DAYS, _LEAST_SPREAD = 4, 5  # fewer days, or closer ones, are as likely to be one short trip


def with_month_before_day(column: Column, cells: list[object]) -> list[object]:
    """The column's distinct cells, written year-month-day if they are plainly year-day-month.

    One impossible month may be a slip, so it takes at least two, and a third of the dates.
    """
    matches = [_YEAR_FIRST.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    dated = [match for match in matches if match]
    proofs = [match for match in dated if int(match[2]) > 12]
    if len(proofs) < max(2, len(dated) / 3) or any(int(match[3]) > 12 for match in dated):
        return cells
    column.table.notes.append(f"Read the dates in {column.name!r} as year, day, month: {proofs[0][0]} allows no other.")
    return [match.expand(r"\1-\3-\2") if match else cell for cell, match in zip(cells, matches, strict=True)]


def checked_for_swap(column: Column, dates: np.ndarray, used: np.ndarray) -> np.ndarray:
    """`dates`, with a warning if they crowd into days 1 to 12 of a month, as months that were read as days do."""
    distinct = np.unique(dates[used & ~np.isnat(dates)]).tolist()
    days, months = {date.day for date in distinct}, {date.month for date in distinct}
    if len(days) >= max(_FEWEST_DAYS, 3 * len(months)) and min(days) + _LEAST_SPREAD <= max(days) <= 12:
        example = next(date for date in distinct if date.day != date.month)
        swapped = example.replace(month=example.day, day=example.month)
        named = " or ".join(dict.fromkeys(f"{date:%B}" for date in distinct))
        column.table.warn(
            f"The dates in {column.name!r}, from {distinct[0]} to {distinct[-1]}, all fall on days 1 to 12 of {named}, "
            f"so days and months may be swapped. If what was read as {example.day} {example:%B %Y} is "
            f"{swapped.day} {swapped:%B %Y}, the results are wrong: write it as {swapped}, and the others likewise."
        )
    return dates
