"""The results of a whole analysis of tags: the models compared, the one reported, and the test of groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.groups import Skipped, skip_messages, with_groups
from jaxvbgf.analysis.source import versions
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tags import choice, repeats
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.choice import criterion, why_unranked
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.source import TagSource, unrecorded
from jaxvbgf.wording import listing, series

TIMES_OF_YEAR = np.linspace(0, 1, 147)
_BAND_LENGTHS = 60


def seasonal_rate(fit: TagFit, points: np.ndarray) -> np.ndarray:
    """[time of year, point]: the rate of growth, as a multiple of its mean over the year."""
    times, day = TIMES_OF_YEAR[:, None], 1 / 365
    return fit.problem.elapsed(points, times - day / 2, times + day / 2) / day


@dataclass(frozen=True, eq=False)
class TagEntry:
    """One group: its fits, and what was computed from the one that is reported."""

    fits: tuple[TagFit, ...]
    fit: TagFit
    intervals: pd.DataFrame | None = None  # of the bootstrap, by parameter
    failures: Mapping[str, int] = field(default_factory=dict)
    profile: pd.DataFrame | None = None
    band: pd.DataFrame | None = None  # of yearly growth: length, growth, lower, upper
    season: pd.DataFrame | None = None  # the limits of `seasonal_rate`: lower, upper

    @classmethod
    def of(cls, fits: Sequence[TagFit], fit: TagFit, boot: TagBootstrap[TagFit] | None, level: float) -> "TagEntry":
        if boot is None or boot.failed == boot.replicates:
            return cls(tuple(fits), fit, failures=boot.failures if boot else {})
        lengths = np.linspace(min(fit.animals.l1.min(), fit.at[0]), max(fit.animals.l1.max(), fit.at[1]), _BAND_LENGTHS)
        season = None
        if fit.problem.model.seasonal:
            rates = np.sort(seasonal_rate(fit, boot.drawn_points()[:2000]))
            season = pd.DataFrame(quantiles(rates, tails(boot.share(level))), columns=["lower", "upper"])
        intervals = boot.summary(level).drop(columns="estimate")
        return cls(tuple(fits), fit, intervals, boot.failures, None, boot.band(lengths, level), season)

    @property
    def delta(self) -> np.ndarray:
        """Each fit's AICc above the best."""
        criteria = np.array([*map(criterion, self.fits)])
        return criteria - criteria.min() if np.isfinite(criteria).any() else criteria

    @property
    def verdict(self) -> str:
        order, delta = np.argsort(self.delta, kind="stable"), self.delta
        best = self.fits[order[0]]
        if len(self.fits) == 1:
            return f"Only the {best.name} model was fitted."
        if np.isinf(delta).all():
            return "The recaptures are too few to compare the models."
        close = [f"{self.fits[i].name} (ΔAICc {delta[i]:.1f})" for i in order[1:] if delta[i] < INDISTINGUISHABLE]
        sentences = [
            f"The {best.name} model fits best" + (f", but is indistinguishable from {series(close)}." if close else ".")
        ]
        own = choice.supported(self.fits)
        if seasons := self._seasons():
            sentences.append(seasons)
        if self.fit is own and own is not best:
            sentences.append(f"So the estimates are of {own.name}.")
        elif self.fit is not own and self.fit.group:
            sentences.append(f"The estimates are of {self.fit.name}, which suits the groups best taken together.")
        return " ".join(sentences)

    def _seasons(self) -> str | None:
        """Whether the data show seasons, if curves with and without them were ranked."""
        ranked = sorted((fit for fit in self.fits if not why_unranked(fit)), key=criterion)
        seasonal, plain = (
            next((f for f in ranked if f.problem.model.seasonal == kind), None) for kind in (True, False)
        )
        if seasonal is None or plain is None:
            return None
        gain = choice.seasonal_gain(seasonal, plain)
        allowing = ", allowing for repeated recaptures" * plain.animals.clustered
        if gain >= INDISTINGUISHABLE:
            return f"Growth is seasonal (ΔAICc {gain:.1f}{allowing})."
        return f"The data do not show seasons{allowing}."

    @property
    def unranked(self) -> list[str]:
        """A sentence for each reason that some fits have no ΔAICc."""
        reasons = {fit.name: reason for fit in self.fits if (reason := why_unranked(fit))}
        return [
            f"Unranked, because {reason}: {series(name for name in reasons if reasons[name] == reason)}."
            for reason in dict.fromkeys(reasons.values())
        ]


class GrowthTest(NamedTuple):
    """Wald's test that all groups have the same yearly growth at both lengths, from bootstrap covariances.

    Where whole animals are resampled, those covariances are themselves uncertain, and p is from F rather than χ².
    """

    chisq: float
    df: int
    p: float
    left_out: Sequence[str] = ()  # the groups that were not compared
    df_animals: float | None = None  # the denominator's degrees of freedom, if p is from F

    @classmethod
    def of(cls, boots: Sequence[TagBootstrap[TagFit]], left_out: Sequence[str]) -> "GrowthTest":
        from scipy.special import chdtrc, fdtrc

        names = ["g_alpha", "g_beta"]
        growth = np.array([boot.fit.params[names] for boot in boots])
        covariance = [b.samples[names].cov().fillna(0) * repeats.variance_shortfall(b.fit.animals) for b in boots]
        precision = np.linalg.pinv(np.array(covariance), rcond=1e-9)
        shared = np.linalg.pinv(precision.sum(axis=0), rcond=1e-9) @ np.einsum("gij,gj->i", precision, growth)
        chisq = float(np.einsum("gi,gij,gj", growth - shared, precision, growth - shared))
        ranks = [np.linalg.matrix_rank(matrix, rtol=1e-9) for matrix in (*precision, precision.sum(axis=0))]
        df = int(sum(ranks[:-1]) - ranks[-1])
        if df and (clustered := [boot.fit.animals for boot in boots if boot.fit.animals.clustered]):
            fewest = min(map(repeats.degrees_of_freedom, clustered))
            return cls(chisq, df, float(fdtrc(df, fewest, chisq / df)), list(left_out), fewest)
        return cls(chisq, df, float(chdtrc(df, chisq)) if df else 1.0, list(left_out))

    @property
    def verdict(self) -> str:
        statistic = f"χ² = {self.chisq:.1f} on {self.df} df"
        if self.df_animals:
            statistic = f"F = {self.chisq / self.df:.1f} on {self.df} and {self.df_animals:.0f} df"
        figures = f"{statistic}, p {'< 0.001' if self.p < 0.001 else f'= {self.p:.2g}'}"
        finding = "The groups differ" if self.p < 0.05 else "There is no clear evidence that the groups differ"
        others = f" The test leaves out {listing(self.left_out, 12)}." if self.left_out else ""
        return f"{finding} in yearly growth ({figures}).{others}"


@dataclass(frozen=True, eq=False, repr=False)
class TagResults(Saveable):
    """What `analyse_tags` and `jaxvbgf tags` compute, and `load` opens again."""

    entries: tuple[TagEntry, ...]  # a group each
    skipped: tuple[Skipped, ...]
    test: GrowthTest | None
    replicates: int
    seed: int
    starts: int | None
    level: float
    source: TagSource
    versions: Mapping[str, str]

    @classmethod
    def of(cls, result: "TagResults | TagFit | TagBootstrap[TagFit]") -> "TagResults":
        """Any result of tags, in the one form that is stored and reported."""
        if isinstance(result, TagResults):
            return result
        fit, boot = (result, None) if isinstance(result, TagFit) else (result.fit, result)
        source = fit.source or unrecorded(fit.n)
        replicates, seed, starts = (boot.replicates, boot.seed, boot.starts) if boot else (0, 1, None)
        return cls((TagEntry.of([fit], fit, boot, 0.95),), (), None, replicates, seed, starts, 0.95, source, versions())

    @property
    def fits(self) -> tuple[TagFit, ...]:
        """The one that is reported for each group."""
        return tuple(entry.fit for entry in self.entries)

    @property
    def id(self) -> str | tuple[str, ...] | None:
        """The column, or columns, by which whole animals were resampled."""
        return self.fits[0].id

    @property
    def verdicts(self) -> list[str]:
        return [entry.verdict for entry in self.entries]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group, model and set of error terms."""
        pairs = [pair for entry in self.entries for pair in zip(entry.fits, entry.delta, strict=True)]
        rows = [
            {
                "model": fit.model,
                "terms": " ".join(fit.terms) or "none",
                **{name: getattr(fit, name) for name in ("n", "loglik", "aic", "aicc")},
            }
            | {"delta_aicc": delta, "supported": delta < INDISTINGUISHABLE, "alpha": fit.at[0], "beta": fit.at[1]}
            for fit, delta in pairs
        ]
        table = pd.concat([pd.DataFrame(rows), pd.DataFrame([fit.params.to_dict() for fit, _ in pairs])], axis=1)
        table["flags"] = [" ".join(flag.code for flag in fit.flags) for fit, _ in pairs]
        if any(reasons := [why_unranked(fit) or "" for fit, _ in pairs]):
            table["unranked"] = reasons
        return with_groups([fit.group for fit, _ in pairs], table)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each group and parameter of the reported fit, with its intervals."""
        tables = []
        for entry in self.entries:
            profile = None if entry.profile is None else entry.profile.add_prefix("profile_")
            table = pd.concat([entry.fit.params, entry.intervals, profile], axis=1).reset_index(names="parameter")
            table.insert(0, "model", entry.fit.name)
            table.insert(2, "at", table["parameter"].map(dict(zip(("g_alpha", "g_beta"), entry.fit.at, strict=True))))
            tables.append(with_groups([entry.fit.group] * len(table), table))
        return pd.concat(tables, ignore_index=True)

    def parts(self) -> list[str | pd.DataFrame]:
        sentences = [
            f"{group_name(entry.fit.group)}: {sentence}".removeprefix(": ")
            for entry in self.entries
            for sentence in (
                entry.fit.animals.described + ".",
                entry.verdict,
                *entry.unranked,
                *map(str, entry.fit.flags),
            )
        ]
        shown = self.estimates.drop(columns=["lower_mcse", "upper_mcse"], errors="ignore")
        test = [self.test.verdict] if self.test else []
        return [shown, *sentences, *test, *skip_messages(self.skipped, merge=True)]
