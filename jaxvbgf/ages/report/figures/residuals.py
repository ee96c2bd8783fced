"""Residuals against age and the time of year, and against the normal distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.report.figures.curves import AGE
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target

_QUANTILES = 400


def _standard_error(values: np.ndarray, counts: np.ndarray) -> float:
    """Of their mean. Whole counts are so many fish; others are sampling weights."""
    repeats = counts if (counts % 1).any() else 1
    variance = np.sum(counts * repeats * (values - np.average(values, weights=counts)) ** 2) / counts.sum() ** 2
    return float(np.sqrt(variance * len(values) / (len(values) - 1)))


def against(ax: Axes, x: np.ndarray, residuals: np.ndarray, counts: np.ndarray, colour: str, season: bool) -> None:
    """The residuals, and their mean with two standard errors in each month, or each of up to 20 spans of age."""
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


def normal_quantiles(ax: Axes, standard: np.ndarray, counts: np.ndarray, colour: str) -> None:
    n, ordered = len(standard), counts[np.argsort(standard)]
    normal = ndtri((np.cumsum(ordered) - ordered / 2) / ordered.sum())
    # Of many fish, those evenly spaced along the axis: all of the tails, and enough of the middle.
    evenly = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QUANTILES)).clip(0, n - 1)
    shown = np.arange(n) if n <= _QUANTILES else np.unique(evenly)
    ax.plot(normal[shown], np.sort(standard)[shown], "o", ms=3, mew=0, color=colour)
    ax.axline((0, 0), slope=1, color=canvas.INK, lw=0.8)


def draw(fit: Fit, target: Target) -> Figure:
    """With weights, each residual is multiplied by the root of its weight, so that all should spread alike."""
    fitted, colour = fit.fitted(), canvas.colour(fit.model)
    fish, likelihood, deviation = fitted.fish, fit.problem.likelihood, np.hypot(fit.sigma, fit.tau) or 1
    (ages,), (counts,) = fish.age, fish.counted
    (residuals,) = likelihood.residuals(fish.length, fish.each(fitted.lengths)) * np.sqrt(fish.weight)
    name = "Residual" if fit.sample.weights is None else "Weighted residual"
    name += f" ({scale})" if (scale := likelihood.error.residual_scale) else ""
    if likelihood.truncated:  # plain residuals would show the missing small fish as misfit
        (residuals,), name, deviation = fitted.standard_residuals(), "Normal score", 1
    figure, (by_age, by_season, normal) = canvas.panels(target, [[0, 0], [1, 2]], (5.8, 5.0))
    against(by_age, ages, residuals, counts, colour, season=False)
    season = ages.round(9) % 1
    if np.ptp(season):
        against(by_season, season, residuals, counts, colour, season=True)
        by_season.set(xlim=(-0.04, 1.04), ylim=by_age.get_ylim())
    else:
        canvas.note(by_season, "All ages fall at\none time of year")
    normal_quantiles(normal, residuals / deviation, counts, colour)
    canvas.label(by_age, AGE, name, f"{canvas.plain(fit.model, 20, 1)}: fish, and their means ± 2 SE")
    canvas.label(by_season, "Time of year (fraction of age)", name)
    canvas.label(normal, "Normal quantile", "Residual / √(σ² + τ²)" if fit.tau else "Residual / σ")
    return figure
