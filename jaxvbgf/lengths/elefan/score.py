"""The score of a growth curve: what its cohorts collect as they pass through the restructured samples.

A curve is a row of (Linf, rate, t_anchor, the model's seasonal parameters). One cohort is born each year at
t_anchor, so only the time of year of a sample matters.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.lengths.elefan.restructuring import available_sum, peak_heights, peak_starts, restructure
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.elementary import saturate
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel, bucket, fetch, padded, pointwise

TILE = 32  # curves that are scored side by side
# Unless a greatest age is given, cohorts are followed to 95% of Linf, which takes this many years times 1/K.
LIFESPAN = -math.log(0.05)


@dataclass(frozen=True)
class Scoring:
    """The settings that define the score."""

    ma: int  # bins in the moving average; odd
    max_age: float | None = None  # years for which a cohort is followed
    flag_out: bool = True  # a peak counts once, however many cohorts hit it
    damp: bool = False  # lower the peaks that hold few fish


class Grid(NamedTuple):
    """When the samples were taken, and how they were binned."""

    times: np.ndarray  # [date], as shares of the year
    first_edge: float
    width: float


class Lookup(NamedTuple):
    """One or more tables of restructured scores, flattened so that one compiled loop serves any size.

    A cell is one bin on one date in one table. Each date has an extra cell at either end, worth nothing, for
    lengths outside the bins. The cells of a *run* are credited together: a run is a peak, or else a single bin.
    """

    run: Array  # [cell], the number of the cell's run
    credit: Array  # [cell × 3], for the only hit on its run, the first of several, and a later one
    times: Array  # [date]
    dates: Array  # how many
    bins: Array
    first_edge: Array
    width: Array
    max_age: Array  # 0 if it follows from the curve


def tabulate(counts: np.ndarray, grid: Grid, scoring: Scoring) -> tuple[Lookup, np.ndarray]:
    """The lookup for counts [table, date, bin], and the ASP of each table."""
    scores = restructure(counts, scoring.ma, damp=scoring.damp)
    scores = np.pad(scores, [(0, 0), (0, 0), (1, 1)])
    if scoring.flag_out:
        in_peak = scores > 0
        begins_run = ~in_peak | peak_starts(scores)
        first, later = np.where(in_peak, peak_heights(scores), scores), np.where(in_peak, 0, scores)
    else:
        begins_run, first, later = np.ones(scores.shape, bool), scores, np.zeros(scores.shape)
    cells = bucket(scores.size, 2**15)
    arrays = {
        "run": padded(np.cumsum(begins_run, dtype=np.int32), cells),
        "credit": padded(np.stack([scores, first, later], axis=-1).ravel(), 3 * cells),
        "times": padded(grid.times, bucket(len(grid.times), 512)),
        "dates": np.int32(counts.shape[1]),
        "bins": np.int32(counts.shape[2]),
        "first_edge": np.float64(grid.first_edge),
        "width": np.float64(grid.width),
        "max_age": np.float64(scoring.max_age or 0),
    }
    # A kernel takes NumPy arrays, and sees them as JAX's.
    return Lookup(**cast(dict[str, Array], arrays)), available_sum(scores)


def normalised(esp: np.ndarray, asp: np.ndarray) -> np.ndarray:
    """Rn = 10^(ESP/ASP)/10, which is NaN for a table with no peak."""
    return 10 ** (esp / np.where(asp > 0, asp, np.nan) - 1)


class _Tally(NamedTuple):
    """A running ESP, and the last hits, which are not yet in it. Each field is [curve]."""

    total: Array
    previous_run: Array  # of the last hit that is in the total
    run: Array
    cell: Array  # of the hit that is credited next
    next_cell: Array


def _add_hit(lookup: Lookup, tally: _Tally, cell: Array) -> _Tally:
    """Take in a hit, and credit the one before the last.

    A hit's credit depends on whether the next is on the same run. Waiting one step more than that lets XLA
    keep the arithmetic, which it can vectorise, in a loop apart from the look-ups, which it cannot.
    """
    next_run = take(lookup.run, tally.next_cell)
    turn = jnp.where(tally.run == tally.previous_run, 2, tally.run == next_run).astype(jnp.int32)
    total = tally.total + take(lookup.credit, 3 * tally.cell + turn)
    return _Tally(total, previous_run=tally.run, run=next_run, cell=tally.next_cell, next_cell=cell)


def _whole_part(x: Array) -> Array:
    """floor(x) as int32, for 0 ≤ x < 2³¹. XLA's own conversion checks for overflow, and is not vectorised."""
    return lax.bitcast_convert_type(jnp.floor(x) + 2.0**52, jnp.int64).astype(jnp.int32)


def explained_sum(model: Bertalanffy, lookup: Lookup, table: Array, curves: Sequence[Array]) -> Array:
    """ESP of curves [parameter, curve] in one table of the lookup.

    A year moves every seasonal clock on by exactly 1. So each cohort's shortfall from Linf is a fixed share of
    the next younger one's, and a date costs one exponential however many cohorts there are. Older cohorts are
    longer, so the hits on one peak follow one another, and each need only be compared with its neighbours.
    """
    linf, rate, anchor, *season = curves
    yearly_rate = rate * model.growing_share(*season)
    anchor = anchor - jnp.floor(anchor)
    clock_at_birth = model.clock(anchor, *season)[0]
    yearly_share = saturate(yearly_rate, jnp.ones_like(rate))[2]
    max_age = jnp.where(lookup.max_age > 0, lookup.max_age, jnp.ceil(LIFESPAN / yearly_rate))
    most_cohorts = jnp.ceil(jnp.max(max_age)).astype(jnp.int32)
    asymptote = linf / lookup.width  # lengths are in bins from here on
    headroom = (linf - lookup.first_edge) / lookup.width + 1  # Linf's place among the cells of a date

    def add_date(date: Array, tally: _Tally) -> _Tally:
        time = take(lookup.times, date)
        time = jnp.where(time > anchor, time, time + 1)  # counted from the year in which the youngest was born
        years_left = max_age - (time - anchor)
        first_cell = (table * lookup.dates + date) * (lookup.bins + 2)

        def add_cohort(cohort: Array, state: tuple[_Tally, Array]) -> tuple[_Tally, Array]:
            tally, shortfall = state
            place = headroom - shortfall
            inside = (cohort <= years_left) & (shortfall <= asymptote) & (place > 0) & (place < lookup.bins + 1)
            cell = first_cell + _whole_part(jnp.where(inside, place, 0))
            return _add_hit(lookup, tally, cell), shortfall * yearly_share

        shortfall = asymptote * saturate(yearly_rate, model.clock(time, *season)[0] - clock_at_birth)[2]
        return lax.fori_loop(jnp.int32(0), most_cohorts, add_cohort, (tally, shortfall))[0]

    nowhere = jnp.zeros(linf.shape, jnp.int32)  # the first cell is outside the bins
    empty = _Tally(jnp.zeros_like(linf), nowhere, nowhere, nowhere, nowhere)
    tally = lax.fori_loop(jnp.int32(0), lookup.dates, add_date, empty)
    return _add_hit(lookup, _add_hit(lookup, tally, nowhere), nowhere).total


@Kernel
def _score_tiles(model: Bertalanffy, lookup: Lookup, tiles: Array, count: Array) -> Array:
    """ESP [tile, curve] of the first `count` tiles [tile, parameter, curve], in the first table."""

    def score_tile(index: Array, sums: Array) -> Array:
        return put(sums, explained_sum(model, lookup, jnp.int32(0), list(take(tiles, index)))[None], index)

    return lax.fori_loop(jnp.int32(0), count, score_tile, jnp.zeros((len(tiles), TILE)))


def explained_sums(model: Bertalanffy, lookup: Lookup, curves: np.ndarray, device: Device) -> np.ndarray:
    """ESP of each of curves [curve, parameter] in the lookup's first table."""
    batch, sums = 128, np.empty(len(curves))
    for first in range(0, len(curves), batch * TILE):
        part = curves[first : first + batch * TILE]
        tiles = np.pad(part, [(0, -len(part) % TILE), (0, 0)], mode="edge").reshape(-1, TILE, part.shape[1])
        found = _score_tiles(device, model, lookup, padded(tiles.transpose(0, 2, 1), batch), np.int32(len(tiles)))
        sums[first : first + len(part)] = fetch(found).ravel()[: len(part)]
    return sums


def lengths_at_age(model: Bertalanffy, curve: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The length of a cohort at each of `ages`, in years since its birth at t_anchor."""
    return pointwise(_length_function(model), ages, *curve)


@functools.cache
def _length_function(model: Bertalanffy) -> Callable[..., Array]:
    """One function for each model, so that it is compiled once."""

    def length(age: Array, linf: Array, rate: Array, anchor: Array, *season: Array) -> Array:
        elapsed = model.clock(anchor + age, *season)[0] - model.clock(anchor, *season)[0]
        return linf * (1 - saturate(rate * model.growing_share(*season), elapsed)[2])

    return length
