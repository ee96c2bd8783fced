"""Measure individual growth on simulated tags that are mostly of adults, against a brute-force integral.

    python -m scripts.check_adults [--samples 200] [--replicates 399] [--seed 0] [DESIGN ...]

It prints the figures of docs/validation.md.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

import jaxvbgf as vb

LINF, K = 80.0, 0.7
# Ages at release. An animal of 4.3 years is within 5% of its Linf.
DESIGNS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "even": lambda rng, animals: rng.uniform(1.5, 15, animals),
    "dying": lambda rng, animals: 1.5 + rng.exponential(6, animals),
    "lognormal": lambda rng, animals: rng.lognormal(np.log(6), 0.6, animals),
    "two-stages": lambda rng, animals: np.where(
        rng.random(animals) < 0.15, rng.uniform(1, 3, animals), rng.uniform(6, 25, animals)
    ),
}


def mostly_adults(design: str, seed: int, animals: int = 120) -> pd.DataFrame:
    """Linf has a CV of 5%. Animals are out for one to three years, and measured to the nearest 1 with an SD of 2."""
    rng = np.random.default_rng(seed)
    age, linf = DESIGNS[design](rng, animals), rng.normal(LINF, 0.05 * LINF, animals)
    liberty = rng.integers(1, 4, animals) + rng.normal(0, 0.05, animals)
    l1, l2 = (np.round(-linf * np.expm1(-K * years) + rng.normal(0, 2, animals)) for years in (age, age + liberty))
    return pd.DataFrame({"l1": l1, "l2": l2, "dt": liberty})


def brute_force(params: pd.Series, l1: np.ndarray, l2: np.ndarray, liberty: np.ndarray, steps: int = 20_001) -> float:
    """The log-likelihood of a typical curve, as a sum over narrow slices of the law of the ages at release."""
    young, old = params["young_cut"], params["old_cut"]
    edges = np.linspace(-np.log1p(12 * (young + old)) / young, np.log1p(12 * (young + old)) / old, steps)[:, None]
    scores = (np.exp(old * edges) - np.exp(-young * edges)) / (young + old)
    chances = np.where(scores[1:] < 0, np.diff(special.ndtr(scores), axis=0), -np.diff(special.ndtr(-scores), axis=0))
    log_age = np.log(params["release_age"]) + params["release_spread"] * np.sinh((edges[1:] + edges[:-1]) / 2)
    age = np.exp(np.clip(log_age, -50, 50))
    first, second = (-params["Linf"] * np.expm1(-params["K"] * years) for years in (age, age + liberty))
    among, error = params["Linf_cv"] ** 2, params["s"] ** 2
    v11, v22, v12 = error + among * first**2, error + among * second**2, among * first * second
    determinant = v11 * v22 - v12**2
    squares = v22 * (l1 - first) ** 2 - 2 * v12 * (l1 - first) * (l2 - second) + v11 * (l2 - second) ** 2
    densities = -squares / determinant / 2 - np.log(2 * np.pi * np.sqrt(determinant))
    return float(special.logsumexp(densities, axis=0, b=chances).sum())


def check(design: str, seeds: range, replicates: int) -> None:
    rows = []
    for seed in seeds:
        animals = mostly_adults(design, seed)
        fit = vb.fit_tags(animals, method="individual")
        boot = fit.bootstrap(replicates, seed=seed, progress=False)
        lower, upper = boot.confint().loc["K"].to_numpy()
        rows.append(
            {
                "error": abs(fit.loglik - brute_force(fit.params, *animals.to_numpy().T)),
                "K": fit.params["K"],
                "too low": upper < K,
                "too high": lower > K,
                "profile": fit.profile({"K": [K]})["delta_aic"].item() <= fit.profiles().threshold(0.95),
                "failed": boot.failed / replicates,
                "inexact": any(flag.code == "inexact_integral" for flag in fit.flags),
            }
        )
    table = pd.DataFrame(rows)
    print(
        f"{design}: largest error in log-likelihood {table['error'].max():.3f}; median K {table['K'].median():.3f}; "
        f"K covered in {1 - table['too low'].mean() - table['too high'].mean():.1%} "
        f"(too low in {table['too low'].mean():.1%}), and by its profile in {table['profile'].mean():.1%}; "
        f"replicates failed {table['failed'].mean():.2%}; "
        f"inexact_integral {table['inexact'].mean():.1%}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=399)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    for name in options.designs:
        check(name, range(options.seed, options.seed + options.samples), options.replicates)
