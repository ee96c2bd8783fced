"""The profile of the likelihood along each parameter of any fit."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxvbgf.analysis.face import HasLikelihood
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.errors import InputError
from jaxvbgf.report.cells import number
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain

_TO_PAST_A_LIMIT = np.linspace(0.1, 1.6, 16)  # as shares of the way from the estimate to the limit
_THRESHOLD: dict[str, Any] = {"color": canvas.INK, "lw": 0.9, "ls": "--"}


def _through_limits(profiles: Profiles, trace: pd.DataFrame, interval: pd.Series) -> tuple[pd.DataFrame, float]:
    """The trace, made to reach past the closed limits of an interval, and its height at them (0 if there are none)."""
    name = str(interval.name)
    estimate, (low, high) = profiles.params[name], profiles.ranges[name]
    closed = np.array([interval[side] for side in ("lower", "upper") if interval["open"] not in (side, "both")])
    closed = closed[(closed > low) & (closed < high)]
    if not len(closed):
        return trace, 0.0
    further = estimate + np.outer(closed - estimate, _TO_PAST_A_LIMIT).ravel() if math.isfinite(estimate) else closed
    is_new = (further < trace["value"].min()) | (further > trace["value"].max())
    added = profiles.traces({name: np.concatenate([closed, further[is_new & (further > low) & (further < high)]])})
    return pd.concat([trace, added]).sort_values("value"), float(added["delta_aic"].iloc[: len(closed)].min())


def _panel(ax: Axes, name: str, trace: pd.DataFrame, estimate: float, threshold: float, colour: str) -> None:
    values, rise, top = trace["value"].to_numpy(), trace["delta_aic"].to_numpy(), 2.5 * threshold
    if values[0] <= estimate <= values[-1]:
        place = np.searchsorted(values, estimate)
        values, rise = np.insert(values, place, estimate), np.insert(rise, place, 0)
        ax.plot(estimate, 0, "o", ms=4.5, mfc="white", mec=canvas.INK, zorder=3)
    ax.plot(values, np.minimum(rise, 100 * top), color=colour, lw=1.6)
    ax.axhline(threshold, **_THRESHOLD)
    ax.set_ylim(max(np.min(rise, initial=0, where=np.isfinite(rise)), -top) - 0.05 * top, top)
    if name == "Linf" and 0 < 5 * values[0] < values[-1]:
        canvas.log_scale(ax, "x", values[0], values[-1])
    else:
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 4, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)


def draw(fit: HasLikelihood, target: Target, level: float, intervals: pd.DataFrame | None = None) -> Figure:
    """A profile interval ends where the profile first rises through the dashed line.

    That line is at the usual threshold for independent observations. If the fit's `intervals` are given, it moves to
    meet their limits, which may allow for clusters or for few units.
    """
    profiles, colour = fit.profiles(), canvas.colour(fit.model)
    usual_threshold, names = profiles.threshold(level), profiles.holdable
    if not names:
        raise InputError("Every parameter is fixed, so there is no profile to draw. Leave at least one free.")
    traces, layout = profiles.traces(None), canvas.grid(len(names), 2 if len(names) == 4 else 3)
    figure, axes = canvas.panels(target, layout, (5.8, 0.6 + 1.9 * len(layout)))
    for place, (ax, name) in enumerate(zip(axes, names, strict=True)):
        trace, estimate, at_limits = traces[traces["parameter"] == name], profiles.params[name], 0.0
        if intervals is not None:
            trace, at_limits = _through_limits(profiles, trace, intervals.T[name])
        _panel(ax, name, trace, estimate, at_limits if at_limits > 0 else usual_threshold, colour)
        remark = "" if math.isfinite(estimate) else f" (estimate {number(estimate)})"
        canvas.label(ax, plain(name, 20) + remark, "" if place % len(layout[0]) else "ΔAIC")
    keys = {
        f"Profile ({plain(fit.model, 14, 1)})": Line2D([], [], color=colour, lw=1.6),
        f"{100 * level:g}% threshold": Line2D([], [], **_THRESHOLD),
    }
    if canvas.is_whole(target):
        canvas.legend(target, axes[0], keys)
    return figure
