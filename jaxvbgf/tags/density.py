"""Francis's likelihood of increments, as a density for priors."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.bayes.density import MOST_STARTS, Density, Drawing, Law, Observations, Rows, Unknown, Values, as_replicates
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.models.base import stack
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.elementary import expm1
from jaxvbgf.runtime.kernels import padded, roomy
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.increments import MeanIncrement, deviance_of_increment
from jaxvbgf.tags.likelihood import ERRORS, SQUARED
from jaxvbgf.tags.problem import SIZES


class _Recaptures(NamedTuple):
    l1: np.ndarray
    t1: np.ndarray
    t2: np.ndarray
    increment: np.ndarray
    used: np.ndarray
    reach: np.ndarray  # one number: the range of the increments


@dataclass(frozen=True)
class _Francis(Law):
    clock: Bertalanffy
    at: tuple[float, float]

    def completed(self, values: Values) -> Values:
        """Any two of K and the three sizes are the unknowns."""
        lengths = dict(zip(SIZES, (values.get("Linf", 0.0), *self.at), strict=True))
        (length, growth), *others = (
            (lengths[name], values[name] * (name != "Linf")) for name in SIZES if name in values
        )
        slope = (others[0][1] - growth) / (others[0][0] - length) if others else expm1(-values["K"])
        found = {name: growth + slope * (lengths[name] - length) for name in SIZES[1:]}
        return found | {"K": -jnp.log1p(slope), "Linf": jnp.where(slope < 0, length - growth / slope, jnp.inf)} | values

    def terms(self, values: Values, rows: _Recaptures) -> Array:
        zero = jnp.zeros(())
        curve = (
            values["g_alpha"],
            values["K"],
            *(values.get(name, zero) for name in self.clock.season),
            zero + self.at[0],
        )
        mean = MeanIncrement(self.clock)(*map(jnp.asarray, rows[:3]), *curve)
        s, nu, m, p = (values.get(name, zero) for name in ERRORS)
        increment, reach = jnp.asarray(rows.increment), jnp.asarray(rows.reach)
        return jnp.asarray(rows.used) * deviance_of_increment(increment, mean, s**2, nu**2, m, p, reach)


@dataclass(frozen=True, eq=False)
class TagDensity(Density):
    """By default the unknowns are g_alpha and K, in which a curve with no asymptote is an ordinary one."""

    fit: TagFit
    with_priors: Collection[str]

    @cached_property
    def unknowns(self) -> list[Unknown]:  # type: ignore[override]
        problem, of_curve = self.fit.problem, ("Linf", "K", *SIZES[1:])
        named = [name for name in of_curve if name in self.with_priors or name in problem.constrained]
        if len(named) > 2:
            raise InputError(
                f"Any two of {', '.join(of_curve)} set the curve. Keep priors and bounds on only two of them."
            )
        chosen, ranges = list(dict.fromkeys([*named, "K", "g_alpha"]))[:2], dict(problem.ranges)
        ranges["K"] = (max(ranges["K"][0], 0), ranges["K"][1]) if "Linf" in chosen else ranges["K"]
        ranges["s"] = self.fit.reachable("s")
        scale, in_log = float(self.fit.data.increment.std()), not {"nu", "p"} & set(problem.terms)
        kept = (one for name, one in problem.parameters.items() if name in chosen or name not in of_curve)
        return [
            Unknown(one, ranges[one.name], one.name == "s" and in_log, 30 if one.name == "nu" else scale)
            for one in kept
        ]

    @cached_property
    def law(self) -> Law:  # type: ignore[override]
        return _Francis(tuple(one.name for one in self.unknowns), None, self.fit.problem.clock, self.fit.at)

    @cached_property
    def observations(self) -> Observations:  # type: ignore[override]
        data, room = self.fit.data, roomy(self.fit.n)
        l1, t1, t2, increment, used = (
            padded(one, room) for one in (data.l1, data.t1, data.t2, data.increment, np.ones(data.n))
        )
        rows = _Recaptures(l1, t1, t2, increment, used, np.array(np.ptp(data.increment)))
        return Observations.in_order(rows, np.zeros(data.n), "recapture")

    @property
    def longest(self) -> float:
        return float(self.fit.data.l2.max())

    @property
    def drawing(self) -> Drawing:
        return Drawing(
            np.linspace(self.fit.data.l1.min(), self.fit.data.l1.max(), 60), ("Length at release", "Growth in a year")
        )

    def starts(self) -> Rows:
        rows = {name: self.fit.optima[name].to_numpy()[:MOST_STARTS] for name in self.fit.problem.names}
        if "Linf" not in self.law.names:
            return rows
        linf = np.minimum(rows["Linf"], 3 * self.longest)
        return rows | {"Linf": linf, "K": -np.log1p(-np.clip(rows["g_alpha"] / (linf - self.fit.at[0]), 0.01, 0.99))}

    def _points(self, values: Rows) -> np.ndarray:
        named = {**values, "growth": values["g_alpha"], "anchor": self.fit.at[0]}
        names = (*self.fit.problem.coordinates, "anchor")
        return stack(*(np.asarray(named.get(name, 0)) ** (1 + (name in SQUARED)) for name in names))

    def at(self, values: Rows) -> TagFit:
        return self.fit.at_point(self._points(values)[0])

    def band(self, mode: Rows, draws: Rows, places: np.ndarray, level: float, **options: Any) -> pd.DataFrame:
        if options:
            raise InputError("A band of tags is of the mean yearly growth, and takes no other options. Leave them out.")
        fit = self.at(mode)
        independent = replace(fit, data=replace(fit.data, by_animal=False))  # or the level would be raised
        return as_replicates(TagBootstrap, independent, self._points(draws)).band(places, level)
