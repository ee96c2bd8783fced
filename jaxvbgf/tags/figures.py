"""Yearly growth against length, each animal along the curve, the seasonal rate, and the residuals."""

import calendar
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tags.bootstrap import TIMES_OF_YEAR, TagBootstrap, seasonal_rate
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.results import TagEntry, TagResults

_AT_RELEASE = "Length at release"
_MOST_SEGMENTS = 5000


def _panels(
    entries: Sequence[TagEntry], target: Target, panel: Callable[[Axes, TagEntry], dict[str, Artist]], x: str, y: str
) -> Figure:
    """A panel for each group."""
    layout = canvas.grid(len(entries), 2 if len(entries) <= 4 else 3)
    figure, axes = canvas.panels(target, layout, (5.8, 3.9) if len(entries) == 1 else (7.2, 0.8 + 2.6 * len(layout)))
    keys: dict[str, Artist] = {}
    for ax, entry in zip(axes, entries, strict=True):
        keys |= panel(ax, entry)
        canvas.label(ax, x, y, plain(group_name(entry.fit.group), 30, 2))
    if canvas.is_whole(target):  # groups are compared by eye, so they share their scales
        left, right, bottom, top = np.transpose([ax.axis() for ax in axes])
        for ax in axes:
            ax.set(xlim=(left.min(), right.max()), ylim=(bottom.min(), top.max()))
    canvas.legend(target, axes[0], keys, columns=2 if len(keys) == 4 else 3)
    return figure


def _curve(ax: Axes, fit: TagFit, x: np.ndarray, y: np.ndarray) -> dict[str, Artist]:
    (line,) = ax.plot(x, y, color=canvas.colour(fit.model), lw=1.9, zorder=3)
    return {fit.name: line}


def growth(entries: Sequence[TagEntry], target: Target, level: float = 0.95) -> Figure:
    def panel(ax: Axes, entry: TagEntry) -> dict[str, Artist]:
        fit, released = entry.fit, entry.fit.animals.l1
        lengths = np.array([released.min(), released.max()]) if entry.band is None else entry.band["length"].to_numpy()
        keys = _curve(ax, fit, lengths, fit.yearly_growth(lengths))
        keys |= canvas.band(ax, lengths, entry.band, canvas.colour(fit.model), level)
        ax.axhline(0, color=canvas.INK, lw=0.8)
        (keys["Reported lengths"],) = ax.plot(
            fit.at, fit.yearly_growth(fit.at), "o", mfc="white", mec=canvas.INK, zorder=4
        )
        shown = np.unique(released)[:: max(len(np.unique(released)) // 500, 1)]
        (keys["Releases"],) = ax.plot(shown, np.zeros(len(shown)), "|", color=canvas.GREY, ms=8)
        return keys

    return _panels(entries, target, panel, _AT_RELEASE, "Growth in a year")


def segments(entries: Sequence[TagEntry], target: Target, level: float = 0.95) -> Figure:
    """Each animal starts where the curve has its length at release. Time is on the model's clock."""

    def panel(ax: Axes, entry: TagEntry) -> dict[str, Artist]:
        fit, k = entry.fit, entry.fit.params["K"] or 1e-12
        animals = fit.animals.take(np.arange(0, fit.n, -(-fit.n // _MOST_SEGMENTS)))
        shortest, elapsed = animals.l1.min(), fit.problem.elapsed(fit.points[0], animals.t1, animals.t2)
        reach = fit.yearly_growth(shortest) / -np.expm1(-k)  # from the shortest animal to the asymptote
        with np.errstate(all="ignore"):
            start = -np.log1p(-(animals.l1 - shortest) / reach) / k
        on_curve = np.isfinite(start) & (start >= 0)
        start = np.where(on_curve, start, np.max(start, initial=0, where=on_curve))
        lines = np.stack([[start, animals.l1], [start + elapsed, animals.l2]]).transpose(2, 0, 1)
        ax.add_collection(
            LineCollection(list(lines), colors=canvas.GREY, lw=0.9, alpha=0.7, rasterized=len(lines) > 400)
        )
        ax.plot(start + elapsed, animals.l2, "o", ms=2.5, mew=0, color=canvas.GREY, rasterized=len(lines) > 400)
        times = np.linspace(0, (start + elapsed).max(), 200)
        keys = _curve(ax, fit, times, shortest - reach * np.expm1(-k * times))
        return keys | {"Release to recapture": Line2D([], [], color=canvas.GREY, lw=0.9)}

    return _panels(entries, target, panel, "Years of growth from the shortest animal", "Length")


def season(entries: Sequence[TagEntry], target: Target, level: float = 0.95) -> Figure:
    def panel(ax: Axes, entry: TagEntry) -> dict[str, Artist]:
        fit = entry.fit
        ax.axhline(1, color=canvas.INK, lw=0.8, ls="--")
        keys = _curve(ax, fit, TIMES_OF_YEAR, seasonal_rate(fit, fit.points[:1])[:, 0])
        keys |= canvas.band(ax, TIMES_OF_YEAR, entry.season, canvas.colour(fit.model), level)
        months = calendar.month_abbr[1:]
        ax.set_xticks(
            (np.arange(12) + 0.5) / 12,
            [name[0] for name in months] if entries[1:] or not canvas.is_whole(target) else months,
        )
        ax.set(xlim=(0, 1), ylim=(min(ax.get_ylim()[0], -0.05), max(ax.get_ylim()[1], 1.5)))
        return keys

    return _panels(entries, target, panel, "Time of year", "Relative rate of growth")


def residuals(entries: Sequence[TagEntry], target: Target, level: float = 0.95) -> Figure:
    layout = [[2 * row, 2 * row + 1] for row in range(len(entries))]
    figure, axes = canvas.panels(target, layout, (6.4, 0.4 + 2.5 * len(entries)))
    for entry, (left, right) in zip(entries, layout, strict=True):
        fit = entry.fit
        for ax, x, name in (
            (axes[left], fit.animals.l1, _AT_RELEASE),
            (axes[right], fit.animals.liberty, "Years at liberty"),
        ):
            canvas.cloud(ax, x, fit.residuals)
            ax.axhline(0, color=canvas.INK, lw=0.8)
            canvas.label(
                ax, name, "Standardised residual", plain(group_name(fit.group), 30, 2) if ax is axes[left] else ""
            )
    return figure


KINDS = {"growth": growth, "segments": segments, "season": season, "residuals": residuals}


def tags(result: TagResults | TagFit | TagBootstrap[TagFit], kind: str = "growth", *, ax: Target = None) -> Figure:
    """A figure of a fit to tags: "growth", "segments", "season" or "residuals". A bootstrap adds its bands."""
    if not isinstance(result, TagResults | TagFit | TagBootstrap):
        raise InputError(
            f"Cannot draw this {type(result).__name__} as tags. Give the result of fit_tags or analyse_tags."
        )
    results = TagResults.of(result)
    return KINDS[one_of("figure of tags", kind, KINDS)](results.entries, ax, results.level)
