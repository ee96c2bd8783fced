"""`fit`, `compare` and `compare_groups`. Each hands its keywords, by name, to `Request`."""

from collections.abc import Mapping

from jaxvbgf.ages.inference.comparison import Comparison, compare_samples
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_one
from jaxvbgf.ages.inference.group_tests import GroupComparison, compare_group_samples
from jaxvbgf.ages.inference.request import Models, Request
from jaxvbgf.ages.inference.search_options import Grid, Start
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.samples.common import Common
from jaxvbgf.ages.samples.length_classes import LengthBins, Measured
from jaxvbgf.analysis.groups import skip_messages
from jaxvbgf.analysis.keywords import Notify, explains_unknown_keywords
from jaxvbgf.errors import warn
from jaxvbgf.models.base import Model
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.progress import Progress
from jaxvbgf.samples.selection import Where
from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec, Data, Missing


@explains_unknown_keywords
def fit(
    data: Data | None = None,
    *,
    age: ColumnSpec | None = None,
    length: ColumnSpec | None = None,
    model: str | Model = "typical",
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
) -> Fit:
    """Fit a growth curve at its global optimum. No starting values are needed.

    Args:
        data: A data frame (pandas, Polars or the like) or a path; or None, if `age` and `length` are arrays.
        age, length: Column names or arrays. By default, the one obvious column of each. A length such as "L1:L6"
            names a column for each annulus.
        model: A name from `jaxvbgf models`, the result of `custom_model`, or a `Model`.
        bounds, fixed: By parameter name. "L0" constrains the length at age 0.
        start: Values for some or all parameters, or a list of such, tried besides the grid.
        grid: Starts to use in place of the default grid: lists to combine, or a DataFrame's rows.
        density: Multiplies the default grid's points along each axis.
        search: "global"; "lowest" to accept even an isolated staircase; or "local" for only the optimum
            that `start` leads to.
        error: "normal", "lognormal", "cv" (an SD in proportion to mean length) or an `ErrorModel`. "auto" chooses
            among the first three, and decides whether a random effect is needed; it is the one to report.
        random_effect: The unit whose fish share a deviation from the curve, such as a haul: a column, which may
            be the age; several columns; or an array.
        solver: "lm", or "jaxopt" as a cross-check.
        device: "cpu", "gpu", or None to keep small jobs on the CPU and give large ones to JAX's default.
        where: The rows to keep: a mapping of column to values, or conditions such as "length>=250".
        weights: A positive weight for each fish, in inverse proportion to its variance.
        cluster: The haul or other unit that each fish was sampled in, for resampling clusters.
        count: How many fish each row stands for.
        min_length: The length below which fish were not sampled: a number, or a column of each fish's limit.
        length_bins: The width, or the edges, of the length classes from which fish were chosen for ageing. Rows
            with a length and no age are the fish that were only measured.
        measured: In their place, a second table or an array of all the measured fish, the aged ones included.
        age_unit: "years", "months", "weeks" or "days".
        date: Capture dates, which turn ring counts in `age` into decimal ages: one column of dates or months,
            or the (year, month) or (year, month, day) columns.
        birthday: "MM-DD", when fish turn a year older. With `date`, the default is 1 January.
        dayfirst: Whether 01/02/2024 is 1 February.
        missing: Codes for a missing value: -99, or "length=0" for one column alone.
    """
    arguments = dict(locals())
    request = Request.from_keywords([model], arguments)
    (sample,) = request.read(arguments).samples
    return fit_one(request, sample)


@explains_unknown_keywords
def compare(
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
    progress: Progress = None,
) -> Comparison:
    """Fit models (by default typical, somers and pauly) to each group of `by`, and give a verdict on them.

    `common` lists the labels of `by`, such as "" and "U", whose fish belong to every group. The other
    arguments are those of `fit`. A bound, fixed value or start reaches each model that has the
    parameter. What cannot be fitted is warned of and listed in `skipped`, and the rest goes on.
    """
    arguments = dict(locals())
    request = Request.from_keywords(models, arguments)
    result = compare_samples(request.read(arguments).samples, request, progress)
    warn(*skip_messages(result.skipped))
    return result


@explains_unknown_keywords
def compare_groups(
    data: Data | None = None,
    *,
    age: ColumnSpec | None = None,
    length: ColumnSpec | None = None,
    by: ColumnsSpec,
    common: Common = None,
    model: str | Model = "typical",
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    density: int = 1,
    error: str | ErrorModel = "normal",
    random_effect: ColumnsSpec | None = None,
    solver: str = "lm",
    device: str | None = None,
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
    notify: Notify | None = None,
) -> GroupComparison:
    """Test whether two or more groups share each parameter, and all of them.

    Fish with a label in `common` belong to every group, and count once in the tests. `notify` gets each note
    about what was guessed in reading. The other arguments are those of `fit`.
    """
    arguments = dict(locals())
    request = Request.from_keywords([model], arguments)
    result = compare_group_samples(request, request.read(arguments, notify).samples)
    warn(*skip_messages(result.skipped))
    return result
