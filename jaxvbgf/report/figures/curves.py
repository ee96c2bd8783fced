"""The fish with their fitted curves, bands and periods of no growth: a panel for each group."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.samples.groups import Label, group_name

AGE = "Age (years)"
_PAUSE, _THIN = "#DCE9F5", "#5B9BD0"
_MOST_MINIMA = 4  # distinct minimum lengths that get a line


class Fish(NamedTuple):
    """The data of a panel."""

    age: np.ndarray
    length: np.ndarray
    outliers: np.ndarray | None = None  # their places among the fish
    min_length: np.ndarray | None = None
    averaged: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # the ages, lengths and weights behind the means


class Band(NamedTuple):
    """The interval about a curve. Its `name` follows the level in the legend."""

    ages: np.ndarray
    limits: pd.DataFrame  # columns lower and upper
    name: str = "band"


class Pause(NamedTuple):
    """The period of each year in which a model has no growth."""

    model: str
    ts: float
    ngt: float


class Curve(NamedTuple):
    """One line, with a length for each of its panel's ages."""

    name: str
    lengths: np.ndarray
    look: Mapping[str, Any]  # keywords of Matplotlib's `plot`, with color and linestyle
    band: Band | None = None
    pause: Pause | None = None


class Level(NamedTuple):
    """One of the curves of a fit that has several."""

    name: str
    at: Mapping[str, object]  # as `predict` takes it


class ThinCurves(NamedTuple):
    """The curves of many units, which share one key."""

    name: str
    ages: np.ndarray
    lengths: np.ndarray  # [unit, age], with NaN where a unit is not drawn


class Panel(NamedTuple):
    """What is drawn for one group. Its names are the user's own text, which is escaped here."""

    group: Mapping[str, Label]
    ages: np.ndarray
    fish: Fish | None
    curves: Sequence[Curve]
    thin: ThinCurves | None = None


def model_look(model: str, among: Sequence[str] = ()) -> dict[str, Any]:
    """The colour and dashes of a model's curve, in a figure that has those models."""
    return canvas.looks([*among, model])[model] | {"marker": ""}


def length_label(name: str) -> str:
    return plain(
        name.capitalize() if name == "length" else name if "length" in name.lower() else f"Length ({name})", 40
    )


def shade_pauses(ax: Axes, ts: float, ngt: float, low: float, high: float) -> Artist:
    """Shade the no-growth periods between two ages. Returns a legend key."""
    first = ts + 0.5 - ngt / 2
    stops = first + np.arange(math.floor(low - first), math.ceil(high - first))
    spans = [(max(stop, low), min(stop + ngt, high) - max(stop, low)) for stop in stops if stop + ngt > low]
    ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), color=_PAUSE, lw=0, zorder=0, gid="no-growth")
    return Patch(color=_PAUSE, lw=0)


def _draw_fish(ax: Axes, fish: Fish) -> dict[str, Artist]:
    """Draw the fish, their means, their outliers and any minimum lengths. Returns legend keys."""
    keys = canvas.cloud(ax, fish.age, fish.length)
    if fish.averaged is not None:
        keys |= canvas.means(ax, *fish.averaged)
    if fish.outliers is not None:
        keys |= canvas.outliers(ax, fish.age[fish.outliers], fish.length[fish.outliers])
    if fish.min_length is not None and len(minima := np.unique(fish.min_length[fish.min_length > 0])) <= _MOST_MINIMA:
        for minimum in minima:
            keys["Minimum length"] = ax.axhline(minimum, color=canvas.INK, lw=0.8, ls=(0, (6, 3)), zorder=1)
    return keys


def _draw_panel(ax: Axes, panel: Panel, level: float) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Draw one group. Returns the legend keys of its curves, and of all else."""
    ages, drawn = panel.ages, [curve.lengths for curve in panel.curves]
    lines: dict[str, Artist] = {}
    keys = {} if panel.fish is None else _draw_fish(ax, panel.fish)
    if panel.thin:
        paths = [np.column_stack([panel.thin.ages, lengths]) for lengths in panel.thin.lengths]
        alpha = np.interp(len(paths), [12, 150], [0.9, 0.35])
        ax.add_collection(LineCollection(paths, colors=_THIN, lw=0.9, alpha=alpha, zorder=2))
        keys[plain(panel.thin.name, 30, 1)] = Line2D([], [], color=_THIN, lw=0.9)
    for curve in panel.curves:
        name = plain(curve.name, 28, 1)
        layer = 2.5 if curve.look["linestyle"] == "solid" else 3  # dashes show over a solid line, but not under it
        (lines[name],) = ax.plot(ages, curve.lengths, **{"lw": 1.7, "zorder": layer, "label": name, **curve.look})
        if pause := curve.pause:
            keys[f"No growth ({plain(pause.model, 20, 1)})"] = shade_pauses(ax, pause.ts, pause.ngt, ages[0], ages[-1])
    for curve in panel.curves:
        if band := curve.band:
            keys |= canvas.band(ax, band.ages, band.limits, curve.look["color"], level, plain(band.name, 30, 1))
            drawn += [band.limits["lower"].to_numpy(), band.limits["upper"].to_numpy()]
    _frame(ax, ages, np.empty(0) if panel.fish is None else panel.fish.length, np.concatenate(drawn))
    return lines, keys


def _frame(ax: Axes, ages: np.ndarray, lengths: np.ndarray, drawn: np.ndarray) -> None:
    """Show all the fish, and the curves unless they stray far from them."""
    drawn = drawn[np.isfinite(drawn)]
    if len(lengths):
        reach = np.ptp(lengths) / 2
        drawn = np.concatenate([lengths, np.clip(drawn, lengths.min() - reach, lengths.max() + reach)])
    for values, limit, margin in ((ages, ax.set_xlim, 0.03), (drawn, ax.set_ylim, 0.05)):
        room = margin * np.ptp(values) or 0.5
        limit(values.min() - room, values.max() + room)


def _align(axes: Sequence[Axes]) -> None:
    """Put the panels on one scale, where that leaves each of them a fair share of it."""
    for which in "xy":
        limits = np.array([getattr(ax, f"get_{which}lim")() for ax in axes])
        if np.ptp(limits, axis=1).min() > np.ptp(limits) / 3:
            for ax in axes:
                ax.set(**{f"{which}lim": (limits.min(), limits.max())})


def draw(panels: Sequence[Panel], target: Target, labels: tuple[str, str], level: float = 0.95) -> Figure:
    """`labels` are those of the two axes, as they are to appear."""
    count = len(panels)
    layout = canvas.grid(count, 2 if count <= 4 else 3)
    size = (5.8, 4.2) if count == 1 else (7.2, 0.9 + len(layout) * (2.7 if count <= 4 else 2.0))
    figure, axes = canvas.panels(target, layout, size)
    share_labels = count > 1 and canvas.is_whole(target)
    lines: dict[str, Artist] = {}
    keys: dict[str, Artist] = {}
    for ax, panel in zip(axes, panels, strict=True):
        of_curves, others = _draw_panel(ax, panel, level)
        lines, keys = lines | of_curves, keys | others
        title = plain(group_name(dict(panel.group)), 56 // len(layout[0]) + 4, 3)
        canvas.label(ax, *(("", "") if share_labels else labels), title)
    if share_labels:
        _align(axes)
        figure.supxlabel(labels[0], fontsize=canvas.TEXT)
        figure.supylabel(labels[1], fontsize=canvas.TEXT)
    bands_last = sorted(keys.items(), key=lambda key: key[0][0].isdigit())
    keys = lines | dict(bands_last)
    too_wide = len(keys) == 4 or sum(sorted(map(len, keys))[-3:]) > 62
    canvas.legend(target, axes[0], keys, min(len(keys), 2 if too_wide else 3))
    return figure
