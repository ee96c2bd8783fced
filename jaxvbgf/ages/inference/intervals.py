"""Profile-likelihood and Wald intervals, and profiles as tables."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.fitting.profile import ROUGHLY, Profiler
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.errors import InputError, unknown, warn, whole_number
from jaxvbgf.fitting import limits
from jaxvbgf.models.base import UNBOUNDED, Range, product
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling.percentiles import tails


def critical_t(fit: Estimate, level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(fit.scatter.df, tails(level)[1]))


def profile_threshold(fit: Estimate, level: float) -> float:
    """The rise in AIC at which a profile interval ends."""
    return limits.threshold(fit.scatter.size, fit.scatter.df, tails(level)[1])


def wald_intervals(fit: Estimate, level: float) -> pd.DataFrame:
    """Estimate ± t·SE. Without a standard error, the interval is open."""
    half = (critical_t(fit, level) * fit.stderr).fillna(math.inf)
    half[half.index.isin(list(fit.problem.fixed))] = 0.0
    centre = fit.params.where(np.isfinite(half), 0.0)
    ends = np.where(np.isfinite(half), "", "both")
    return pd.DataFrame({"lower": centre - half, "upper": centre + half, "open": ends})


def _ends(fit: Estimate, name: str) -> Range:
    """How far a parameter's profile goes. A free time of year goes half a year each way."""
    ends, estimate = fit.problem.ranges[name], fit.params[name]
    return (
        (estimate - 0.5, estimate + 0.5) if name == "ts" and fit.problem.model.seasonal and ends == UNBOUNDED else ends
    )


def _outward(fit: Estimate, name: str, side: int) -> np.ndarray:
    scale = fit.sample.length.max() if name == "Linf" else 1.0
    return limits.outward(fit.params[name], fit.stderr[name], _ends(fit, name), side, scale)


def _at(profiler: Profiler, name: str, values: np.ndarray, near: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    return profiler.best({name: values}, near)


def profile_intervals(fit: Estimate, level: float) -> pd.DataFrame:
    """Where the profile stays below `profile_threshold`, as in R's `confint` for `nls`."""
    if not fit.problem.likelihood.true_likelihood:
        raise InputError(
            "Fish aged by length class have no true likelihood to profile. Use the bootstrap, or Wald intervals."
        )
    if any(flag.code == "late_onset" for flag in fit.flags):
        warn("This curve starts after the youngest age, where profiles stick and are too narrow. Use the bootstrap.")
    ceiling, profiler = fit.rss * math.exp(profile_threshold(fit, level) / fit.n), Profiler(fit.fitted())
    rows = {name: (fit.problem.fixed.get(name, math.nan),) * 2 + ("",) for name in fit.problem.model.names}
    for name in fit.problem.holdable:
        sides = [_outward(fit, name, side) for side in (-1, 1)]
        rows[name] = limits.interval(partial(_at, profiler, name), sides, _ends(fit, name), ceiling)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])


def _held(fit: Estimate, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    held = {}
    for name, given in values.items():
        if name not in fit.problem.holdable:
            raise unknown("estimated parameter", name, fit.problem.holdable)
        held[name], (low, high) = as_floats(name, given).ravel(), fit.problem.ranges[name]
        if not len(held[name]) or not (np.isfinite(held[name]) & (held[name] >= low) & (held[name] <= high)).all():
            raise InputError(f"Give {name} finite values from {low:g} to {high:g}.")
    return held


def _table(fit: Estimate, columns: Mapping[str, object], rss: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({**columns, "rss": rss, "delta_aic": fit.n * np.log(rss / max(fit.rss, 1e-300))})


def traces(fit: Estimate, values: Mapping[str, ArrayLike] | None) -> pd.DataFrame:
    """Columns parameter, value, rss and delta_aic. By default the values span the 99.9% interval."""
    profiler, parts = Profiler(fit.fitted()), []
    ceiling = fit.rss * math.exp(profile_threshold(fit, 0.999) / fit.n)

    def span(name: str) -> np.ndarray:
        coarse = np.unique(np.concatenate([_outward(fit, name, side) for side in (-1, 1)]))
        inside = np.flatnonzero(profiler.best({name: coarse}, effort=ROUGHLY)[0] <= ceiling)
        low, high = (
            coarse[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(coarse) - 1)] if len(inside) else coarse[[0, -1]]
        )
        if name == "Linf" and 0 < 5 * low < high:
            return np.geomspace(low, min(high, 100 * low), 41)
        middle = fit.params[name] if math.isfinite(fit.params[name]) else 0.0
        reach = 20 * max(abs(middle), 1)
        return np.linspace(max(low, middle - reach), min(high, middle + reach), 41)

    for name, held in (
        {name: span(name) for name in fit.problem.holdable} if values is None else _held(fit, values)
    ).items():
        parts.append(_table(fit, {"parameter": name, "value": held}, profiler.best({name: held})[0]))
    return pd.concat(parts or [_table(fit, {"parameter": [], "value": []}, np.empty(0))], ignore_index=True)


def surface(fit: Estimate, values: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A column for each held parameter, then rss and delta_aic."""
    axes = _held(fit, values)
    whole_number("The number of combinations", math.prod(map(len, axes.values())) if axes else 0, 1, 1_000_000)
    held = dict(zip(axes, product(*axes.values()), strict=True))
    return _table(fit, held, Profiler(fit.fitted(), starts=4).best(held)[0])
