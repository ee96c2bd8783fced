"""Measure the bias of ELEFAN, and the coverage of its bootstrap, on simulated fast and slow growers.

    python -m scripts.check_lengths [--populations 30] [--replicates 100] [--restarts 160] [--growers fast slow]

It prints the tables of docs/lengths.md. Bins, moving average and ranges are chosen from each data set, as by
default. It reports and does not judge, because the method promises no coverage.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import jaxvbgf as vb
from scripts.length_populations import FAST, SLOW, Population

GROWERS = {"fast": FAST, "slow": SLOW}
FISH_PER_DATE = 200


def trial(population: Population, seed: int, replicates: int, restarts: int) -> pd.DataFrame:
    """A row for each quantity: how the fit to one simulated population did."""
    fit = vb.fit_lengths(population.sample(FISH_PER_DATE, seed), model="somers", restarts=restarts, progress=False)
    truth = fit.tabulate(np.array([list(population.truth.values())])).iloc[0]
    found = fit.bootstrap(replicates, seed=seed, progress=False).summary()
    near = fit.summary()
    return pd.DataFrame(
        {
            "error": found["estimate"] - truth,
            "width": found["upper"] - found["lower"],
            "covered": truth.between(found["lower"], found["upper"]),
            "near": truth.between(near["near_lower"], near["near_upper"]),
            "noise": found["search_noise"],
            "flagged": any(flag.code in ("depends_on_settings", "ridge", "rival_optimum") for flag in fit.flags),
            "truth_lost": fit.score_at(population.truth) < fit.score,
        }
    )


def report(name: str, population: Population, trials: pd.DataFrame) -> None:
    truth = population.truth | {"phi_prime": np.log10(population.k * population.linf**2)}
    for quantity, value in truth.items():
        rows = trials.loc[[quantity]]
        low, median, high = rows["error"].quantile([0.1, 0.5, 0.9])
        print(
            f"| {name} | {quantity} | {value:.3g} | {rows['error'].mean():+.2f} | {median:+.2f} ({low:+.2f} to "
            f"{high:+.2f}) | {rows['covered'].mean():.0%} | {rows['width'].median():.2f} | "
            f"{rows['noise'].median():.0%} | {rows['near'].mean():.0%} |"
        )
    rate = trials.loc[["K"]]
    wrong = np.abs(np.log1p(rate["error"] / population.k)) > np.log(1.25)
    print(
        f"\n{name}: of {len(rate)} populations, the true curve was outscored in {rate['truth_lost'].sum()}. K was out "
        f"by more than a factor of 1.25 in {wrong.sum()}, and {(wrong & rate['flagged']).sum()} of those were flagged, "
        f"as were {(~wrong & rate['flagged']).sum()} of the others.\n",
        flush=True,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=30)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--restarts", type=int, default=160)
    parser.add_argument("--growers", nargs="+", choices=GROWERS, default=list(GROWERS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    print("Columns: truth, mean error, median error (10% to 90%), coverage, width, search noise, in near-best range")
    for name in options.growers:
        seeds = range(1, options.populations + 1)
        trials = [trial(GROWERS[name], seed, options.replicates, options.restarts) for seed in seeds]
        report(name, GROWERS[name], pd.concat(trials))
    return 0


if __name__ == "__main__":
    sys.exit(main())
