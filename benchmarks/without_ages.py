"""The mixture's bootstrap against ELEFAN's, on synLFQ4; and the whole joint example."""

import functools

import numpy as np

import jaxvbgf as vb
from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.samples import public_file
from benchmarks.timing import Scale, race, timed
from benchmarks.versions import ROOT


def measure(scale: Scale, only: str) -> Findings:
    file = public_file("lfq_synLFQ4.csv")
    fits = [vb.fit_lengths(file, model="somers", method=method, progress=False) for method in ("mixture", "elefan")]

    def seconds(which: int, replicates: int) -> float:
        return timed(functools.partial(fits[which].bootstrap, replicates, progress=False))[0]

    seconds(0, 8), seconds(1, 8)  # to compile
    times = race(lambda: seconds(0, scale.size(1000)), lambda: seconds(1, scale.size(1000)), scale.rounds(1))
    example = functools.partial(vb.analyse_joint, ROOT / "jaxvbgf" / "data" / "joint.toml", progress=False)
    example(bootstrap=8)
    joint = float(np.median([timed(lambda: example(bootstrap=scale.size(999)))[0] for _ in range(scale.rounds(2))]))
    rows = [
        ("1,000 replicates of synLFQ4, somers: the mixture", rounded(float(np.median(times.ours)))),
        ("The same by ELEFAN", rounded(float(np.median(times.theirs)))),
        ("The joint example: three curves, each kind alone, and 999 replicates", rounded(joint)),
    ]
    targets = [
        times.target("The mixture's bootstrap: times ELEFAN's", 1),
        Target("The joint example, s", joint, high=60),
    ]
    return Findings({"joint": markdown(["Once compiled", "Seconds"], rows)}, targets)
