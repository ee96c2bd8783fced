"""The rows of a table of tags as recaptures, whether each row is a recapture or a single capture."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.dates import decimal_years
from jaxvbgf.samples.individuals import (
    Pairs,
    Records,
    identity_codes,
    named_identifiers,
    repeated_individuals,
    separating_column,
)
from jaxvbgf.samples.labels import codes_of, labels_of
from jaxvbgf.samples.selection import complete_rows
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.tags.columns import CaptureColumns, RecaptureColumns
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.times import Clock, is_marked_as_elapsed, years_at_liberty
from jaxvbgf.wording import count, no_effect, option, series

_LONGEST_LIBERTY = 60  # years
_MOSTLY = 0.9


class Paired(NamedTuple):
    """The recaptures of all groups, and the rows of the table that they came from."""

    recaptures: Recaptures
    release_rows: np.ndarray  # for each recapture
    recapture_rows: np.ndarray
    releases: np.ndarray  # whether each row of the table is a release, and so gives an animal its group
    not_recaptured: int  # rows


class Reading(NamedTuple):
    """The user's choices."""

    used: np.ndarray  # whether each row meets the conditions
    id: list[Column]
    dt_unit: str | None
    dayfirst: bool | None


def _without_figures(column: Column) -> np.ndarray:
    """Which rows are empty, or hold only words such as "not seen again"."""
    if column.is_numeric:
        return column.absent()
    return column.each(lambda cell: cell is None or (isinstance(cell, str) and not any(map(str.isdigit, cell))))


def _warn_of_no_recapture(table: Table, at_large: np.ndarray, tagged: str) -> None:
    table.warn_of(at_large, f"{at_large.sum():,} of {tagged} had no recapture, and so tell nothing of growth")


def _animal_codes(columns: Sequence[Column], used: np.ndarray) -> np.ndarray:
    """A code from 0 for each animal among the `used` rows. A row with no label is an animal of its own."""
    keys = []
    for column in columns:
        found = labels_of(column, used)
        # Animals may be numbered from 0, but a 0 in far more rows than any other label stands for no tag.
        rows = np.bincount(found.codes[used], minlength=len(found.labels))[:-1]
        zero_is_label = len(rows) > 1 and rows[0] <= 2 * rows[1:].max()
        labels = pd.Series(["zero" if zero_is_label and label in (0, "0") else label for label in found.labels])
        keys.append(identity_codes(labels.iloc[found.codes], used))
    return codes_of(used, *keys)


def _repeats(codes: np.ndarray) -> np.ndarray:
    """Which rows share their code with another. A code of -1 is no animal."""
    return np.asarray((codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1))


def _columns_named(table: Table, names: Sequence[Hashable]) -> list[Column]:
    return [table.at(table.names.index(name), "id") for name in names]


def _names(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(str(column.name) for column in columns)


def _restart_warning(table: Table, within: Sequence[Hashable], identifier: Sequence[Column], outcome: str) -> None:
    table.warnings.append(
        f"The labels in {series(map(repr, _names(identifier)))} seem to start again in each "
        f"{series(map(repr, within))}, {outcome} {option('id', [*map(str, within), *_names(identifier)])}."
    )


def _dates_if_sound(date: Column, dayfirst: bool | None, complete: np.ndarray) -> np.ndarray | None:
    """A date that nobody asked for adds the seasons, but must cost neither the run nor a row."""
    try:
        if (undated := np.flatnonzero(complete & date.absent())).size:
            raise InputError(f"Column {date.name!r} is empty in {date.table.rows(undated)}. Fill in or remove those.")
        years = decimal_years(date, dayfirst, complete)
        date.refuse(complete & np.all(years[complete] % 1 == 0), "is a whole number", "Give the full dates.")
    except InputError as error:
        date.table.warnings.append(f"The dates were not used, so seasons cannot be fitted. {error}")
        return None
    return years


def _times(columns: RecaptureColumns, reading: Reading, complete: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The times of release and of recapture, and whether they are dates."""
    if columns.dt is None:
        assert columns.t1 is not None and columns.t2 is not None
        both = [columns.t1, columns.t2]
        clock = Clock.of(both, complete, reading.dt_unit, reading.dayfirst)
        released, caught = (clock.years(column, complete) for column in both)
        columns.t2.refuse(caught < released, "is before the animal's release", "Correct one of its two dates.")
        columns.t2.refuse(
            caught - released > _LONGEST_LIBERTY,
            f"is over {_LONGEST_LIBERTY} years after the release",
            f"Give both times as dates, or both as decimal years; or give their unit, with {option('dt_unit')}.",
        )
        return released, caught, clock.are_dates(both, released[complete])
    years = years_at_liberty(columns.dt, reading.dt_unit, complete)
    columns.dt.refuse(years < 0, "puts the recapture before the release", "Correct the time at liberty.")
    columns.dt.refuse(
        years > _LONGEST_LIBERTY,
        f"is over {_LONGEST_LIBERTY} years at liberty",
        f"Correct it, or give the unit, such as {option('dt_unit', 'days')}.",
    )
    date = columns.t1 or columns.t2
    read = decimal_years if columns.needs_t1 else _dates_if_sound
    dates = None
    if date is not None and not is_marked_as_elapsed(date, complete):
        dates = read(date, reading.dayfirst, complete)
    if dates is None or np.sum(dates == 0) > complete.sum() / 2:
        return np.zeros(len(years)), years, False
    return (dates, dates + years, True) if columns.t1 else (dates - years, dates, True)


def _rows_link_up(codes: np.ndarray, rows: Recaptures) -> bool:
    """Whether an animal's further rows start from its length at release, or from that at one of its recaptures."""
    table = pd.DataFrame({"animal": codes, "l1": rows.l1, "l2": rows.l2})[codes >= 0]
    starts, ends = (pd.MultiIndex.from_frame(table[["animal", length]]) for length in ("l1", "l2"))
    from_a_recapture = starts.isin(ends[table["l1"] != table["l2"]])
    further = table.duplicated("animal").sum()
    return bool(further and (starts.duplicated() | from_a_recapture).sum() >= _MOSTLY * further)


def _noticed_identifier(table: Table, rows: Recaptures, records: Records, taken: list[Hashable]) -> list[Column]:
    for named in named_identifiers(table, records.used, taken):
        if _rows_link_up(named.codes, rows):
            return _columns_named(table, named.columns)
    found = repeated_individuals(table, records, taken)
    return _columns_named(table, found.columns if found else ())


def pair_recaptures(columns: RecaptureColumns, reading: Reading, by: Sequence[Column]) -> Paired:
    """From a row for each recapture. A row that lacks a value is not read further, and so may hold anything."""
    table, used = columns.l1.table, reading.used
    end = columns.dt or columns.t2
    assert end is not None
    needed = [columns.l1, columns.l2, end, *([columns.t1] if columns.t1 and columns.needs_t1 else [])]
    at_large = used & ~columns.l1.absent() & _without_figures(columns.l2) & _without_figures(end)
    gaps = {column.role: column.absent() for column in needed}
    gaps[columns.l2.role] |= at_large
    complete = complete_rows(table, used, gaps, explained=at_large)
    rows = Recaptures(columns.l1.lengths(complete), columns.l2.lengths(complete), *_times(columns, reading, complete))

    records = Records(complete, rows.t1, rows.l1)
    taken = [column.name for column in columns if isinstance(column, Column)]
    if identifier := reading.id or _noticed_identifier(table, rows, records, taken):
        codes = _animal_codes(identifier, complete)
        rows = replace(rows, animal=codes, identifier=_names(identifier), by_animal=bool(reading.id))
        in_groups = _animal_codes([*by, *identifier], complete) if by and reading.id else codes
        doubtful = reading.id and not _rows_link_up(in_groups, rows)
        if doubtful and (within := separating_column(table, in_groups, records, [*taken, *_names(identifier)])):
            _restart_warning(table, within.columns, identifier, "which joins different animals. If so, use")
        if reading.id and not rows.take(complete).repeated:
            table.notes.append(no_effect("id", "no animal was recaptured more than once"))
    for column in reading.id:
        unlabelled = complete & column.absent()
        finding = f"Took each of {count(unlabelled.sum(), 'row')} with no label in {column.name!r} as another animal"
        table.warn_of(unlabelled, finding)
    tagged = count(int(used.sum()), "row" if rows.take(complete).repeated else "tagged animal")
    _warn_of_no_recapture(table, at_large, tagged)
    positions = np.flatnonzero(complete)
    return Paired(rows.take(positions), positions, positions, used, int(at_large.sum()))


def _read_captures(columns: CaptureColumns, rows: np.ndarray, clock: Clock) -> Records:
    return Records(rows, clock.years(columns.date, rows), columns.length.lengths(rows))


def _identifier_of_captures(
    columns: CaptureColumns, reading: Reading, clock: Clock, measured: np.ndarray
) -> list[Column]:
    """The column that the user named, or else the one whose labels follow animals from capture to capture."""
    if reading.id:
        return reading.id
    table = columns.length.table
    named = list(named_identifiers(table, measured))
    found = named[0] if len(named) == 1 else None
    if found is None:
        rows = np.any([_repeats(each.codes) for each in named], axis=0) if named else measured
        records = _read_captures(columns, rows, clock)
        found = repeated_individuals(table, records, [columns.length.name, columns.date.name])
    if found is None:
        raise InputError(
            f"There is one length, {columns.length.name!r}, and one date, {columns.date.name!r}, but no column plainly "
            f"shows which rows are of one animal. Name it with {option('id')}; or, if each row is a recapture, name "
            f"its second length and date with {option('l2')} and {option('t2')}."
        )
    table.notes.append(f"Took {series(map(repr, found.columns))} to identify the animals.")
    return _columns_named(table, found.columns)


def pair_captures(columns: CaptureColumns, reading: Reading, by: Sequence[Column]) -> Paired:
    """From a row for each capture. Each later capture of an animal is paired with its first."""
    table, used = columns.length.table, reading.used
    gaps = {"length": columns.length.absent(), "date": columns.date.absent()}
    present = used & ~gaps["length"] & ~gaps["date"]
    clock = Clock.of([columns.date], present, reading.dt_unit, reading.dayfirst)
    identifier = _identifier_of_captures(columns, reading, clock, present)
    measured = complete_rows(table, used, gaps | {"label": np.any([column.absent() for column in identifier], axis=0)})
    codes = _animal_codes(identifier, measured)
    if not _repeats(codes).any():
        raise InputError(
            f"No label in {series(map(repr, _names(identifier)))} is in two rows with a length and a date, so there is "
            f"nothing to fit. If each row is a recapture, name its second length and date with {option('l2')} and "
            f"{option('t2')}."
        )
    records = _read_captures(columns, _repeats(codes), clock)
    within = separating_column(table, codes, records, [columns.length.name, columns.date.name, *_names(identifier)])
    # A column that parts nearly every row from the others, as "release" and "recapture" do, shows no restart.
    if within and _repeats(within.codes).sum() > records.used.sum() / 2:
        if set(within.columns) - {column.name for column in by}:
            _restart_warning(table, within.columns, identifier, "so they were read as with")
        identifier = [*_columns_named(table, within.columns), *identifier]
        codes = _animal_codes(identifier, measured)

    pairs, lengths, times = Pairs.of(codes, records), records.size, records.time
    releases = np.setdiff1d(pairs.earlier, pairs.later)
    release_of_animal = np.full(codes.max() + 1, -1)
    release_of_animal[codes[releases]] = releases
    later = np.sort(pairs.later)
    first = release_of_animal[codes[later]]
    columns.date.refuse(
        _marked(later[times[later] - times[first] > _LONGEST_LIBERTY], used),
        f"is over {_LONGEST_LIBERTY} years after the animal's first capture",
        f"Correct one of its dates; or, if these are elapsed times, give their unit with {option('dt_unit')}.",
    )
    dated = clock.are_dates([columns.date], times[releases])
    recaptures = Recaptures(lengths[first], lengths[later], times[first], times[later], dated)
    recaptures = replace(recaptures, animal=codes[later], identifier=_names(identifier), by_animal=True)

    table.notes.append("Took each row as one capture, and paired an animal's later captures with its first.")
    at_large = measured & ~_repeats(codes)
    _warn_of_no_recapture(table, at_large, count(codes.max() + 1, "tagged animal"))
    _warn_of_doubtful_captures(table, pairs)
    if not used.all():
        _warn_of_parted_captures(identifier, used)
    return Paired(recaptures, first, later, _marked(releases, used), int(at_large.sum()))


def _marked(positions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of the table's `rows`, whether it is at one of these positions."""
    return np.isin(np.arange(len(rows)), positions)


def _warn_of_doubtful_captures(table: Table, pairs: Pairs) -> None:
    earlier, later, records = pairs.earlier, pairs.later, pairs.records
    if (same_day := later[records.time[earlier] == records.time[later]]).size:
        table.warnings.append(
            f"Kept {count(len(same_day), 'capture')} on the same date as another of the same animal, taking the "
            f"shorter as the earlier: {table.rows(np.sort(same_day))}. Remove any that was entered twice."
        )
    if len(shrunk := later[records.size[later] < _MOSTLY * records.size[earlier]]) > (1 - _MOSTLY) * len(later):
        table.warnings.append(
            f"In {len(shrunk):,} of {count(len(later), 'recapture')} the animal had shrunk by over a tenth: "
            f"{table.rows(np.sort(shrunk))}. If labels were used again, add the column that tells those animals apart "
            f"to {option('id')}."
        )


def _warn_of_parted_captures(identifier: Sequence[Column], used: np.ndarray) -> None:
    codes = _animal_codes(identifier, np.ones(len(used), bool))
    if parted := len(np.intersect1d(codes[used], codes[~used])):
        identifier[0].table.warnings.append(
            f"{option('where')} chooses rows, and left out some captures of {count(parted, 'animal')} but not all. To "
            "choose whole animals, fill in its column for every capture."
        )
