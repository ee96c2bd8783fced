"""What `--out` writes: the results, their tables, the figures and the report."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.manifest import FIGURES, Content

if TYPE_CHECKING:
    from jaxvbgf.report.gallery import Picture

REPORT = "report.html"


def file_names(figure: str, *csv: str) -> list[str]:
    return [REPORT, *(f"{name}.csv" for name in csv), f"{FIGURES}/{figure}.png", f"{FIGURES}/{figure}.svg"]


def image_files(pictures: Sequence["Picture"]) -> dict[str, Content]:
    return {
        f"{FIGURES}/{picture.plan.name}.{kind}": getattr(picture.images, kind)
        for picture in pictures
        if picture.images
        for kind in ("png", "svg")
    }


ROWS_AT_ONCE = 20_000  # of a long table, in memory as text at one time


def csv_rows(table: pd.DataFrame) -> Iterator[str]:
    for first in range(0, len(table), ROWS_AT_ONCE):
        yield to_csv(table.iloc[first : first + ROWS_AT_ONCE], header=not first)
