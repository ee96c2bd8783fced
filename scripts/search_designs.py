"""Simulated data on which to check a search: weak and strong seasons, few visits and many, rare levels and outliers.

Each function takes a seed and gives a call that fits a model, and a description. The search was tuned on seeds below
1,000. Those from there on also draw designs that it was not tuned on: the last of each list below.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

import jaxvbgf as vb

Choice = TypeVar("Choice")
FIRST_UNTUNED = 1000


class Case(NamedTuple):
    fit: Callable[..., Any]  # of the keywords of a fit, such as model
    about: str


def clock(model: str, t: np.ndarray, depth: Any, ts: Any) -> np.ndarray:
    """Seasonal age, written without the package. `depth` is C or NGT."""
    if model == "pauly":
        u = t - (ts + 0.5 - depth / 2)
        f = np.maximum(u - np.floor(u) - depth, 0) / (1 - depth)
        return np.floor(u) + f - np.sin(2 * np.pi * f) / (2 * np.pi)
    return t + depth / (2 * np.pi) * np.sin(2 * np.pi * (t - ts))


class Stock:
    """A curve with a Linf of 100, and the times of year at which its fish are sampled."""

    def __init__(self, kind: int, seed: int, lifespans: tuple[float, float] = (2, 12)) -> None:
        self.rng, self.is_untuned = np.random.default_rng([1992, kind, seed]), seed >= FIRST_UNTUNED
        rng = self.rng
        self.lifespan, self.truth = float(np.exp(rng.uniform(*np.log(lifespans)))), ("somers", "pauly")[seed % 2]
        is_weak = rng.random() < 0.35
        self.depth = rng.uniform(0.05, 0.3) if is_weak else rng.uniform(0.4, 1.1)
        if is_weak:
            self.truth = "somers"
        elif self.truth == "pauly":
            self.depth /= 2
        self.rate, self.zero, self.ts = (
            rng.uniform(1.5, 4) / self.lifespan,
            -rng.uniform(0, 0.1) * self.lifespan,
            rng.random(),
        )
        visits = self.one_of([4, 6, 12], untuned=[5, 8])
        self.times = (
            (np.arange(visits) + rng.random() + (visits in (5, 8)) * rng.uniform(-0.4, 0.4, visits)) / visits % 1
        )
        self.about = f"{self.lifespan:.1f} years, {visits} visits, {self.truth} {self.depth:.2f}"

    def one_of(self, tuned: Sequence[Choice], untuned: Sequence[Choice] = ()) -> Choice:
        choices = [*tuned, *untuned] if self.is_untuned else tuned
        return choices[int(self.rng.integers(len(choices)))]

    def ages(self, count: int) -> np.ndarray:
        """At the visits, with fewer old fish than young."""
        years = np.floor(self.rng.beta(1, 1.5, count) * np.ceil(self.lifespan))
        return np.asarray(years + self.rng.choice(self.times, count) + 0.1)

    def length(self, age: np.ndarray, linf: Any = 0, rate: Any = 0, ts: Any = 0, depth: Any = 0) -> np.ndarray:
        """For fish whose parameters differ by so much from the stock's: in the logarithm, but for ts."""
        season = np.minimum(self.depth * np.exp(depth), 0.75 if self.truth == "pauly" else 1.2), self.ts + ts
        elapsed = clock(self.truth, age, *season) - clock(self.truth, np.array(self.zero), *season)
        return np.asarray(100 * np.exp(linf) * -np.expm1(-self.rate * np.exp(rate) * elapsed))

    def measured(self, lengths: np.ndarray, sd: float) -> np.ndarray:
        return np.abs(lengths + self.rng.normal(0, sd, lengths.shape)) + 0.5

    def aged_fish(self, count: int) -> pd.DataFrame:
        age = self.ages(count)
        return pd.DataFrame({"age": age, "length": self.measured(self.length(age), self.rng.uniform(3, 8))})

    def tags(self, count: int) -> pd.DataFrame:
        rng, age = self.rng, self.ages(count)
        later, linf = age + np.round(rng.uniform(0.15, 1.6, count) * 24) / 24, rng.normal(0, 0.07, count)
        l1, l2 = (self.measured(self.length(one, linf), 1.5) for one in (age, later))
        born = 2020 - np.floor(age)
        return pd.DataFrame({"l1": l1, "l2": l2, "t1": born + age, "t2": born + later, "age": age})

    def frequencies(self, fish: int) -> pd.DataFrame:
        """Over two years if the visits are few, in bins of 5."""
        rng, rows, strengths = self.rng, [], self.rng.lognormal(0, 0.3, 40)
        for time in np.concatenate([np.sort(self.times), 1 + np.sort(self.times)])[: max(len(self.times), 8)]:
            cohort = rng.integers(0, np.ceil(2 * self.lifespan), 20 * fish)
            age = cohort + time % 1 + rng.normal(0, 0.04, len(cohort))
            length = self.length(age, rng.normal(0, 0.07, len(age)))
            chance = (
                strengths[cohort - int(time)]
                * np.exp(-3 * age / self.lifespan)
                * (length > 1)
                / (1 + np.exp(-(length - 25) / 4))
            )
            date = pd.Timestamp("2021-01-01") + pd.Timedelta(days=round(365 * time))
            caught = rng.choice(np.floor(np.minimum(length, 135) / 5) * 5 + 2.5, fish, p=chance / chance.sum())
            rows.append(pd.DataFrame({"date": date, "length": caught}))
        return pd.concat(rows).groupby(["date", "length"]).size().rename("count").reset_index()


def covariates(seed: int) -> Case:
    stock = Stock(0, seed)
    rng, count = stock.rng, stock.one_of([120, 300])
    size, seasons = {"Linf": "site", "K": "site"}, {"ts": "site", "C": "site", "NGT": "site"}
    formulas = stock.one_of(
        [size, {"Linf": "site", "ts": "site"}, size | seasons, size | seasons | {"t0": "site"}],
        untuned=[{"Linf": "site + sex", "C": "site", "NGT": "site"}, {"K": "warmth + site", "ts": "warmth"}],
    )
    sites, rare = stock.one_of([2, 3]), int(rng.integers(6, 13)) if rng.random() < 0.3 else 0
    site, sex, warmth = rng.integers(0, sites - bool(rare), count), rng.integers(0, 2, count), rng.integers(0, 4, count)
    site[:rare], age = sites - 1, stock.ages(count)
    linf, rate, ts, depth = (rng.normal(0, sd, sites)[site] for sd in (0.1, 0.2, stock.one_of([0.03, 0.2]), 0.4))
    lengths = stock.length(
        age, linf - 0.1 * sex * ("sex" in str(formulas)), rate, ts + 0.05 * warmth * ("warmth" in str(formulas)), depth
    )
    fish = pd.DataFrame({"age": age, "length": stock.measured(lengths, rng.uniform(3, 8)), "warmth": 1.0 * warmth})
    fish = fish.assign(site=np.array([*"abc"])[site], sex=np.array([*"FM"])[sex])

    def fit(model: str, **more: Any) -> Any:
        lacks = {"typical": ("ts", "C", "NGT"), "somers": ("NGT",), "pauly": ("C",)}[model]
        return vb.fit(fish, model=model, covariates={k: v for k, v in formulas.items() if k not in lacks}, **more)

    return Case(fit, f"{count} fish, {stock.about}, {sites} sites, {rare} of a rare one, {formulas}")


def robust(seed: int) -> Case:
    stock = Stock(1, seed)
    count, share = stock.one_of([40, 120], untuned=[70]), stock.one_of([0.0, 0.05], untuned=[0.12])
    fish = stock.aged_fish(count)
    wild = stock.rng.random(count) < share
    fish.loc[wild, "length"] *= np.exp(stock.rng.choice([-1, 1], count) * stock.rng.uniform(0.3, 1, count))[wild]
    return Case(functools.partial(vb.fit, fish, robust=True), f"{count} fish, {wild.sum()} wild, {stock.about}")


def varying(seed: int) -> Case:
    stock = Stock(2, seed, (2, 4))
    rng, of_seasons = stock.rng, stock.one_of([False, True])
    sizes = stock.one_of([[16] * 8], untuned=[[3, 4, 8, 12, 16, 16, 16, 16]])
    lake, latitude = np.arange(8).repeat(sizes), rng.uniform(40, 50, 8)
    age, ts = stock.ages(len(lake)), rng.normal(0, stock.one_of([0.02, 0.1]), 8) + 0.03 * (latitude - 45) * of_seasons
    age += rng.uniform(0, 0.005, len(age))  # so that no two are tied, and all data sets share their compiled code
    lengths = stock.length(age, rng.normal(0, 0.08, 8)[lake], rng.normal(0, 0.15, 8)[lake] * (not of_seasons), ts[lake])
    fish = pd.DataFrame({"age": age, "length": stock.measured(lengths, rng.uniform(3, 6)), "lake": lake})
    options: dict[str, Any] = {"varying": {"lake": ["Linf", "ts" if of_seasons else "K"]}}
    if of_seasons:
        fish, options = fish.assign(latitude=latitude[lake]), options | {"covariates": {"ts": "latitude"}}
    return Case(functools.partial(vb.fit, fish, **options), f"lakes of {sizes}, {stock.about}, {options}")


def misread(seed: int) -> Case:
    stock = Stock(3, seed, (3, 6))
    cv, fish = stock.one_of([0.1], untuned=[0.18]), stock.aged_fish(120)
    rings = np.floor(fish["age"].to_numpy())
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.floor(365 * (fish["age"] - rings)), "D")
    read = {name: np.maximum(np.round(rings * stock.rng.normal(1, cv, len(rings))), 0) for name in ("read1", "read2")}
    fish = pd.DataFrame({"length": fish["length"], "caught": dates, **read})
    options: dict[str, Any] = {"readings": [*read], "date": "caught", "birthday": "01-01"}
    return Case(functools.partial(vb.fit, fish, **options), f"a CV of {cv}, {stock.about}")


def increments(seed: int) -> Case:
    stock = Stock(7, seed, (3, 12))
    tags, formulas = stock.tags(100), stock.one_of([{"Linf": "sex"}, {"K": "sex", "ts": "sex"}])
    tags["sex"] = np.where(np.arange(100) < stock.one_of([50], untuned=[12]), "M", "F")
    return Case(functools.partial(vb.fit_tags, tags, covariates=formulas, terms=["nu"]), f"{stock.about}, {formulas}")


def francis(seed: int) -> Case:
    stock = Stock(8, seed, (3, 12))
    terms = stock.one_of([(), ("nu",)], untuned=[("nu", "m")])
    return Case(functools.partial(vb.fit_tags, stock.tags(100), terms=terms), f"{stock.about}, {terms}")


def individual(seed: int) -> Case:
    stock = Stock(4, seed, (3, 12))
    tags, known = stock.tags(stock.one_of([60], untuned=[30])), stock.one_of([0, 1], untuned=[0.4])
    tags["age"] = tags["age"].where(stock.rng.random(len(tags)) < known)
    fit = functools.partial(vb.fit_tags, tags, method="individual", age="age" if known else None)
    return Case(fit, f"{len(tags)} animals, {known:.0%} of known age, {stock.about}")


def mixture(seed: int) -> Case:
    stock = Stock(5, seed, (2, 8))
    fish = stock.one_of([200], untuned=[80])
    fit = functools.partial(vb.fit_lengths, stock.frequencies(fish), method="mixture", recruitments=1, progress=False)
    return Case(fit, f"{fish} fish on each date, {stock.about}")


def joint(seed: int) -> Case:
    stock = Stock(6, seed, (2, 8))
    kinds = stock.one_of([("ages", "tags"), ("ages", "lengths")], untuned=[("tags", "lengths")])
    tables = {
        "ages": stock.aged_fish(50),
        "tags": stock.tags(30).drop(columns="age"),
        "lengths": stock.frequencies(120),
    }
    options: dict[str, Any] = {kind: tables[kind] for kind in kinds}
    if "ages" in kinds:
        options["ages_options"] = {"birthday": "01-01"}
    if "lengths" in kinds:
        options["recruitments"] = 1
    return Case(functools.partial(vb.fit_joint, **options), f"{' and '.join(kinds)}, {stock.about}")
