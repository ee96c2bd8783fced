"""Figures in Matplotlib. Each function returns the Figure that it drew on.

Without `ax` that is a new pyplot figure, to show or save as any other. `ax` may be an Axes, a sequence with
one for each panel, or an empty Figure, which is then sized and filled without pyplot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxvbgf.ages.extended import figures as _extended
from jaxvbgf.ages.extended.figures import DrawnExtendedFit, Extended
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.results import ExtendedResults
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.report import search_figure as _search
from jaxvbgf.ages.report.figures import DrawnFit, draw_curves
from jaxvbgf.analysis import fit as _deviance_fit
from jaxvbgf.analysis import results as _deviance_results
from jaxvbgf.analysis.bootstrap import Resampled
from jaxvbgf.analysis.face import HasLikelihood
from jaxvbgf.bayes.figures import posterior
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.joint.figures import Summed, joint
from jaxvbgf.lengths import figures as _lengths
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures import profiles as _profiles
from jaxvbgf.report.figures import replicates as _replicates
from jaxvbgf.report.figures import residuals as _residuals
from jaxvbgf.report.figures.canvas import Target, only_one
from jaxvbgf.simulation import figure as _study
from jaxvbgf.simulation.results import StudyResults
from jaxvbgf.tags import figures as _tags
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.results import TagResults
from jaxvbgf.tags.with_covariates import figures as _increments
from jaxvbgf.tags.with_covariates.fit import IncrementsBootstrap, IncrementsFit, IncrementsResults

__all__ = [
    "bootstrap",
    "curves",
    "effects",
    "joint",
    "lengths",
    "posterior",
    "profiles",
    "readers",
    "residuals",
    "search",
    "study",
    "tags",
    "units",
]

_Analysis = Comparison | GroupComparison | Results | _deviance_results.Results
Fitted = HasLikelihood | Resampled | _Analysis | Sequence[HasLikelihood | Resampled]


def _fit_of(member: object) -> Any:
    return member.fit if isinstance(member, Resampled) else member


def _members(result: Fitted) -> list[object]:
    """The fits and bootstraps that it holds."""
    many = result.fits if isinstance(result, _Analysis) else result
    members: list[object] = list(many) if isinstance(many, list | tuple) else [many]
    if not members or not all(isinstance(_fit_of(member), HasLikelihood) for member in members):
        raise InputError(
            f"Cannot draw this {type(result).__name__}. Give the result of fit, bootstrap, compare, compare_groups "
            "or load, or a list of fits."
        )
    return members


def _best(result: Fitted) -> Any:
    """The fit that is reported, or in a list that of the lowest AIC."""
    fits = [*map(_fit_of, _members(result))]
    only_one(list({tuple(fit.group.items()) for fit in fits}))
    if isinstance(result, Comparison | Results | _deviance_results.Results):
        ((best, _, _),) = result.ranked()
        return best
    return min(fits, key=lambda fit: fit.aic)


def _as_shown(member: Any) -> Any:
    """A fit or a bootstrap as its table is printed: with each numeric covariate at its mean, if it has any."""
    return getattr(member, "at_means", member)


def _of_aged_fish(member: object) -> DrawnFit:
    fit, boot = _fit_of(member), member if isinstance(member, Resampled) else None
    if isinstance(fit, ExtendedFit):
        return DrawnExtendedFit(fit, boot=boot)
    if isinstance(fit, Fit):
        return DrawnFit(fit, boot=boot)
    raise InputError(
        f"Cannot draw this {type(fit).__name__} as aged fish. Use vb.plot.tags, vb.plot.lengths or vb.plot.joint."
    )


def curves(
    result: Fitted, *, ax: Target = None, level: float = 0.95, ages: tuple[float, float] | None = None
) -> Figure:
    """The fish and their fitted curves, with periods of no growth shaded. Each group has a panel.

    A bootstrap adds its confidence band at `level`, and loaded results add their stored band. Of several
    models, the best shows its band. `ages` is the range to draw, by default that of the fish.
    """
    span = None if ages is None else as_floats("ages", ages)
    if span is not None and not (span.shape == (2,) and np.isfinite(span).all() and span[0] < span[1]):
        raise InputError(f"ages is {ages!r}. Give the youngest and the oldest age to draw, such as (0, 5).")
    if isinstance(result, Results):
        ranked, level = (
            zip(result.entries, result.comparison.ranks()["delta_verdict"], strict=True),
            result.settings.level,
        )
        drawn = [DrawnFit(entry.fit, entry.band, rank=rank) for entry, rank in ranked]
    elif isinstance(result, ExtendedResults):
        drawn, level = [DrawnExtendedFit(entry.fit, entry.band) for entry in result.entries], result.level
    else:
        drawn = [*map(_of_aged_fish, _members(result))]
    groups: dict[object, list[DrawnFit]] = {}
    for one in drawn:
        groups.setdefault(tuple(one.fit.group.items()), []).append(one)
    pooled = result.pooled if isinstance(result, GroupComparison) else None
    return draw_curves(list(groups.values()), ax, level=level, ages=span, pooled=pooled)


def residuals(result: Fitted, *, ax: Target = None) -> Figure:
    """Three panels: residuals against age, against the time of year or the fitted length, and a normal Q-Q plot.

    Here and in `search` and `profiles`, of several fits to one group the best is drawn.
    """
    return _residuals.draw(_of_aged_fish(_best(result)).residuals(), ax)


def units(result: Extended, *, ax: Target = None, level: float = 0.95) -> Figure:
    """Each fish, lake or cohort's own parameters, with intervals: a panel for each that varies."""
    return _extended.draw(result, "units", ax, level)


def effects(result: Extended, *, ax: Target = None, level: float = 0.95) -> Figure:
    """Each parameter along each of its covariates. A bootstrap adds intervals."""
    return _extended.draw(result, "effects", ax, level)


def readers(result: Extended, *, ax: Target = None) -> Figure:
    """An age-bias plot for each pair of readers."""
    return _extended.draw(result, "readers", ax)


def bootstrap(
    result: Resampled, *, ax: Target = None, level: float = 0.95, method: str = "percentile", pairs: bool = True
) -> Figure:
    """The distribution of each estimated parameter, with its interval and its share of infinite values.

    With `pairs`, the panels are a lower triangle, row by row, with the first 2,000 replicates of each pair.
    """
    if not isinstance(result, Resampled):
        raise InputError(
            f"This figure needs replicates, and a {type(result).__name__} holds none. Give it fit.bootstrap(...)."
        )
    if not isinstance(result.fit, HasLikelihood):
        raise InputError('This figure is of a fit by likelihood. For ELEFAN, use vb.plot.lengths(boot, "replicates").')
    shown = _as_shown(result)
    return _replicates.draw(shown, shown.confint(level, method), ax, level=level, pairs=pairs)


def search(result: Fitted, *, ax: Target = None) -> Figure:
    """The best RSS over ts and NGT (or C), with the optima of the search marked. It refits at each point."""
    if not isinstance(fit := _best(result), Fit):
        raise InputError("The search figure is of one curve through aged fish. Draw this fit's profiles instead.")
    return _search.draw(fit, ax)


def profiles(result: Fitted, *, ax: Target = None, level: float = 0.95) -> Figure:
    """A panel for each estimated parameter: how much worse the best fit is with that parameter held."""
    fit = _as_shown(_best(result))
    has_own_thresholds = isinstance(fit, _deviance_fit.Fit)  # one curve has the same for every parameter
    return _profiles.draw(fit, ax, level, fit.confint(level) if has_own_thresholds else None)


def study(results: StudyResults, *, ax: Target = None, parameters: Sequence[str] | None = None) -> Figure:
    """Model choice and the curve's error; then each parameter's bias and, with a bootstrap, its coverage.

    Bars reach two Monte Carlo standard errors each way. Where a mean bias is infinite, the median is drawn.
    """
    if not isinstance(results, StudyResults):
        raise InputError(f"Cannot draw this {type(results).__name__} as a study. Give the result of simulate.")
    return _study.draw(results, ax, [parameters] if isinstance(parameters, str) else parameters)


def lengths(
    result: LengthFit | LengthBootstrap[LengthFit] | LengthResults | Summed,
    figure: str = "cohorts",
    *,
    ax: Target = None,
    level: float = 0.95,
) -> Figure:
    """A figure of a fit to length frequencies: "cohorts"; a mixture's "curve"; or ELEFAN's "scores" or "replicates".

    The last needs a bootstrap, and marks its limits at `level`.
    """
    if isinstance(result, Summed):
        return joint(result, figure, ax=ax)
    return _lengths.lengths(result, figure, ax=ax, level=level)


def tags(
    result: TagResults | TagFit | TagBootstrap[TagFit] | Summed, kind: str = "growth", *, ax: Target = None
) -> Figure:
    """A figure of a fit to tags: "growth"; or of increments, "segments", "season" or "residuals" too."""
    if isinstance(result, IncrementsResults | IncrementsFit | IncrementsBootstrap):
        results = IncrementsResults.of(result)
        draw = _increments.KINDS[one_of("figure of this fit,", kind, _increments.KINDS)]
        return draw(canvas.only_one(results.entries), ax, results.level)
    if isinstance(result, Summed):
        return joint(result, "curve" if kind == "growth" else kind, ax=ax)
    return _tags.tags(result, kind, ax=ax)
