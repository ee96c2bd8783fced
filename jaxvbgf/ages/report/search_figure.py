"""The RSS of one curve over its two seasonal parameters, with the optima that the search found."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.errors import InputError
from jaxvbgf.report.cells import number
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target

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


def draw(fit: Fit, target: Target) -> Figure:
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
