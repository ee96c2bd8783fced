"""What `--out` writes: the results, their tables, the figures and the report."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.examine import as_results, for_report, resampled
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.report import stored, tabulate
from jaxvbgf.ages.report.plans import fit_plans
from jaxvbgf.analysis.groups import with_groups
from jaxvbgf.errors import InputError
from jaxvbgf.report import manifest
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import REPORT, ROWS_AT_ONCE, file_names, image_files

if TYPE_CHECKING:
    pass

Saved = Results | Comparison | Fit | Bootstrap[Fit]


_OF_FITS = ["results.json", *file_names("curves", "parameters", "comparison", "optima", "derived", "checks")]


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_results` could not use."""
    manifest.check(Path(path), "fit", _OF_FITS)


def _replicate_rows(results: Results) -> Iterator[str]:
    """A row for each group, model and replicate. The parameters of one that failed are empty."""
    names, header = list(dict.fromkeys(name for fit in results.fits for name in fit.params.index)), True
    kept = (entry for entry in results.entries if entry.bootstrap is not None)
    for boot in filter(None, (entry.replicates or resampled(entry.fit, results.settings, False) for entry in kept)):
        for first in range(0, boot.replicates, ROWS_AT_ONCE):
            part = boot.samples.iloc[first : first + ROWS_AT_ONCE].reindex(columns=names)
            part.insert(0, "replicate", part.index, allow_duplicates=True)
            part.insert(0, "model", boot.fit.model, allow_duplicates=True)
            yield to_csv(with_groups([boot.fit.group] * len(part), part), header=header)
            header = False


def _whole(result: Saved) -> Results:
    return result if isinstance(result, Results) else as_results(result)


def results_text(result: Saved) -> str:
    return stored.results_json(_whole(result), with_fish=True)


def write_results(result: Saved, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.ages.report import page
    from jaxvbgf.report import gallery

    results = _whole(result)
    if not all(fit.has_fish for fit in results.fits):
        raise InputError("These results were stored without their fish, which a report needs. Save them as .json.")
    if replicates and not results.settings.replicates:
        raise InputError("There are no replicates to write. Save a bootstrap, or an analysis that has one.")
    results = for_report(results)
    files: dict[str, Content] = {"results.json": results_text(results)}
    files |= {f"{name}.csv": to_csv(table) for name, table in tabulate.tidy_tables(results).items()}
    if replicates and any(entry.bootstrap is not None for entry in results.entries):
        files["replicates.csv"] = _replicate_rows(results)
    pictures = gallery.draw_all(fit_plans(results))
    report = page.fit_page(results, pictures, list(files))
    manifest.publish(Path(path), "fit", files | image_files(pictures) | {REPORT: report}, _OF_FITS)
    return Path(path) / REPORT
