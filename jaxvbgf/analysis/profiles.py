"""Profiles of the likelihood of any fit: as intervals, as traces and as a surface."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, unknown, whole_number
from jaxvbgf.fitting import limits
from jaxvbgf.fitting.estimates import Held
from jaxvbgf.models.base import UNBOUNDED, Range, product
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling.percentiles import tails

Interval = tuple[float, float, str]  # the limits, and which of them are open


@dataclass(frozen=True)
class Profiles:
    """Of one fit."""

    # From held values, and any further starts, to the lowest RSS at each and its point.
    best: Callable[[Held, np.ndarray | None], tuple[np.ndarray, np.ndarray]]
    params: pd.Series
    ranges: Mapping[str, Range]
    holdable: Sequence[str]
    rss: float
    n: int
    size: float  # independent observations or units
    df: float  # that those leave
    seasonal: bool
    roughly: Callable[[Held], np.ndarray] | None = None  # the RSS alone, more quickly, to find where to look
    longest: float = 1.0  # the scale on which to come in from an infinite Linf
    stderr: Mapping[str, float] = field(default_factory=dict)  # where known, they set the first steps
    least: Mapping[str, float] = field(default_factory=dict)  # values below which a parameter cannot be held

    def threshold(self, level: float) -> float:
        """The rise in AIC at which an interval ends."""
        return limits.threshold(self.size, self.df, tails(level)[1])

    def _ends(self, name: str) -> Range:
        """How far a profile goes. A free time of year goes half a year each way."""
        free_time = name == "ts" and self.seasonal and self.ranges[name] == UNBOUNDED
        return (self.params[name] - 0.5, self.params[name] + 0.5) if free_time else self.ranges[name]

    def _sides(self, name: str) -> list[np.ndarray]:
        (low, high), scale = self._ends(name), self.longest if name == "Linf" else 1.0
        reach, error = (max(low, self.least.get(name, low)), high), self.stderr.get(name, math.nan)
        return [limits.outward(self.params[name], error, reach, side, scale) for side in (-1, 1)]

    def interval(self, name: str, rise: float) -> Interval:
        """Where the profile stays within `rise` of the best AIC, as in R's `confint` for `nls`."""
        if name not in self.holdable:
            low, high = self.ranges[name]
            known = low if low == high else self.params[name] if math.isinf(self.params[name]) else math.nan
            return known, known, ""
        ceiling = self.rss * math.exp(rise / self.n)
        profile = lambda values, near: self.best({name: values}, near)  # noqa: E731
        return limits.interval(profile, self._sides(name), self._ends(name), ceiling)

    def intervals(self, level: float, rise_for: Callable[[str, Interval], float] | None = None) -> pd.DataFrame:
        """Columns lower, upper and open. `rise_for` may ask for a greater rise, once it has seen an interval."""
        rise, rows = self.threshold(level), {}
        for name in map(str, self.params.index):
            rows[name] = self.interval(name, rise)
            if rise_for and name in self.holdable:
                rows[name] = self.interval(name, max(rise_for(name, rows[name]), rise))
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])

    def _checked(self, values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        held = {}
        for name, given in values.items():
            if name not in self.holdable:
                raise unknown("estimated parameter", name, self.holdable)
            held[name], (low, high) = as_floats(name, given).ravel(), self.ranges[name]
            if not len(held[name]) or not (np.isfinite(held[name]) & (held[name] >= low) & (held[name] <= high)).all():
                raise InputError(f"Give {name} finite values from {low:g} to {high:g}.")
        return held

    def _table(self, columns: Mapping[str, object], rss: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({**columns, "rss": rss, "delta_aic": self.n * np.log(rss / max(self.rss, 1e-300))})

    def _span(self, name: str) -> np.ndarray:
        """Values across the 99.9% interval."""
        coarse, ceiling = (
            np.unique(np.concatenate(self._sides(name))),
            self.rss * math.exp(self.threshold(0.999) / self.n),
        )
        rss = self.roughly({name: coarse}) if self.roughly else self.best({name: coarse}, None)[0]
        inside = np.flatnonzero(rss <= ceiling)
        low, high = coarse[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(coarse) - 1) if len(inside) else [0, -1]]
        if name == "Linf" and 0 < 5 * low < high:
            return np.geomspace(low, min(high, 100 * low), 41)
        middle = self.params[name] if math.isfinite(self.params[name]) else 0.0
        reach = 20 * max(abs(middle), 1)
        return np.linspace(max(low, middle - reach), min(high, middle + reach), 41)

    def traces(self, values: Mapping[str, ArrayLike] | None) -> pd.DataFrame:
        """Columns parameter, value, rss and delta_aic."""
        wanted = {name: self._span(name) for name in self.holdable} if values is None else self._checked(values)
        parts = [
            self._table({"parameter": name, "value": held}, self.best({name: held}, None)[0])
            for name, held in wanted.items()
        ]
        return pd.concat(parts or [self._table({"parameter": [], "value": []}, np.empty(0))], ignore_index=True)

    def surface(self, values: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """A column for each held parameter, then rss and delta_aic."""
        axes = self._checked(values)
        whole_number("The number of combinations", math.prod(map(len, axes.values())) if axes else 0, 1, 1_000_000)
        held = dict(zip(axes, product(*axes.values()), strict=True))
        return self._table(held, self.best(held, None)[0])
