"""Each prior over its posterior, and the curve with its credible band."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.posterior import Posterior
from jaxvbgf.bayes.results import PriorEntry, PriorResults
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.report.figures import canvas, curves
from jaxvbgf.report.figures.canvas import Target, plain

MOST_PANELS = 12
_POSTERIOR, _PRIOR = "#4477AA", "#BB2244"


def priors(entry: PriorEntry, target: Target, level: float = 0.95) -> Figure:
    """The parameters that have priors come first."""
    if entry.posterior is None:
        raise InputError("There are no draws to show. Give the result of .posterior().")
    fit, samples, limits = entry.fit, entry.posterior.samples, entry.posterior.confint(level)
    unknowns = {one.name: one for one in fit.target.unknowns}
    names = [name for name in fit.shown([*fit.priors, *samples]) if np.ptp(samples[name])][:MOST_PANELS]
    layout = canvas.grid(len(names), 3)
    figure, axes = canvas.panels(target, layout, (7.2, 0.5 + 1.9 * len(layout)))
    for ax, name in zip(axes, names, strict=True):
        low, high = np.quantile(samples[name], [0.001, 0.998])
        counts, edges = np.histogram(samples[name], 40, (low, high))
        ax.stairs(counts / (len(samples) * np.diff(edges)), edges, fill=True, color=_POSTERIOR, alpha=0.6, lw=0)
        if prior := fit.priors.get(name):  # the view reaches its middle, so that a conflict shows
            one, margin = unknowns[name], (high - low) / 3
            reach = (
                one.ends if one.parameter.angle else (min(low, prior.median) - margin, max(high, prior.median) + margin)
            )
            places = np.linspace(max(reach[0], one.ends[0]), min(reach[1], one.ends[1]), 300)
            ax.plot(places, np.gradient(prior.shares(places, one.parameter, one.ends), places), color=_PRIOR, lw=1.5)
        for limit in limits.T[name]:
            ax.axvline(limit, color=canvas.INK, lw=0.8, ls="--")
        ax.set(yticks=[], ylim=(0, None))
        ax.locator_params("x", nbins=4)
        ax.spines["left"].set_visible(False)
        canvas.label(ax, plain(name, 26))
    keys: dict[str, Artist] = {
        "Posterior": Patch(color=_POSTERIOR, alpha=0.6, lw=0),
        "Prior": Line2D([], [], color=_PRIOR),
    }
    canvas.legend(
        target, axes[0], keys | {f"{100 * level:g}% credible limits": Line2D([], [], color=canvas.INK, lw=0.8, ls="--")}
    )
    return figure


def curve(entry: PriorEntry, target: Target, level: float = 0.95) -> Figure:
    fit, drawing = entry.fit, entry.fit.density.drawing
    if entry.posterior:
        table = entry.posterior.band(drawing.across, level)
        band = curves.Band(drawing.across, table, "credible band")
    else:
        table, band = fit.density.band(fit.values, fit.values, drawing.across, level), None
    mode = curves.Curve(f"Mode ({fit.model})", table.iloc[:, 1].to_numpy(), curves.model_look(fit.model), band)
    fish = curves.Fish(*drawing.data) if drawing.data else None
    across, up = (plain(words, 40) for words in drawing.labels)
    return curves.draw([curves.Panel(fit.group, drawing.across, fish, [mode])], target, (across, up), level)


def posterior(result: Posterior | Mode | PriorResults, figure: str = "priors", *, ax: Target = None) -> Figure:
    """A figure of a posterior: "priors", each over its posterior; or "curve", with its credible band."""
    if not isinstance(result, Posterior | Mode | PriorResults):
        raise InputError(f"Cannot draw this {type(result).__name__}. Give the result of .posterior().")
    results, drawings = PriorResults.of(result), {"priors": priors, "curve": curve}
    if results.entries[1:]:
        raise InputError(
            "This figure shows one posterior, and these results hold several. Give one of their .posteriors."
        )
    return drawings[one_of("figure of a posterior,", figure, drawings)](results.entries[0], ax, results.level)
