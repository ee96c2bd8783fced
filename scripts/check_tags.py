"""Check the fits to tags against SciPy, and measure the coverage of their intervals on simulated animals.

python -m scripts.check_tags resamples|coverage [--count N] [--only MODEL]

`resamples` needs tag_bonito.csv in the folder that JAXVBGF_DATA_DIR names. The exit status is 1 on a miss.
"""

import argparse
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

AT = (35, 55)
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


def scipy_fit(model: str, animals: np.ndarray, start: Mapping[str, float]) -> tuple[float, dict[str, float]]:
    """The negative log-likelihood and parameters that L-BFGS-B reaches from a start."""
    names = [name for name in _BOUNDS if name in start]

    def cost(values: np.ndarray) -> float:
        return negative_log_likelihood(model, dict(zip(names, values, strict=True)), animals)

    bounds = [_BOUNDS[name] for name in names]
    found = optimize.minimize(cost, [start[name] for name in names], method="L-BFGS-B", bounds=bounds)
    return float(found.fun), dict(zip(names, found.x, strict=True))


def full_bonito() -> "vb.TagFit":
    file = Path(os.environ.get("JAXVBGF_DATA_DIR", "")) / "tag_bonito.csv"
    return vb.fit_tags(file, model="somers", terms=("nu", "m", "p"), at=AT)


def shortfalls(boot: "vb.TagBootstrap[vb.TagFit]", count: int, starts: int = 8) -> np.ndarray:
    """For the first resamples, how far our negative log-likelihood is above the best of SciPy's starts."""
    rng, gaps, estimate = np.random.default_rng(0), [], dict(boot.fit.params)
    for index, ours in boot.samples[:count].to_dict("index").items():
        animals = boot.data(int(str(index))).to_numpy().T
        scattered = {"g_alpha": (6, 14), "g_beta": (4, 12), "s": (0.4, 2), "nu": (0.05, 0.7), "C": (0, 1), "ts": (0, 1)}
        others = [{name: rng.uniform(*ends) for name, ends in scattered.items()} for _ in range(starts - 1)]
        tried = [estimate, *(own | {"m": 0.0, "p": 0.02} for own in others)]
        best = min(scipy_fit("somers", animals, start)[0] for start in tried)
        gaps.append(
            negative_log_likelihood("somers", {str(name): value for name, value in ours.items()}, animals) - best
        )
    return np.array(gaps)


def simulated(model: str, truth: Mapping[str, float], rng: np.random.Generator, n: int = 150) -> pd.DataFrame:
    """Animals of 30 to 60, released all year round, most of them out for months and a few for years."""
    l1, t1 = rng.uniform(30, 60, n), rng.uniform(0, 1, n)
    t2 = t1 + np.minimum(rng.exponential(0.55, n), 3)
    mean = mean_increment(model, truth, l1, t1, t2)
    noise = np.hypot(truth["s"], truth["nu"] * mean) * rng.normal(size=n)
    return pd.DataFrame({"l1": l1, "l2": l1 + mean + truth["m"] + noise, "t1": t1, "t2": t2})


def coverage(model: str, count: int, replicates: int = 399, seed: int = 1) -> dict[str, float]:
    """The share of data sets in which the 95% interval holds each true yearly growth, and of refits that failed."""
    truth = TRUTHS[model]

    def one(index: int, _: object) -> list[float]:
        fit = vb.fit_tags(
            simulated(model, truth, np.random.default_rng([seed, index])), model=model, terms=("nu", "m"), at=AT
        )
        boot = fit.bootstrap(replicates, seed=index, progress=False)
        limits = boot.confint().to_dict("index")
        covered = [limits[name]["lower"] <= truth[name] <= limits[name]["upper"] for name in ("g_alpha", "g_beta")]
        return [*covered, boot.failed / replicates]

    shares = np.mean(list(spread(one, range(count), find_devices("cpu"))), axis=0)
    return dict(zip(("g_alpha", "g_beta", "failed"), shares.tolist(), strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["resamples", "coverage"])
    parser.add_argument("--count", type=int, help="resamples given to SciPy (200), or data sets (500)")
    parser.add_argument("--only", choices=list(TRUTHS))
    options, met = parser.parse_args(), True
    if options.check == "resamples":
        boot = full_bonito().bootstrap(10_000)
        gaps = shortfalls(boot, options.count or 200)
        print(f"{boot.failed} of 10,000 failed. Of {len(gaps)}: {np.sum(gaps > 1e-4)} worse than SciPy by over 1e-4,")
        print(f"{np.sum(gaps < -1e-4)} better; the largest shortfall is {gaps.max():.1e}.")
        return int(boot.failed > 0 or gaps.max() > 1e-4)
    for model in [options.only] if options.only else TRUTHS:
        found = coverage(model, options.count or 500)
        print(
            f"| {model} | {100 * found['g_alpha']:.1f} | {100 * found['g_beta']:.1f} | {found['failed']:.2g} |",
            flush=True,
        )
        met &= all(0.92 <= found[name] <= 0.98 for name in ("g_alpha", "g_beta"))
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
