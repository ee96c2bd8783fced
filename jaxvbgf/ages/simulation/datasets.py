"""The data sets that a scenario of ages generates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import gathered, reordered, rows_of
from jaxvbgf.ages.simulation.deviates import normal_deviates
from jaxvbgf.ages.simulation.sampling import Sampling
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws
from jaxvbgf.simulation.kinds import Scenario

AgeScenario = Scenario[Truth, Sampling]
_MOST_CAUGHT_PER_FISH = 256  # that is kept, under a minimum length


class Simulated(NamedTuple):
    """Data sets. Arrays are [data set or 1, fish], in order of recorded age."""

    age: np.ndarray  # as recorded
    length: np.ndarray
    visit: np.ndarray  # the true time of year
    aged: np.ndarray  # whether it was; the others were only measured
    seeds: np.ndarray  # [data set], for its bootstrap


def _time_of_year(ages: np.ndarray) -> np.ndarray:
    return np.round(ages % 1, 9) % 1


def draw(scenario: AgeScenario, datasets: slice) -> Simulated:
    keys = scenario.keys(datasets)
    *_, for_ageing = draws.bits(keys, np.arange(5)[:, None])
    if scenario.sampling.min_length is None:
        true, recorded, lengths = _fish(scenario, keys, scenario.sampling.n)
    else:
        true, recorded, lengths = np.concatenate([_kept(scenario, key) for key in keys[:, None]], axis=1)
    order = np.argsort(recorded, axis=1, kind="stable")
    aged = scenario.sampling.aged(lengths, for_ageing)
    age, length, visit, aged = (reordered(a, order) for a in (recorded, lengths, _time_of_year(true), aged))
    return Simulated(age, length, visit, aged, scenario.seeds(datasets))


def _fish(scenario: AgeScenario, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The true ages, recorded ages and lengths of so many fish in each data set."""
    for_ages, for_noise, _, for_units = draws.bits(keys, np.arange(4)[:, None])
    true, recorded = replace(scenario.sampling, n=count).draw(for_ages)
    truth, lengths = scenario.truth, np.empty((len(keys), count))
    mean = truth.length_at(true)
    shared = truth.tau * _unit_deviates(scenario, true, for_units) if truth.tau else None
    # With normal noise a length can come out negative. It is kept, as cutting it off would bias the fits.
    for sets, deviates in normal_deviates(for_noise, count):
        residuals = truth.spread * deviates if shared is None else truth.spread * deviates + shared[sets]
        lengths[sets] = Likelihood(truth.error).simulate(rows_of(mean, sets), residuals)
    return true, recorded, lengths


def _kept(scenario: AgeScenario, key: np.ndarray) -> np.ndarray:
    """As `_fish`, for the first n of one data set that reach the minimum length."""
    n, limit = scenario.sampling.n, scenario.sampling.min_length
    for caught in (4 * n, 32 * n, _MOST_CAUGHT_PER_FISH * n):
        fish = np.array(_fish(scenario, key, caught))
        *_, (lengths,) = fish
        if len(kept := np.flatnonzero(lengths >= limit)) >= n:
            return fish[..., kept[:n]]
    raise InputError(
        f"Fewer than one fish in {_MOST_CAUGHT_PER_FISH} reaches sampling.min_length, {limit:g}. Lower it, or "
        "raise sampling.min_age."
    )


def _unit_deviates(scenario: AgeScenario, ages: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """[data set, fish]: the standard normal deviate of each fish's unit."""
    assert scenario.sampling.ages is not None
    label = _time_of_year if scenario.truth.unit == "visit" else np.asarray
    units = np.unique(label(scenario.sampling.ages))
    deviates = draws.normal(draws.bits(keys[:, None], np.arange(len(units))))
    return gathered(deviates, np.searchsorted(units, label(ages)))
