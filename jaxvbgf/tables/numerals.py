"""Cells to numbers: decimal marks, thousands separators and missing values."""

import math
import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from jaxvbgf.tables import names

Missing: TypeAlias = str | float | Iterable[str | float] | Mapping[str, object] | None

MISSING = {"", ".", "na", "nan", "n/a", "#n/a", "<na>", "null"}
# "NA" is absent here: it is also a sound name for a site.
NO_LABEL = {"", ".", "NaN", "nan", "#N/A", "<NA>"}
# Excel's numbers of the days of 1970 to 2099. Smaller ones could be years, days of the year, or R's days since 1970.
EXCEL_DAYS = (25_569, 73_051)

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ,.'’])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
# Full-width forms, typographic spaces and the minus sign. Not superscripts, which mark footnotes.
_TO_ASCII = {code + 0xFEE0: chr(code) for code in range(33, 127)} | {0x2212: "-"}
_TO_ASCII |= dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F), " ")
_NAN = math.nan


def clean(text: str) -> str:
    """A cell without padding, invisible characters or Excel's ="..." wrapper."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def readings(cell: object) -> tuple[float, float]:
    """The value of a cell if the decimal mark is a point, and if it is a comma. NaN where it has none."""
    if not isinstance(cell, str):
        if isinstance(cell, bool | np.timedelta64) or not isinstance(cell, numbers.Real | Decimal):
            return _NAN, _NAN
        value = float(Decimal(cell) if isinstance(cell, int) else cell)
        return value, value
    if _PLAIN.fullmatch(cell):
        value = float(cell)
        if "." not in cell:
            return value, value
        return value, float(cell.replace(".", "")) if _EITHER.fullmatch(cell) else _NAN
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
        if cell.isascii():
            return readings(cell)
    if _PLAIN.fullmatch(swapped := cell.replace(",", ".")):
        return float(cell.replace(",", "")) if _EITHER.fullmatch(cell) else _NAN, float(swapped)
    if match := _GROUPED.fullmatch(cell):
        whole, group, mark, fraction = match.groups()
        value = float(f"{whole.replace(group, '')}.{fraction or 0}")
        with_point = _NAN if group == "." or mark == "," else value
        with_comma = _NAN if group == "," or mark == "." else value
        return with_point, with_comma
    return _NAN, _NAN


def typed_number(value: object) -> float | None:
    """The number that an option gives, as a number or as text. None if it is other text or an array."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, str):
        point, comma = readings(clean(value))
        number = comma if math.isnan(point) else point
        return None if math.isnan(number) else number
    return readings(value)[0] if isinstance(value, numbers.Number) else None


def quiet_nans(values: np.ndarray) -> np.ndarray:
    """A copy with NumPy's own NaN. R's NA is a signalling NaN, on which arithmetic raises a warning."""
    return np.where(np.isnan(values), np.nan, values)


def is_missing(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and cell.casefold() in MISSING)


def parse(cells: Iterable[object]) -> np.ndarray:
    """The two readings of each cell, as an array [cells, 2]."""
    return np.fromiter((value for cell in cells for value in readings(cell)), float).reshape(-1, 2)


def marks(both: np.ndarray) -> set[str]:
    """The decimal marks that some of the readings `both` prove."""
    point, comma = ~np.isnan(both.T)
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


@dataclass(frozen=True)
class Style:
    """What is known of how a table writes numbers."""

    decimal: str | None = None  # given by the user
    seen: str | None = None  # the one mark that the table's other numbers prove
    sep: str | None = None

    def resolve(self, both: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of one column's cells, and which cells, such as 1,234, stay ambiguous (and NaN)."""
        point, comma = both.T
        if self.decimal:
            return (point if self.decimal == "." else comma).copy(), np.zeros(len(both), bool)
        either = np.abs(point) != np.abs(comma)
        either &= ~np.isnan(both).any(axis=1)
        values = point.copy()
        np.copyto(values, comma, where=np.isnan(point))
        if either.any():
            mark = self._mark(both, either)
            values[either] = both[either, ".,".index(mark)] if mark else _NAN
            either &= mark is None
        return values, either

    def _mark(self, both: np.ndarray, either: np.ndarray) -> str | None:
        point, comma = np.abs(both[either].T)
        dotted = point < comma
        if proven := marks(both):
            return proven.pop() if len(proven) == 1 else None
        if dotted.any() != dotted.all():
            return None
        # Beside 987, the cell 1,012 is more likely a thousand than one.
        bare = np.abs(both[both[:, 0] == both[:, 1], 0])
        thousands = len(bare) > 0 and bare.max() > max(99, 10 * np.minimum(point, comma).max())
        if self.seen:
            as_fraction = (self.seen == ".") == dotted.all()
            return self.seen if as_fraction != thousands or not len(bare) else None
        if dotted.all():
            return None if thousands or self.sep == ";" else "."
        return "." if thousands and self.sep == "," else None


def as_list(value: object) -> list[object]:
    """One value or several, as a list."""
    if value is None:
        return []
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    return list(value)


def declared(missing: Missing, columns: Sequence[Hashable]) -> list[tuple[Hashable | None, object]]:
    """Missing-value codes as (column, code). The column is None for a code that holds everywhere."""
    if isinstance(missing, Mapping):
        named = {columns[names.find(name, columns)]: codes for name, codes in missing.items()}
        return [(column, code) for column, codes in named.items() for code in as_list(codes)]
    pairs: list[tuple[Hashable | None, object]] = []
    for code in as_list(missing):
        name, equals, rest = str(code).partition("=")
        scoped = equals and names.words(name)
        pairs.append((columns[names.find(name, columns)], rest) if scoped else (None, code))
    return pairs


def codes_for(pairs: list[tuple[Hashable | None, object]], column: Hashable, is_age: bool) -> list[object]:
    """The codes that hold in a column. Age 0 is an age unless it is declared for that column alone."""
    return [
        code
        for name, code in pairs
        if name == column or (name is None and not (is_age and readings(str(code))[0] == 0))
    ]


def is_code(cells: Sequence[object] | np.ndarray | None, values: np.ndarray, codes: list[object]) -> np.ndarray:
    """Which cells equal one of `codes`, as text or, given their `values`, as numbers."""
    texts = {clean(str(code)).casefold() for code in codes}
    found = np.isin(values, Style(seen=".").resolve(parse(texts))[0])
    if texts and cells is not None:
        found |= np.array([isinstance(cell, str) and cell.casefold() in texts for cell in cells], bool)
    return found
