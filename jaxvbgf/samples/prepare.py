"""A table or arrays, to the checked ages and lengths of each group."""

import numpy as np

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.samples import plausibility
from jaxvbgf.samples.capture import capture_dates
from jaxvbgf.samples.dates import date_columns, parse_birthday, refuse_decimal_rings, share_of_year
from jaxvbgf.samples.sample import Prepared, Sample
from jaxvbgf.samples.selection import Where, codes_of, columns_of, groups_by, rows_where, sampling_units
from jaxvbgf.samples.table import Column, ColumnSpec, ColumnsSpec, Data, Missing, Table
from jaxvbgf.wording import count, listing, option, show

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


def prepare(
    data: Data | None = None,
    *,
    age: ColumnSpec | None = None,
    length: ColumnSpec | None = None,
    by: ColumnsSpec | None = None,
    where: Where | None = None,
    weights: ColumnSpec | None = None,
    cluster: ColumnSpec | None = None,
    random_effect: ColumnsSpec | None = None,
    age_unit: str = "years",
    date: ColumnsSpec | None = None,
    birthday: str | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
) -> Prepared:
    """Check the data and split it into groups. Nothing is printed: messages are in the result.

    Args:
        data: A DataFrame, a mapping of columns, a path, or None if the columns are arrays.
        age, length: A column's name or an array. By default, the one obvious column.
        by: One column or a list of them. Each combination of their labels is a group.
        where: For each column, the value or values to keep; or conditions such as "length>=250".
        weights: A positive weight for each fish.
        cluster: The label of the haul or other unit that each fish was sampled in.
        random_effect: The unit whose fish share a deviation from the curve: a column, or several combined.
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
    used = rows_where(table, where, dayfirst)

    t = _ages(ages, used)
    values = {"age": t, "length": _positive(lengths, used)}
    plausibility.refuse_nines(lengths, values["length"])
    if weights is not None:
        values["weight"] = _positive(table.column(weights, "weight"), used)
    warnings = [plausibility.stated_unit(ages, age_unit)]
    days = None
    if dates := date_columns(table, date):
        if age_unit != "years":
            raise InputError(f"With {option('date')}, ages are ring counts: leave out {option('age_unit')}.")
        if birthday is None:
            birthday = "01-01"
            table.notes.append(f"Took 1 January as the birthday. Change it with {option('birthday')}.")
        refuse_decimal_rings(ages, t)
        days = capture_dates(dates, dayfirst, used)
        values["date"] = share_of_year(days, birthday)
        t = t + values["date"]
    elif age_unit == "years":
        warnings.append(plausibility.decimal_ages_elsewhere(ages, t))
    table.warnings.extend(filter(None, warnings))
    t = t / PER_YEAR[age_unit]
    complete = _complete(table, values, used)
    clusters = None if cluster is None else table.column(cluster, "cluster")
    cluster_codes = None if clusters is None else sampling_units([clusters], complete, "cluster")
    units = columns_of(table, random_effect, "unit")
    unit_codes = sampling_units(units, complete, "unit") if units else None
    visits = None if days is None else codes_of(days[complete], complete)

    samples, outlying = [], np.zeros(len(used), bool)
    for group in groups_by(columns_of(table, by, "group"), used):
        rows = group.rows[complete[group.rows]]
        sample = Sample(
            age=t[rows],
            length=values["length"][rows],
            weights=values["weight"][rows] if "weight" in values else None,
            cluster=None if cluster_codes is None else np.unique(cluster_codes[rows], return_inverse=True)[1],
            group=group.labels,
            age_name=str(ages.name),
            length_name=str(lengths.name),
            birthday=birthday,
            left_out=len(group.rows) - len(rows),
            unit=None if unit_codes is None else unit_codes[rows],
            unit_name=" × ".join(str(column.name) for column in units) or None,
            visit=None if visits is None else visits[rows],
            cluster_name=None if clusters is None else str(clusters.name),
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
