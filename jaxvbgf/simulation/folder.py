"""What a study writes beside its checkpoints: its tables, figure and report."""

import os
from pathlib import Path

from jaxvbgf.report import manifest
from jaxvbgf.report.publish import csv_rows, file_names, publish
from jaxvbgf.simulation.results import StudyResults

_OF_STUDIES = file_names("study", "summary", "selection", "fits")


def check_study_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_study` could not use."""
    manifest.check(Path(path), "simulate", _OF_STUDIES)


def write_study(results: StudyResults, path: str | os.PathLike[str]) -> Path:
    """Write a study's tables, figure and report beside its checkpoints. Returns the path of the report."""
    from jaxvbgf.simulation.page import study_page

    files = {f"{name}.csv": csv_rows([table]) for name, table in results.tables().items()}
    return publish(Path(path), "simulate", files, study_page(results), _OF_STUDIES)
