"""The results of a whole analysis of length frequencies: a fit for each group, with its bootstrap."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.groups import Skipped, of_group, stacked
from jaxvbgf.analysis.source import Source, versions
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.mixture.fit import MixtureResults

LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class LengthEntry:
    fit: LengthFit
    bootstrap: LengthBootstrap[LengthFit] | None = None

    def flags(self, level: float) -> tuple[Flag, ...]:
        """The flags of the fit, and of any bootstrap."""
        return self.fit.flags + (self.bootstrap.flags(level) if self.bootstrap else ())

    def other_flags(self, level: float) -> tuple[Flag, ...]:
        """All the flags but the fit's leading ones."""
        return tuple(flag for flag in self.flags(level) if flag not in self.fit.leading_flags)

    def estimates(self, level: float) -> pd.DataFrame:
        """By parameter: the estimate, its range among the near-best curves, and any interval."""
        summary = self.fit.summary()
        if self.bootstrap is None:
            return summary
        return summary.join(self.bootstrap.summary(level).drop(columns="estimate"))


@dataclass(frozen=True, eq=False, repr=False)
class LengthResults(Saveable):
    """What `analyse_lengths` and `jaxvbgf lengths` compute, and `load` opens again."""

    kind = "lengths"

    entries: tuple[LengthEntry, ...]
    skipped: tuple[Skipped, ...]  # groups that could not be fitted, and why
    level: float
    source: Source
    versions: Mapping[str, str]
    mixture: MixtureResults | None = None  # if both methods were asked for
    no_mixture: str = ""  # or else why it could not be fitted

    @classmethod
    def of(cls, result: "LengthResults | LengthFit | LengthBootstrap[LengthFit]") -> "LengthResults":
        """Any result of length frequencies, in the one form that is stored and reported."""
        if isinstance(result, LengthResults):
            return result
        entry = LengthEntry(result) if isinstance(result, LengthFit) else LengthEntry(result.fit, result)
        return cls((entry,), (), LEVEL, entry.fit.source, versions())

    @property
    def fits(self) -> tuple[LengthFit, ...]:
        return tuple(entry.fit for entry in self.entries)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group and parameter, φ′ among them."""

        def rows(entry: LengthEntry) -> pd.DataFrame:
            fit = entry.fit
            table = entry.estimates(self.level).reset_index(names="parameter")
            table.insert(0, "model", fit.model)
            flags = " ".join(dict.fromkeys(flag.code for flag in entry.flags(self.level)))
            table = table.assign(n=fit.n, bin=fit.bin, ma=fit.ma, score=fit.score, flags=flags)
            return table if entry.bootstrap is None else table.assign(failed=entry.bootstrap.failed)

        return stacked((entry.fit.group, rows(entry)) for entry in self.entries)

    def leading_flags(self) -> list[str]:
        """The flags that void any group's estimates, as sentences."""
        return [of_group(fit.group, flag) for fit in self.fits for flag in fit.leading_flags]

    def parts(self) -> list[str | pd.DataFrame]:
        flags = [of_group(entry.fit.group, flag) for entry in self.entries for flag in entry.other_flags(self.level)]
        mixture = ["By the mixture:", *self.mixture.parts()] if self.mixture else []
        return [*self.leading_flags(), self.table.drop(columns="flags"), *flags, *map(str, self.skipped), *mixture]
