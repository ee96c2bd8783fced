"""Each unit's curve about the population's, the units' estimates, the effects along each covariate, and residuals."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.results import ExtendedEntry, ExtendedResults, along_covariates, drawn_ages
from jaxvbgf.ages.report.figures.curves import AGE, frame, length_label
from jaxvbgf.ages.report.figures.residuals import against, normal_quantiles
from jaxvbgf.errors import InputError
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.canvas import Target, plain

_BLUE, _PALE = "#003A78", "#5B9BD0"
_MOST_CURVES, _MOST_LABELS, _MOST_LEVELS, _MOST_PANELS = 150, 25, 7, 12


def _variants(fit: ExtendedFit) -> dict[str, dict[str, object]]:
    """The levels of the first factor; or with none, the tenth and ninetieth percentiles of the first number."""
    design, numbers = fit.problem.design, fit.data.covariates.numbers
    for column in (variable.column for variable in design.references):
        if len(design.levels[column]) <= _MOST_LEVELS:
            return {f"{column} {level}": {column: level} for level in design.levels[column]}
    if design.references or not numbers:
        return {}
    column, values = next(iter(numbers.items()))
    low, high = np.quantile(values, [0.1, 0.9])
    if low == high:
        low, high = values.min(), values.max()
    decimals = max(1 - int(np.floor(np.log10(high - low))), 0)  # two digits of their difference
    return {f"{column} {round(value, decimals):.12g}": {column: value} for value in (low, high)}


def _thin_curves(fit: ExtendedFit, ages: np.ndarray) -> tuple[str, np.ndarray] | None:
    """Those of the finer units, or of the levels of a factor with too many for a legend. Each spans its own ages."""
    design = fit.problem.design
    many = [one.column for one in design.references if len(design.levels[one.column]) > _MOST_LEVELS]
    if not (names := [grouping.name for grouping in design.groupings] + many):
        return None
    codes = fit.data.covariates.factors[names[0]].codes
    members = [codes == unit for unit in canvas.evenly(codes.max() + 1, _MOST_CURVES)]
    lengths = fit.problem.length_at(np.array([fit.own_predictors[own].mean(axis=0) for own in members])[:, None], ages)
    spans = np.array([(fit.data.age[own].min(), fit.data.age[own].max()) for own in members])
    seen = (ages >= spans[:, :1] - 1e-9) & (ages <= spans[:, 1:] + 1e-9)
    title = f"Each {names[0]}" if len(members) > codes.max() else f"{len(members)} of {codes.max() + 1:,} {names[0]}"
    return plain(title, 30, 1), np.where(seen, lengths, np.nan)


def curves(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    fit, ages = entry.fit, drawn_ages(entry.fit)
    figure, (ax,) = canvas.panels(target, [[0]], (6.2, 4.5))
    keys, drawn = canvas.cloud(ax, fit.data.age, fit.data.length), [fit.predict(ages)]
    keys |= canvas.outliers(ax, fit.data.age[fit.outlying], fit.data.length[fit.outlying])
    if thin := _thin_curves(fit, ages):
        lines = [np.column_stack([ages, own]) for own in thin[1]]
        ax.add_collection(
            LineCollection(lines, colors=_PALE, lw=0.9, alpha=np.interp(len(lines), [12, 150], [0.9, 0.35]), zorder=2)
        )
        keys[thin[0]] = Line2D([], [], color=_PALE, lw=0.9)
    variants = _variants(fit)
    for (name, at), look in zip(variants.items(), canvas.LOOKS, strict=False):
        drawn.append(fit.predict(ages, at))
        (keys[plain(name, 24, 1)],) = ax.plot(ages, drawn[-1], color=look[0], ls=look[1], lw=1.9, zorder=3)
    if not variants:
        name = "Median unit" if fit.varying else "Reference level" if fit.covariates else plain(fit.model, 20, 1)
        (keys[name],) = ax.plot(ages, drawn[0], color=_BLUE, lw=2, zorder=3)
        if (band := entry.band) is not None:
            keys |= canvas.band(ax, band["age"], band, _BLUE, level)
    if fit.uncorrected is not None and not fit.covariates:
        naive = fit.with_ages_as_read.predict(ages)
        (keys["Ages as exact"],) = ax.plot(ages, naive, color=canvas.INK, ls="--", lw=1.2, zorder=3)
    frame(ax, ages, fit.data.length, np.concatenate(drawn))
    canvas.label(ax, AGE, length_label(fit.data.length_name))
    canvas.legend(target, ax, keys, 4 if max(map(len, keys)) < 16 else 3 if len(keys) != 4 else 2)
    return figure


def units(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    """A panel for each grouping and parameter. The units are in the order of the first parameter."""
    fit = entry.fit
    if not (pairs := [(name, one) for name, own, _ in fit.problem.design.groupings for one in own]):
        raise InputError("No parameter of this fit varies among units. Give varying=, or draw another figure.")
    layout, table = canvas.grid(len(pairs), 3 if len(pairs) != 4 else 2), fit.unit_estimates(level)
    figure, axes = canvas.panels(target, layout, (1.6 + 2.0 * len(layout[0]), 0.3 + 3.4 * len(layout)))
    for ax, (name, parameter) in zip(axes, pairs, strict=True):
        own = table[table["grouping"] == name]
        labelled = len(own) <= _MOST_LABELS
        own = own.sort_values(fit.varying[name][0] if labelled else parameter)
        shown = own.iloc[places := canvas.evenly(len(own), _MOST_CURVES)]
        ax.hlines(
            places + 1,
            shown[f"{parameter}_lower"],
            shown[f"{parameter}_upper"],
            color=_PALE,
            lw=1.4 if labelled else 0.6,
        )
        ax.plot(shown[parameter], places + 1, "o", ms=4 if labelled else 1.5, color=_BLUE)
        ax.axvline(own[parameter].median(), color=canvas.INK, lw=0.8, ls="--")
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
            ax.set_xticks(places, [labels[i] for i in places], rotation=90 * (sum(map(len, labels)) > 22))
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


def residuals(entry: ExtendedEntry, target: Target, level: float = 0.95) -> Figure:
    fit, name = entry.fit, "Residual / its SD"
    figure, (by_age, by_length, normal) = canvas.panels(target, [[0, 0], [1, 2]], (5.8, 5.0))
    standard, counts = fit.standard_residuals, np.ones(fit.n)
    against(by_age, fit.ages, standard, counts, _PALE, season=False)
    against(by_length, fit.fitted, standard, counts, _PALE, season=False)
    normal_quantiles(normal, standard, counts, _BLUE)
    canvas.label(by_age, AGE, name, "Lengths about their own curves, and their means ± 2 SE")
    canvas.label(by_length, "Fitted length", name)
    canvas.label(normal, "Normal quantile", name)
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
