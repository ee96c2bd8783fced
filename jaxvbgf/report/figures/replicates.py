"""The bootstrap distribution of each parameter of any fit, and of each pair."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxvbgf.analysis.bootstrap import Resampled
from jaxvbgf.errors import InputError
from jaxvbgf.report.cells import percent
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.report.figures.view import View

_DOTS = 2000
_MOST_PAIRED = 8  # parameters, in a figure of our own: the panels of more would be too small to read


def _label(name: str) -> str:
    """An effect, such as Linf:sex[T.M], has its parameter on a line of its own."""
    return "\n".join(plain(part, 14, 1) for part in name.replace(":", ":\n", 1).split("\n"))


def _histogram(ax: Axes, name: str, values: np.ndarray, view: View, marks: np.ndarray, colour: str) -> None:
    edges = (np.geomspace if view.log else np.linspace)(view.low, view.high, 41)
    counts = np.histogram(values[np.isfinite(values)], edges)[0]
    ax.stairs(counts, edges, fill=True, color=colour, alpha=0.55, lw=0)
    for mark, dashes in zip(marks, ("-", "--", "--"), strict=True):
        if view.low <= mark <= view.high:
            ax.axvline(mark, color=canvas.INK, lw=1, ls=dashes)
    infinite, beyond = np.isinf(values).mean(), (np.isfinite(values).sum() - counts.sum()) / len(values)
    remarks = []
    if infinite:
        remarks.append(f"{percent(infinite)} infinite")
    if beyond > 0.005:
        remarks.append(f"{percent(beyond)} off scale")
    ax.set_title("\n".join([_label(name), *remarks]), fontsize=canvas.SMALL, y=1)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def draw(boot: Resampled, limits: pd.DataFrame, target: Target, *, level: float, pairs: bool) -> Figure:
    """Histograms, with the estimate and the `limits` (columns lower and upper). Pairs go below the diagonal."""
    fit, samples = boot.fit, boot.samples
    names = [name for name in fit.params.index if name not in fit.problem.fixed]
    if not names or boot.failed == boot.replicates:
        raise InputError("There is no distribution to draw: every parameter is fixed, or every replicate failed.")
    count, colour = len(names), canvas.colour(fit.model)
    if count > _MOST_PAIRED and canvas.is_whole(target):
        pairs = False
    places = [(row, column) for row in range(count) for column in range(row + 1) if pairs or row == column]
    if pairs:
        layout = [[places.index((r, c)) if c <= r else None for c in range(count)] for r in range(count)]
        size = (max(1.3 * count + 0.7, 5.2), max(1.2 * count + 0.9, 4.6))
    else:
        layout = canvas.grid(count, 3)
        size = (5.8, 0.4 + 2 * len(layout))
    figure, axes = canvas.panels(target, layout, size)
    values = [samples[name].to_numpy() for name in names]
    marks = [np.array([fit.params[name], limits["lower"][name], limits["upper"][name]]) for name in names]
    views = [*map(View.of, values, marks)]
    for ax, (row, column) in zip(axes, places, strict=True):
        if row == column:
            _histogram(ax, names[row], values[row], views[row], marks[row], colour)
        else:
            x, y = values[column][:_DOTS], values[row][:_DOTS]
            ax.plot(x, y, "o", ms=1.8, mew=0, alpha=0.35, color=colour, rasterized=True, scalex=False, scaley=False)
            ax.plot(marks[column][0], marks[row][0], "o", ms=4.5, mfc="white", mec=canvas.INK)
            views[row].apply(ax, "y", 4)
            ax.set_ylabel("" if column else _label(names[row]), fontsize=canvas.TEXT)
        views[column].apply(ax, "x", 3)
        if pairs:
            ax.tick_params(labelleft=not column, labelbottom=row == count - 1)
            ax.tick_params(axis="x", labelrotation=45)
            ax.set_xlabel(_label(names[column]) if row == count - 1 else "", fontsize=canvas.TEXT)
            if row == column:  # its title may reach into the empty place above
                ax.title.set_in_layout(not row)
        if row == column and not np.isfinite(values[row]).any():
            ax.text(0.5, 0.5, "no finite\nvalue", transform=ax.transAxes, ha="center", fontsize=canvas.SMALL)
    figure.align_labels(axes)
    keys = {
        f"Estimate ({plain(fit.model, 14, 1)})": Line2D([], [], color=canvas.INK, lw=1),
        f"{100 * level:g}% limits": Line2D([], [], color=canvas.INK, lw=1, ls="--"),
    }
    if canvas.is_whole(target):
        canvas.legend(target, axes[0], keys)
    return figure
