"""Simulated populations, sampled monthly for length. Run as a program, it writes the example that ships:

    python scripts/length_populations.py > jaxvbgf/data/lengths.csv

The growth curve is written out here, so that the data owe nothing to the package that is to be checked on them.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

DATES = pd.date_range("2023-01-01", periods=12, freq="MS") + pd.Timedelta(days=14)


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

    @property
    def truth(self) -> dict[str, float]:
        return {"Linf": self.linf, "K": self.k, "t_anchor": self.t_anchor, "C": self.c, "ts": self.ts}

    def sample(self, fish_per_date: int, seed: int) -> pd.DataFrame:
        """A row for each fish: its date, and its length to 0.1."""
        rng = np.random.default_rng(seed)
        ages = np.arange(int(8 / self.mortality) + 2)  # of the cohorts in the year of sampling
        strength = rng.lognormal(0, self.recruitment_sd, len(ages))
        candidates, samples = 100 * fish_per_date, []
        for date in DATES:
            now = (date.day_of_year - 1) / 365
            cohort = rng.integers(len(ages), size=candidates)
            born = self.t_anchor - ages[cohort] + rng.normal(0, self.birth_sd, candidates)
            linf = self.linf * (1 + rng.normal(0, self.linf_cv, candidates))
            length = linf * -np.expm1(-self.k * (self._seasonal(now) - self._seasonal(born)))
            selected = 1 / (1 + np.exp(-8 * (length / self.half_selected - 1)))
            chance = (length > 0.1) * strength[cohort] * np.exp(-self.mortality * (now - born)) * selected
            caught = rng.choice(length, fish_per_date, p=chance / chance.sum())
            samples.append(pd.DataFrame({"date": date, "length": caught.round(1)}))
        return pd.concat(samples, ignore_index=True)

    def _seasonal(self, time: float | np.ndarray) -> np.ndarray:
        return np.asarray(time + self.c / (2 * np.pi) * np.sin(2 * np.pi * (time - self.ts)))


FAST = Population(linf=20, k=1.2, mortality=2.0, half_selected=5)
SLOW = Population(linf=80, k=0.15, mortality=0.35, half_selected=20)
EXAMPLE = Population(linf=30, k=0.7, mortality=1.0, half_selected=7, linf_cv=0.05)


def example() -> pd.DataFrame:
    """400 fish a month, with a row for each date and 1 cm bin that holds any."""
    fish = EXAMPLE.sample(400, seed=1)
    fish["length"] = np.floor(fish["length"]) + 0.5
    return fish.groupby(["date", "length"]).size().rename("count").reset_index()


if __name__ == "__main__":
    example().to_csv(sys.stdout, index=False, lineterminator="\n")
