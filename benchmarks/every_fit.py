"""Fits beyond one curve: against a Numba loop, against the release that stepped them in NumPy, and their accuracy."""

import functools
import importlib.util
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.results import Findings, Target, Unavailable, markdown, rounded
from benchmarks.samples import fit_beyond_one_curve, public_file
from benchmarks.timing import Scale, race, timed
from benchmarks.versions import LAST_RELEASE, ROOT, environment, release, worker

_CLOSE, _FAR_TIGHTER = 1e-3, 1e-8  # in log-likelihood; the gain in deviance at which the tighter solve stops
_NUMBA_TOLERANCE = 1e-6  # of the variance, as that loop says
_SLOWER_AT_MOST = 1.25


class Job(NamedTuple):
    name: str  # as `fit_beyond_one_curve` knows it
    replicates: int  # for this version. The release gets fewer, as it is slower.
    times: float | None  # the release's rate that is wanted


JOBS = [
    Job("two sites", 40_000, None),
    Job("ten sites", 10_000, None),
    Job("bonito with sex", 30_000, 30),
    Job("bonito, robust", 20_000, 20),
    Job("bonito, linear SD", 40_000, 20),
    Job("misread ages", 4000, 4),
    Job("lakes", 6000, 2),
    Job("individual growth", 800, 2),
    Job("mixture", 800, 2),
    Job("joint", 400, None),
]
_STUDIES = {
    "with 999 replicates each": (640, 999, 10),
    "with no bootstrap": (960, 0, 10),
}  # data sets, replicates, times


def _numba_loop() -> Any:
    """It is kept beside the folder of public data."""
    file = public_file("Mosquitofish.csv").parents[1] / "numba_covariates.py"
    if not file.is_file() or not (spec := importlib.util.spec_from_file_location(file.stem, file)) or not spec.loader:
        raise Unavailable(f"There is no {file.name} beside the folder that JAXVBGF_DATA_DIR names")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.bootstrap


def _against_numba(job: Job, loop: Any, scale: Scale) -> tuple[float, Target]:
    """Both sides draw whole fish, and start at the estimate."""
    fit, count = fit_beyond_one_curve(job.name), scale.size(job.replicates)
    fish, effects = fit.part.data, len(fit.problem.design.effects) // 2
    cells, cell = np.unique(np.column_stack([fish.age, fit.part.matrix[:effects].T]), axis=0, return_inverse=True)
    age, design = np.ascontiguousarray(cells[:, 0]), np.ascontiguousarray(cells[:, 1:])
    given = fit.points[0, :-1].copy(), age, design, cell.ravel(), fish.length, _NUMBA_TOLERANCE * fit.sigma**2
    ours = functools.partial(fit.bootstrap, count, resample="cases", progress=False)
    theirs = functools.partial(loop, count, *given)
    spreads = ours().points[:, :2].std(axis=0), theirs()[:, :2].std(axis=0)  # which also compiles
    if not scale.tiny and not np.allclose(*spreads, rtol=0.05):
        raise RuntimeError(f"Numba's replicates of {job.name} do not spread as ours do: {spreads}")
    times = race(lambda: timed(ours)[0], lambda: timed(theirs)[0], scale.rounds(5))
    return count / float(np.median(times.theirs)), times.target(f"{job.name}: times Numba", 1.5)


def _accuracy(job: Job, scale: Scale) -> tuple[float, Target]:
    """The mean steps of a refit, and the share of refits that are close to a far tighter solve. A failure is not."""
    fit, count = fit_beyond_one_curve(job.name), scale.size(max(job.replicates, 2000))
    tighter = replace(fit)
    vars(tighter)["near"] = replace(fit.near, gain=_FAR_TIGHTER)
    usual, tight = (
        [found for _, found in one.bootstrap_type.refits(one, count, 1, fit.usual_starts())] for one in (fit, tighter)
    )
    off = np.concatenate(
        [np.where(one.converged, one.cost - other.cost, np.inf) for one, other in zip(usual, tight, strict=True)]
    )
    close = 100 * float(np.mean(np.abs(off) / 2 <= _CLOSE))
    target = Target(f"{job.name}: % within {_CLOSE} of a far tighter solve", close, low=99.9, detail=f"of {count:,}")
    return float(np.concatenate([one.steps for one in usual]).mean()), target


def _against_the_release(
    sides: tuple[Any, Any], title: str, job: str, size: int, wanted: float | None, given: tuple, scale: Scale
) -> tuple[float, Target]:
    """Our rate, and its ratio to the release's."""
    counts = scale.size(size), scale.size(max(round(size / (wanted or 5) / 2), 16))
    we, they = (
        lambda side=side, count=count: side(job, count, *given).seconds / count
        for side, count in zip(sides, counts, strict=True)
    )
    with ThreadPoolExecutor() as both:  # to compile
        list(both.map(lambda side: side(job, 8, *given), sides))
    times = race(we, they, scale.rounds(3))
    return 1 / float(np.median(times.ours)), times.target(f"{title}: times {LAST_RELEASE}", wanted)


def measure(scale: Scale, only: str) -> Findings:
    rows, studies, targets = [], [], []
    with worker(ROOT) as ours, worker(release(LAST_RELEASE)) as theirs:
        for job in (job for job in JOBS if only in job.name):
            of_job = job.name, "refits", job.replicates, job.times, (job.name,)
            rate, target = _against_the_release((ours, theirs), *of_job, scale)
            steps, accuracy = _accuracy(job, scale)
            targets += [target, accuracy]
            of_numba = ""
            if job.name.endswith("sites"):
                try:
                    numba_rate, against_numba = _against_numba(job, _numba_loop(), scale)
                    of_numba = f"{rounded(numba_rate)} ({against_numba.value:.1f} times)"
                    targets.append(against_numba)
                except Unavailable as reason:
                    print(f"Numba is left out. {reason}.", file=sys.stderr)
            rows.append((job.name, rounded(rate), f"{steps:.1f}", f"{accuracy.value:.2f}%", of_numba))
        for name, (size, replicates, wanted) in _STUDIES.items():
            if only in (title := f"a study with covariates, {name}"):
                of_study = title, "study_with_covariates", size, wanted, (replicates,)
                rate, target = _against_the_release((ours, theirs), *of_study, scale)
                studies.append((title.capitalize(), rounded(rate)))
                targets.append(target)
    header = ["Fit", "Refits/s", "Steps", "At the optimum", "Numba, refits/s (and our ratio)"]
    return Findings({"every fit": markdown(header, rows), "studies": markdown(["", "Data sets/s"], studies)}, targets)


def _first_run(version: Path, name: str) -> float:
    """A whole process, with an empty cache: the fit, and 99 replicates."""
    program = f"from benchmarks.samples import *; fit_beyond_one_curve({name!r}).bootstrap(99, progress=False)"
    with tempfile.TemporaryDirectory() as folder:
        words, env = (
            [sys.executable, "-W", "ignore", "-P", "-c", program],
            environment(version, JAXVBGF_CACHE_DIR=folder),
        )
        return timed(lambda: subprocess.run(words, env=env, check=True))[0]


def measure_first_runs(scale: Scale, only: str) -> Findings:
    versions, rows, targets = (ROOT, release(LAST_RELEASE)), [], []
    for version in versions:  # so that no first run pays for bytecode
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", str(version / "jaxvbgf")], env=environment(version), check=True
        )
    for name in (name for name in [*(job.name for job in JOBS), "walleye"] if only in name):
        we, they = (functools.partial(_first_run, version, name) for version in versions)
        times = race(we, they, scale.rounds(1))
        detail = times.target(name, None).detail
        targets.append(
            Target(f"{name}, first run: over {LAST_RELEASE}'s", 1 / times.ratio, high=_SLOWER_AT_MOST, detail=detail)
        )
        rows.append((name, f"{np.median(times.ours):.1f}"))
    return Findings({"first runs": markdown(["Fit, with 99 replicates", "The first time, s"], rows)}, targets)
