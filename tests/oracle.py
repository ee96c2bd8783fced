"""The paper's equations and plain SciPy fits, written without the package, to test it against."""

import math

import numpy as np
from scipy.optimize import least_squares

TRUTHS = {
    "typical": {"Linf": 50.0, "K": 0.5, "t0": -0.3},
    "somers": {"Linf": 50.0, "K": 0.5, "t0": -0.3, "C": 0.7, "ts": 0.2},
    "pauly": {"Linf": 50.0, "Kpr": 0.8, "t0": -0.2, "ts": 0.3, "NGT": 0.35},
    "gompertz": {"Linf": 50.0, "K": 0.9, "ti": 0.8},
    "logistic": {"Linf": 50.0, "K": 1.3, "ti": 1.2},
    "richards": {"Linf": 50.0, "K": 1.1, "ti": 1.0, "b": 0.5},
}


def six_steps(t, ts, ngt):
    stop = ts + 0.5 - ngt / 2
    shifted = t - stop
    years = math.floor(shifted)
    fraction = shifted - years
    fraction -= ngt
    if fraction < 0:
        fraction = 0
    fraction += years * (1 - ngt)
    return fraction + stop


def length(model, t, params):
    t = np.asarray(t, float)
    linf, k, t0, *rest = params
    if model == "gompertz":
        return linf * np.exp(-np.exp(-k * (t - t0)))
    if model in ("logistic", "richards"):
        b = rest[0] if rest else 1
        return linf * (1 + b * np.exp(-k * (t - t0))) ** (-1 / b)
    size, ts, period = 0, 0, 1
    if model == "somers":
        size, ts = rest[0] * k, rest[1]
    if model == "pauly":
        ts, ngt = rest
        size, period = k * (1 - ngt), 1 - ngt
        years, fraction = np.divmod(t - (ts + 0.5 - ngt / 2), 1)
        t = np.maximum(fraction - ngt, 0) + years * period + ts + 0.5 - ngt / 2
    waves = np.sin(2 * np.pi * (t - ts) / period) - np.sin(2 * np.pi * (t0 - ts) / period)
    return linf * (1 - np.exp(-k * (t - t0) - size / (2 * np.pi) * waves))


def simulated(model, n=240, seed=0, sigma=1.0, tied=True, **changes):
    rng = np.random.default_rng(seed)
    ages = 0.2 + (rng.integers(0, 40, n) / 8 if tied else rng.uniform(0, 5, n))
    return ages, length(model, ages, (TRUTHS[model] | changes).values()) + rng.normal(0, sigma, n)


def refit(model, ages, lengths, start, *, bounds=None, fixed=None, weights=1.0, log=False):
    """(parameters, RSS) of an uncollapsed fit in the paper's own parameters."""
    start, fixed = dict(start), fixed or {}
    free = [name for name in start if name not in fixed]
    limits = {"NGT": (0, 0.99), "C": (0, np.inf)} | (bounds or {})
    lower, upper = np.array([limits.get(name, (-np.inf, np.inf)) for name in free], float).T

    def residuals(values):
        fitted = length(model, ages, (start | fixed | dict(zip(free, values, strict=True))).values())
        return np.sqrt(weights) * (np.log(lengths / fitted) if log else lengths - fitted)

    first = np.clip([start[name] for name in free], lower + 1e-9, upper - 1e-9)
    with np.errstate(all="ignore"):
        found = least_squares(
            residuals, first, bounds=(lower, upper), x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14
        )
    return np.array([*(start | fixed | dict(zip(free, found.x, strict=True))).values()]), 2 * found.cost
