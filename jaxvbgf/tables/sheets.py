"""What calamine does not do for a sheet: skip vast empty areas, and find merged cells in ods.

calamine holds a sheet as a full rectangle, so that one stray cell in the last row costs a gigabyte. The gaps are
therefore closed in the workbook's XML before calamine sees it, and each sheet's `Positions` say where its cells were.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from jaxvbgf.tables import limits, zip_sizes

# The first and last (row, column) of a merged cell, from 0.
Merged = tuple[tuple[int, int], tuple[int, int]]

_LARGE_AREA = 1_000_000  # cells
# In xlsx: cells with a value, from column AA on and from row 10,000 on; any cell or row; and its address.
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^<>/]*>')
_FAR_ROW = re.compile(rb' r="[A-Z]+(\d{5,10})"[^<>/]*>')
_CELL_OR_ROW = re.compile(rb"<(?:\w+:)?(?:c|row)[\s>/]")
_ADDRESS = re.compile(rb'(<(?:\w+:)?(?:c|row)\s(?:[^<>]*?\s)?r=")([A-Z]{0,3})(\d{1,10})"')
# In ods: the start of a sheet, or a whole row; and the start of a cell.
_ODS_SHEET_OR_ROW = re.compile(
    rb"<table:table\s[^<>]*>|<table:table-row(?=[\s>/])([^<>]*?)(?:/>|>(.*?)(?:</table:table-row>|\Z))", re.DOTALL
)
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell([^<>]*)>")


@dataclass
class Positions:
    """Where the rows and columns that calamine gives lie in the user's sheet. None if they have not moved."""

    rows: list[int] | None = None
    columns: list[int] | None = None
    merged: list[Merged] = field(default_factory=list)  # in the user's sheet; those that calamine does not report


def close_gaps(data: bytes) -> tuple[bytes, dict[int, Positions]]:
    """A zipped workbook without its vast gaps, and the `Positions` of its sheets, by their number from 0."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check("bytes once unpacked", sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            zip_sizes.check(archive, member)
        sparse = [member.filename for member in archive.infolist() if _is_sparse(archive, member)]
        positions: dict[int, Positions] = {}
        changed: dict[str, bytes] = {}
        if "content.xml" in archive.namelist():
            content = archive.read("content.xml")
            closed, positions = _close_ods(content)
            changed = {} if closed == content else {"content.xml": closed}
        elif sparse:
            for number, path in enumerate(_sheet_paths(archive)):
                if path in sparse:
                    changed[path], positions[number] = _close_xlsx(archive.read(path))
        if not changed:
            return data, positions
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for name in dict.fromkeys(archive.namelist()):
                rewritten.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue(), positions


def _is_sparse(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    """Whether this is an xlsx sheet whose rectangle has more cells than its XML has bytes. Too many are refused."""
    width = max(map(_column_number, set(_scan(archive, member, _FAR_COLUMN))), default=0)
    height = max(map(int, _scan(archive, member, _FAR_ROW)), default=0)
    limits.check("cells", max(width, 1) * max(height, 1))
    return bool(width or height) and (width or 26) * (height or 9_999) > max(_LARGE_AREA, member.file_size)


def _scan(archive: zipfile.ZipFile, member: zipfile.ZipInfo, pattern: re.Pattern[bytes]) -> Iterator[bytes]:
    with archive.open(member) as stream:
        tail = b""
        while chunk := stream.read(1 << 20):
            yield from pattern.findall(tail + chunk)
            tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""


def _sheet_paths(archive: zipfile.ZipFile) -> list[str]:
    """The file of each sheet of an xlsx workbook, in the order of the sheets."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    ids = [next((value for key, value in sheet.items() if key.endswith("}id")), None) for sheet in sheets]
    return ["xl/" + targets.get(link, "") for link in ids]


def _close_xlsx(xml: bytes) -> tuple[bytes, Positions]:
    """A sheet whose rows and columns are renumbered without gaps."""
    addresses = [(match[2], int(match[3])) for match in _ADDRESS.finditer(xml)]
    if len(addresses) != len(_CELL_OR_ROW.findall(xml)):
        return xml, Positions()  # a cell with no address follows the one before it, so none can be moved
    rows = sorted({row for _, row in addresses})
    columns = sorted({_column_number(letters) for letters in {letters for letters, _ in addresses} if letters})
    new_row = {row: i for i, row in enumerate(rows, 1)}
    new_letters = {b"": b""} | {_column_letters(column): _column_letters(i) for i, column in enumerate(columns, 1)}
    closed = _ADDRESS.sub(lambda match: b'%b%b%d"' % (match[1], new_letters[match[2]], new_row[int(match[3])]), xml)
    return closed, Positions([row - 1 for row in rows], [column - 1 for column in columns])


def _close_ods(xml: bytes) -> tuple[bytes, dict[int, Positions]]:
    """The content of an ods workbook, with each run of empty rows cut to one row."""
    sheets: list[Positions] = []
    rows: list[int] = []
    top = 0  # the next row of the user's sheet

    def visit(match: re.Match[bytes]) -> bytes:
        nonlocal top, rows
        if match[1] is None:
            top, rows = 0, []
            sheets.append(Positions(rows))
            return match[0]
        repeats, cells = _ods_count(match[1], b"rows-repeated"), match[2] or b""
        if b"number-rows-spanned" in cells:
            sheets[-1].merged.extend(_ods_merged(cells, top))
        is_gap = repeats > 1 and b"office:value-type" not in cells
        limits.check("rows", len(rows) + (1 if is_gap else repeats))
        rows.extend([top] if is_gap else range(top, top + repeats))
        top += repeats
        return b"<table:table-row><table:table-cell/></table:table-row>" if is_gap else match[0]

    return _ODS_SHEET_OR_ROW.sub(visit, xml), dict(enumerate(sheets))


def _ods_merged(cells: bytes, top: int) -> Iterator[Merged]:
    """The merged cells that start in one row."""
    left = 0
    for attributes in _ODS_CELL.findall(cells):
        height, width = _ods_count(attributes, b"rows-spanned"), _ods_count(attributes, b"columns-spanned")
        if height > 1:
            yield (top, left), (top + height - 1, left + width - 1)
        left += _ods_count(attributes, b"columns-repeated")


def _ods_count(attributes: bytes, name: bytes) -> int:
    match = re.search(rb"table:number-%b=[\"'](\d+)" % name, attributes)
    return max(int(match[1]), 1) if match else 1  # pandas writes a span of 0 for one column
