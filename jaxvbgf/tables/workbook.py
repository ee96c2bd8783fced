"""Excel workbooks to grids of cells."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.tables import limits, names
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import listing, option

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Cells with a value, from column AA on and from row 10,000 on.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^<>/]*>')
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{5,10})"[^<>/]*>')


def read_workbook(data: bytes, sheet: str | int | None, build: Callable[[Grid], pd.DataFrame]) -> pd.DataFrame:
    """The table on `sheet`, or on the only sheet that has one. `build` makes a frame of a grid."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _damage():
        if data.startswith(MAGIC[0]):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None:
        return build(_grid(book, _choose(sheet, book.sheet_names)))
    frames, errors = {}, []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            grid = _grid(book, about.name)
            if grid.codes.any():
                try:
                    frames[about.name] = build(grid)
                except InputError as error:
                    errors.append(InputError(f"Sheet {about.name!r}: {error}"))
    if not frames:
        raise errors[0] if errors else InputError("The workbook is empty: no visible sheet has any cells.")
    tables = [name for name, frame in frames.items() if frame.select_dtypes("number").shape[1] > 1]
    fish = [name for name, frame in frames.items() if _has_fish(frame)]
    chosen = fish or tables or list(frames)
    if len(chosen) > 1:
        raise InputError(
            f"The workbook has a table on more than one sheet: {listing([repr(name) for name in chosen])}. "
            f"Choose one with {option('sheet')}."
        )
    if len(frames) + len(errors) > 1:
        Origin.of(frames[chosen[0]]).notes.append(
            f"Read sheet {chosen[0]!r} of {listing(book.sheet_names)}. Choose another with {option('sheet')}."
        )
    return frames[chosen[0]]


def _has_fish(frame: pd.DataFrame) -> bool:
    return all(any(names.is_obvious(role, name) for name in frame.columns) for role in ("age", "length"))


def _choose(sheet: str | int, sheets: list[str]) -> str:
    """A sheet by its name or, failing that, its position from 1."""
    text = str(sheet).strip().casefold()
    for name in sheets:
        if name.strip().casefold() == text:
            return name
    if text.isdecimal() and 1 <= int(text) <= len(sheets):
        return sheets[int(text) - 1]
    raise unknown("sheet", sheet, sheets)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"The file cannot be read as a workbook ({error}). It may be damaged, protected by a password "
            "or another kind of archive. Save the table again as xlsx or CSV."
        ) from None


def _check_size(data: bytes) -> None:
    """Refuse a workbook that unpacks too far, or whose far-flung cells span too large a rectangle."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check("bytes once unpacked", sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            # Reading to the end also proves the stated size: a false one fails its checksum.
            if letters := set(_scan(archive, member, _FAR_COLUMN)):
                last = max(letters, key=lambda name: (len(name), name))
                width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(last)))
                limits.check("cells", width * max(map(int, _scan(archive, member, _FAR_ROW)), default=1))


def _scan(archive: zipfile.ZipFile, member: zipfile.ZipInfo, pattern: re.Pattern[bytes]) -> Iterator[bytes]:
    with archive.open(member) as stream:
        tail = b""
        while chunk := stream.read(1 << 20):
            yield from pattern.findall(tail + chunk)
            tail = chunk[-200:]


def _grid(book: Any, name: str) -> Grid:
    with _damage():
        sheet = book.get_sheet_by_name(name)
        if sheet.end is None:
            return Grid.of([])
        limits.check("cells", (sheet.end[0] + 1) * (sheet.end[1] + 1))
        rows = sheet.to_python(skip_empty_area=False)
        # A cell merged down a column shows its value beside each of those rows.
        for (top, left), (bottom, right) in getattr(sheet, "merged_cell_ranges", None) or ():
            if left == right and top < len(rows) and left < len(rows[top]):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = rows[top][left]
    return Grid.of([str(cell).upper() if type(cell) is bool else cell for cell in row] for row in rows)
