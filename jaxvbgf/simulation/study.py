"""The design of a study: checked, and expanded into its scenarios."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of, unknown, whole_number
from jaxvbgf.fitting.optima import Search
from jaxvbgf.fitting.problem import ERRORS, Problem
from jaxvbgf.fitting.search import check_density
from jaxvbgf.inference.comparison import plan
from jaxvbgf.inference.result import SEED, Fit
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import PAPER, catalogue
from jaxvbgf.models.evaluate import curve
from jaxvbgf.resampling import draws
from jaxvbgf.simulation import sampling as samplings
from jaxvbgf.simulation import truth as truths
from jaxvbgf.simulation.sampling import Sampling, number_within
from jaxvbgf.simulation.truth import Truth

MOST_SCENARIOS = 10_000
MOST_FITS = 20_000_000  # scenarios × data sets × models: each is a row of the results
MOST_REPLICATES = 100_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """One combination of the factors."""

    factors: dict[str, Any]
    truth: Truth
    sampling: Sampling
    key: int  # the seed of its data sets

    def draw(self, datasets: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Recorded ages in order, lengths [data set, fish], and a seed for each data set's bootstrap."""
        keys = draws.replicate_keys(self.key, datasets)[0]
        for_ages, for_noise, for_bootstrap = draws.bits(keys, np.arange(3)[:, None])
        true, recorded = self.sampling.draw(for_ages)
        lengths = self.truth.lengths(true, draws.normal(draws.bits(for_noise[:, None], np.arange(self.sampling.n))))
        order = np.argsort(recorded, axis=1, kind="stable")
        return np.take_along_axis(recorded, order, axis=1), np.take_along_axis(lengths, order, axis=1), for_bootstrap


@dataclass(frozen=True, eq=False)
class Method:
    """What is done with each data set."""

    problems: tuple[Problem, ...]
    bootstrap: int
    level: float
    resample: str
    density: int


def _table(name: str, given: Any) -> dict[str, Any]:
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
    return value.name if isinstance(value, Model) else f"{value.model} {level + 1}" if isinstance(value, Fit) else value


def _scenario(sections: dict[str, dict[str, Any]], key: int) -> Scenario:
    fit = sections["truth"].get("fit")
    truth = Truth.of(sections["truth"])
    own_ages = np.sort(fit.sample.age) if fit and len(fit.sample.age) else None
    sampling = Sampling.of(sections["sampling"], own_ages)
    lengths = truth.length_at(np.linspace(*sampling.span, 200) if sampling.ages is None else np.unique(sampling.ages))
    if not np.isfinite(lengths).all() or (truth.noise != "normal" and lengths.min() <= 0):
        raise InputError(
            f"The curve of [truth] is not {'positive and ' * (truth.noise != 'normal')}finite at every sampled age. "
            "Check its parameters, or raise sampling.min_age."
        )
    return Scenario({}, truth, sampling, key)


def _scenarios(truth: Any, sampling: Any, seed: int, most: int) -> tuple[Scenario, ...]:
    sections = {
        "truth": _table("truth", {"fit": truth} if isinstance(truth, Fit) else truth),
        "sampling": _table("sampling", sampling),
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


class Study:
    """A simulation study. The arguments are the keys of a study file, and are checked at once.

    `truth` may also be a `Fit`; with no ages in `sampling`, its own are used.
    """

    def __init__(
        self,
        *,
        truth: Mapping[str, Any] | Fit,
        sampling: Mapping[str, Any] | None = None,
        datasets: int = 1000,
        models: Sequence[str | Model] = PAPER,
        bootstrap: int = 0,
        seed: int = SEED,
        bounds: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        error: str = "normal",
        resample: str = "residuals",
        level: float = 0.95,
        density: int = 1,
    ) -> None:
        listed = models if isinstance(models, list | tuple) else [models]
        jobs = plan(
            [truths.model_of("models", model) for model in listed],
            _table("bounds", {} if bounds is None else bounds),
            _table("fixed", {} if fixed is None else fixed),
            Search(),
            error=one_of("error", error, ERRORS),
        )
        self.method = Method(
            tuple(problem for problem, _ in jobs),
            whole_number("bootstrap", bootstrap, 0, MOST_REPLICATES),
            number_within("level", level, 0.01, 0.9999),
            one_of("resample", resample, ("residuals", "wild")),
            check_density(density, "density"),
        )
        self.seed = draws.check_seed(seed, "seed")
        self.datasets = whole_number("datasets", datasets, 1, MOST_FITS)
        self.scenarios = _scenarios(truth, {} if sampling is None else sampling, self.seed, self.datasets * len(jobs))

    def __repr__(self) -> str:
        return f"<Study: {len(self.scenarios):,} scenarios × {self.datasets:,} data sets × {', '.join(self.models)}>"

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(problem.model.name for problem in self.method.problems)

    @property
    def factors(self) -> pd.DataFrame:
        """A row for each scenario, with its number and its level of each factor."""
        return pd.DataFrame(
            [{"scenario": number, **scenario.factors} for number, scenario in enumerate(self.scenarios)]
        )

    def dataset(self, index: int = 0, scenario: int = 0) -> pd.DataFrame:
        """One simulated data set, exactly as the study fits it: columns age and length. Both count from 0."""
        index = whole_number("The data set", index, 0, self.datasets - 1)
        chosen = self.scenarios[whole_number("The scenario", scenario, 0, len(self.scenarios) - 1)]
        ages, lengths, _ = chosen.draw(slice(index, index + 1))
        return pd.DataFrame({"age": ages[0], "length": lengths[0]})

    @property
    def fingerprint(self) -> str:
        """A digest of all that the results depend on. Checkpoints hold it, so its recipe must not change."""
        method = self.method
        digest = hashlib.sha256()
        fitted = [(_identity(p.model), p.bounds, p.fixed, p.error) for p in method.problems]
        parts: list[Any] = [
            self.seed,
            self.datasets,
            method.bootstrap,
            method.level,
            method.resample,
            method.density,
            fitted,
        ]
        digest.update(json.dumps(parts, sort_keys=True).encode())
        for scenario in self.scenarios:
            truth, s = scenario.truth, scenario.sampling
            parts = [_identity(truth.model), truth.params, truth.point, truth.noise, truth.spread]
            parts += [s.n, s.ages, s.span, s.mortality, s.ageing_error, s.miscount]
            digest.update(json.dumps(parts, sort_keys=True, default=np.ndarray.tolist).encode())
        return digest.hexdigest()


def _identity(model: Model) -> Any:
    """A built-in model's name. A custom one is known by its bounds and by what it computes."""
    if model.built_in:
        return model.name
    probe = {
        p.name: np.clip([[0.37 + 0.1 * i], [2.3 - 0.1 * i]], p.lower, p.upper) for i, p in enumerate(model.parameters)
    }
    values = [f"{value:.9g}" for value in curve(model, [0.3, 1.7, 6.1, 23.9], probe).ravel()]
    return [model.name, [(p.name, p.lower, p.upper) for p in model.parameters], values]
