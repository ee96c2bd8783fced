"""The residual bootstrap of the paper's twelve fits, and of untied ages, against the vectorised Numba loop."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.cases import JUDGED, Case, shares_at_the_optimum
from benchmarks.peers import solvers
from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.samples import TWELVE, UNTIED, fitted
from benchmarks.timing import Scale, race, timed
from benchmarks.versions import RELEASE, Cost, release, worker

REPLICATES = 200_000


def measure(scale: Scale, only: str) -> Findings:
    count, judged = scale.size(REPLICATES), scale.size(JUDGED)
    with worker(release()) as released:
        of_release = {name: _rss_of_release(released, name, judged) for name in [*TWELVE, UNTIED] if only in name}
    rows, speeds, accuracies = [], [], []
    for name, released_rss in of_release.items():
        case = Case(fitted(name))
        sides = solvers.ours(case, count), solvers.numba(case, count, polynomial=True)
        rss = [case.rss(curves(run(), judged)) for run, curves in sides]  # which also compiles
        ours, numba, before = shares_at_the_optimum([*rss, released_rss])
        we, they = (lambda run=run: timed(run)[0] for run, _ in sides)
        times = race(we, they, scale.rounds(3 if name == UNTIED else 5))
        rates = (rounded(count / float(np.median(seconds))) for seconds in times)
        rows.append([name, *rates, f"{times.ratio:.2f}", f"{ours:.2%}", f"{numba:.2%}"])
        speeds.append(times.target(f"{name}: times Numba", 1 if name.endswith("typical") else 1.3))
        detail = f"{ours:.3%} of {judged:,}; {RELEASE} {before:.3%}; Numba {numba:.3%}"
        gained = round((ours - before) * judged)
        accuracies.append(Target(f"{name}: more refits at the optimum than {RELEASE}", gained, low=0, detail=detail))
    header = ["Fit", "jaxvbgf, refits/s", "Numba", "Ratio", "At the optimum: jaxvbgf", "Numba"]
    return Findings({"twelve": markdown(header, rows)}, speeds + accuracies)


def _rss_of_release(released: Callable[..., Cost], name: str, count: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        released("curves", count, name, str(file := Path(folder, "curves.npy")))
        case = Case(fitted(name))
        return case.rss(np.load(file)[:, np.unique(case.ages, return_inverse=True)[1]])
