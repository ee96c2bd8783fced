"""Results go to standard output, and everything else to standard error."""

import shutil
import sys
import textwrap
from typing import TYPE_CHECKING

from jaxvbgf.wording import printable

if TYPE_CHECKING:
    from rich.console import Console

    from jaxvbgf.samples.sample import Prepared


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


def tell_of_reading(prepared: "Prepared", *, seasonal: bool) -> None:
    for note in prepared.notes:
        tell("Note", note)
    for warning in prepared.cautions(seasonal=seasonal):
        tell("Warning", warning)
