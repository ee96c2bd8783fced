"""Compressed files, and zip archives that hold one table."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits, zip_sizes
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import listing, show

ZIP_MAGIC = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_CHUNK = 1 << 20
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# Workbooks are zip archives too, and each kind has one of these files.
_WORKBOOK_FILES = {"[content_types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".xls",
    ".ods",
    ".rds",
    ".rda",
    ".rdata",
}
_NOT_TABLES = ("readme", "read_me", "read me", "licen", "citation", "disclaimer", "manifest")


def unpack(data: bytes, origin: Origin) -> bytes:
    """The file that `data` packs, or `data` itself."""
    return _decompress(_unzip(data, origin) if data.startswith(ZIP_MAGIC) else data)


def _decompress(data: bytes) -> bytes:
    """The content of a compressed file, as R writes them. It is measured before any of it is kept."""
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    if opener is None:
        return data
    try:
        with opener(io.BytesIO(data)) as stream:
            while stream.read(_CHUNK):
                limits.check("bytes", stream.tell())
            stream.seek(0)
            return stream.read()
    except _DAMAGE as error:
        raise InputError(f"The file is compressed but damaged ({error}). Save or copy it again.") from None


def _unzip(data: bytes, origin: Origin) -> bytes:
    """The one table in a zip archive. A workbook is left as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (*_DAMAGE, ValueError, NotImplementedError):
        return data  # the reader of workbooks reports the damage
    with archive:
        if _WORKBOOK_FILES & {name.lower().replace("\\", "/") for name in archive.namelist()}:
            return data
        paths = {member: PurePosixPath(member.filename.lower()) for member in archive.infolist() if not member.is_dir()}
        # macOS adds a hidden file beside each one that it packs.
        files = [member for member, path in paths.items() if not path.name.startswith(".")]
        tables = [
            member
            for member in files
            if _TABLE_SUFFIXES & set(paths[member].suffixes) and not paths[member].name.startswith(_NOT_TABLES)
        ]
        chosen = files if len(files) == 1 else tables
        if len(chosen) != 1:
            names = listing([show(member.filename) for member in chosen or files], 10)
            raise InputError(
                f"The zip archive holds {'several tables' if chosen else 'no table'}: {names or 'it is empty'}. "
                "Unpack it, and give the file of the fish."
            )
        (member,) = chosen
        limits.check("bytes", member.file_size)
        origin.notes.append(f"Read {show(member.filename)} from the zip archive.")
        try:
            zip_sizes.check(archive, member)
            return archive.read(member)
        except (*_DAMAGE, RuntimeError, ValueError) as error:
            reason = "it has a password" if member.flag_bits & 1 else error
            raise InputError(f"Cannot unpack {show(member.filename)}: {reason}. Unpack it yourself.") from None
