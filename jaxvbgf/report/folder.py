"""What `--out` writes: the results, their tables, the figures and the report."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.inference.bootstrap import Bootstrap
from jaxvbgf.inference.comparison import Comparison, with_groups
from jaxvbgf.inference.examine import as_results, for_report, resampled
from jaxvbgf.inference.fit import Fit
from jaxvbgf.inference.results import Results
from jaxvbgf.report import manifest, stored, tabulate
from jaxvbgf.report.manifest import FIGURES, Content

if TYPE_CHECKING:
    from jaxvbgf.report.gallery import Picture
    from jaxvbgf.simulation.results import StudyResults

Saved = Results | Comparison | Fit | Bootstrap[Fit]

REPORT = "report.html"
_ROWS = 20_000  # of a long table, in memory as text at one time


def file_names(figure: str, *csv: str) -> list[str]:
    return [REPORT, *(f"{name}.csv" for name in csv), f"{FIGURES}/{figure}.png", f"{FIGURES}/{figure}.svg"]


_OF_FITS = ["results.json", *file_names("curves", "parameters", "comparison", "optima", "derived", "checks")]
_OF_STUDIES = file_names("study", "summary", "selection", "fits")


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_results` could not use."""
    manifest.check(Path(path), "fit", _OF_FITS)


def check_study_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_study` could not use."""
    manifest.check(Path(path), "simulate", _OF_STUDIES)


def _rows(table: pd.DataFrame) -> Iterator[str]:
    for first in range(0, len(table), _ROWS):
        yield tabulate.to_csv(table.iloc[first : first + _ROWS], header=not first)


def _replicate_rows(results: Results) -> Iterator[str]:
    """A row for each group, model and replicate. The parameters of one that failed are empty."""
    names, header = list(dict.fromkeys(name for fit in results.fits for name in fit.params.index)), True
    kept = (entry for entry in results.entries if entry.bootstrap is not None)
    for boot in filter(None, (entry.replicates or resampled(entry.fit, results.settings, False) for entry in kept)):
        for first in range(0, boot.replicates, _ROWS):
            part = boot.samples.iloc[first : first + _ROWS].reindex(columns=names)
            part.insert(0, "replicate", part.index, allow_duplicates=True)
            part.insert(0, "model", boot.fit.model, allow_duplicates=True)
            yield tabulate.to_csv(with_groups([boot.fit.group] * len(part), part), header=header)
            header = False


def image_files(pictures: Sequence["Picture"]) -> dict[str, Content]:
    return {
        f"{FIGURES}/{picture.plan.name}.{kind}": getattr(picture.images, kind)
        for picture in pictures
        if picture.images
        for kind in ("png", "svg")
    }


def _whole(result: Saved) -> Results:
    return result if isinstance(result, Results) else as_results(result)


def results_text(result: Saved) -> str:
    return stored.results_json(_whole(result), with_fish=True)


def write_results(result: Saved, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.report import gallery, page

    results = _whole(result)
    if not all(fit.has_fish for fit in results.fits):
        raise InputError("These results were stored without their fish, which a report needs. Save them as .json.")
    if replicates and not results.settings.replicates:
        raise InputError("There are no replicates to write. Save a bootstrap, or an analysis that has one.")
    results = for_report(results)
    files: dict[str, Content] = {"results.json": results_text(results)}
    files |= {f"{name}.csv": tabulate.to_csv(table) for name, table in tabulate.tidy_tables(results).items()}
    if replicates and any(entry.bootstrap is not None for entry in results.entries):
        files["replicates.csv"] = _replicate_rows(results)
    pictures = gallery.draw_all(gallery.fit_plans(results))
    report = page.fit_page(results, pictures, list(files))
    manifest.publish(Path(path), "fit", files | image_files(pictures) | {REPORT: report}, _OF_FITS)
    return Path(path) / REPORT


def write_study(results: "StudyResults", path: str | os.PathLike[str]) -> Path:
    """Write a study's tables, figure and report beside its checkpoints. Returns the path of the report."""
    from jaxvbgf.report import gallery, study_page

    files: dict[str, Content] = {f"{name}.csv": _rows(table) for name, table in results.tables().items()}
    pictures = gallery.draw_all(study_page.plans(results))
    report = study_page.study_page(results, pictures, list(files))
    manifest.publish(Path(path), "simulate", files | image_files(pictures) | {REPORT: report}, _OF_STUDIES)
    return Path(path) / REPORT
