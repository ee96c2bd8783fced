"""Excel and OpenDocument workbooks to grids of cells."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pandas as pd

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.tables import limits, names, packed
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.origin import Origin
from jaxvbgf.tables.sheets import Positions, close_gaps
from jaxvbgf.wording import listing, option

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

MAGIC = (packed.ZIP_MAGIC, b"\xd0\xcf\x11\xe0")


def read_workbook(data: bytes, sheet: str | int | None, build: Callable[[Grid], pd.DataFrame]) -> pd.DataFrame:
    """The table on `sheet`, or on the only sheet that has one. `build` makes a frame of a grid."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _damage():
        data, moved = close_gaps(data) if data.startswith(packed.ZIP_MAGIC) else (data, {})
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    positions = {name: moved.get(i, Positions()) for i, name in enumerate(book.sheet_names)}
    if sheet is not None:
        name = _choose(sheet, book.sheet_names)
        return build(_grid(book, name, positions[name]))
    frames, errors = {}, []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
            grid = _grid(book, about.name, positions[about.name])
            if grid.codes.any():
                try:
                    frames[about.name] = build(grid)
                except InputError as error:
                    errors.append(InputError(f"Sheet {about.name!r}: {error}"))
    if not frames:
        raise errors[0] if errors else InputError("The workbook is empty: no visible sheet has any cells.")
    tables = [name for name, frame in frames.items() if frame.select_dtypes("number").shape[1] > 1]
    fish = [name for name, frame in frames.items() if names.plain_roles(list(frame.columns)) == 2]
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


def _grid(book: "CalamineWorkbook", name: str, positions: Positions) -> Grid:
    from python_calamine import MergedCellsNotSupported

    with _damage():
        try:
            sheet = book.get_sheet_by_name(name, load_merged_cells=True)
            merged = sheet.merged_cell_ranges
        except MergedCellsNotSupported:  # in ods, whose merged cells are in `positions`
            sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), None
        if sheet.end is None:
            return Grid.of([])
        height, width = sheet.end[0] + 1, sheet.end[1] + 1
        limits.check("cells", height * width)
        rows = sheet.to_python(skip_empty_area=False)
        filled = [i for i, row in enumerate(rows) if row.count("") < len(row)]
        if not filled:
            return Grid.of([])
        grid = Grid.of([str(cell).upper() if type(cell) is bool else cell for cell in rows[i]] for i in filled)
        places = filled if positions.rows is None else [positions.rows[i] for i in filled]
        grid = grid.spread(places, (positions.columns or range(width))[:width])
        # A cell merged down a column shows its value beside each of those rows.
        for (top, left), (bottom, right) in merged or positions.merged:
            if left == right and top < grid.codes.shape[0] and left < grid.codes.shape[1]:
                grid.codes[top + 1 : bottom + 1, left] = grid.codes[top, left]
    return grid
