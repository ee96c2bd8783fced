"""Simulated populations, and surveys of their lengths. Run as a program, it writes the example that ships:

    python scripts/length_populations.py > jaxvbgf/data/lengths.csv

The growth curve is written out here, so that the data owe nothing to the package that is to be checked on them.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


def every(months: int, dates: int) -> pd.DatetimeIndex:
    """The 15th of so many months, from January 2023."""
    return pd.date_range("2023-01-01", periods=dates, freq=f"{months}MS") + pd.Timedelta(days=14)


DATES = every(1, 12)


@dataclass(frozen=True, eq=False)
class Survey:
    """When and how a population is sampled."""

    dates: pd.DatetimeIndex
    fish: int  # the median size of a sample
    size_sd: float = 0  # of the logarithm of a sample's size
    schools: int = 0  # a sample comes from so many schools, each of fish of like length (CV 20%); 0 for a random one
    meshes: tuple[float, ...] = ()  # gill nets, by the share of Linf that each catches best
    swing: float = 0  # the gear favours long fish in one season and short ones in the other, by this power of length
    dome: float = 0  # the share of Linf above which the gear loses over half the fish; 0 if it loses none
    drift: float = 0  # the share by which the length at which half the fish are caught rises in a year

    def catch(
        self, rng: np.random.Generator, year: float, relative_length: np.ndarray, chance: np.ndarray
    ) -> np.ndarray:
        """Which fish are caught, given their lengths as shares of Linf and their chances of meeting the gear."""
        log_length = np.log(np.maximum(relative_length, 1e-3))
        chance = chance * np.exp(self.swing * np.sin(2 * np.pi * year) * log_length)
        if self.dome:
            chance = chance / (1 + np.exp(10 * (relative_length / self.dome - 1)))
        if self.meshes:
            chance = chance * np.exp(-0.5 * ((log_length - np.log(self.meshes)[:, None]) / 0.08) ** 2).sum(axis=0)
        if self.schools:
            leaders = rng.choice(log_length, (self.schools, 1), p=chance / chance.sum())
            members = chance * np.exp(-0.5 * ((log_length - leaders) / 0.2) ** 2)
            chance = (members / members.sum(axis=1, keepdims=True)).sum(axis=0)
        size = max(round(self.fish * rng.lognormal(0, self.size_sd)), 10)
        return rng.choice(len(chance), size, p=chance / chance.sum())


@dataclass(frozen=True)
class Population:
    """One cohort a year, each fish on its own Somers curve, caught by a gear with logistic selection."""

    linf: float
    k: float
    mortality: float  # total, per year
    half_selected: float  # the length at which half the fish are open to capture
    t_anchor: float = 0.25
    c: float = 0.6
    ts: float = 0.5
    linf_cv: float = 0.07  # among fish
    birth_sd: float = 0.05  # years
    recruitment_sd: float = 0.3  # of the logarithm of a cohort's size
    pulsed: float = 1  # the share of fish born about t_anchor. The rest are born evenly through the year
    second_pulse: float = 0  # the share that is born five months later instead
    k_cv: float = 0  # among fish

    @property
    def truth(self) -> dict[str, float]:
        return {"Linf": self.linf, "K": self.k, "t_anchor": self.t_anchor, "C": self.c, "ts": self.ts}

    def sample(self, fish_per_date: int, seed: int) -> pd.DataFrame:
        """Twelve monthly random samples, with a row for each fish: its date, and its length to 0.1."""
        rng = np.random.default_rng(seed)
        strength, samples = rng.lognormal(0, self.recruitment_sd, self._cohorts), []
        for date in DATES:
            length, chance = self._at_sea(rng, (date.day_of_year - 1) / 365, strength, 100 * fish_per_date)
            caught = rng.choice(length, fish_per_date, p=chance / chance.sum())
            samples.append(pd.DataFrame({"date": date, "length": caught.round(1)}))
        return pd.concat(samples, ignore_index=True)

    def surveyed(self, survey: Survey, seed: int) -> pd.DataFrame:
        """As `sample`, by any survey."""
        rng = np.random.default_rng(seed)
        later_years = survey.dates.year - survey.dates.year[0]
        strength, samples = rng.lognormal(0, self.recruitment_sd, self._cohorts + later_years[-1]), []
        for later, day in zip(later_years, survey.dates.day_of_year, strict=True):
            now, living = (day - 1) / 365, strength[later_years[-1] - later :][: self._cohorts]
            gear = replace(self, half_selected=self.half_selected * (1 + survey.drift * (later + now)))
            length, chance = gear._at_sea(rng, now, living, 5000)
            samples.append(length[survey.catch(rng, now, length / self.linf, chance)].round(1))
        return pd.DataFrame({"date": survey.dates.repeat(list(map(len, samples))), "length": np.concatenate(samples)})

    @property
    def _cohorts(self) -> int:
        return int(8 / self.mortality) + 2

    def _at_sea(
        self, rng: np.random.Generator, now: float, strength: np.ndarray, fish: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lengths at a time of year, and each fish's chance of capture. `strength` begins with this year's cohort."""
        age = rng.integers(len(strength), size=fish)
        born = self.t_anchor - age + rng.normal(0, self.birth_sd, fish)
        if self.pulsed < 1:
            born = np.where(rng.random(fish) < self.pulsed, born, rng.random(fish) - age)
        linf = self.linf * (1 + rng.normal(0, self.linf_cv, fish))
        if self.second_pulse:
            born = born + 5 / 12 * (rng.random(fish) < self.second_pulse)
        k = self.k * (1 + rng.normal(0, self.k_cv, fish)) if self.k_cv else self.k
        length = linf * -np.expm1(-k * (self._seasonal(now) - self._seasonal(born)))
        selected = 1 / (1 + np.exp(-8 * (length / self.half_selected - 1)))
        return length, (length > 0.1) * strength[age] * np.exp(-self.mortality * (now - born)) * selected

    def _seasonal(self, time: float | np.ndarray) -> np.ndarray:
        return np.asarray(time + self.c / (2 * np.pi) * np.sin(2 * np.pi * (time - self.ts)))


FAST = Population(linf=20, k=1.2, mortality=2.0, half_selected=5)
SLOW = Population(linf=80, k=0.15, mortality=0.35, half_selected=20)
MEDIUM = Population(linf=55, k=0.45, mortality=0.9, half_selected=14, t_anchor=0.6, c=0.3, ts=0.1)
EXAMPLE = Population(linf=30, k=0.7, mortality=1.0, half_selected=7, linf_cv=0.05)


def example() -> pd.DataFrame:
    """400 fish a month, with a row for each date and 1 cm bin that holds any."""
    fish = EXAMPLE.sample(400, seed=1)
    fish["length"] = np.floor(fish["length"]) + 0.5
    return fish.groupby(["date", "length"]).size().rename("count").reset_index()


if __name__ == "__main__":
    example().to_csv(sys.stdout, index=False, lineterminator="\n")
