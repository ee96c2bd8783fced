"""Length frequencies as a part of a deviance: their parameters, their starts and how they are resampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.lengths.mixture import cohorts
from jaxvbgf.lengths.mixture.cohorts import Survey
from jaxvbgf.lengths.mixture.scoring import scoring
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.models.base import Parameter, Range, product, stack
from jaxvbgf.parameters.growth import LINF, ORIGIN, Zero
from jaxvbgf.parameters.origin import Start
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.draws import gamma
from jaxvbgf.runtime.kernels import padded
from jaxvbgf.samples.dates import share_of_year
from jaxvbgf.summed.part import Resample, Scheme
from jaxvbgf.summed.problem import Kind, SummedProblem
from jaxvbgf.summed.scored import Copies, ScoredPart
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.wording import option

WIDEST_CV = 0.25  # real cohorts have 0.03 to 0.2
FEWEST_TO_RESAMPLE = 6  # dates
_PARAMETERS = (
    Parameter("Z", "total mortality, per year", 0.01, 30, positive=True),
    Parameter("L50", "length at which half the fish are open to capture", 0, positive=True),
    Parameter("L50_to_L95", "further length until 95% are", 0, positive=True),
    Parameter("cv", "CV of Linf among fish", 0.02, WIDEST_CV, positive=True),
    Parameter("K_cv", "CV of K among fish", 0.002, 0.3, positive=True),
    Parameter("birth_sd", "SD of a cohort's dates of birth, in years", 0.005, 0.3, positive=True),
    Parameter("dispersion", "variance of the counts, over that of independent fish", 1.01, positive=True),
    Parameter("dome", "loss of long fish by the gear: it keeps exp(−dome) at the length that 99% fall short of", -8, 8),
)
_OF_THE_SECOND = (
    Parameter("second_lag", "share of a year's growth between its two recruitments", 0.2, 0.8),
    Parameter("second_size", "size of the second recruitment, over the first", 0.02, 50, positive=True),
)
_AGES_APART = 12  # cohorts that are older at the first date form a plus group
_MOST_CELLS = 2_000_000  # cohorts × dates × bins
_CUT_OFF = 0.02  # with this share of the fish in the last bin, the longer ones were evidently not counted
_TYPICAL_SAMPLE = 200  # fish, for which shares are taken to stand
_SHORTEST_LINF = 0.6  # over the length that 99% of the fish fall short of


@dataclass(frozen=True, eq=False)
class Counted(OneSource):
    """An observation is a date's count in a bin, and the unit is the date."""

    kind, noun = "lengths", "measured fish"

    days: np.ndarray  # since 1970
    first_edge: float
    width: float
    counts: np.ndarray  # [date, bin]
    length_name: str = "length"
    # If it ties the cohorts' births to the t0 of aged fish.
    birthday: str | None = None  # type: ignore[assignment]

    @classmethod
    def of(cls, frequencies: Frequencies, scale: float = 1.0, birthday: str | None = None) -> Self:
        frequencies.check()
        data = frequencies.trimmed()
        days = data.dates.astype(np.int64).astype(np.float64)
        return cls(days, scale * data.first_edge, scale * data.width, data.counts, data.length_name, birthday)

    @cached_property
    def frequencies(self) -> Frequencies:
        dates = self.days.astype(np.int64).astype("datetime64[D]")
        return Frequencies(dates, self.first_edge, self.width, self.counts, length_name=self.length_name)

    @property
    def are_shares(self) -> bool:
        """Whether the counts are shares or percentages, and so do not say how many fish there were."""
        return bool((self.counts % 1).any() and np.median(self.counts.sum(axis=1)) < 101)

    @property
    def fish(self) -> np.ndarray:
        """The counts that are fitted."""
        return self.counts * (_TYPICAL_SAMPLE / np.median(self.counts.sum(axis=1)) if self.are_shares else 1)

    @property
    def times(self) -> np.ndarray:
        """In years since the birthday before the first date."""
        years, shares = self.frequencies.years, share_of_year(self.frequencies.dates, self.birthday or "01-01")
        return shares + np.round(years - years[0] - (shares - shares[0]))

    @property
    def start(self) -> Start:
        return Start.ANCHOR

    @property
    def long_fish(self) -> float:
        return self.frequencies.length_quantile(0.99)

    @property
    def n(self) -> int:
        return round(self.fish.sum())

    def units(self) -> np.ndarray:
        return np.arange(len(self.days)).repeat(self.counts.shape[1])

    @property
    def drawn(self) -> str:
        return "sampling dates" if len(self.days) >= FEWEST_TO_RESAMPLE else "measured fish"

    @property
    def counted(self) -> str:
        fish = "shares of fish" if self.are_shares else f"{self.n:,} fish"
        return f"{fish} measured on {len(self.days):,} dates"


@dataclass(frozen=True, eq=False)
class Cohorts(Kind):
    name = "lengths"

    recruitments: int | None = None  # in a year. With None, the search chooses.

    def __post_init__(self) -> None:
        if isinstance(self.recruitments, bool) or self.recruitments not in (None, 1, 2):
            raise InputError(f"recruitments is {self.recruitments!r}. Give 1 or 2, or leave it to the data.")

    @property
    def parameters(self) -> Sequence[Parameter]:
        return _PARAMETERS + _OF_THE_SECOND if self.recruitments == 2 else _PARAMETERS

    def method(self, data: Counted) -> str:
        return (
            "Each date's counts were Dirichlet-multinomial, from a mixture of normal cohorts with free strengths, "
            "constant mortality and logistic selection. The strengths had a log-normal penalty, and mortality, "
            "selection and spread weak ones. Their curve was allowed an error of its own, with SDs of "
            f"{cohorts.LINF_DOUBT:.0%} in Linf and {cohorts.RATE_DOUBT:.0%} in K."
        )

    def part(self, problem: SummedProblem, data: Counted) -> "Mixture":
        return Mixture(problem, data)


class WholeDates(Scheme):
    """If the dates are few, it draws the counts instead, as noisy as they were found to be.

    The error of the model's own curve is drawn too.
    """

    def draw(self, keys: np.ndarray) -> Resample:
        part = self.part
        copies = self.copies(keys) if self.count >= FEWEST_TO_RESAMPLE else np.ones((len(keys), self.count))
        drawn = part.with_copies(copies)
        if self.count < FEWEST_TO_RESAMPLE:
            dispersion = math.exp(self.x[part.problem.places["dispersion"]])
            drawn["counts"] = dispersion * gamma(keys, 0, part.arrays.counts / dispersion)
        drawn["usual"][:, -cohorts.DOUBTS :] = draws.normals(keys, 1, cohorts.DOUBTS)
        return Resample(drawn, copies)


@dataclass(frozen=True, eq=False)
class Mixture(ScoredPart[Counted]):
    """Its hidden coordinates are the last four fields of `Stock`."""

    terms = staticmethod(cohorts.terms)
    scoring = staticmethod(scoring)
    penalty = staticmethod(cohorts.penalty)
    hidden_name = "cohorts"

    @property
    def recruitments(self) -> int:
        return int(self.kind.recruitments or 1)

    @cached_property
    def arrays(self) -> Survey:
        data, fish = self.data, self.data.fish
        edges, bins = data.frequencies.edges, fish.shape[1]
        # One more bin is open, and says that no fish was longer.
        used = bins + (fish[:, -1].sum() < _CUT_OFF * fish.sum())
        room, dates = -(-(bins + 1) // 16) * 16, max(-(-len(fish) // 4) * 4, 12)
        edges = np.append(edges, np.full(room - bins, 10 * edges[-1]))
        midpoints = np.append(data.frequencies.midpoints, np.full(room - bins, edges[bins]))
        years = np.arange(-_AGES_APART, 2 * math.floor((data.times[-1] + 0.9) / 2) + 2, dtype=np.float64)
        births, second = np.tile(years, self.recruitments), np.arange(self.recruitments).repeat(len(years))
        if (cells := len(births) * dates * room) > _MOST_CELLS:
            raise InputError(
                f"The mixture would have {cells:,} cells (cohorts × dates × bins), past the limit of {_MOST_CELLS:,}. "
                f"Use {option('monthly')}, a wider {option('bin')}, or fewer years."
            )
        return Survey(
            np.pad(data.times, (0, dates - len(fish)), "edge"),
            edges,
            midpoints,
            1.0 * (np.arange(room) < used),
            padded(padded(fish, room, axis=1), dates),
            births,
            1.0 * second,
            1.0 * (births == years[0]),
            np.array(np.median(fish.sum(axis=1))),
            np.array(data.frequencies.length_quantile(0.1)),
            np.array(data.long_fish),
            np.array(float(self.is_tied and not self.pinned)),
            self.problem.form,
        )

    @property
    def room(self) -> int:
        return self.arrays.counts.size * len(self.arrays.births)

    @property
    def hidden(self) -> int:
        return 3 + len(self.arrays.births)

    @property
    def shift(self) -> int:
        """Its place in a point."""
        return len(self.problem.names)

    @property
    def is_tied(self) -> bool:
        """Whether cohorts are born at the curve's own origin, give or take whole years."""
        of_ages = self.problem.start == Start.T0 and self.data.birthday is not None
        return self.problem.start == Start.ANCHOR or of_ages

    @property
    def pinned(self) -> list[int]:
        return [self.shift] if self.problem.start == Start.ANCHOR else []

    def limits(self) -> dict[str, Range]:
        long_fish, size = self.data.long_fish, float(self.arrays.typical_size)
        return {
            "Linf": (_SHORTEST_LINF * long_fish, 4 * long_fish),
            self.problem.curve_names[1]: (0.01, 20),
            "L50": (long_fish / 1000, 2 * long_fish),
            "L50_to_L95": (self.data.width / 4, 2 * long_fish),
            "dispersion": (1.01, 2 + size),
        }

    def obstacle(self) -> str | None:
        if np.count_nonzero(self.data.counts.any(axis=0)) < 6:
            return f"The fish fall in under six bins, which cannot show cohorts. Use a narrower {option('bin')}."
        return None

    def why_no_seasons(self) -> str | None:
        if len(np.unique(np.floor(8 * (self.data.times % 1)))) < 4:
            return "The lengths were sampled at too few times of year to show a season. Use the typical model."
        return None

    def curves(self) -> np.ndarray:
        """Two recruitments repeat after half a year."""
        rates, anchors = np.geomspace(0.1, 5, 9), np.arange(4 // self.recruitments) / 4
        rate, anchor = product(np.arange(len(rates)), anchors)
        return stack(math.log(self.data.long_fish), np.log(rates[rate]), anchor + rate % 2 / 8)

    def starts(self, curve: np.ndarray, zero: float) -> list[list[float]]:
        """Wide cohorts and noisy counts smooth the deviance, so that the first steps see far."""
        short_fish, rate = float(self.arrays.short_fish), float(self.problem.yearly_rate(curve))
        dispersion = 2 + float(self.arrays.typical_size) / 200
        named = [*np.log([2 * rate, short_fish, 0.3 * short_fish, 0.09, 0.04, 0.08, dispersion]), 0.0, 0.5, -0.5]
        shifts = [-math.floor(zero)] if self.is_tied else np.arange(4) / 4 - zero
        return [[*named[: len(self.problem.added)], shift, *[0.0] * (self.hidden - 1)] for shift in shifts]

    def starts_about(self, x: np.ndarray) -> list[np.ndarray]:
        """A gear that takes all but the shortest fish can explain the counts, and so can one with a broad dome.

        Where other data set the curve's origin, the year in which the plus group ends may be one earlier or later.
        """
        short_fish, long_fish = float(self.arrays.short_fish), self.data.long_fish
        gears = [
            (*np.log([short_fish, 0.3 * short_fish]), 0),
            (*np.log([0.7 * short_fish, 0.15 * short_fish]), 0),
            (*np.log([0.8 * long_fish, 0.8 * long_fish]), 1),
        ]
        points, count = self.with_each(x, ("L50", "L50_to_L95", "dome"), gears), len(self.arrays.births)
        for years in () if self.pinned else (-1, 1):
            points.append(x.copy())
            points[-1][self.shift] += years
            points[-1][-count:] = np.roll(x[-count:].reshape(self.recruitments, -1), -years, axis=1).ravel()
        return points

    def is_absurd(self, x: np.ndarray) -> np.ndarray:
        """One wide cohort can explain any sample, as can fish that lie far beyond Linf."""
        wide = (x[:, self.problem.places["cv"]] >= math.log(0.99 * WIDEST_CV)) & ("cv" not in self.problem.bounds)
        short = x[:, LINF] <= math.log(1.01 * _SHORTEST_LINF * self.data.long_fish)
        return wide | (short & ("Linf" not in self.problem.bounds))

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """With t_anchor that of the larger recruitment, and within the first year."""
        problem, x = self.problem, x.copy()
        if problem.start != Start.ANCHOR or "t_anchor" in problem.constrained:
            return x
        strengths = x[:, -len(self.arrays.births) :].reshape(len(x), self.recruitments, -1).copy()
        x[:, ORIGIN] += x[:, self.shift]
        if self.recruitments == 2 and not problem.constrained.keys() & {"second_lag", "second_size"}:
            lag, size = problem.places["second_lag"], problem.places["second_size"]
            for row in np.flatnonzero(x[:, size] > 0):
                x[row, [ORIGIN, lag, size]] = x[row, ORIGIN] + x[row, lag], 1 - x[row, lag], -x[row, size]
                strengths[row] = strengths[row, 1], np.roll(strengths[row, 0], -1)
        turns = np.floor(np.nan_to_num(problem.zeros(x, Zero.TIME))).astype(int)
        x[:, ORIGIN], x[:, self.shift] = x[:, ORIGIN] - turns, 0
        x[:, -len(self.arrays.births) :] = [
            np.roll(of_point, turn, axis=1).ravel() for of_point, turn in zip(strengths, turns, strict=True)
        ]
        return x

    def with_copies(self, copies: np.ndarray) -> Copies:
        counts = self.arrays.counts
        return {
            "copies": padded(copies, len(counts), axis=1),
            "counts": np.broadcast_to(counts, (len(copies), *counts.shape)),
            "usual": np.zeros((len(copies), cohorts.WEAK_PENALTIES)),
        }

    def scheme(self, x: np.ndarray) -> Scheme:
        return WholeDates(self, x)

    @property
    def is_surveyed(self) -> bool:
        """The likelihood already allows for the fish of one date being alike."""
        return False

    @property
    def owners(self) -> np.ndarray:
        dates, bins = np.indices(self.arrays.counts.shape)
        return np.where((dates < len(self.data.days)) & (self.arrays.used[bins] > 0), dates, -1)

    def unpadded(self, terms: np.ndarray) -> np.ndarray:
        """The open bin is counted with the last."""
        dates, bins = self.data.counts.shape
        return np.add.reduceat(terms[:dates], np.arange(bins), axis=1).ravel()
