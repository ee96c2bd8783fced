"""Measure ELEFAN on simulated populations: its bias and coverage, its test of progression, or its flags.

    python -m scripts.check_lengths [--populations 30] [--replicates 100] [--restarts 160] [--growers fast slow]
    python -m scripts.check_lengths progression --populations 100
    python -m scripts.check_lengths drift --populations 100
    python -m scripts.check_lengths flags --populations 20 --restarts 40 --replicates 0

It prints the tables of docs/validation.md. Bins, moving average and ranges are chosen from each data set, as by
default. It reports and does not judge, because the method promises no coverage.
"""

import argparse
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import jaxvbgf as vb
from jaxvbgf.lengths.elefan.defaults import has_one_slow_mode
from jaxvbgf.lengths.elefan.progression import find_progression
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from scripts.length_populations import EXAMPLE, FAST, MEDIUM, SLOW, Population, Survey, every

GROWERS = {"fast": FAST, "slow": SLOW}
FISH_PER_DATE = 200
# Seasonal growth, or strong and weak years, would bunch these fish into modes that do move.
ALL_YEAR = replace(MEDIUM, pulsed=0, recruitment_sd=0, c=0)
IRREGULAR = pd.to_datetime("2023-01-01") + pd.to_timedelta([20, 35, 110, 124, 200, 290, 305, 420, 500], unit="D")
SURVEYS = {
    "12 months of 200 fish": Survey(every(1, 12), 200),
    "12 months of about 200, from 5 schools": Survey(every(1, 12), 200, size_sd=0.8, schools=5),
    "12 months of about 50": Survey(every(1, 12), 50, size_sd=0.8),
    "12 months of 200, two meshes, seasonal gear": Survey(every(1, 12), 200, meshes=(0.45, 0.7), swing=1.5),
    "6 dates of 100, over a year": Survey(every(2, 6), 100),
    "6 months of 100": Survey(every(1, 6), 100),
    "4 quarters of 200": Survey(every(3, 4), 200),
    # The test was not tuned on these, nor on the medium grower.
    "24 months of about 80, from 3 schools": Survey(every(1, 24), 80, size_sd=1, schools=3),
    "9 uneven dates of about 150, from 8 schools": Survey(IRREGULAR, 150, size_sd=0.5, schools=8),
    "8 quarters of about 120": Survey(every(3, 8), 120, size_sd=0.5),
    "5 dates of 60, over a year": Survey(every(2, 5), 60),
    "3 months of 300": Survey(every(1, 3), 300),
}
# Of these, the flags were tuned only on the first two, and with other seeds.
STOCKS = {
    "fast": (FAST, SURVEYS["12 months of 200 fish"]),
    "slow": (SLOW, SURVEYS["12 months of 200 fish"]),
    "medium": (MEDIUM, SURVEYS["8 quarters of about 120"]),
    "medium, heavily fished": (replace(MEDIUM, mortality=2), SURVEYS["12 months of 200 fish"]),
    "fast, in schools": (replace(FAST, k=0.9), SURVEYS["9 uneven dates of about 150, from 8 schools"]),
    "fast, small samples": (replace(FAST, t_anchor=0.8), SURVEYS["5 dates of 60, over a year"]),
    "alike in Linf": (replace(EXAMPLE, linf_cv=0.03), SURVEYS["12 months of 200 fish"]),
    "born all year": (ALL_YEAR, SURVEYS["12 months of 200 fish"]),
    "born all year, seasonal growth": (replace(EXAMPLE, pulsed=0, recruitment_sd=0), SURVEYS["12 months of 200 fish"]),
}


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
    print(f"\n{name}: of {len(rate)} populations, the true curve was outscored in {rate['truth_lost'].sum()}.\n")


def check_progression(populations: int) -> None:
    """How often no_progression is raised, for fish that are born all year and for one cohort a year."""

    def raised(population: Population, survey: Survey) -> str:
        tables = (prepare_frequencies(population.surveyed(survey, 5000 + seed)) for seed in range(populations))
        samples = (table.groups[0].trimmed() for table in tables)
        return f"{np.mean([find_progression(one.counts, one.years).absent for one in samples]):.0%}"

    print("Columns: born all year; one cohort a year of a fast, a medium and a slow grower")
    for name, survey in SURVEYS.items():
        print(
            "|", " | ".join([name, *(raised(one, survey) for one in (ALL_YEAR, FAST, MEDIUM, SLOW))]), "|", flush=True
        )


def check_drift(populations: int) -> None:
    """How often a survey has one slow mode; how many pass the test of progression; and how many of those have one."""
    drifting = {
        "born all year, gear drifts 8% a year, 36 months": (
            replace(ALL_YEAR, linf=20, k=1, mortality=2, half_selected=12),
            Survey(every(1, 36), 250, drift=0.08),
        ),
        "born all year, gear drifts 15% a year, 24 months": (
            replace(ALL_YEAR, mortality=1.5, half_selected=26),
            Survey(every(1, 24), 400, drift=0.15),
        ),
        "born all year, gear drifts 10% a year, 16 quarters": (
            replace(ALL_YEAR, linf=30, k=0.7, mortality=2, half_selected=14),
            Survey(every(3, 16), 500, drift=0.1),
        ),
    }
    for name, (population, survey) in (drifting | STOCKS).items():
        tables = (prepare_frequencies(population.surveyed(survey, 7000 + seed)) for seed in range(populations))
        samples = [table.groups[0].trimmed() for table in tables]
        moving = [one for one in samples if not find_progression(one.counts, one.years).absent]
        share = np.mean([*map(has_one_slow_mode, samples)])
        print(f"| {name} | {share:.0%} | {len(moving)} | {sum(map(has_one_slow_mode, moving))} |", flush=True)


def check_flags(populations: int, replicates: int, restarts: int) -> None:
    """How often each flag is raised on right and wrong answers. A wrong K is out by 1.25 times, or Linf by 1.15."""
    rows = []
    for stock, (population, survey) in STOCKS.items():
        for seed in range(1, populations + 1):
            fish = population.surveyed(survey, seed)
            results = vb.analyse_lengths(fish, model="somers", restarts=restarts, bootstrap=replicates, progress=False)
            (entry,) = results.entries
            errors = np.abs(np.log(entry.fit.params[["K", "Linf"]] / [population.k, population.linf]))
            codes = {flag.code: True for flag in entry.flags(results.level)}
            noted = any(note.startswith("depends_on_settings") for note in entry.fit.notes)
            wrong = (errors > np.log([1.25, 1.15])).any()
            rows.append({"stock": stock, "wrong": wrong, "any flag": bool(codes), "note on settings": noted} | codes)
    fits = pd.DataFrame(rows).set_index("stock").eq(True).assign(fits=1)
    print(fits.groupby("wrong").sum().T, fits.groupby(["stock", "wrong"]).sum().to_string(), sep="\n\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", nargs="?", choices=["bias", "progression", "drift", "flags"], default="bias")
    parser.add_argument("--populations", type=int, default=30)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--restarts", type=int, default=160)
    parser.add_argument("--growers", nargs="+", choices=GROWERS, default=list(GROWERS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    if options.check == "progression":
        check_progression(options.populations)
    elif options.check == "drift":
        check_drift(options.populations)
    elif options.check == "flags":
        check_flags(options.populations, options.replicates, options.restarts)
    else:
        print("Columns: truth, mean error, median error (10% to 90%), coverage, width, noise, in near-best range")
        for name in options.growers:
            seeds = range(1, options.populations + 1)
            trials = [trial(GROWERS[name], seed, options.replicates, options.restarts) for seed in seeds]
            report(name, GROWERS[name], pd.concat(trials))
    return 0


if __name__ == "__main__":
    sys.exit(main())
