"""The curve of a summed deviance, over whatever its kinds of data can show of length at age."""

from collections.abc import Callable, Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.samples.groups import group_name
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.results import SummedEntry, ages_to_draw

Overlay = Callable[[Axes, SummedFit], Mapping[str, Artist]]  # draws some data, and returns legend keys


def curve(overlays: Sequence[Overlay], entry: SummedEntry, target: Target, level: float = 0.95) -> Figure:
    fit = entry.fit
    fit.require_a_curve()
    (figure, (ax,)), ages = canvas.panels(target, [[0]], (6.4, 4.6)), ages_to_draw(fit)
    colour = canvas.colour(fit.model)
    keys: dict[str, Artist] = {
        f"Fitted curve ({fit.model})": ax.plot(ages, fit.predict(ages), color=colour, lw=2, zorder=3)[0]
    }
    if (band := entry.band) is not None:
        keys |= canvas.band(ax, band["age"], band, colour, level)
    for overlay in overlays:
        keys |= overlay(ax, fit)
    ax.set(
        xlim=(0, 1.02 * ages[-1]), ylim=(0, min(ax.get_ylim()[1], 1.5 * max(one.long_fish for one in fit.data.each)))
    )
    canvas.label(
        ax,
        "Age (years)" if fit.problem.origin == "t0" else "Years since length 0",
        "Length",
        plain(group_name(fit.group)),
    )
    canvas.legend(target, ax, keys)
    return figure
