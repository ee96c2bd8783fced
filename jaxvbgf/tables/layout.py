"""Finding the table in a grid: its header, its units, and the rows that are not data."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.tables import crosstab, names, numerals, stacked
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import file_rows, option, show

_SAMPLE = 400
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|count|std ?dev|m(in|ax)imum)\W*", re.IGNORECASE
)
_SUBTOTAL = re.compile(r"\b((sub)?totals?|sum|mean|average)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(n|sd|se|min|max)\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Layout:
    columns: dict[str, int]  # name to column of the grid
    rows: np.ndarray  # the rows of the grid that are data


def locate(grid: Grid, header: int | None, origin: Origin) -> Layout:
    """The table in `grid`. Every row passed over, unless it is empty, is reported in `origin`."""
    rows = np.flatnonzero(grid.codes.any(axis=1))
    if not len(rows):
        raise InputError("The file is empty. It needs a row of column names and a row for each fish.")
    top, numeric = _find_header(grid, rows[:_SAMPLE])
    if header == 0 and top is not None:
        raise InputError(
            f"{option('header', 0)} says that there are no column names, but row {top + 1} holds text. "
            f"Rows count from 1: use {option('header', top + 1)}."
        )
    if header is None and (numbered := crosstab.header_row(grid, rows[:_SAMPLE])) is not None:
        top = numbered
    if header is not None:
        top = header - 1
        if header and top not in rows:
            raise InputError(f"Row {header} is empty, so it cannot be the header. Check {option('header')}.")
    if top is None:
        raise InputError(
            f"No row of column names was found above the numbers. Give its row with {option('header')}, "
            "or 0 if there is none: the columns are then V1, V2 and so on."
        )
    if top >= 0 and (later := stacked.later_headers(grid, rows, top)):
        headers = [top, *later]
        top = stacked.choose_table(grid, headers) if header is None else top
        rows = stacked.rows_of_table(rows, top, headers, origin)
    else:
        headers = []
    if header or headers:
        # The first rows of the file may belong to another table, with its numbers in other columns.
        _, numeric = _find_header(grid, rows[rows >= top][:_SAMPLE])
    if above := (rows[rows < top] + 1).tolist():
        origin.notes.append(f"Took row {top + 1} as the header and skipped {file_rows(above)} above it.")
    rows = rows[rows > top]
    titles = grid.texts(top) if top >= 0 else [f"V{i + 1}" for i in range(grid.codes.shape[1])]
    titles[0] = re.sub(r"^#\s*(?=\w)", "", titles[0])
    units = [""] * len(titles)
    if top >= 0 and len(rows) and _is_units(grid.texts(rows[0]), numeric):
        origin.notes.append(f"Took row {rows[0] + 1} as a row of units.")
        units, rows = grid.texts(rows[0]), rows[1:]
    rows = _without_remarks(grid, rows, top, numeric, origin)
    if not len(rows):
        raise InputError(f"The file has no rows of data below its header, row {top + 1}.")
    if grid.sep and top >= 0 and _has_row_names(grid, rows, top):
        origin.notes.append("The header is one name short: took the first column as R's row names.")
        titles, units = ["", *titles[:-1]], ["", *units[:-1]]
    elif grid.sep:
        _check_widths(grid, rows, top if top >= 0 else rows[0], origin)
    repeats = Counter(titles)
    filled = np.count_nonzero(grid.codes[rows], axis=0)
    columns = {}
    for i, title in enumerate(titles):
        if title or filled[i]:
            name = title or f"column {i + 1}"
            if (title and repeats[title] > 1) or name in columns:
                name += f" (column {i + 1})"
            columns[name] = i
            origin.units[name] = units[i]
    return Layout(columns, rows)


def _find_header(grid: Grid, rows: np.ndarray) -> tuple[int | None, np.ndarray]:
    """The row above the data that best names the columns of numbers, and which columns those are."""
    codes = grid.codes[rows]
    distinct, inverse = np.unique(codes, return_inverse=True)
    absent = np.array([numerals.is_missing(cell) for cell in grid.cells[distinct]])
    number = grid.is_number[codes]
    word = ~number & ~absent[inverse].reshape(codes.shape)
    if not number.any():
        return int(rows[np.argmax(word.sum(axis=1))]), number.any(axis=0)
    with_numbers = number.any(axis=1)
    numeric = number.sum(axis=0) >= np.maximum(word[with_numbers].sum(axis=0), 1)
    numeric = numeric if numeric.any() else number.any(axis=0)
    numbers, words = number[:, numeric].sum(axis=1), word[:, numeric].sum(axis=1)
    is_data = (numbers > words) & (2 * numbers > np.median(numbers[with_numbers]))
    # A header may have more numbers than words, such as a column for each year.
    wordy = np.flatnonzero(is_data & (words >= 2))
    if len(wordy) and names.plain_roles(grid.texts(rows[wordy[0]])) == 2:
        is_data[wordy[0]] = False
        numbers[wordy[0]] = 0
    runs = np.flatnonzero(is_data & np.append(is_data[1:], True))
    above = range(runs[0] if len(runs) else len(rows))
    texts = {i: grid.texts(rows[i]) for i in above if words[i] and words[i] >= numbers[i]}
    if not texts:
        return None, numeric

    # Split at spaces, a title has a field for each word. A header has one for each column, or one less in R's files.
    width = int(np.median(grid.widths[rows[is_data if is_data.any() else with_numbers]]))

    def rank(i: int) -> tuple[int, ...]:
        obvious = names.plain_roles(texts[i])
        plain = not texts[i][0].startswith("#")
        lettered = sum(text[:1].isalpha() for text in texts[i])
        excess = grid.widths[rows[i]] - width if grid.sep == " " else 0
        names_fish, is_units = obvious == 2 and plain, _is_units(texts[i], numeric)
        on_top = is_data[i:].any()
        return excess in (-1, 0), names_fish, words[i], not is_units, plain, obvious, on_top, excess == 0, lettered, i

    best = texts[max(texts, key=rank)]
    return int(rows[next(i for i in texts if texts[i] == best)]), numeric


def _is_units(texts: list[str], numeric: np.ndarray) -> bool:
    if not "".join(texts).strip("-–—"):  # a rule, or "no unit" throughout
        return True
    cells = [text for text, is_numeric in zip(texts, numeric, strict=True) if is_numeric and text]
    if any(re.match(r"\W*\d", text) or names.is_obvious("age", text) for text in cells):
        return False
    return any(
        re.fullmatch(r"[(\[].*[)\]]|units?|%|°.?", text) or set(names.words(text) or [""]) <= names.UNITS
        for text in cells
    )


def _without_remarks(grid: Grid, rows: np.ndarray, top: int, numeric: np.ndarray, origin: Origin) -> np.ndarray:
    """`rows` without comments, repeats of the header, and the totals and footnotes at the end."""
    wordy = ~grid.is_number[grid.codes[rows]].any(axis=1)
    header = [text.casefold() for text in grid.texts(top)] if top >= 0 else None
    repeats, comments = [], []
    for row, first in zip(rows[wordy], grid.cells[grid.codes[rows[wordy], 0]], strict=True):
        if header and str(first).casefold()[:1] == header[0][:1] and [t.casefold() for t in grid.texts(row)] == header:
            repeats.append(row)
    firsts = np.unique(grid.codes[rows, 0])
    hashed = [code for code in firsts[~grid.is_number[firsts]] if str(grid.cells[code]).startswith("#")]
    for row in rows[np.isin(grid.codes[rows, 0], hashed)]:
        # "#12" may be a fish's number, and "#N/A" is a missing value.
        first = grid.cells[grid.codes[row, 0]]
        spaced = first[1:2].isspace() and (grid.sep == " " or numeric[0])
        if row not in repeats and (spaced or not grid.is_number[grid.codes[row]].any()) and first != "#N/A":
            comments.append(row)
    for skipped, kind in ((repeats, "the header again"), (comments, "comments")):
        if skipped:
            origin.notes.append(f"Skipped {file_rows([row + 1 for row in skipped])}: {kind}.")
    rows = rows[~np.isin(rows, repeats + comments)]

    end = len(rows)
    for i in range(len(rows) - 1, max(0, len(rows) - 20), -1):
        codes = grid.codes[rows[i]]
        column = int(np.flatnonzero(codes)[0])
        first = str(grid.cells[codes[column]])
        if (grid.codes[rows[:i], column] == codes[column]).any() or numerals.is_missing(first):
            break
        apart = rows[i] - rows[i - 1] > 1 or end < len(rows)
        prose = re.search(r"[^\W\d]{3}", first) and (apart or (numeric[column] and " " in first) or len(first) > 20)
        if _SUMMARY.fullmatch(first) or (prose and not grid.is_number[codes].any() and end == i + 1):
            end = i
        elif not _STATISTIC.fullmatch(first) and (grid.is_number[codes].any() or not re.search("[^\\W\\d]", first)):
            break
    if end < len(rows):
        first = next(text for text in grid.texts(rows[end]) if text)
        origin.warnings.append(
            f"Skipped {file_rows((rows[end:] + 1).tolist())} at the end, starting {show(first)}: "
            "totals or notes, not fish."
        )
    _warn_of_subtotals(grid, rows[:end], origin)
    return rows[:end]


def _warn_of_subtotals(grid: Grid, rows: np.ndarray, origin: Origin) -> None:
    """Warn of rows such as "Mean of site A". They stay, since the words may be a label."""
    first = grid.codes[rows, np.argmax(grid.codes[rows[:_SAMPLE]].any(axis=0))]
    distinct = np.unique(first)
    codes = [code for code in distinct[~grid.is_number[distinct]] if _SUBTOTAL.search(str(grid.cells[code]))]
    found = rows[np.isin(first, codes)]
    if 0 < len(found) <= len(rows) / 3:
        origin.warnings.append(
            f"Read {file_rows((found + 1).tolist())} as fish, though labelled {show(grid.cells[codes[0]])}. "
            "Delete any totals and means from the table."
        )


def _has_row_names(grid: Grid, rows: np.ndarray, top: int) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table leaves it."""
    width = grid.widths[top]
    if (grid.widths[rows] != width + 1).any() or not grid.codes[rows, width].any():
        return False
    first = grid.codes[rows, 0]
    if not first.all() or len(np.unique(first)) < len(rows):
        return False
    if grid.quoted:
        return True
    counts = all(cell.isdigit() for cell in grid.cells[first])
    # With commas, "1,20,5" could as well be age 1 and length 20,5.
    return counts and (grid.sep != "," or "." in numerals.marks(grid.readings[np.unique(grid.codes[rows])]))


def _check_widths(grid: Grid, rows: np.ndarray, top: int, origin: Origin) -> None:
    """Refuse rows whose cells may lie under the wrong names."""
    width, widths = grid.widths[top], grid.widths[rows]
    wrong = grid.codes[rows, width:].any(axis=1) | ((widths < width) & (grid.sep == " "))
    if wrong.any():
        row = rows[wrong][0]
        sep = {" ": "spaces", "\t": "tabs"}.get(str(grid.sep), repr(grid.sep))
        raise InputError(
            f"Split at {sep}, row {row + 1} has {grid.widths[row]} fields but row {top + 1} has {width}. "
            "Put quotation marks round values that hold the separator and write NA for missing ones, "
            f"or correct the guess with {option('sep')} or {option('header')}."
        )
    named = np.flatnonzero(grid.codes[top])[-1] + 1
    longer = (widths > max(width, np.median(widths))) & (grid.codes[rows, named - 1] > 0)
    if (odd := rows[(widths < named) | longer]).size:
        origin.warnings.append(
            f"The number of fields differs from the header's in {file_rows((odd + 1).tolist())}. "
            "Cells were matched to columns from the left: check that none has slipped, and that no other row "
            "has a number split by an unquoted separator, as in 1,050."
        )
