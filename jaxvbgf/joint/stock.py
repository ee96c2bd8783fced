"""A simulated stock, and the aged, tagged and measured fish that are taken from it.

Each fish has its own Linf and date of birth, about 1 January. Years differ in strength, and the gear is logistic.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of, whole_number
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.models.catalogue import PAPER, get_model
from jaxvbgf.models.evaluate import curve
from jaxvbgf.resampling import draws
from jaxvbgf.simulation.keys import number_within, true_value
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.wording import series

OF_THE_STOCK = (
    Parameter("Linf_cv", "CV of Linf among fish", 0, 0.3),
    Parameter("s", "SD of the error in measuring a length", 0),
    Parameter("Z", "total mortality, per year", 0.02, 30),
    Parameter("L50", "length at which half the fish are open to capture", 0, positive=True),
    Parameter("birth_sd", "SD of the dates of birth, in years", 0, 0.3),
    Parameter("tagged_pace", "K of a fish after it is tagged, over that of the others", 0, 10, positive=True),
)
SAMPLING = {"aged": 100_000, "animals": 100_000, "dates": 120, "fish_per_date": 100_000}  # and the most of each
_FIRST_YEAR = 2024
_STRENGTH_SD = 0.3
_SHORTEST_LIBERTY = 0.1  # years
_MOST_ROUNDS = 200
_STRENGTHS, _AGED, _TAGGED, _MEASURED = 0, 1, 3, 4  # streams; 2 is the bootstrap's


class Stock(NamedTuple):
    model: Model
    params: dict[str, float]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Values given beside a fit replace the fit's own."""
        fit: SummedFit | None = given.get("fit")
        model = get_model(
            one_of("truth.model", fit.model if fit else getattr(given["model"], "name", given["model"]), PAPER)
        )
        values = {"t0": 0.0} | ({str(name): value for name, value in fit.params.items()} if fit else {})
        if "cv" in values:
            values.setdefault("Linf_cv", values["cv"])
        values |= {
            one.name: true_value(one, given[one.name])
            for one in (*model.parameters, *OF_THE_STOCK)
            if one.name in given
        }
        if missing := [name for name in model.names if name not in values]:
            raise InputError(f"truth.{missing[0]} is missing. The {model.name} model needs {series(model.names)}.")
        linf, rate, *_ = (values[name] for name in model.names)
        usual = {"Linf_cv": 0.08, "s": linf / 100, "Z": 2 * rate, "L50": linf / 4, "birth_sd": 0.04, "tagged_pace": 1.0}
        return cls(model, {name: float(values.get(name, usual.get(name, 0))) for name in (*model.names, *usual)})

    def share_of_linf(self, time: np.ndarray, early: np.ndarray) -> np.ndarray:
        """At a time since the birthday of its first year, for a fish that was born so much `early`."""
        unit = {name: self.params[name] for name in self.model.names} | {"Linf": 1.0}
        to_come, at_birthday, at_birth = (1 - curve(self.model, t, unit) for t in (time, 0.0, -early))
        return np.asarray(1 - to_come * at_birthday / at_birth)


class _Fish(NamedTuple):
    time: np.ndarray  # since the birthday of the first year of the survey
    age: np.ndarray
    early: np.ndarray
    linf: np.ndarray
    length: np.ndarray


@dataclass(frozen=True)
class Programme:
    aged: int
    animals: int
    dates: int  # monthly
    fish_per_date: int
    max_liberty: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        usual = {"dates": 12 * ("fish_per_date" in given)}
        counts = {
            key: whole_number(f"sampling.{key}", given.get(key, usual.get(key, 0)), 0, most)
            for key, most in SAMPLING.items()
        }
        programme = cls(
            **counts, max_liberty=number_within("sampling.max_liberty", given.get("max_liberty", 2), 0.2, 50)
        )
        if not programme.kinds or programme.dates == 1 or bool(programme.dates) != bool(programme.fish_per_date):
            raise InputError("Give sampling.aged, sampling.animals, or sampling.fish_per_date with two dates or more.")
        return programme

    @property
    def kinds(self) -> list[str]:
        return [kind for kind, count in (("ages", self.aged), ("tags", self.animals), ("lengths", self.dates)) if count]


def _caught(stock: Stock, key: np.ndarray, times: np.ndarray, strengths: np.ndarray) -> _Fish:
    """One fish at each time. Fish are met until the gear keeps one."""
    params, fish, wanted = stock.params, np.full((4, len(times)), np.nan), np.arange(len(times))
    for attempt in range(_MOST_ROUNDS):
        keys, tries = draws.bits(key, np.array([attempt])), 8
        time = times[wanted].repeat(tries)
        years, kept = (draws.uniforms(keys, stream, len(time))[0] for stream in (0, 1))
        age = np.floor(-np.log(years) / params["Z"]) + time % 1 - 1  # the youngest may not yet be born
        early, linf = (
            params["birth_sd"] * draws.normals(keys, 2, len(time))[0],
            params["Linf"] * (1 + params["Linf_cv"] * draws.normals(keys, 3, len(time))[0]),
        )
        length = linf * stock.share_of_linf(age, early)
        selected = (1 + np.tanh(4 * (length / params["L50"] - 1))) / 2 * (length > 4 * params["s"])
        kept = (kept < selected * strengths[np.round(time - age).astype(int) % len(strengths)]).reshape(-1, tries)
        first = (np.arange(len(wanted)) * tries + kept.argmax(axis=1))[kept.any(axis=1)]
        fish[:, wanted[kept.any(axis=1)]] = np.array([age, early, linf, length])[:, first]
        if not len(wanted := wanted[~kept.any(axis=1)]):
            return _Fish(times, *fish)
    raise InputError("Hardly any fish lives to be caught. Lower truth.Z or truth.L50.")


def tables(stock: Stock, programme: Programme, key: np.ndarray) -> dict[str, pd.DataFrame]:
    """By kind of data, as each kind's own call reads them."""
    params, strengths = stock.params, np.exp(_STRENGTH_SD * draws.normals(key, _STRENGTHS, 64)[0])
    strengths, found = strengths / strengths.max(), {}

    def sample(stream: int, times: np.ndarray | int) -> tuple[_Fish, np.ndarray, np.ndarray]:
        """The fish, their measured lengths, and a key for whatever else."""
        keys, other = (draws.bits(draws.bits(key, np.array([stream])), np.array([i])) for i in (0, 1))
        fish = _caught(stock, keys, draws.uniforms(other, 0, times)[0] if isinstance(times, int) else times, strengths)
        return fish, np.abs(fish.length + params["s"] * draws.normals(other, 1, len(fish.age))[0]), other

    if programme.aged:
        fish, length, _ = sample(_AGED, programme.aged)
        found["ages"] = pd.DataFrame({"age": fish.age, "length": length})
    if programme.animals:
        fish, length, keys = sample(_TAGGED, programme.animals)
        liberty = draws.surviving(draws.uniforms(keys, 2, len(length))[0], _SHORTEST_LIBERTY, programme.max_liberty, 0)
        to_come = (1 - stock.share_of_linf(fish.age + liberty, fish.early)) / (1 - fish.length / fish.linf)
        later = (
            fish.linf
            - (fish.linf - fish.length) * to_come ** params["tagged_pace"]
            + params["s"] * draws.normals(keys, 3, len(length))[0]
        )
        released = _FIRST_YEAR + fish.time
        found["tags"] = pd.DataFrame({"l1": length, "l2": np.abs(later), "t1": released, "t2": released + liberty})
    if programme.dates:
        dates = pd.date_range(f"{_FIRST_YEAR}-01-01", periods=programme.dates, freq="MS") + pd.Timedelta(days=14)
        times = np.asarray(dates.year - _FIRST_YEAR + (dates.day_of_year - 1) / (365 + dates.is_leap_year))
        _, length, _ = sample(_MEASURED, times.repeat(programme.fish_per_date))
        width = 10 ** math.floor(math.log10(params["Linf"] / 100))
        found["lengths"] = pd.DataFrame(
            {"date": dates.repeat(programme.fish_per_date), "length": np.ceil(length / width * 10) * width / 10}
        )
    return found
