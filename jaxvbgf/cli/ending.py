"""How `tags` and `lengths` end: the results in the chosen format, and then the folder of --out."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from jaxvbgf.cli.options import Format
from jaxvbgf.cli.streams import output, tell

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

    from jaxvbgf.lengths.results import LengthResults
    from jaxvbgf.tags.results import TagResults

Results = TypeVar("Results", "LengthResults", "TagResults")


def print_and_write(
    results: Results,
    file: str | Path,
    form: Format,
    out: Path | None,
    *,
    as_table: Callable[["Console", Results], None],
    as_json: Callable[[Results], str],
    as_csv: tuple["pd.DataFrame", list[str]],
    write: Callable[[Results, Path], Path],
) -> None:
    """`as_csv` is a table, and the sentences that go to standard error beside it."""
    from jaxvbgf.report.cells import to_csv

    results = replace(results, source={**results.source, "file": Path(file).name})
    if form == Format.table:
        as_table(output(), results)
    elif form == Format.json:
        print(as_json(results))
    else:
        table, sentences = as_csv
        sys.stdout.write(to_csv(table))
        tell("Note", " ".join(sentences))
    if out:
        sys.stdout.flush()
        tell("Report", str(write(results, out)))
