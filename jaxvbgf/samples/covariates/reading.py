"""Read the columns that growth is to depend on: numbers, factors, and groupings of units."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.covariates.factors import Covariates, Factor
from jaxvbgf.samples.covariates.formulas import MOST_LEVELS, Formula
from jaxvbgf.samples.covariates.wild_values import warn_of_wild_values
from jaxvbgf.samples.groups import Label, label_key
from jaxvbgf.samples.labels import codes_of, labels_of
from jaxvbgf.samples.table import Column, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import option, show

Formulas = Mapping[str, str | Sequence[str]]  # by parameter
Varying = Mapping[str, str | Sequence[str]]  # by grouping, the parameters that vary
_MOST_NUMBERED_LEVELS = 20  # with more different whole numbers, text holds measurements
_LIKE_LABELS = r".*(id|no|num|number|code|site|lake|station|sex|cohort|region|area|group|haul|tank).*"


def find_level(levels: Sequence[Label], label: object) -> int | None:
    label = int(label) if isinstance(label, float) and label.is_integer() else label
    keys = [*map(label_key, levels)]
    return keys.index(key) if (key := label_key(str(label))) in keys else None


def formulas_of(covariates: Formulas | None) -> dict[str, Formula]:
    if covariates is not None and not isinstance(covariates, Mapping):
        raise InputError(f'covariates is {covariates!r:.60}. Give a formula for each parameter: {{"Linf": "sex"}}.')
    return {name: Formula.of(text, name) for name, text in (covariates or {}).items()}


def groupings_of(varying: Varying | None) -> dict[str, tuple[str, ...]]:
    example = 'Give the parameters that vary by each column: {"lake": ["Linf", "K"]}, or --vary lake=Linf,K.'
    if varying is not None and not isinstance(varying, Mapping):
        raise InputError(f"varying is {varying!r:.60}. {example}")
    groupings = {}
    for column, given in (varying or {}).items():
        listed = given.split(",") if isinstance(given, str) else given
        if not (isinstance(listed, list | tuple) and listed and all(isinstance(name, str) and name for name in listed)):
            raise InputError(f"What varies by {column!r} is {given!r:.60}. {example}")
        groupings[str(column)] = tuple(dict.fromkeys(name.strip() for name in listed))
    if len(groupings) > 2:
        raise InputError(f"Parameters can vary by two groupings, not {len(groupings)}. Make the others covariates.")
    return groupings


def columns_of_grouping(table: Table, grouping: str) -> list[Column]:
    """A grouping is a column, or several joined by colons, such as lake:fish where fish are numbered in each lake."""
    parts = [grouping] if names.matches(grouping, table.names) else grouping.split(":")
    return [table.column(part.strip(), "unit") for part in parts]


def _factor(columns: Sequence[Column], used: np.ndarray) -> Factor:
    """Levels are in natural order, or in that of pandas' categories."""
    found = [labels_of(column, used) for column in columns]
    present = used & ~np.any([labels.absent for labels in found], axis=0)
    keys = [labels.codes for labels in found]
    if isinstance(columns[0].values.dtype, pd.CategoricalDtype):
        first_category = pd.Series(columns[0].values.cat.codes.to_numpy()).groupby(keys[0]).transform("min")
        keys.insert(0, first_category.to_numpy())
    codes = codes_of(present, *keys)
    rows = np.flatnonzero(present)[np.unique(codes[present], return_index=True)[1]]
    levels = [[labels.labels[labels.codes[row]] for labels in found] for row in rows]
    return Factor(codes, tuple(":".join(map(str, labels)) if labels[1:] else labels[0] for labels in levels))


def _holds_numbers(column: Column, used: np.ndarray) -> bool:
    """Text is a factor, unless it plainly holds measurements.

    In a file, a column of numbers is text only for a stray word, which is a slip to be told of.
    """
    if column.is_numeric:
        return True
    if column.values.dtype.kind in "bM" or isinstance(column.values.dtype, pd.CategoricalDtype):
        return False
    numbers = column.legible_numbers()[used & ~column.absent()]
    if 2 * np.isfinite(numbers).sum() <= len(numbers):
        return False
    was_read = column.table.origin.frame is not None and column.name in column.table.origin.frame
    if was_read and not np.isfinite(numbers).all():
        return True
    if 2 * column.each(lambda cell: isinstance(cell, str))[used].sum() <= len(numbers):
        return True  # numbers that pandas holds as objects
    distinct, name = np.unique(numbers[np.isfinite(numbers)]), column.name
    if not (distinct % 1).any() and len(distinct) <= _MOST_NUMBERED_LEVELS:
        column.table.notes.append(f"Took the text in {name!r} as labels. For a slope, write center({name}).")
        return False
    column.table.notes.append(f"Took the text in {name!r} as measurements, with a slope. For labels, write C({name}).")
    return True


def read_covariates(
    table: Table, covariates: Formulas | None, varying: Varying | None, used: np.ndarray, lengths: Hashable
) -> Covariates | None:
    """Of every row of the table. `lengths` names the column of lengths."""
    variables = dict.fromkeys(one for formula in formulas_of(covariates).values() for one in formula.variables)
    numbers, factors = {}, {name: _factor(columns_of_grouping(table, name), used) for name in groupings_of(varying)}
    for variable in variables:
        column = table.column(variable.column, "covariate")
        if column.name == lengths:
            raise InputError(
                f"{column.name!r} holds the lengths, which cannot explain themselves. Name another column."
            )
        if variable.function == "C" or not (variable.function or _holds_numbers(column, used)):
            factors[variable.column] = _factor([column], used)
            continue
        values = numbers[variable.column] = column.numbers(used)
        if variable.function == "log":
            column.refuse(values <= 0, "has no logarithm")
        warn_of_wild_values(column, values, in_logs=variable.function == "log")
        if not variable.function and names.is_headed(_LIKE_LABELS, column.name) and not np.any(values[used] % 1 > 0):
            table.warn(
                f"Took {column.name!r} as a number, with one effect for each step of 1. If its values are labels, "
                f"write C({variable.column})."
            )
    return Covariates(numbers, factors) if covariates or varying else None


def gaps_in(covariates: Covariates | None) -> dict[str, np.ndarray]:
    """For each column, the rows that have no value."""
    if covariates is None:
        return {}
    gaps = {name: np.isnan(values) for name, values in covariates.numbers.items()}
    return {
        repr(name): gap for name, gap in (gaps | {name: f.codes < 0 for name, f in covariates.factors.items()}).items()
    }


def check_levels(
    table: Table, found: Covariates, formulas: Formulas | None, complete: np.ndarray, *, chosen: bool
) -> None:
    """Refuse a factor of too many levels, or with a level of no fish. `chosen` rows need not have them all."""
    variables = (one for formula in formulas_of(formulas).values() for one in formula.variables)
    for name in dict.fromkeys(variable.column for variable in variables if variable.is_factor(found)):
        factor, values = found.factors[name], table.column(name, "covariate").values
        if len(factor.levels) > MOST_LEVELS:
            raise InputError(
                f"{name!r} has {len(factor.levels):,} levels, past the limit of {MOST_LEVELS} for a covariate. Let "
                f"the parameter vary by it instead, with --vary {name}=Linf (varying= in Python)."
            )
        fish = np.bincount(factor.codes[complete], minlength=len(factor.levels))
        empty: list[object] = [factor.levels[code] for code in np.flatnonzero(fish == 0)]
        if isinstance(values.dtype, pd.CategoricalDtype) and not chosen:
            empty += values.cat.categories.difference(values.dropna().unique()).tolist()
        if empty:
            raise InputError(
                f"The level {show(empty[0])} of {name!r} has no fish with every value that the fit needs, so its "
                f"effect cannot be estimated. Remove it, or leave it out with {option('where', f'{name}!={empty[0]}')}."
            )
