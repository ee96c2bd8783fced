"""A simulation study: model choice, bias and coverage, across its scenarios."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxvbgf.errors import unknown
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.simulation.results import StudyResults

_LETTERS = 32  # that fit along a panel


class Panel(NamedTuple):
    title: str
    rows: pd.DataFrame  # one for each scenario and model
    column: str
    ideal: float | None = None  # the value that a good method has
    scale: float = 1


def _panels(results: StudyResults, parameters: Sequence[str] | None) -> list[Panel]:
    summary, method = results.summary, results.study.method
    known = summary[summary["truth"].notna()]
    fixed = {name for problem in method.problems for name in problem.fixed}
    names = list(known["parameter"].unique())
    panels = [
        Panel("Chosen by AIC (%)", results.selection, "chosen", scale=100),
        Panel("RMSE of the curve", summary.drop_duplicates(["scenario", "model"]), "curve_rmse"),
    ]
    for name in [name for name in names if name not in fixed] if parameters is None else parameters:
        if name not in names:
            raise unknown("parameter with a true value,", name, names)
        rows, shown = known[known["parameter"] == name], plain(name, 14, 1)
        if np.isinf(rows["bias"]).any() or rows["bias"].isna().sum() > rows["median_bias"].isna().sum():
            panels.append(Panel(f"Median bias of {shown}", rows, "median_bias", 0))
        else:
            panels.append(Panel(f"Bias of {shown}", rows, "bias", 0))
        if method.bootstrap:
            panels.append(Panel(f"Coverage of {shown} (%)", rows, "coverage", 100 * method.level, 100))
    return panels


def _points(ax: Axes, panel: Panel, models: Sequence[str], looks: dict[str, Any], size: float) -> None:
    for place, model in enumerate(models):
        rows, look = panel.rows[panel.rows["model"] == model], looks[model]
        x = rows["scenario"].to_numpy() + 0.6 * (place - (len(models) - 1) / 2) / len(models)
        y, error = (panel.scale * rows[panel.column + suffix].to_numpy() for suffix in ("", "_mcse"))
        finite = np.isfinite(y)
        bars = 2 * np.where(np.isfinite(error), error, np.nan)[finite]
        ax.errorbar(x[finite], y[finite], bars, ms=size, elinewidth=1.1, label=plain(model), **look)
        for at, value in zip(x[np.isinf(y)], y[np.isinf(y)], strict=True):
            words, height = ("∞", 0.9) if value > 0 else ("−∞", 0.03)
            ax.text(at, height, words, transform=ax.get_xaxis_transform(), ha="center", color=look["color"])
    if panel.ideal is not None:
        ax.axhline(panel.ideal, color=canvas.INK, lw=0.8, ls="--", zorder=1)
    ax.margins(y=0.18)
    if panel.scale == 100:
        low, high = (-5, 105) if panel.ideal is None else ax.get_ylim()
        ax.set_yticks(
            [tick for tick in MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high) if 0 <= tick <= 100]
        )
        ax.set_ylim(low, high)


def _scenario_axis(results: StudyResults) -> tuple[list[str] | None, str]:
    """A label for each scenario if there is room for its levels, and the name of the axis."""
    scenarios = results.study.scenarios
    levels = [[str(level) for level in scenario.factors.values()] for scenario in scenarios]
    if not levels[0]:
        return [""], ""
    longest = max(len(level) for of_scenario in levels for level in of_scenario)
    if len(levels[0]) > 4 or len(levels) * (1 + longest) > _LETTERS:
        return None, "Scenario number"
    labels = ["\n".join(map(plain, of_scenario)) for of_scenario in levels]
    return labels, plain(" / ".join(scenarios[0].factors), _LETTERS)


def draw(results: StudyResults, target: Target, parameters: Sequence[str] | None = None) -> Figure:
    panels = _panels(results, parameters)
    models = results.study.models
    count = len(results.study.scenarios)
    layout, (ticks, name) = canvas.grid(len(panels), 2), _scenario_axis(results)
    looks: dict[str, Any] = {name: look | {"linestyle": ""} for name, look in canvas.looks(models).items()}
    figure, axes = canvas.panels(target, layout, (6.2, 1.1 + 1.4 * len(layout)))
    for place, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        _points(ax, panel, models, looks, 4.5 if count <= 12 else 2.5)
        ax.set_xlim(-0.5, count - 0.5)
        if ticks is None:
            ax.xaxis.set_major_locator(MaxNLocator(min(count, 8), integer=True))
        else:
            ax.set_xticks(range(count), ticks)
        lowest = place >= len(panels) - 2 or not canvas.is_whole(target)
        ax.tick_params(labelbottom=lowest)
        canvas.label(ax, name if lowest else "", "", panel.title)
    keys = {plain(m, 20, 1): Line2D([], [], **looks[m]) for m in models}
    keys["± 2 Monte Carlo SE"] = Line2D([], [], color=canvas.INK, ls="", marker="|", ms=10)
    canvas.legend(target, axes[0], keys, 4)
    return figure
