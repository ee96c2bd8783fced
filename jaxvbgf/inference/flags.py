"""What a user should know about a fit before trusting it, each with a remedy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxvbgf.fitting.problem import Estimates, Problem
from jaxvbgf.samples.cells import Cells
from jaxvbgf.solver.status import Status

if TYPE_CHECKING:
    from jaxvbgf.inference.result import Fit

INDISTINGUISHABLE = 2.0  # AIC
_PLAUSIBLE = (0.5, 1.5)  # Linf, as a multiple of the longest fish


@dataclass(frozen=True)
class Flag:
    """A code for programs, and a sentence with its remedy for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def _values(row: pd.Series, names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} {row[name]:.4g}" for name in names)


def _at_bounds(problem: Problem, best: Estimates) -> Iterator[Flag]:
    for index, side in np.argwhere(problem.on_bounds(best)[0]):
        name, ends = list(problem.ranges.items())[index]
        yield Flag(
            "at_bound",
            f"{name} is on its {('lower', 'upper')[side]} bound, {ends[side]:g}, so its standard error misleads. Use "
            "the bootstrap or profile interval, and widen the bound if it is yours and not a biological limit.",
        )
    model = problem.model
    if model.position and best.params[0, model.names.index(model.position)] == -math.inf:
        yield Flag(
            "at_bound",
            "The best curve is flat, so its rate and seasons mean nothing. Check the age and length columns, and any "
            "bound on Linf.",
        )


def _staircase(fit: "Fit", regular: pd.DataFrame) -> Flag:
    params = fit.params
    message = (
        f"The curve is a staircase ({_values(params, ('Kpr', 'NGT'))}): it rises in sudden steps, which no fish does, "
        "and its intervals are not to be trusted. "
    )
    if regular.empty:
        return Flag("staircase", message + "No regular optimum was found. Use the somers model, or bound Kpr and NGT.")
    row = regular.iloc[0]
    start = " ".join(f"--start {name}={row[name]:.4g}" for name in ("ts", "NGT"))
    return Flag(
        "staircase",
        f"{message}The best regular optimum has {_values(row, fit.problem.model.names)} and ΔAIC "
        f"{row['delta_aic']:.2f}. Select it with --search local {start}.",
    )


def find_flags(fit: "Fit", cells: Cells, best: Estimates, passed_over: Estimates) -> Iterator[Flag]:
    model, params, optima = fit.problem.model, fit.params, fit.optima
    if (status := Status(best.status[0])) != Status.CONVERGED:
        yield Flag(
            "not_converged",
            f"The best fit was {status.sentence}, so a parameter may be drifting without limit. Bound or fix "
            "it, or use a simpler model.",
        )
    linf, longest = params.get("Linf"), float(fit.sample.length.max())
    if linf == math.inf:
        yield Flag(
            "no_asymptote",
            "The lengths do not level off, so Linf is infinite. Predictions within the sampled ages hold. To "
            "estimate Linf, add older fish, or fix or bound it from other knowledge.",
        )
    elif linf is not None and "Linf" not in fit.problem.fixed and not _PLAUSIBLE[0] <= linf / longest <= _PLAUSIBLE[1]:
        yield Flag(
            "implausible_linf",
            f"Linf is {linf:.4g}, but the longest fish is {longest:.4g}. Do not read it as a maximum size; add "
            "older fish, or fix or bound it from other knowledge.",
        )
    yield from _at_bounds(fit.problem, best)
    steps = model.is_staircase(fit._found.x)
    if steps[0]:
        yield _staircase(fit, optima[~steps])
    for values, cost in zip(passed_over.params, passed_over.cost, strict=True):
        rss = cost + cells.within[0]
        yield Flag(
            "lower_staircase",
            f"An isolated staircase has a lower RSS, {rss:.6g} (ΔAIC {fit.n * math.log(rss / fit.rss):.1f}; "
            f"{_values(pd.Series(values, model.names), ('Kpr', 'ts', 'NGT'))}). It leaps to Linf in one season, "
            "so it was passed over. Select it with --search lowest.",
        )
    # Staircases lie along flat valleys, where every resting place would count as a rival.
    rivals = optima[1:][~(steps[1:] & steps[0])]
    if len(rivals) and (rival := rivals.iloc[0])["delta_aic"] < INDISTINGUISHABLE:
        yield Flag(
            "rival_optimum",
            f"Another optimum fits about as well (ΔAIC {rival['delta_aic']:.2f}): {_values(rival, model.names)}. "
            "Report both, and refit replicates from several starts (--bootstrap-starts 8, or starts=8).",
        )
    if "t0" not in fit.problem.fixed and model.twins(dict(params)):
        yield Flag(
            "t0_not_unique",
            "With C above 1, several values of t0 give this same curve; the latest within the bounds is shown. "
            "Compare curves by their length at age 0 instead, or bound C at 1.",
        )
    if fit.problem.free and fit.stderr.isna().all():
        yield Flag(
            "no_standard_errors",
            "The data do not pin down every parameter, so there are no standard errors. Use the bootstrap or "
            "profile intervals, or fix a parameter.",
        )
