"""What `--out` writes: the results, their tables, the figures and the report."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from jaxvbgf.report import manifest
from jaxvbgf.report.blocks import Page
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.manifest import FIGURES, Content

REPORT = "report.html"
ROWS_AT_ONCE = 20_000  # of a long table, in memory as text at one time


def file_names(figure: str, *csv: str) -> list[str]:
    """The files that a folder is sure to get. `figure` is empty if no figure is certain."""
    figures = [f"{FIGURES}/{figure}.{kind}" for kind in ("png", "svg") if figure]
    return [REPORT, *(f"{name}.csv" for name in csv), *figures]


def csv_rows(tables: Iterable[pd.DataFrame]) -> Iterator[str]:
    """Tables of the same columns as one CSV file, a piece at a time."""
    header = True
    for table in tables:
        for first in range(0, len(table), ROWS_AT_ONCE):
            yield to_csv(table.iloc[first : first + ROWS_AT_ONCE], header=header)
            header = False


def publish(folder: Path, command: str, files: Mapping[str, Content], page: Page, certain: Iterable[str]) -> Path:
    """Write the files, the page and its figures in place of an earlier run's. Returns the path of the page."""
    from jaxvbgf.report.gallery import draw_all
    from jaxvbgf.report.html import render

    pictures = draw_all(page.plans())
    images = {
        f"{FIGURES}/{picture.plan.name}.{kind}": getattr(picture.images, kind)
        for picture in pictures
        if picture.images
        for kind in ("png", "svg")
    }
    manifest.publish(folder, command, {**files, **images, REPORT: render(page, pictures, list(files))}, certain)
    return folder / REPORT
