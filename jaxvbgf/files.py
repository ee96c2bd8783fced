"""Write a file so that it is either whole or as it was before; and read one of settings."""

import os
import secrets
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxvbgf.errors import InputError

PARTIAL = ".partial"  # ends the name of a file that is still being written
_MOST_BYTES = 50_000_000  # of settings


def write_atomically(path: Path, content: bytes | str | Iterable[str], *, durable: bool = True) -> None:
    """Write beside `path`, then rename. Text is UTF-8. `durable` waits for the disk, to outlast a power cut."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            for chunk in [content] if isinstance(content, bytes | str) else content:
                file.write(chunk.encode() if isinstance(chunk, str) else chunk)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_toml(file: Path, what: str) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError(
                f"{file} is over {_MOST_BYTES // 10**6} MB, which is too large for a {what}. Check the path."
            )
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}. Mend that line, and save the file as UTF-8.") from None
