"""Figures in Matplotlib. Each function returns the Figure that it drew on.

Without `ax` that is a new pyplot figure, to show or save as any other. `ax` may be an Axes, a sequence with
one for each panel, or an empty Figure, which is then sized and filled without pyplot.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxvbgf.ages.extended import figures as _extended
from jaxvbgf.ages.extended.figures import Extended
from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.report.figures import curves as _curves
from jaxvbgf.ages.report.figures import profiles as _search
from jaxvbgf.ages.report.figures import replicates as _replicates
from jaxvbgf.ages.report.figures import residuals as _residuals
from jaxvbgf.bayes.figures import posterior
from jaxvbgf.errors import InputError
from jaxvbgf.joint.figures import Summed, joint
from jaxvbgf.lengths import figures as _lengths
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.report.figures.canvas import Target, only_one
from jaxvbgf.simulation import figure as _study
from jaxvbgf.simulation.results import StudyResults
from jaxvbgf.tags import figures as _tags
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.results import TagResults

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

Fitted = Fit | Bootstrap | Comparison | GroupComparison | Results | Sequence[Fit | Bootstrap]


def _members(result: Fitted) -> list[Fit | Bootstrap]:
    many = result.fits if isinstance(result, Comparison | GroupComparison | Results) else result
    members = list(many) if isinstance(many, list | tuple) else [many]
    if not members or not all(isinstance(member, Fit | Bootstrap) for member in members):
        raise InputError(
            f"Cannot draw this {type(result).__name__}. Give the result of fit, bootstrap, compare, compare_groups "
            "or load, or a list of fits."
        )
    return members  # type: ignore[return-value]


def _fit_of(member: Fit | Bootstrap) -> Fit:
    return member.fit if isinstance(member, Bootstrap) else member


def _best(result: Fitted) -> Fit:
    fits = [*map(_fit_of, _members(result))]
    only_one(list({tuple(fit.group.items()) for fit in fits}))
    comparison = result.comparison if isinstance(result, Results) else result
    return comparison.best_fits()[0] if isinstance(comparison, Comparison) else min(fits, key=lambda fit: fit.aic)


def curves(
    result: Fitted | Extended, *, ax: Target = None, level: float = 0.95, ages: tuple[float, float] | None = None
) -> Figure:
    """The fish and their fitted curves, with periods of no growth shaded. Each group has a panel.

    A Bootstrap adds its confidence band at `level`, and loaded results add their stored band. Of several
    models, the best shows its band. `ages` is the range to draw, by default that of the fish.
    """
    if isinstance(result, Extended):
        return _extended.draw(result, "curves", ax, level)
    span = None if ages is None else as_floats("ages", ages)
    if span is not None and not (span.shape == (2,) and np.isfinite(span).all() and span[0] < span[1]):
        raise InputError(f"ages is {ages!r}. Give the youngest and the oldest age to draw, such as (0, 5).")

    def curve(member: Fit | Bootstrap) -> _curves.Curve:
        if isinstance(member, Fit):
            return _curves.Curve(member)
        reach = member.fit.sample.age if span is None else span
        return _curves.Curve(member.fit, member.band(np.linspace(reach.min(), reach.max(), 240), level))

    if isinstance(result, Results):
        ranks, level = result.comparison.ranks()["delta_verdict"], result.settings.level
        found = [_curves.Curve(entry.fit, entry.band, rank) for entry, rank in zip(result.entries, ranks, strict=True)]
    else:
        found = [*map(curve, _members(result))]
    groups: dict[object, list[_curves.Curve]] = {}
    for one in found:
        groups.setdefault(tuple(one.fit.group.items()), []).append(one)
    pooled = result.pooled if isinstance(result, GroupComparison) else None
    return _curves.draw(list(groups.values()), ax, level=level, ages=span, pooled=pooled)


def residuals(result: Fitted | Extended, *, ax: Target = None) -> Figure:
    """Three panels: residuals against age, against the time of year, and a normal Q-Q plot.

    Here and in `search` and `profiles`, of several fits to one group the best is drawn.
    """
    if isinstance(result, Extended):
        return _extended.draw(result, "residuals", ax)
    return _residuals.draw(_best(result), ax)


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
    result: Bootstrap, *, ax: Target = None, level: float = 0.95, method: str = "percentile", pairs: bool = True
) -> Figure:
    """The distribution of each estimated parameter, with its interval and its share of infinite values.

    With `pairs`, the panels are a lower triangle, row by row, with the first 2,000 replicates of each pair.
    """
    if isinstance(result, Extended):
        raise InputError("This figure is of a fit of one curve. For this fit, plot the bootstrap's .samples yourself.")
    if not isinstance(result, Bootstrap):
        raise InputError(
            f"This figure needs replicates, and a {type(result).__name__} holds none. Give it fit.bootstrap(...)."
        )
    return _replicates.draw(result, result.confint(level, method), ax, level=level, pairs=pairs)


def search(result: Fitted, *, ax: Target = None) -> Figure:
    """The best RSS over ts and NGT (or C), with the optima of the search marked. It refits at each point."""
    return _search.surface(_best(result), ax)


def profiles(result: Fitted, *, ax: Target = None, level: float = 0.95) -> Figure:
    """A panel for each estimated parameter: how much worse the best fit is with that parameter held."""
    return _search.profiles(_best(result), ax, level)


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
    if isinstance(result, Summed):
        return joint(result, "curve" if kind == "growth" else kind, ax=ax)
    return _tags.tags(result, kind, ax=ax)
