"""Do groups grow differently? Kimura's (1980) likelihood-ratio tests, with F tests and AIC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, warn
from jaxvbgf.fitting.optima import Search
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.inference.comparison import Skipped, compare_samples, with_groups
from jaxvbgf.inference.display import Shown
from jaxvbgf.inference.fitting import fit_sample, read_samples
from jaxvbgf.inference.profile import Profiler, profiled
from jaxvbgf.inference.result import Fit
from jaxvbgf.models.base import UNBOUNDED, Model
from jaxvbgf.samples.sample import Sample

_ZOOMS = 7  # each narrows the shared value's range sixfold


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison(Shown):
    """Separate curves, against curves that share parameters."""

    fits: tuple[Fit, ...]  # each group's own
    pooled: Fit  # one curve for all
    skipped: tuple[Skipped, ...]
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """A row for each hypothesis: nothing shared, each parameter in turn, and all.

        `shared` is a tuple of names, and `value` the estimate where there is just one. chisq, df and p are
        the likelihood-ratio test against the separate curves; F and p_F the F test.
        """
        return self._table.copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """Each group's own parameters."""
        rows = [{"n": fit.n, **fit.params.to_dict()} for fit in self.fits]
        return with_groups([fit.group for fit in self.fits], pd.DataFrame(rows))

    @property
    def verdict(self) -> str:
        overall, singles = self._table.iloc[-1], self._table.iloc[1:-1]
        if overall["p"] >= 0.05:
            return f"There is no clear evidence that the groups grow differently (p = {overall['p']:.2g})."
        differing = [shared[0] for shared in singles["shared"][singles["p"] < 0.05]]
        detail = f"they differ in {', '.join(differing)}" if differing else "no one parameter accounts for it"
        p = "< 0.001" if overall["p"] < 0.001 else f"= {overall['p']:.2g}"
        return f"The groups grow differently (p {p}); at the 5% level, {detail}."

    def _parts(self) -> list[str | pd.DataFrame]:
        table = self.table.assign(shared=[shared or "nothing" for shared in self._table["shared"]])
        return [f"{self.pooled.model} model. {self.verdict}", self.estimates, table, *map(str, self.skipped)]


def _candidates(name: str, fits: Sequence[Fit], pooled: Fit) -> np.ndarray:
    """Values that span the groups' own estimates, with a margin."""
    low, high = pooled.problem.ranges[name]
    if name == "ts" and pooled.problem.model.seasonal and (low, high) == UNBOUNDED:
        return pooled.params[name] + np.linspace(-0.5, 0.5, 41)
    own = np.array([fit.params[name] for fit in (*fits, pooled)])
    finite = own[np.isfinite(own)]
    anchors = np.unique(finite) if len(finite) else pooled.sample.length.max(keepdims=True)
    margin = max(np.ptp(anchors), 0.1 * abs(anchors[0]), 1e-3) / 2
    knots = np.concatenate([[anchors[0] - margin], anchors, [anchors[-1] + margin]])
    values = [np.interp(np.linspace(0, len(knots) - 1, 41), np.arange(len(knots)), knots), anchors]
    values += [
        anchors[-1] + sign * margin * np.geomspace(2, 1e7, 24) for sign in np.unique(np.sign(own[np.isinf(own)]))
    ]
    return np.unique(np.clip(np.concatenate(values), low, high))


def _share(name: str, fits: Sequence[Fit], pooled: Fit, profilers: Sequence[Profiler]) -> tuple[float, float]:
    """The best common value of one parameter, and its RSS.

    Given that value the groups are independent, so the RSS is the sum of their profiles: each group
    fits a batch of candidate values, and the batch narrows around the best.
    """
    if len({fit.params[name] for fit in fits}) == 1:  # such as an infinite Linf in every group
        return fits[0].params[name], sum(fit.rss for fit in fits)
    values, near = _candidates(name, fits, pooled), [pooled._found.x[:1]] * len(fits)
    for _ in range(_ZOOMS):
        results = [profiler.best({name: values}, start) for profiler, start in zip(profilers, near, strict=True)]
        total = np.sum([rss for rss, _ in results], axis=0)
        best = int(np.argmin(total))
        value, near = values[best], [points[best : best + 1] for _, points in results]
        sides = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
        values = np.unique([np.linspace(side, value, 7) for side in sides])
    return float(value), float(total[best])


def _pool(samples: Sequence[Sample]) -> Sample:
    def joined(name: str) -> Any:
        parts = [getattr(sample, name) for sample in samples]
        return None if parts[0] is None else np.concatenate(parts)

    columns = {name: joined(name) for name in ("age", "length", "weights")}
    return replace(samples[0], **columns, cluster=None, group={}, left_out=sum(s.left_out for s in samples))


def compare_group_samples(problem: Problem, samples: Sequence[Sample], search: Search) -> GroupComparison:
    from scipy.special import chdtrc, fdtrc

    labelled = [sample for sample in samples if None not in sample.group.values()]
    if len(labelled) < 2:
        raise InputError("Comparing groups needs at least two. Name their column with --by (by= in Python).")
    if not problem.free:
        raise InputError("Every parameter is fixed, so the groups cannot differ. Leave at least one free.")
    separate = compare_samples(labelled, [(problem, search)], named=True)
    fits = separate.fits
    if len(fits) < 2:
        raise InputError(f"Only one group could be fitted, so there is nothing to compare. {separate.skipped[0]}")
    unlabelled = [
        Skipped(sample.group, problem.model.name, f"Its {len(sample.age)} fish belong to no known group.")
        for sample in samples
        if sample not in labelled
    ]
    pooled = fit_sample(problem, _pool([fit.sample for fit in fits]), search)
    profilers = [Profiler(fit, centre=pooled.params.get("ts")) for fit in fits]
    singles = profiled(pooled) if problem.free > 1 else []
    everything = tuple(name for name in problem.model.names if name not in problem.fixed)

    least, n, extra = sum(fit.rss for fit in fits), pooled.n, len(fits) - 1
    rows: list[tuple[Any, ...]] = [((), math.nan, least, 0)]
    rows += [((name,), *_share(name, fits, pooled, profilers), extra) for name in singles]
    rows += [(everything, math.nan, pooled.rss, extra * problem.free)]
    table = pd.DataFrame(rows, columns=["shared", "value", "rss", "df"])
    excess, df = np.maximum(table["rss"].to_numpy() / least - 1, 0), table["df"].to_numpy()
    tested, residual_df = np.where(df > 0, df, np.nan), n - len(fits) * problem.free
    table.insert(3, "chisq", n * np.log1p(excess))
    table["p"] = chdtrc(tested, table["chisq"])
    table["F"] = excess * residual_df / tested
    table["p_F"] = fdtrc(tested, residual_df, table["F"])
    table["aic"] = pooled.aic + n * np.log(table["rss"] / pooled.rss) + 2 * (df[-1] - df)
    table["delta_aic"] = table["aic"] - table["aic"].min()
    return GroupComparison(fits, pooled, (*separate.skipped, *unlabelled), table)


def compare_groups(
    data: Any = None,
    *,
    by: Any,
    age: Any = None,
    length: Any = None,
    model: str | Model = "typical",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
    density: int = 1,
    error: str = "normal",
    solver: str = "lm",
    device: str | None = None,
    **reading: Any,
) -> GroupComparison:
    """Test whether two or more groups share each parameter, and all of them. Arguments are as for `fit`."""
    problem, search = Problem.of(model, bounds, fixed, error, solver, device), Search.of(density=density)
    samples = read_samples(data, problem.model.seasonal, age=age, length=length, by=by, **reading)
    result = compare_group_samples(problem, samples, search)
    warn(*map(str, result.skipped))
    return result
