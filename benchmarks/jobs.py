"""Jobs that are timed in a process of their own, by this version or by the release.

Each line of standard input is a job's name and arguments in JSON. The answer is its seconds, without its preparation,
and the peak megabytes so far. The first answer is the folder of the package that was imported.
"""

import functools
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import jaxvbgf as vb
from benchmarks.samples import (
    HEADLINE,
    SEARCHED,
    SEED,
    fit_beyond_one_curve,
    fit_by_site,
    fit_of_lengths,
    fit_of_tags,
    fitted,
    simulated,
)
from benchmarks.timing import timed

Run = Callable[[], object]


def bootstrap(size: int, name: str = HEADLINE, resample: str | None = None) -> Run:
    fit = fitted(name)

    def run() -> None:
        if (failed := fit.bootstrap(size, resample=resample, progress=False).failed) > size / 1000:
            raise RuntimeError(f"{failed} of {size} refits of {name} failed")

    return run


def intervals(size: int) -> Run:
    fit = fitted(HEADLINE)
    return lambda: fit.bootstrap(size, progress=False).confint()


def curves(size: int, name: str, file: str) -> Run:
    """Saves the lengths [replicate, distinct age] of the refitted curves."""
    fit = fitted(name)
    points = fit.bootstrap(size, seed=SEED, progress=False).points(slice(0, size))
    return lambda: np.save(file, fit.problem.length_at(points[:, None], np.unique(fit.sample.age)))


def fit_many(size: int, name: str = HEADLINE) -> Run:
    fit = fitted(name)
    ages = fit.sample.age
    lengths = fit.predict(ages) + np.random.default_rng(SEED).normal(0, fit.sigma, (size, len(ages)))
    return lambda: vb.fit_many(ages, lengths, model=fit.model, progress=False)


def bootstrap_test(size: int, name: str) -> Run:
    return functools.partial(vb.bootstrap_test, fitted(name), size, resample="residuals", progress=False)


def study(size: int, name: str = HEADLINE, replicates: int = 0) -> Run:
    fit = fitted(name)
    return lambda: vb.simulate(
        vb.Study(truth=fit, models=[fit.model], datasets=size, bootstrap=replicates), progress=False
    )


def starts(size: int) -> Run:
    sample = fitted(HEADLINE).sample
    grid: dict[str, ArrayLike] = {
        "Linf": [44],
        "t0": [0],
        "Kpr": np.geomspace(0.3, 5, 10),
        "NGT": np.linspace(0, 0.8, 10),
        "ts": np.random.default_rng(SEED).random(max(size // 100, 1)),
    }
    return lambda: vb.fit(age=sample.age, length=sample.length, model="pauly", grid=grid)


def fish(size: int, tied: bool) -> Run:
    age, length = simulated(max(size, 686), tied=tied)
    return lambda: vb.fit(age=age, length=length, model="pauly").bootstrap(99, progress=False)


def groups(size: int) -> Run:
    """Of 40 simulated fish each."""
    rng = np.random.default_rng(SEED)
    age = rng.uniform(0.3, 6, 40 * size).round(2)
    length = (50 * -np.expm1(-0.6 * (age + 0.3)) + rng.normal(0, 1.5, len(age))).round(1)
    table = pd.DataFrame({"site": np.arange(size).repeat(40), "age": age, "length": length})
    return lambda: vb.analyse(table, by="site", models=["typical"], bootstrap=99, progress=False)


def varying_bootstrap(size: int, name: str) -> Run:
    return functools.partial(fit_beyond_one_curve(name).bootstrap, size, resample="studentised", progress=False)


def varying_fish(size: int) -> Run:
    """Simulated back-calculated fish, each with one to six lengths and its own Linf and K."""
    rng = np.random.default_rng(SEED)
    rings = rng.integers(1, 7, max(size, 50))
    fish, age = np.arange(len(rings)).repeat(rings), np.concatenate([np.arange(1.0, last + 1) for last in rings])
    linf, k = np.exp(rng.multivariate_normal(np.log([500, 0.3]), [[0.01, -0.01], [-0.01, 0.04]], len(rings)))[fish].T
    table = pd.DataFrame({"fish": fish, "age": age, "length": linf * -np.expm1(-k * age) + rng.normal(0, 8, len(age))})
    return lambda: vb.fit(table, varying={"fish": ["Linf", "K"]}).bootstrap(19, progress=False)


def refits(size: int, name: str) -> Run:
    fit = fit_beyond_one_curve(name)

    def run() -> None:
        if (failed := fit.bootstrap(size, progress=False).failed) > size / 1000:
            raise RuntimeError(f"{failed} of {size} refits of {name} failed")

    return run


def whole_fit(_: int, name: str) -> Run:
    return SEARCHED[name]


def intervals_of(size: int, name: str) -> Run:
    fit = fit_beyond_one_curve(name)
    return lambda: fit.bootstrap(size, progress=False).confint()


def study_with_covariates(size: int, replicates: int) -> Run:
    """Of the fish of two sites."""
    fit = fit_beyond_one_curve("two sites")
    return lambda: vb.simulate(
        vb.Study(truth=fit, models=["somers"], datasets=size, bootstrap=replicates), progress=False
    )


def _at_sites(count: int, sites: int, *, tied: bool = True) -> pd.DataFrame:
    """Simulated fish, shared at random among sites whose lengths differ by up to a tenth."""
    age, length = simulated(count, tied=tied)
    site = np.random.default_rng(SEED).permutation(count) % sites
    return pd.DataFrame({"site": [*map("site {}".format, site)], "age": age, "sl": length * (1 + 0.1 * site / sites)})


def fish_at_sites(size: int, tied: bool, replicates: int = 99) -> Run:
    table = _at_sites(max(size, 686), 2, tied=tied)
    return lambda: fit_by_site(table).bootstrap(replicates, progress=False)


def effects(size: int) -> Run:
    """Half are on Linf and half on K, and there are 10,000 fish."""
    table = _at_sites(10_000, size // 2 + 1)
    return lambda: fit_by_site(table).bootstrap(999, progress=False)


def misread_fish(size: int) -> Run:
    """Simulated, and each read twice."""
    rng, count = np.random.default_rng(SEED), max(size, 200)
    age = rng.integers(1, 13, count)
    first, second = np.round(age * rng.normal(1, 0.08, (2, count)))
    length = 100 * -np.expm1(-0.2 * (age + 0.6)) * rng.normal(1, 0.08, count)
    table = pd.DataFrame({"first": first, "second": second, "length": length})
    return lambda: vb.fit(table, readings=["first", "second"], error="cv").bootstrap(99, progress=False)


def reading(size: int) -> Run:
    """A CSV file with groups and dates."""
    rng, folder = np.random.default_rng(SEED), tempfile.TemporaryDirectory()
    rings, day = rng.integers(0, 10, size), rng.integers(0, 365, size)
    length = 500 * (1 - np.exp(-0.3 * (rings + day / 365 + 1))) * rng.lognormal(0, 0.08, size)
    columns = {"site": rng.integers(0, 10, size), "date": np.datetime64("2021-01-01") + day, "age": rings}
    pd.DataFrame(columns | {"length": length.round(1)}).to_csv(Path(folder.name, "fish.csv"), index=False)
    return lambda: vb.read_table(Path(folder.name, "fish.csv"))


def tag_bootstrap(size: int) -> Run:
    return functools.partial(fit_of_tags().bootstrap, size, progress=False)


_fit_of_lengths = functools.cache(fit_of_lengths)


def length_bootstrap(size: int) -> Run:
    return functools.partial(_fit_of_lengths().bootstrap, size, progress=False)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux passes a parent's peak on to `getrusage`, but not to this
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    print(Path(vb.__file__).parents[1], flush=True)
    for line in sys.stdin:
        job, *arguments = json.loads(line)
        seconds = timed(globals()[job](*arguments))[0]
        print(json.dumps([seconds, peak_megabytes()]), flush=True)
