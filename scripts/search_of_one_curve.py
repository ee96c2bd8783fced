"""The search of one curve through aged fish, against a far denser and independent one by SciPy.

The screened search of `fit_many` is checked too, on a batch of copies of each data set.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares

from scripts.search_designs import clock

MODELS = ("typical", "somers", "pauly")
TOLERANCE = 1e-6  # relative RSS
COPIES = 8  # the smallest batch that is screened


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray, str]:
    """Ages, lengths and a description: 30 to 1,000 fish that live 1 to 40 years, with any season."""
    rng = np.random.default_rng([2017, seed])
    n, lifespan = round(np.exp(rng.uniform(np.log(30), np.log(1000)))), np.exp(rng.uniform(0, np.log(40)))
    truth, strength, ts = MODELS[1 + seed % 2], rng.uniform(0.05, 1), rng.uniform()
    t = rng.uniform(0.05, lifespan + 0.05, n)
    visits = rng.choice([0, 0, 6, 8, 12])
    if visits:
        t = np.ceil(t * visits) / visits + rng.uniform(0, 1 / visits)
    depth = strength * (0.6 if truth == "pauly" else 1.3)
    g = clock(truth, t, depth, ts) - clock(truth, np.array(-rng.uniform(0, 0.15) * lifespan), depth, ts)
    lengths = 100 * -np.expm1(-rng.uniform(1, 4) / lifespan * g) + rng.normal(0, rng.uniform(2, 10), n)
    about = f"{n} fish, {lifespan:.1f} years, {f'{visits} visits' if visits else 'untied'}, {truth} {depth:.2f}"
    return t, lengths + max(1 - lengths.min(), 0), about


def projected(model: str, ages: np.ndarray, lengths: np.ndarray) -> tuple[Callable[..., np.ndarray], float]:
    """Residuals of (κ, depth, ts) with the two linear parameters solved, and the RSS within ages."""
    t, index, w = np.unique(ages, return_inverse=True, return_counts=True)
    y = np.bincount(index, lengths) / w
    centred = y - lengths.mean()

    def residuals(kappa: float, depth: Any, ts: Any, g: np.ndarray | None = None) -> np.ndarray:
        g = clock(model, t, depth, ts) if g is None else g
        g = g - g.min(axis=-1, keepdims=True)
        h = -np.expm1(-kappa * g) / kappa if kappa > 1e-12 else g
        h = h - (h @ w / w.sum())[..., None]
        slope = np.maximum(h @ (w * centred), 0) / np.maximum(h**2 @ w, 1e-300)
        return np.sqrt(w) * (centred - slope[..., None] * h)

    return residuals, float(np.sum((lengths - y[index]) ** 2))


def dense_search(model: str, ages: np.ndarray, lengths: np.ndarray) -> tuple[float, np.ndarray]:
    """The best of up to 40,000 grid points, with the 40 best local minima among them polished by SciPy."""
    residuals, within = projected(model, ages, lengths)
    rates = np.geomspace(0.05, 40, 200 if model == "typical" else 14) / np.ptp(ages)
    depths: Any = {"typical": [0.0], "somers": np.linspace(0.05, 3, 16), "pauly": np.linspace(0.005, 0.98, 36)}[model]
    depth, ts = np.meshgrid(depths, [0.0] if model == "typical" else np.arange(80) / 80, indexing="ij")
    g = clock(model, np.unique(ages), depth[..., None], ts[..., None])
    rss = np.array([np.sum(residuals(rate, None, None, g) ** 2, axis=-1) for rate in rates])
    minima = np.argwhere(rss <= minimum_filter(rss, 3, mode=("nearest", "nearest", "wrap")))
    size, top = (1 if model == "typical" else 3), (0.9999 if model == "pauly" else np.inf)
    fits = [
        least_squares(
            lambda p: residuals(*p, *[0.0] * (3 - size)),
            [rates[i], depth[j, k], ts[j, k]][:size],
            bounds=([0, 0, -np.inf][:size], [np.inf, top, np.inf][:size]),
            x_scale=[rates[i], 0.1, 0.1][:size],
            ftol=1e-11,
            xtol=1e-11,
            max_nfev=200,
        )
        for i, j, k in minima[np.argsort(rss[tuple(minima.T)])[:40]]
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return 2 * best.cost + within, best.x


def reference(seed: int) -> list[tuple[float, np.ndarray]]:
    ages, lengths, _ = simulate(seed)
    return [dense_search(model, ages, lengths) for model in MODELS]


def compare(seed: int, dense: list[tuple[float, np.ndarray]]) -> tuple[list[str], int, list[str]]:
    """For one data set: each miss explained, how many of our fits beat the dense search, and each miss in a batch."""
    import warnings

    import jaxvbgf as vb

    ages, lengths, about = simulate(seed)
    misses, wins, in_batch = [], 0, []
    for model, (rss, where) in zip(MODELS, dense, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vb.DataWarning)
            fit = vb.fit(age=ages, length=lengths, model=model)
            wins += fit.rss < rss * (1 - TOLERANCE)
            batch = vb.fit_many(ages, np.tile(lengths, (COPIES, 1)), model=model, progress=False)["rss"].max()
            if not batch <= fit.rss * (1 + TOLERANCE):
                in_batch.append(f"data set {seed} ({about}), {model}: RSS {batch} in a batch, and {fit.rss} alone")
            if fit.rss <= rss * (1 + TOLERANCE):
                continue
            remedies: list[dict] = [{"search": "lowest"}, {"density": 2}, {"density": 4}]
            cures = [
                r for r in remedies if vb.fit(age=ages, length=lengths, model=model, **r).rss <= rss * (1 + TOLERANCE)
            ]
        misses.append(
            f"data set {seed} ({about}), {model}: worse by {fit.n * np.log(fit.rss / rss):.2g} AIC than "
            f"(κ, C or NGT, ts) = {np.round(where, 3)}; flags {[flag.code for flag in fit.flags]}; "
            f"found with {cures[0] if cures else 'no wider search'}"
        )
    return misses, wins, in_batch


def check(seeds: range) -> bool:
    """Whether at most 1% of the data sets were missed, and none only in a batch."""
    missed = wins = missed_in_batch = 0
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, dense in zip(seeds, pool.map(reference, seeds), strict=True):
            misses, better, in_batch = compare(seed, dense)
            missed, wins = missed + bool(misses), wins + better
            missed_in_batch += len(in_batch)
            for miss in [*misses, *in_batch]:
                print(miss, flush=True)
    print(f"All three models were at least as good on {len(seeds) - missed} of {len(seeds)} data sets.")
    print(f"{wins} of the {3 * len(seeds)} fits were better than the dense search.")
    print(f"{missed_in_batch} were worse in a batch than alone.")
    return missed <= 0.01 * len(seeds) and not missed_in_batch
