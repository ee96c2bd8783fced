"""Results go to standard output, and everything else to standard error."""

import contextlib
import errno
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, TextIO, cast

from jaxvbgf.wording import printable

if TYPE_CHECKING:
    from rich.console import Console


class GuardedStream:
    """A stream whose failure does not stop the command, which may still have a report to write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = error
            # Python flushes the stream once more as it exits, which would fail again and change the exit status.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        if not self.failure:
            with self._guard():
                self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if not self.failure:
            with self._guard():
                self._stream.flush()

    @property
    def lost_output(self) -> bool:
        """Whether it failed with its text still wanted. A reader such as `head` closes its pipe on purpose."""
        if self.failure is None or isinstance(self.failure, BrokenPipeError):
            return False
        return not (os.name == "nt" and self.failure.errno == errno.EINVAL)  # a closed pipe, on Windows


@contextlib.contextmanager
def guarded_streams() -> Iterator[GuardedStream]:
    """Guard standard output and standard error for the length of a command. Gives the first."""
    with open(os.devnull, "w", encoding="utf-8") as nowhere:  # for a stream that was closed from the start
        out, err = GuardedStream(sys.stdout or nowhere), GuardedStream(sys.stderr or nowhere)
        with contextlib.redirect_stdout(cast(TextIO, out)), contextlib.redirect_stderr(cast(TextIO, err)):
            yield out


def output() -> "Console":
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False)


def tell(kind: str, message: str) -> None:
    """One message on standard error. It is wrapped only for a terminal, so that logs can be searched."""
    line = printable(f"{kind}: {message}")
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        line = textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
    print(line, file=sys.stderr)
