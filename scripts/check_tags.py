"""Check the fits to tags against SciPy, and measure their intervals and their test of groups on simulated animals.

python -m scripts.check_tags resamples|coverage|groups [--count N] [--only MODEL] [--animals N]

`resamples` needs tag_bonito.csv in the folder that JAXVBGF_DATA_DIR names. The exit status is 1 on a miss.
"""

import argparse
import itertools
import os
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import jaxvbgf as vb
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import spread

BONITO = Path(os.environ.get("JAXVBGF_DATA_DIR", "")) / "tag_bonito.csv"
AT = (35, 55)
AS_GOOD = 1e-4  # in log-likelihood
_SHARED = {"g_alpha": 11.0, "g_beta": 7.5, "s": 0.75, "nu": 0.3, "m": -0.4}
TRUTHS = {"typical": _SHARED, "somers": _SHARED | {"C": 0.65, "ts": 0.6}, "pauly": _SHARED | {"ts": 0.6, "NGT": 0.3}}


def clock(model: str, t: np.ndarray, params: Mapping[str, float]) -> np.ndarray:
    """The textbook formulas, which share no code with the package's."""
    if model == "pauly":
        year, part = np.divmod(t - (params["ts"] + 0.5 + params["NGT"] / 2), 1)
        part = np.minimum(part / (1 - params["NGT"]), 1)
        return year + part - np.sin(2 * np.pi * part) / (2 * np.pi)
    return t + params.get("C", 0) / (2 * np.pi) * np.sin(2 * np.pi * (t - params.get("ts", 0)))


def mean_increment(
    model: str, params: Mapping[str, float], l1: np.ndarray, t1: np.ndarray, t2: np.ndarray
) -> np.ndarray:
    r = (params["g_alpha"] - params["g_beta"]) / (AT[1] - AT[0]) or 1e-12
    elapsed = clock(model, t2, params) - clock(model, t1, params)
    return (params["g_alpha"] - r * (l1 - AT[0])) * -np.expm1(elapsed * np.log1p(-r)) / r


def negative_log_likelihood(model: str, params: Mapping[str, float], animals: np.ndarray) -> float:
    """`animals` has the rows l1, l2, t1 and t2."""
    l1, l2, t1, t2 = animals
    mean, p = mean_increment(model, params, l1, t1, t2), params.get("p", 0)
    variance = params["s"] ** 2 + (params.get("nu", 0) * np.maximum(mean, 0)) ** 2
    normal = np.exp(-((l2 - l1 - mean - params.get("m", 0)) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return float(-np.sum(np.log((1 - p) * normal + p / np.ptp(l2 - l1) + 1e-300)))


_BOUNDS = {"g_alpha": (1, 19), "g_beta": (0.5, 19), "s": (0.04, 5), "nu": (0, 2), "m": (-3, 3), "p": (0, 0.5)}
_BOUNDS |= {"C": (0, 1), "ts": (-1, 2), "NGT": (0, 0.9)}


def scipy_fit(model: str, animals: np.ndarray, start: Mapping[str, float], method: str = "L-BFGS-B") -> float:
    """The negative log-likelihood that SciPy reaches from a start."""
    names = [name for name in _BOUNDS if name in start]

    def cost(values: np.ndarray) -> float:
        return negative_log_likelihood(model, dict(zip(names, values, strict=True)), animals)

    bounds = [_BOUNDS[name] for name in names]
    return float(optimize.minimize(cost, [start[name] for name in names], method=method, bounds=bounds).fun)


def full_bonito() -> "vb.TagFit":
    return vb.fit_tags(BONITO, model="somers", terms=("nu", "m", "p"), at=AT)


def costs(boot: "vb.TagBootstrap[vb.TagFit]", count: int) -> np.ndarray:
    """The negative log-likelihood of our first refits, by the formulas above. The fit must report growth at `AT`."""
    samples = boot.samples
    return np.array(
        [
            negative_log_likelihood(boot.fit.model, dict(samples.iloc[i]), boot.data(i).to_numpy().T)
            for i in range(count)
        ]
    )


def shortfalls(boot: "vb.TagBootstrap[vb.TagFit]", count: int, starts: int = 8) -> np.ndarray:
    """For the first resamples of the full model, how far our cost is above the best of SciPy's starts."""
    rng, best = np.random.default_rng(0), []
    scattered = {"g_alpha": (6, 14), "g_beta": (4, 12), "C": (0, 1), "ts": (0, 1)}
    scattered_errors = {"s": (0.2, 2), "nu": (0.05, 0.7), "m": (-1, 1), "p": (0, 0.2)}
    for index in range(count):
        animals = boot.data(index).to_numpy().T
        others = [
            {name: rng.uniform(*ends) for name, ends in {**scattered, **scattered_errors}.items()}
            for _ in range(starts - 1)
        ]
        tried = zip([dict(boot.fit.params), *others], itertools.cycle(["L-BFGS-B", "SLSQP"]))
        best.append(np.nanmin([scipy_fit("somers", animals, start, method) for start, method in tried]))
    return costs(boot, count) - best


def simulated(model: str, truth: Mapping[str, float], rng: np.random.Generator, n: int = 150) -> pd.DataFrame:
    """Animals of 30 to 60, released all year round, most of them out for months and a few for years."""
    l1, t1 = rng.uniform(30, 60, n), rng.uniform(0, 1, n)
    t2 = t1 + np.minimum(rng.exponential(0.55, n), 3)
    mean = mean_increment(model, truth, l1, t1, t2)
    noise = np.hypot(truth["s"], truth["nu"] * mean) * rng.normal(size=n)
    return pd.DataFrame({"l1": l1, "l2": l1 + mean + truth["m"] + noise, "t1": t1, "t2": t2})


def coverage(model: str, count: int, animals: int, replicates: int = 399) -> dict[str, float]:
    """The share of data sets in which the 95% interval holds each true yearly growth, and of refits that failed."""
    truth = TRUTHS[model]

    def one(index: int, _: object) -> list[float]:
        table = simulated(model, truth, np.random.default_rng([1, index]), animals)
        fit = vb.fit_tags(table, model=model, terms=("nu", "m"), at=AT)
        boot = fit.bootstrap(replicates, seed=index, progress=False)
        limits = boot.confint().to_dict("index")
        covered = [limits[name]["lower"] <= truth[name] <= limits[name]["upper"] for name in ("g_alpha", "g_beta")]
        return [*covered, boot.failed / replicates]

    shares = np.mean(list(spread(one, range(count), find_devices("cpu"))), axis=0)
    return dict(zip(("g_alpha", "g_beta", "failed"), shares.tolist(), strict=True))


def false_alarms(model: str, count: int, animals: int) -> float:
    """The share of data sets in which two groups that grow alike are said to differ."""

    def one(index: int, _: object) -> bool:
        table = simulated(model, TRUTHS[model], np.random.default_rng([2, index]), 2 * animals)
        table["group"] = np.arange(len(table)) % 2
        results = vb.analyse_tags(
            table, by="group", models=model, terms=("nu", "m"), at=AT, bootstrap=0, seed=index, progress=False
        )
        assert results.test is not None
        return results.test.p < 0.05

    return float(np.mean(list(spread(one, range(count), find_devices("cpu")))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["resamples", "coverage", "groups"])
    parser.add_argument("--count", type=int, help="resamples given to SciPy (200), or data sets (500)")
    parser.add_argument("--only", choices=list(TRUTHS))
    parser.add_argument("--animals", type=int, default=150, help="in a data set, or in each of its two groups (150)")
    options, met = parser.parse_args(), True
    if options.check == "resamples":
        boot = full_bonito().bootstrap(10_000)
        gaps = shortfalls(boot, options.count or 200)
        print(
            f"{boot.failed} of 10,000 failed. Of {len(gaps)}, {np.sum(gaps > AS_GOOD)} are worse than SciPy by over "
            f"{AS_GOOD:g} and {np.sum(gaps < -AS_GOOD)} better. The largest shortfall is {gaps.max():.1e}."
        )
        return int(boot.failed > 0 or gaps.max() > AS_GOOD)
    for model in [options.only] if options.only else TRUTHS:
        if options.check == "groups":
            share = false_alarms(model, options.count or 500, options.animals)
            print(f"{model}: groups that are alike differ at the 5% level in {share:.1%}", flush=True)
            met &= share <= 0.08
        else:
            found = coverage(model, options.count or 500, options.animals)
            print(f"{model}: " + ", ".join(f"{name} {share:.2%}" for name, share in found.items()), flush=True)
            met &= all(0.92 <= found[name] <= 0.98 for name in ("g_alpha", "g_beta"))
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
