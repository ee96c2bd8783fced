"""Do groups grow differently? Kimura's (1980) likelihood-ratio tests, with F tests and AIC.

Under least squares the groups share one σ, as Kimura had it. Under a CV or a random effect each group keeps its
own σ and τ in every hypothesis, so that only the curves are tested.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.fitting.fitted import fit_catch
from jaxvbgf.fitting.profile import Profiler
from jaxvbgf.fitting.support import Job
from jaxvbgf.inference.comparison import Comparison, compare_samples, with_groups
from jaxvbgf.inference.display import Saveable
from jaxvbgf.inference.fit import Fit
from jaxvbgf.inference.fit_sample import Skipped, fit_one
from jaxvbgf.inference.flags import OF_THE_GROUP
from jaxvbgf.inference.request import Request
from jaxvbgf.likelihoods import normal
from jaxvbgf.likelihoods.components import Components
from jaxvbgf.likelihoods.likelihood import Likelihood
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.samples.fish import Catch
from jaxvbgf.samples.sample import Sample

_ZOOMS = 7  # each narrows the shared value's range sixfold


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison(Saveable):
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
    def caution(self) -> str:
        """Why p cannot be taken as it stands, if it cannot."""
        if not any(flag.code == "clustered" for fit in self.fits for flag in fit.flags):
            return ""
        return (
            "These p are too small, because the fish are clustered and the test takes them to be independent: "
            "use --error auto, or --random-effect."
        )

    @property
    def verdict(self) -> str:
        """It rests on χ² for plain least squares, and otherwise on F, which allows for few fish and few units."""
        plain = self.pooled.problem.likelihood.least_squares and self.pooled.choice is None
        *singles, overall = self._table["p" if plain else "p_F"].iloc[1:]
        if not overall < 0.05:
            return f"There is no clear evidence that the groups grow differently (p = {overall:.2g})."
        differing = [name for (name,), p in zip(self._table["shared"].iloc[1:-1], singles, strict=True) if p < 0.05]
        detail = f"they differ in {', '.join(differing)}" if differing else "no one parameter accounts for it"
        p = "< 0.001" if overall < 0.001 else f"= {overall:.2g}"
        return f"The groups grow differently (p {p}); at the 5% level, {detail}. {self.caution}".strip()

    def parts(self) -> list[str | pd.DataFrame]:
        table = self.table.assign(shared=[shared or "nothing" for shared in self._table["shared"]])
        return [
            f"{self.pooled.model} model. {self.verdict}",
            *filter(None, [self.pooled.choice]),
            self.estimates,
            table,
            *map(str, self.skipped),
        ]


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


def _combined(fits: Sequence[Fit], rss: Sequence[np.ndarray | float]) -> np.ndarray:
    """The RSS of all groups together, from each one's own. Where each has its own σ, their likelihoods multiply."""
    if fits[0].problem.likelihood.least_squares:
        return np.array(rss).sum(axis=0)
    n = sum(fit.n for fit in fits)
    return n * np.exp(
        sum(fit.n * np.log(np.maximum(own, 1e-300) / fit.n) for fit, own in zip(fits, rss, strict=True)) / n
    )


def _share(name: str, fits: Sequence[Fit], pooled: Fit, profilers: Sequence[Profiler]) -> tuple[float, float]:
    """The best common value of one parameter, and its RSS.

    Given that value the groups are independent, so their profiles combine: each group fits a batch of
    candidate values, and the batch narrows around the best.
    """
    if len({fit.params[name] for fit in fits}) == 1:  # such as an infinite Linf in every group
        return fits[0].params[name], float(_combined(fits, [fit.rss for fit in fits]))
    values, near = _candidates(name, fits, pooled), [pooled.found.x[:1]] * len(fits)
    for _ in range(_ZOOMS):
        results = [profiler.best({name: values}, start) for profiler, start in zip(profilers, near, strict=True)]
        total = _combined(fits, [rss for rss, _ in results])
        best = int(np.argmin(total))
        value, near = values[best], [points[best : best + 1] for _, points in results]
        sides = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
        values = np.unique([np.linspace(side, value, 7) for side in sides])
    return float(value), float(total[best])


def _rss_about(fit: Fit, point: np.ndarray) -> float:
    """A group's equivalent RSS about another curve, with σ and τ at their best."""
    from scipy.optimize import minimize_scalar

    groups, error = fit.fitted().groups, fit.problem.likelihood.error
    expected = error.response(fit.problem.length_at(point, groups.age))
    spread = error.spread(expected)
    components = Components.of(groups, expected, np.empty((*expected.shape, 0)), spread)
    log_spreads, weights = 2 * np.sum(groups.fish * np.log(spread)), components.unit_weight

    def rss(inflation: float) -> float:
        ratio = np.expm1([inflation]) / weights[weights > 0].mean()
        return fit.n * components.variance(ratio)[0] * math.exp((log_spreads + np.log1p(ratio * weights).sum()) / fit.n)

    return min(rss(0), minimize_scalar(rss, bounds=(0, 20)).fun) if fit.random_effect else rss(0)


def _share_all(fits: Sequence[Fit], pooled: Fit) -> float:
    """The RSS of one curve for all groups."""
    if pooled.problem.likelihood.least_squares:
        return pooled.rss

    def rss(point: np.ndarray) -> float:
        return float(_combined(fits, [_rss_about(fit, point) for fit in fits]))

    # The pooled fit has one σ. Weighting each group by its own precision moves it to where they each have theirs.
    catch, best = Catch.of(pooled.sample), rss(pooled.point)
    precision = np.repeat([1 / (fit.sigma**2 + fit.tau**2 + 1e-300) for fit in fits], [len(f.sample.age) for f in fits])
    weight = precision / precision.mean() * (1 if catch.weight is None else catch.weight)
    (point,) = fit_catch(pooled.problem, replace(catch, weight=np.atleast_2d(weight))).best.x
    return float(np.fmin(best, rss(point)))


def _pool(samples: Sequence[Sample]) -> Sample:
    """Each group's units stay its own, as they are in the separate fits."""

    def joined(name: str) -> np.ndarray | None:
        parts = [getattr(sample, name) for sample in samples]
        return None if parts[0] is None else np.concatenate(parts)

    unit = joined("unit")
    if unit is not None:
        unit = unit * len(samples) + np.repeat(np.arange(len(samples)), [len(sample.age) for sample in samples])
    return replace(
        samples[0],
        age=np.concatenate([sample.age for sample in samples]),
        length=np.concatenate([sample.length for sample in samples]),
        weights=joined("weights"),
        visit=joined("visit"),
        unit=unit,
        cluster=None,
        group={},
        left_out=sum(sample.left_out for sample in samples),
    )


def _under_one_likelihood(request: Request, chosen: Comparison) -> tuple[Request, list[Sample], str]:
    """From each group's own choice: the error model of most fish, and a random effect if any group needs one."""
    fits, ((problem, plan),) = chosen.fits, request.jobs
    errors = [fit.problem.likelihood.error for fit in fits]
    error = max(
        [normal.ERROR, *errors], key=lambda e: sum(f.n for f, own in zip(fits, errors, strict=True) if own is e)
    )
    needing = [fit for fit in fits if fit.random_effect]
    samples = [fit.sample for fit in fits]
    why = f"Chose {error.description}, which the groups with most of the fish support; and "
    if needing:
        name = needing[0].random_effect
        labels = [
            s.unit
            if s.unit is not None
            else s.cluster
            if s.cluster is not None
            else s.age
            if name == "age"
            else s.visit
            for s in samples
        ]
        units = [np.unique(np.asarray(own), return_inverse=True)[1] for own in labels]
        with_units = [replace(sample, unit=unit, unit_name=name) for sample, unit in zip(samples, units, strict=True)]
        under = problem.under(Likelihood(error, random_effect=True))
        if all(under.usable(under.likelihood.grouped(Catch.of(s).arranged(with_units=True)))[0] for s in with_units):
            why += f"a random effect of {name}, which {len(needing)} of the {len(fits)} groups need."
            return replace(request, jobs=(Job(under, plan),), auto=False), with_units, why
    why += "no random effect, as " + ("some group has too few units for one." if needing else "no group needs one.")
    return replace(request, jobs=(Job(problem.under(Likelihood(error)), plan),), auto=False), samples, why


def _table(fits: Sequence[Fit], pooled: Fit) -> pd.DataFrame:
    from scipy.special import chdtrc, fdtrc

    problem, n, extra = pooled.problem, pooled.n, len(fits) - 1
    profilers = [Profiler(fit.fitted(), centre=pooled.params.get("ts")) for fit in fits]
    singles = problem.holdable if problem.free > 1 else []
    everything = tuple(name for name in problem.model.names if name not in problem.fixed)
    least = float(_combined(fits, [fit.rss for fit in fits]))
    rows: list[tuple[tuple[str, ...], float, float, int]] = [((), math.nan, least, 0)]
    rows += [((name,), *_share(name, fits, pooled, profilers), extra) for name in singles]
    rows += [(everything, math.nan, _share_all(fits, pooled), extra * problem.free)]
    table = pd.DataFrame(rows, columns=["shared", "value", "rss", "df"])
    chisq, df = n * np.log(np.maximum(table["rss"].to_numpy() / least, 1)), table["df"].to_numpy()
    size, residual_df = sum(fit.scatter.size for fit in fits), sum(fit.scatter.df for fit in fits)
    tested = np.where(df > 0, df, np.nan)
    table.insert(3, "chisq", chisq)
    table["p"] = chdtrc(tested, chisq)
    table["F"] = np.expm1(chisq / size) * residual_df / tested
    table["p_F"] = fdtrc(tested, residual_df, table["F"])
    variances = 0 if problem.likelihood.least_squares else extra * problem.likelihood.variances
    table["aic"] = pooled.aic + n * np.log(table["rss"] / pooled.rss) + 2 * (df[-1] - df + variances)
    table["delta_aic"] = table["aic"] - table["aic"].min()
    return table


def compare_group_samples(request: Request, samples: Sequence[Sample]) -> GroupComparison:
    (problem,), choice = request.problems, None
    labelled = [sample for sample in samples if None not in sample.group.values()]
    if len(labelled) < 2:
        raise InputError("Comparing groups needs at least two. Name their column with --by (by= in Python).")
    if not problem.free:
        raise InputError("Every parameter is fixed, so the groups cannot differ. Leave at least one free.")
    separate = compare_samples(labelled, request)
    skipped = list(separate.skipped)
    if request.auto:
        request, usable, choice = _under_one_likelihood(request, separate)
        separate = compare_samples(usable, request)
        skipped += separate.skipped
    if len(separate.fits) < 2:
        raise InputError(f"Only one group could be fitted, so there is nothing to compare. {skipped[0]}")
    skipped += [
        Skipped(sample.group, problem.model.name, f"Its {len(sample.age)} fish belong to no known group.")
        for sample in samples
        if sample not in labelled
    ]
    pooled = fit_one(request, _pool([fit.sample for fit in separate.fits]))
    # Where the groups differ, the residuals of one curve say nothing of the error model.
    pooled = replace(pooled, flags=tuple(flag for flag in pooled.flags if flag.code not in OF_THE_GROUP))
    *fits, pooled = (replace(fit, choice=choice) for fit in (*separate.fits, pooled))
    return GroupComparison(tuple(fits), pooled, tuple(skipped), _table(fits, pooled))
