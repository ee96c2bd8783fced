"""What `lengths --out` writes: the results, their tables, the figures and the report."""

import os
from pathlib import Path

import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.lengths.stored import results_text
from jaxvbgf.report import manifest
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import REPORT, image_files

_FILES = ["results.json", REPORT, "parameters.csv", "sensitivity.csv", "near_best.csv", "frequencies.csv"]


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_results` could not use."""
    manifest.check(Path(path), "lengths", _FILES)


def _frequencies(fit: LengthFit) -> pd.DataFrame:
    """A row for each date and bin, which `fit_lengths` can read again."""
    columns = {"count": fit.counts.T.stack(), "restructured": fit.restructured.T.stack()}
    return pd.concat(columns, axis=1).reset_index()


def write_results(
    result: LengthResults | LengthFit | LengthBootstrap[LengthFit],
    path: str | os.PathLike[str],
    *,
    replicates: bool = False,
) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.lengths import page
    from jaxvbgf.report import gallery

    results = LengthResults.of(result)
    if replicates and not any(entry.bootstrap for entry in results.entries):
        raise InputError("There are no replicates to write. Save a bootstrap, or an analysis that has one.")
    tables = {
        "parameters": results.table,
        "sensitivity": results.stacked([fit.sensitivity for fit in results.fits]),
        "near_best": results.stacked([fit.near_best for fit in results.fits]),
        "frequencies": results.stacked([_frequencies(fit) for fit in results.fits]),
    }
    if replicates:
        samples = [entry.bootstrap.samples if entry.bootstrap else pd.DataFrame() for entry in results.entries]
        tables["replicates"] = results.stacked([table.reset_index(names="replicate") for table in samples])
    files: dict[str, Content] = {"results.json": results_text(results)}
    files |= {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    pictures = gallery.draw_all(list(page.plans(results)))
    report = page.lengths_page(results, pictures, list(files))
    manifest.publish(Path(path), "lengths", files | image_files(pictures) | {REPORT: report}, _FILES)
    return Path(path) / REPORT
