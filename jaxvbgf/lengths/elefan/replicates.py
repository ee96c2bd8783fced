"""The bootstrap of length frequencies: redraw the fish of each date, restructure, and search afresh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxvbgf.lengths.elefan.evolution import Found, Populations, Rules, capacity, evolve
from jaxvbgf.lengths.elefan.score import normalised, tabulate
from jaxvbgf.lengths.elefan.search import (
    Problem,
    around_leaders,
    best_of,
    joined,
    random_populations,
    refinements,
    substreams,
)
from jaxvbgf.resampling.draws import bits, pick, replicate_keys
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread

# With few restarts, it pays to stop them sooner than a fit's and spend the time around their leaders.
_RESTART_GENERATIONS, _REFINING_GENERATIONS = 100, 150
_MOST_CELLS = {"cpu": 2**15, "accelerator": 2**22}  # of the tables in one task


class Replicates(NamedTuple):
    """A replicate that has no peak has NaN throughout."""

    curves: np.ndarray  # [replicate, parameter]
    scores: np.ndarray  # [replicate], Rn


def default_replicate_restarts(restarts: int) -> int:
    """The restarts for each replicate of a fit that had `restarts`."""
    return int(np.clip(restarts // 24, 8, 16))


def _streams(seed: int, replicates: slice) -> np.ndarray:
    """[3, replicate]: the keys for drawing its fish, for searching it, and for searching it again."""
    return substreams(replicate_keys(seed, replicates)[0], 3).T


def replicate_counts(counts: np.ndarray, seed: int, replicates: slice) -> np.ndarray:
    """[replicate, date, bin]: each date's fish, drawn with replacement from that date's. Counts are whole numbers."""
    keys = _streams(seed, replicates)[0]
    drawn = np.empty((len(keys), *counts.shape))
    date_keys = substreams(keys, len(counts))
    for date, sample in enumerate(counts.astype(np.int64)):
        bin_of_fish = np.repeat(np.arange(len(sample), dtype=np.int16), sample)
        fish = np.arange(len(bin_of_fish), dtype=np.uint64)
        for replicate, key in enumerate(date_keys[:, date]):
            chosen = pick(bits(key, fish), np.int64(len(fish)))
            drawn[replicate, date] = np.bincount(bin_of_fish[chosen], minlength=len(sample))
    return drawn


def search_tables(problem: Problem, counts: np.ndarray, keys: np.ndarray, restarts: int, device: Device) -> Replicates:
    """The best curve of each of `counts` [table, date, bin], by a short search with that table's own key.

    No search starts from the fit's own curve, which would hide the rivals that a replicate may prefer.
    """
    box = problem.box
    lookup, asp = tabulate(counts, problem.grid, problem.scoring)

    def run(each: list[Populations], generations: int) -> list[Found]:
        """Evolve the populations of all tables together."""
        tables = np.repeat(np.arange(len(each), dtype=np.int32), len(each[0].keys))
        together = Populations(*map(np.concatenate, zip(*each, strict=True)))._replace(tables=tables)
        points, esp = evolve(problem.model, lookup, together, Rules(box.periodic, np.int32(generations)), device)
        return list(map(Found, np.split(points, len(each)), np.split(esp, len(each))))

    streams = substreams(keys, restarts + refinements(restarts))
    wide = run([random_populations(of_table[:restarts], box) for of_table in streams], _RESTART_GENERATIONS)
    around = [
        around_leaders(found, random_populations(of_table[restarts:], box), box.periodic)
        for found, of_table in zip(wide, streams, strict=True)
    ]
    close = run(around, _REFINING_GENERATIONS)
    winners = [best_of(joined(*both), box.periodic) for both in zip(wide, close, strict=True)]
    points, esp = map(np.array, zip(*winners, strict=True))
    return Replicates(np.where(asp[:, None] > 0, box.curves(points), np.nan), normalised(esp, asp))


def search_replicates(
    problem: Problem, seed: int, count: int, restarts: int, advance: Callable[[int], None], *, again: bool = False
) -> Replicates:
    """The best curve of each of the first `count` replicates, on all cores and devices.

    With `again`, the same replicates are searched with other random numbers, which shows the search's own noise.
    """

    def work(task: slice, device: Device) -> Replicates:
        _, searching, searching_again = _streams(seed, task)
        counts = replicate_counts(problem.counts, seed, task)
        return search_tables(problem, counts, searching_again if again else searching, restarts, device)

    first, (dates, bins) = problem.devices[0], problem.counts.shape
    most_tables = _MOST_CELLS["cpu" if first.platform == "cpu" else "accelerator"] // (dates * (bins + 2))
    tasks = spans(count, max(min(capacity(first) // restarts, most_tables), 1))
    parts = []
    for part in spread(work, tasks, problem.devices):
        parts.append(part)
        advance(len(part.scores))
    return Replicates(*map(np.concatenate, zip(*parts, strict=True)))
