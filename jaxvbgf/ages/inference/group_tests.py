"""Do groups grow differently? Kimura's (1980) likelihood-ratio tests, with F tests and AIC.

Under least squares the groups share one σ, as Kimura had it. Under a CV or a random effect each group keeps its
own σ and τ in every hypothesis, so that only the curves are tested.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.profile import Profiler
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.fitting.support import Job
from jaxvbgf.ages.inference.comparison import compare_samples
from jaxvbgf.ages.inference.dependence import names_visits
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_one, with_units
from jaxvbgf.ages.inference.flags import OF_THE_GROUP
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.likelihoods import normal
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.groups import Skipped, with_groups
from jaxvbgf.errors import InputError, warn
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.wording import fish_counted, p_value

_ROUNDING, _SEARCHED_HARD = 1e-6, 3  # as a share of the RSS; a density
_ZOOMS = 7  # each narrows the shared value's range sixfold


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison(Saveable):
    """Separate curves, against curves that share parameters."""

    kind = "groups"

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
        raised = {flag.code for fit in self.fits for flag in fit.flags}
        if "repeated_fish" in raised:
            return "These p are too small, because the test takes each row for another fish: see repeated_fish."
        if "units_differ" in raised:
            return "These p may be too small, because the units differ by more than an offset: see units_differ."
        if "clustered" not in raised:
            return ""
        if any(names_visits(fit.flags) for fit in self.fits):
            return "These p are too small, because fish of one capture date are alike: see clustered."
        return "These p are too small, because the fish are clustered and the test takes them to be independent: " + (
            "no random effect can be fitted here."
            if self.pooled.choice or self.pooled.sampling_in_words
            else "use --error auto, or --random-effect."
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
        return f"The groups grow differently ({p_value(overall)}); at the 5% level, {detail}. {self.caution}".strip()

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
    estimates = np.array([fit.params[name] for fit in (*fits, pooled)])
    finite = estimates[np.isfinite(estimates)]
    anchors = np.unique(finite) if len(finite) else pooled.sample.length.max(keepdims=True)
    margin = max(np.ptp(anchors), 0.1 * abs(anchors[0]), 1e-3) / 2
    knots = np.concatenate([[anchors[0] - margin], anchors, [anchors[-1] + margin]])
    values = [np.interp(np.linspace(0, len(knots) - 1, 41), np.arange(len(knots)), knots), anchors]
    infinite_sides = np.unique(np.sign(estimates[np.isinf(estimates)]))
    values += [anchors[-1] + side * margin * np.geomspace(2, 1e7, 24) for side in infinite_sides]
    return np.unique(np.clip(np.concatenate(values), low, high))


def _combined(fits: Sequence[Fit], rss: Sequence[np.ndarray | float]) -> np.ndarray:
    """The RSS of all groups together, from each one's own. Where each has its own σ, their likelihoods multiply."""
    if fits[0].problem.likelihood.least_squares:
        return np.array(rss).sum(axis=0)
    sizes = [fit.scatter.size if fit.sample.share is not None else fit.n for fit in fits]
    logs = [size * np.log(np.maximum(of_group, 1e-300) / size) for size, of_group in zip(sizes, rss, strict=True)]
    return sum(sizes) * np.exp(sum(logs) / sum(sizes))


def _share(name: str, fits: Sequence[Fit], pooled: Fit, profilers: Sequence[Profiler]) -> tuple[float, float]:
    """The best common value of one parameter, and its RSS.

    Given that value the groups are independent, so their profiles combine: each group fits a batch of
    candidate values, and the batch narrows around the best.
    """
    if len({fit.params[name] for fit in fits}) == 1:  # such as an infinite Linf in every group
        return fits[0].params[name], float(_combined(fits, [fit.rss for fit in fits]))
    values, starts = _candidates(name, fits, pooled), [pooled.found.x[:1]] * len(fits)
    for _ in range(_ZOOMS):
        results = [profiler.best({name: values}, start) for profiler, start in zip(profilers, starts, strict=True)]
        total = _combined(fits, [rss for rss, _ in results])
        best = int(np.argmin(total))
        value, starts = values[best], [points[best : best + 1] for _, points in results]
        sides = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
        values = np.unique([np.linspace(side, value, 7) for side in sides])
    return float(value), float(total[best])


def _share_all(fits: Sequence[Fit], pooled: Fit) -> float:
    """The RSS of one curve for all groups."""
    if pooled.problem.likelihood.least_squares:
        return pooled.rss

    likelihood, groups = pooled.problem.likelihood, [fit.fitted().groups for fit in fits]

    def rss(point: np.ndarray) -> float:
        curves = (likelihood.error.response(pooled.problem.length_at(point, group.age)) for group in groups)
        return float(_combined(fits, [*map(likelihood.rss_about, groups, curves)]))

    best = rss(pooled.point)
    if not likelihood.random_sample or fits[0].sample.common is not None:
        return best
    # The pooled fit has one σ. Weighting each group by its own precision moves it to where they each have theirs.
    precision = np.repeat([1 / (f.sigma**2 + f.tau**2 + 1e-300) for f in fits], [len(f.sample.age) for f in fits])
    weights = precision / precision.mean() * (1 if pooled.sample.weights is None else pooled.sample.weights)
    (point,) = fit_catch(pooled.problem, Catch.of(replace(pooled.sample, weights=weights))).best.x
    return float(np.fmin(best, rss(point)))


def _pool(samples: Sequence[Sample]) -> Sample:
    """Each group's units stay its own, as they are in the separate fits. Common fish are taken once."""
    rows = [np.ones(len(s.age), bool) if s.common is None or s is samples[0] else ~s.common for s in samples]

    def joined(name: str) -> np.ndarray | None:
        parts = [getattr(sample, name) for sample in samples]
        return (
            None if parts[0] is None else np.concatenate([part[kept] for part, kept in zip(parts, rows, strict=True)])
        )

    arrays = ("age", "length", "weights", "visit", "unit", "count", "min_length", "individual")
    columns = {name: joined(name) for name in arrays}
    animals = None if columns["individual"] is None else len(np.unique(columns["individual"]))
    if (unit := columns["unit"]) is not None:
        columns["unit"] = unit * len(samples) + np.repeat(np.arange(len(samples)), [kept.sum() for kept in rows])
    unused = dict.fromkeys(("cluster", "common", "unaged_length", "unaged_count", "noticed_visit", "noticed_haul"))
    left_out = sum(sample.left_out for sample in samples)
    return replace(samples[0], **columns | unused, group={}, row_names=None, left_out=left_out, animals=animals)  # type: ignore[arg-type]


def _under_one_likelihood(request: Request, fits: Sequence[Fit]) -> tuple[Request, list[Sample], str]:
    """From each group's own choice: the error model that gains most in all, and a random effect if any needs one."""
    ((problem, plan),), samples = request.jobs, [fit.sample for fit in fits]
    needing = [name for fit in fits if (name := fit.random_effect)]
    likelihood, why_not = problem.likelihood, "no group needs one"
    if needing:
        clustered, mixed = [with_units(sample, needing[0]) for sample in samples], Likelihood(random_effect=True)
        if samples[0].common is not None:
            why_not = "the common fish rule one out"
        elif all(problem.under(mixed).usable(mixed.grouped(mixed.arrange(Catch.of(s))))[0] for s in clustered):
            likelihood, samples = mixed, clustered
        else:
            why_not = "some group has too few units for one"

    def under(error: ErrorModel) -> Problem:
        return problem.under(replace(likelihood, error=error))

    def total_aic(error: ErrorModel) -> float:
        return float(np.nan_to_num(sum(fit_catch(under(error), Catch.of(s), plan).aic[0] for s in samples), nan=np.inf))

    # Only an error model that some group chose is a candidate, so normal error is not dropped lightly.
    candidates = list(dict.fromkeys([normal.ERROR, *(fit.problem.likelihood.error for fit in fits)]))
    error = min(candidates, key=total_aic) if candidates[1:] else normal.ERROR
    effect = f"no random effect, as {why_not}"
    if likelihood.random_effect:
        effect = f"a random effect of {needing[0]}, which {len(needing)} of the {len(fits)} groups call for"
    choice = f"Chose {error.description}, which suits the groups best taken together; and {effect}."
    return replace(request, jobs=(Job(under(error), plan),), auto=False), samples, choice


def _counting_common_fish_once(request: Request, fits: Sequence[Fit]) -> list[Fit]:
    """The groups' fits for the tests, in which each has an equal share of every common fish."""
    if fits[0].sample.common is None:
        return list(fits)
    shares = [np.where(np.asarray(fit.sample.common), 1 / len(fits), 1.0) for fit in fits]
    return [fit_one(request, replace(fit.sample, share=share)) for fit, share in zip(fits, shares, strict=True)]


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
    table["p"] = np.where(df > 0, chdtrc(tested, chisq), np.nan)  # SciPy 1.14 would give 1 for no test
    table["F"] = np.expm1(chisq / size) * residual_df / tested
    table["p_F"] = fdtrc(tested, residual_df, table["F"])
    variances = 0 if problem.likelihood.least_squares else extra * problem.likelihood.variances
    table["aic"] = pooled.aic + n * np.log(table["rss"] / pooled.rss) + 2 * (df[-1] - df + variances)
    table["delta_aic"] = table["aic"] - table["aic"].min()
    return table


def _fish_of(sample: Sample) -> str:
    lengths = len(sample.age) if sample.count is None else int(sample.count.sum())
    return fish_counted(lengths, sample.animals or lengths)


def compare_group_samples(request: Request, samples: Sequence[Sample]) -> GroupComparison:
    (problem,), choice, asked = request.problems, None, request
    labelled = [sample for sample in samples if None not in sample.group.values()]
    if len(labelled) < 2:
        raise InputError("Comparing groups needs at least two. Name their column with --by (by= in Python).")
    if not problem.likelihood.true_likelihood:
        raise InputError(
            "Fish aged by length class have no true likelihood, so its ratio cannot test the groups. Compare their "
            "bootstrap intervals instead: jaxvbgf fit --by (analyse in Python)."
        )
    if problem.likelihood.random_effect and labelled[0].common is not None:
        raise InputError(
            "Common fish would bring their units' deviations into every group, and the test would count those "
            "several times. Leave out --common or --random-effect."
        )
    if not problem.free:
        raise InputError("Every parameter is fixed, so the groups cannot differ. Leave at least one free.")
    separate = compare_samples(labelled, request)
    skipped = list(separate.skipped)
    if request.auto:
        request, usable, choice = _under_one_likelihood(request, separate.fits)
        separate = compare_samples(usable, request)
        skipped += separate.skipped
    if len(separate.fits) < 2:
        raise InputError(f"Only one group could be fitted, so there is nothing to compare. {skipped[0]}")
    skipped += [
        Skipped(sample.group, problem.model.name, f"Its {_fish_of(sample)} belong to no known group.")
        for sample in samples
        if sample not in labelled
    ]
    pooled = fit_one(request, _pool([fit.sample for fit in separate.fits]))
    # Where the groups differ, the residuals of one curve say nothing of the error model.
    pooled = replace(pooled, flags=tuple(flag for flag in pooled.flags if flag.code not in OF_THE_GROUP))
    *fits, pooled = (replace(fit, choice=choice) for fit in (*separate.fits, pooled))
    table = _table(_counting_common_fish_once(request, fits), pooled)
    if (table["rss"] < table["rss"].iloc[0] * (1 - _ROUNDING)).any():  # the search of some group failed
        ((of_one_curve, plan),) = asked.jobs
        if plan.density < _SEARCHED_HARD:
            harder = Job(of_one_curve, replace(plan, density=_SEARCHED_HARD))
            return compare_group_samples(replace(asked, jobs=(harder,)), samples)
        warn(
            "With a parameter shared, the groups fit better than apart, even after a denser search. So that test is "
            "void, and is shown with a χ² of 0. A staircase that was passed over is the usual cause: bound Kpr and NGT."
        )
    return GroupComparison(tuple(fits), pooled, tuple(skipped), table)
