"""Time and memory against the size of each kind of request, and time against the number of threads."""

import functools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.samples import HEADLINE
from benchmarks.timing import Scale, race
from benchmarks.versions import ROOT, SCRATCH, Cost, with_a_warm_cache, worker


class Series(NamedTuple):
    title: str
    function: str  # in jobs.py
    size: int  # the largest; a tenth of it is timed too
    most_megabytes: int
    arguments: tuple[object, ...] = ()


SERIES = [
    Series("Replicates, with their intervals", "intervals", 10**6, 400),
    Series("Starts of one search", "starts", 10**5, 1500),
    Series("Data sets of `fit_many`", "fit_many", 10**4, 1500),
    Series("Fish at 19 ages, with 99 replicates", "fish", 10**6, 1500, (True,)),
    Series("Fish of distinct ages, with 99 replicates", "fish", 10**5, 1500, (False,)),
    Series("Data sets of a study, with 999 replicates each", "study", 2000, 1500, (HEADLINE, 999)),
    Series("Groups of 40 fish, typical, with 99 replicates each", "groups", 200, 700),
    Series("Back-calculated fish with their own Linf and K, and 19 replicates", "varying_fish", 50_000, 2000),
    Series("Replicates of two sites, with their intervals", "intervals_of", 10**6, 600, ("two sites",)),
    Series("Fish at 19 ages and two sites, with 99 replicates", "fish_at_sites", 10**6, 1500, (True,)),
    Series("Fish of distinct ages at two sites, with 99 replicates", "fish_at_sites", 10**5, 1500, (False,)),
    Series("Effects of sites, for 10,000 fish, with 999 replicates", "effects", 40, 1500),
    Series("Fish with misread ages, and 99 replicates", "misread_fish", 50_000, 1500),
    Series("Data sets of a study of two sites, with 999 replicates each", "study_with_covariates", 200, 1500, (999,)),
]
FIGURE = SCRATCH / "scaling.png"
_PANELS: dict[
    str, tuple[list[int], list[tuple[Any, ...]]]
] = {  # each with its sizes, and its lines: a label, a job and its arguments
    "Replicates": (
        [10**3, 10**4, 10**5, 10**6],
        [("One curve", "intervals"), ("Two sites", "intervals_of", "two sites")],
    ),
    "Fish, with 99 replicates": (
        [10**3, 10**4, 10**5, 10**6],
        [("One curve", "fish", True), ("Two sites", "fish_at_sites", True)],
    ),
    "Effects, with 999 replicates": ([2, 4, 10, 20, 40, 100], [("Sites, of 10,000 fish", "effects")]),
}


def _draw(scale: Scale) -> None:
    """Each time is the quicker of two, as the first may compile."""
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    with worker(ROOT) as cost:
        for axes, (title, (sizes, lines)) in zip(figure.subplots(1, 3, sharey=True), _PANELS.items(), strict=True):
            sizes = sizes[:2] if scale.tiny else sizes
            for label, job, *given in lines:
                seconds = [min(cost(job, size, *given).seconds for _ in range(2)) for size in sizes]
                axes.loglog(sizes, seconds, "o-", color="C0" if label == "One curve" else "C1", label=label)
            axes.loglog(sizes, seconds[-1] * np.divide(sizes, sizes[-1]), ":", color="grey", label="In proportion")
            axes.set(xlabel=title, ylim=(0.003, 100))
            axes.legend(frameon=False, loc="upper left")
    figure.axes[0].set_ylabel("Seconds, once compiled")
    SCRATCH.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)


def _costs(series: Series, size: int) -> tuple[Cost, Cost]:
    """Of a tenth of the size and of all of it, in a process that does nothing else."""
    with worker(ROOT) as cost:
        _, tenth, whole = (cost(series.function, max(size // part, 2), *series.arguments) for part in (10, 10, 1))
    return tenth, whole


def measure(scale: Scale, only: str) -> Findings:
    rows, targets = [], []
    for series in (series for series in SERIES if only in series.title):
        size = scale.size(series.size)
        tenth, whole = with_a_warm_cache(functools.partial(_costs, series, size))
        seconds = rounded(tenth.seconds, 2), rounded(whole.seconds, 2)
        rows.append((series.title, f"{size:,}", *seconds[::-1], f"{whole.megabytes:.0f}"))
        slope, name = float(np.log10(whole.seconds / tenth.seconds)), f"{series.title} ({size:,})"
        targets.append(Target(f"{name}: peak MB", whole.megabytes, high=series.most_megabytes))
        targets.append(Target(f"{name}: log-log slope", slope, high=1.1, detail=" s, then ".join(seconds) + " s"))
    if only in (title := "Two threads: times one"):
        with worker(ROOT, JAXVBGF_THREADS="2") as two, worker(ROOT, JAXVBGF_THREADS="1") as one:
            we, they = (lambda cost=cost: cost("bootstrap", scale.size(300_000)).seconds for cost in (two, one))
            race(we, they, 1)  # loads the kernels
            targets.append(race(we, they, scale.rounds(3)).target(title, 1.7))
    if only in "The figure":
        _draw(scale)
    return Findings({"scaling": markdown(["Request", "Size", "Seconds", "For a tenth", "Peak MB"], rows)}, targets)
