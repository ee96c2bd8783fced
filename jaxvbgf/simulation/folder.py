"""What a study writes beside its checkpoints: its tables, figure and report."""

import os
from pathlib import Path

from jaxvbgf.report import manifest
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import REPORT, csv_rows, file_names, image_files
from jaxvbgf.simulation.results import StudyResults

_OF_STUDIES = file_names("study", "summary", "selection", "fits")


def check_study_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_study` could not use."""
    manifest.check(Path(path), "simulate", _OF_STUDIES)


def write_study(results: StudyResults, path: str | os.PathLike[str]) -> Path:
    """Write a study's tables, figure and report beside its checkpoints. Returns the path of the report."""
    from jaxvbgf.report import gallery
    from jaxvbgf.simulation import page as study_page

    files: dict[str, Content] = {f"{name}.csv": csv_rows(table) for name, table in results.tables().items()}
    pictures = gallery.draw_all(study_page.plans(results))
    report = study_page.study_page(results, pictures, list(files))
    manifest.publish(Path(path), "simulate", files | image_files(pictures) | {REPORT: report}, _OF_STUDIES)
    return Path(path) / REPORT
