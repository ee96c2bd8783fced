"""Delimited text to a grid of cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits, numerals
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import listing, option, show

if TYPE_CHECKING:
    from _csv import Reader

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
_SAMPLE, _SAMPLE_ROWS = 1 << 16, 200


def split(text: str, sep: str | None, origin: Origin) -> Grid:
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
        rows = _rows(text, sep)
        head = list(itertools.islice(rows, _SAMPLE_ROWS))
        if broken := _mend_header(head, sep):
            origin.warnings.append(
                f"Rows {broken[0] + 1} to {broken[-1] + 1} were taken as one header, with line breaks in its names: "
                f"{listing([show(name) for name in head[broken[-1]]], 10)}. If that is wrong, put it on one line."
            )
        grid = Grid.of(itertools.chain(head, rows), sep)
    except csv.Error as error:
        raise InputError(
            f"The file cannot be split into cells ({error}). Look for a quotation mark that is never closed."
        ) from None
    grid.quoted = text[-_SAMPLE:].rstrip().rpartition("\n")[2].startswith('"')
    return grid


def _reader(lines: Iterable[str], sep: str) -> "Reader":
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
    lines = text[:_SAMPLE].lstrip("\n").split("\n")[:_SAMPLE_ROWS]
    scores = {}
    for sep in _SEPARATORS:
        rows = _sample_rows(lines, sep)
        numbers = [min(2, _count_numbers(row)) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, numbers, strict=True) if n or not any(numbers))
        width = max(widths, key=lambda width: (widths[width], width))
        named = [i for i, row in enumerate(rows) if len(row) >= max(2, width - 1) and not numbers[i] and _wordy(row)]
        if width <= 1:
            tier = 0
        elif named:
            tier = 2
        else:
            tier = 1
        scores[sep] = tier, sum(numbers[min(named, default=0) :])
    tier, most = max(scores.values())
    if not tier:
        return next((sep for sep in _SEPARATORS[:3] if sep in lines[0]), ",")
    if not most:  # commas in prose can look like names, but then there are no numbers under them
        for sep in _SEPARATORS[:3]:
            if all(scores[sep]):
                return sep
    return next(sep for sep, score in scores.items() if score >= (tier, most / 2))


def _sample_rows(lines: list[str], sep: str) -> list[list[str]]:
    """The rows as they will be read, in which a cell may span lines; or if they cannot be, a row for each line."""
    try:
        rows = list(_rows("\n".join(lines), sep))
    except (InputError, csv.Error):
        rows = [next(_reader([line], sep), []) for line in lines]
    _mend_header(rows, sep)
    return rows or [[]]


def _mend_header(rows: list[list[str]], sep: str) -> range:
    """Join a header that line breaks without quotation marks have cut up. Returns the rows that it was in.

    Each piece must be too narrow for the data, and together they must fit it exactly. The header takes the place of
    its last piece, so that all rows keep their numbers.
    """
    start = next((i for i, row in enumerate(rows) if _count_numbers(row)), 0)
    if sep == " " or start < 2:
        return range(0)
    data = [row for row in rows[start:] if any(row)]
    width, header = Counter(map(len, data)).most_common(1)[0][0], rows[start - 1]
    if not header or not any(any(row[len(header) :]) for row in data):
        return range(0)
    # Under a title, a header that is one name short may also mean R's row names, or a decimal comma.
    if len(header) == width - 1 and (sep == "," or len({row[0] for row in data}) == len(data)):
        return range(0)
    for first in reversed(range(start - 1)):
        if not (piece := rows[first]) or len(header) >= width:
            break
        header = [*piece[:-1], f"{piece[-1]} {header[0]}", *header[1:]]
        if len(header) == width and len(piece) < width:
            rows[first:start] = [*([] for _ in range(first, start - 1)), header]
            return range(first, start)
    return range(0)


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
