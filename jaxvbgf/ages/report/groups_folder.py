"""What `groups --out` writes: the tests between groups, their curves and a report."""

import os
from functools import partial
from pathlib import Path

from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.report import methods, stored, tabulate
from jaxvbgf.analysis.groups import skip_messages
from jaxvbgf.analysis.source import versions
from jaxvbgf.errors import InputError
from jaxvbgf.report import manifest
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.html import render
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import REPORT, file_names, image_files
from jaxvbgf.report.sentences import constraints, model_list, references, software
from jaxvbgf.wording import fish_counted, series

_FILES = ["results.json", *file_names("curves", "tests", "estimates")]
_TERMS = {
    "shared": "the parameters that the groups have in common, tested against sharing nothing",
    "χ², p": "the likelihood-ratio test",
    "F, p of F": "the same test, allowing for few fish or few units",
}


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_groups` could not use."""
    manifest.check(Path(path), "groups", _FILES)


def groups_text(result: GroupComparison) -> str:
    return stored.groups_json(result, with_fish=True)


def _methods(result: GroupComparison) -> str:
    pooled = result.pooled
    problem, weighted = pooled.problem, pooled.sample.weights is not None
    variances = "one σ for all groups" if problem.likelihood.least_squares else "each group keeping its own variances"
    how = methods.criterion(problem.likelihood, pooled.random_effect, weighted=weighted)
    sentences = [
        f"We fitted {model_list([problem.model])} to each of {len(result.fits)} groups of "
        f"{series(result.fits[0].group)}, {how}.",
        *constraints([problem]),
        f"Sharing each parameter, and all of them, was tested by likelihood ratio (Kimura 1980), with {variances}.",
        software(versions()),
    ]
    return " ".join(sentences)


def write_groups(result: GroupComparison, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.ages.report.figures import curves
    from jaxvbgf.report import gallery

    if replicates:
        raise InputError("A test of groups has no replicates to write. Leave replicates= out.")
    if not result.pooled.has_fish:
        raise InputError("These results were stored without their fish, which a report needs. Save them as .json.")
    files: dict[str, Content] = {"results.json": groups_text(result)}
    files |= {"tests.csv": to_csv(result.table), "estimates.csv": to_csv(result.estimates)}
    panels, size = [[curves.Curve(fit)] for fit in result.fits], gallery.MOST_GROUPS
    pictures = gallery.draw_all(
        [
            gallery.Plan(
                f"curves-{first // size + 1}" if first else "curves",
                "Length at age in each group, with its own curve. The dotted curve is that of all groups together.",
                partial(curves.draw, panels[first : first + size], pooled=result.pooled),
            )
            for first in range(0, len(panels), size)
        ]
    )
    sample, model = result.pooled.sample, result.pooled.problem.model
    fish = fish_counted(result.pooled.n, result.pooled.animals)
    report = render(
        "groups.html",
        title="Do the groups grow differently?",
        subtitle=f"{sample.length_name} at {sample.age_name}, {fish}, {model.name} model",
        verdict=result.verdict,
        figures=pictures,
        estimates=tabulate.group_estimates_table(result),
        tests=tabulate.group_tests_table(result),
        choice=result.pooled.choice,
        flags=[
            (f"{name}, {f.code}", f.message) for name, fit in tabulate.named_fits(result).items() for f in fit.flags
        ],
        warnings=skip_messages(result.skipped),
        methods=_methods(result),
        models=[model],
        glossary=_TERMS,
        references=references([model]),
        files=list(files),
    )
    manifest.publish(Path(path), "groups", files | image_files(pictures) | {REPORT: report}, _FILES)
    return Path(path) / REPORT
