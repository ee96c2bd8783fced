"""Figures of length frequencies: the samples with their cohorts, the score over Linf and K, and the replicates."""

import math

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.elefan.score import LIFESPAN
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.parameters import MODELS, PHI_PRIME, yearly_rate
from jaxvbgf.lengths.results import LengthResults
from jaxvbgf.lengths.text import shown
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.report.figures.view import View

_FISH, _PEAK, _TROUGH, _CURVE, _ACCENT = "#9A9A9A", "#4477AA", "#E8C170", "#222222", "#BB2244"
_MOST_SHAPES = 3000  # past this, bars are drawn as pixels, to keep the SVG small
_YEAR = 365.2425  # days


def lengths(
    result: LengthFit | LengthBootstrap[LengthFit] | LengthResults,
    figure: str = "cohorts",
    *,
    ax: Target = None,
    level: float = 0.95,
) -> Figure:
    """A figure of a fit to length frequencies.

    "cohorts" has two panels: the counts and the restructured scores, with each cohort's curve. "scores" is the
    best score over Linf and K. "replicates" needs a bootstrap, and marks its limits at `level`.
    """
    one_of("figure of length frequencies", figure, ("cohorts", "scores", "replicates"))
    if not isinstance(result, LengthFit | LengthBootstrap | LengthResults):
        raise InputError(f"Cannot draw this {type(result).__name__}. Give the result of fit_lengths, or its bootstrap.")
    entry = canvas.only_one(LengthResults.of(result).entries)
    if figure != "replicates":
        return (cohorts if figure == "cohorts" else scores)(entry.fit, ax)
    if entry.bootstrap is None:
        raise InputError("There are no replicates to draw. Give the result of .bootstrap().")
    return replicates(entry.bootstrap, ax, level=level)


def cohorts(fit: LengthFit, target: Target) -> Figure:
    """Each sample as a histogram on its side at its date: the counts above, the restructured scores below."""
    data = fit.setup.frequencies
    figure, axes = canvas.panels(target, [[0], [1]], (7.5, 7.2))
    days = dates.date2num(data.dates)
    room = 0.9 * float(np.quantile(np.diff(days), 0.25))
    restructured = fit.restructured.to_numpy().T
    reaches = -room * data.counts / data.counts.max(axis=1, keepdims=True), -room * restructured / np.ptp(restructured)
    span = days[0] - 1.1 * room, days[-1] + 0.7 * room
    curves = _cohort_curves(fit, span)
    titles = "Counts, each sample scaled to its fullest bin", f"Restructured, with a moving average of {fit.ma} bins"
    for ax, reach, title in zip(axes, reaches, titles, strict=True):
        date, row = np.nonzero(reach)
        left = days[date]
        right = days[date] + reach[date, row]
        low = data.edges[row]
        high = data.edges[row + 1]
        bars = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
        colours = _FISH if ax is axes[0] else np.where(right < left, _PEAK, _TROUGH).tolist()
        ax.add_collection(PolyCollection(list(bars), facecolors=colours, lw=0, rasterized=len(bars) > _MOST_SHAPES))
        ax.vlines(days, data.edges[0], data.edges[-1], color="#CCCCCC", lw=0.4, zorder=0.5)
        ax.add_collection(LineCollection(curves, colors=_CURVE, lw=0.8))
        ax.set(xlim=span, ylim=(max(data.edges[0] - 0.15 * np.ptp(data.edges), 0), data.edges[-1] + data.width))
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.DateFormatter("%b\n%Y" if np.ptp(span) > 150 else "%d %b\n%Y"))
        canvas.label(ax, y=plain(data.length_name, 40), title=title)
    keys: dict[str, Artist] = {
        f"Cohorts ({fit.model})": Line2D([], [], color=_CURVE, lw=0.8),
        "Peak": Patch(color=_PEAK, lw=0),
        "Trough": Patch(color=_TROUGH, lw=0),
    }
    canvas.legend(target, axes[1], keys)
    return figure


def _cohort_curves(fit: LengthFit, span: tuple[float, float]) -> list[np.ndarray]:
    """(day, length) along each cohort that is followed at some time within `span`, in Matplotlib's days."""
    rate = float(yearly_rate(MODELS[fit.model], fit.optimum.curve))
    max_age = fit.setup.scoring.max_age or math.ceil(LIFESPAN / rate)
    epoch = dates.date2num(np.datetime64("1970-01-01"))
    first, last = (np.array(span) - epoch) / _YEAR
    births = np.arange(math.floor(first - max_age), math.ceil(last)) + fit.params["t_anchor"] % 1
    births = births[(births < last) & (births + max_age > first), None]
    youngest, oldest = np.maximum(first - births, 0), np.minimum(last - births, max_age)
    ages = youngest + (oldest - youngest) * np.linspace(0, 1, int(np.clip(40 * (last - first), 60, 600)))
    return list(np.stack([epoch + _YEAR * (births + ages), fit.predict(ages)], axis=-1))


def has_surface(fit: LengthFit) -> bool:
    return {"Linf", MODELS[fit.model].rate} <= set(fit.setup.free)


def scores(fit: LengthFit, target: Target) -> Figure:
    """The best score at each Linf and K, with the near-best curves and the answers at neighbouring settings."""
    if not has_surface(fit):
        raise InputError("There is no surface to draw, because Linf or K is fixed. Use .surface() for the other.")
    figure, (ax,) = canvas.panels(target, [[0]], (6.2, 4.8))
    surface, rate = fit.surface(), MODELS[fit.model].rate
    linf_edges, rate_edges = ([cells[0].left, *(cell.right for cell in cells)] for cells in surface.axes)
    mesh = ax.pcolormesh(linf_edges, rate_edges, surface.to_numpy().T, cmap="YlGnBu", rasterized=True)
    bar = figure.colorbar(mesh, ax=ax)
    bar.set_label("Best score (Rn)", fontsize=canvas.TEXT)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    near_best, others = fit.near_best, fit.sensitivity[1:]
    keys: dict[str, Artist] = {
        "Best": ax.plot(*fit.optimum.curve[:2], "*", ms=13, mfc="white", mec=canvas.INK, zorder=4, clip_on=False)[0],
        "Nearly as good": ax.plot(near_best["Linf"], near_best[rate], "o", ms=2.2, mew=0, color="#FF9933")[0],
    }
    if len(others):
        (keys["Best at other settings"],) = ax.plot(
            others["Linf"], others[rate], "D", ms=5.5, mfc=_ACCENT, mec="white", mew=0.8, clip_on=False, zorder=3
        )
    canvas.log_scale(ax, "y", *fit.bounds[rate])
    ax.yaxis.set_major_locator(ticker.FixedLocator(_log_ticks(*fit.bounds[rate])))
    ax.set(xlim=fit.bounds["Linf"], ylim=fit.bounds[rate])
    canvas.label(ax, "Linf", f"{rate} (per year)")
    canvas.legend(target, ax, keys)
    return figure


def _log_ticks(low: float, high: float) -> list[float]:
    """Round numbers that lie about evenly on a log scale, however narrow the range."""
    figures = 1 if high > 12 * low else 2 if high > 1.3 * low else 4
    return sorted({float(f"{value:.{figures}g}") for value in np.geomspace(low, high, 7)})


def replicates(boot: LengthBootstrap[LengthFit], target: Target, *, level: float) -> Figure:
    """A histogram of each free parameter and of φ′; and Linf against K, if both are free."""
    fit, samples, summary = boot.fit, boot.samples.dropna(), boot.summary(level)
    if not fit.setup.free or samples.empty:
        raise InputError("There is no distribution to draw: every parameter is fixed, or no replicate has a peak.")
    names = list(fit.setup.free)
    if np.ptp(samples[PHI_PRIME]):
        names.append(PHI_PRIME)
    layout = canvas.grid(len(names) + has_surface(fit), 4 if len(names) > 5 else 3)
    figure, axes = canvas.panels(target, layout, (7.2, 0.4 + 2.1 * len(layout)))
    marks = {name: summary.loc[[name], ["estimate", "lower", "upper"]].to_numpy()[0] for name in names}
    # The whole range is drawn, because a second mode far from the first is what the figure is there to show.
    views = {name: _whole_range(np.append(samples[name], marks[name])) for name in names}
    for ax, name in zip(axes, names, strict=False):
        counts, edges = np.histogram(samples[name], 30, (views[name].low, views[name].high))
        ax.stairs(counts, edges, fill=True, color=_PEAK, alpha=0.7, lw=0)
        for mark, dashes in zip(marks[name], ("-", "--", "--"), strict=True):
            ax.axvline(mark, color=canvas.INK, lw=1, ls=dashes)
        views[name].apply(ax, "x", 3)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        canvas.label(ax, shown(name))
    if has_surface(fit):
        ax, (linf, rate) = axes[-1], names[:2]
        ax.plot(samples[linf], samples[rate], "o", ms=2.5, mew=0, alpha=0.45, color=_PEAK, rasterized=True)
        ax.plot(*fit.optimum.curve[:2], "o", ms=5, mfc="white", mec=canvas.INK)
        views[linf].apply(ax, "x", 3)
        views[rate].apply(ax, "y", 4)
        canvas.label(ax, linf, rate)
    keys = {
        "Estimate": Line2D([], [], color=canvas.INK, lw=1),
        f"{100 * level:g}% limits": Line2D([], [], color=canvas.INK, lw=1, ls="--"),
    }
    canvas.legend(target, axes[0], keys)
    return figure


def _whole_range(values: np.ndarray) -> View:
    margin = 0.05 * np.ptp(values) or 0.05
    return View(values.min() - margin, values.max() + margin, log=False)
