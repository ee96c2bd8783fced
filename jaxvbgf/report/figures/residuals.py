"""Residuals against age and the time of year, and against the normal distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxvbgf.inference.fit import Fit
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target
from jaxvbgf.report.figures.curves import AGE

_QUANTILES = 400


def _against(ax: Axes, x: np.ndarray, residuals: np.ndarray, colour: str, season: bool) -> None:
    """The residuals, and their mean with two standard errors in each month, or each of up to 20 spans of age."""
    canvas.cloud(ax, x, residuals)
    ax.axhline(0, color=canvas.INK, lw=0.8)
    spans = np.floor(12 * x + 0.5) if season else np.floor(19.999 * (x - x.min()) / (np.ptp(x) or 1))
    parts = [part for part in (spans == span for span in np.unique(spans)) if part.sum() >= 3]
    centres, means = [x[part].mean() for part in parts], [residuals[part].mean() for part in parts]
    errors = [2 * residuals[part].std(ddof=1) / np.sqrt(part.sum()) for part in parts]
    ax.errorbar(centres, means, errors, fmt="o", ms=4, color=colour, mec=canvas.INK, mew=0.5, lw=1.2, zorder=3)


def _quantiles(ax: Axes, standard: np.ndarray, colour: str) -> None:
    n = len(standard)
    normal = ndtri((np.arange(n) + 0.5) / n)
    # Of many fish, those evenly spaced along the axis: all of the tails, and enough of the middle.
    evenly = np.searchsorted(normal, np.linspace(normal[0], normal[-1], _QUANTILES)).clip(0, n - 1)
    shown = np.arange(n) if n <= _QUANTILES else np.unique(evenly)
    ax.plot(normal[shown], np.sort(standard)[shown], "o", ms=3, mew=0, color=colour)
    ax.axline((0, 0), slope=1, color=canvas.INK, lw=0.8)


def draw(fit: Fit, target: Target) -> Figure:
    """With weights, each residual is multiplied by the root of its weight, so that all should spread alike."""
    fit.fitted()  # refuses a fit that was stored without them
    sample, colour = fit.sample, canvas.looks([fit.model])[fit.model]["color"]
    residuals = fit.residuals * (1 if sample.weights is None else np.sqrt(sample.weights))
    name = "Residual" if sample.weights is None else "Weighted residual"
    name += f" ({scale})" if (scale := fit.problem.likelihood.error.residual_scale) else ""
    figure, (by_age, by_season, normal) = canvas.panels(target, [[0, 0], [1, 2]], (5.8, 5.0))
    _against(by_age, sample.age, residuals, colour, season=False)
    season = sample.age.round(9) % 1
    if np.ptp(season):
        _against(by_season, season, residuals, colour, season=True)
        by_season.set(xlim=(-0.04, 1.04), ylim=by_age.get_ylim())
    else:
        canvas.note(by_season, "All ages fall at\none time of year")
    _quantiles(normal, residuals / (np.hypot(fit.sigma, fit.tau) or 1), colour)
    canvas.label(by_age, AGE, name, f"{canvas.plain(fit.model, 20, 1)}: fish, and their means ± 2 SE")
    canvas.label(by_season, "Time of year (fraction of age)", name)
    canvas.label(normal, "Normal quantile", "Residual / √(σ² + τ²)" if fit.tau else "Residual / σ")
    return figure
