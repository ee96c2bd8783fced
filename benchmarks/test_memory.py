"""Many groups and many scenarios through the command, each with a tenth of it: seconds and peak memory.

The command runs in a process of its own, with a warm cache. The data are simulated.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest_benchmark.fixture import BenchmarkFixture

ROOT = Path(__file__).parents[1]
SIZES = {"groups": (500, 5_000), "scenarios": (60, 600)}
FISH_IN_A_GROUP = 40
SAMPLE_SIZES = list(range(50, 150, 10))  # a study has each of these with each of its values of sigma

# The command's own entry point, which then gives its peak memory. Linux passes a parent's peak on to `getrusage`,
# so the child must measure itself.
LAUNCHER = """
import pathlib, re, resource, sys
from jaxvbgf.cli.main import main
try:
    main()
finally:
    if (status := pathlib.Path("/proc/self/status")).exists():
        peak = int(re.findall(r"VmHWM:\\s*(\\d+)", status.read_text())[0]) * 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS counts bytes
    print(peak / 1e6, file=sys.stderr)
"""


def groups(folder: Path, size: int) -> list[str]:
    """Writes a file of that many groups, and gives the arguments that fit and bootstrap each."""
    rng = np.random.default_rng(0)
    age = rng.uniform(0.3, 6, size * FISH_IN_A_GROUP).round(2)
    length = (50 * -np.expm1(-0.6 * (age + 0.3)) + rng.normal(0, 1.5, len(age))).round(1)
    site = [f"site{number}" for number in np.repeat(np.arange(size), FISH_IN_A_GROUP)]
    pd.DataFrame({"site": site, "age": age, "length": length}).to_csv(file := folder / "fish.csv", index=False)
    return ["fit", str(file), "--by", "site", "--model", "typical", "--bootstrap", "99"]


def scenarios(folder: Path, size: int) -> list[str]:
    """Writes a study of that many scenarios, and gives the arguments that run it and write its report."""
    sigmas = [1 + step / 20 for step in range(size // len(SAMPLE_SIZES))]
    (file := folder / "study.toml").write_text(
        'datasets = 8\nmodels = ["typical"]\nbootstrap = 99\n'
        f'[truth]\nmodel = "typical"\nLinf = 44\nK = 0.8\nt0 = 0\nsigma = {sigmas}\n'
        f"[sampling]\nn = {SAMPLE_SIZES}\nmax_age = 5\n"
    )
    return ["simulate", str(file), "--out", str(folder / f"out-{size}")]


JOBS: dict[str, Callable[[Path, int], list[str]]] = {"groups": groups, "scenarios": scenarios}


def run_command(arguments: list[str], cache: Path) -> tuple[int, dict[str, float]]:
    """The rows of CSV that the command prints, and its seconds and peak megabytes."""
    environment = {name: value for name, value in os.environ.items() if name != "JAXVBGF_NO_CACHE"}
    environment["JAXVBGF_CACHE_DIR"] = str(cache)
    command = [sys.executable, "-c", LAUNCHER, *arguments, "--format", "csv"]
    began = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.count("\n") - 1, {"seconds": seconds, "megabytes": float(done.stderr.splitlines()[-1])}


@pytest.fixture(scope="module")
def measured(tmp_path_factory: pytest.TempPathFactory) -> dict[tuple[str, int], tuple[int, dict[str, float]]]:
    """The two jobs run side by side, for each is mostly Python and keeps one core busy."""

    def in_turn(job: str, folder: Path) -> dict[tuple[str, int], tuple[int, dict[str, float]]]:
        run_command(JOBS[job](folder, 10), folder / "cache")  # fills the cache
        return {(job, size): run_command(JOBS[job](folder, size), folder / "cache") for size in SIZES[job]}

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(in_turn, JOBS, [tmp_path_factory.mktemp(job) for job in JOBS])
    return first | second


@pytest.mark.parametrize(("job", "size"), [(job, size) for job, sizes in SIZES.items() for size in sizes])
def test_command(
    benchmark: BenchmarkFixture, measured: dict[tuple[str, int], tuple[int, dict[str, float]]], job: str, size: int
) -> None:
    benchmark.group = "command"
    rows, figures = benchmark.pedantic(lambda: measured[job, size], rounds=1)
    benchmark.extra_info.update(figures, job=job, size=size)
    assert rows >= 3 * size  # Linf, K and t0 of every group or scenario
