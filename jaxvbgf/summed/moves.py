"""Starts about the optima that a search has found so far.

The combinations of every level's season are too many for a grid. So all fish are moved round the year together, and
then one level at a time: to other seasons, to its own optima, and to the curves of the other levels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.models.short_seasons import short_seasons
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.summed import seasons
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.levels import Level, all_fish, levels_of
from jaxvbgf.summed.seasons import Seasons, depth_of, retimed, round_the_year

SEASONAL = ("t0", "ts", "C", "NGT")
_OTHER_ZEROS = (-0.4, -0.15, 0.15)  # years from the best
_LEVELS_THAT_LEND = 3  # their curves, to each of the others
_SHORT_SEASONS = 12
_FEW_LEVELS = 4


class Batch(NamedTuple):
    """Starts of one sort, of which only the best are followed to their ends."""

    x: np.ndarray
    level: Level | None = None  # that was moved, if only one was


@dataclass(frozen=True, eq=False)
class Moves:
    deviance: SummedDeviance

    @cached_property
    def everyone(self) -> Level:
        return all_fish(self.deviance)

    @property
    def stops(self) -> bool:
        return depth_of(self.deviance.problem) == "NGT"

    @cached_property
    def levels(self) -> list[Level]:
        """Where only Linf and K differ, and growth never stops, no level has optima of its own to speak of."""
        problem = self.deviance.problem
        is_smooth = problem.is_of_the_paper and not self.stops and not problem.formulas.keys() & {*SEASONAL}
        return [] if is_smooth and problem.search.density == 1 else levels_of(self.deviance)

    @cached_property
    def separate_fits(self) -> list[np.ndarray]:
        """For each level, [optimum, parameter]: those of its fish by themselves, if an accelerator can find them."""
        first, *others = self.deviance.parts
        none = np.empty((0, len(self.deviance.problem.curve_names)))
        found = None if others or not self.levels else first.curves_of([level.fish for level in self.levels])
        return found or [none] * len(self.levels)

    @property
    def share_some(self) -> bool:
        """Whether some level has parameters in common with others."""
        return not all(level.directions.any(axis=1).all() for level in self.levels)

    def from_separate_fits(self, x: np.ndarray) -> np.ndarray:
        """Every level at its own best curve. What they share is as in `x`, or else as in one of those curves."""
        problem = self.deviance.problem
        best_curves = [
            (level, curves[0]) for level, curves in zip(self.levels, self.separate_fits, strict=True) if len(curves)
        ]
        if not best_curves:
            return x[None][:0]
        points = [x]
        if self.share_some:
            largest = sorted(best_curves, key=lambda pair: -pair[0].fish.sum())[: self._many(8, 2)]
            points += [self.everyone.moved(problem, x, curve) for _, curve in largest]
        starts = np.array(points)
        for level, curve in best_curves:
            starts = level.moved(problem, starts, curve)
        return starts

    def _many(self, usually: int, if_costly: int) -> int:
        return (if_costly if self.deviance.is_costly else usually) * self.deviance.problem.search.density

    def _short_seasons(self, level: Level) -> Seasons:
        """Those that hold only a few of the times of year at which its fish were aged."""
        ages = self.deviance.parts[0].data.known_ages
        if ages is None or self.deviance.is_costly or not self.deviance.problem.turns_freely:
            return Seasons(np.empty(0), np.empty(0))
        times = np.unique(ages[level.fish] if len(ages) == len(level.fish) else ages)[None]
        longest = self.deviance.problem.ranges["NGT"][1]
        (ts,), (ngt,) = short_seasons(times, np.ones_like(times), self._many(_SHORT_SEASONS, 0), longest)
        return Seasons(ts[np.isfinite(ts)], ngt[np.isfinite(ts)])

    def _retimed(self, level: Level, x: np.ndarray, wanted: Seasons) -> np.ndarray:
        problem = self.deviance.problem
        return level.moved(problem, x, retimed(problem, level.curve(problem, x), wanted))

    def _nearby(self, level: Level, x: np.ndarray) -> Seasons:
        problem = self.deviance.problem
        ts, ngt = level.curve(problem, x)[[problem.places["ts"], problem.places["NGT"]]]
        return seasons.about(ts, ngt, few=self.deviance.is_costly and problem.search.density == 1)

    def round_the_year(self, x: np.ndarray, held: np.ndarray) -> Iterator[Batch]:
        """All fish together."""
        problem = self.deviance.problem
        if (depth := depth_of(problem)) is None:
            return
        if self.stops and not held[problem.places[depth]]:
            year = round_the_year(problem, self._many(10, 4), self._many(4, 3))
            yield Batch(self._retimed(self.everyone, x, Seasons.joined(year, self._short_seasons(self.everyone))))
        elif not held[problem.places["ts"]]:
            yield Batch(self._retimed(self.everyone, x, round_the_year(problem, self._many(4, 4), self._many(1, 1))))

    def _of_one_level(self, number: int, level: Level, x: np.ndarray, *, widely: bool) -> np.ndarray:
        problem, starts = self.deviance.problem, [x[None][:0]]
        if self.deviance.is_costly and problem.is_of_the_paper and not level.owns(problem, *SEASONAL):
            return starts[0]
        if widely:
            others = np.roll(np.arange(len(self.levels)), -number)[1:][: self._many(_LEVELS_THAT_LEND, 1)]
            curves = [*self.separate_fits[number], *(self.levels[other].curve(problem, x) for other in others)]
            starts.append(level.moved(problem, x, np.reshape(curves, (-1, len(problem.curve_names)))))
        if depth_of(problem) and level.owns(problem, "ts", "C", "NGT"):
            times = self._many(6 if self.stops else 3, 3) if level.owns(problem, "ts") else 1
            depths = self._many(3, 2 if times == 1 else 1) if self.stops and level.owns(problem, "NGT") else 1
            year = round_the_year(problem, times, depths)
            if not level.owns(problem, "ts"):
                year = year._replace(ts=np.full(len(year.ts), level.curve(problem, x)[problem.places["ts"]]))
            wanted = [year] if widely else []
            if self.stops and not self.deviance.is_costly:
                wanted.append(self._nearby(level, x))
                if widely and level.owns(problem, "ts") and level.owns(problem, "NGT"):
                    wanted.append(self._short_seasons(level))
            if wanted:
                starts.append(self._retimed(level, x, Seasons.joined(*wanted)))
        return np.concatenate(starts)

    def longer_stops(self, x: np.ndarray) -> np.ndarray:
        """For replicates of pauly, which often have another optimum there: of each of a few levels, or else of all."""
        problem = self.deviance.problem
        if not self.stops or "NGT" in problem.fixed:
            return x[None][:0]
        levels, starts = [level for level in self.levels if level.owns(problem, "NGT")], []
        for level in levels if 0 < len(levels) <= _FEW_LEVELS else [self.everyone]:
            ts, ngt = level.curve(problem, x)[[problem.places["ts"], problem.places["NGT"]], None]
            starts.append(self._retimed(level, x, Seasons(ts, ngt + 0.3 * (1 - ngt))))
        return np.concatenate(starts)

    def _of_slopes(self, x: np.ndarray) -> list[np.ndarray]:
        """A slope of ts has an optimum for about each half of a year that it may span."""
        axes, count = np.eye(self.deviance.size), self._many(6, 4)
        return [
            x + (years / span - x[place]) * axes[place]
            for place, span in self.deviance.slopes_of_ts.items()
            for years in (2 * np.arange(count) + 1) / count - 1
        ]

    def about(self, x: np.ndarray, held: np.ndarray, *, widely: bool) -> Iterator[Batch]:
        """Each level in turn; and whatever has no slope, moved off the flat.

        That is a level that rests on a limit, or a real age at length 0 that falls while growth has stopped.
        """
        deviance, problem = self.deviance, self.deviance.problem
        starts = self._of_slopes(x) if widely else []
        if self.stops and not held[problem.places["NGT"]]:
            starts += list(self._retimed(self.everyone, x, self._nearby(self.everyone, x)))
        if problem.origin == Origin.ZERO and problem.start in (Start.T0, Start.REAL_T0) and problem.seasonal:
            starts += [x + years * np.eye(deviance.size)[problem.places["t0"]] for years in _OTHER_ZEROS]
        if deviance.edges.beyond(x[None])[0]:
            starts.append(deviance.off_the_edge(x))
        for part, places in zip(deviance.parts, deviance.places, strict=True):
            for of_part in part.starts_about(x[places]) if widely else ():
                starts.append(x.copy())
                starts[-1][places] = of_part
        yield Batch(np.reshape(starts, (-1, deviance.size)))
        for number, level in enumerate(level.without(held) for level in self.levels):
            if level.directions.any():
                yield Batch(self._of_one_level(number, level, x, widely=widely), level)
