"""One run of the benchmarks, as tables; and the targets that it must meet."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases import HEADLINE, UNTIED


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

    @property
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

    def faster(case: str, solver: str) -> Callable[[], float]:
        return lambda: run.peers["rate"][case, "jaxvbgf"] / run.peers["rate"][case, solver]

    def than_r(cache: str) -> Callable[[], float]:
        return lambda: (
            run.peers["seconds"].xs("R", level="solver").sum() / run.group("table one", "cache")["seconds"][cache]
        )

    def job(column: str, name: str, size: int) -> float:
        return run.group("jobs", "job", "size")[column][name, size]

    yield Target("Site 4, pauly: times jaxopt over raw rows", faster(HEADLINE, "jaxopt, raw rows"), low=400)
    yield Target("Site 4, pauly: times Numba with the C library", faster(HEADLINE, "numba, C library"), low=2)
    yield Target("Site 4, pauly: times Numba with polynomials", faster(HEADLINE, "numba, polynomials"), low=2)
    yield Target(
        "Site 4, pauly: % of refits at the best RSS", lambda: 100 * run.peers["accuracy"][HEADLINE, "jaxvbgf"], low=99.9
    )
    yield Target("686 distinct ages: times jaxopt", faster(UNTIED, "jaxopt, raw rows"), low=15)
    yield Target("Table 1, empty cache: times R", than_r("empty"), low=10)
    yield Target("Table 1, warm cache: times R", than_r("warm"), low=30)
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
