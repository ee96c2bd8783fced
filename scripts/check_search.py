"""Check the default search of every kind of fit against a far larger one, on simulated data sets.

    python scripts/check_search.py [KIND ...] [--datasets N] [--first SEED]

One curve is compared with a dense grid. Each other kind is fitted under somers and pauly, and compared with a search
from many times as many random starts. The exit status is 1 if a kind is missed too often. Each miss is explained.
"""

import argparse
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

import jaxvbgf as vb
from scripts import search_designs, search_of_one_curve
from scripts.search_at_random import best_at_random

CLOSE = 0.01  # in log-likelihood
MODELS = ("somers", "pauly")


class Standard(NamedTuple):
    datasets: int
    times: int  # the default search's starts
    share: float  # of the data sets, that may be missed


CHEAP, COSTLY = Standard(200, 50, 0.01), Standard(40, 10, 1 / 40)
KINDS = dict.fromkeys(["covariates", "robust"], CHEAP)
KINDS |= dict.fromkeys(["varying", "misread", "francis", "increments", "individual", "mixture", "joint"], COSTLY)


class Outcome(NamedTuple):
    behind: float  # in log-likelihood; NaN if the fit was refused
    starts: int
    is_flagged: bool
    remark: str


def compared(kind: str, model: str, seed: int) -> Outcome:
    warnings.simplefilter("ignore", vb.DataWarning)
    case = getattr(search_designs, kind)(seed)
    try:
        fit = case.fit(model=model)
    except vb.InputError as error:
        return Outcome(float("nan"), 0, False, f"({case.about}) was refused: {error}")
    behind = best_at_random(fit, KINDS[kind].times * fit.tried, seed).loglik - fit.loglik
    codes, remark = [flag.code for flag in fit.flags], ""
    if behind > CLOSE:
        is_cured = case.fit(model=model, density=3).loglik > fit.loglik + behind - CLOSE
        remark = (
            f"({case.about}) is behind by {behind:.3f}; flags {codes}; density=3 {'finds' if is_cured else 'misses'} it"
        )
    return Outcome(behind, fit.tried, "few_starts" in codes, remark)


def check(kind: str, seeds: range, pool: ProcessPoolExecutor) -> bool:
    passes = True
    for model in MODELS:
        outcomes = list(pool.map(compared, [kind] * len(seeds), [model] * len(seeds), seeds))
        for seed, outcome in zip(seeds, outcomes, strict=True):
            if outcome.remark:
                print(f"  Data set {seed} {outcome.remark}")
        missed = [one for one in outcomes if not one.behind <= CLOSE]
        ahead, starts = sum(one.behind < -CLOSE for one in outcomes), sum(one.starts for one in outcomes) / len(seeds)
        print(
            f"{kind}, {model}: within {CLOSE} on {len(seeds) - len(missed)} of {len(seeds)}, and ahead on "
            f"{ahead}, from {starts:.0f} "
            f"starts on average. few_starts was raised on {sum(one.is_flagged for one in outcomes)}, of which "
            f"{sum(one.is_flagged for one in missed)} were missed.",
            flush=True,
        )
        passes &= len(missed) <= KINDS[kind].share * len(seeds) + 1e-9
    return passes


def main() -> int:
    every = ["one-curve", *KINDS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"by default all: {', '.join(every)}")
    parser.add_argument("--datasets", type=int, help="by default 300 for one curve, and 200 or 40 for the others")
    parser.add_argument("--first", type=int, default=3000, help="the seed of the first data set")
    options, passes = parser.parse_args(), True
    if unknown := set(options.kinds) - set(every):
        parser.error(f"there is no kind {min(unknown)!r}; choose among {', '.join(every)}")
    os.environ["JAXVBGF_THREADS"] = "1"  # each process has a core
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for kind in options.kinds or every:
            count = options.datasets or (KINDS[kind].datasets if kind in KINDS else 300)
            seeds = range(options.first, options.first + count)
            passes &= check(kind, seeds, pool) if kind in KINDS else search_of_one_curve.check(seeds)
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
