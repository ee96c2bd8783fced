"""Pixels as a PNG file.

Pillow tries five filters on each row, which suits photographs. Figures are flat colour, and pack as small without.
"""

import struct
import zlib

import numpy as np

_COMPRESSION = 2  # of 9. The default, 6, takes three times as long.
_COLOUR_TYPES = {3: 2, 4: 6}  # by the number of channels: RGB, and RGB with alpha
_INCH = 0.0254  # metres


def _chunk(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def encode(pixels: np.ndarray, dpi: float) -> bytes:
    """`pixels` are bytes [rows from the top, columns, channels]."""
    height, width, channels = pixels.shape
    rows = np.zeros((height, 1 + width * channels), np.uint8)  # the first byte of a row says that it has no filter
    rows[:, 1:] = pixels.reshape(height, -1)
    chunks = {
        b"IHDR": struct.pack(">IIBBxxx", width, height, 8, _COLOUR_TYPES[channels]),
        b"pHYs": struct.pack(">IIB", round(dpi / _INCH), round(dpi / _INCH), 1),
        b"IDAT": zlib.compress(rows.data, _COMPRESSION),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(_chunk(kind, content) for kind, content in chunks.items())
