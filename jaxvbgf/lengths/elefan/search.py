"""Search length frequencies for the best curve, for those that are nearly as good, and over Linf and K."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxvbgf.lengths.elefan.evolution import MEMBERS, RATE, Box, Found, Populations, Rules, capacity, evolve
from jaxvbgf.lengths.elefan.score import Grid, Lookup, Scoring, normalised, tabulate
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.resampling.draws import bits, replicate_keys, uniform
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread

GENERATIONS = 200  # of a restart. By then most have settled, and another restart is worth more than going on.
NEARLY = 0.95  # a curve is nearly as good if its Rn is at least this share of the best
_TIE = 1e-9  # sums that differ by less are equal, but for rounding
_SPREADING_POPULATIONS, _SPREADING_GENERATIONS = 16, 60
_SURFACE_GENERATIONS = 20
_LEADERS = 8  # distinct results of the restarts, around which the search looks again
_NEIGHBOURHOOD = 0.1  # how far from a leader that search starts, as a share of each range


@dataclass(frozen=True, eq=False)
class Problem:
    """A curve, a score and a box to search."""

    model: Bertalanffy
    counts: np.ndarray  # [date, bin]
    grid: Grid
    scoring: Scoring
    box: Box
    devices: Sequence[Device]


@dataclass(frozen=True, eq=False)
class Optimum:
    curve: np.ndarray  # [parameter], the most central of those that tie for the best score
    esp: float
    asp: float
    tied: np.ndarray  # [curve, parameter], those of them with the least and the greatest of each parameter
    near: np.ndarray  # [curve, parameter], a spread of those that are nearly as good
    near_scores: np.ndarray  # their Rn
    restart_scores: np.ndarray  # the best Rn of each restart


def default_restarts(cells: int) -> int:
    """For a table of dates × bins. A small one is quick to score and has the narrowest optima, so it gets more."""
    return int(np.clip(200_000 // cells, 160, 1024))


def search_key(seed: int) -> np.ndarray:
    """Where a search's random numbers start: in a stream that no replicate of that seed reaches."""
    return replicate_keys(seed, slice(2**40, 2**40 + 1))[0, 0]


def substreams(keys: np.ndarray, count: int) -> np.ndarray:
    """[..., count]: streams of random numbers that branch from each key."""
    return bits(np.asarray(keys)[..., None], np.arange(count))


def random_populations(keys: np.ndarray, box: Box) -> Populations:
    """A population for each key, scattered over the box and scored in the first table."""
    parameters = box.lower.shape[-1]
    placing, evolving = substreams(keys, 2).T
    return Populations(
        points=uniform(substreams(placing, MEMBERS * parameters)).reshape(-1, MEMBERS, parameters),
        keys=evolving,
        tables=np.zeros(len(keys), np.int32),
        lower=np.broadcast_to(box.lower, (len(keys), parameters)),
        upper=np.broadcast_to(box.upper, (len(keys), parameters)),
    )


def populations_of(restarts: int) -> int:
    """How many populations `find_optimum` evolves for this many restarts: the total for a progress bar."""
    return restarts + refinements(restarts) + 2 * _SPREADING_POPULATIONS


def refinements(restarts: int) -> int:
    """How many populations search again around the leaders of this many restarts."""
    return -(-restarts // 2)


def find_optimum(problem: Problem, key: np.ndarray, restarts: int, advance: Callable[[int], None]) -> Optimum:
    """Search from `restarts` populations, again around the best of them, and map the curves near the winner.

    The table must have a peak. `advance` is told of each population that finishes.
    """
    lookup, asp = tabulate(problem.counts[None], problem.grid, problem.scoring)
    box, stages = problem.box, iter(substreams(key, 4))

    def scattered(count: int) -> Populations:
        return random_populations(substreams(next(stages), count), box)

    def run(populations: Populations, generations: int = GENERATIONS, ceiling: float = np.inf) -> Found:
        rules = Rules(box.periodic, np.int32(generations), np.float64(ceiling))
        return _evolve_everywhere(problem, lookup, populations, rules, advance)

    def spread_out(found: Found, floor: float) -> Found:
        """Those of `found` with an ESP of at least `floor`, and more that fill the room around them."""
        parents, populations = found.at_least(floor).points, scattered(_SPREADING_POPULATIONS)
        drawn = parents[(populations.points[..., 0] * len(parents)).astype(int)]
        return joined(found, run(populations._replace(points=drawn), _SPREADING_GENERATIONS, floor)).at_least(floor)

    first = run(scattered(restarts))
    restart_best = first.esp.max(axis=1)
    found = joined(first, run(around_leaders(first, scattered(refinements(restarts)), box.periodic)))

    nearly = asp[0] * np.log10(NEARLY)
    good = spread_out(found, found.esp.max() + nearly)
    best = spread_out(good, good.esp.max() - _TIE)
    best_point, esp = best_of(best, box.periodic)  # spreading out can chance on a better curve
    tied, nearly_best = best.at_least(esp - _TIE).points, joined(good, best).at_least(esp + nearly)
    kept = np.union1d(_thinned(nearly_best.points, best_point, box.periodic), np.argmax(nearly_best.esp))
    return Optimum(
        curve=box.curves(best_point),
        esp=esp,
        asp=float(asp[0]),
        tied=box.curves(tied[_thinned(tied, best_point, box.periodic, 0)]),
        near=box.curves(nearly_best.points[kept]),
        near_scores=normalised(nearly_best.esp[kept], asp),
        restart_scores=normalised(restart_best, asp),
    )


def _thinned(points: np.ndarray, centre: np.ndarray, periodic: np.ndarray, most: int = 200) -> np.ndarray:
    """The positions of the points that are extreme in some parameter, and of up to `most` others, far apart."""
    offsets = _offsets(points, centre, periodic)
    kept = [*np.argmin(offsets, axis=0), *np.argmax(offsets, axis=0)]
    gaps = np.min([np.sum((offsets - offsets[i]) ** 2, axis=1) for i in kept], axis=0)
    for _ in range(most):
        kept.append(np.argmax(gaps))
        gaps = np.minimum(gaps, np.sum((offsets - offsets[kept[-1]]) ** 2, axis=1))
    return np.unique(kept)


def _offsets(points: np.ndarray, origin: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """`points` less `origin`, the shorter way round the year."""
    return points - origin - np.where(periodic, np.round(points - origin), 0)


def around_leaders(restarts: Found, populations: Populations, periodic: np.ndarray) -> Populations:
    """`populations`, drawn in around the best few distinct results. A higher needle often stands close to one."""
    winners = restarts.points[np.arange(len(restarts.esp)), np.argmax(restarts.esp, axis=1)]
    _, ranked = np.unique(-np.round(restarts.esp.max(axis=1), 6), return_index=True)
    centres = winners[np.resize(ranked[:_LEADERS], len(populations.keys))]
    points = centres[:, None] + _NEIGHBOURHOOD * (2 * populations.points - 1)
    return populations._replace(points=np.where(periodic, points % 1, np.clip(points, 0, 1)))


def best_of(found: Found, periodic: np.ndarray) -> tuple[np.ndarray, float]:
    """The most central of the points with the highest ESP, and that ESP."""
    esp = found.esp.max()
    return most_central(found.at_least(esp - _TIE).points, periodic), float(esp)


def most_central(points: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """The point nearest the median of them all. The median itself might lie between two plateaus."""
    offsets = _offsets(points, points[0], periodic)
    return points[np.argmin(np.sum((offsets - np.median(offsets, axis=0)) ** 2, axis=1))]


def score_surface(problem: Problem, key: np.ndarray, linf_edges: np.ndarray, rate_edges: np.ndarray) -> np.ndarray:
    """[Linf, K]: the best Rn that a short search finds within each cell of a grid, over all other parameters."""
    lookup, asp = tabulate(problem.counts[None], problem.grid, problem.scoring)
    shape = len(linf_edges) - 1, len(rate_edges) - 1
    lower, upper = (np.tile(end, (*shape, 1)) for end in (problem.box.lower, problem.box.upper))
    lower[..., 0], upper[..., 0] = linf_edges[:-1, None], linf_edges[1:, None]
    lower[..., RATE], upper[..., RATE] = rate_edges[:-1], rate_edges[1:]
    cells = Box(lower.reshape(-1, lower.shape[-1]), upper.reshape(-1, upper.shape[-1]), problem.box.periodic)
    populations = random_populations(substreams(key, len(cells.lower)), cells)
    rules = Rules(cells.periodic, np.int32(_SURFACE_GENERATIONS))
    found = _evolve_everywhere(problem, lookup, populations, rules, lambda done: None)
    return normalised(found.esp.max(axis=1), asp).reshape(shape)


def _evolve_everywhere(
    problem: Problem, lookup: Lookup, populations: Populations, rules: Rules, advance: Callable[[int], None]
) -> Found:
    """Evolve populations on all cores and devices."""

    def work(task: slice, device: Device) -> Found:
        return evolve(problem.model, lookup, populations.part(task), rules, device)

    first = problem.devices[0]
    tasks = spans(len(populations.keys), 8 if first.platform == "cpu" else capacity(first))
    parts = []
    for part in spread(work, tasks, problem.devices):
        parts.append(part)
        advance(len(part.esp))
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


def joined(*parts: Found) -> Found:
    """One flat list of points."""
    points = np.concatenate([part.points.reshape(-1, part.points.shape[-1]) for part in parts])
    return Found(points, np.concatenate([part.esp.ravel() for part in parts]))
