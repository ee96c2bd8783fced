"""A table of tagged animals, to the checked lengths and times of each group."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.samples import plausibility
from jaxvbgf.samples.ages import PER_YEAR
from jaxvbgf.samples.capture import capture_dates
from jaxvbgf.samples.dates import share_of_year
from jaxvbgf.samples.recaptures import Recaptures
from jaxvbgf.samples.selection import Where, columns_of, groups_by, rows_where
from jaxvbgf.samples.table import Column, ColumnSpec, ColumnsSpec, Data, Missing, Table
from jaxvbgf.tables import names, numerals
from jaxvbgf.wording import count, listing, option


def _names_of(what: str, number: str, events: tuple[str, ...], short: tuple[str, ...]) -> tuple[str, ...]:
    """Such as l1, length1, release length, length release and length at release."""
    phrases = (name for event in events for name in (f"{event} {what}", f"{what} {event}", f"{what} at {event}"))
    return (*(word + number for word in (*short, what)), *phrases)


# For each option, what its column is and the names that it goes by.
_ROLES = {
    "l1": ("release length", _names_of("length", "1", ("release", "tagging", "mark"), ("l", "len"))),
    "l2": ("recapture length", _names_of("length", "2", ("recapture", "recap", "recovery"), ("l", "len"))),
    "t1": ("release date", ("released", *_names_of("date", "1", ("release", "tagging", "mark"), ("t",)))),
    "t2": ("recapture date", ("recaptured", *_names_of("date", "2", ("recapture", "recap", "recovery"), ("t",)))),
    "dt": (
        "time at liberty",
        (
            "dt",
            "delta t",
            "liberty",
            *(f"{unit} at {free}" for unit in ("time", *PER_YEAR) for free in ("liberty", "large")),
        ),
    ),
}
_LAST_YEAR = 3000  # a larger number is no decimal year
_LONGEST_LIBERTY = 60  # years


@dataclass(frozen=True, eq=False)
class PreparedTags:
    groups: tuple[Recaptures, ...]
    rows: int
    filtered: int
    left_out: int  # rows with a missing value, or of animals that were never recaptured
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _column(table: Table, spec: ColumnSpec | None, key: str, *, required: bool = False) -> Column | None:
    role, usual = _ROLES[key]
    if spec is None:
        found = {place for name in usual for place in names.matches(name, table.names)}
        if len(found) == 1:
            spec = str(table.names[found.pop()])
            table.notes.append(f"Took column {spec!r} as the {role}.")
        elif required or found:
            columns = f" The columns are: {listing(table.names)}." if table.names else ""
            raise InputError(f"No one column is plainly the {role}.{columns} Name it with {option(key)}.")
    return None if spec is None else table.column(spec, role)


def _years(column: Column, dayfirst: bool | None, used: np.ndarray) -> np.ndarray:
    """Decimal years as they are, or from dates."""
    _, cells = column.distinct()
    numbers, _ = column.table.origin.style.resolve(numerals.parse(cells))
    present = [cell is not None and not numerals.is_missing(cell) for cell in cells]
    if column.values.dtype.kind != "M" and np.mean(np.abs(numbers[present]) < _LAST_YEAR if any(present) else 1) > 0.5:
        years = column.numbers(used)
        column.refuse(np.abs(years) >= _LAST_YEAR, "is neither a date nor a decimal year")
        return years
    days = capture_dates([column], dayfirst, used)
    whole = np.where(np.isnat(days), np.nan, days.astype("datetime64[Y]").astype(np.int64) + 1970.0)
    return np.where(used, whole + share_of_year(days, "01-01"), np.nan)


def _liberty(column: Column, unit: str | None, used: np.ndarray) -> np.ndarray:
    """In years. Numbers are in the given unit, or else in the one that the column's name states, or else in years."""
    if column.is_duration:
        seconds = column.values.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
        return np.where(used, seconds / (86_400 * PER_YEAR["days"]), np.nan)
    stated = names.time_unit(column.name)
    if unit is None:
        unit = stated or "years"
        column.table.notes.append(f"Took the times in {column.name!r} as {unit}.")
    elif stated not in (None, unit := one_of("unit of time", unit, PER_YEAR)):
        column.table.warnings.append(
            f"The times in {column.name!r} were taken as {unit}, but look like {stated}. "
            f"If they are, use {option('dt_unit', stated)}."
        )
    return column.numbers(used) / PER_YEAR[unit]


def _times(
    table: Table, specs: dict[str, ColumnSpec | None], unit: str | None, dayfirst: bool | None, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The times of release and of recapture, and whether they are dates."""
    if specs["dt"] is not None and specs["t2"] is not None:
        raise InputError(f"{option('t2')} and {option('dt')} each give the time of recapture. Keep one of them.")
    second = None if specs["dt"] is not None else _column(table, specs["t2"], "t2")
    dated = second is not None or specs["t1"] is not None
    first = _column(table, specs["t1"], "t1", required=True) if dated else None
    released = np.zeros(len(used)) if first is None else _years(first, dayfirst, used)
    if second is not None:
        caught = _years(second, dayfirst, used)
        second.refuse(caught < released, "is before the animal's release", "Correct one of its two dates.")
        second.refuse(
            caught - released > _LONGEST_LIBERTY,
            f"is over {_LONGEST_LIBERTY} years after the release",
            "Give both times as dates, or both as decimal years.",
        )
        return released, caught, True
    liberty = _column(table, specs["dt"], "dt")
    if liberty is None:
        raise InputError(
            f"No column is plainly the time of recapture. Name two dates with {option('t1')} and {option('t2')}, or "
            f"the time at liberty with {option('dt')}."
        )
    years = _liberty(liberty, unit, used)
    liberty.refuse(years < 0, "puts the recapture before the release", "Correct the time at liberty.")
    liberty.refuse(
        years > _LONGEST_LIBERTY,
        f"is over {_LONGEST_LIBERTY} years at liberty",
        f"Correct it, or give the unit, such as {option('dt_unit', 'days')}.",
    )
    return released, released + years, dated


def prepare_tags(
    data: Data | None = None,
    *,
    l1: ColumnSpec | None = None,
    l2: ColumnSpec | None = None,
    t1: ColumnSpec | None = None,
    t2: ColumnSpec | None = None,
    dt: ColumnSpec | None = None,
    dt_unit: str | None = None,
    by: ColumnsSpec | None = None,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
) -> PreparedTags:
    """Check the data and split it into groups. Animals that shrank, or were out for no time, are data."""
    table = Table(data, missing)
    first, second = _column(table, l1, "l1", required=True), _column(table, l2, "l2", required=True)
    assert first is not None and second is not None
    if first.name == second.name and first.values.equals(second.values):
        raise InputError(f"Column {first.name!r} is given as both lengths. Name two columns.")
    used = rows_where(table, where, dayfirst)
    at_release, at_recapture = first.positive(used), second.positive(used)
    plausibility.refuse_nines(first, at_release)
    plausibility.refuse_nines(second, at_recapture)
    released, caught, dated = _times(table, {"t1": t1, "t2": t2, "dt": dt}, dt_unit, dayfirst, used)

    complete = used & ~np.isnan(at_release + at_recapture + released + caught)
    at_large = used & ~np.isnan(at_release) & np.isnan(at_recapture) & np.isnan(caught)
    if not complete.any():
        raise InputError(
            "No animal has both lengths and its time at liberty, so there is nothing to fit. Check the columns."
        )
    if at_large.any():
        table.warnings.append(
            f"{at_large.sum():,} of {count(int(used.sum()), 'tagged animal')} had no recapture, and so tell nothing of "
            f"growth: {table.rows(np.flatnonzero(at_large))}."
        )
    if (lacking := np.flatnonzero(used & ~complete & ~at_large)).size:
        table.warnings.append(
            f"Left out {count(len(lacking), 'row')} for a missing length or time: {table.rows(lacking)}."
        )
    # No animal halves. Few grow by over their own length, and five times that again for each year at liberty.
    slipped = (at_recapture < at_release / 2) | (at_recapture > at_release * (2 + 5 * (caught - released)))
    if (far := np.flatnonzero(complete & slipped)).size:
        table.warnings.append(
            f"Kept {count(len(far), 'animal')} whose two lengths are implausibly far apart: {table.rows(far)}. "
            "Check for a slipped decimal point, another unit or a misread tag."
        )
    everyone = Recaptures(at_release, at_recapture, released, caught, dated)
    groups = [
        replace(everyone.take(group.among(complete)), group=group.labels)
        for group in groups_by(columns_of(table, by, "group"), used)
    ]
    notes, warnings = (tuple(dict.fromkeys(messages)) for messages in (table.notes, table.warnings))
    return PreparedTags(tuple(groups), len(used), int((~used).sum()), int((used & ~complete).sum()), notes, warnings)
