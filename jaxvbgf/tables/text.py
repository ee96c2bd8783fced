"""Delimited text to a grid of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits, numerals
from jaxvbgf.tables.grid import Grid
from jaxvbgf.wording import option

# In order of preference: a file with tabs or semicolons may well have commas and spaces in its cells.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NAMED = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
    "\\s+": " ",
    "comma": ",",
    "semicolon": ";",
}
_SAMPLE = 1 << 16


def split(text: str, sep: str | None) -> Grid:
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        text = re.sub(r'(?<=[^\x00])\x00++(?=[,;\t|"\n])', "", text)  # the padding of fixed-width exports
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    if "\x00" in text or len(re.findall("[\x01-\x08\x0e-\x19]", text[:_SAMPLE])) > 5:
        raise InputError(
            "The file is not a table that can be read: it holds binary data. Save it as CSV or xlsx or, "
            f"if it is text, name its encoding with {option('encoding')}."
        )
    if re.match(r"\s*(<[?!]|<html|<table|%PDF|\{\\rtf|[\[{]\s*[{\"])", text[:200], re.IGNORECASE):
        raise InputError("The file holds HTML, XML, JSON or a document, not a table. Save it as CSV or xlsx.")
    limits.check("rows", text.count("\n"))
    if stated := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        sep, text = sep or stated[1], text[stated.end() - 1 :]
    sep = _sniff(text) if sep is None else _NAMED.get(str(sep), sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise InputError(f"{option('sep')} takes one character, 'tab' or 'space', not {sep!r}.")
    if sep != " ":
        limits.check("cells", text.count(sep))
    else:
        limits.check("cells", (text.count(" ") + text.count("\t")) // 4)  # aligned columns are padded
    try:
        grid = Grid.of(_rows(text, sep), sep)
    except csv.Error as error:
        raise InputError(
            f"The file cannot be split into cells ({error}). Look for a quotation mark that is never closed."
        ) from None
    grid.quoted = text[-_SAMPLE:].rstrip().rpartition("\n")[2].startswith('"')
    return grid


class _Reader(Protocol):
    """What csv.reader returns."""

    @property
    def line_num(self) -> int: ...

    def __iter__(self) -> Iterator[list[str]]: ...

    def __next__(self) -> list[str]: ...


def _reader(lines: Iterable[str], sep: str) -> _Reader:
    if sep == " ":
        lines = map(_tighten, lines)
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _tighten(line: str) -> str:
    """A line of space-separated text, with "length (mm)" and "# age" as one field each."""
    line = line.replace("\t", " ").strip()
    if "(" in line or "[" in line or "#" in line:
        line = re.sub(r"(?<=[^\W\d]) (?=[(\[])|(?<=^#) +", "\u00a0", line)
    return line + "\n"


def _sniff(text: str) -> str:
    """The first separator that gives rows with numbers under a row of as many names."""
    lines = text[:_SAMPLE].lstrip("\n").split("\n")[:200]
    scores = {}
    for sep in _SEPARATORS:
        rows: list[list[str]] = [next(_reader([line], sep), []) for line in lines]
        numbers = [min(2, _count_numbers(row)) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, numbers, strict=True) if n or not any(numbers))
        width = max(widths, key=lambda width: (widths[width], width))
        named = [i for i, row in enumerate(rows) if len(row) >= max(2, width - 1) and not numbers[i] and _wordy(row)]
        scores[sep] = (width > 1) * (1 + bool(named)), sum(numbers[min(named, default=0) :])
    tier, most = max(scores.values())
    if not tier:
        return next((sep for sep in _SEPARATORS[:3] if sep in lines[0]), ",")
    return next(sep for sep, score in scores.items() if score >= (tier, most / 2))


def _wordy(fields: list[str]) -> bool:
    return 2 * sum(field[:1].isdigit() for field in fields) < len(fields)


def _count_numbers(fields: list[str]) -> int:
    return int((~np.isnan(numerals.parse(map(numerals.clean, fields[:500])))).any(axis=1).sum())


def _rows(text: str, sep: str) -> Iterator[list[str]]:
    """The rows of `text`. A stray quotation mark, which swallows rows into one cell, is refused."""
    reader = _reader((match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text)), sep)
    extra_lines = 0
    for number, row in enumerate(reader, 1):
        if reader.line_num > number + extra_lines:
            extra_lines = reader.line_num - number
            if any(_holds_rows(cell, sep, len(row)) for cell in row if "\n" in cell):
                raise InputError(
                    f"A quotation mark in row {number} is not closed, so the rows after it would be read "
                    "as part of that cell. Remove the mark, or close it."
                )
        yield row


def _holds_rows(cell: str, sep: str, width: int) -> bool:
    """Whether a cell of several lines has a row's worth of fields, with numbers, rather than prose."""
    fields = cell.replace("\n", sep).split(sep)
    return cell.count(sep) >= max(1, width - 1) and _count_numbers(fields) > 0
