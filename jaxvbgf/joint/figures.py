"""The joint curve over all its data, with each kind's own curve beside it."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxvbgf.ages.part import Aged
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.joint.fit import JointFit, JointResults
from jaxvbgf.lengths.mixture import figures as of_lengths
from jaxvbgf.lengths.mixture.part import Counted
from jaxvbgf.parameters.growth import LINF, Zero
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target
from jaxvbgf.summed import figures
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.results import SummedEntry, SummedResults, ages_to_draw
from jaxvbgf.tags.individual.figures import animals
from jaxvbgf.tags.individual.part import Captured

Summed = SummedFit | SummedBootstrap | SummedResults
_OWN_LOOKS = {
    "ages": ("#222222", (0, (4, 1.5))),
    "tags": ("#117766", (0, (6, 1.2, 1.2, 1.2))),
    "lengths": ("#4477AA", ":"),
}


def _aged(ax: Axes, fit: SummedFit) -> dict[str, Artist]:
    fish = fit.data.of_type(Aged)
    assert fish is not None
    return {f"Aged {name.lower()}": key for name, key in canvas.cloud(ax, fish.age, fish.length).items()}


def _own_curves(ax: Axes, fit: SummedFit) -> dict[str, Artist]:
    """Without their seasons. Those that have no t0 start where the joint curve does."""
    ages, keys = ages_to_draw(fit), dict[str, Artist]()
    for kind, alone in fit.alone.items() if isinstance(fit, JointFit) else ():
        if not alone.refusal:
            curve, start = alone.predictors_at(None), alone if alone.problem.position == "t0" else fit
            zero = start.problem.zeros(start.predictors_at(None), Zero.READING) if fit.problem.position == "t0" else 0
            lengths = -np.exp(curve[LINF]) * np.expm1(-alone.problem.yearly_rate(curve) * (ages - zero))
            colour, dashes = _OWN_LOOKS.get(kind, ("#882255", "-."))
            (keys[f"{kind.capitalize()} alone"],) = ax.plot(ages, lengths, color=colour, ls=dashes, lw=1.2, zorder=4)
    return keys


def curve(entry: SummedEntry, target: Target, level: float = 0.95) -> Figure:
    of_kinds = {Aged: _aged, Captured: animals, Counted: of_lengths.sampled_ages}
    overlays = [of_kinds[type(one)] for one in entry.fit.data.each if type(one) in of_kinds]
    return figures.curve([*overlays, _own_curves], entry, target, level)


def joint(result: Summed, figure: str = "curve", *, ax: Target = None) -> Figure:
    """A figure of a joint fit, a mixture or individual growth: "curve", or for length frequencies "cohorts"."""
    if not isinstance(result, Summed):
        raise InputError(f"Cannot draw this {type(result).__name__}. Give the result of fit_joint, or its bootstrap.")
    results = result if isinstance(result, SummedResults) else JointResults.of(result)  # type: ignore[arg-type]
    entry = canvas.only_one(results.entries)
    drawings = {"curve": curve} | ({"cohorts": of_lengths.cohorts} if entry.fit.data.of_type(Counted) else {})
    return drawings[one_of("figure of this fit,", figure, drawings)](entry, ax, results.level)
