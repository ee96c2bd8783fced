"""Check the fits to tags against SciPy, and measure their intervals and their test of groups on simulated animals.

python -m scripts.check_tags resamples|coverage|groups|optima [--count N] [--only MODEL] [--animals N]
python -m scripts.check_tags flag|repeats|repeats-profile|repeats-seasons|repeats-groups [--count N] [--design NAME]

`resamples` needs tag_bonito.csv in the folder that JAXVBGF_DATA_DIR names. The exit status is 1 on a miss.
"""

import argparse
import itertools
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import jaxvbgf as vb
from jaxvbgf.fitting.criteria import log_likelihood
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.tags.starts import EVERY_SCATTER, grid, with_scatter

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


class Repeats(NamedTuple):
    """A study in which animals are caught again and again."""

    animals: int
    recaptures: float  # of each; or, if `uneven`, their mean
    uneven: bool = False  # most are seen once or twice, and a few very often
    skewed: bool = False  # small animals are commonest, and growth has a long upper tail
    batches: bool = False  # all are released on three dates
    chained: bool = False  # each row starts at the previous recapture, not at the release
    model: str = "typical"


# The allowance for few animals was chosen on the first three.
REPEATS = {
    "8 × 5": Repeats(8, 5),
    "15 × 4": Repeats(15, 4),
    "40 × 3": Repeats(40, 3),
    "6 × 8": Repeats(6, 8),
    "30, uneven": Repeats(30, 3, uneven=True),
    "20 × 4, skewed": Repeats(20, 4, skewed=True),
    "25 × 4, somers, batches": Repeats(25, 4, batches=True, model="somers"),
    "20 × 4, chained": Repeats(20, 4, chained=True),
}


def repeated(design: Repeats, rng: np.random.Generator) -> pd.DataFrame:
    """Each animal keeps its own pace of growth, with a CV of 20%, and every length has an error of SD 0.5."""
    n, tables = design.animals, []
    lengths = 30 + 30 * (rng.beta(1.2, 2.5, n) if design.skewed else rng.uniform(0, 1, n))
    paces = rng.gamma(2, 0.2 / np.sqrt(2), n) + 1 - 0.2 * np.sqrt(2) if design.skewed else rng.normal(1, 0.2, n)
    released = rng.choice([0.2, 0.45, 0.8], n) if design.batches else rng.uniform(0, 1, n)
    for tag in range(n):
        seen = rng.geometric(1 / design.recaptures) if design.uneven else int(design.recaptures)
        times = released[tag] + np.append(0, np.sort(rng.uniform(0.05, 2.5, seen)))
        growth = mean_increment(design.model, TRUTHS[design.model], lengths[tag], times[0], times)
        measured = lengths[tag] + paces[tag] * growth + rng.normal(0, 0.5, seen + 1)
        start = np.arange(seen) * design.chained
        tables.append({"tag": tag + 1, "l1": measured[start], "l2": measured[1:], "t1": times[start], "t2": times[1:]})
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def _holds_the_truth(limits: pd.DataFrame) -> list[bool]:
    return [limits["lower"][name] <= _SHARED[name] <= limits["upper"][name] for name in ("g_alpha", "g_beta")]


def _repeats_coverage(table: pd.DataFrame, design: Repeats, tag: str | None, seed: int) -> list[bool]:
    fit = vb.fit_tags(table, id=tag, model=design.model, terms="nu", at=AT)
    return _holds_the_truth(fit.bootstrap(399, seed=seed, progress=False).confint())


def _repeats_profile(table: pd.DataFrame, design: Repeats, tag: str | None, seed: int) -> list[bool]:
    return _holds_the_truth(vb.fit_tags(table, id=tag, model=design.model, terms="nu", at=AT).confint())


def _repeats_seasons(table: pd.DataFrame, design: Repeats, tag: str | None, seed: int) -> list[bool]:
    results = vb.analyse_tags(table, id=tag, terms=["nu"], at=AT, bootstrap=0, notify=lambda _: None)
    return [results.fits[0].model != "typical"]


def _repeats_groups(table: pd.DataFrame, design: Repeats, tag: str | None, seed: int) -> list[bool]:
    other = repeated(design, np.random.default_rng([4, seed]))
    both = pd.concat([table.assign(group="a"), other.assign(group="b")])
    results = vb.analyse_tags(
        both, id=tag, by="group", models=design.model, terms=["nu"], at=AT, bootstrap=0, seed=seed, progress=False
    )
    assert results.test is not None
    return [results.test.p < 0.05]


_WITH_REPEATS = {
    "repeats": (_repeats_coverage, "intervals hold growth at 35 and 55"),
    "repeats-profile": (_repeats_profile, "profile intervals hold growth at 35 and 55"),
    "repeats-seasons": (_repeats_seasons, "seasons are claimed"),
    "repeats-groups": (_repeats_groups, "groups that are alike differ"),
}


def with_repeats(check: str, design: Repeats, count: int, tag: str | None) -> np.ndarray:
    """The share of data sets in which each outcome of a check is true, with `id=tag`."""
    outcomes, _ = _WITH_REPEATS[check]
    tables = (repeated(design, np.random.default_rng([3, index])) for index in range(count))
    return np.mean([outcomes(table, design, tag, index) for index, table in enumerate(tables)], axis=0)


def flagged(count: int) -> dict[str, float]:
    """How often `repeated_fish` is due, on tables with and without repeats. Nothing is fitted."""
    shares: dict[str, list[bool]] = {}
    for index in range(count):
        rng = np.random.default_rng([5, index])
        table = repeated(list(REPEATS.values())[index % len(REPEATS)], rng)
        once = simulated("typical", TRUTHS["typical"], rng, 60)
        tables = {
            "repeats": table,
            "repeats, without dates": table.assign(dt=table["t2"] - table["t1"]).drop(columns=["t1", "t2"]),
            "one recapture each": once.assign(tag=np.arange(60), boat=rng.integers(1, 13, 60)),
            "one each, numbered within lakes": once.assign(tag=np.arange(60) % 20 + 1, lake=np.arange(60) // 20),
            "the same, with no column of lakes": once.assign(tag=np.arange(60) % 20 + 1),
        }
        for name, data in tables.items():
            shares.setdefault(name, []).append(prepare_tags(data).groups[0].repeated)
    return {name: float(np.mean(found)) for name, found in shares.items()}


def lesser_optima(model: str, count: int, animals: int, replicates: int = 100) -> np.ndarray:
    """With one outlier in twenty animals: how far each replicate's log-likelihood is below a wide search's."""
    gaps = []
    for index in range(count):
        rng = np.random.default_rng([6, animals, index])
        table = simulated(model, TRUTHS[model], rng, animals)
        table["l2"] += (rng.random(animals) < 0.05) * rng.uniform(-10, 10, animals)
        fit = vb.fit_tags(table, model=model, terms=("nu", "m", "p"), at=AT)
        boot = fit.bootstrap(replicates, seed=index, progress=False)
        work, found = boot.fit.deviance(), costs(boot, replicates)
        # Every way to share the scatter, about each of the fit's three best optima, and the whole grid.
        scatters = [with_scatter(work.problem, point, EVERY_SCATTER) for point in boot.fit.points[:3]]
        points = np.concatenate([boot.fit.points[:1], *scatters, grid(work.problem, work.data)])
        refits = work.refits(points, index, replicates, boot.fit.params.get("ts", 0.5))
        gaps.append(found + log_likelihood(np.concatenate([wide.cost for _, wide in refits]), animals))
    return np.concatenate(gaps)


def _print_repeats(check: str, count: int, only: list[str] | None, plain: bool) -> bool:
    met = True
    for name, design in REPEATS.items():
        if only and not any(name.startswith(start) for start in only):
            continue
        shares = with_repeats(check, design, count, None if plain else "tag")
        print(f"{name}: {_WITH_REPEATS[check][1]} in {' and '.join(f'{share:.1%}' for share in shares)}", flush=True)
        met &= check != "repeats" or plain or shares.min() >= 0.92
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["resamples", "coverage", "groups", "optima", "flag", *_WITH_REPEATS])
    parser.add_argument("--count", type=int, help="resamples given to SciPy (200), or data sets (500)")
    parser.add_argument("--only", choices=list(TRUTHS))
    parser.add_argument("--animals", type=int, default=150, help="in a data set, or in each of its two groups (150)")
    parser.add_argument("--design", action="append", help="of repeats, by the start of its name; may be repeated")
    parser.add_argument("--without-id", action="store_true", help="take repeated recaptures as independent")
    options, met = parser.parse_args(), True
    if options.check in _WITH_REPEATS:
        return int(not _print_repeats(options.check, options.count or 500, options.design, options.without_id))
    if options.check == "flag":
        print(*(f"{name}: {share:.1%}" for name, share in flagged(options.count or 500).items()), sep="\n")
        return 0
    if options.check == "resamples":
        boot = full_bonito().bootstrap(10_000)
        gaps = shortfalls(boot, options.count or 200)
        print(
            f"{boot.failed} of 10,000 failed. Of {len(gaps)}, {np.sum(gaps > AS_GOOD)} are worse than SciPy by over "
            f"{AS_GOOD:g} and {np.sum(gaps < -AS_GOOD)} better. The largest shortfall is {gaps.max():.1e}."
        )
        return int(boot.failed > 0 or gaps.max() > AS_GOOD)
    for model in [options.only] if options.only else TRUTHS:
        if options.check == "optima":
            gaps = lesser_optima(model, options.count or 10, options.animals)
            print(
                f"{model}: of {len(gaps):,}, {np.sum(gaps > 0.01)} fall short by over 0.01 and {np.sum(gaps > 1)} by 1"
            )
        elif options.check == "groups":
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
