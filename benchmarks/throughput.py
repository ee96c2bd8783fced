"""The rates of large jobs, in this version and in the release."""

import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.results import Findings, Unavailable, markdown, rounded
from benchmarks.samples import HEADLINE, TWELVE, UNTIED, public_file
from benchmarks.timing import Scale, race
from benchmarks.versions import RELEASE, ROOT, release, worker


class Job(NamedTuple):
    title: str
    function: str  # in jobs.py
    size: int
    arguments: tuple[str, ...] = ()
    times: float | None = None  # the release's rate that is wanted; without it, only that it is not slower
    in_manual: bool = True
    file: str | None = None  # of the public data


def _refits(name: str, size: int, times: float | None = None, *, in_manual: bool = True) -> Job:
    return Job(f"Refits: {name}", "bootstrap", size, (name,), times, in_manual)


SEASONAL = ("site4 somers", HEADLINE)
JOBS = [
    *(Job(f"Data sets of a study: {name}", "study", 2000, (name,), 3) for name in SEASONAL),
    _refits("site4 richards", 100_000, 3),
    *(
        _refits(f"{name}, {variant}", 100_000, 1.5, in_manual=name == HEADLINE)
        for name in SEASONAL
        for variant in ("cv", "random effect")
    ),
    _refits(f"{HEADLINE}, lognormal", 100_000),
    _refits("site4 own", 50_000),
    *(_refits(name, 200_000, in_manual=False) for name in TWELVE),
    _refits(UNTIED, 50_000, in_manual=False),
    *(
        Job(f"Refits: {HEADLINE}, resampling {kind}", "bootstrap", 50_000, (HEADLINE, kind), in_manual=kind == "cases")
        for kind in ("parametric", "wild", "cases", "stratified")
    ),
    _refits(f"{HEADLINE}, ages as clusters", 4000, in_manual=False),
    *(Job(f"Data sets of `fit_many`: {name}", "fit_many", 2000, (name,), None, name == HEADLINE) for name in SEASONAL),
    *(Job(f"Replicates of a test: {name}", "bootstrap_test", 2000, (name,), in_manual=False) for name in SEASONAL),
    Job("Refits of tagged bonito", "tag_bootstrap", 5000, in_manual=False, file="tag_bonito.csv"),
    Job("ELEFAN replicates of synLFQ4", "length_bootstrap", 32, file="lfq_synLFQ4.csv"),
    Job("Rows of CSV read", "reading", 200_000),
]


def measure(scale: Scale, only: str) -> Findings:
    rows, targets = [], []
    with worker(ROOT) as ours, worker(release()) as theirs:
        for job in (job for job in JOBS if only in job.title and _has_its_data(job)):
            size = scale.size(job.size)
            we, they = (
                lambda side=side, job=job, size=size: side(job.function, size, *job.arguments).seconds
                for side in (ours, theirs)
            )
            with ThreadPoolExecutor() as both:  # at its full size, as a long job may compile more than a short one
                list(both.map(lambda run: run(), (we, they)))
            times = race(we, they, scale.rounds(5 if job.times else 3))
            targets.append(times.target(f"{job.title} ({size:,}): times {RELEASE}", job.times))
            rows += [(job.title, rounded(size / float(np.median(times.ours))))] * job.in_manual
    return Findings({"throughput": markdown(["Job", "A second"], rows)}, targets)


def _has_its_data(job: Job) -> bool:
    try:
        return job.file is None or bool(public_file(job.file))
    except Unavailable as reason:
        print(f"{job.title} is left out. {reason}.", file=sys.stderr)
        return False
