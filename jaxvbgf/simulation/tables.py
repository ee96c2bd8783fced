"""A study's results as tables of finished text, and in the terminal."""

import math
from collections.abc import Iterator

import pandas as pd

from jaxvbgf.report.blocks import Block, Table, Text
from jaxvbgf.report.cells import NOTHING, number
from jaxvbgf.simulation.results import StudyResults

CAPTION = (
    "Simulated data. In brackets: Monte Carlo standard errors. A dash marks a parameter with no true value in that "
    "model."
)


def scenario_names(results: StudyResults) -> list[str]:
    """Such as "NGT 0.1, n 200", in the order of the scenarios."""
    factors = [scenario.factors for scenario in results.study.scenarios]
    return [", ".join(f"{name} {level}" for name, level in levels.items()) or "One scenario" for levels in factors]


def _with_error(row: pd.Series, name: str, *, share: bool = False) -> str:
    value, error = row[name], row[f"{name}_mcse"]
    if not math.isfinite(value) or not math.isfinite(error):
        return number(value, 3)
    return f"{100 * value:.1f}% ({100 * error:.1f})" if share else f"{number(value, 3)} ({error:.2g})"


def estimates_table(summary: pd.DataFrame) -> pd.DataFrame:
    """One scenario's rows of the summary, by model and parameter."""
    rows = {
        (row["model"], row["parameter"]): {
            "truth": number(row["truth"], 3),
            "bias": _with_error(row, "bias"),
            "median bias": number(row["median_bias"], 3),
            "RMSE": number(row["rmse"], 3),
            "coverage": _with_error(row, "coverage", share=True),
        }
        for _, row in summary.iterrows()
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.drop(columns="coverage") if (table["coverage"] == NOTHING).all() else table


def models_table(summary: pd.DataFrame, selection: pd.DataFrame) -> pd.DataFrame:
    """One scenario's rows of both tables, by model."""
    shares = {"failed": "failed", "at bound": "at_bound", "no asymptote": "no_asymptote"}
    first = summary.drop_duplicates("model").set_index("model")
    rows = {
        row["model"]: {
            "chosen by AIC": _with_error(row, "chosen", share=True),
            "first in the verdict": _with_error(row, "best", share=True),
            "supported": _with_error(row, "supported", share=True),
            "curve RMSE": number(first["curve_rmse"][row["model"]], 3),
            **{title: f"{100 * first[name][row['model']]:.3g}%" for title, name in shares.items()},
        }
        for _, row in selection.iterrows()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def terminal_blocks(results: StudyResults) -> Iterator[Block]:
    summaries, selections = (table.groupby("scenario") for table in (results.summary, results.selection))
    for name, (_, summary), (_, selection) in zip(scenario_names(results), summaries, selections, strict=True):
        yield Text(f"{name}: {results.study.datasets:,} data sets", "heading")
        yield Table(estimates_table(summary))
        yield Table(models_table(summary, selection))
    yield Text(CAPTION)
