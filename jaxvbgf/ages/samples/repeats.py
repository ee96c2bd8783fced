"""Rows of a table of ages that belong together: those of one fish, or of one visit."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxvbgf.ages.samples.annuli import AnnuliTable
from jaxvbgf.samples.individuals import (
    Individuals,
    Records,
    identity_codes,
    is_identifier,
    named_identifiers,
    repeated_individuals,
    separating_column,
)
from jaxvbgf.samples.labels import codes_of
from jaxvbgf.samples.selection import Group
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import option, series

# Headings, with their words run together.
_BARE_NUMBER = re.compile("no|nr|num|number")
_HAUL = re.compile("(?:haul|tow|trawl|set|cast|lance)(?:id|no|nr|num|number)?")
_HOLDS_HAULS = re.compile("(?:lake|river|site|trip|cruise|survey|vessel|ship|year)(?:id|no|nr|num|number|name|code)?")
_VISIT = re.compile(
    "(?:capture|catch|sampl(?:e|ing)|collection|survey)?(?:date|fecha|datum)(?:of)?(?:capture|caught|sampled)?"
    "|caught|visit(?:id|no|nr|num|number)?"
)
_GOES_WITH_AGES = re.compile("age|annul|ring|^anu")
_GOES_WITH_LENGTHS = re.compile("len|[tfs]l$|^bcl?$|^l$|size")


def individuals_of(
    table: Table, records: Records, taken: Sequence[Hashable], grouping: Sequence[Column]
) -> Individuals | None:
    """Which fish each row is of, if some have several. It is noted in the table."""
    if isinstance(table, AnnuliTable):
        return Individuals((table.fish_column,), codes_of(records.used, table.source))
    found = repeated_individuals(table, records, taken)
    # Groups with one mean length at each age look just like fish that were followed.
    if found is None or (found.columns[-1] in [c.name for c in grouping] and not is_identifier(found.columns[-1])):
        return None
    *within, name = map(repr, found.columns)
    table.notes.append(
        f"Took {name}{f' within {series(within)}' if within else ''} to identify the fish: "
        f"{records.used.sum():,} rows are of {found.animals:,} fish."
    )
    return found


def merged_labels(
    columns: Sequence[Column],
    codes: np.ndarray,
    keyword: str,
    records: Records,
    groups: Sequence[Group],
    taken: Sequence[Hashable],
) -> str | None:
    """A warning if the `columns` of the option `keyword` number fish or hauls anew in each level of another column."""
    table, named = columns[0].table, [column.name for column in columns]
    if len(groups) > 1:  # each is fitted on its own, so its labels cannot merge with those of another
        place = np.zeros(len(codes), np.int64)
        for number, group in enumerate(groups):
            place[group.rows] = number
        codes = codes_of(records.used, codes, place)
    if numbers := [name for name in named if is_identifier(name) or names.is_headed(_BARE_NUMBER, name)]:
        noun, found = "fish", separating_column(table, codes, records, [*taken, *named])
        # Numbers of the fish themselves tell apart the rows of any unit, and show nothing wrong with it.
        within = () if found is None or any(map(is_identifier, found.columns)) else found.columns
    elif numbers := [name for name in named if names.is_headed(_HAUL, name)]:
        noun, within = "hauls", _holding_hauls(table, codes, records.used)
    if not numbers or not within:
        return None
    remedy = f"Give {option(keyword)} a column that combines them"
    if keyword == "random_effect":
        remedy = f"Use {option(keyword, [str(name) for name in (*within, *named)])}"
    elif keyword == "varying":
        remedy = f"Name the grouping {':'.join(map(str, (*within, *named)))}"
    return (
        f"The numbers in {numbers[0]!r} restart in each {series(map(repr, within))}, so different {noun} are taken "
        f"for one. {remedy}."
    )


def _holding_hauls(table: Table, codes: np.ndarray, used: np.ndarray) -> tuple[Hashable, ...]:
    """The column, such as the year, in several of whose levels many of the hauls would have been made at once."""
    for column in table.columns(headed=_HOLDS_HAULS):
        known = used & column.values.notna().to_numpy()
        if (column.values[known].astype(str).groupby(codes[known]).nunique() > 1).mean() > 0.25:
            return (column.name,)
    return ()


def taken_at_capture(ages: Column, lengths: Column, records: Records, known: Individuals | None) -> str | None:
    """A warning if each fish has one length at all its ages, or one age at all its lengths.

    Tables of back-calculated fish repeat the values at capture in each row, beside those at each annulus.
    """
    table, used = ages.table, records.used
    for fish in [known] if known else named_identifiers(table, used):
        several = np.bincount(fish.codes[used]) > 1
        if several.sum() < 2:
            continue

        def share_varying(values: np.ndarray, codes: np.ndarray = fish.codes, among: np.ndarray = several) -> float:
            return float((pd.Series(values[used]).groupby(codes[used]).nunique().to_numpy()[among] > 1).mean())

        of_ages, of_lengths = share_varying(records.time), share_varying(records.size)
        if min(of_ages, of_lengths) > 0.05 or max(of_ages, of_lengths) < 0.5:
            continue
        same, other = (lengths, ages) if of_lengths < of_ages else (ages, lengths)
        heading = _GOES_WITH_LENGTHS if same is lengths else _GOES_WITH_AGES
        better = [
            column.name
            for column in table.columns()
            if column.name != other.name
            and any(map(heading.search, names.words(column.name)))
            and column.is_numeric
            and share_varying(column.legible_numbers()) >= 0.5
        ]
        if not better and same is ages:
            continue  # fish measured several times within a year of age
        remedy = f"use {option(same.role, better[0])}" if better else "keep one row for each fish, at capture"
        return (
            f"Column {same.name!r} is the same in every row of a fish ({fish.columns[-1]!r}) while {other.name!r} "
            f"changes, so it seems to be the {same.role} at capture: {remedy}."
        )
    return None


def noticed_hauls(table: Table, used: np.ndarray) -> tuple[str | None, np.ndarray | None]:
    """The name of a column of hauls that has a label for every fish, and a code for each row's haul."""
    for column in table.columns(headed=_HAUL):
        if not column.absent()[used].any():
            return str(column.name), codes_of(used, pd.factorize(column.values)[0])
    return None, None


def noticed_visits(table: Table, records: Records) -> tuple[list[Column], np.ndarray | None]:
    """A column of capture dates or visits beside ages that are decimal already, and a code for each row's visit."""
    dates = table.columns("date", _VISIT)[:1] if (records.time[records.used] % 1).any() else []
    return dates, identity_codes(dates[0].values, records.used) if dates else None
