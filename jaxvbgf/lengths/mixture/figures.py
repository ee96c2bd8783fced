"""The fitted cohorts over each date's histogram, with the residuals."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxvbgf.lengths.mixture.fitted import FittedCohorts
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.results import SummedEntry

MOST_DATES_DRAWN = 24
_FISH, _COHORT = "#C8C8C8", "#4477AA"


def cohorts(entry: SummedEntry, target: Target, level: float = 0.95) -> Figure:
    """A panel for each date, or for some spread evenly; and one for the residuals of all dates."""
    fitted = FittedCohorts.of(entry.fit)
    data, fish, by_cohort = fitted.part.data.frequencies, fitted.part.data.fish, fitted.by_cohort
    shown = canvas.evenly(len(fish), MOST_DATES_DRAWN)
    layout = canvas.grid(len(shown), 3 if len(shown) <= 12 else 4)
    layout += [[len(shown)] * len(layout[0])] * 2
    figure, (*axes, last) = canvas.panels(target, layout, (7.5, 0.6 + 1.25 * len(layout)))
    for ax, date in zip(axes, shown, strict=True):
        ax.stairs(fish[date], data.edges, fill=True, color=_FISH, lw=0)
        if not entry.fit.refusal:
            ax.plot(
                data.midpoints,
                by_cohort[date, by_cohort[date].max(axis=1) > 0.005 * fish[date].max()].T,
                color=_COHORT,
                lw=0.7,
            )
            ax.plot(data.midpoints, by_cohort[date].sum(axis=0), color=canvas.INK, lw=1.1)
        ax.set(xlim=data.edges[[0, -1]], ylim=(0, None))
        ax.locator_params(nbins=4)
        ax.set_title(str(data.dates[date]), fontsize=canvas.SMALL, loc="right", y=1, pad=2)
    residuals = np.ma.masked_where((fitted.expected < 0.2) & (fish == 0), fitted.residuals)
    mesh = last.pcolormesh(
        data.edges, np.arange(len(fish) + 1) - 0.5, residuals, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True
    )
    ticks = canvas.evenly(len(fish), 6)
    last.set_yticks(ticks, data.dates[ticks].astype(str))
    last.invert_yaxis()
    figure.colorbar(mesh, ax=last, pad=0.01).ax.tick_params(labelsize=canvas.SMALL)
    canvas.label(last, plain(data.length_name, 40), title="Residuals, in SDs: red is more fish than were fitted")
    keys: dict[str, Artist] = {"Fish counted": Patch(color=_FISH, lw=0)}
    if not entry.fit.refusal:
        keys |= {
            "Each cohort": Line2D([], [], color=_COHORT, lw=0.7),
            "All cohorts": Line2D([], [], color=canvas.INK, lw=1.1),
        }
    canvas.legend(target, axes[0], keys)
    return figure


def sampled_ages(ax: Axes, fit: SummedFit) -> dict[str, Artist]:
    """Ticks where a cohort held a twentieth of a sample. The curve is a guess where there are none."""
    table = FittedCohorts.of(fit).table()
    seen = table[(table["share"] > 0.05) & ~table["plus_group"]]
    (ticks,) = ax.plot(np.zeros(len(seen)), seen["mean"], "_", color=_COHORT, ms=14, mew=0.6, alpha=0.7)
    return {"Modes of the samples": ticks}
