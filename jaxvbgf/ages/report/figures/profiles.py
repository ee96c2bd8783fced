"""The lie of the RSS: its surface over the seasonal parameters, and its profile along each parameter."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.intervals import profile_threshold
from jaxvbgf.errors import InputError
from jaxvbgf.report.cells import number
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain

_STEPS = np.array([0, 2, 6, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000])  # ΔAIC
_DEPTHS = {"NGT": "NGT (share of the year without growth)", "C": "C (depth of the winter slowdown)"}
_MOST_OPTIMA = 12


def depth_of(fit: Fit) -> str | None:
    """The parameter that the surface sets against ts, if the fit estimates both."""
    free = fit.problem.holdable if fit.problem.model.seasonal else []
    return next((name for name in _DEPTHS if name in free and "ts" in free), None)


def _axes(fit: Fit, depth: str) -> tuple[np.ndarray, np.ndarray]:
    """Values of ts and of the other parameter, with the estimates among them."""
    ts, estimate = fit.params["ts"], fit.params[depth]
    (early, late), (low, high) = fit.problem.ranges["ts"], fit.problem.ranges[depth]
    early = max(early, min(math.floor(ts), late - 1))
    high = min(high, max(0.95, estimate, (low + high) / 2) if depth == "NGT" else max(2, 1.5 * estimate, 2 * low))
    return np.union1d(np.linspace(early, min(late, early + 1), 61), ts), np.union1d(
        np.linspace(low, high, 33), estimate
    )


def surface(fit: Fit, target: Target) -> Figure:
    if (depth := depth_of(fit)) is None:
        raise InputError(
            f"The search figure needs a fit that estimates ts and either NGT or C, and this {fit.model} fit does "
            "not. Draw its profiles instead."
        )
    times, depths = _axes(fit, depth)
    rise = fit.surface({depth: depths, "ts": times})["delta_aic"].to_numpy().reshape(len(depths), len(times))
    rise = np.ma.masked_invalid(rise).clip(0, None)
    steps = _STEPS[: max(np.searchsorted(_STEPS, rise.max()) + 1, 3)]
    figure, (ax,) = canvas.panels(target, [[0]], (5.8, 4.0))
    shades = colormaps["cividis_r"](np.linspace(0, 1, len(steps) - 1))
    filled = ax.contourf(times, depths, rise.clip(None, steps[-1]), steps, colors=shades)
    bar = ax.figure.colorbar(filled, ax=ax, ticks=steps)
    ticks = [f"{number(fit.rss * math.exp(min(step / fit.n, 700)), 5)} ({step:,})" for step in steps]
    bar.ax.set_yticks(steps, ticks, fontsize=canvas.SMALL)
    bar.set_label("Best RSS (ΔAIC)", fontsize=canvas.TEXT)

    optima = fit.optima[:_MOST_OPTIMA]
    x, y = optima["ts"].to_numpy(), optima[depth].to_numpy()
    others = ((x >= times[0]) & (x <= times[-1]) & (y <= depths[-1]))[1:]
    marks = {"ls": "", "mfc": "white", "mec": "black", "clip_on": False, "zorder": 5}
    keys: dict[str, Artist] = {}
    if others.any():
        (keys["Other optima"],) = ax.plot(x[1:][others], y[1:][others], marker="o", ms=5.5, **marks)  # type: ignore[arg-type]
    best = ax.plot(x[:1], y[:1], marker="*", ms=13, **marks)[0]  # type: ignore[arg-type]
    canvas.label(ax, "ts (time of fastest growth)", _DEPTHS[depth])
    canvas.legend(target, ax, {f"Estimate ({fit.model})": best} | keys)
    return figure


def profiles(fit: Fit, target: Target, level: float) -> Figure:
    """The interval of `Fit.confint` ends where a profile first rises through the dashed line."""
    threshold = profile_threshold(fit, level)
    if not fit.problem.holdable:
        raise InputError("Every parameter is fixed, so there is no profile to draw. Leave at least one free.")
    traces, colour, top = fit.profile(), canvas.colour(fit.model), 2.5 * threshold
    layout = canvas.grid(len(fit.problem.holdable), 2 if len(fit.problem.holdable) == 4 else 3)
    figure, axes = canvas.panels(target, layout, (5.8, 0.6 + 1.9 * len(layout)))
    for place, (ax, name) in enumerate(zip(axes, fit.problem.holdable, strict=True)):
        trace, estimate = traces[traces["parameter"] == name], fit.params[name]
        x, rise = trace["value"].to_numpy(), trace["delta_aic"].to_numpy()
        if x[0] <= estimate <= x[-1]:
            x, rise = (np.insert(a, np.searchsorted(x, estimate), new) for a, new in ((x, estimate), (rise, 0)))
            ax.plot(estimate, 0, "o", ms=4.5, mfc="white", mec=canvas.INK, zorder=3)
        ax.plot(x, np.minimum(rise, 100 * top), color=colour, lw=1.6)
        ax.axhline(threshold, color=canvas.INK, lw=0.9, ls="--")
        ax.set_ylim(max(np.min(rise, initial=0, where=np.isfinite(rise)), -top) - 0.05 * top, top)
        if name == "Linf" and 0 < 5 * x[0] < x[-1]:
            canvas.log_scale(ax, "x", x[0], x[-1])
        else:
            ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 4, 5, 10]))
            ax.ticklabel_format(axis="x", useOffset=False)
        remark = "" if math.isfinite(estimate) else f" (estimate {number(estimate)})"
        canvas.label(ax, plain(name, 14, 1) + remark, "" if place % len(layout[0]) else "ΔAIC")
    keys = {
        f"Profile ({plain(fit.model, 14, 1)})": Line2D([], [], color=colour, lw=1.6),
        f"{100 * level:g}% threshold": Line2D([], [], color=canvas.INK, lw=0.9, ls="--"),
    }
    if canvas.is_whole(target):
        canvas.legend(target, axes[0], keys)
    return figure
