"""Hold the members of a zip archive to the sizes that it states, by which the limits are judged.

zipfile unpacks a whole block of bzip2 or LZMA before it looks at the size, and a few bytes can hold gigabytes.
"""

import bz2
import copy
import lzma
import zipfile
import zlib
from collections.abc import Iterator

_CHUNK = 1 << 20
_UNKNOWN_SIZE = b"\xff" * 8  # in the header of an .lzma file


def _packed(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's bytes as they lie in the archive."""
    as_stored = copy.copy(member)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del as_stored.CRC  # which is that of the unpacked bytes
    return archive.read(as_stored)


def _unpacked(packed: bytes, method: int) -> Iterator[bytes]:
    """A member's unpacked bytes, in pieces, none of them large."""
    if method == zipfile.ZIP_STORED:
        yield packed
    elif method == zipfile.ZIP_DEFLATED:
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        step = _CHUNK // 1024  # deflate packs at most 1,032 to 1
        for first in range(0, len(packed), step):
            if not inflater.eof:
                yield inflater.decompress(packed[first : first + step])
    elif method in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        stream = bz2.BZ2Decompressor() if method == zipfile.ZIP_BZIP2 else lzma.LZMADecompressor(lzma.FORMAT_ALONE)
        if method == zipfile.ZIP_LZMA:  # four bytes of zip's own, then five of the header of an .lzma file
            packed = packed[4:9] + _UNKNOWN_SIZE + packed[9:]
        yield stream.decompress(packed, _CHUNK)
        while not (stream.eof or stream.needs_input):
            yield stream.decompress(b"", _CHUNK)
    else:
        raise NotImplementedError("its kind of compression is not supported")


def check(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Raise BadZipFile if the member is larger than it says. None of it is kept."""
    size = 0
    for piece in _unpacked(_packed(archive, member), member.compress_type):
        size += len(piece)
        if size > member.file_size:
            raise zipfile.BadZipFile(f"it holds more than the {member.file_size:,} bytes that the archive states")
