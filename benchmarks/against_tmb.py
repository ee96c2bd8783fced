"""Refits in which each unit has its own Linf and K, against TMB and nlme. Each side has one core, and the same data."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Findings, Target, Unavailable, markdown, rounded
from benchmarks.samples import fit_beyond_one_curve
from benchmarks.timing import Race, Scale, race
from benchmarks.versions import ROOT, SCRATCH, worker

_PEERS = Path(__file__).with_name("peers")
_NAMES = {"tmb": "TMB", "nlme": "nlme"}
# The data, how many refits we make and a peer makes, and the peer. nlme does not converge on the walleye.
_CASES = (("lakes", 2000, 100, "tmb"), ("lakes", 2000, 50, "nlme"), ("walleye", 300, 8, "tmb"))
_AGREEMENT = 0.5  # standard errors: the root mean square difference in estimates, beyond which the race is void


def _folder(name: str, count: int) -> tuple[Path, np.ndarray, np.ndarray]:
    """With our first replicates in it. Also our refits of those, and the standard errors."""
    fit, folder = fit_beyond_one_curve(name), SCRATCH / "tmb"
    boot, (grouping,) = fit.bootstrap(count, resample="studentised", progress=False), fit.varying
    folder.mkdir(parents=True, exist_ok=True)
    if not (source := folder / "varying.cpp").exists() or source.read_text() != (_PEERS / source.name).read_text():
        shutil.rmtree(folder)
        shutil.copytree(_PEERS, folder, ignore=lambda _, names: set(names) - {source.name})
    first = boot.data(0)
    lengths = {f"y{i}": boot.data(i)["length"] for i in range(count)}
    fish = pd.DataFrame({"unit": pd.factorize(first[grouping])[0], "age": first["age"], **lengths})
    fish.to_csv(folder / "fish.csv", index=False)
    pd.DataFrame({"x": fit.points[0]}).to_csv(folder / "start.csv", index=False)
    return folder, boot.points[:, :3], np.sqrt(np.diag(fit.near.covariance)[:3])


def _loop(peer: str, folder: Path) -> float:
    """R's own time for its loop, without start-up, compiling or taping."""
    check = ["Rscript", "-e", f"library({_NAMES[peer]})"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True, check=False).returncode:
        raise Unavailable(
            "R's TMB or nlme is not installed (Debian: apt-get install r-cran-tmb r-cran-nlme r-base-dev)"
        )
    command = ["Rscript", str(_PEERS / "varying_loop.R"), peer, str(folder)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])


def _races(name: str, ours: int, theirs: int, peer: str, rounds: int) -> tuple[Race, float]:
    """Seconds for one refit; and the root mean square difference in the estimates, in standard errors."""
    folder, refits, errors = _folder(name, theirs)
    with worker(ROOT, JAXVBGF_THREADS="1", pinned=True) as cost:
        cost("varying_bootstrap", 8, name)
        times = race(
            lambda: cost("varying_bootstrap", ours, name).seconds / ours, lambda: _loop(peer, folder) / theirs, rounds
        )
    return times, np.sqrt(np.nanmean(((pd.read_csv(folder / "refits.csv").to_numpy() - refits) / errors) ** 2))


def measure(scale: Scale, only: str) -> Findings:
    rows, targets = [], []
    for name, ours, theirs, peer in (case for case in _CASES if only in case[0]):
        times, apart = _races(name, scale.size(ours), scale.size(theirs), peer, scale.rounds(3))
        targets.append(times.target(f"Refits of {name}: times {_NAMES[peer]}", 20))
        targets.append(Target(f"Their distance from {_NAMES[peer]}'s, in SEs", apart, high=_AGREEMENT))
        rates = (rounded(1 / np.median(seconds)) for seconds in times)
        rows.append((f"{name}, against {_NAMES[peer]}", *rates, f"{times.ratio:.0f}"))
    return Findings({"varying": markdown(["Refits/s on one core", "jaxvbgf", "Peer", "Ratio"], rows)}, targets)
