"""The rows of a table of tags as recaptures, whether each row is a recapture or a single capture."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples import plausibility
from jaxvbgf.samples.individuals import Records, identity_codes, is_identifier, repeated_individuals, separating_column
from jaxvbgf.samples.labels import labels_of
from jaxvbgf.samples.selection import codes_of
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.tags.columns import CaptureColumns, RecaptureColumns, decimal_years, years_at_liberty
from jaxvbgf.tags.recaptures import Recaptures, id_option
from jaxvbgf.wording import count, option, series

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


def _lengths(column: Column, used: np.ndarray) -> np.ndarray:
    lengths = column.positive(used)
    plausibility.refuse_nines(column, lengths)
    return lengths


def _without_figures(column: Column) -> np.ndarray:
    """Which rows are empty, or hold only words such as "not seen again"."""
    inverse, cells = column.distinct()
    words = np.array([isinstance(cell, str) and not any(map(str.isdigit, cell)) for cell in cells])
    return np.asarray(words[inverse] | column.absent())


def _report_unused(table: Table, at_large: np.ndarray, tagged: str, lacking: np.ndarray, what: str) -> None:
    if at_large.any():
        table.warnings.append(
            f"{at_large.sum():,} of {tagged} had no recapture, and so tell nothing of growth: "
            f"{table.rows(np.flatnonzero(at_large))}."
        )
    if lacking.any():
        table.warnings.append(
            f"Left out {count(int(lacking.sum()), 'row')} for a missing {what}: {table.rows(np.flatnonzero(lacking))}."
        )


def _animal_codes(columns: Sequence[Column], used: np.ndarray) -> np.ndarray:
    """A code from 0 for each animal among the `used` rows. A row with no label is an animal of its own."""
    codes = np.zeros(len(used), np.int64)
    for column in columns:
        found = labels_of(column, used)
        # Animals may be numbered from 0, but a 0 in far more rows than any other label stands for no tag.
        rows = np.bincount(found.codes[used], minlength=len(found.labels))[:-1]
        zero_is_label = len(rows) > 1 and rows[0] <= 2 * rows[1:].max()
        labels = pd.Series(["zero" if zero_is_label and label in (0, "0") else label for label in found.labels])
        own = identity_codes(labels.iloc[found.codes], used)
        codes = codes_of((codes * len(used) + own)[used], used)
    return codes


def _repeats(codes: np.ndarray) -> np.ndarray:
    """Which rows share their code with another. A code of -1 is no animal."""
    return np.asarray((codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1))


def _named_identifiers(table: Table) -> list[Column]:
    return [
        Column(table, name, "id", table.frame.iloc[:, position])
        for position, name in enumerate(table.names)
        if is_identifier(name)
    ]


def _columns_named(table: Table, names: Sequence[Hashable]) -> list[Column]:
    return [Column(table, name, "id", table.frame.iloc[:, table.names.index(name)]) for name in names]


def _names(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(str(column.name) for column in columns)


def _restart_warning(table: Table, within: Sequence[Hashable], identifier: Sequence[Column], outcome: str) -> None:
    table.warnings.append(
        f"The labels in {series(map(repr, _names(identifier)))} seem to start again in each "
        f"{series(map(repr, within))}, {outcome} {id_option((*map(str, within), *_names(identifier)))}."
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
        released, caught = (decimal_years(column, reading.dayfirst, complete) for column in (columns.t1, columns.t2))
        columns.t2.refuse(caught < released, "is before the animal's release", "Correct one of its two dates.")
        columns.t2.refuse(
            caught - released > _LONGEST_LIBERTY,
            f"is over {_LONGEST_LIBERTY} years after the release",
            "Give both times as dates, or both as decimal years.",
        )
        return released, caught, True
    years = years_at_liberty(columns.dt, reading.dt_unit, complete)
    columns.dt.refuse(years < 0, "puts the recapture before the release", "Correct the time at liberty.")
    columns.dt.refuse(
        years > _LONGEST_LIBERTY,
        f"is over {_LONGEST_LIBERTY} years at liberty",
        f"Correct it, or give the unit, such as {option('dt_unit', 'days')}.",
    )
    date = columns.t1 or columns.t2
    read = decimal_years if columns.needs_t1 else _dates_if_sound
    dates = None if date is None else read(date, reading.dayfirst, complete)
    if dates is None:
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
    for column in _named_identifiers(table):
        if column.name not in taken and _rows_link_up(identity_codes(column.values, records.used), rows):
            return [column]
    found = repeated_individuals(table, records, taken)
    return _columns_named(table, found.columns if found else ())


def pair_recaptures(columns: RecaptureColumns, reading: Reading, by: Sequence[Column]) -> Paired:
    """From a row for each recapture. A row that lacks a value is not read further, and so may hold anything."""
    table, used = columns.l1.table, reading.used
    end = columns.dt or columns.t2
    assert end is not None
    needed = [columns.l1, columns.l2, end, *([columns.t1] if columns.t1 and columns.needs_t1 else [])]
    at_large = used & ~columns.l1.absent() & _without_figures(columns.l2) & _without_figures(end)
    complete = used & ~at_large & ~np.any([column.absent() for column in needed], axis=0)
    rows = Recaptures(
        _lengths(columns.l1, complete), _lengths(columns.l2, complete), *_times(columns, reading, complete)
    )
    complete &= ~np.isnan(rows.l1 + rows.l2 + rows.t1 + rows.t2)
    if not complete.any():
        raise InputError(
            "No animal has both lengths and its time at liberty, so there is nothing to fit. Check the columns."
        )

    records, taken = (
        Records(complete, rows.t1, rows.l1),
        [column.name for column in columns if isinstance(column, Column)],
    )
    if identifier := reading.id or _noticed_identifier(table, rows, records, taken):
        codes = _animal_codes(identifier, complete)
        rows = replace(rows, animal=codes, identifier=_names(identifier), by_animal=bool(reading.id))
        in_groups = _animal_codes([*by, *identifier], complete) if by and reading.id else codes
        doubtful = reading.id and not _rows_link_up(in_groups, rows)
        if doubtful and (within := separating_column(table, in_groups, records, [*taken, *_names(identifier)])):
            _restart_warning(table, within.columns, identifier, "which joins different animals. If so, use")
    for column in reading.id:
        if (unlabelled := np.flatnonzero(complete & column.absent())).size:
            table.warnings.append(
                f"Took each of {count(len(unlabelled), 'row')} with no label in {column.name!r} as another animal: "
                f"{table.rows(unlabelled)}."
            )
    tagged = count(int(used.sum()), "row" if rows.take(complete).repeated else "tagged animal")
    _report_unused(table, at_large, tagged, used & ~complete & ~at_large, "length or time")
    positions = np.flatnonzero(complete)
    return Paired(rows.take(positions), positions, positions, used, int(at_large.sum()))


def _read_captures(columns: CaptureColumns, rows: np.ndarray, dayfirst: bool | None) -> Records:
    times, lengths = decimal_years(columns.date, dayfirst, rows), _lengths(columns.length, rows)
    return Records(rows & ~np.isnan(times + lengths), times, lengths)


def _identifier_of_captures(columns: CaptureColumns, reading: Reading, measured: np.ndarray) -> list[Column]:
    """The column that the user named, or else the one whose labels follow animals from capture to capture."""
    if reading.id:
        return reading.id
    table = columns.length.table
    repeats = [(column, _repeats(identity_codes(column.values, measured))) for column in _named_identifiers(table)]
    repeats = [(column, rows) for column, rows in repeats if rows.any()]
    if len(repeats) == 1:
        identifier = [column for column, _ in repeats]
    else:
        rows = np.any([rows for _, rows in repeats], axis=0) if repeats else measured
        records = _read_captures(columns, rows, reading.dayfirst)
        found = repeated_individuals(table, records, [columns.length.name, columns.date.name])
        identifier = _columns_named(table, found.columns if found else ())
    if not identifier:
        raise InputError(
            f"There is one length, {columns.length.name!r}, and one date, {columns.date.name!r}, but no column plainly "
            f"shows which rows are of one animal. Name it with {option('id')}; or, if each row is a recapture, name "
            f"its second length and date with {option('l2')} and {option('t2')}."
        )
    table.notes.append(f"Took {series(map(repr, _names(identifier)))} to identify the animals.")
    return identifier


def pair_captures(columns: CaptureColumns, reading: Reading, by: Sequence[Column]) -> Paired:
    """From a row for each capture. Each later capture of an animal is paired with its first."""
    table, used = columns.length.table, reading.used
    measured = used & ~columns.length.absent() & ~columns.date.absent()
    identifier = _identifier_of_captures(columns, reading, measured)
    measured &= ~np.any([column.absent() for column in identifier], axis=0)
    codes = _animal_codes(identifier, measured)
    if not _repeats(codes).any():
        raise InputError(
            f"No label in {series(map(repr, _names(identifier)))} is in two rows with a length and a date, so there is "
            f"nothing to fit. If each row is a recapture, name its second length and date with {option('l2')} and "
            f"{option('t2')}."
        )
    records = _read_captures(columns, _repeats(codes), reading.dayfirst)
    within = separating_column(table, codes, records, [columns.length.name, columns.date.name, *_names(identifier)])
    # A column that parts nearly every row from the others, as "release" and "recapture" do, shows no restart.
    if within and _repeats(within.codes).sum() > records.used.sum() / 2:
        if set(within.columns) - {column.name for column in by}:
            _restart_warning(table, within.columns, identifier, "so they were read as with")
        identifier = [*_columns_named(table, within.columns), *identifier]
        codes = _animal_codes(identifier, measured)

    seen_again = _repeats(codes) & records.used
    rows = np.flatnonzero(seen_again)
    rows = rows[np.lexsort((records.size[rows], records.time[rows], codes[rows]))]
    is_first = np.diff(codes[rows], prepend=-1) != 0
    release_of = np.full(len(used), -1)
    release_of[rows[~is_first]] = rows[is_first][np.cumsum(is_first) - 1][~is_first]
    later = np.flatnonzero(release_of >= 0)
    first = release_of[later]
    lengths, times = records.size, records.time
    columns.date.refuse(
        (release_of >= 0) & (times - times[release_of] > _LONGEST_LIBERTY),
        f"is over {_LONGEST_LIBERTY} years after the animal's first capture",
        "Correct one of its dates.",
    )
    recaptures = Recaptures(lengths[first], lengths[later], times[first], times[later], True)
    recaptures = replace(recaptures, animal=codes[later], identifier=_names(identifier), by_animal=True)

    table.notes.append("Took each row as one capture, and paired an animal's later captures with its first.")
    at_large = measured & ~_repeats(codes)
    tagged = count(int(codes.max()) + 1, "tagged animal")
    _report_unused(table, at_large, tagged, used & ~at_large & ~seen_again, "length, date or label")
    _warn_of_doubtful_captures(table, rows, is_first, records)
    if not used.all():
        _warn_of_parted_captures(identifier, used)
    return Paired(recaptures, first, later, np.isin(np.arange(len(used)), first), int(at_large.sum()))


def _warn_of_doubtful_captures(table: Table, rows: np.ndarray, is_first: np.ndarray, records: Records) -> None:
    """`rows` are in the order of the animals and their dates."""
    earlier, later = rows[:-1][~is_first[1:]], rows[1:][~is_first[1:]]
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
