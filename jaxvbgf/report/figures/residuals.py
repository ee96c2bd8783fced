"""Residuals against age, against the time of year or the fitted length, and against the normal distribution."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.report.figures.curves import AGE

_QUANTILES = 400


class Residuals(NamedTuple):
    """The residuals of one fit, with a value of each array for each row of fish."""

    model: str
    ages: np.ndarray
    fitted: np.ndarray  # lengths
    counts: np.ndarray  # how many fish each row stands for
    values: np.ndarray
    name: str  # of the `values`, for their axis
    standard: np.ndarray  # the values, scaled to be standard normal if the model is right
    standard_name: str
    by_season: bool  # whether the second panel is against the time of year, and not against the fitted length


def _standard_error(values: np.ndarray, counts: np.ndarray) -> float:
    """The standard error of their mean. Whole counts are so many fish; others are sampling weights."""
    repeats = counts if (counts % 1).any() else 1
    variance = np.sum(counts * repeats * (values - np.average(values, weights=counts)) ** 2) / counts.sum() ** 2
    return float(np.sqrt(variance * len(values) / (len(values) - 1)))


def _against(ax: Axes, x: np.ndarray, residuals: np.ndarray, counts: np.ndarray, colour: str, season: bool) -> None:
    """The residuals, and their mean with two standard errors in each month, or each of up to 20 spans of x."""
    canvas.cloud(ax, x, residuals)
    ax.axhline(0, color=canvas.INK, lw=0.8)
    spans = np.floor(12 * x + 0.5) if season else np.floor(19.999 * (x - x.min()) / (np.ptp(x) or 1))
    parts = [part for part in (spans == span for span in np.unique(spans)) if part.sum() >= 3]
    centres, means = (
        [x[part].mean() for part in parts],
        [np.average(residuals[part], weights=counts[part]) for part in parts],
    )
    errors = [2 * _standard_error(residuals[part], counts[part]) for part in parts]
    ax.errorbar(centres, means, errors, fmt="o", ms=4, color=colour, mec=canvas.INK, mew=0.5, lw=1.2, zorder=3)


def _normal_quantiles(ax: Axes, standard: np.ndarray, counts: np.ndarray, colour: str) -> None:
    n, ordered = len(standard), counts[np.argsort(standard)]
    normal = ndtri((np.cumsum(ordered) - ordered / 2) / ordered.sum())
    # Of many fish, those evenly spaced along the axis: all of the tails, and enough of the middle.
    evenly = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QUANTILES)).clip(0, n - 1)
    shown = np.arange(n) if n <= _QUANTILES else np.unique(evenly)
    ax.plot(normal[shown], np.sort(standard)[shown], "o", ms=3, mew=0, color=colour)
    ax.axline((0, 0), slope=1, color=canvas.INK, lw=0.8)


def draw(residuals: Residuals, target: Target) -> Figure:
    values, counts, colour = residuals.values, residuals.counts, canvas.colour(residuals.model)
    figure, (by_age, second, normal) = canvas.panels(target, [[0, 0], [1, 2]], (5.8, 5.0))
    _against(by_age, residuals.ages, values, counts, colour, season=False)
    canvas.label(by_age, AGE, residuals.name, f"{plain(residuals.model, 20, 1)}: fish, and their means ± 2 SE")
    time_of_year = residuals.ages.round(9) % 1
    if residuals.by_season and np.ptp(time_of_year):
        _against(second, time_of_year, values, counts, colour, season=True)
        second.set_xlim(-0.04, 1.04)
        canvas.label(second, "Time of year (fraction of age)", residuals.name)
    else:
        _against(second, residuals.fitted, values, counts, colour, season=False)
        canvas.label(second, "Fitted length", residuals.name)
    second.set_ylim(by_age.get_ylim())
    _normal_quantiles(normal, residuals.standard, counts, colour)
    canvas.label(normal, "Normal quantile", residuals.standard_name)
    return figure
