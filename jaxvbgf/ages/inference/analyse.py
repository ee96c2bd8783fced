"""`analyse`: from a file or a data frame to everything that `jaxvbgf fit` reports."""

import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxvbgf.ages.inference.comparison import compare_samples
from jaxvbgf.ages.inference.derived import Functions
from jaxvbgf.ages.inference.examine import examine
from jaxvbgf.ages.inference.request import Models, Request
from jaxvbgf.ages.inference.results import Results, Settings
from jaxvbgf.ages.inference.search_options import Grid, Start
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.resampling.schemes import check_scheme, suited_scheme
from jaxvbgf.ages.samples.common import Common
from jaxvbgf.ages.samples.length_classes import LengthBins, Measured
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.analysis.bootstrap import check_memory
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, is_routine, skip_messages
from jaxvbgf.analysis.keywords import Notify, explains_unknown_keywords
from jaxvbgf.analysis.source import Source, given_options, versions
from jaxvbgf.errors import warn
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.samples.selection import Where
from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec, Data, Missing
from jaxvbgf.tables.read import read_table

_FILE_OPTIONS = ("sheet", "encoding", "sep", "decimal", "thousands", "header", "r_object", "timezone")
_MOST_DERIVED = 8  # quantities of a built-in model


@explains_unknown_keywords
def analyse(
    data: Data | None = None,
    *,
    age: ColumnSpec | None = None,
    length: ColumnSpec | None = None,
    by: ColumnsSpec | None = None,
    common: Common = None,
    models: Models = None,
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Start | None = None,
    grid: Grid | None = None,
    density: int = 1,
    search: str = "global",
    error: str | ErrorModel = "normal",
    random_effect: ColumnsSpec | None = None,
    solver: str = "lm",
    device: str | None = None,
    bootstrap: int = 9999,
    seed: int = SEED,
    resample: str | None = None,
    bootstrap_starts: int = 1,
    interval: str = "percentile",
    level: float = 0.95,
    derived: bool = False,
    age_at: Sequence[float] = (),
    functions: Functions | None = None,
    predict: Sequence[float] = (),
    test: int = 0,
    checks: bool = False,
    report: bool = False,
    where: Where | None = None,
    weights: ColumnSpec | None = None,
    cluster: ColumnSpec | None = None,
    count: ColumnSpec | None = None,
    min_length: float | ColumnSpec | None = None,
    length_bins: LengthBins | None = None,
    measured: Measured | None = None,
    age_unit: str = "years",
    date: ColumnsSpec | None = None,
    birthday: str | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    r_object: str | None = None,
    timezone: str | None = None,
    notify: Notify | None = None,
    progress: Progress = None,
) -> Results:
    """Fit models to each group, with intervals and a verdict: all that `jaxvbgf fit` does.

    `.save(folder)` then writes the report. Arguments not listed are those of `compare` and `read_table`.

    Args:
        bootstrap: Replicates of each fit, or 0 for none.
        seed, resample, bootstrap_starts: As `seed`, `resample` and `starts` of `Fit.bootstrap`.
        interval: "percentile", "bca", "wald" or "profile".
        level: Of the intervals and bands.
        derived, age_at, functions: Add the quantities of `Fit.derived`.
        predict: Ages at which to give the length, with bands.
        test: Replicates for the tests of seasons and of a stop, or 0 for no test.
        checks: Check the residuals.
        report: Compute at once what a report needs, which spares `save` from resampling again.
        notify: Gets each note about what was guessed or chosen. They are also kept in `.source["notes"]`.
    """
    arguments = dict(locals())
    request = Request.from_keywords(models, arguments)
    settings = Settings(
        replicates=bootstrap,
        seed=seed,
        resample=suited_scheme(request.problems[0].likelihood, request.auto) if resample is None else resample,
        starts=bootstrap_starts,
        level=level,
        interval=str(interval).lower(),
        derived=derived or report,
        age_at=tuple(as_floats("age_at", age_at).ravel().tolist()),
        predict=tuple(as_floats("predict", predict).ravel().tolist()),
        test_replicates=test,
        checks=checks or report,
        bands=report,
    )
    check_scheme(settings.resample, request.problems[0].likelihood)
    sizes = [len(problem.model.names) for problem in request.problems]
    check_memory(int(bootstrap), max(sizes))
    from_file = isinstance(data, str | os.PathLike)
    if from_file or any(arguments[name] is not None for name in _FILE_OPTIONS):
        arguments["data"] = read_table(data, **{name: arguments[name] for name in _FILE_OPTIONS})  # type: ignore[arg-type]
    prepared = request.read(arguments, notify)
    if report:  # its figures need the replicates of every model, and its tables those of the derived quantities
        check_memory(int(bootstrap), sum(sizes) * min(len(prepared.samples), MOST_GROUPS_DRAWN) + _MOST_DERIVED)

    comparison = compare_samples(prepared.samples, request, progress)
    for message in skip_messages(comparison.skipped):
        (notify if notify and is_routine(message) else warn)(message)
    entries = examine(comparison, settings, test_resample=resample, functions=functions, progress=progress)
    source = Source(
        file=Path(data).name if isinstance(data, str | os.PathLike) else "",
        options=_recorded(arguments),
        rows=prepared.rows,
        filtered=prepared.filtered,
        left_out=sum(sample.left_out for sample in prepared.samples),
        notes=list(prepared.notes),
        warnings=prepared.cautions(seasonal=any(fit.problem.model.seasonal for fit in comparison.fits)),
    )
    return Results(comparison, entries, settings, source, versions())


def _recorded(arguments: Mapping[str, object]) -> dict[str, object]:
    """The options of reading and searching that were given, for the report's account of the methods."""
    names = [*list(inspect.signature(prepare).parameters)[1:], *_FILE_OPTIONS, "start", "grid", "density"]
    options = given_options(arguments, names)
    if isinstance(date := options.get("date"), list) and len(date) in (2, 3):
        del options["date"]
        options |= dict(zip(("year", "month", "day"), date, strict=False))
    return options
