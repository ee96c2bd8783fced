"""How often the flags of dependent rows fire, with their trouble and without it, on simulated fish.

python scripts/check_repeats.py [--datasets 200] [--seed 1] [--parts PART ...]

It prints the tables of docs/validation.md, and exits with status 1 if a flag fires on under 90% of the data sets of a
design with its trouble, or on over 10% of one without. The part "public" needs JAXVBGF_DATA_DIR.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxvbgf as vb
from jaxvbgf.ages.inference.dependence import repeated_fish
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.prepare import prepare

LEAST_WITH, MOST_WITHOUT, MOST_FALSE_SEASONS = 0.9, 0.1, 0.08
LINF, K, T0 = 500.0, 0.3, -0.3

Rows = Iterator[tuple[str, bool]]  # lines of a table, and whether each meets its target
Draw = Callable[[np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Units:
    """Fish or lakes, each with its own von Bertalanffy curve."""

    units: int = 20
    ages: str = "all"  # "all" from 1 to `oldest`; "annuli" up to a random age; "recaptures"; "random"; or "one"
    oldest: int = 8
    each: int = 3  # rows of a unit, for "recaptures", "random" and "one"
    offset: float = 0.0  # SDs among units: of an offset on the scale of the error, and of the logs of Linf and K
    linf: float = 0.0
    k: float = 0.0
    noise: str = "normal"  # "normal", "t" on 4 degrees of freedom, "cv", "lognormal" or "cv beside an offset in mm"
    sd: float = 10.0

    def _ages(self, rng: np.random.Generator) -> np.ndarray:
        return {
            "all": lambda: np.arange(1.0, self.oldest + 1),
            "annuli": lambda: np.arange(1.0, min(rng.geometric(0.25), self.oldest) + 1),
            "recaptures": lambda: rng.uniform(1, 4) + np.cumsum(rng.uniform(0.3, 2, self.each)),
            "random": lambda: np.minimum(rng.geometric(0.25, self.each), self.oldest).astype(float),
            "one": lambda: np.full(self.each, rng.uniform(1, self.oldest)),
        }[self.ages]()

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        ages = [self._ages(rng) for _ in range(self.units)]
        unit, age = np.repeat(np.arange(self.units), [*map(len, ages)]), np.concatenate(ages)
        offset, linf, k = (rng.normal(0, sd, self.units)[unit] for sd in (self.offset, self.linf, self.k))
        mean = LINF * np.exp(linf) * (1 - np.exp(-K * np.exp(k) * (age - T0)))
        noise = self.sd * (rng.standard_t(4, len(age)) / 2**0.5 if self.noise == "t" else rng.normal(size=len(age)))
        if self.noise == "lognormal":
            length = mean * np.exp(offset + noise)
        elif self.noise == "cv":
            length = mean * (1 + offset + noise)
        else:
            length = mean + offset + noise * (1 if self.noise in ("normal", "t") else mean)
        return pd.DataFrame({"unit": unit + 1, "age": age, "length": np.maximum(length, 1).round(1)})


def headed(units: Units, name: str) -> Draw:
    return lambda rng: units(rng).rename(columns={"unit": name})


def restarting(units: Units, *within: str) -> Draw:
    """The fish are numbered anew in each of the three levels of each column."""

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        table = units(rng)
        number = table.pop("unit") - 1
        for name in within:
            table[name], number = number % 3, number // 3
        return table.assign(fish_no=number + 1, sex=rng.choice(["F", "M"], units.units)[number])

    return draw


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


def _row(name: str, trouble: bool, raised: Sequence[bool]) -> tuple[str, bool]:
    share = float(np.mean(raised))
    met = share >= LEAST_WITH if trouble else share <= MOST_WITHOUT
    return f"| {name} | {'yes' if trouble else 'no'} | {_percent(share)} |", met


def _tables(draw: Draw, datasets: int, seed: int) -> Iterator[pd.DataFrame]:
    return (draw(np.random.default_rng([seed, index])) for index in range(datasets))


def _codes(fit: vb.Fit) -> set[str]:
    return {flag.code for flag in fit.flags}


def repeated_rows(datasets: int, seed: int) -> Rows:
    """The flag rests on the table alone, so nothing is fitted."""
    followed = Units(12, linf=0.1, k=0.1)
    once, once_decimal = (Units(150, ages, each=1, noise="cv", sd=0.1) for ages in ("random", "one"))
    recaptured = Units(30, "recaptures", linf=0.1, k=0.1)
    designs: dict[str, tuple[bool, Draw]] = {
        "12 fish at 8 ages, `fish_id`": (True, headed(followed, "fish_id")),
        "40 back-calculated fish, `ID`": (True, headed(replace(followed, units=40, ages="annuli"), "ID")),
        "30 fish caught 3 times, `PIT tag`": (True, headed(recaptured, "PIT tag")),
        "The same, measured with a CV of 6%": (True, headed(replace(recaptured, noise="cv", sd=0.06), "PIT tag")),
        "Numbers restart in each lake": (True, restarting(replace(followed, units=18), "lake")),
        "In each lake and year": (True, restarting(replace(followed, units=45, ages="annuli"), "lake", "year")),
        "12 fish at 8 ages, under an unknown heading": (True, headed(followed, "Kala")),
        "150 fish, each with its own `ID`": (False, headed(once, "ID")),
        "150 fish, whose numbers restart in each year": (False, restarting(once, "year")),
        "The same, with decimal ages": (False, restarting(once_decimal, "year")),
        "30 hauls of 5 fish, headed `ID`": (False, headed(Units(30, "random", each=5, offset=20, sd=20), "ID")),
        "The same, under an unknown heading": (False, headed(Units(30, "random", each=5, offset=20, sd=20), "Veto")),
        "12 lakes' mean lengths at 8 ages": (False, headed(followed, "lake")),
    }
    yield "| Simulated design | Repeated fish | `repeated_fish` |\n|---|---|---:|", True
    for name, (trouble, draw) in designs.items():
        samples = (prepare(table).groups[0] for table in _tables(draw, datasets, seed))
        yield _row(name, trouble, [any(repeated_fish(sample, Likelihood())) for sample in samples])


def units_rows(datasets: int, seed: int) -> Rows:
    lakes = Units(10, "random", 12, each=40, sd=20)
    designs = {
        "20 fish at 8 ages, K varies by 25%": (Units(k=0.25), "normal"),
        "The same, with a CV": (Units(k=0.25, noise="cv", sd=0.03), "cv"),
        "The same, log-normal": (Units(k=0.25, noise="lognormal", sd=0.03), "lognormal"),
        "12 fish at 8 ages, Linf varies by 10%": (Units(12, linf=0.1), "normal"),
        "40 back-calculated fish, Linf and K vary": (Units(40, "annuli", linf=0.1, k=0.2), "auto"),
        "60 fish caught 3 times, Linf and K vary": (Units(60, "recaptures", linf=0.1, k=0.25, sd=5), "normal"),
        "10 lakes of 40 fish, K varies by 25%": (replace(lakes, k=0.25), "normal"),
        "20 fish at 8 ages, an offset": (Units(offset=25), "normal"),
        "The same, with a CV ": (Units(offset=0.1, noise="cv", sd=0.03), "cv"),
        "The same, log-normal ": (Units(offset=0.1, noise="lognormal", sd=0.05), "lognormal"),
        "The same, with heavy tails": (Units(offset=25, noise="t"), "normal"),
        "The same, with a CV that the fit ignores": (Units(offset=25, noise="cv beside an offset", sd=0.05), "normal"),
        "40 back-calculated fish, an offset": (Units(40, "annuli", offset=0.1, noise="cv", sd=0.03), "auto"),
        "60 fish caught twice, an offset": (Units(60, "recaptures", each=2, offset=25), "normal"),
        "10 lakes of 40 fish, an offset": (replace(lakes, offset=20), "normal"),
        "25 hauls of one age each": (Units(25, "one", each=10, offset=20), "normal"),
    }
    yield "| Simulated design | Growth differs | `units_differ` |\n|---|---|---:|", True
    for name, (units, error) in designs.items():
        fits = (vb.fit(table, random_effect="unit", error=error) for table in _tables(units, datasets, seed))
        yield _row(name.strip(), bool(units.k or units.linf), ["units_differ" in _codes(fit) for fit in fits])


def coverage_rows(datasets: int, seed: int) -> Rows:
    """Of the curve that the same fit gives for 4,000 fish. No target: this says how good each remedy is."""
    yield "| Simulated fish, whose K varies by 25% | Random effect | And `clusters` |\n|---|---|---|", True
    for name, units in {
        "12 at 8 ages": Units(12, k=0.25),
        "20 at 8 ages": Units(20, k=0.25),
        "60 back-calculated, whose Linf varies too": Units(60, "annuli", linf=0.1, k=0.25),
    }.items():
        truth = vb.fit(replace(units, units=4000)(np.random.default_rng(seed)), random_effect="unit").params
        covered = []
        for table in _tables(units, datasets, seed):
            fit = vb.fit(table, random_effect="unit")
            limits = [fit.bootstrap(399, resample=kind, progress=False).confint() for kind in (None, "clusters")]
            covered.append([truth.between(own["lower"], own["upper"]) for own in limits])
        cells = [", ".join(map(_percent, shares)) for shares in np.mean(covered, axis=0)]
        yield f"| {name} | {' | '.join(cells)} |", True


def visited(of_visit: float, of_age: float, season: float, rng: np.random.Generator) -> pd.DataFrame:
    """Design B of check_coverage.py as ring counts and dates: 400 log-normal fish, of all cohorts at ten visits."""
    grid = np.arange(5, 61)  # ages in tenths of a year
    chance = np.exp(-0.03 * grid)
    tenths = rng.choice(grid, 400, p=chance / chance.sum())
    rings, visit = np.divmod(tenths, 10)
    days = np.round(36.5 * visit)
    age = rings + days / 365
    clock = age + 0.4 + season / (2 * np.pi) * (np.sin(2 * np.pi * age) + np.sin(2 * np.pi * 0.4))
    shared = rng.normal(0, of_visit, 10)[visit] + rng.normal(0, of_age, 61)[tenths]
    length = 80 * (1 - np.exp(-0.4 * clock)) * np.exp(shared + rng.normal(0, 0.1, 400))
    return pd.DataFrame(
        {"age": rings, "date": pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D"), "length": length}
    )


def visits_rows(datasets: int, seed: int) -> Rows:
    """How often the verdict drops the typical curve."""
    yield "| Simulated design | Decimal ages alone | With `date` |\n|---|---:|---:|", True
    for name, effects in {
        "No seasons, visits differ (design B)": (0.04, 0, 0),
        "No seasons, visits and the ages in them differ": (0.03, 0.03, 0),
        "Seasons (C 0.9), independent fish": (0, 0, 0.9),
    }.items():
        dropped = []
        for table in _tables(partial(visited, *effects), datasets, seed):
            undated = table[["length"]].assign(age=vb.decimal_age(table["age"], table["date"]))
            results = vb.compare(undated, progress=False), vb.compare(table, date="date", progress=False)
            dropped.append([not result.table["supported"][0] for result in results])
        alone, dated = np.mean(dropped, axis=0)
        yield f"| {name} | {_percent(alone)} | {_percent(dated)} |", bool(effects[2] or dated <= MOST_FALSE_SEASONS)


def public_rows(datasets: int, seed: int) -> Rows:
    """Each public file, with the column of its individuals if it has one."""
    files: dict[str, tuple[Callable[..., vb.Fit], str | None]] = {
        "walleye_back_calculated": (vb.fit, "fish"),
        "Loblolly": (partial(vb.fit, length="height"), "Seed"),
        "AnchovetaChile": (partial(vb.fit, age="age.mon", age_unit="months"), None),
        "Mosquitofish": (partial(vb.fit, age="age2"), None),
        **dict.fromkeys(("AHerringChile", "Bonito", "Croaker2", "Kimura", "RockBassLO2"), (vb.fit, None)),
    }
    yield "| File | `repeated_fish` | `units_differ`, by individual or else by age |\n|---|---|---|", True
    for name, (fit, unit) in files.items():
        path = Path(os.environ["JAXVBGF_DATA_DIR"]) / f"{name}.csv"
        plain = fit(path)
        mixed = fit(path, random_effect=unit or plain.sample.age_name)
        raised = ["repeated_fish" in _codes(plain), "units_differ" in _codes(mixed)]
        yield f"| {name} | {' | '.join('yes' if on else 'no' for on in raised)} |", raised == [bool(unit)] * 2


PARTS = {
    "repeated": repeated_rows,
    "units": units_rows,
    "coverage": coverage_rows,
    "visits": visits_rows,
    "public": public_rows,
}


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    options, missed = parser.parse_args(arguments), 0
    for part in options.parts:
        for line, met in PARTS[part](options.datasets, options.seed):
            print(line if met else f"{line} MISSED", flush=True)
            missed += not met
        print()
    return int(missed > 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    sys.exit(main(sys.argv[1:]))
