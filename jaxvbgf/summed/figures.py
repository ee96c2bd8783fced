"""The curve of a summed deviance, over whatever its kinds of data can show of length at age."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.report.figures.curves import Level
from jaxvbgf.samples.groups import group_name
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.results import SummedEntry, ages_to_draw

MOST_LEVELS = 7
Overlay = Callable[[Axes, SummedFit], Mapping[str, Artist]]  # draws some data, and returns legend keys


def levels_to_draw(fit: SummedFit) -> list[Level]:
    """The levels of the first factor; or with none, the tenth and ninetieth percentiles of the first number."""
    design, numbers = fit.problem.design, fit.data.all_covariates.numbers
    for column in (variable.column for variable in design.references):
        if len(design.levels[column]) <= MOST_LEVELS:
            return [Level(f"{column} {label}", {column: label}) for label in design.levels[column]]
    if design.references or not numbers:
        return []
    column, values = next(iter(numbers.items()))
    low, high = np.quantile(values, [0.1, 0.9])
    if low == high:
        low, high = values.min(), values.max()
    decimals = max(1 - int(np.floor(np.log10(high - low))), 0)  # two digits of their difference
    return [Level(f"{column} {round(value, decimals):.12g}", {column: value}) for value in (low, high)]


def draw_curves(
    ax: Axes, entry: SummedEntry, across: np.ndarray, level: float, curve_at: Callable[..., np.ndarray]
) -> dict[str, Artist]:
    """One curve with its band, or a curve for each level. `curve_at` takes those places, and an `at`."""
    fit = entry.fit
    if levels := levels_to_draw(fit):
        design, lines = fit.problem.design, dict[str, Artist]()
        reference = {one.column: design.levels[one.column][code] for one, code in design.references.items()}
        for (name, at), (colour, dashes, _) in zip(levels, canvas.LOOKS, strict=False):
            (lines[plain(name)],) = ax.plot(across, curve_at(across, at), color=colour, ls=dashes, lw=2, zorder=3)
            if entry.band is not None and at.items() <= reference.items():
                lines |= canvas.band(ax, entry.band.iloc[:, 0], entry.band, colour, level)
        return lines
    colour = canvas.colour(fit.model)
    keys: dict[str, Artist] = {
        f"Fitted curve ({fit.model})": ax.plot(across, curve_at(across), color=colour, lw=2, zorder=3)[0]
    }
    if (band := entry.band) is not None:
        keys |= canvas.band(ax, band.iloc[:, 0], band, colour, level)
    return keys


def curve(overlays: Sequence[Overlay], entry: SummedEntry, target: Target, level: float = 0.95) -> Figure:
    fit = entry.fit
    fit.require_a_curve()
    (figure, (ax,)), ages = canvas.panels(target, [[0]], (6.4, 4.6)), ages_to_draw(fit)
    keys = draw_curves(ax, entry, ages, level, fit.predict)
    for overlay in overlays:
        keys |= overlay(ax, fit)
    ax.set(
        xlim=(0, 1.02 * ages[-1]), ylim=(0, min(ax.get_ylim()[1], 1.5 * max(one.long_fish for one in fit.data.each)))
    )
    canvas.label(
        ax,
        "Age (years)" if fit.problem.position == "t0" else "Years since length 0",
        "Length",
        plain(group_name(fit.group)),
    )
    canvas.legend(target, ax, keys)
    return figure
