"""Wald intervals, and the profiles of a fit to ages."""

import math

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.profile import ROUGHLY, Profiler
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.errors import InputError, warn
from jaxvbgf.resampling.percentiles import tails


def wald_intervals(fit: Estimate, level: float) -> pd.DataFrame:
    """Estimate ± t·SE. Without a standard error, the interval is open."""
    from scipy.special import stdtrit

    half = (float(stdtrit(fit.scatter.df, tails(level)[1])) * fit.stderr).fillna(math.inf)
    half[half.index.isin(list(fit.problem.fixed))] = 0.0
    centre = fit.params.where(np.isfinite(half), 0.0)
    ends = np.where(np.isfinite(half), "", "both")
    return pd.DataFrame({"lower": centre - half, "upper": centre + half, "open": ends})


def profiles(fit: Estimate, starts: int = 24) -> Profiles:
    profiler, problem = Profiler(fit.fitted(), starts), fit.problem
    return Profiles(
        profiler.best,
        fit.params,
        problem.ranges,
        problem.holdable,
        fit.rss,
        fit.n,
        fit.scatter.size,
        fit.scatter.df,
        problem.model.seasonal,
        roughly=lambda held: profiler.best(held, effort=ROUGHLY)[0],
        longest=fit.sample.length.max(),
        stderr=dict(zip(problem.model.names, fit.stderr, strict=True)),
    )


def profile_intervals(fit: Estimate, level: float) -> pd.DataFrame:
    if not fit.problem.likelihood.true_likelihood:
        raise InputError(
            "Fish aged by length class have no true likelihood to profile. Use the bootstrap, or Wald intervals."
        )
    if any(flag.code == "late_onset" for flag in fit.flags):
        warn("This curve starts after the youngest age, where profiles stick and are too narrow. Use the bootstrap.")
    return profiles(fit).intervals(level)
