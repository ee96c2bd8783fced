"""The default search of each kind of fit, against that of the last release."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.samples import SEARCHED
from benchmarks.timing import Scale, race
from benchmarks.versions import LAST_RELEASE, ROOT, release, worker

_SLOWER_AT_MOST = 2


def measure(scale: Scale, only: str) -> Findings:
    """Each time is of the whole call, with its reading and flags, once compiled."""
    rows, targets = [], []
    with worker(ROOT) as ours, worker(release(LAST_RELEASE)) as theirs:
        for name in (name for name in SEARCHED if only in name):
            we, they = (lambda side=side, name=name: side("whole_fit", 1, name).seconds for side in (ours, theirs))
            with ThreadPoolExecutor() as both:  # to compile
                list(both.map(lambda run: run(), (we, they)))
            times = race(we, they, scale.rounds(3))
            detail = times.target(name, None).detail
            targets.append(
                Target(f"{name}: over {LAST_RELEASE}'s", 1 / times.ratio, high=_SLOWER_AT_MOST, detail=detail)
            )
            rows.append((name, rounded(float(np.median(times.ours)), 2)))
    return Findings({"searches": markdown(["Fit", "Seconds"], rows)}, targets)
