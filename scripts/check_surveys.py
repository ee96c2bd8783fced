"""Measure fits to simulated surveys that have sexes, hauls, ageing by length class and misread ages all at once.

    python -m scripts.check_surveys [--samples 500] [--replicates 499] [--seed 0] [DESIGN ...]

It prints the tables of docs/validation.md. The design "flags" leaves the options out, and counts the flags.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxvbgf as vb

TRUTH = pd.Series({"Linf": 100, "K": 0.2, "t0": -0.6, "Linf:sex[T.M]": -0.2, "K:sex[T.M]": 0.25})
BY_SEX = {"Linf": "sex", "K": "sex"}


class Design(NamedTuple):
    hauls: int = 40
    in_a_haul: int = 60
    among_hauls: float = 0.04  # the SD of the logarithm of Linf
    aged_in_a_class: int | None = 25  # of 4 cm
    ageing_cv: float | None = 0.1
    min_length: float | None = None

    def fish(self, seed: int) -> pd.DataFrame:
        """Ages thin out by 22% a year, and the SD is 1.5 + 0.05 times the mean length."""
        rng, count = np.random.default_rng(seed), self.hauls * self.in_a_haul
        haul, male, age = np.arange(count) // self.in_a_haul, rng.random(count) < 0.5, rng.geometric(0.22, count)
        age = np.minimum(age, 20)
        of_haul = rng.normal(-(self.among_hauls**2) / 2, self.among_hauls, self.hauls)[haul]
        linf, k = (TRUTH[name] * np.exp(TRUTH[f"{name}:sex[T.M]"] * male) for name in ("Linf", "K"))
        mean = -linf * np.exp(of_haul) * np.expm1(-k * (age - TRUTH["t0"]))
        length = np.maximum(rng.normal(mean, 1.5 + 0.05 * mean), 1).round(1)
        read = np.maximum(np.round(age * rng.normal(1, self.ageing_cv or 0, count)), 0)
        fish = pd.DataFrame({"haul": haul, "sex": np.where(male, "M", "F"), "length": length, "age": read})
        fish = fish[fish["length"] >= (self.min_length or 0)].sample(frac=1, random_state=seed)
        if self.aged_in_a_class:
            fish["age"] = fish["age"].where(fish.groupby(fish["length"] // 4).cumcount() < self.aged_in_a_class)
        return fish.sort_index()

    @property
    def options(self) -> dict[str, Any]:
        """All that the design calls for."""
        return {
            "covariates": BY_SEX,
            "error": "linear",
            "ageing_cv": self.ageing_cv,
            "min_length": self.min_length,
            "length_bins": 4 if self.aged_in_a_class else None,
            "cluster": "haul" if self.among_hauls else None,
        }


DESIGNS = {
    "all": Design(),
    "twelve-hauls": Design(hauls=12, in_a_haul=100, aged_in_a_class=10, ageing_cv=None),
    "classes": Design(among_hauls=0, aged_in_a_class=10, ageing_cv=None),
    "limit": Design(hauls=5, among_hauls=0, aged_in_a_class=None, ageing_cv=None, min_length=35),
}


def check(name: str, seeds: range, replicates: int) -> None:
    design, covered, others = DESIGNS[name], [], []
    for seed in seeds:
        fit = vb.fit(design.fish(seed), **design.options)
        boot = fit.bootstrap(replicates, seed=seed, progress=False)
        limits = boot.confint()
        covered.append(TRUTH.between(limits["lower"], limits["upper"]))
        others.append({"failed": boot.failed / replicates, **{flag.code: 1 for flag in fit.flags}})
    shares = " | ".join(f"{share:.1%}" for share in pd.DataFrame(covered).mean())
    print(f"| {name} | {shares} |", pd.DataFrame(others).fillna(0).mean().round(4).to_dict(), flush=True)


def count_flags(seeds: range) -> None:
    """Each survey is fitted with sex and a linear SD alone."""
    designs = {
        "all three": Design(),
        "no haul effect": Design(among_hauls=0),
        "all aged": Design(in_a_haul=13, aged_in_a_class=None),
        "none": Design(in_a_haul=13, among_hauls=0, aged_in_a_class=None, ageing_cv=None),
    }
    for name, design in designs.items():
        fits = (vb.fit(design.fish(seed), covariates=BY_SEX, error="linear") for seed in seeds)
        raised = [{f.code + (" (haul)" if "--cluster haul" in f.message else ""): 1 for f in fit.flags} for fit in fits]
        print(name, pd.DataFrame(raised).fillna(0).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--replicates", type=int, default=499)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    print("Columns:", ", ".join(TRUTH.index))
    for design_name in given.designs:
        chosen = range(given.seed, given.seed + given.samples)
        if design_name == "flags":
            count_flags(chosen)
        else:
            check(design_name, chosen, given.replicates)
