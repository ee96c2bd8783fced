"""How often intervals cover, verdicts err and the test of seasons rejects, on simulated fish like real ones.

python scripts/check_coverage.py [--datasets 1000] [--seed 1] [--only NAME ...] [--parts PART ...]

It prints the tables of docs/validation.md, and exits with status 1 if a figure is outside its target. The ages of
mosquitofish site 4 come from `vb.datasets.load`.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxvbgf as vb
from jaxvbgf.ages.inference.fit_sample import fit_one
from jaxvbgf.ages.inference.options import Method
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import spread

COVERAGE, MOST_WIDTH, MOST_FALSE_ALARMS, LEAST_POWER = (0.92, 0.98), 1.15, 0.08, 0.8
MOST_BIAS = 0.02
REPLICATES, TEST_REPLICATES = 999, 39  # with 39, p ≤ 0.05 has a chance of exactly 5% under a true null


class Design(NamedTuple):
    truth: Mapping[str, Any]
    sampling: Mapping[str, Any]
    ideal: bool = False  # independent fish with one normal SD
    unit: str | None = None  # that the user would name
    seasonal_ages: bool = True


def designs() -> dict[str, Design]:
    """The rules of error="auto" were set on the numbered designs alone. The lettered ones were held out."""
    fish = vb.datasets.load("mosquitofish")
    site = {"ages": sorted(fish["age2"][fish["sitenum"] == 4])}
    typical = {"model": "typical", "Linf": 44, "K": 1, "t0": -0.2, "sigma": 3.9}
    somers = {"model": "somers", "Linf": 46, "K": 1.05, "t0": -0.2, "C": 0.8, "ts": 0.6, "sigma": 3.9}
    pauly = {"model": "pauly", **vb.fit(fish, age="age2", length="sl", where={"sitenum": 4}, model="pauly").params}
    slow = {"model": "typical", "Linf": 60, "K": 0.25, "t0": -0.5}
    dwindling = {"ages": list(range(1, 19)), "mortality": -math.log(0.7), "n": 300}
    return {
        "1. No seasons, visits differ": Design(typical | {"tau": 2.2}, site),
        "2. Somers, visits differ": Design(somers | {"tau": 2.2}, site),
        "3. CV of 10%": Design(slow | {"cv": 0.1}, dwindling, seasonal_ages=False),
        "4. Fifteen fish": Design(slow | {"sigma": 2}, {"ages": list(range(1, 13)), "n": 15}, True, None, False),
        "1, ideal errors": Design(typical, site, ideal=True),
        "2, ideal errors": Design(somers, site, ideal=True),
        "3, ideal errors": Design(slow | {"sigma": 3}, dwindling, ideal=True, seasonal_ages=False),
        "5. Site 4's pauly curve, visits differ": Design(pauly | {"sigma": 3.9, "tau": 2.2}, site),
        "6. Gompertz, year classes differ a little": Design(
            {"model": "gompertz", "Linf": 35, "K": 0.6, "ti": 1.2, "sigma": 2.5, "tau": 0.5},
            {"ages": list(range(1, 11)), "n": 250},
            seasonal_ages=False,
        ),
        "A. Pauly, CV, monthly visits differ": Design(
            {"model": "pauly", "Linf": 40, "Kpr": 1.2, "t0": -0.1, "ts": 0.3, "NGT": 0.3, "cv": 0.08, "tau": 0.03},
            {"n": 500, "visits_per_year": 12, "min_age": 0.25, "max_age": 3.2},
        ),
        "B. Log-normal, a visit spans all cohorts": Design(
            {"model": "typical", "Linf": 80, "K": 0.4, "t0": -0.4, "noise": "lognormal", "sigma": 0.1}
            | {"tau": 0.04, "unit": "visit"},
            {"n": 400, "visits_per_year": 10, "min_age": 0.5, "max_age": 6, "mortality": 0.3},
            unit="visit",
        ),
        "C. Forty fish, no ties, CV": Design(
            {"model": "typical", "Linf": 120, "K": 0.3, "t0": -0.6, "cv": 0.12},
            {"n": 40, "min_age": 0.5, "max_age": 10},
        ),
        "D. Logistic, quarterly visits differ a little": Design(
            {"model": "logistic", "Linf": 25, "K": 1.4, "ti": 1.0, "sigma": 1.5, "tau": 0.35},
            {"n": 320, "visits_per_year": 4, "min_age": 0.25, "max_age": 4},
            seasonal_ages=False,
        ),
        "E. Year classes differ, CV, old fish rare": Design(
            {"model": "typical", "Linf": 90, "K": 0.2, "t0": -1, "cv": 0.09, "tau": 0.025},
            {"ages": list(range(1, 15)), "n": 600, "mortality": 0.25},
            seasonal_ages=False,
        ),
        "F. No seasons, log-normal, six visits differ": Design(
            {"model": "typical", "Linf": 30, "K": 0.7, "t0": -0.3, "noise": "lognormal", "sigma": 0.12, "tau": 0.05},
            {"n": 450, "visits_per_year": 6, "min_age": 0.3, "max_age": 4, "mortality": 0.5},
        ),
    }


def biased_designs() -> dict[str, Design]:
    """The CV stock of design 3, sampled in the two ways that bias a curve."""
    truth = {"model": "typical", "Linf": 60, "K": 0.25, "t0": -0.5, "cv": 0.1}
    ages = {"ages": list(range(1, 19)), "mortality": -math.log(0.7)}
    return {
        "7. Of 5,000 fish, 10 aged in each 2 cm": Design(
            truth, ages | {"n": 5000, "length_bins": 2, "aged_per_bin": 10}
        ),
        "8. 400 fish of 32 cm or more": Design(truth, ages | {"n": 400, "min_length": 32}),
    }


def study(design: Design, datasets: int, seed: int, **method: Any) -> vb.Study:
    return vb.Study(truth=design.truth, sampling=design.sampling, datasets=datasets, seed=seed, **method)


def coverage(design: Design, datasets: int, seed: int) -> dict[str, Any]:
    """Of the true curve's parameters: by default, and with error="auto"."""

    def run(**method: Any) -> pd.DataFrame:
        """By parameter, the study's summary, and the mean width of the intervals that close."""
        results = vb.simulate(
            study(design, datasets, seed, models=[design.truth["model"]], bootstrap=REPLICATES, **method),
            progress=False,
        )
        summary, fits = results.summary.set_index("parameter"), results.fits
        widths = [fits[f"{name}_upper"] - fits[f"{name}_lower"] for name in summary.index]
        return summary.assign(mean_width=[width[np.isfinite(width)].mean() for width in widths])

    auto = run(error="auto", random_effect=design.unit)
    row = {"default": run()["coverage"], "auto": auto["coverage"], "failed": auto["failed"].max()}
    if design.ideal:
        true = run(resample="studentised")
        row["width"], row["mean width"] = ((auto[name] / true[name]).max() for name in ("median_width", "mean_width"))
    return row


def drops_typical(design: Design, datasets: int, seed: int) -> dict[str, float]:
    """The share in which the default run's verdict does so, and in which plain AIC would.

    Where the unit is not the age, "named" is the share once the user has named it, as --cluster does.
    """

    def typical(**method: Any) -> pd.DataFrame:
        fits = vb.simulate(study(design, datasets, seed, **method), progress=False).fits
        return fits.assign(delta_aic=fits["aic"] - fits.groupby("dataset")["aic"].transform("min"))[
            fits["model"] == "typical"
        ]

    default = typical()
    row = {"plain AIC": (default["delta_aic"] >= 2).mean(), "verdict": 1 - default["supported"].mean()}
    if design.unit:  # the verdict of error="auto" is that of a default run with the same unit
        row["named"] = 1 - typical(error="auto", random_effect=design.unit)["supported"].mean()
    return row


def rejects(design: Design, datasets: int, seed: int, error: str) -> float:
    """The share in which the test of seasons gives p ≤ 0.05, for a somers fit with this `error`."""
    data, request = study(design, datasets, seed, random_effect=design.unit), Request.of("somers", Method(error=error))

    def p(index: int, _: object) -> float:
        table = data.dataset(index)  # made into a sample directly, as normal noise can give a negative length
        hauls = np.unique(table["visit"], return_inverse=True)[1] if design.unit else None
        fit = fit_one(request, Sample(table["age"].to_numpy(), table["length"].to_numpy(), cluster=hauls))
        return vb.bootstrap_test(fit, TEST_REPLICATES, seed=index, progress=False).p

    return float(np.mean(np.array(list(spread(p, range(datasets), find_devices("cpu")))) <= 0.05))


def bias(design: Design, datasets: int, seed: int, **method: Any) -> pd.DataFrame:
    """By parameter: the median bias as a share of the truth, and the coverage."""
    run = study(design, datasets, seed, models=["typical"], bootstrap=REPLICATES, **method)
    summary = vb.simulate(run, progress=False).summary.set_index("parameter")
    return summary.assign(bias=summary["median_bias"] / summary["truth"].abs())[["bias", "coverage", "failed"]]


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


def coverage_rows(chosen: Mapping[str, Design], datasets: int, seed: int) -> Iterator[tuple[str, bool]]:
    yield "| Design | Default, worst | `auto`, by parameter | Width: median (mean) |\n|---|---:|---|---:|", True
    for name, design in chosen.items():
        row = coverage(design, datasets, seed)
        each = ", ".join(f"{parameter} {_percent(share)}" for parameter, share in row["auto"].items())
        width = f"{row['width']:.2f} ({row['mean width']:.2f})" if design.ideal else ""
        met = row["auto"].between(*COVERAGE).all() and row.get("width", 1) <= MOST_WIDTH and not row["failed"]
        yield f"| {name} | {_percent(row['default'].min())} | {each} | {width} |", met


def verdict_rows(chosen: Mapping[str, Design], datasets: int, seed: int) -> Iterator[tuple[str, bool]]:
    yield "| Design | Plain AIC drops typical | The verdict does |\n|---|---:|---:|", True
    for name, design in chosen.items():
        if design.seasonal_ages:
            row = drops_typical(design, datasets, seed)
            met = row.get("named", row["verdict"]) <= MOST_FALSE_ALARMS if design.truth["model"] == "typical" else True
            named = f"; {_percent(row['named'])} with the visits named" if design.unit else ""
            met &= row["verdict"] >= LEAST_POWER or not name.startswith("5.")
            yield f"| {name} | {_percent(row['plain AIC'])} | {_percent(row['verdict'])}{named} |", met


def test_rows(chosen: Mapping[str, Design], datasets: int, seed: int) -> Iterator[tuple[str, bool]]:
    yield "| Design | The default test rejects | With `auto` |\n|---|---:|---:|", True
    for name, design in chosen.items():
        if design.seasonal_ages and design.truth["model"] == "typical":
            shares = [rejects(design, datasets, seed, error) for error in ("normal", "auto")]
            yield f"| {name} | {' | '.join(map(_percent, shares))} |", max(shares) <= MOST_FALSE_ALARMS


def sampling_rows(chosen: Mapping[str, Design], datasets: int, seed: int) -> Iterator[tuple[str, bool]]:
    """Two fits have no target, as they are wrong on purpose: ignoring the design, and truncating the wrong error."""
    yield "| Design | Fit | Median bias of Linf, K | Coverage of Linf, K, t0 |\n|---|---|---|---|", True
    fits: dict[str, dict[str, Any]] = {
        "Ignoring it": {"allow_for_sampling": False},
        "Its option": {},
        "Its option, `cv`": {"error": "cv"},
        "Its option, `auto`": {"error": "auto"},
    }
    for name, design in chosen.items():
        for label, method in fits.items():
            table = bias(design, datasets, seed, **method)
            biases = table["bias"][["Linf", "K"]]
            met = (biases.abs() < MOST_BIAS).all() and table["coverage"].between(*COVERAGE).all()
            wrong = label == "Ignoring it" or (label == "Its option" and "min_length" in design.sampling)
            cells = [", ".join(f"{100 * b:+.1f}" for b in biases), ", ".join(map(_percent, table["coverage"]))]
            yield f"| {name} | {label} | {' | '.join(cells)} |", bool(wrong or (met and not table["failed"].any()))


PARTS = {"sampling": sampling_rows, "coverage": coverage_rows, "verdict": verdict_rows, "test": test_rows}


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], metavar="NAME", help="designs whose names begin so")
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    options, missed = parser.parse_args(arguments), 0
    for part in options.parts:
        known = biased_designs() if part == "sampling" else designs()
        chosen = {name: design for name, design in known.items() if name.startswith(tuple(options.only))}
        for line, met in PARTS[part](chosen, options.datasets, options.seed):
            print(line if met else f"{line} MISSED", flush=True)
            missed += not met
        print()
    return int(missed > 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    sys.exit(main(sys.argv[1:]))
