"""The compiled search: differential evolution (Storn and Price 1997), many populations at a time.

The score is a step function, so nothing here uses a derivative. Each population is one restart on one table.
None reads another's numbers, so its result does not depend on how they are shared among threads and devices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.lengths.elefan.score import TILE, Lookup, explained_sum
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.resampling.draws import bits, pick
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel, fetch, padded
from jaxvbgf.runtime.threads import spans

MEMBERS = TILE  # curves in a population
RATE = 1  # the position of K among the parameters. It is searched on a log scale.
_CROSSOVER = 0.95  # high, because the parameters can only improve together, along ridges
_SMALLEST_STEP = 0.1  # a trial moves by between this and all of the difference between two members
_NO_CEILING = np.float64(np.inf)


class Box(NamedTuple):
    """The range of each parameter. A fixed one has no width. The search works in the unit cube that it maps to."""

    lower: np.ndarray  # [..., parameter]
    upper: np.ndarray
    periodic: np.ndarray  # a time of year that ranges over the whole year, so that its ends meet

    def curves(self, points: np.ndarray) -> np.ndarray:
        """The curves [..., parameter] at points of the unit cube."""
        curves = self.lower + points * (self.upper - self.lower)
        lower, upper = self.lower[..., RATE], self.upper[..., RATE]
        curves[..., RATE] = lower * (upper / lower) ** points[..., RATE]
        return np.clip(curves, self.lower, self.upper)


class Populations(NamedTuple):
    """The searches to make."""

    points: np.ndarray  # [population, member, parameter], where they start in the unit cube
    keys: np.ndarray  # [population], the stream of random numbers of each
    tables: np.ndarray  # [population], the table of the lookup that each is scored in
    lower: np.ndarray  # [population, parameter], the box of each
    upper: np.ndarray

    def part(self, which: slice) -> "Populations":
        return Populations(*(field[which] for field in self))


class Found(NamedTuple):
    """Points [..., parameter] of the unit cube, and the ESP of each."""

    points: np.ndarray
    esp: np.ndarray

    def at_least(self, esp: float) -> "Found":
        return Found(self.points[self.esp >= esp], self.esp[self.esp >= esp])


class Rules(NamedTuple):
    periodic: np.ndarray  # [parameter]
    generations: np.int32
    ceiling: np.float64 = _NO_CEILING  # curves with at least this ESP are all equally good, and so spread out


def capacity(device: Device) -> int:
    """How many populations one call takes."""
    return 64 if device.platform == "cpu" else 4096


def evolve(model: Bertalanffy, lookup: Lookup, populations: Populations, rules: Rules, device: Device) -> Found:
    """The last generation of each population: [population, member]."""
    size, at_once, parts = capacity(device), device.platform != "cpu", []
    for part in spans(len(populations.keys), size):
        batch, count = populations.part(part), part.stop - part.start
        # At once, every population is run, so the spare ones must be valid.
        filled = Populations(*(field[np.arange(size) % count] if at_once else padded(field, size) for field in batch))
        parts.append(fetch(_evolve_all(device, (model, at_once), lookup, filled, rules, np.int32(count)))[:count])
    found = np.concatenate(parts)
    return Found(found[:, :-1].transpose(0, 2, 1), found[:, -1])


@Kernel
def _evolve_all(
    static: tuple[Bertalanffy, bool], lookup: Lookup, populations: Populations, rules: Rules, count: Array
) -> Array:
    """[population, the parameters and then ESP, member].

    An accelerator runs all populations at once. A CPU runs the first `count` in turn, each with its members
    side by side: that keeps one table in the cache, and no population waits for another's older cohorts.
    """
    model, at_once = static
    if at_once:
        return jax.vmap(lambda population: _evolve_one(model, lookup, population, rules))(populations)

    def run(index: Array, results: Array) -> Array:
        population = jax.tree.map(lambda field: take(field, index), populations)
        return put(results, _evolve_one(model, lookup, population, rules)[None], index)

    size, members, parameters = populations.points.shape
    return lax.fori_loop(jnp.int32(0), count, run, jnp.zeros((size, parameters + 1, members)))


class _Generation(NamedTuple):
    points: Array  # [parameter, member]
    esp: Array  # [member]
    trials: Array  # [parameter, member], each member's challenger


def _evolve_one(model: Bertalanffy, lookup: Lookup, population: Populations, rules: Rules) -> Array:
    """Evolve one population: here each field of `population` lacks its first axis."""
    lower, upper = population.lower, population.upper

    def advance(number: Array, generation: _Generation) -> _Generation:
        curves = [lower[i] + (upper[i] - lower[i]) * row for i, row in enumerate(generation.trials)]
        curves[RATE] = lower[RATE] * jnp.exp(jnp.log(upper[RATE] / lower[RATE]) * generation.trials[RATE])
        esp = explained_sum(model, lookup, jnp.asarray(population.tables), curves)
        # A tie goes to the challenger, so that a population drifts across the flat steps of the score.
        wins = esp >= jnp.minimum(generation.esp, rules.ceiling)
        points = jnp.where(wins[None], generation.trials, generation.points)
        trials = _challengers(points, bits(jnp.asarray(population.keys), number), jnp.asarray(rules.periodic))
        return _Generation(points, jnp.where(wins, esp, generation.esp), trials)

    start = jnp.asarray(population.points).T
    last = lax.fori_loop(
        jnp.int32(0), rules.generations, advance, _Generation(start, jnp.full(MEMBERS, -jnp.inf), start)
    )
    return jnp.concatenate([last.points, last.esp[None]])


def _challengers(points: Array, key: Array, periodic: Array) -> Array:
    """For each member, a random member moved by a share of the difference between two others."""
    random = bits(key, jnp.arange((4 + len(points)) * MEMBERS).reshape(-1, MEMBERS))
    base, ahead, behind = (take(points.T, pick(row, np.int32(MEMBERS))).T for row in random[:3])
    step = _SMALLEST_STEP + (1 - _SMALLEST_STEP) * _uniform(random[3:4])
    difference = ahead - behind
    difference = jnp.where(periodic[:, None], difference - jnp.floor(difference + 0.5), difference)
    moved = base + step * difference
    # One that would leave the box goes halfway from its member to the wall.
    inside = jnp.where(moved < 0, points / 2, jnp.where(moved > 1, (points + 1) / 2, moved))
    moved = jnp.where(periodic[:, None], moved - jnp.floor(moved), inside)
    return jnp.where(_uniform(random[4:]) < _CROSSOVER, moved, points)


def _uniform(random: Array) -> Array:
    """From 0 up to 1. The bits become those of a float, as AVX2 cannot convert 64-bit integers in vectors."""
    return lax.bitcast_convert_type((random >> np.uint64(12)) | np.float64(1).view(np.uint64), jnp.float64) - 1
