"""Refits with misread ages, against SciPy's L-BFGS-B."""

import functools

import numpy as np

import jaxvbgf as vb
from benchmarks.peers.misread import Misread
from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.samples import SEED
from benchmarks.timing import Scale, race, timed
from benchmarks.versions import ROOT
from jaxvbgf.resampling import draws

_AGREEMENT = 0.1  # standard errors: the root mean square difference in the curve, beyond which the race is void


def _seconds_of_one(fit: vb.ExtendedFit, count: int) -> float:
    return timed(functools.partial(fit.bootstrap, count, progress=False))[0] / count


def _misread(scale: Scale) -> tuple[tuple[str, str, str], list[Target]]:
    """SciPy gets our resamples ready drawn, and the standard errors to scale its steps by."""
    fit = vb.fit(ROOT / "tests" / "cases" / "readers.csv", readings=["read1", "read2"], error="cv")
    assert isinstance(fit, vb.ExtendedFit)
    fish, start, ours, theirs = fit.part.data, fit.points[0], scale.size(2048), scale.size(60)
    boot = fit.bootstrap(theirs, seed=SEED, progress=False)
    resamples = boot.schemes[0].copies(*draws.replicate_keys(SEED, slice(0, theirs)))
    errors = np.append(np.sqrt(np.diag(fit.near.covariance)[:5]), np.sqrt((start[5:] + 1 / fish.n) / fish.n))
    peer = Misread(fish.length, fish.readings)

    def loop() -> np.ndarray:
        return np.array([peer.refit(start, errors, copies) for copies in resamples])

    apart = np.sqrt(np.mean(((loop() - boot.points) / errors)[:, :3] ** 2))
    times = race(lambda: _seconds_of_one(fit, ours), lambda: timed(loop)[0] / theirs, scale.rounds(5))
    targets = [times.target("Refits with misread ages: times SciPy", 50)]
    targets.append(Target("Their distance from SciPy's, in SEs", apart, high=_AGREEMENT))
    return (
        "500 fish, each read twice",
        rounded(1 / np.median(times.ours)),
        rounded(1 / np.median(times.theirs)),
    ), targets


def measure(scale: Scale, only: str) -> Findings:
    row, targets = _misread(scale)
    return Findings({"mistakes": markdown(["Refits/s", "jaxvbgf", "SciPy (one core)"], [row])}, targets)
