"""Measure `more_differs`, and the intervals of a rare reference level, on simulated fish.

    python -m scripts.check_covariate_flags shared [--samples 200] [--seed 0] [DESIGN ...]
    python -m scripts.check_covariate_flags rare [--samples 200] [--replicates 999] [DESIGN ...]

It prints the tables of docs/validation.md.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import jaxvbgf as vb


class Design(NamedTuple):
    fish: Callable[[np.random.Generator, bool], pd.DataFrame]  # with the trouble, or without
    options: dict[str, Any]
    differs: str  # the parameter that is left shared


def typical(age: np.ndarray, linf: np.ndarray | float, k: np.ndarray | float, t0: np.ndarray | float) -> np.ndarray:
    return np.asarray(-linf * np.expm1(-k * (age - t0)))


def two_stops(rng: np.random.Generator, trouble: bool) -> pd.DataFrame:
    """Two sites stop for 0.15 and 0.40 of the year. With the trouble they hatch at one size, so their t0 differ."""
    age, is_b = np.tile(np.arange(1, 37) / 12, 20), np.arange(720) >= 360
    curve: dict[str, ArrayLike] = {"Linf": 40, "Kpr": 1.1, "ts": 0.45, "NGT": np.where(is_b, 0.4, 0.15)}
    zero = np.where(is_b & trouble, -0.45, -0.38)
    mean = vb.curve("pauly", age, curve | {"t0": vb.t_prime(zero, curve["ts"], curve["NGT"])})
    return pd.DataFrame({"age": age, "length": np.abs(rng.normal(mean, 1.5)), "site": np.where(is_b, "b", "a")})


def sexes(noise: str, count: int = 300) -> Callable[[np.random.Generator, bool], pd.DataFrame]:
    """Males have a lower Linf, and with the trouble a K that is 35% higher."""

    def fish(rng: np.random.Generator, trouble: bool) -> pd.DataFrame:
        age, male = np.minimum(rng.geometric(0.2, count), 16), rng.random(count) < 0.4
        mean = typical(age, np.where(male, 50, 60), np.where(male & trouble, 0.405, 0.3), -0.4)
        errors = {
            "normal": 3 * rng.normal(size=count),
            "cv": 0.08 * mean * rng.normal(size=count),
            "tails": 2.3 * rng.standard_t(4, count),
            "catches": 2.5 * rng.normal(size=count) + rng.normal(0, 0.7, 34)[2 * age + male],
            "misread": 0.05 * mean * rng.normal(size=count),
        }
        read = np.maximum(np.round(age * rng.normal(1, 0.08, count)), 1) if noise == "misread" else age
        return pd.DataFrame({"age": read, "length": np.abs(mean + errors[noise]), "sex": np.where(male, "M", "F")})

    return fish


def warm_lakes(rng: np.random.Generator, trouble: bool) -> pd.DataFrame:
    """Thirty lakes differ in Linf and K. Warmth raises K, and with the trouble lowers Linf."""
    lake, age = np.arange(600) % 30, rng.integers(1, 14, 600)
    warmth, (of_linf, of_k) = np.linspace(8, 20, 30)[lake], rng.normal(0, [[0.06], [0.1]], (2, 30))[:, lake]
    linf, k = 70 * np.exp(of_linf - 0.02 * trouble * (warmth - 14)), 0.25 * np.exp(of_k + 0.03 * (warmth - 14))
    length = np.abs(rng.normal(typical(age, linf, k, -0.4), 3))
    return pd.DataFrame({"age": age, "length": length, "lake": lake, "warmth": warmth})


def three_bays(rng: np.random.Generator, trouble: bool) -> pd.DataFrame:
    """Three bays differ in Linf and K, and with the trouble one has its season five weeks later."""
    age, bay = rng.integers(2, 37, 450) / 12, np.arange(450) % 3
    linf, k, ts = np.array([30, 33, 28])[bay], np.array([1, 0.9, 1.2])[bay], np.where((bay == 2) & trouble, 0.4, 0.3)
    mean = vb.curve("somers", age, {"Linf": linf, "K": k, "t0": -0.1, "C": 0.8, "ts": ts})
    return pd.DataFrame({"age": age, "length": np.abs(rng.normal(mean, 1.5)), "bay": np.array([*"xyz"])[bay]})


_ON_LINF = {"covariates": {"Linf": "sex"}}
SHARED = {
    "stops": Design(two_stops, {"model": "pauly", "covariates": {"NGT": "site", "Kpr": "site"}}, "t0"),
    "sexes": Design(sexes("normal"), _ON_LINF, "K"),
    "cv-ignored": Design(sexes("cv"), _ON_LINF, "K"),
    "tails-ignored": Design(sexes("tails"), _ON_LINF, "K"),
    "catches-ignored": Design(sexes("catches", 600), _ON_LINF, "K"),
    "robust": Design(sexes("tails"), _ON_LINF | {"robust": True}, "K"),
    "misread": Design(sexes("misread"), _ON_LINF | {"ageing_cv": 0.08, "error": "cv"}, "K"),
    "lakes": Design(warm_lakes, {"covariates": {"K": "warmth"}, "varying": {"lake": ["Linf", "K"]}}, "Linf"),
    "bays": Design(three_bays, {"model": "somers", "covariates": {"Linf": "bay", "K": "bay"}}, "ts"),
}


def check_shared(name: str, seeds: range) -> None:
    design, shares = SHARED[name], []
    for trouble in (True, False):
        fits = (vb.fit(design.fish(np.random.default_rng(seed), trouble), **design.options) for seed in seeds)
        said = [" ".join(flag.message for flag in fit.flags if flag.code == "more_differs") for fit in fits]
        shares.append(np.mean([*map(bool, said)]))
        if trouble:
            shares.append(np.mean([words.startswith(f"{design.differs} ") for words in said]))
    print(f"| {name} | " + " | ".join(f"{share:.1%}" for share in shares) + " |", flush=True)


TRUE_EFFECTS = {"Linf:sex[T.F]": 0.1, "Linf:sex[T.M]": -0.1, "K:sex[T.F]": -0.1, "K:sex[T.M]": 0.1}
RARE: dict[str, dict[str, Any]] = {
    "Linf": _ON_LINF,
    "Linf-and-K": {"covariates": {"Linf": "sex", "K": "sex"}},
    "cv": _ON_LINF | {"error": "cv"},
    "misread": _ON_LINF | {"error": "cv", "ageing_cv": 0.08},
}


def with_a_rare_reference(name: str, seed: int, count: int = 300) -> pd.DataFrame:
    """Two or three fish have the sex "?", which comes first."""
    rng, options = np.random.default_rng(seed), RARE[name]
    sex, age = np.where(np.arange(count) < 2 + seed % 2, "?", rng.choice(["F", "M"], count)), rng.integers(1, 13, count)
    linf, k = (
        np.exp([TRUE_EFFECTS.get(f"{one}:sex[T.{level}]", 0) * (one in options["covariates"]) for level in sex])
        for one in ("Linf", "K")
    )
    mean = typical(age, 55 * linf, 0.3 * k, -0.4)
    length = np.abs(rng.normal(mean, 0.08 * mean if "error" in options else 3))
    read = np.maximum(np.round(age * rng.normal(1, 0.08, count)), 1) if "ageing_cv" in options else age
    return pd.DataFrame({"age": read, "length": length, "sex": sex})


def check_rare(name: str, seeds: range, replicates: int) -> None:
    rows = []
    for seed in seeds:
        fit = vb.fit(with_a_rare_reference(name, seed), **RARE[name])
        boot = fit.bootstrap(replicates, seed=seed, progress=False)
        limits, truth = boot.confint(), pd.Series(TRUE_EFFECTS).filter(fit.params.index)
        covered = truth.between(limits["lower"][truth.index], limits["upper"][truth.index])
        flagged = any(flag.code == "rare_level" for flag in fit.flags)
        rows.append({**covered, "flagged": flagged, "failed": boot.failed / replicates})
    print(name, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["shared", "rare"])
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=999)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    seeds = range(given.seed, given.seed + given.samples)
    if given.check == "shared":
        print("Columns: raised with the trouble; naming the right parameter first; raised without the trouble")
        for design_name in given.designs or SHARED:
            check_shared(design_name, seeds)
    else:
        for design_name in given.designs or RARE:
            check_rare(design_name, seeds, given.replicates)
