"""Draw truths from the priors, and count how often the credible intervals hold them (Cook, Gelman and Rubin 2006).

    python -m scripts.check_posterior [--models typical somers] [--samples 500] [--draws 1600] [--ample]

The curves are written out here, so that the data owe nothing to the package.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import jaxvbgf as vb

PRIORS = {"Linf": "normal(70, 10)", "K": "lognormal(0.3, 0.4)", "t0": "normal(-1, 0.3)", "sigma": "lognormal(3, 0.3)"}
SEASONS = {"C": "uniform(0, 1)", "ts": "normal(0.9, 0.15)"}


def trial(model: str, seed: int, draws: int, *, ample: bool) -> tuple[pd.Series, set[str]]:
    rng = np.random.default_rng(seed)
    linf, k, t0, sigma = rng.normal(70, 10), 0.3 * rng.lognormal(0, 0.4), rng.normal(-1, 0.3), 3 * rng.lognormal(0, 0.3)
    c, ts = rng.uniform() * (model == "somers"), rng.normal(0.9, 0.15)
    age = rng.uniform(0, 20, 600) if ample else rng.uniform(1.5, 8, 40)
    since_t0 = age - t0 + c * (np.sin(2 * np.pi * (age - ts)) - np.sin(2 * np.pi * (t0 - ts))) / (2 * np.pi)
    length = np.abs(-linf * np.expm1(-k * since_t0) + rng.normal(0, sigma, len(age)))
    priors = PRIORS | (SEASONS if model == "somers" else {})
    posterior = vb.fit(age=age, length=length, model=model, priors=priors).posterior(draws, seed=seed, progress=False)
    truth = pd.Series({"Linf": linf, "K": k, "t0": t0, "sigma": sigma, "C": c, "ts": ts})[list(priors)]
    lower, upper = (posterior.confint()[end][truth.index] for end in ("lower", "upper"))
    if "ts" in truth:
        truth["ts"] -= round(ts - posterior.fit.params["ts"])
    return truth.between(lower, upper), {flag.code for flag in posterior.flags}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=["typical", "somers"], default=["typical", "somers"])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--draws", type=int, default=1600)
    parser.add_argument("--ample", action="store_true", help="600 fish of all ages, which leave the priors little say")
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    for name in options.models:
        held, flags = zip(
            *(trial(name, seed, options.draws, ample=options.ample) for seed in range(options.samples)), strict=True
        )
        print(name, pd.DataFrame(held).mean().to_dict(), Counter(code for own in flags for code in own), flush=True)
