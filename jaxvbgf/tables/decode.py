"""Bytes to text."""

import codecs
import re

from jaxvbgf.errors import InputError
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import option, show

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030"]
_COMMON = set("áàâãäåæçéèêëíîïñóôõöøúüßðþÁÂÅÄÉÎÖØÜÑ°µ±–’\u00a0łąęśżńćčřšžőűŚŁŻČŠŽ")
_SAMPLE = 1 << 16


def decode(data: bytes, encoding: str | None, origin: Origin) -> str:
    """The text of a file. A code page cannot be known from the bytes, so its guess is a warning."""
    chosen = encoding or _marked(data)
    try:
        return data.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen:
            raise InputError(
                f"The file is not valid {chosen} text ({error}). Name its encoding with {option('encoding')}."
            ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    page = _code_page(data)
    if page in _LATIN:
        # Rows pasted in from a UTF-8 file keep their letters.
        table = {0xDC00 + byte: bytes([byte]).decode(page, "replace") for byte in range(128, 256)}
        text = data.decode("utf-8", "surrogateescape").translate(table)
    else:
        text = data.decode(page, "surrogateescape")
        text = re.sub("[\udc80-\udcff]", "\ufffd", text)
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[: 16 * _SAMPLE])
    origin.warnings.append(
        f"The file is not UTF-8 and was read as {page}{f', which gives {show(word[0])}' if word else ''}. "
        f"If names look wrong, use {option('encoding')}."
    )
    return text


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, show."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 100) if first else 0
    sample = data[start : start + _SAMPLE]
    high = bytes(byte for byte in sample if byte > 127)
    stray = len(re.findall("[\udc80-\udcff]", sample.decode("utf-8", "surrogateescape")))
    if stray < len(high) / 3:  # UTF-8, with a few letters pasted in from elsewhere
        return _LATIN[0]
    # Latin scripts have an accent here and there; the others fill whole words with such bytes.
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}", sample))) > len(high) / 2:
        from charset_normalizer import from_bytes

        lines = b"\n".join(line for line in sample.splitlines()[:2000] if not line.isascii())
        if best := from_bytes(lines, cp_isolation=_OTHER).best():
            return best.encoding
    old_mac = b"\r" in sample and b"\n" not in sample
    pages = ("mac_roman", *_LATIN) if old_mac else _LATIN
    return max(pages, key=lambda page: sum(char in _COMMON for char in high.decode(page, "replace")))
