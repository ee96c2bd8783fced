"""The derived quantities, predictions and checks of any fits: as text for people, and as tidy tables for CSV."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from jaxvbgf.analysis.examine import Findings
from jaxvbgf.analysis.groups import ModelColumn, of_fits
from jaxvbgf.report.cells import p_value, side_by_side, with_limits

# By the prefix of its columns, what each kind of prediction is called and what it means.
_PREDICTIONS = {
    "": ("mean", "length on the curve at that age, with any interval"),
    "unit_": ("unit", "the same, with the interval for the curve of one new unit"),
    "fish_": ("fish", "the same, with the prediction interval for one new fish"),
}


def derived_table(entries: Sequence[Findings]) -> pd.DataFrame:
    """Derived quantities, in a column for each model or for each combination of a fit's levels. It may be empty."""
    columns: dict[str, dict[str, str]] = {}
    for entry in entries:
        if entry.derived is None:
            continue
        for index, row in entry.derived.iterrows():
            column = columns.setdefault(row.get("levels", entry.fit.name), {})
            column[row.get("quantity", str(index))] = with_limits(row["estimate"], row)
        for name, date in entry.calendar.items():
            columns[entry.fit.name][f"{name} date"] = date
    return side_by_side(columns)


def _kinds_in(predictions: pd.DataFrame) -> list[str]:
    return [prefix for prefix in _PREDICTIONS if not prefix or f"{prefix}lower" in predictions]


def predictions_table(entries: Sequence[Findings]) -> pd.DataFrame:
    """Predictions, in a column for each model. It may be empty."""
    columns = {}
    for entry in entries:
        if (table := entry.predicted) is not None:
            columns[entry.fit.name] = {
                f"{_PREDICTIONS[prefix][0]} at {row['age']:g}": with_limits(
                    row["length"], row, f"{prefix}lower", f"{prefix}upper"
                )
                for _, row in table.iterrows()
                for prefix in _kinds_in(table)
            }
    return side_by_side(columns)


def check_cells(entry: Findings) -> dict[str, str]:
    """The p of each check, by its name and that of its test."""
    cells = {}
    for check, row in () if entry.checks is None else entry.checks.iterrows():
        if row["test"] == "not run":
            cells[f"p for {check}"] = "not run"
        else:
            cells[f"p for {check} ({row['test']})"] = p_value(row["p"])
    return cells


def checks_in_brief(entries: Sequence[Findings]) -> list[str]:
    """A line for each fit that was checked."""
    lines = []
    for entry in entries:
        if entry.checks is not None:
            checks = ", ".join(f"{name} {p_value(p)}" for name, p in entry.checks["p"].items())
            lines.append(f"{entry.fit.name}, p of the residual checks: {checks}")
    return lines


def check_advice(entries: Sequence[Findings]) -> list[str]:
    """What one group's residual checks advise, each piece once, after the models that it applies to."""
    models: dict[str, dict[str, None]] = {}
    for entry in entries:
        for check, row in () if entry.checks is None else entry.checks.iterrows():
            if advice := row["advice"]:
                words = f"The check of {check} was not run. {advice}" if math.isnan(row["p"]) else advice
                models.setdefault(words, {})[entry.fit.name] = None
    return [f"{', '.join(names)}: {advice}" for advice, names in models.items()]


def _named(table: pd.DataFrame | None, column: str) -> pd.DataFrame | None:
    """The table with its index as that column, unless it has the column already."""
    return table if table is None or column in table else table.reset_index(names=column)


def terms(entries: Sequence[Findings], meanings: Mapping[str, str]) -> dict[str, str]:
    """For a glossary: what the rows of derived quantities and of predictions mean."""
    derived = [table for entry in entries if (table := _named(entry.derived, "quantity")) is not None]
    quantities = [str(name) for table in derived for name in table["quantity"]]
    found = {name: meanings[name] for name in quantities if name in meanings}
    if any(name.startswith("age_at_") and name not in meanings for name in quantities):
        found["age_at_…"] = "age at which the curve reaches that length"
    for entry in entries:
        for prefix in () if (predictions := entry.predicted) is None else _kinds_in(predictions):
            name, meaning = _PREDICTIONS[prefix]
            found[f"{name} at …"] = meaning
    return found


def tidy_tables(entries: Sequence[Findings], model_column: ModelColumn) -> dict[str, pd.DataFrame]:
    """The tables of findings that have rows, by the names of their files."""
    tables = {
        "derived": of_fits(((entry.fit, _named(entry.derived, "quantity")) for entry in entries), model_column),
        "predictions": of_fits(((entry.fit, entry.predicted) for entry in entries), model_column),
        "checks": of_fits(((entry.fit, _named(entry.checks, "check")) for entry in entries), model_column),
    }
    return {name: table for name, table in tables.items() if len(table)}
