"""Numbers and tables as text: for people, and as CSV."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

NOTHING = "–"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """CSV at full precision. Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(value: object) -> object:
        if isinstance(value, tuple):
            value = " ".join(value)
        return (
            f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
        )

    safe = table.copy(deep=False)
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(position, np.array([*map(inert, column)], object))
    return safe.to_csv(index=False, header=header and [str(inert(name)) for name in table.columns], lineterminator="\n")


def number(value: float, digits: int = 4) -> str:
    """For people: so many significant digits (one fewer below 1), ∞ for infinity and a dash for no value."""
    if not math.isfinite(value):
        return NOTHING if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value == 0 or not 1e-3 <= abs(value) < 1e6:
        return f"{value + 0:.{digits - 1}g}"
    size = math.floor(math.log10(abs(value)))
    return f"{value:.{max(digits - 1 - size if size >= 0 else digits - 2 - size, 0)}f}"


def p_value(value: float) -> str:
    return NOTHING if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    """A share, never rounded to none or all unless it is."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def with_limits(estimate: float, row: pd.Series | None, lower: str = "lower", upper: str = "upper") -> str:
    if row is None or lower not in row or math.isnan(row[lower]):
        return number(estimate)
    ends = row.get("open", "")
    marks = [
        "*" if ends in (side, "both") and math.isfinite(row[name]) else ""
        for side, name in (("lower", lower), ("upper", upper))
    ]
    # A narrow interval gets the digits that it takes to tell its limits apart.
    low, high = row[lower], row[upper]
    digits = next((d for d in range(3, 7) if number(low, d) != number(high, d)), 3)
    return f"{number(estimate, max(digits, 4))} ({number(low, digits)}{marks[0]}, {number(high, digits)}{marks[1]})"


def estimate_cells(params: pd.Series, fixed: Collection[str], limits: pd.DataFrame | None) -> dict[str, str]:
    """Each parameter with its interval."""
    return {
        name: f"{number(value)} (fixed)"
        if name in fixed
        else with_limits(value, None if limits is None else limits.T[name])
        for name, value in zip(map(str, params.index), params, strict=True)
    }


def side_by_side(columns: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
    """Columns of text by their titles, with a row for each name that any of them has."""
    rows = list(dict.fromkeys(name for column in columns.values() for name in column))
    return pd.DataFrame({title: [column.get(name, "") for name in rows] for title, column in columns.items()}, rows)
