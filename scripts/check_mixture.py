"""Measure the mixture, and ELEFAN beside it, on simulated stocks that keep its assumptions and on some that do not.

    python -m scripts.check_mixture [--stocks fast slow] [--samples 200] [--replicates 199] [--method elefan]

It prints the rows of docs/validation.md. Everything but the curve, somers, is left to the data, as by default.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import jaxvbgf as vb
from scripts.length_populations import FAST, MEDIUM, SLOW, Population, Survey, every

MONTHLY = Survey(every(1, 12), 200)
Stock = tuple[Population, Callable[[int], pd.DataFrame]]


def surveyed(population: Population, survey: Survey = MONTHLY) -> Stock:
    return population, partial(population.surveyed, survey)


STOCKS: dict[str, Stock] = {
    "fast": (FAST, partial(FAST.sample, 200)),
    "slow": (SLOW, partial(SLOW.sample, 200)),
    "differing_in_k": surveyed(replace(MEDIUM, k_cv=0.15)),
    "two_recruitments": surveyed(replace(FAST, second_pulse=0.4)),
    "clustered": surveyed(MEDIUM, replace(MONTHLY, size_sd=0.8, schools=5)),
    "dome_shaped": surveyed(MEDIUM, replace(MONTHLY, dome=0.6)),
    "mildly_dome_shaped": surveyed(MEDIUM, replace(MONTHLY, dome=0.8)),
    "six_dates_of_50": surveyed(MEDIUM, Survey(every(2, 6), 50)),
}


def trial(stock: Stock, seed: int, method: str, replicates: int) -> dict[str, object]:
    population, sample = stock
    effort = {"restarts": 40, "sensitivity": False} if method == "elefan" else {}
    fit = vb.fit_lengths(sample(seed), model="somers", method=method, progress=False, **effort)  # type: ignore[arg-type]
    row: dict[str, object] = {"flags": sorted({flag.code for flag in fit.flags})}
    if not fit.params.isna().any():
        limits = fit.bootstrap(replicates, seed=seed, progress=False).confint()
        for name in ("Linf", "K"):
            truth = population.truth[name]
            row |= {
                name: fit.params[name] / truth - 1,
                f"{name} covered": limits["lower"][name] <= truth <= limits["upper"][name],
            }
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", nargs="+", choices=STOCKS, default=list(STOCKS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=199)
    parser.add_argument("--first-seed", type=int, default=20_000)
    parser.add_argument("--method", choices=["mixture", "elefan"], default="mixture")
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    print("Columns: no curve; mean bias of Linf and K; their coverage; flagged; missed K with no flag; the flags")
    for name in options.stocks:
        seeds = range(options.first_seed, options.first_seed + options.samples)
        rows = pd.DataFrame([trial(STOCKS[name], seed, options.method, options.replicates) for seed in seeds])
        fitted, flagged = rows.dropna(), rows["flags"].map(bool)
        shares = [np.mean(fitted[f"{one} covered"]) for one in ("Linf", "K")]
        shares += [flagged.mean(), np.mean(rows["K covered"].eq(False) & ~flagged)]
        cells = [f"{rows['K'].isna().mean():.0%}", *(f"{fitted[one].mean():+.1%}" for one in ("Linf", "K"))]
        print(
            "|",
            " | ".join([name, *cells, *(f"{one:.1%}" for one in shares)]),
            "|",
            Counter(rows["flags"].sum()),
            flush=True,
        )


if __name__ == "__main__":
    main()
