"""The options of fitting lengths at age, and which of them each public function takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field
from typing import TYPE_CHECKING, TypeAlias

from jaxvbgf.ages.samples.options import AgeingError, Columns, GroupsOfFish, Sampling, Variation
from jaxvbgf.options import user_models, values
from jaxvbgf.options.declaring import CliFlag, Options, Usual, option
from jaxvbgf.options.fitting import Bar, Constraints, Draws, Intervals, Priors, Running, Seed
from jaxvbgf.options.reading import Reading
from jaxvbgf.options.searching import Density, Search

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxvbgf.ages.likelihoods.base import ErrorModel
    from jaxvbgf.models.base import Model
    from jaxvbgf.models.derived import Functions
    from jaxvbgf.samples.table import ColumnsSpec

Models: TypeAlias = "str | Model | Sequence[str | Model] | None"
_LENGTH_AT_BIRTH = "Among the bounds and fixed values, L0 is the length at age 0."


class OneModel(Options, panel="Model"):
    model: str | Model = option(
        "typical",
        f"A name from `jaxvbgf models`. {_LENGTH_AT_BIRTH}",
        CliFlag("NAME", read=user_models.read_model, help="Your own model: FILE.py:NAME."),
        python="Your own model: the result of `custom_model`, or a `Model`.",
    )


class SeveralModels(Options, panel="Model"):
    models: Models = option(
        None,
        f"By default typical, somers and pauly. {_LENGTH_AT_BIRTH}",
        CliFlag("NAME", "--model", repeated=True, read=user_models.read_models, help="Your own model: FILE.py:NAME."),
        python="A bound, fixed value or start reaches each model that has the parameter.",
    )


class Method(Constraints, Density, Running, panel="Model"):
    error: str | ErrorModel = option(
        "normal",
        "normal, lognormal, cv (an SD in proportion to mean length) or linear; or auto, to choose (recommended).",
        CliFlag("KIND", read=values.read_error),
        python="auto also decides whether a random effect is needed. Your own: an `ErrorModel`.",
    )
    solver: str = option("lm", "lm, or jaxopt as a cross-check.", CliFlag("NAME", panel="Running"))


class Resampling(Options, panel="Intervals"):
    resample: str | None = option(
        None,
        "residuals, studentised, wild, parametric, cases, stratified, clusters or two-stage. "
        "By default, what suits the fit.",
        CliFlag("KIND"),
    )
    bootstrap_starts: int = option(1, "Starts for each replicate.", CliFlag("N"))
    interval: str = option("percentile", "percentile, bca, wald or profile.", CliFlag("KIND"))


class MoreResults(Options, panel="More results"):
    derived: bool = option(False, "Add the length at age 0, ω, φ′, the winter point and so on.", CliFlag())
    age_at: Sequence[float] = option(
        (), "Lengths at which to give the age.", CliFlag("LENGTH", type=float, repeated=True)
    )
    functions: Functions | None = option(
        None,
        "Your own functions of the parameters.",
        CliFlag("FILE.py:NAME", "--derive", repeated=True, read=values.read_functions),
        python="As in `Fit.derived`.",
    )
    predict: Sequence[float] = option(
        (), "Ages in years at which to give the length, with bands.", CliFlag("AGE", type=float, repeated=True)
    )
    test: int = option(0, "Test for seasons and for a stop, with this many replicates.", CliFlag("N"))
    checks: bool = option(False, "Check the residuals.", CliFlag())
    report: bool = option(False, "Compute at once what a report needs, which spares `save` from resampling again.")


class Fitting(Columns, Sampling, Reading, Method):
    """What every fit to a table of ages takes."""


class Extensions(Variation, AgeingError, panel="Model"):
    robust: bool = option(False, "Give outliers little weight, by Student's t with 4 degrees of freedom.", CliFlag())


class FitOptions(OneModel, Fitting, Extensions, Priors, Search):
    """Of `fit`."""


class CompareOptions(SeveralModels, Fitting, Extensions, GroupsOfFish, Priors, Search, Bar):
    """Of `compare`."""


class CompareGroupsOptions(OneModel, Fitting, GroupsOfFish):
    """Of `compare_groups` and `jaxvbgf groups`."""

    by: ColumnsSpec = field()  # it is required here


class AnalyseOptions(CompareOptions, Draws, Intervals, Seed, Resampling, MoreResults):
    """Of `analyse` and `jaxvbgf fit`."""

    bootstrap: int = option(
        Usual(9999),
        "Replicates of each fit (999 by default where parameters vary or ages are misread), or 0 for none.",
        CliFlag("N", type=int, panel="Intervals"),
    )


class DataSets(Options, kw_only=False):
    ages: ArrayLike
    lengths: ArrayLike


class FitManyOptions(DataSets, OneModel, Method, Bar):
    """Of `fit_many`."""

    weights: ArrayLike | None = option(None, "A positive weight for each fish.")
    random_effect: ArrayLike | None = option(None, "A number for each fish's unit, whose fish share a deviation.")
