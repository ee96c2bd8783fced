"""Replicates of a fit to any kind of data, and the intervals that they give."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxvbgf.errors import one_of, warn, whole_number
from jaxvbgf.resampling.percentiles import bca_shares, monte_carlo_error, quantiles, tails
from jaxvbgf.runtime.memory import check_fits
from jaxvbgf.solver.status import Status

MOST_REPLICATES = 100_000_000
MOST_STARTS = 1000
METHODS = ("percentile", "bca")


def summarise(
    estimates: pd.Series,
    columns: Mapping[str, np.ndarray],
    left_out: Callable[[], Mapping[str, np.ndarray]],
    level: float,
    method: str,
) -> pd.DataFrame:
    plain, rows = tails(level), {}
    others = left_out() if one_of("kind of interval", method.lower(), METHODS) == "bca" else None
    for name, column in columns.items():
        ordered = np.sort(column)
        shares = plain if others is None else bca_shares(ordered, estimates[name], others[name], plain)
        rows[name] = (estimates[name], *quantiles(ordered, shares), *monte_carlo_error(ordered, shares))
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "lower", "upper", "lower_mcse", "upper_mcse"]
    )


def count_failures(status: np.ndarray) -> dict[str, int]:
    codes, counts = np.unique(status[status != Status.CONVERGED], return_counts=True)
    return {Status(code).sentence: int(count) for code, count in zip(codes, counts, strict=True)}


def warn_of_failures(status: np.ndarray, model: str) -> None:
    if failures := count_failures(status):
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in failures.items())
        warn(
            f"{sum(failures.values()):,} of {len(status):,} replicates of {model} failed ({reasons}). "
            "The intervals rest on the others, and may be too narrow."
        )


def check_size(replicates: int, starts: int) -> tuple[int, int]:
    replicates = whole_number("The number of replicates", replicates, 1, MOST_REPLICATES)
    return replicates, whole_number("The number of starts for each replicate", starts, 1, MOST_STARTS)


def check_memory(replicates: int, parameters: int) -> None:
    """Beside the table, an interval sorts a copy of one of its columns."""
    needed = replicates * (8 * (parameters + 2) + 1)
    check_fits(needed, f"{replicates:,} replicates", "Ask for fewer: a hundred times as many gain only one digit.")
