"""One run of the benchmarks, as tables; and the targets that it must meet."""

import functools
import itertools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases import HEADLINE, LIKELIHOODS, RESAMPLINGS, SEARCHES, SEASONAL, TWELVE, UNTIED


class Run:
    """Times are the best of a benchmark's rounds."""

    def __init__(self, path: Path) -> None:
        stored = json.loads(path.read_text())
        self.machine, self.date = stored["machine_info"], stored["datetime"][:10]
        self._rows = [
            {"group": b["group"], "seconds": b["stats"]["min"], **b["extra_info"]} for b in stored["benchmarks"]
        ]

    def group(self, name: str, *index: str) -> Any:
        table = pd.DataFrame([row for row in self._rows if row["group"] == name])
        return table.set_index(list(index)).sort_index() if index else table

    @functools.cached_property
    def peers(self) -> Any:
        """By case and solver: refits a second, and the share within 1e-6 of the best RSS that any solver found."""
        rows = [row for row in self._rows if row["group"] == "peers"]
        for run in (row for row in self._rows if row["group"] == "R"):
            rows += [{"case": name, "solver": "R", **facts} for name, facts in run["cases"].items()]
        table = pd.DataFrame(rows).set_index(["case", "solver"]).sort_index()
        rss = pd.DataFrame(table["rss"].tolist(), table.index)
        close = rss <= rss.groupby("case").transform("min") * (1 + 1e-6)
        judged = rss.notna().sum(axis=1)
        return table.assign(rate=table["size"] / table["seconds"], judged=judged, accuracy=close.sum(axis=1) / judged)

    @property
    def table_one_in_r(self) -> float:
        """The seconds that R's twelve loops would take for 999 replicates, at their measured rates."""
        return (999 / self.peers["rate"].xs("R", level="solver")).sum()

    def slope(self, group: str, **wanted: str) -> float:
        """Of the logarithm of time against that of size."""
        rows = self.group(group)
        for column, value in wanted.items():
            rows = rows[rows[column] == value]
        if len(rows) < 2:
            raise KeyError(group)
        return np.polyfit(np.log(rows["size"]), np.log(rows["seconds"]), 1)[0]

    @property
    def slopes(self) -> dict[str, float]:
        series = self.group("scaling").groupby("series", sort=False)
        return {name: np.polyfit(np.log(rows["size"]), np.log(rows["seconds"]), 1)[0] for name, rows in series}


class Target(NamedTuple):
    name: str
    measure: Callable[[], float]
    low: float = -np.inf
    high: float = np.inf


def targets(run: Run) -> Iterator[Target]:
    """A target whose benchmarks were not run raises KeyError when it is measured."""
    for part in (_against_peers, _against_the_release, _of_scaling, _of_other_data):
        yield from part(run)


def _against_peers(run: Run) -> Iterator[Target]:
    def faster(case: str, solver: str) -> Callable[[], float]:
        return lambda: run.peers["rate"][case, "jaxvbgf"] / run.peers["rate"][case, solver]

    def least(cases: list[str]) -> Callable[[], float]:
        return lambda: min(faster(case, "numba, polynomials")() for case in cases)

    def than_r(job: str) -> Callable[[], float]:
        return lambda: run.table_one_in_r / run.group("processes", "job")["ours"][job]

    def share_of_plain(variant: str) -> Callable[[], float]:
        def measure() -> float:
            seconds = run.group("variants", "variant", "model")["seconds"]
            return min(seconds["residuals", model] / seconds[variant, model] for model in ("somers", "pauly"))

        return measure

    yield Target("Site 4, pauly: times jaxopt over raw rows", faster(HEADLINE, "jaxopt, raw rows"), low=400)
    yield Target(
        "Site 4, pauly: % of refits at the best RSS", lambda: 100 * run.peers["accuracy"][HEADLINE, "jaxvbgf"], low=99.9
    )
    yield Target("Eight seasonal fits: times vectorised Numba, at least", least(SEASONAL), low=1)
    typical = [case for case in TWELVE if case not in SEASONAL]
    yield Target("Four typical fits: times vectorised Numba, at least", least(typical), low=0.85)
    yield Target("686 distinct ages: times vectorised Numba", least([UNTIED]), low=1)
    yield Target("686 distinct ages: times jaxopt", faster(UNTIED, "jaxopt, raw rows"), low=15)
    yield Target("Table 1, empty cache: times R", than_r("table one, empty cache"), low=10)
    yield Target("Table 1, warm cache: times R", than_r("table one"), low=30)
    for variant in LIKELIHOODS:
        yield Target(f"Bootstrap with a {variant}: share of the plain rate", share_of_plain(variant), low=0.2)


def _against_the_release(run: Run) -> Iterator[Target]:
    def faster(job: str, *cases: str) -> Callable[[], float]:
        def measure() -> float:
            rows = run.group("release", "job", "case")
            return min(rows["release"][job, case] / rows["ours"][job, case] for case in cases)

        return measure

    def quicker(job: str, power: int = 1) -> Callable[[], float]:
        return lambda: np.divide(*run.group("processes", "job").loc[job, ["release", "ours"]]) ** power

    yield Target("Eight seasonal fits: times the release, at least", faster("residuals", *SEASONAL), low=1.4)
    yield Target("Site 4, pauly: times the release", faster("residuals", HEADLINE), low=1.4)
    yield Target("Site 4, typical: times the release", faster("residuals", "site4 typical"), low=1)
    for kind in RESAMPLINGS:
        yield Target(f"Resampling {kind}: times the release", faster(kind, HEADLINE), low=3)
    for search, model in itertools.product(SEARCHES, ("somers", "pauly")):
        yield Target(f"Searches in {search}, {model}: times the release", faster(search, f"site4 {model}"), low=6)
    yield Target("Table 1, empty cache: times the release", quicker("table one, empty cache"), low=1)
    yield Target("Table 1, warm cache: times the release", quicker("table one"), low=1)
    yield Target("A script that calls `vb.compare`: times the release", quicker("compare"), low=2)
    yield Target("The ten-site report: times the release", quicker("report"), low=1.7)
    yield Target("`jaxvbgf fit` of bonito: time, over the release's", quicker("bonito", -1), high=1.3)
    yield Target("The same with `--error auto`", quicker("bonito, auto", -1), high=3)


def _of_scaling(run: Run) -> Iterator[Target]:
    def job(column: str, name: str, size: int) -> float:
        return run.group("jobs", "job", "size")[column][name, size]

    def command(column: str, name: str, size: int) -> float:
        return run.group("command", "job", "size")[column][name, size]

    def over_a_tenth(name: str, size: int) -> float:
        return command("seconds", name, size) / command("seconds", name, size // 10)

    for series in (
        "replicates",
        "starts",
        "data sets",
        "fish, tied",
        "fish, untied",
        "rows read, separated by ,",
        "rows read, separated by ;",
    ):
        yield Target(f"Log-log slope in {series}", lambda series=series: run.slopes[series], high=1.1)  # type: ignore[misc]
    yield Target(
        "Two threads: times one", lambda: np.divide(*run.group("cores", "threads")["seconds"][[1, 2]]), low=1.7
    )
    yield Target("A million replicates: peak MB", lambda: job("megabytes", "replicates", 10**6), high=1000)
    yield Target(
        "Nine million more: added MB, over the 360 of their table",
        lambda: (job("megabytes", "replicates", 10**7) - job("megabytes", "replicates", 10**6)) / 360,
        high=1.5,
    )
    yield Target("100,000 untied fish, 999 replicates: peak MB", lambda: job("megabytes", "fish", 10**5), high=1500)
    yield Target(
        "Study of 1,000 × 999: time, over a million replicates'",
        lambda: job("seconds", "study", 1000) / job("seconds", "replicates", 10**6),
        high=2,
    )
    yield Target("Study of 1,000 × 999: peak MB", lambda: job("megabytes", "study", 1000), high=1500)
    yield Target(
        "Ten times the data sets: time",
        lambda: job("seconds", "study", 10_000) / job("seconds", "study", 1000),
        high=10**1.1,
    )
    yield Target(
        "Ten times the data sets: memory",
        lambda: job("megabytes", "study", 10_000) / job("megabytes", "study", 1000),
        high=1.15,
    )
    for name, size in (("groups", 5_000), ("scenarios", 600)):
        yield Target(f"{size:,} {name}: peak MB", functools.partial(command, "megabytes", name, size), high=700)
        yield Target(
            f"{size:,} {name}: time, over a tenth's", functools.partial(over_a_tenth, name, size), high=10**1.1
        )


def _of_other_data(run: Run) -> Iterator[Target]:
    def score_over_numba() -> float:
        seconds = run.group("length score", "scorer", "curves")["seconds"]
        return (seconds["jaxvbgf"] / seconds["numba"]).max()

    yield Target("ELEFAN's score: time, over a Numba loop's, at most", score_over_numba, high=3)
    yield Target("ELEFAN's search: seconds, at most", lambda: run.group("length search")["seconds"].max(), high=10)
    yield Target(
        "ELEFAN, 1,000 replicates: seconds", lambda: run.group("length bootstrap", "size")["seconds"][1000], high=120
    )
    yield Target("ELEFAN: log-log slope in replicates", lambda: run.slope("length bootstrap"), high=1.1)

    def tags_over_scipy() -> float:
        ours, theirs = run.group("tag replicates", "size")["seconds"], run.group("tag peers")
        return 10_000 / ours[10_000] / (theirs["size"] / theirs["seconds"]).max()

    yield Target("Tags, full bonito model: times the faster SciPy loop", tags_over_scipy, low=100)
    for size in ("replicates", "animals"):
        yield Target(f"Tags: log-log slope in {size}", functools.partial(run.slope, f"tag {size}"), high=1.1)
