"""The outliers of a fit of one curve, and how far they move it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.outliers import outliers_flag, outlying

CHECK_THEM = "Check for a slipped decimal point or another unit."
USE_ROBUST = "To give such fish little weight, use --robust (robust=True in Python)."


def outliers_of(sample: Sample, fitted: np.ndarray) -> np.ndarray:
    return outlying(sample.length, fitted, sample.weights, sample.count)


def main_parameters(names: Sequence[str]) -> list[str]:
    """Those whose change is told: Linf and the rate, or the first two of a user's own curve."""
    return list(names[:2])


def _without(sample: Sample, far: np.ndarray) -> Sample:
    kept = np.setdiff1d(np.arange(len(sample.age)), far)
    by_row = {
        name: column for name, column in vars(sample).items() if isinstance(column, np.ndarray) and "unaged" not in name
    }
    return replace(sample, **{name: column[kept] for name, column in by_row.items()})  # type: ignore[arg-type]


def outliers(fitted: Fitted, sample: Sample) -> Iterator[Flag]:
    """The flag of a batch of one."""
    problem, names = fitted.problem, fitted.problem.model.names
    ages, first = np.unique(fitted.groups.age[0], return_index=True)
    lengths = np.interp(sample.age, ages, fitted.lengths[0, first])
    if not len(far := outliers_of(sample, lengths)):
        return
    others = fit_catch(problem, Catch.of(_without(sample, far))).best
    old, new = (dict(zip(names, found.params[0], strict=True)) for found in (fitted.best, others))
    moves = {name: (old[name], new[name]) for name in main_parameters(names) if others.converged[0]}
    supported = problem.likelihood.random_sample and not problem.likelihood.random_effect
    remedy = f"{CHECK_THEM} {USE_ROBUST}" if supported else CHECK_THEM
    yield outliers_flag(far, sample.row_names, sample.length, lengths, moves, remedy)
