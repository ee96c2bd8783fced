"""A table or arrays, to the checked ages and lengths of each group."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.samples import plausibility
from jaxvbgf.samples.dates import add_dates, parse_birthday
from jaxvbgf.samples.labels import labels_of, select
from jaxvbgf.samples.sample import Label, Prepared, Sample
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.wording import count, listing, option, show

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


def prepare(
    data: Any = None,
    *,
    age: Any = None,
    length: Any = None,
    by: Any = None,
    where: Mapping[Any, Any] | None = None,
    weights: Any = None,
    cluster: Any = None,
    age_unit: str = "years",
    date: Any = None,
    birthday: str | None = None,
    dayfirst: bool | None = None,
    missing: Any = (),
) -> Prepared:
    """Check the data and split it into groups. Nothing is printed: messages are in the result.

    Args:
        data: A DataFrame, a mapping of columns, a path, or None if the columns are arrays.
        age, length: A column's name or an array. By default, the one obvious column.
        by: One column or a list of them. Each combination of their labels is a group.
        where: For each column, the value or values to keep.
        weights: A positive weight for each fish.
        cluster: The label of the haul or other unit that each fish was sampled in.
        age_unit: "years", "months", "weeks" or "days".
        date: Capture dates, which turn ring counts in `age` into decimal ages: one column of dates
            or months, or (year, month) or (year, month, day) columns.
        birthday: "MM-DD". With `date`, the default is 1 January.
        dayfirst: Whether 01/02/2024 is 1 February.
        missing: Codes for a missing value: -99, or "length=0" for one column alone.
    """
    if not isinstance(age_unit, str) or age_unit not in PER_YEAR:
        raise unknown("age unit", age_unit, PER_YEAR)
    if birthday is not None:
        birthday = f"{parse_birthday(birthday):%m-%d}"
    table = Table(data, missing)
    ages, lengths = table.column(age, "age"), table.column(length, "length")
    if ages.name == lengths.name and ages.values.equals(lengths.values):
        raise InputError(f"Column {ages.name!r} is given as both the age and the length. Name two columns.")
    if not len(table.frame):
        raise InputError("The data has no rows. It needs an age and a length for each fish.")
    used = _where(table, where)

    t = _ages(ages, used)
    values = {"age": t, "length": _positive(lengths, used)}
    plausibility.refuse_nines(lengths, values["length"])
    if weights is not None:
        values["weight"] = _positive(table.column(weights, "weight"), used)
    warnings = [plausibility.stated_unit(ages, age_unit)]
    if dates := _date_columns(table, date):
        if age_unit != "years":
            raise InputError(f"With {option('date')}, ages are ring counts: leave out {option('age_unit')}.")
        if birthday is None:
            birthday = "01-01"
            table.notes.append(f"Took 1 January as the birthday. Change it with {option('birthday')}.")
        values["date"] = add_dates(ages, np.where(np.isnan(t), 0, t), dates, birthday, dayfirst, used)
        t = np.where(np.isnan(t), t, values["date"])
    elif age_unit == "years":
        warnings.append(plausibility.decimal_ages_elsewhere(ages, t))
    table.warnings.extend(filter(None, warnings))
    t = t / PER_YEAR[age_unit]
    complete = _complete(table, values, used)
    clusters = None if cluster is None else _clusters(table.column(cluster, "cluster"), complete)

    samples, outlying = [], np.zeros(len(used), bool)
    for group, members in _groups(table, by, used):
        rows = members[complete[members]]
        sample = Sample(
            age=t[rows],
            length=values["length"][rows],
            weights=values["weight"][rows] if "weight" in values else None,
            cluster=None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1],
            group=group,
            age_name=str(ages.name),
            length_name=str(lengths.name),
            birthday=birthday,
            left_out=len(members) - len(rows),
        )
        outlying[rows] = plausibility.outliers(sample.age, sample.length)
        samples.append(sample)
    if far := np.flatnonzero(outlying).tolist():
        shown = [f"{table.rows(i)} (age {values['age'][i]:.4g}, length {show(values['length'][i])})" for i in far[:5]]
        table.warnings.append(
            f"Far from the other fish, and kept in the fit: {listing(shown, 5, len(far))}. "
            "Check for a slipped decimal point or another unit."
        )
    seasonal = plausibility.large_ages(t[complete]) if age_unit == "years" and not dates else None
    return Prepared(
        samples=tuple(samples),
        rows=len(used),
        filtered=int((~used).sum()),
        notes=tuple(dict.fromkeys(table.notes)),
        warnings=tuple(dict.fromkeys(table.warnings)),
        seasonal_warnings=(seasonal,) if seasonal else (),
    )


def _where(table: Table, where: Mapping[Any, Any] | None) -> np.ndarray:
    used = np.ones(len(table.frame), bool)
    if where is None:
        return used
    if not isinstance(where, Mapping):
        raise InputError(f"where takes a mapping of column to value, such as {{'site': 4}}, not {where!r}.")
    for name, wanted in where.items():
        used &= select(table.column(name if isinstance(name, int) else str(name), "where"), wanted)
    if not used.any():
        raise InputError(f"No row meets all the conditions of {option('where')}. Leave one out.")
    if where:
        conditions = " and ".join(map(str, where))
        table.notes.append(f"Selected {used.sum():,} of {count(len(used), 'row')} by {conditions}.")
    return used


def _ages(column: Column, used: np.ndarray) -> np.ndarray:
    values = column.numbers(used)
    column.refuse(values <= -1, "is not a possible age")
    plausibility.refuse_nines(column, values)
    # A fish caught before its nominal birthday can have an age a little under zero.
    if (negative := np.flatnonzero(values < 0)).size:
        column.table.warnings.append(
            f"Ages just below zero were kept: {column.table.rows(negative)} of column {column.name!r}."
        )
    return values


def _positive(column: Column, used: np.ndarray) -> np.ndarray:
    values = column.numbers(used)
    column.refuse(values <= 0, f"is not a possible {column.role}, which must be above zero")
    return values


def _date_columns(table: Table, date: Any) -> list[Column]:
    if date is None:
        return []
    if not table.is_names(date):
        return [table.column(date, "date")]
    roles = {0: [], 1: ["date"], 2: ["year", "month"], 3: ["year", "month", "day"]}.get(len(date))
    if roles is None:
        raise InputError(f"{option('date')} takes one column, or the year, month and day columns.")
    return [table.column(part, role) for part, role in zip(date, roles, strict=True)]


def _complete(table: Table, values: dict[str, np.ndarray], used: np.ndarray) -> np.ndarray:
    """Which of the `used` rows have every value. The others are counted in a warning."""
    gaps = {role: used & np.isnan(column) for role, column in values.items()}
    lacking = np.any(list(gaps.values()), axis=0)
    if lacking.any():
        what = " or ".join(role for role, gap in gaps.items() if gap.any())
        if lacking.sum() == used.sum():
            raise InputError(f"Every row has a missing {what}, so there is nothing to fit. Check the columns.")
        table.warnings.append(
            f"Left out {lacking.sum():,} of {count(int(used.sum()), 'row')} for a missing {what}: "
            f"{table.rows(np.flatnonzero(lacking))}."
        )
    return np.asarray(used & ~lacking)


def _clusters(column: Column, used: np.ndarray) -> np.ndarray:
    found = labels_of(column, used)
    codes = found.codes.copy()
    if (alone := np.flatnonzero(used & (codes == len(found.labels) - 1))).size:
        codes[alone] += np.arange(len(alone))
        column.table.warnings.append(
            f"{len(alone):,} fish with no label in {column.name!r} count as one cluster each: "
            f"{column.table.rows(alone)}."
        )
    return codes


def _groups(table: Table, by: Any, used: np.ndarray) -> list[tuple[dict[str, Label], np.ndarray]]:
    """The labels and the rows of each group, in natural order."""
    rows = np.flatnonzero(used)
    specs = [] if by is None else by if table.is_names(by) else [by]
    found = {}
    for i, spec in enumerate(specs):
        column = table.column(spec, "group" if len(specs) == 1 else f"group{i + 1}")
        labels = found[str(column.name)] = labels_of(column, used)
        if (unlabelled := rows[labels.codes[rows] == len(labels.labels) - 1]).size:
            table.warnings.append(
                f"{len(unlabelled):,} fish with no label in {column.name!r} form a group of their own: "
                f"{table.rows(unlabelled)}."
            )
    if not found:
        return [({}, rows)]
    codes = np.array([labels.codes[rows] for labels in found.values()])
    order = np.lexsort(codes[::-1])
    cuts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    return [
        ({name: labels.labels[labels.codes[members[0]]] for name, labels in found.items()}, members)
        for members in np.split(rows[order], cuts)
    ]
