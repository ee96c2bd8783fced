"""The fish of a simulated study, whose growth depends on covariates and units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kind import Ages
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.extended.schemes import Simulated
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.ages.simulation.sampling import Sampling
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.errors import InputError, unknown, whole_number
from jaxvbgf.models.base import Model
from jaxvbgf.parameters.design import Values, values_of
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.resampling import draws
from jaxvbgf.samples.covariates.factors import Covariates, Factor
from jaxvbgf.simulation.keys import MOST_FISH, number_within

SURVEY_KEYS = ("units", "back_calculated", "covariates", "unit_covariates", "ageing_cv", "readers", "read_twice")
OF_NO_PARAMETER = ("correlation", "outliers", "sigma_slope")  # keys of [truth]
# The streams of a data set's random numbers. Checkpoints rely on them, and stream 2 is the bootstrap's.
_AGES, _NOISE, _DEVIATIONS, _READINGS, _READ_AGAIN, _OUTLIERS = 0, 1, 3, 4, 5, 6
_OUTLYING_SDS = (5, 15)


def is_growth_key(key: object) -> bool:
    """Whether a key of [truth] is an effect, an SD among units, or another that a study of one curve lacks."""
    return key in OF_NO_PARAMETER or str(key).startswith("sd_") or ":" in str(key)


def _spread_evenly(section: str, given: Any, count: int, stream: int) -> Covariates:
    """Each level equally often, and each number evenly over its range, in the same order in every data set."""
    if not isinstance(given, Mapping):
        raise InputError(f'{section} must be a table, like {{sex = ["F", "M"], depth = {{min = 5, max = 50}}}}.')
    numbers, factors = {}, {}
    for place, (name, values) in enumerate(given.items()):
        order = np.argsort(draws.stream(np.array([stream], np.uint64), place, count)[0])
        if name in ("age", "length", "unit", "fish"):
            raise InputError(f"{section}.{name} has the name of a column that a study makes itself. Rename it.")
        if isinstance(values, Mapping) and values.keys() == {"min", "max"}:
            low = number_within(f"{section}.{name}.min", values["min"], -1e100, 1e100)
            numbers[name] = np.linspace(low, number_within(f"{section}.{name}.max", values["max"], low, 1e100), count)[
                order
            ]
        elif isinstance(values, list | tuple) and 2 <= len({*map(str, values)}) == len(values) <= count:
            factors[name] = Factor(order % len(values), tuple(map(str, values)))
        else:
            raise InputError(
                f"{section}.{name} is {values!r:.60}. Give 2 to {count:,} different levels, or a min and a max."
            )
    return Covariates(numbers, factors)


@dataclass(frozen=True, eq=False)
class Survey:
    """Which fish are caught. They have the same units and covariates in every data set, and ages of their own."""

    ages: Sampling
    covariates: Covariates  # of each fish, with its groupings
    back_calculated: bool  # whether a fish has a length at each whole age that it has reached
    ageing_cv: float = 0.0  # of each reading of the rings
    readers: int = 1
    read_twice: float = 1.0  # the share of the fish that all readers age

    @classmethod
    def of(cls, given: Mapping[str, Any], ages: Sampling) -> "Survey":
        earlier = given.get("back_calculated", False)
        if not isinstance(earlier, bool):
            raise InputError(f"sampling.back_calculated is {earlier!r}. Give true or false.")
        if earlier and (
            ages.span[0] < 1 or ages.n * ages.span[1] > 10 * MOST_FISH or ages.ageing_error or ages.miscount
        ):
            raise InputError("sampling.back_calculated needs exact ages from 1 up, and at most ten million lengths.")
        of_fish = _spread_evenly("sampling.covariates", given.get("covariates", {}), ages.n, 0)
        numbers, factors = dict(of_fish.numbers), dict(of_fish.factors)
        if "units" in given:
            count = whole_number("sampling.units", given["units"], 2, ages.n // 2)
            shared = _spread_evenly("sampling.unit_covariates", given.get("unit_covariates", {}), count, 1)
            shared = shared.take(unit := np.arange(ages.n) % count)
            numbers |= shared.numbers
            factors = {"unit": Factor(unit, tuple(range(1, count + 1))), **factors, **shared.factors}
        elif "unit_covariates" in given:
            raise InputError("sampling.unit_covariates needs sampling.units. Give that, or move them to covariates.")
        fish = {"fish": Factor(np.arange(ages.n), tuple(range(1, ages.n + 1)))} if earlier else {}
        cv = number_within("sampling.ageing_cv", given["ageing_cv"], *CV_RANGE) if "ageing_cv" in given else 0.0
        if (earlier or ages.ageing_error or ages.miscount) if cv else given.keys() & {"readers", "read_twice"}:
            raise InputError(
                "sampling.readers and read_twice need ageing_cv, and that cannot be combined with back_calculated, "
                "ageing_error or miscount. Leave one out."
            )
        readers = whole_number("sampling.readers", given.get("readers", 1 + ("read_twice" in given)), 1, 20)
        share = number_within("sampling.read_twice", given.get("read_twice", 1), 0, 1)
        return cls(ages, Covariates(numbers, fish | factors), earlier, cv, readers, share)

    def _misread(self, key: np.ndarray, age: np.ndarray) -> tuple[ExtendedFish, np.ndarray]:
        """The rings are misread, and the day of capture is known."""
        rings, days = np.divmod(np.floor(age * 365 + 1e-6), 365)
        errors = draws.normals(key, _READINGS, len(age) * self.readers).reshape(len(age), -1)
        read = np.round(rings[:, None] + self.ageing_cv * np.maximum(rings, 1)[:, None] * errors).clip(0) + 0.0
        read[draws.uniforms(key, _READ_AGAIN, len(age))[0] >= self.read_twice, 1:] = np.nan
        names, recorded = tuple(f"read{i + 1}" for i in range(self.readers)), read[:, 0] + days / 365
        fish = ExtendedFish(recorded, recorded, np.ones(len(age)), self.covariates, readings=read, readers=names)
        return fish, rings + days / 365

    @property
    def grouping(self) -> str | None:
        """That whose units have their own curves."""
        return next((name for name in ("unit", "fish") if name in self.covariates.factors), None)

    def draw(self, key: np.ndarray) -> tuple[ExtendedFish, np.ndarray]:
        """The fish, with no lengths yet; and their true ages."""
        (true,), (recorded,) = self.ages.draw(draws.bits(key, np.array([_AGES])))
        if self.ageing_cv:
            return self._misread(key, true)
        if not self.back_calculated:
            return ExtendedFish(recorded, recorded, np.ones(len(true)), self.covariates), true
        rings = np.floor(true + 1e-9).astype(int)
        fish = np.arange(len(rings)).repeat(rings)
        age = 1.0 + np.arange(len(fish)) - (np.cumsum(rings) - rings)[fish]
        annuli = ExtendedFish(age, age, np.ones(len(age)), self.covariates.take(fish))
        return replace(annuli, individual=fish, individual_name="fish"), age

    def column_of(self, effect: str, values: Values) -> np.ndarray:
        """That of a design, for an effect such as Linf:sex[T.M]:depth."""
        column = np.ones(1)
        for part in re.split(r":(?![^\[]*\])", effect)[1:]:
            choices = {name: values[name] for name in self.covariates.numbers}
            for name, factor in self.covariates.factors.items():
                levels = enumerate(factor.levels[1:], 1) if name not in ("unit", "fish") else ()
                choices |= {f"{name}[T.{level}]": values[f"C({name})"] == code for code, level in levels}
            if part not in choices:
                raise unknown(f"covariate of the sampling, in truth.{effect},", part, choices)
            column = column * choices[part]
        return column


@dataclass(frozen=True, eq=False)
class Growth:
    """The truth as a study file gives it."""

    curve: Truth  # of the median unit at the first levels
    survey: Survey
    effects: dict[str, float]
    sds: dict[str, float]  # by parameter
    correlation: float  # of each pair of those
    outliers: float  # their share
    sigma_slope: float  # what each unit of mean length adds to the SD

    @classmethod
    def of(cls, given: Mapping[str, Any], survey: Survey) -> "Growth":
        curve = Truth.of(given)
        if curve.point is not None:
            raise InputError("truth.fit has an infinite parameter, which cannot vary. Give the parameters instead.")
        effects = {
            key: number_within(f"truth.{key}", value, 0 if key.startswith("sd_") else -1e100, 1e100)
            for key, value in given.items()
            if is_growth_key(key) and key.removeprefix("sd_").partition(":")[0] in curve.model.names
        }
        sds = {name: effects.pop(f"sd_{name}") for name in curve.model.names if f"sd_{name}" in effects}
        if sds and not survey.grouping:
            raise InputError(
                f"truth.sd_{next(iter(sds))} needs units. Give sampling.units or sampling.back_calculated."
            )
        correlation = number_within("truth.correlation", given.get("correlation", 0), -1 / max(len(sds) - 1, 1), 1)
        if "sigma_slope" in given and curve.error.name != "normal":
            raise InputError("truth.sigma_slope makes the SD of normal noise linear in length. Give it with sigma.")
        outliers = number_within("truth.outliers", given.get("outliers", 0), 0, 1)
        slope = number_within("truth.sigma_slope", given.get("sigma_slope", 0), 0, 1e100)
        growth = cls(curve, survey, effects, sds, correlation, outliers, slope)
        growth.predictors(survey.covariates, survey.ages.n)
        return growth

    @property
    def model(self) -> Model:
        return self.curve.model

    @property
    def problem(self) -> ExtendedProblem:
        differing = [name.partition(":")[0] for name, size in (self.effects | self.sds).items() if size]
        kind = Ages(Scatter(self.curve.error))
        return ExtendedProblem(self.model, device="cpu", origin=Origin.needed(self.model, differing), kinds=(kind,))

    @property
    def spreads(self) -> dict[tuple[str, str], float]:
        """As `ExtendedProblem.spreads`."""
        pairs = {f"{one}, {other}": self.correlation for one in self.sds for other in self.sds if one != other}
        known = {name: value for name, value in pairs.items() if all(self.sds[one] for one in name.split(", "))}
        found = {(str(self.survey.grouping), name): value for name, value in (self.sds | known).items()}
        lines = {"normal": (self.curve.spread, self.sigma_slope), "cv": (0.0, self.curve.spread)}
        if line := lines.get(self.curve.error.name):
            found["lengths", "sd_intercept"], found["lengths", "sd_slope"] = line
        return found | {("readings", "ageing_cv"): self.survey.ageing_cv}

    @property
    def fish_for_json(self) -> list[object]:
        survey, ages = self.survey, self.survey.ages
        reading = survey.readers, survey.read_twice
        return [*vars(ages).values(), survey.back_calculated, vars(survey.covariates), *reading, self.outliers]

    def predictors(self, covariates: Covariates, count: int) -> np.ndarray:
        """[fish, parameter], of the median unit."""
        predictors = np.tile(self.problem.point_of(np.array([*self.curve.params.values()])), (count, 1))
        for name, value in self.effects.items():
            place = self.model.names.index(name.partition(":")[0])
            predictors[:, place] += value * self.survey.column_of(name, values_of(covariates))
        return predictors

    def length_of(self, fish: ExtendedFish) -> np.ndarray:
        """On the median unit's curve."""
        return self.problem.length_at(self.predictors(fish.covariates, fish.n), fish.age)

    def draw(self, key: np.ndarray) -> ExtendedFish:
        (fish, age), axes = self.survey.draw(key), len(self.sds)
        predictors = self.predictors(fish.covariates, fish.n)
        if self.sds:
            unit = fish.covariates.factors[str(self.survey.grouping)]
            normals = draws.normals(key, _DEVIATIONS, len(unit.levels) * axes).reshape(-1, axes)
            common = normals.mean(axis=1, keepdims=True)
            alike = (normals - common) * math.sqrt(1 - self.correlation)
            alike += common * math.sqrt(max(1 + (axes - 1) * self.correlation, 0))
            predictors[:, [*map(self.model.names.index, self.sds)]] += (alike * [*self.sds.values()])[unit.codes]
        deviates, mean = draws.normals(key, _NOISE, fish.n)[0], self.problem.length_at(predictors, age)
        chance, size = draws.uniforms(key, _OUTLIERS, 2 * fish.n).reshape(2, -1)
        wild = np.sign(deviates) * np.interp(size, (0, 1), _OUTLYING_SDS)
        noise = (self.curve.spread + self.sigma_slope * mean) * np.where(chance < self.outliers, wild, deviates)
        with np.errstate(invalid="ignore"):
            return replace(fish, length=self.problem.pooled.likelihood.simulate(mean, noise))


@dataclass(frozen=True, eq=False)
class FittedGrowth:
    """A fit as the truth. Its own fish get new units and lengths."""

    fit: ExtendedFit

    @property
    def model(self) -> Model:
        return self.fit.problem.model

    @property
    def curve(self) -> Truth:
        params = {name: float(self.fit.params[name]) for name in self.model.names}
        return Truth(self.model, params, None, self.fit.problem.error, self.fit.sigma)

    @property
    def effects(self) -> dict[str, float]:
        return {effect.name: float(self.fit.params[effect.name]) for effect in self.fit.problem.design.effects}

    @property
    def spreads(self) -> dict[tuple[str, str], float]:
        return {key: float(value) for key, value in self.fit.problem.spreads(self.fit.points[0]).items()}

    @property
    def fish_for_json(self) -> list[object]:
        fish = self.fit.part.data
        limits = [] if fish.min_length is None else [fish.min_length]
        return [fish.age, fish.weight, vars(fish.covariates), *limits]

    def length_of(self, fish: ExtendedFish) -> np.ndarray:
        return self.fit.median_lengths(fish)

    def draw(self, key: np.ndarray) -> ExtendedFish:
        part = self.fit.part
        (responses,) = Simulated(part, self.fit.points[0]).responses(key)
        return replace(part.data, length=part.problem.error.length(responses), group={})
