"""The column that says which animal a row is of, noticed from its name and its values."""

import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.samples.table import Table
from jaxvbgf.tables import names, numerals

_ANIMAL = (
    "fish|animal|individual|individuo|individu|indiv|ind|specimen|spec|subject|pez|ejemplar|poisson|fisch|peixe"
    "|shark|ray|turtle|eel|lobster|crab|otolith|oto|scale|envelope|tag|pit|floy|mark|transponder|marca|marque"
)
_NUMBER = "id|uid|ident|identifier|identity|no|nr|num|number|numero|code|codigo|label|name|key|ref|serial"
# Such as fish, FishID, "PIT tag no.", id_pez and ID. "No. fish" is a count, and "tag type" a kind of tag.
_IDENTIFIER = re.compile(
    rf"(?:unique)?(?:(?:{_ANIMAL}){{1,2}}(?:{_NUMBER}){{0,2}}|(?:id|code|codigo)(?:de|of)?(?:{_ANIMAL})"
    rf"|(?:id|uid|identifier|serial)(?:{_NUMBER})?)"
)
# What many animals share, and what is measured of them. These never identify one, whatever their values.
_SHARED = re.compile(
    "sex[oe]?|gender|species|spp?|stock|pop(?:ulation)?|strain|family|morph|cohort|class|yc|group|treatment|tank|pond"
    "|lake|river|stream|site|station|area|region|zone|reach|loc(?:ation|ality)?|port|country|basin|reservoir|water.*"
    "|haul|tow|trawl|set|net|gear|trip|cruise|survey|vessel|boat|visit|reader|method|source|study|type|stage"
    "|year|yr|month|day|date|week|season|quarter|time|age|annulus|ring|length|len|[tfs]l|weight|wt|mass|radius|n|count"
)
_NO_IDENTITY = {"0", "-", "?", "none", "unknown", "unk", "untagged", "notag", "lost"}
_MOST_AT_ODDS = 0.05  # the share of an animal's successive rows that slips of the pen may put at odds


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a table that are in use, and what each says of its animal. Arrays have a value for every row."""

    used: np.ndarray  # bool
    time: np.ndarray  # float64: when the animal was measured, on any one scale
    size: np.ndarray  # float64: its length then


@dataclass(frozen=True, eq=False)
class Individuals:
    """Which animal each row is of."""

    columns: tuple[Hashable, ...]  # the identifier, after the column within which its numbers restart, if they do
    codes: np.ndarray  # int64 from 0 for each row in use, and -1 for the others

    @property
    def animals(self) -> int:
        return int(self.codes.max()) + 1


def is_identifier(name: object) -> bool:
    """Whether a heading plainly names the identifier of an animal."""
    return _IDENTIFIER.fullmatch("".join(names.words(name))) is not None


def repeated_individuals(table: Table, records: Records, taken: Collection[Hashable] = ()) -> Individuals | None:
    """The animals, if a column identifies them and some have several rows. None otherwise.

    A column qualifies by its name, unless its rows cannot be of one animal each, or under any other name by values
    that follow animals as they grow. Columns that are `taken` for another purpose are passed over.
    """
    free = [(name, values) for name, values in _columns(table) if name not in taken]
    for name, values in free:
        if not is_identifier(name):
            continue
        found = Individuals((name,), identity_codes(values, records.used))
        if found.animals == records.used.sum():
            continue
        if (within := separating_column(table, found.codes, records, [*taken, name])) is not None:
            found = Individuals((within.columns[0], name), within.codes)
        if found.animals < records.used.sum() and _share_at_odds(found.codes, records) <= 2 * _MOST_AT_ODDS:
            return found
    for name, values in free:
        if is_identifier(name) or any(map(_SHARED.fullmatch, names.words(name))) or not _could_be_labels(values):
            continue
        codes = identity_codes(values, records.used)
        if _follows_animals(codes, records):
            return Individuals((name,), codes)
    return None


def separating_column(
    table: Table, codes: np.ndarray, records: Records, taken: Collection[Hashable] = ()
) -> Individuals | None:
    """The column within which the numbers of animals restart, and the animals that it tells apart.

    None if the rows that share one of `codes` can be of one animal, or if no column sets them right.
    """
    at_odds = _share_at_odds(codes, records)
    if at_odds <= _MOST_AT_ODDS:
        return None
    best, fewest = None, records.used.sum() // 2 + 1
    for name, values in _columns(table):
        if name in taken:
            continue
        levels = _ranks(_factorised(values)[0], records.used)
        # A measurement tells any two rows apart. The column wanted does so with the fewest labels.
        if not 1 < levels.max() + 1 < fewest or _is_measurement(name):
            continue
        combined = _ranks(codes * (levels.max() + 1) + levels, records.used)
        if _share_at_odds(combined, records) <= min(_MOST_AT_ODDS, at_odds / 5):
            best, fewest = Individuals((name,), combined), levels.max() + 1
    return best


def identity_codes(values: pd.Series, used: np.ndarray) -> np.ndarray:
    """A code from 0 for each animal among the `used` rows, and -1 elsewhere. A row with no label is an animal."""
    inverse, cells = _factorised(values)
    if len(cells) < len(values):
        keys = pd.Series([_identity(cell) for cell in cells] + [None], dtype=object)
        inverse = pd.factorize(keys)[0][inverse]
    return _ranks(np.where(inverse < 0, len(cells) + np.arange(len(values)), inverse), used)


def _identity(cell: object) -> str | None:
    """What the spellings of one identifier have in common. None for a cell that identifies nothing."""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    key = "".join(text.casefold().split())
    return None if key in _NO_IDENTITY or numerals.is_missing(text.strip()) else key


def _columns(table: Table) -> Iterator[tuple[Hashable, pd.Series]]:
    return ((name, table.frame.iloc[:, position]) for position, name in enumerate(table.names))


def _factorised(values: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each row's position among the distinct cells, or -1 if it is empty; and those cells."""
    try:
        inverse, cells = pd.factorize(values)
    except TypeError:  # lists or arrays, which label nothing
        return np.full(len(values), -1), []
    return inverse, cells.tolist()


def _ranks(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    codes = np.full(len(used), -1, np.int64)
    codes[used] = pd.factorize(values[used])[0]
    return codes


def _is_measurement(name: Hashable) -> bool:
    return bool({"age", "length", "len", "tl", "fl", "sl", "weight", "wt", "mass", "radius"} & set(names.words(name)))


def _could_be_labels(values: pd.Series) -> bool:
    """Whether a column holds whole numbers or text, of which there are many and most repeat."""
    if values.dtype.kind in "mMb" or (values.dtype.kind == "f" and (values % 1 > 0).any()):
        return False
    return max(5, len(values) / 200) <= len(_factorised(values)[1]) <= len(values) / 2


def _successive(codes: np.ndarray, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later row of each pair that follow one another in one animal."""
    rows = np.flatnonzero(records.used)
    rows = rows[np.lexsort((records.size[rows], records.time[rows], codes[rows]))]
    same = codes[rows[1:]] == codes[rows[:-1]]
    return rows[:-1][same], rows[1:][same]


def _share_at_odds(codes: np.ndarray, records: Records) -> float:
    """How often an animal would have two sizes at once, or shrink by more than an error of measurement."""
    earlier, later = _successive(codes, records)
    ratio = records.size[later] / records.size[earlier]
    at_odds = np.where(records.time[later] == records.time[earlier], ratio > 1.01, ratio < 0.9)
    return float(at_odds.mean()) if len(at_odds) else 0.0


def _follows_animals(codes: np.ndarray, records: Records) -> bool:
    """Whether each label has one row at a time, and stays large or small for its time, both beyond chance."""
    earlier, later = _successive(codes, records)
    if len(earlier) < 20 or (records.time[earlier] == records.time[later]).any():
        return False
    times = _ranks(records.time, records.used)
    rows_then = np.bincount(times[records.used])
    rows_each = np.bincount(codes[records.used])
    clashes_by_chance = (rows_each * (rows_each - 1) / 2).sum() * ((rows_then / rows_then.sum()) ** 2).sum()
    if clashes_by_chance < 10 or rows_then.max() == 1 or _share_at_odds(codes, records) > _MOST_AT_ODDS:
        return False
    usual = np.bincount(times[records.used], records.size[records.used]) / rows_then
    before, after = (np.sign(records.size[rows] - usual[times[rows]]) for rows in (earlier, later))
    return bool((before * after).sum() > 3 * np.sqrt(len(earlier)))
