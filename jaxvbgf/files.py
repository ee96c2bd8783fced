"""Write a file so that it is either whole or as it was before."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

PARTIAL = ".partial"  # ends the name of a file that is still being written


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
