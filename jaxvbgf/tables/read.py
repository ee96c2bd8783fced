"""One reader for every kind of file. The content decides the format, not the file's name."""

import os
import sys
from pathlib import Path
from typing import IO, AnyStr, TypeAlias, cast

import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits, numerals, packed, rfile, text, workbook
from jaxvbgf.tables.columns import to_frame
from jaxvbgf.tables.decode import decode
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import no_effect, option

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_CHUNK = 1 << 20


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    missing: numerals.Missing = (),
    r_object: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, a workbook or an R data file, which may be compressed or zipped.

    A column is numeric if all its cells are numbers or missing. Any other keeps its text, and is
    checked when it is fitted. Each option overrides a guess.

    Args:
        source: A path, "-" for standard input, or an open file.
        sheet: The sheet of a workbook, by name or by position from 1.
        encoding: The encoding of text, such as "cp1250".
        sep: The separator of text: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        thousands: The thousands separator: ",", ".", " " or "'".
        header: The row that holds the column names, counted from 1, or 0 if there is none.
            Of several tables in one file, it picks one.
        missing: Codes for a missing value: -99, or "length=0" for one column alone.
        r_object: The data frame to take from an R file that holds several.
        timezone: The zone, such as "Europe/Madrid", of times that R saved without one.

    Raises:
        InputError: The file is unreadable, ambiguous or too large.
    """
    decimal = _decimal_mark(decimal, thousands)
    if header is not None and (type(header) is not int or header < 0):
        raise InputError(f"{option('header')} takes a row number from 1, or 0 for no header, not {header!r}.")
    data = _load(source)
    origin = Origin()
    if isinstance(data, bytes):
        data = packed.unpack(data, origin)
        if data.startswith(workbook.MAGIC):
            _refuse("a workbook", r_object=r_object, timezone=timezone)
            idle = _idle("a workbook", encoding=encoding, sep=sep)
            return workbook.read_workbook(
                data,
                sheet,
                lambda grid: to_frame(grid, Origin(notes=[*origin.notes, *idle]), header, decimal, missing),
            )
        if data.startswith(rfile.MAGIC):
            _refuse("an R file", sheet=sheet, header=header)
            origin.notes += _idle("an R file", sep=sep, decimal=None if thousands else decimal, thousands=thousands)
            return rfile.read_r(data, r_object, encoding, missing, timezone, origin)
        limits.check("rows", data.count(b"\n"))
        data = decode(data, encoding, origin)
    _refuse("text", sheet=sheet, r_object=r_object, timezone=timezone)
    return to_frame(text.split(data, sep, origin), origin, header, decimal, missing)


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"The file is {kind}, so {option(name)} does not apply. Leave it out.")


def _idle(kind: str, **options: object) -> list[str]:
    return [
        no_effect(name, f"the file is {kind}. Leave it out") for name, value in options.items() if value is not None
    ]


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} takes '.' or ',', not {decimal!r}.")
    if thousands not in (None, ".", ",", " ", "'") or (thousands and thousands == decimal):
        raise InputError(
            f"{option('thousands')} takes a comma, a point, a space or an apostrophe, "
            f"other than the decimal mark, not {thousands!r}."
        )
    return decimal or {".": ",", ",": "."}.get(thousands or "")


def _load(source: Source) -> bytes | str:
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing was piped to standard input. Give a file's name in place of '-'.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if hasattr(source, "read"):
            return _drain(cast(IO[bytes], source))
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Expected a path or an open file, not {type(source).__name__}.")
        path = Path(source).expanduser()
        limits.check("bytes", path.stat().st_size)
        with path.open("rb") as stream:
            return _drain(stream)
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(f"The open file cannot be decoded ({error}). Open it in binary mode.") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(source)[:200]!r}: {reason}. Check the path.") from None


def _drain(stream: IO[AnyStr]) -> AnyStr | bytes:
    chunks: list[AnyStr] = []
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check("bytes", size)
        chunks.append(chunk)
    if not chunks:
        return b""
    empty = chunks[0][:0]  # text or bytes, as the stream gives
    return empty.join(chunks)
