"""The results of a whole analysis with priors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from jaxvbgf.analysis.examine import Findings
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.groups import Skipped, of_fits, of_group, skip_messages
from jaxvbgf.analysis.results import Analysis
from jaxvbgf.analysis.source import Source, unrecorded, versions
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.posterior import Posterior


@dataclass(frozen=True, eq=False)
class PriorEntry(Findings[Mode]):
    """One model in one group."""

    fit: Mode
    posterior: Posterior | None = None
    verdict: str = ""  # on the group's models, by the data alone

    @property
    def flags(self) -> tuple[Flag, ...]:
        return (self.posterior or self.fit).flags

    def estimates(self, level: float) -> pd.DataFrame:
        """By parameter: its prior and its mode, and what any posterior gives."""
        mode = self.fit.at_each_mode.iloc[0].rename("mode")
        table = pd.DataFrame({"prior": [str(self.fit.priors.get(str(name), "")) for name in mode.index], "mode": mode})
        return table.join(self.posterior.summary(level)) if self.posterior else table

    def shown_estimates(self, level: float) -> pd.DataFrame:
        estimates = self.estimates(level)
        return estimates.loc[self.fit.shown(estimates.index)]


@dataclass(frozen=True, eq=False, repr=False)
class PriorResults(Analysis):
    """What an analysis or a comparison computes when it is given priors, and `load` opens again."""

    kind = "posterior"

    entries: tuple[PriorEntry, ...]
    skipped: tuple[Skipped, ...]
    level: float
    source: Source
    versions: Mapping[str, str]

    @classmethod
    def of(cls, result: "PriorResults | Mode | Posterior") -> "PriorResults":
        if isinstance(result, PriorResults):
            return result
        entry = PriorEntry(result) if isinstance(result, Mode) else PriorEntry(result.fit, result)
        return cls((entry,), (), 0.95, entry.fit.without_priors.source or unrecorded(entry.fit.n), versions())

    @property
    def fits(self) -> tuple[Mode, ...]:
        return tuple(entry.fit for entry in self.entries)

    @property
    def posteriors(self) -> tuple[Posterior, ...]:
        return tuple(entry.posterior for entry in self.entries if entry.posterior)

    @property
    def verdicts(self) -> list[str]:
        """For each group that had several models, which of them the data support by themselves."""
        return list(dict.fromkeys(of_group(entry.fit.group, entry.verdict) for entry in self.entries if entry.verdict))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group, model and parameter."""
        return self._stacked(PriorEntry.estimates)

    def _stacked(self, estimates: Callable[[PriorEntry, float], pd.DataFrame]) -> pd.DataFrame:
        def rows(entry: PriorEntry) -> pd.DataFrame:
            table = estimates(entry, self.level).reset_index(names="parameter")
            return table.assign(flags=" ".join(dict.fromkeys(flag.code for flag in entry.flags)))

        return of_fits((entry.fit, rows(entry)) for entry in self.entries)

    def sentences(self) -> list[str]:
        said = (of_group(e.fit.group, words) for e in self.entries for words in (e.verdict, *e.flags) if words)
        return list(dict.fromkeys(said))

    def parts(self) -> list[str | pd.DataFrame]:
        caption = [f"Estimates are medians, with {100 * self.level:g}% credible intervals."] if self.posteriors else []
        table = self._stacked(PriorEntry.shown_estimates).drop(columns="flags")
        return [table, *caption, *self.sentences(), *skip_messages(self.skipped, merge=True)]
