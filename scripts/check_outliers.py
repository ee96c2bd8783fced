"""How often the flag `outliers` is raised on simulated fish, clean and with one decimal point slipped.

Usage: python scripts/check_outliers.py [DATA SETS]
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np

import jaxvbgf as vb

Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]
NOISES: dict[str, Noise] = {
    "An SD of 3": lambda rng, mean: rng.normal(mean, 3),
    "A CV of 12%": lambda rng, mean: mean * rng.normal(1, 0.12, len(mean)),
    "Log-normal, with an SD of 0.15": lambda rng, mean: mean * rng.lognormal(0, 0.15, len(mean)),
    "A CV of 8%, and an ageing CV of 15%": lambda rng, mean: mean * rng.normal(1, 0.08, len(mean)),
}
SIZES = (20, 100, 500, 3000)


def flagged(age: np.ndarray, length: np.ndarray) -> bool:
    return any(flag.code == "outliers" for flag in vb.fit(age=age, length=length).flags)


def main(datasets: str = "200") -> None:
    warnings.simplefilter("ignore", vb.DataWarning)
    rng = np.random.default_rng(3)
    print("| Clean, % (and with a slip) |", " | ".join(f"{n:,} fish" for n in SIZES), "|")
    for name, noise in NOISES.items():
        cells = []
        for n in SIZES:
            found = []
            for _ in range(int(datasets)):
                true = np.minimum(rng.geometric(0.2, n), 20)
                length = noise(rng, 70 * -np.expm1(-0.25 * (true + 0.5)))
                age = np.round(true * rng.normal(1, 0.15, n)).clip(1) if "ageing" in name else true
                slipped = np.append(length[0] * rng.choice([10, 0.1]), length[1:])
                found.append((flagged(age, length), flagged(age, slipped)))
            cells.append("{:.1f} ({:.0f})".format(*100 * np.mean(found, axis=0)))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
