"""Delimited text to a grid of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from jaxvbgf.data import limits, numerals
from jaxvbgf.data.grid import Grid
from jaxvbgf.data.wording import option
from jaxvbgf.errors import InputError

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
        grid = Grid.of(_rows(_lines(text), sep), sep)
    except csv.Error as error:
        raise InputError(
            f"The file cannot be split into cells ({error}). Look for a quotation mark that is never closed."
        ) from None
    grid.quoted = text[-_SAMPLE:].rstrip().rpartition("\n")[2].startswith('"')
    if '"' in text:
        _check_quotes(grid, sep)
    return grid


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(lines: Iterable[str], sep: str) -> Iterator[list[str]]:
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
    """The separator that gives rows of numbers under a row of as many names."""
    lines = text[:_SAMPLE].lstrip("\n").split("\n")[:300]
    scores = {}
    for sep in _SEPARATORS:
        rows = [next(_rows([line], sep), []) for line in lines]
        numbers = [int((~np.isnan(numerals.parse(map(numerals.clean, row)))).any(1).sum()) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, numbers, strict=True) if n or not any(numbers))
        width = widths.most_common(1)[0][0]
        named = any(len(row) >= max(2, width - 1) and not n for row, n in zip(rows, numbers, strict=True))
        scores[sep] = (width > 1) + (width > 1 and named), sum(numbers)
    tier, most = max(scores.values())
    if not tier:
        return next((sep for sep in _SEPARATORS[:3] if sep in lines[0]), ",")
    return next(sep for sep, score in scores.items() if score >= (tier, 0.75 * most))


def _check_quotes(grid: Grid, sep: str) -> None:
    """Refuse a stray quotation mark, which swallows the rows after it into one cell."""
    width = max(2, int(np.median(grid.widths[grid.widths > 0])) if grid.widths.any() else 0)
    for code, cell in enumerate(grid.cells):
        if "\n" not in cell:
            continue
        lines = [line.split(sep) for line in cell.split("\n")]
        # The first line is the end of one row and the last the start of another.
        if any(
            len(fields) >= width - 1 and len(fields) > 1 and not np.isnan(numerals.parse(fields)).all()
            for fields in [*lines[1:-1], lines[0] + lines[-1][1:], lines[-1]]
        ):
            row = np.flatnonzero((grid.codes == code).any(axis=1))[0] + 1
            raise InputError(
                f"A quotation mark in row {row} is not closed, so the rows after it would be read as part "
                "of that cell. Remove the mark, or close it."
            )
