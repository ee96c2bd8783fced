"""The scenarios of a study: each combination of its factors, and the data sets that it generates."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import gathered, reordered, rows_of
from jaxvbgf.errors import InputError, unknown, whole_number
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import catalogue
from jaxvbgf.resampling import draws
from jaxvbgf.simulation import sampling as samplings
from jaxvbgf.simulation import truth as truths
from jaxvbgf.simulation.deviates import normal_deviates
from jaxvbgf.simulation.sampling import Sampling
from jaxvbgf.simulation.truth import Truth

MOST_SCENARIOS = 10_000
MOST_FITS = 20_000_000  # scenarios × data sets × models: each is a row of the results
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


@dataclass(frozen=True, eq=False)
class Scenario:
    """One combination of the factors."""

    factors: dict[str, Any]
    truth: Truth
    sampling: Sampling
    key: int  # the seed of its data sets

    def draw(self, datasets: slice) -> Simulated:
        (keys,) = draws.replicate_keys(self.key, datasets)
        _, _, for_bootstrap, _, for_ageing = draws.bits(keys, np.arange(5)[:, None])
        if self.sampling.min_length is None:
            true, recorded, lengths = self._fish(keys, self.sampling.n)
        else:
            true, recorded, lengths = np.concatenate([self._kept(key) for key in keys[:, None]], axis=1)
        order, aged = np.argsort(recorded, axis=1, kind="stable"), self.sampling.aged(lengths, for_ageing)
        age, length, visit, aged = (reordered(a, order) for a in (recorded, lengths, _time_of_year(true), aged))
        return Simulated(age, length, visit, aged, for_bootstrap)

    def _fish(self, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true ages, recorded ages and lengths of so many fish in each data set."""
        for_ages, for_noise, _, for_units = draws.bits(keys, np.arange(4)[:, None])
        true, recorded = replace(self.sampling, n=count).draw(for_ages)
        truth, lengths = self.truth, np.empty((len(keys), count))
        mean, shared = truth.length_at(true), truth.tau * self._unit_deviates(true, for_units) if truth.tau else None
        # With normal noise a length can come out negative. It is kept, as cutting it off would bias the fits.
        for sets, own in normal_deviates(for_noise, count):
            residuals = truth.spread * own if shared is None else truth.spread * own + shared[sets]
            lengths[sets] = Likelihood(truth.error).simulate(rows_of(mean, sets), residuals)
        return true, recorded, lengths

    def _kept(self, key: np.ndarray) -> np.ndarray:
        """As `_fish`, for the first n of one data set that reach the minimum length."""
        n, limit = self.sampling.n, self.sampling.min_length
        for caught in (4 * n, 32 * n, _MOST_CAUGHT_PER_FISH * n):
            fish = np.array(self._fish(key, caught))
            *_, (lengths,) = fish
            if len(kept := np.flatnonzero(lengths >= limit)) >= n:
                return fish[..., kept[:n]]
        raise InputError(
            f"Fewer than one fish in {_MOST_CAUGHT_PER_FISH} reaches sampling.min_length, {limit:g}. Lower it, or "
            "raise sampling.min_age."
        )

    def _unit_deviates(self, ages: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """[data set, fish]: the standard normal deviate of each fish's unit."""
        assert self.sampling.ages is not None
        label = _time_of_year if self.truth.unit == "visit" else np.asarray
        units = np.unique(label(self.sampling.ages))
        deviates = draws.normal(draws.bits(keys[:, None], np.arange(len(units))))
        return gathered(deviates, np.searchsorted(units, label(ages)))


def section_of(name: str, given: Any) -> dict[str, Any]:
    """A section of the design, with plain lists in place of tuples, ranges and arrays."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | pd.Series):
            return value.tolist()
        return [*map(plain, value)] if isinstance(value, list | tuple | range) else value

    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a table of keys and values, like [{name}] in a study file.")
    return {key: plain(value) for key, value in given.items()}


def _factors(name: str, section: Mapping[str, Any]) -> dict[tuple[str, str], list[Any]]:
    found = {}
    for key, value in section.items():
        if value == []:
            raise InputError(f"{name}.{key} is an empty list. Give it at least one value.")
        if isinstance(value, list) and (key not in samplings.LISTS or isinstance(value[0], list)):
            found[name, key] = value
    return found


def _label(value: Any, level: int) -> Any:
    """A factor's level as a cell of a table."""
    if isinstance(value, list):
        return (
            " ".join(f"{item:g}" for item in value) if len(value) <= 12 else f"list {level + 1} of {len(value)} values"
        )
    return (
        value.name
        if isinstance(value, Model | ErrorModel)
        else f"{value.model} {level + 1}"
        if isinstance(value, Fit)
        else value
    )


def _scenario(sections: dict[str, dict[str, Any]], key: int) -> Scenario:
    fit = sections["truth"].get("fit")
    truth = Truth.of(sections["truth"])
    own_ages = np.sort(fit.sample.age) if fit and len(fit.sample.age) else None
    sampling = Sampling.of(sections["sampling"], own_ages)
    lengths = truth.length_at(np.linspace(*sampling.span, 200) if sampling.ages is None else np.unique(sampling.ages))
    if not np.isfinite(lengths).all() or (truth.error.positive and lengths.min() <= 0):
        raise InputError(
            f"The curve of [truth] is not {'positive and ' * truth.error.positive}finite at every sampled age. "
            "Check its parameters, or raise sampling.min_age."
        )
    if truth.tau and sampling.ages is None:
        raise InputError("truth.tau needs fish that share their ages. Give sampling.visits_per_year, months or ages.")
    return Scenario({}, truth, sampling, key)


def scenarios_of(truth: Any, sampling: Any, seed: int, most: int) -> tuple[Scenario, ...]:
    sections = {
        "truth": section_of("truth", {"fit": truth} if isinstance(truth, Fit) else truth),
        "sampling": section_of("sampling", sampling),
    }
    factors = _factors("truth", sections["truth"]) | _factors("sampling", sections["sampling"])

    def levels(key: str) -> list[Any]:
        return factors.get(("truth", key), [sections["truth"][key]] if key in sections["truth"] else [])

    if not all(isinstance(fit, Fit) and fit.sample.weights is None for fit in levels("fit")):
        raise InputError("truth.fit must be a fit without weights. In a study file, it is the path of a results.json.")
    if levels("fit") and levels("model"):
        raise InputError("truth.fit and truth.model each set the model. Keep one of them.")
    models = [fit.problem.model for fit in levels("fit")] + [truths.model_of("truth.model", m) for m in levels("model")]
    truths.check_keys(sections["truth"], models or list(catalogue().values()))
    for key in sections["sampling"]:
        if key not in samplings.KEYS:
            raise unknown("key", f"sampling.{key}", [f"sampling.{name}" for name in samplings.KEYS])

    count = math.prod(map(len, factors.values()))
    whole_number(
        "The number of scenarios (all combinations of the lists in truth and sampling)", count, 1, MOST_SCENARIOS
    )
    whole_number("The number of fits (datasets × scenarios × models)", count * most, 1, MOST_FITS)
    scenarios = []
    for key, choice in zip(
        draws.replicate_keys(seed, slice(0, count))[0],
        itertools.product(*map(enumerate, factors.values())),
        strict=True,
    ):
        own = {name: dict(section) for name, section in sections.items()}
        for (name, factor), (_, value) in zip(factors, choice, strict=True):
            own[name][factor] = value
        scenario = _scenario(own, int(key))  # first, so that only checked values are made into labels
        for (_, factor), (level, value) in zip(factors, choice, strict=True):
            scenario.factors["truth_model" if factor == "model" else factor] = _label(value, level)
        scenarios.append(scenario)
    return tuple(scenarios)
