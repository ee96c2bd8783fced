"""The bootstrap of a curve through length frequencies."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis.bootstrap import Resampled, summarise
from jaxvbgf.analysis.display import freeze
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.errors import InputError, warn, whole_number
from jaxvbgf.lengths.elefan.replicates import (
    Replicates,
    default_replicate_restarts,
    replicate_counts,
    search_replicates,
)
from jaxvbgf.lengths.parameters import MODELS, PHI_PRIME, parameters_of
from jaxvbgf.lengths.setup import Setup
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import quantiles
from jaxvbgf.solver.status import Status
from jaxvbgf.wording import series

MOST_REPLICATES = 100_000
MOST_RESTARTS = 100_000
MOST_FISH = 20_000_000  # each is drawn in every replicate
_NOISY = 0.75  # with this share of noise, a perfect search would shorten an interval by a third
CAUTION = (
    "The intervals show how the answer moves when the same fish are redrawn. They leave out ELEFAN's own bias, the "
    "choice of settings, and any likeness among fish caught together, so they can miss the truth."
)


class Redrawable(Protocol):
    """What a bootstrap needs of a `LengthFit`, which this module cannot import because a fit makes its bootstrap."""

    @property
    def setup(self) -> Setup: ...

    @property
    def counts(self) -> pd.DataFrame: ...

    @property
    def leading_flags(self) -> tuple[Flag, ...]: ...

    def tabulate(self, curves: np.ndarray) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame: ...


Fit = TypeVar("Fit", bound=Redrawable)


@dataclass(frozen=True, eq=False, repr=False)
class LengthBootstrap(Resampled, Generic[Fit]):
    """Replicates of a fit to length frequencies. None is dropped: one with no peak is a row of NaN."""

    fit: Fit
    seed: int
    restarts: int  # of each replicate's search
    found: Replicates
    found_again: Replicates  # the first replicates, searched a second time with other random numbers

    def __post_init__(self) -> None:
        freeze(*self.found, *self.found_again)

    @property
    def statuses(self) -> np.ndarray:
        """A replicate fails only if it has no peak."""
        return np.where(np.isnan(self.found.scores), Status.UNDERDETERMINED.value, Status.CONVERGED.value)

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate: its parameters, φ′ and score. Times of year are within 1/2 of their estimates."""
        return self.fit.tabulate(self.found.curves).assign(score=self.found.scores)

    def summary(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Estimates and intervals, and `search_noise`: the share of each width that the search alone would give.

        Two searches of one replicate differ only by chance, and their difference has √2 times the spread of either.
        Widths add in squares, so a share of 0.5 means that a perfect search would shorten the interval by 13%.
        """
        values, again = self.fit.tabulate(self.found.curves), self.fit.tabulate(self.found_again.curves)
        limits = summarise(self.fit.summary()["estimate"], values, lambda: self.jackknife, level, method)
        gaps = values[: len(again)] - again
        for name, parameter in parameters_of(MODELS[self.fit.setup.model]).items():
            if parameter.angle:
                gaps[name] -= gaps[name].round()
        noise_width = 2 * quantiles(np.sort(gaps.abs().to_numpy().T), np.array([level]))[:, 0] / np.sqrt(2)
        width = limits["upper"] - limits["lower"]
        noise = (noise_width / width.where(width > 0)).clip(upper=1)
        return limits[["estimate", "lower", "upper"]].assign(search_noise=noise)

    def flags(self, level: float = 0.95) -> tuple[Flag, ...]:
        """What to beware of in the intervals for Linf, K and φ′. The fit's own flags apply too."""
        main = [name for name in ("Linf", MODELS[self.fit.setup.model].rate) if name in self.fit.setup.free]
        summary, flags = self.summary(level).loc[[*main, PHI_PRIME] if main else []], []
        outside = summary.index[(summary["estimate"] < summary["lower"]) | (summary["estimate"] > summary["upper"])]
        if len(outside):
            message = (
                f"The estimate lies outside its own interval for {series(outside)}. Redrawn samples have more chance "
                "peaks than the data, and prefer another curve. Trust neither: widen the bins or the moving average."
            )
            flags.append(Flag("outside_interval", message))
        if len(noisy := summary.index[summary["search_noise"] > _NOISY]):
            message = (
                f"Most of the width of the interval for {series(noisy)} is the search's own noise. Search each "
                "replicate harder with --bootstrap-restarts (restarts= in bootstrap), or narrow the bounds."
            )
            flags.append(Flag("noisy_search", message))
        return tuple(flags)

    def data(self, index: int) -> pd.DataFrame:
        """The counts of one replicate, laid out as the fit's."""
        counts, like = self.fit.setup.frequencies.counts, self.fit.counts
        drawn = replicate_counts(counts, self.seed, self.place_of(index))[0]
        return pd.DataFrame(drawn.T, like.index, like.columns)

    @property
    def headline(self) -> str:
        failed = f" {self.failed:,} had no peak." if self.failed else ""
        return (
            f"{self.replicates:,} replicates (seed {self.seed}), each with {self.restarts:,} restarts; "
            f"{len(self.found_again.scores):,} were searched twice to measure the search's noise.{failed}"
        )

    def parts(self) -> list[str | pd.DataFrame]:
        return [*map(str, self.fit.leading_flags), self.headline, self.summary(), *map(str, self.flags()), CAUTION]


def check_restarts(restarts: int | None) -> int | None:
    return None if restarts is None else whole_number("The number of restarts", restarts, 1, MOST_RESTARTS)


def run_bootstrap(
    fit: Fit, replicates: int, seed: int, restarts: int | None, progress: Progress
) -> LengthBootstrap[Fit]:
    replicates = whole_number("The number of replicates", replicates, 1, MOST_REPLICATES)
    seed = check_seed(seed)
    restarts = check_restarts(restarts) or default_replicate_restarts(fit.setup.restarts)
    problem = fit.setup.problem()
    if (problem.counts % 1).any():
        raise InputError(
            "Some counts are not whole numbers, so there are no fish to redraw. For a bootstrap, give the numbers "
            "that were measured, and not shares or numbers raised to the catch."
        )
    if (fish := problem.counts.sum()) > MOST_FISH:
        raise InputError(
            f"There are {fish:,.0f} fish, past the limit of {MOST_FISH:,} for a bootstrap. Give the numbers that were "
            "measured, and not numbers raised to the catch."
        )
    twice = min(replicates, max(30, replicates // 10))
    with tracker(progress, "Bootstrap", replicates + twice) as advance:
        found = search_replicates(problem, seed, replicates, restarts, advance)
        found_again = search_replicates(problem, seed, twice, restarts, advance, again=True)
    boot = LengthBootstrap(fit, seed, restarts, found, found_again)
    if boot.failed:
        warn(f"{boot.failed:,} of {replicates:,} replicates have no peak, so the intervals rest on the others.")
    return boot
