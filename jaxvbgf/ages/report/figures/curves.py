"""The fish with their fitted curves, a confidence band and the periods of no growth."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.outliers import outliers_of
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.errors import InputError
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.samples.groups import group_name

_PAUSE = "#DCE9F5"
AGE = "Age (years)"


class Curve(NamedTuple):
    """A fit, and its band if it has one: columns age, lower and upper."""

    fit: Fit
    band: pd.DataFrame | None = None
    rank: float | None = None  # its place in the verdict, lower being better; without one, its AIC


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


def _ages(curves: Sequence[Curve], given: np.ndarray | None) -> np.ndarray:
    known = [curve.fit.sample.age for curve in curves] + [c.band["age"] for c in curves if c.band is not None]
    ages = np.concatenate(known) if given is None else given
    if not len(ages):
        raise InputError(
            "These results were stored without their fish, so the range of ages is unknown. Give ages=(youngest, "
            "oldest) to draw the curves alone, or load the results.json that --out writes."
        )
    return np.linspace(ages.min(), ages.max(), int(np.clip(60 * np.ptp(ages), 400, 3000)))


def _panel(
    ax: Axes, curves: Sequence[Curve], ages: np.ndarray, looks: dict[str, Any], level: float, pooled: Fit | None
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Draw one group. Returns the legend keys of its curves, and of all else."""
    sample, drawn = curves[0].fit.sample, []
    lines: dict[str, Artist] = {}
    keys: dict[str, Artist] = {}
    if len(sample.age):
        keys |= canvas.cloud(ax, sample.age, sample.length)
        catch = Catch.of(sample)  # in which a fish counts as often as it does in the fit
        weight = (1.0 if catch.weight is None else catch.weight) * (
            np.ones_like(catch.age) if catch.count is None else catch.count
        )
        keys |= canvas.means(ax, catch.age[0], catch.length[0], weight[0])
        if flagged := [fit for fit, *_ in curves if any(flag.code == "outliers" for flag in fit.flags)]:
            far = np.unique(np.concatenate([outliers_of(sample, fit.predict(sample.age)) for fit in flagged]))
            keys |= canvas.outliers(ax, sample.age[far], sample.length[far])
    if sample.min_length is not None and len(limits := np.unique(sample.min_length[sample.min_length > 0])) <= 4:
        for limit in limits:
            keys["Minimum length"] = ax.axhline(limit, color=canvas.INK, lw=0.8, ls=(0, (6, 3)), zorder=1)
    for fit, *_ in curves:
        drawn.append(fit.predict(ages))
        look = looks[fit.model] | {"marker": ""}
        layer = 2.5 if look["linestyle"] == "solid" else 3  # dashes show over a solid line, but not under it
        (line,) = ax.plot(ages, drawn[-1], lw=1.7, zorder=layer, label=plain(fit.model), **look)
        lines[plain(fit.model, 20, 1)] = line
        if fit.problem.model.seasonal and fit.params.get("NGT", 0) > 0:
            keys[f"No growth ({fit.model})"] = shade_pauses(ax, fit.params["ts"], fit.params["NGT"], *ages[[0, -1]])
    if pooled is not None:
        (lines["all groups together"],) = ax.plot(ages, pooled.predict(ages), ":", color=canvas.INK, lw=1.3, zorder=3)
    if banded := [(fit.aic if rank is None else rank, fit, band) for fit, band, rank in curves if band is not None]:
        _, fit, band = min(banded, key=lambda curve: curve[0])
        colour = looks[fit.model]["color"]
        keys |= canvas.band(ax, band["age"], band, colour, level, f"band ({plain(fit.model, 14, 1)})")
        drawn += [band["lower"].to_numpy(), band["upper"].to_numpy()]
    frame(ax, ages, sample.length, np.concatenate(drawn))
    return lines, keys


def frame(ax: Axes, ages: np.ndarray, lengths: np.ndarray, drawn: np.ndarray) -> None:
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


def draw(
    groups: Sequence[Sequence[Curve]],
    target: Target,
    *,
    level: float = 0.95,
    ages: np.ndarray | None = None,
    pooled: Fit | None = None,
) -> Figure:
    """A panel for each group. Of the curves that have a band, the best shows it."""
    count, spans = len(groups), [_ages(curves, ages) for curves in groups]
    layout = canvas.grid(count, 2 if count <= 4 else 3)
    size = (5.8, 4.2) if count == 1 else (7.2, 0.9 + len(layout) * (2.7 if count <= 4 else 2.0))
    figure, axes = canvas.panels(target, layout, size)
    looks = canvas.looks(curve.fit.model for curves in groups for curve in curves)
    length = length_label(groups[0][0].fit.sample.length_name)
    shared = count > 1 and canvas.is_whole(target)
    lines: dict[str, Artist] = {}
    keys: dict[str, Artist] = {}
    for ax, curves, span in zip(axes, groups, spans, strict=True):
        own = _panel(ax, curves, span, looks, level, pooled)
        lines, keys = lines | own[0], keys | own[1]
        title = plain(group_name(curves[0].fit.group), 56 // len(layout[0]) + 4, 3)
        canvas.label(ax, *(("", "") if shared else (AGE, length)), title)
    if shared:
        _align(axes)
        figure.supxlabel(AGE, fontsize=canvas.TEXT)
        figure.supylabel(length, fontsize=canvas.TEXT)
    keys = lines | dict(sorted(keys.items(), key=lambda key: key[0][0].isdigit()))
    canvas.legend(target, axes[0], keys, len(keys) if len(keys) <= 3 else 2 if len(keys) == 4 else 3)
    return figure
