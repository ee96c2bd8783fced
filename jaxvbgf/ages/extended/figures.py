"""What an extended fit adds to the figures: curves by level and by unit, units' estimates, effects and readers."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.results import ExtendedEntry, ExtendedResults, along_covariates
from jaxvbgf.ages.report.figures import DrawnFit, draw_curves
from jaxvbgf.errors import InputError
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures import residuals as shared_residuals
from jaxvbgf.report.figures.canvas import Target, plain
from jaxvbgf.report.figures.curves import Curve, Fish, Level, Pause, ThinCurves
from jaxvbgf.report.figures.residuals import Residuals
from jaxvbgf.summed.figures import MOST_LEVELS, levels_to_draw

_BLUE, _PALE = "#003A78", "#5B9BD0"
_MOST_CURVES, _MOST_LABELS, _MOST_PANELS = 150, 25, 12


class DrawnExtendedFit(DrawnFit):
    """A fit with covariates, units or misread ages, as the figures see it."""

    fit: ExtendedFit

    def fish(self) -> Fish:
        data = self.fit.data
        return Fish(data.age, data.length, min_length=data.min_length)

    def outliers(self) -> np.ndarray:
        return self.fit.outlying

    def pause(self) -> Pause | None:
        differing = {*self.fit.covariates, *itertools.chain(*self.fit.varying.values())}
        return None if differing & {"ts", "NGT"} else super().pause()

    def levels(self) -> list[Level]:
        return levels_to_draw(self.fit)

    def name(self) -> str:
        if self.fit.varying:
            return "Median unit"
        return "Reference level" if self.fit.covariates else self.fit.model

    def thin_curves(self, ages: np.ndarray) -> ThinCurves | None:
        """The finer units, or the levels of a factor with too many for a legend. Each spans the ages of its fish."""
        fit, design = self.fit, self.fit.problem.design
        many = [one.column for one in design.references if len(design.levels[one.column]) > MOST_LEVELS]
        if not (columns := [*(grouping.name for grouping in design.groupings if grouping.name in fit.varying), *many]):
            return None
        column, ages = columns[0], np.linspace(ages[0], ages[-1], 600 if fit.problem.seasonal else 120)
        codes = fit.data.covariates.factors[column].codes
        count = codes.max() + 1
        unit_rows = [codes == unit for unit in canvas.evenly(count, _MOST_CURVES)]
        predictors = np.array([fit.own_predictors[rows].mean(axis=0) for rows in unit_rows])
        spans = np.array([(fit.data.age[rows].min(), fit.data.age[rows].max()) for rows in unit_rows])
        seen = (ages >= spans[:, :1] - 1e-9) & (ages <= spans[:, 1:] + 1e-9)
        name = f"Each {column}" if len(unit_rows) == count else f"{len(unit_rows)} of {count:,} {column}"
        return ThinCurves(name, ages, np.where(seen, fit.problem.length_at(predictors[:, None], ages), np.nan))

    def for_comparison(self, ages: np.ndarray) -> list[Curve]:
        if self.fit.uncorrected is None or self.fit.covariates:
            return []
        look = {"color": canvas.INK, "linestyle": "--", "lw": 1.2}
        return [Curve("Ages as exact", self.fit.with_ages_as_read.predict(ages), look)]

    def residuals(self) -> Residuals:
        fit, standard, name = self.fit, self.fit.standard_residuals, "Residual / its SD"
        counts = np.ones(len(standard))
        return Residuals(fit.model, fit.ages, fit.fitted, counts, standard, name, standard, name, by_season=False)


def curves(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    return draw_curves([[DrawnExtendedFit(entry.fit, entry.band)]], target, level=level)


def residuals(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    return shared_residuals.draw(DrawnExtendedFit(entry.fit).residuals(), target)


def units(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    """A panel for each grouping and parameter. The units are in the order of the first parameter."""
    fit = entry.fit
    if not (pairs := [(name, one) for name, parameters in fit.varying.items() for one in parameters]):
        raise InputError("No parameter of this fit varies among units. Give varying=, or draw another figure.")
    layout, table = canvas.grid(len(pairs), 3 if len(pairs) != 4 else 2), fit.unit_estimates(level)
    figure, axes = canvas.panels(target, layout, (1.6 + 2.0 * len(layout[0]), 0.3 + 3.4 * len(layout)))
    for ax, (name, parameter) in zip(axes, pairs, strict=True):
        rows = table[table["grouping"] == name]
        labelled = len(rows) <= _MOST_LABELS
        rows = rows.sort_values(fit.varying[name][0] if labelled else parameter)
        shown = rows.iloc[places := canvas.evenly(len(rows), _MOST_CURVES)]
        ax.hlines(
            places + 1,
            shown[f"{parameter}_lower"],
            shown[f"{parameter}_upper"],
            color=_PALE,
            lw=1.4 if labelled else 0.6,
        )
        ax.plot(shown[parameter], places + 1, "o", ms=4 if labelled else 1.5, color=_BLUE)
        ax.axvline(rows[parameter].median(), color=canvas.INK, lw=0.8, ls="--")
        if labelled:
            ax.set_yticks(places + 1, [plain(label, 16, 1) for label in shown["unit"]])
        canvas.label(ax, plain(parameter), plain(name if labelled else f"{name}, by rank", 30, 1))
    return figure


def effects(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    """A panel for each parameter and covariate, with the other covariates at their usual values."""
    fit, along = entry.fit, along_covariates(entry.fit) if entry.along is None else entry.along
    if not len(along):
        raise InputError("This fit has no covariates. Give covariates=, or draw another figure.")
    tables = list(along.groupby(["parameter", "column"], sort=False))[:_MOST_PANELS]
    layout = canvas.grid(len(tables), 3 if len(tables) != 4 else 2)
    figure, axes = canvas.panels(target, layout, (1.4 + 2.2 * len(layout[0]), 0.3 + 2.6 * len(layout)))
    for ax, ((parameter, column), table) in zip(axes, tables, strict=True):
        x, design = table["value"], fit.problem.design
        if any(
            one.column == column and one in design.references for one in fit.problem.formulas[str(parameter)].variables
        ):
            if "lower" in table:
                ax.vlines(x, table["lower"], table["upper"], color=_PALE, lw=2)
            ax.plot(x, table["estimate"], "o", color=_BLUE, ms=5)
            labels, places = [plain(label, 12, 1) for label in design.levels[str(column)]], canvas.evenly(len(x), 12)
            ax.set_xticks(places, [labels[i] for i in places], rotation=90 if sum(map(len, labels)) > 22 else 0)
            ax.set_xlim(-0.6, len(x) - 0.4)
        else:
            if "lower" in table:
                ax.fill_between(x, table["lower"], table["upper"], color=_PALE, alpha=0.4, lw=0)
            ax.plot(x, table["estimate"], color=_BLUE, lw=1.8)
            seen = np.unique(fit.data.covariates.numbers[str(column)])
            seen = seen[canvas.evenly(len(seen), 200)]
            ax.plot(seen, np.full(len(seen), 0.02), "|", color=canvas.GREY, transform=ax.get_xaxis_transform())
            ax.locator_params(axis="x", nbins=4, integer=not (seen % 1).any())
        canvas.label(ax, plain(column, 24, 1), plain(parameter))
    return figure


def readers(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    """An age-bias plot (Campana et al. 1995) for each pair of readers."""
    fish = entry.fit.data
    if fish.readings is None or not len(entry.fit.precision):
        raise InputError("This fit has no fish with two readings. Give readings=, or draw another figure.")
    read = pd.DataFrame(fish.readings)
    pairs = [pair for both in itertools.combinations(read, 2) if len(pair := read[[*both]].dropna())][:_MOST_PANELS]
    layout = canvas.grid(len(pairs), 3)
    size = (4.4, 3.8) if len(pairs) == 1 else (1.4 + 2.0 * len(layout[0]), 0.3 + 2.4 * len(layout))
    figure, axes = canvas.panels(target, layout, size)
    for ax, pair in zip(axes, pairs, strict=True):
        first, second = (pair[reader] for reader in pair)
        canvas.cloud(ax, first.to_numpy(), second.to_numpy())
        classes = first if first.nunique() <= 40 else pd.qcut(first, 20, labels=False, duplicates="drop")
        x, of_second = first.groupby(classes).mean(), second.groupby(classes)
        ax.errorbar(x, of_second.mean(), 2 * of_second.sem().fillna(0), fmt="o", ms=4, color=_BLUE, lw=1.2, zorder=3)
        ax.axline((x.iloc[0], x.iloc[0]), slope=1, color=canvas.INK, lw=0.8, ls="--")
        canvas.label(ax, *(plain(fish.readers[int(reader)], 24, 1) for reader in pair.columns))
    return figure


KINDS: dict[str, Callable[..., Figure]] = {
    "curves": curves,
    "units": units,
    "effects": effects,
    "readers": readers,
    "residuals": residuals,
}
Extended = ExtendedResults | ExtendedFit | ExtendedBootstrap


def draw(result: object, kind: str, target: Target, level: float = 0.95) -> Figure:
    if not isinstance(result, Extended):
        raise InputError(
            f"Cannot draw the {kind} of this {type(result).__name__}. Give a fit with covariates, varying or readings."
        )
    if isinstance(result, ExtendedBootstrap):
        return KINDS[kind](ExtendedEntry.of([result.fit], result.fit, result, level, "percentile"), target, level)
    if isinstance(result, ExtendedFit):
        return KINDS[kind](ExtendedEntry((result,), result), target, level)
    return KINDS[kind](canvas.only_one(result.entries), target, result.level)
