"""Ages and other spans of time, in whichever unit they are given."""

import numpy as np

from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names
from jaxvbgf.wording import no_effect, option

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


def stated_unit(column: Column) -> str | None:
    """The unit of time that the row of units or the heading states."""
    stated = names.time_unit(column.table.origin.units.get(column.name, "")) or names.time_unit(column.name)
    if names.words(column.name) == ["dal"]:  # days at liberty
        return stated or "days"
    return stated or next((unit for unit in PER_YEAR if str(column.name).casefold().startswith(unit)), None)


def in_years(column: Column, values: np.ndarray, unit: str, keyword: str) -> np.ndarray:
    """The column's `values` in years. Durations carry their own unit; others are in that of the option `keyword`."""
    if column.is_duration:
        column.table.notes.append(f"Column {column.name!r} holds durations: converted them to years of 365.25 days.")
        if unit not in ("years", "days"):
            column.table.warn(no_effect(keyword, f"{column.name!r} holds durations. Leave it out"))
        return values / PER_YEAR["days"]
    if (stated := stated_unit(column)) not in (None, unit):
        column.table.warn(
            f"Column {column.name!r} is marked as {stated}, but was taken as {unit}. "
            f"If it is in {stated}, use {option(keyword, stated)}."
        )
    return values / PER_YEAR[unit]
