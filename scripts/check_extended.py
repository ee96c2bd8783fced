"""Coverage, tests and flags on simulated fish, with covariates, varying parameters, ageing error and outliers.

Usage: python scripts/check_extended.py [DATA SETS [REPLICATES [PART OF A DESIGN'S NAME]]]
"""

import sys
import warnings
from typing import Any

import pandas as pd

import jaxvbgf as vb

CURVE = {"model": "typical", "Linf": 70, "K": 0.25, "t0": -0.5}
AMONG_UNITS = {"sd_Linf": 0.1, "sd_K": 0.2, "correlation": -0.5}
LAKES = {"sigma": 4} | AMONG_UNITS
WHOLE_AGES = {"ages": [*range(1, 13)]}
BY_UNIT = {"unit": ["Linf", "K"]}
SEX = {"sex": ["F", "M"]}
CV = {"cv": 0.08}
CATCH = {"n": 400, "ages": [*range(1, 16)], "mortality": 0.2}
DESIGNS: dict[str, dict[str, Any]] = {
    "60 back-calculated fish": {
        "truth": CURVE | LAKES | {"sigma": 1, "Linf:sex[T.M]": -0.15},
        "sampling": {"n": 60, "min_age": 2, "max_age": 11, "back_calculated": True, "covariates": SEX},
        "varying": {"fish": ["Linf", "K"]},
        "covariates": {"Linf": "sex", "K": "sex"},
    },
    "150 back-calculated fish, most of them young": {
        "truth": CURVE | AMONG_UNITS | {"cv": 0.03},
        "sampling": {"n": 150, "min_age": 1, "max_age": 9, "mortality": 0.3, "back_calculated": True},
        "varying": {"fish": ["Linf", "K"]},
        "error": "cv",
    },
    "8 lakes": {"truth": CURVE | LAKES, "sampling": {"n": 320, "units": 8, **WHOLE_AGES}, "varying": BY_UNIT},
    "12 lakes of different warmth": {
        "truth": CURVE | LAKES | {"K:warmth": 0.05},
        "sampling": {"n": 480, "units": 12, **WHOLE_AGES, "unit_covariates": {"warmth": {"min": -4, "max": 4}}},
        "varying": BY_UNIT,
        "covariates": {"Linf": "warmth", "K": "warmth"},
    },
    "10 sites, seasonal": {
        "truth": {"model": "somers", "Linf": 40, "K": 1.4, "t0": -0.1, "C": 0.8, "ts": 0.8}
        | {"sigma": 3, "sd_Linf": 0.1, "sd_K": 0.2, "correlation": -0.7},
        "sampling": {"n": 800, "units": 10, "min_age": 0.1, "max_age": 2.5, "visits_per_year": 7},
        "varying": BY_UNIT,
    },
    "12 lakes that do not differ": {
        "truth": CURVE | {"sigma": 4},
        "sampling": {"n": 480, "units": 12, **WHOLE_AGES},
        "varying": BY_UNIT,
    },
    "80 fish of two sexes": {
        "truth": CURVE | {"sigma": 4, "Linf:sex[T.M]": -0.15},
        "sampling": {"n": 80, **WHOLE_AGES, "covariates": SEX},
        "covariates": {"Linf": "sex", "K": "sex"},
    },
    "Misread: one reading, with a CV of 15%": {
        "truth": CURVE | CV,
        "sampling": CATCH | {"ageing_cv": 0.15},
        "error": "cv",
    },
    "Misread: two readers, a third of the fish read twice": {
        "truth": CURVE | CV,
        "sampling": CATCH | {"ageing_cv": 0.12, "read_twice": 1 / 3},
        "error": "cv",
    },
    "Misread: a seasonal curve, with dates": {
        "truth": {"model": "somers", "Linf": 45, "K": 0.5, "t0": -0.3, "C": 0.8, "ts": 0.55} | CV,
        "sampling": {"n": 300, "min_age": 0, "max_age": 7, "months": [1, 3, 5, 7, 9, 11], "mortality": 0.2}
        | {"ageing_cv": 0.12, "readers": 2},
        "error": "cv",
    },
    "Misread: a stock of 80 ages": {
        "truth": {"model": "typical", "Linf": 50, "K": 0.08, "t0": -1} | CV,
        "sampling": {"n": 300, "ages": [*range(1, 81)], "mortality": 0.02, "ageing_cv": 0.1, "readers": 2},
        "error": "cv",
    },
    "Taken as exact: one reading, with a CV of 15%": {
        "truth": CURVE | CV,
        "sampling": CATCH | {"ageing_cv": 0.15},
        "error": "cv",
        "allow_for_sampling": False,
    },
    "Robust: 3% outliers": {"truth": CURVE | {"sigma": 3, "outliers": 0.03}, "sampling": CATCH, "robust": True},
    "Robust: no outliers, 60 fish": {
        "truth": CURVE | {"sigma": 3},
        "sampling": {"n": 60, **WHOLE_AGES},
        "robust": True,
    },
    "A linear SD": {"truth": CURVE | {"sigma": 1, "sigma_slope": 0.05}, "sampling": CATCH, "error": "linear"},
}


def row_of(name: str, design: dict[str, Any], datasets: int, replicates: int) -> str:
    study = design | {"models": [design["truth"]["model"]], "datasets": datasets, "bootstrap": replicates}
    if replicates == 39:  # for a slow design: a 40th replicate would lie within their range 38 times in 40
        study["level"] = 0.9999
    results = vb.simulate(study, progress=False)
    summary, fits = results.summary.dropna(subset="coverage").set_index("parameter"), results.fits
    coverage = ", ".join(f"{parameter} {100 * share:.1f}" for parameter, share in summary["coverage"].items())
    null = [f"p_{name.partition('[')[0]}" for name in summary.index[summary["truth"] == 0] if ":" in name]
    rejected = ", ".join(f"{100 * (fits[column] < 0.05).mean():.1f}" for column in null)
    flags = pd.Series(" ".join(fits["flags"]).split()).value_counts() / datasets
    flagged = ", ".join(f"{code} {100 * share:.0f}" for code, share in flags.items() if share >= 0.005)
    failed = f"{100 * summary['failed'].iloc[0]:.1f}, {100 * summary['replicates_failed'].iloc[0]:.2f}"
    return f"| {name} | {coverage} | {rejected} | {flagged} | {failed} |"


def main(datasets: str = "500", replicates: str = "199", only: str = "") -> None:
    warnings.simplefilter("ignore", vb.DataWarning)
    print("| Design | Coverage, % | A null term is rejected, % | Flags, % | Failed fits, replicates, % |")
    for name, design in DESIGNS.items():
        if only in name:
            print(row_of(name, design, int(datasets), int(replicates)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
