"""What `--out` writes: the results, their tables, the figures and the report."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxvbgf.inference.analysis import Results
from jaxvbgf.inference.comparison import with_groups
from jaxvbgf.report import manifest, stored, tabulate
from jaxvbgf.report.manifest import FIGURES, Content

if TYPE_CHECKING:
    from jaxvbgf.report.gallery import Picture
    from jaxvbgf.simulation.results import StudyResults

REPORT = "report.html"
_ROWS = 20_000  # of a long table, in memory as text at one time


def _names(figure: str, *csv: str) -> list[str]:
    return [REPORT, *(f"{name}.csv" for name in csv), f"{FIGURES}/{figure}.png", f"{FIGURES}/{figure}.svg"]


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_results` could not use."""
    always = ["results.json", *_names("curves", "parameters", "comparison", "optima", "derived", "checks")]
    manifest.check(Path(path), "fit", always)


def check_study_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_study` could not use."""
    manifest.check(Path(path), "simulate", _names("study", "summary", "selection", "fits"))


def _rows(table: pd.DataFrame) -> Iterator[str]:
    for first in range(0, len(table), _ROWS):
        yield tabulate.to_csv(table.iloc[first : first + _ROWS], header=not first)


def _replicate_rows(results: Results) -> Iterator[str]:
    """A row for each group, model and replicate. The parameters of one that failed are empty."""
    names, header = list(dict.fromkeys(name for fit in results.fits for name in fit.params.index)), True
    for boot in filter(None, (entry.replicates for entry in results.entries)):
        for first in range(0, boot.replicates, _ROWS):
            part = boot.samples.iloc[first : first + _ROWS].reindex(columns=names)
            part.insert(0, "replicate", part.index, allow_duplicates=True)
            part.insert(0, "model", boot.fit.model, allow_duplicates=True)
            yield tabulate.to_csv(with_groups([boot.fit.group] * len(part), part), header=header)
            header = False


def _image_files(pictures: Sequence["Picture"]) -> dict[str, Content]:
    return {
        f"{FIGURES}/{picture.plan.name}.{kind}": getattr(picture.images, kind)
        for picture in pictures
        if picture.images
        for kind in ("png", "svg")
    }


def write_results(results: Results, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.report import gallery, page

    check_folder(path)
    files: dict[str, Content] = {"results.json": stored.results_json(results, with_fish=True)}
    files |= {f"{name}.csv": tabulate.to_csv(table) for name, table in tabulate.tidy_tables(results).items()}
    if replicates and any(entry.replicates for entry in results.entries):
        files["replicates.csv"] = _replicate_rows(results)
    pictures = gallery.draw_all(gallery.fit_plans(results))
    report = page.fit_page(results, pictures, list(files))
    manifest.publish(Path(path), "fit", files | _image_files(pictures) | {REPORT: report})
    return Path(path) / REPORT


def write_study(results: "StudyResults", path: str | os.PathLike[str]) -> Path:
    """Write a study's tables, figure and report beside its checkpoints. Returns the path of the report."""
    from jaxvbgf.report import gallery, study_page

    check_study_folder(path)
    files: dict[str, Content] = {f"{name}.csv": _rows(table) for name, table in results.tables().items()}
    pictures = gallery.draw_all(study_page.plans(results))
    report = study_page.study_page(results, pictures, list(files))
    manifest.publish(Path(path), "simulate", files | _image_files(pictures) | {REPORT: report})
    return Path(path) / REPORT
