"""The column that says which animal a row is of, noticed from its name and its values."""

import itertools
import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.samples.labels import codes_of
from jaxvbgf.samples.table import Table
from jaxvbgf.tables import names, numerals

_ANIMAL = (
    "fish|animal|individual|individuo|individu|indiv|ind|specimen|spec|subject|pez|ejemplar|poisson|fisch|peixe"
    "|shark|ray|turtle|eel|lobster|crab|otolith|oto|scale|envelope|tag|pit|floy|mark|transponder|marca|marque"
)
_NUMBER = "id|uid|ident|identifier|identity|no|nr|num|number|numero|code|codigo|label|name|key|ref|serial"
# Such as fish, FishID, "PIT tag no.", id_pez and ID. "No. fish" is a count, and "tag type" a kind of tag.
IDENTIFIER = re.compile(
    rf"(?:unique)?(?:(?:{_ANIMAL}){{1,2}}(?:{_NUMBER}){{0,2}}|(?:id|code|codigo)(?:de|of)?(?:{_ANIMAL})"
    rf"|(?:id|uid|identifier|serial)(?:{_NUMBER})?)"
)
# What many animals share, and what is measured of them. These never identify one, whatever their values.
_SHARED = re.compile(
    "sex[oe]?|gender|species|spp?|stock|pop(?:ulation)?|strain|family|morph|cohort|class|yc|group|treatment|tank|pond"
    "|lake|river|stream|site|station|area|region|zone|reach|loc(?:ation|ality)?|port|country|basin|reservoir|water.*"
    "|lago|lac|see|rio|sitio|pool|cage|plot|bay|creek|estuary|sea|state|county|district|place|name|hatchery|diet"
    "|haul|tow|trawl|set|net|gear|trip|cruise|survey|vessel|boat|visit|reader|method|source|study|type|stage"
    "|year|yr|month|day|date|week|season|quarter|time|age|annulus|ring|length|len|[tfs]l|weight|wt|mass|radius|n|count"
)
_NO_IDENTITY = {"0", "-", "?", "none", "unknown", "unk", "untagged", "notag", "lost"}
_MOST_AT_ODDS = 0.03  # the share of an animal's successive rows that slips of the pen may put at odds
_MOST_PAIRED = 6  # columns that are tried two at a time, where no one column separates numbers that restart


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a table that are in use, and what each says of its animal. Arrays have a value for every row."""

    used: np.ndarray  # bool
    time: np.ndarray  # float64: when the animal was measured, on any one scale
    size: np.ndarray  # float64: its length then


@dataclass(frozen=True, eq=False)
class Individuals:
    """Which animal each row is of."""

    columns: tuple[Hashable, ...]  # the identifier, after any columns within which its numbers restart
    codes: np.ndarray  # int64 from 0 for each row in use, and -1 for the others

    @property
    def animals(self) -> int:
        return int(self.codes.max()) + 1


def is_identifier(name: object) -> bool:
    """Whether a heading plainly names the identifier of an animal."""
    return names.is_headed(IDENTIFIER, name)


def _is_shared(name: object) -> bool:
    """Whether a heading names something that many animals have in common, or that is measured of them."""
    return any(map(_SHARED.fullmatch, names.words(name)))


def repeated_individuals(table: Table, records: Records, taken: Collection[Hashable] = ()) -> Individuals | None:
    """The animals, if a column identifies them and some have several rows. None otherwise.

    A column qualifies by its name, unless its rows cannot be of one animal each, or under any other name by values
    that follow animals as they grow. Columns that are `taken` for another purpose are passed over.
    """
    rows = records.used.sum()
    for found in named_identifiers(table, records.used, taken):
        within = separating_column(table, found.codes, records, [*taken, *found.columns])
        if within is not None and within.animals < rows:
            return Individuals((*within.columns, *found.columns), within.codes)
        pairs = Pairs.of(found.codes, records)
        if pairs.share_at_odds <= _MOST_AT_ODDS or pairs.avoid_clashing or pairs.stay_alike:
            return found
    for column in table.columns():
        name = column.name
        if name in taken or is_identifier(name) or _is_shared(name) or not _could_be_labels(column.values):
            continue
        codes = identity_codes(column.values, records.used)
        if (pairs := Pairs.of(codes, records)).avoid_clashing and pairs.stay_alike:
            return Individuals((name,), codes)
    return None


def named_identifiers(table: Table, used: np.ndarray, taken: Collection[Hashable] = ()) -> Iterator[Individuals]:
    """Each column that is headed as an identifier and repeats a label among the `used` rows, taken at its word."""
    for column in table.columns(headed=IDENTIFIER):
        if column.name not in taken:
            found = Individuals((column.name,), identity_codes(column.values, used))
            if found.animals < used.sum():
                yield found


def separating_column(
    table: Table, codes: np.ndarray, records: Records, taken: Collection[Hashable] = ()
) -> Individuals | None:
    """The column, or failing that the two, within which the numbers of animals restart; and the animals told apart.

    None if the rows that share one of `codes` can be of one animal, or if no column sets them right.
    """
    at_odds, rows = Pairs.of(codes, records).share_at_odds, records.used.sum()
    if at_odds <= _MOST_AT_ODDS:
        return None
    levels = {
        column.name: codes_of(records.used, _factorised(column.values)[0], sort=False)
        for column in table.columns()
        if column.name not in taken and not _is_measurement(column.name)
    }
    # A column of many values tells any two rows apart. The one wanted does so with the fewest.
    candidates = sorted((name for name in levels if 0 < levels[name].max() < rows / 2), key=lambda n: levels[n].max())
    singles = [(name,) for name in candidates]
    for columns in (*singles, *itertools.combinations(candidates[:_MOST_PAIRED], 2)):
        combined = codes_of(records.used, codes, *(levels[name] for name in columns), sort=False)
        pairs = Pairs.of(combined, records)
        if pairs.share_at_odds <= min(_MOST_AT_ODDS, at_odds / 5) or (at_odds > 0.3 and pairs.avoid_clashing):
            return Individuals(columns, combined)
    return None


def identity_codes(values: pd.Series, used: np.ndarray) -> np.ndarray:
    """A code from 0 for each animal among the `used` rows, and -1 elsewhere. A row with no label is an animal."""
    inverse, cells = _factorised(values)
    if len(cells) < len(values):
        keys = pd.Series([_identity(cell) for cell in cells] + [None], dtype=object)
        inverse = pd.factorize(keys)[0][inverse]
    return codes_of(used, np.where(inverse < 0, len(cells) + np.arange(len(values)), inverse), sort=False)


def _identity(cell: object) -> str | None:
    """What the spellings of one identifier have in common. None for a cell that identifies nothing."""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    key = "".join(text.casefold().split())
    return None if key in _NO_IDENTITY or numerals.is_missing(text.strip()) else key


def _factorised(values: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each row's position among the distinct cells, or -1 if it is empty; and those cells."""
    try:
        inverse, cells = pd.factorize(values)
    except TypeError:  # lists or arrays, which label nothing
        return np.full(len(values), -1), []
    return inverse, cells.tolist()


def _is_measurement(name: Hashable) -> bool:
    return bool({"age", "length", "len", "tl", "fl", "sl", "weight", "wt", "mass", "radius"} & set(names.words(name)))


def _could_be_labels(values: pd.Series) -> bool:
    """Whether a column holds whole numbers or text, of which there are many and most repeat."""
    if values.dtype.kind in "mMb" or (values.dtype.kind == "f" and (values % 1 > 0).any()):
        return False
    return max(5, len(values) / 200) <= len(_factorised(values)[1]) <= len(values) / 2


@dataclass(frozen=True, eq=False)
class Pairs:
    """The rows that follow one another in time under one label, and what they say of its being one animal."""

    records: Records
    codes: np.ndarray
    earlier: np.ndarray
    later: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, records: Records) -> "Pairs":
        rows = np.flatnonzero(records.used)
        rows = rows[np.lexsort((records.size[rows], records.time[rows], codes[rows]))]
        same = codes[rows[1:]] == codes[rows[:-1]]
        return cls(records, codes, rows[:-1][same], rows[1:][same])

    @property
    def _growth(self) -> np.ndarray:
        return np.asarray(self.records.size[self.later] / self.records.size[self.earlier])

    @property
    def _clashing(self) -> np.ndarray:
        """Which pairs would give an animal two sizes at once."""
        return np.asarray((self.records.time[self.later] == self.records.time[self.earlier]) & (self._growth > 1.01))

    @property
    def share_at_odds(self) -> float:
        """How often an animal would have two sizes at once, or shrink by more than an error of measurement."""
        return float(np.mean(self._clashing | (self._growth < 0.9))) if len(self.earlier) else 0.0

    @property
    def avoid_clashing(self) -> bool:
        """Whether labels have two rows at one time far less often than they would by chance."""
        used = self.records.used
        share_then = np.unique(self.records.time[used], return_counts=True)[1]
        chance = (share_then * (share_then - 1.0)).sum() / max(used.sum() * (used.sum() - 1.0), 1)
        rows_each = np.bincount(self.codes[used])
        by_chance = (rows_each - (1 - (1 - chance) ** rows_each) / chance).sum() if chance else 0
        return bool(by_chance >= 6 and self._clashing.sum() <= by_chance / 8)

    @property
    def stay_alike(self) -> bool:
        """Whether a label that is large for its time stays so, clearly beyond chance."""
        used, time = self.records.used, self.records.time
        if len(self.earlier) < 10 or self._clashing.mean() > 0.1:
            return False
        size = np.log(self.records.size[used])
        # The usual size at each time is interpolated between the means of up to 30 bins, which keep ties together.
        edges = np.quantile(time[used], np.linspace(0, 1, min(used.sum() // 4, 30), endpoint=False))
        bins = np.unique(np.searchsorted(edges, time[used], "right"), return_inverse=True)[1]
        bin_time, bin_size = (np.bincount(bins, values) / np.bincount(bins) for values in (time[used], size))
        before, after = (
            np.log(self.records.size[rows]) - np.interp(time[rows], bin_time, bin_size)
            for rows in (self.earlier, self.later)
        )
        scale = np.sqrt((before**2).sum() * (after**2).sum())
        return bool(before @ after > scale * max(0.3, 3 / np.sqrt(len(before))))
