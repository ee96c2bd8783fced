"""A table or arrays, to the checked ages and lengths of each group."""

import functools
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from jaxvbgf.ages.samples import length_classes, plausibility, readings, repeats
from jaxvbgf.ages.samples.age_column import refuse_decimal_rings
from jaxvbgf.ages.samples.annuli import AnnuliTable, with_annuli_as_rows
from jaxvbgf.ages.samples.common import common_rows, suggest_common
from jaxvbgf.ages.samples.counts import read_counts, weights_like_counts
from jaxvbgf.ages.samples.length_classes import MeasuredFish
from jaxvbgf.ages.samples.measured import read_measured, table_of_measured
from jaxvbgf.ages.samples.measured_clusters import measured_by_cluster
from jaxvbgf.ages.samples.minimum_length import read_limits
from jaxvbgf.ages.samples.options import AgeTable
from jaxvbgf.ages.samples.sample import Readings, Sample
from jaxvbgf.errors import InputError, unknown
from jaxvbgf.options.declaring import takes
from jaxvbgf.samples.capture import capture_dates, date_columns
from jaxvbgf.samples.covariates import reading as covariates
from jaxvbgf.samples.dates import parse_birthday, share_of_year
from jaxvbgf.samples.durations import PER_YEAR, in_years
from jaxvbgf.samples.groups import JOINED_BY
from jaxvbgf.samples.individuals import Records
from jaxvbgf.samples.labels import codes_of
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.selection import Group, columns_of, complete_rows, groups_by, rows_where, sampling_units
from jaxvbgf.samples.table import Column, ColumnSpec, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import count as counted
from jaxvbgf.wording import listing, option, show


@takes(AgeTable)
def prepare(options: AgeTable) -> Prepared[Sample]:
    """Check the data and split it into groups. Nothing is printed: messages are in the result."""
    age, length, age_unit, birthday = options.age, options.length, options.age_unit, options.birthday
    if not isinstance(age_unit, str) or age_unit not in PER_YEAR:
        raise unknown("age unit", age_unit, PER_YEAR)
    if birthday is not None:
        birthday = f"{parse_birthday(birthday):%m-%d}"
    if options.measured is not None and options.length_bins is None:
        raise InputError(f"{option('measured')} needs the length classes: add {option('length_bins')}.")
    table = with_annuli_as_rows(Table(options.data, options.missing), age, length, dated=options.date is not None)
    if isinstance(table, AnnuliTable):
        age, length = table.age_column, table.length_column
    second = None if options.measured is None else table_of_measured(options.measured, table)
    readers = readings.columns_of_readings(table, options.readings, age)
    ages, lengths = readers[0], table.column(length, "length")
    for column in readers:
        column.refuse_same_as(lengths)
    table.require_rows("an age and a length for each fish")
    selected = rows_where(table, options.where, options.dayfirst)

    # The values of every row, NaN where one is missing or the row is not in use.
    counts = _counts(table, options.count, second, selected, (ages, lengths))
    used = selected if counts is None else selected & (counts != 0)
    read = readings.read_readings(readers, used, counts)
    values = {"age": readings.first_of(read), "length": lengths.lengths(used, counts)}
    if counts is not None:
        values["count"] = counts
    weighting = None if options.weights is None else table.column(options.weights, "weight")
    if weighting is not None:
        values["weight"] = weighting.positive(used)
    days = None
    if dates := date_columns(table, options.date):
        birthday = _birthday_for_rings(ages, values["age"], age_unit, birthday)
        for column, rings in zip(readers[1:], read.T[1:], strict=True):
            refuse_decimal_rings(column, rings)
        days = capture_dates(dates, options.dayfirst, used)
        values["date"] = share_of_year(days, birthday)
    years = in_years(ages, values["age"], age_unit, "age_unit") + values.get("date", 0)
    if taken_as_years := age_unit == "years" and not dates and not ages.is_duration:
        table.warn(plausibility.decimal_ages_elsewhere(ages, values["age"]))
    if options.misread:
        readings.check_readings(readers, read)
    else:
        table.warn(readings.unused_readings(ages, values["age"]))
    headings, per_year = tuple(str(one.name) for one in readers), PER_YEAR["days" if ages.is_duration else age_unit]

    # Which rows are fitted, and which hold fish that were measured but not aged.
    has_length = used & ~np.isnan(values["length"] + values.get("count", 0))
    unaged = has_length & np.isnan(values["age"])
    measured_only = unaged if options.length_bins is not None and second is None else np.zeros(len(used), bool)
    explaining = covariates.read_covariates(table, options.covariates, options.varying, used, lengths.name)
    complete = _complete(table, values, used, measured_only, dates, covariates.gaps_in(explaining))
    if explaining:
        covariates.check_levels(table, explaining, options.covariates, complete, chosen=options.where is not None)
    fish = None if counts is None else np.nan_to_num(counts).astype(np.int64)
    limits = (
        None
        if options.min_length is None
        else read_limits(options.min_length, lengths, values["length"], complete | measured_only)
    )
    if weighting is not None and counts is None:
        fitted = (values[role][complete] for role in ("weight", "age", "length"))
        table.warn(weights_like_counts(weighting, *fitted))

    clusters = None if options.cluster is None else table.column(options.cluster, "cluster")
    units = columns_of(table, options.random_effect, "unit")
    if clusters is None and units and options.length_bins is not None:
        clusters = _units_as_clusters(units)
    cluster_codes = None if clusters is None else sampling_units([clusters], complete, "cluster")
    unit_codes = sampling_units(units, complete, "unit") if units else None
    visits = None if days is None else codes_of(complete, days)
    grouping = columns_of(table, options.by, "group")
    length_classes.refuse_labels_of_aged_fish_only(grouping, complete, measured_only)
    shared = common_rows(grouping, options.common, used)
    groups = _groups(grouping, used, shared)

    # Signs that the rows are not independent fish, or that a column is not the one meant.
    records, taken = Records(complete, years, values["length"]), [*(one.name for one in readers), lengths.name]
    individuals = None if counts is not None else repeats.individuals_of(table, records, taken, grouping)
    if unit_codes is not None:
        table.warn(repeats.merged_labels(units, unit_codes, "random_effect", records, groups, taken))
    if clusters is not None and cluster_codes is not None:
        table.warn(repeats.merged_labels([clusters], cluster_codes, "cluster", records, groups, taken))
    for name in covariates.groupings_of(options.varying) if explaining else ():
        named, codes = covariates.columns_of_grouping(table, name), explaining.factors[name].codes  # type: ignore[union-attr]
        table.warn(repeats.merged_labels(named, np.where(complete, codes, -1), "varying", records, groups, taken))
    if at_capture := repeats.taken_at_capture(ages, lengths, records, individuals):
        table.warn(at_capture)
    elif length is None:
        table.warn(plausibility.rival_lengths(lengths, values["length"], options.min_length))
    dated_by, noticed_visits = (dates, None) if dates else repeats.noticed_visits(table, records)
    haul_name, hauls = repeats.noticed_hauls(table, complete) if clusters is None and not units else (None, None)

    samples, outlying = [], np.zeros(len(used), bool)
    for group in groups:
        rows, unaged_rows = group.among(complete), group.among(unaged)
        sample = Sample(
            age=years[rows],
            length=values["length"][rows],
            weights=_take(values.get("weight"), rows),
            cluster=None if cluster_codes is None else np.unique(cluster_codes[rows], return_inverse=True)[1],
            group=group.labels,
            age_name=str(ages.name),
            length_name=str(lengths.name),
            birthday=birthday,
            left_out=len(group.among(~complete & ~measured_only)),
            unit=_take(unit_codes, rows),
            unit_name=_joined(column.name for column in units),
            visit=_take(visits, rows),
            cluster_name=None if clusters is None else str(clusters.name),
            count=_take(fish, rows),
            min_length=_take(limits, rows),
            unaged_length=values["length"][unaged_rows] if len(unaged_rows) else None,
            unaged_count=_take(fish, unaged_rows) if len(unaged_rows) else None,
            common=_take(shared, rows),
            annuli=table.span if isinstance(table, AnnuliTable) else None,
            visit_name=_joined(column.name for column in dated_by),
            noticed_visit=_take(noticed_visits, rows),
            noticed_haul=_take(hauls, rows),
            noticed_haul_name=haul_name,
            covariates=explaining and explaining.take(rows),
            readings=Readings(read[rows], headings, per_year) if options.misread else None,
            row_names=functools.partial(_names_of, table, rows),
        )
        if individuals is not None:
            of_rows, known_by = individuals.codes[rows], _joined(individuals.columns)
            sample = replace(sample, individual=of_rows, individual_name=known_by, animals=len(np.unique(of_rows)))
        outlying[rows] |= plausibility.outliers(sample.age, sample.length, sample.count)
        samples.append(sample)
    _warn_of_outliers(table, outlying, values["age"], values["length"])

    if options.length_bins is not None:
        first_stage = of_table = MeasuredFish(lengths, values["length"], counts, [g.among(has_length) for g in groups])
        if second is not None:
            first_stage = read_measured(second, lengths, grouping, groups, options)
        classes = length_classes.length_classes(options.length_bins, samples, of_table, first_stage)
        samples = [replace(sample, length_classes=found) for sample, found in zip(samples, classes, strict=True)]
        for place, (sample, group) in enumerate(zip(samples, groups, strict=True)):
            if clusters is not None and len(sample.age):
                tally = measured_by_cluster(
                    sample, clusters, group.among(complete), first_stage, first_stage.rows[place]
                )
                samples[place] = replace(sample, measured_by_cluster=tally)

    seasonal = plausibility.large_ages(ages, years[complete], _take(fish, complete)) if taken_as_years else None
    left_out = (used & ~complete & ~measured_only).sum()
    prepared = Prepared.of(table, samples, selected, left_out, count_of_zero=int((selected & ~used).sum()))
    return replace(prepared, seasonal_warnings=(seasonal,) if seasonal else ())


def _units_as_clusters(units: list[Column]) -> Column:
    """Fish that were aged by length class are resampled by whole units, with those that were only measured."""
    if len(units) > 1:
        raise InputError(
            f"With {option('length_bins')}, the units of a random effect are drawn whole. Name them by one column, or "
            f"name what holds them with {option('cluster')}."
        )
    return units[0]


def _joined(columns: Iterable[Hashable]) -> str | None:
    return JOINED_BY.join(map(str, columns)) or None


def _names_of(table: Table, rows: np.ndarray, places: np.ndarray) -> str:
    return table.rows(rows[places])


def _take(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[rows]


def _counts(
    table: Table, count: ColumnSpec | None, second: Table | None, used: np.ndarray, taken: tuple[Column, Column]
) -> np.ndarray | None:
    """Each row's number of fish. None if there are no counts, or if only the `second` table has them."""
    if count is None:
        return None
    if (
        second
        and isinstance(count, str)
        and names.matches(count, second.names)
        and not names.matches(count, table.names)
    ):
        return None
    column = table.column(count, "count")
    for other in taken:
        column.refuse_same_as(other)
    return read_counts(column, used)


def _birthday_for_rings(ages: Column, rings: np.ndarray, age_unit: str, birthday: str | None) -> str:
    """The birthday to use with capture dates, once the ages have proved to be ring counts."""
    if ages.is_duration:
        raise InputError(f"Column {ages.name!r} holds durations, which need no date: leave out {option('date')}.")
    if age_unit != "years":
        raise InputError(f"With {option('date')}, ages are ring counts: leave out {option('age_unit')}.")
    refuse_decimal_rings(ages, rings)
    if birthday is None:
        ages.table.notes.append(f"Took 1 January as the birthday. Change it with {option('birthday')}.")
    return birthday or "01-01"


def _complete(
    table: Table,
    values: dict[str, np.ndarray],
    used: np.ndarray,
    measured_only: np.ndarray,
    dates: list[Column],
    other_gaps: dict[str, np.ndarray],
) -> np.ndarray:
    """Which of the `used` rows have every value. The others, unless only measured, are counted in a warning."""
    # Of a date in several columns, the message names those that are empty.
    empty = [repr(part.name) for part in dates if len(dates) > 1 and part.absent()[used & ~measured_only].any()]
    named = {"date": f"date (no value in {' or '.join(empty)})"} if empty else {}
    gaps = {named.get(role, role): np.isnan(column) for role, column in values.items()} | other_gaps
    complete = complete_rows(table, used, gaps, explained=measured_only, counts=values.get("count"))
    if measured_only.any():
        table.notes.append(f"Took {counted(measured_only.sum(), 'row')} with no age as fish that were only measured.")
    return complete


def _groups(by: list[Column], used: np.ndarray, shared: np.ndarray | None) -> list[Group]:
    """The groups. Each takes in the `shared` rows, which form none of their own."""
    if shared is None:
        groups = groups_by(by, used)
        for column in by:
            column.table.warn(suggest_common(column, used, alone=len(by) == 1))
        return groups
    by[0].table.notes.append(f"Every group includes the {counted(int(shared.sum()), 'row')} with a common label.")
    rows = np.flatnonzero(shared)
    return [Group(group.labels, np.union1d(group.rows, rows)) for group in groups_by(by, used & ~shared)]


def _warn_of_outliers(table: Table, outlying: np.ndarray, age: np.ndarray, length: np.ndarray) -> None:
    if far := np.flatnonzero(outlying).tolist():
        shown = [f"{table.rows(i)} (age {age[i]:.4g}, length {show(length[i])})" for i in far[:5]]
        table.warnings.append(
            f"Far from the other fish, and kept in the fit: {listing(shown, 5, len(far))}. "
            "Check for a slipped decimal point or another unit."
        )
