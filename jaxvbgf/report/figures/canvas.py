"""What the figures share: panels, the look of each model, labels that stay text, and clouds of points."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.wording import printable

# Where to draw: a new pyplot figure, an empty figure to size and fill, or an Axes for each panel.
Target = Figure | Axes | Sequence[Axes] | np.ndarray | None
_Item = TypeVar("_Item")

SMALL, TEXT = 9, 10  # points
INK, GREY = "#222222", "#777777"
# The first three differ in lightness as well as hue, and every look has its own dashes and marker.
LOOKS: list[tuple[str, LineStyleType, str]] = [
    ("#D9A21B", (0, (4, 1.5)), "s"),
    ("#BB4455", (0, (6, 1.2, 1.2, 1.2)), "^"),
    ("#003A78", "solid", "o"),
    ("#009988", (0, (1.2, 1.2)), "D"),
    ("#000000", (0, (9, 2)), "v"),
    ("#66AADD", (0, (4, 1.2, 1.2, 1.2, 1.2, 1.2)), "P"),
    ("#882288", (0, (2.4, 2.4)), "X"),
]
_MOST_DOTS = 5000
_DENSITY = LinearSegmentedColormap.from_list("density", ["#E6E6E6", "#707070"])


def looks(models: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Colour, dashes and marker by model. The paper's three models look the same in every figure."""
    order = dict.fromkeys([*PAPER, *models])
    keys = ("color", "linestyle", "marker")
    return {name: dict(zip(keys, LOOKS[i % len(LOOKS)], strict=True)) for i, name in enumerate(order)}


def colour(model: str) -> str:
    return looks([model])[model]["color"]


def only_one(of_groups: Sequence[_Item]) -> _Item:
    """The one group's item, for a figure that has no room for several groups."""
    if len(of_groups) > 1:
        raise InputError("This figure shows one fit, and these results hold several groups. Give one of their .fits.")
    return of_groups[0]


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` places among so many, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def plain(label: object, width: int = 60, lines: int = 2) -> str:
    """A user's words, wrapped, and escaped so that Matplotlib does not read them as mathematics."""
    words = printable(label)
    rows = textwrap.wrap(words, width)
    if len(rows) > lines:  # labels that begin alike differ at the end
        rows[lines - 1 :] = ["…" + words[1 - width :]]
    return "\n".join(rows).replace("$", r"\$")


def grid(count: int, columns: int) -> list[list[int | None]]:
    """A layout for `panels`: so many panels in rows."""
    columns = min(count, columns)
    return [[i if i < count else None for i in range(row, row + columns)] for row in range(0, count, columns)]


def panels(
    target: Target, layout: Sequence[Sequence[int | None]], size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """The figure and its panels. `layout` numbers them from 0 in rows, and `size` is in inches."""
    count = len({place for row in layout for place in row} - {None})
    if is_whole(target):
        if target is None:
            from matplotlib import pyplot

            target = pyplot.figure()
        figure = cast(Figure, target)
        if figure.axes:
            raise InputError("This Figure already has Axes. Give ax those Axes, or an empty Figure.")
        figure.set_size_inches(size)
        figure.set_layout_engine("constrained")
        mosaic = figure.subplot_mosaic(cast(Any, layout), empty_sentinel=None)
        axes = [mosaic[cast(Any, place)] for place in range(count)]
    else:
        axes = list(np.ravel(np.array(target, dtype=object)))
        if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
            raise InputError(f"This figure has {count} panel(s). Give ax that many Matplotlib Axes, or leave it out.")
        figure = axes[0].figure.figure
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL, length=3)
    return figure, axes


def is_whole(target: Target) -> bool:
    """Whether the whole figure is ours to lay out, and not just some Axes in it."""
    return target is None or isinstance(target, Figure)


def label(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    ax.set_xlabel(x, fontsize=TEXT)
    ax.set_ylabel(y, fontsize=TEXT)
    ax.set_title(title, fontsize=TEXT, loc="left", y=1)


def legend(target: Target, ax: Axes, keys: Mapping[str, Artist], columns: int = 3) -> None:
    """Above the panels of a figure of our own, and otherwise inside `ax`."""
    entries = list(keys.values()), list(keys)
    options: dict[str, Any] = {"fontsize": SMALL, "edgecolor": "none", "handlelength": 2.6, "columnspacing": 1.4}
    if is_whole(target):
        ax.figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False, **options)
    else:
        ax.legend(*entries, loc="lower right", **options)


def note(ax: Axes, words: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", fontsize=SMALL, color=GREY)
    ax.set(xticks=[], yticks=[])


def log_scale(ax: Axes, which: str, low: float, high: float) -> None:
    """A logarithmic "x" or "y" axis with a few plain numbers on it."""
    ax.set(**{f"{which}scale": "log"})
    axis, ratio = getattr(ax, f"{which}axis"), high / low
    if ratio < 12:
        in_each_decade = [1, 2, 5]
    elif ratio < 40:
        in_each_decade = [1, 3]
    else:
        in_each_decade = [1]
    axis.set_major_locator(ticker.LogLocator(subs=in_each_decade))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def cloud(ax: Axes, x: np.ndarray, y: np.ndarray) -> dict[str, Artist]:
    """Fish as dots that darken where they coincide, or as a density when there are many. Returns legend keys."""
    if len(x) <= _MOST_DOTS:
        size = np.interp(np.log10(len(x)), [1.3, 3.3], [5, 3])
        alpha = np.interp(np.log10(len(x)), [1.3, 3], [0.8, 0.3])
        ax.plot(x, y, "o", ms=size, mew=0, color=GREY, alpha=alpha, rasterized=len(x) > 400, zorder=1.5)
        return {"Fish": Line2D([], [], ls="", marker="o", ms=4, mew=0, color=GREY, alpha=0.7)}
    counts, across, up = np.histogram2d(x, y, [_edges(x, 120), _edges(y, 80)])
    shades = LogNorm(1, max(counts.max(), 2))
    ax.pcolormesh(across, up, np.ma.masked_equal(counts.T, 0), cmap=_DENSITY, norm=shades, rasterized=True, zorder=1)
    ax.use_sticky_edges = False
    return {"Fish (darker: more)": Patch(color="#AAAAAA", lw=0)}


def band(
    ax: Axes, x: ArrayLike, limits: pd.DataFrame | None, colour: str, level: float, name: str = "band"
) -> dict[str, Artist]:
    """Shade between the columns lower and upper, if there are any. Returns legend keys."""
    if limits is None:
        return {}
    shaded = ax.fill_between(x, limits["lower"], limits["upper"], color=colour, alpha=0.28, lw=0, zorder=2)
    return {f"{100 * level:g}% {name}": shaded}


def outliers(ax: Axes, x: np.ndarray, y: np.ndarray) -> dict[str, Artist]:
    """Ring the outliers, if there are any. Returns legend keys."""
    if not len(x):
        return {}
    return {"Outlier": ax.plot(x, y, "o", ms=8, mew=1.2, mfc="none", color="#C1272D", zorder=4, gid="outliers")[0]}


def _edges(values: np.ndarray, bins: int) -> np.ndarray:
    """Bins that each hold the same number of the steps that values were rounded to, so that no stripes appear."""
    distinct = np.unique(values)
    width = (np.ptp(distinct) or 1.0) / bins
    step = np.median(np.diff(distinct)) if len(distinct) > 1 else width
    if step < 4 * width:
        width = step * np.ceil(width / step - 1e-9)
    start = distinct[0] - min(step, width) / 2
    return start + width * np.arange((distinct[-1] - start) // width + 2)


def means(ax: Axes, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None) -> dict[str, Artist]:
    """Mark the mean at each x, if x is heavily tied. Returns legend keys."""
    distinct, cell = np.unique(x.round(9), return_inverse=True)
    if len(distinct) > 60 or len(x) < 4 * len(distinct):
        return {}
    w = np.ones(len(x)) if weights is None else weights
    mean = np.bincount(cell, w * y) / np.bincount(cell, w)
    return {"Mean at age": ax.plot(distinct, mean, "o", ms=3.6, mfc="white", mec=INK, mew=0.8, zorder=4)[0]}
