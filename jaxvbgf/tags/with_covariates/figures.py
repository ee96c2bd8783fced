"""Yearly growth at each level, over the animals."""

import numpy as np
from matplotlib.figure import Figure

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.samples.groups import group_name
from jaxvbgf.summed.figures import draw_curves
from jaxvbgf.summed.results import SummedEntry
from jaxvbgf.tags.with_covariates.fit import IncrementsFit, lengths_to_draw


def growth(entry: SummedEntry[IncrementsFit], target: Target, level: float = 0.95) -> Figure:
    fit = entry.fit
    figure, (ax,) = canvas.panels(target, [[0]], (6.4, 4.4))
    keys = draw_curves(ax, entry, lengths_to_draw(fit), level, fit.yearly_growth)
    released = np.unique(fit.data.l1)
    released = released[canvas.evenly(len(released), 400)]
    ax.plot(released, np.full(len(released), 0.02), "|", color=canvas.GREY, transform=ax.get_xaxis_transform())
    canvas.label(ax, "Length at release", "Growth in a year", plain(group_name(fit.group)))
    canvas.legend(target, ax, keys)
    return figure


def residuals(entry: SummedEntry[IncrementsFit], target: Target, level: float = 0.95) -> Figure:
    fit = entry.fit
    figure, axes = canvas.panels(target, [[0, 1]], (7.0, 3.0))
    against = {"Length at release": fit.data.l1, "Years at liberty": fit.data.liberty}
    for ax, (name, values) in zip(axes, against.items(), strict=True):
        canvas.cloud(ax, values, fit.residuals)
        ax.axhline(0, color=canvas.INK, lw=0.8)
        canvas.label(ax, name, "Residual / its SD")
    return figure


KINDS = {"growth": growth, "residuals": residuals}
