"""Check by simulation that the bootstrap tests and the prediction bands mean what they say.

    python scripts/check_calibration.py [--datasets 1000]

The exit status is 1 if a rate is more than three Monte Carlo standard errors (and 1 point) from its nominal value.
"""

import argparse
import sys
from collections.abc import Mapping

import numpy as np

import jaxvbgf as vb

AGES = np.repeat(0.3 + np.arange(18) / 6, 8)  # 144 fish, from six visits a year for three years
TYPICAL = {"Linf": 45, "K": 0.9, "t0": -0.3}
NO_STOP = {"Linf": 45, "Kpr": 0.9, "t0": -0.3, "ts": 0.75, "NGT": 0}
SIGMA, REPLICATES = 2.0, 199


def rejects(truth: str, params: Mapping[str, float], model: str, seed: int) -> bool:
    """Whether the test of `model` rejects, at 5%, a null hypothesis that is true."""
    lengths = vb.curve(truth, AGES, params) + np.random.default_rng([1, seed]).normal(0, SIGMA, len(AGES))
    return vb.bootstrap_test(vb.fit(age=AGES, length=lengths, model=model), REPLICATES, seed=seed).p <= 0.05


def holds(error: str, seed: int) -> float:
    """The share of new fish within the 95% prediction band."""
    mean, noise = (
        vb.curve("pauly", AGES, NO_STOP | {"NGT": 0.3}),
        np.random.default_rng([2, seed]).normal(size=(2, len(AGES))),
    )
    old, new = mean * np.exp(0.08 * noise) if error == "lognormal" else mean + SIGMA * noise
    boot = vb.fit(age=AGES, length=old, model="pauly", error=error).bootstrap(999, seed=seed)
    band = boot.band(AGES[::8], kind="prediction")
    return float(np.mean((band["lower"].to_numpy().repeat(8) <= new) & (new <= band["upper"].to_numpy().repeat(8))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=1000)
    seeds = range(parser.parse_args().datasets)
    checks = [
        ("Rejects typical for somers", 0.05, lambda seed: rejects("typical", TYPICAL, "somers", seed)),
        ("Rejects NGT = 0 for pauly", 0.05, lambda seed: rejects("pauly", NO_STOP, "pauly", seed)),
        ("Prediction band holds, normal", 0.95, lambda seed: holds("normal", seed)),
        ("Prediction band holds, log-normal", 0.95, lambda seed: holds("lognormal", seed)),
    ]
    failures = 0
    for name, nominal, trial in checks:
        outcomes = np.array([trial(seed) for seed in seeds], float)
        rate, error = outcomes.mean(), outcomes.std(ddof=1) / np.sqrt(len(outcomes))
        failures += abs(rate - nominal) > max(3 * error, 0.01)
        print(f"{name:36}{rate:7.1%} (Monte Carlo error {error:.1%}; nominal {nominal:.0%})", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
