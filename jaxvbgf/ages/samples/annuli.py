"""Back-calculated fish with a column for each annulus, as a table with a row for each length."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError
from jaxvbgf.samples.individuals import IDENTIFIER
from jaxvbgf.samples.table import Column, ColumnSpec, Table
from jaxvbgf.tables import names, numerals
from jaxvbgf.wording import count, listing, option

# What is left of a heading without its number and units, with the words run together.
_LENGTH = "(?:mean|total|fork|standard|backcalculated|backcalc|bc)*(?:length|len|laa|size|talla|[tfs]l|l[tf]?|bc)"
_ANNULUS = "(?:at|a)?(?:age|annulus|ann|anu|an|ring|year|yr|edad|y|a|x)?"
_OF_LENGTHS = re.compile(f"{_LENGTH}{_ANNULUS}|{_ANNULUS}{_LENGTH}")
_OF_ANYTHING = re.compile(_ANNULUS)
_RADIUS = re.compile(r"rad(?:ius|ii|cap)?|edge|margin")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii", "xiii", "xiv", "xv", "xvi")
_NO_ANNULUS = ("-", "--", "–", "—", "−")
_FEWEST = 3  # columns. Two, as L1 and L2, are a tagged fish


class Annulus(NamedTuple):
    age: int
    position: int  # of its column


class AnnuliTable(Table):
    """A row for each annulus of each fish, with the fish's other columns. Messages give the rows of the file."""

    def __init__(self, wide: Table, annuli: Sequence[Annulus]) -> None:
        columns = [wide.at(annulus.position, "length") for annulus in annuli]
        self.wide, self.headings = wide, [column.name for column in columns]
        self.span = f"{self.headings[0]}:{self.headings[-1]}"
        absent = np.column_stack([column.absent() for column in columns])
        # A fish has no annuli beyond its age. People leave those cells empty, or fill them with zeros or dashes.
        blank = absent | np.column_stack([_is_filler(column) for column in columns])
        formed = ~np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
        self.source, self.annulus = np.nonzero(formed)  # for each row, that of the wide table and its place in `annuli`

        others = sorted(set(range(len(wide.names))) - {annulus.position for annulus in annuli})
        frame = wide.frame.iloc[self.source, others].reset_index(drop=True)
        self.age_column = _free_name(frame, "age", "annulus")
        frame[self.age_column] = np.array([annulus.age for annulus in annuli])[self.annulus]
        self.length_column = _free_name(frame, "length", "back-calculated length")
        cells = np.column_stack([column.values.to_numpy(object) for column in columns])
        frame[self.length_column] = pd.Series(np.where(absent, np.nan, cells)[formed]).infer_objects()
        self.fish_column = _identifier(wide, formed[:, 0]) or _free_name(frame, "fish", "row")
        if self.fish_column not in frame:
            frame[self.fish_column] = self.source + 1

        super().__init__(frame, wide.missing)
        self.origin, self.notes, self.warnings = wide.origin, wide.notes, wide.warnings
        self.notes.append(
            f"Took {self.headings[0]!r} to {self.headings[-1]!r} as the lengths at ages {annuli[0].age} to "
            f"{annuli[-1].age}, and made a row for each: {count(len(frame), 'length')} of {formed[:, 0].sum():,} "
            f"fish, in the columns {self.fish_column!r}, {self.age_column!r} and {self.length_column!r}."
        )
        wide.warn_of(~formed[:, 0], f"Left out {(~formed[:, 0]).sum():,} fish with no length at any annulus")
        self.warn(_beyond_age_at_capture(wide, self.source, frame[self.age_column].to_numpy()))

    def declared_missing(self) -> list[tuple[Hashable | None, object]]:
        return numerals.declared(self.missing, list(dict.fromkeys(self.names + self.wide.names)))

    def rows(self, positions: ArrayLike) -> str:
        positions = np.atleast_1d(positions)
        column = f" ({self.headings[self.annulus[positions[0]]]})" if len(positions) == 1 else ""
        return self.wide.rows(np.unique(self.source[positions])) + column


def with_annuli_as_rows(table: Table, age: ColumnSpec | None, length: ColumnSpec | None, *, dated: bool) -> Table:
    """An `AnnuliTable`, if `length` names a range of columns or the table holds nothing else to fit; or `table`."""
    if isinstance(length, str) and ":" in length and not names.matches(length, table.names):
        annuli = _named_range(table, length)
    elif age is None and length is None:
        annuli = _found(table)
    else:
        annuli = []
    if not annuli:
        return table
    if age is not None or dated:
        raise InputError(
            "With a column for each annulus, the headings give the ages, whatever the age or date at capture. "
            f"Leave out {option('age' if age is not None else 'date')}."
        )
    return AnnuliTable(table, annuli)


def _heading(name: Hashable) -> tuple[str, int] | None:
    """The words of a heading that holds one number, and that number: "l" and 3 for "L3 (mm)"."""
    words = names.words(int(name) if isinstance(name, float) and name.is_integer() else name)
    numbers = [word for word in words if word.isdecimal()] or [word for word in words[-1:] if word in _ROMAN]
    if len(numbers) != 1:
        return None
    rest = [word for word in words if word != numbers[0] and (word in names.TIME_UNITS or word not in names.UNITS)]
    return "".join(rest), int(numbers[0]) if numbers[0].isdecimal() else _ROMAN.index(numbers[0]) + 1


def _named_range(table: Table, text: str) -> list[Annulus]:
    """The columns from one to another, as in "L1:L6", less any between them that are headed otherwise."""
    ends = [names.find(end.strip(), table.names) for end in text.split(":", 1)]
    first, last = (_heading(table.names[end]) for end in ends)
    if first is None or last is None or first[0] != last[0] or first[1] >= last[1]:
        raise InputError(
            f"{option('length', text)} must run from a younger annulus to an older, with headings that differ only "
            "in the age, such as L1:L6."
        )
    annuli = [annulus for annulus in _families(table)[first[0]] if first[1] <= annulus.age <= last[1]]
    if len({annulus.age for annulus in annuli}) < len(annuli):
        raise InputError(f"Two of the columns of {option('length', text)} are headed with the same age. Rename one.")
    return annuli


def _families(table: Table) -> dict[str, list[Annulus]]:
    """The columns whose headings differ only in a number, in its order."""
    families: dict[str, list[Annulus]] = {}
    for position, name in enumerate(table.names):
        if heading := _heading(name):
            families.setdefault(heading[0], []).append(Annulus(heading[1], position))
    return {stem: sorted(annuli) for stem, annuli in families.items()}


def _found(table: Table) -> list[Annulus]:
    """The one set of columns that plainly holds lengths at annuli, unless the table has an age and a length too."""
    growing = {
        stem: annuli
        for stem, annuli in _families(table).items()
        if len(annuli) >= _FEWEST and annuli[0].age <= 2 and _grows(table, annuli)
    }
    spans = {
        stem: f"{table.names[columns[0].position]}:{table.names[columns[-1].position]}"
        for stem, columns in growing.items()
    }
    # Beside a radius, a heading such as "annulus 1" may as well be a radius.
    has_radii = any(_RADIUS.fullmatch(word) for name in table.names for word in names.words(name))
    plain = [stem for stem in growing if _OF_LENGTHS.fullmatch(stem)]
    plain = plain or [stem for stem in growing if _OF_ANYTHING.fullmatch(stem) and not has_radii]
    if names.plain_roles(table.names) == 2:
        if plain:
            table.warnings.append(
                f"Took one age and one length for each fish, and passed over the columns {spans[plain[0]]}. If those "
                f"are the lengths at each annulus, fit them with {option('length', spans[plain[0]])}."
            )
        return []
    if len(plain) == 1:
        return growing[plain[0]]
    if growing:
        choices = [spans[stem] for stem in plain or growing]
        raise InputError(
            f"The columns {listing(choices)} rise as lengths at each annulus would, but so do radii. Name those that "
            f"are lengths of the fish, as in {option('length', choices[0])}. Radii must be back-calculated first."
        )
    return []


def _grows(table: Table, annuli: Sequence[Annulus]) -> bool:
    """Whether the values rise along each row, and by more than two ways of measuring one fish would differ."""
    values = np.column_stack([table.at(annulus.position).legible_numbers() for annulus in annuli])
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    steps = np.diff(np.log(values), axis=1)
    known = ~np.isnan(steps)
    if not known.any() or np.mean(steps[known] > 0) < 0.6:
        return False
    return bool(np.nansum(steps) / known.any(axis=1).sum() > np.log(1.3))


def _is_filler(column: Column) -> np.ndarray:
    return np.asarray(column.each(lambda cell: cell in _NO_ANNULUS) | (column.legible_numbers() == 0))


def _free_name(frame: pd.DataFrame, wanted: str, otherwise: str) -> str:
    """A name for a new column that none of the others answers to."""
    name = otherwise if names.matches(wanted, list(frame.columns)) else wanted
    while name in frame.columns:
        name += "_"
    return name


def _identifier(wide: Table, used: np.ndarray) -> Hashable | None:
    """The column that gives each fish a label of its own."""
    for column in wide.columns(headed=IDENTIFIER):
        if column.values[used].notna().all() and column.values[used].astype(str).is_unique:
            return column.name
    return None


def _beyond_age_at_capture(wide: Table, source: np.ndarray, age: np.ndarray) -> str | None:
    """A warning if some fish have more annuli than years. The last is then usually the length at capture."""
    for column in wide.columns("age", "(?:est)?age(?:at)?(?:cap|capture)?"):
        if (beyond := np.unique(source[age > column.legible_numbers()[source]])).size:
            return (
                f"{len(beyond):,} fish have a length at an age beyond that in {column.name!r}: {wide.rows(beyond)}. "
                "If that is the length at capture, and not at an annulus, empty those cells."
            )
    return None
