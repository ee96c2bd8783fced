"""This version and the release, turn about, each in processes of its own."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest_benchmark.fixture import BenchmarkFixture

import jaxvbgf as vb
from benchmarks.cases import HEADLINE, RELEASE, RESAMPLINGS, SEARCHES, SEASONAL
from jaxvbgf.runtime.cache import private_folder

ROOT = Path(__file__).parents[1]
Sides = dict[str, Path]  # the folders of "ours" and of the "release"
Timer = Callable[[str, str, int], float]  # of a job, a case and a size


@pytest.fixture(scope="module")
def sides(tmp_path_factory: pytest.TempPathFactory) -> Sides:
    archive = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if not archive or archive.returncode:
        pytest.skip(f"Git cannot find the release, commit {RELEASE}, so the rows that compare with it are left out")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"release": folder, "ours": ROOT}


def environment(root: Path, cache: Path | None = None) -> dict[str, str]:
    """Unless `cache` names another, both sides use your own cache, in which each has its own entries.

    Both keep their bytecode, as an installed package does.
    """
    kept = {
        name: value for name, value in os.environ.items() if name not in ("JAXVBGF_NO_CACHE", "PYTHONDONTWRITEBYTECODE")
    }
    return kept | {"PYTHONPATH": str(root)} | ({"JAXVBGF_CACHE_DIR": str(cache)} if cache else {})


@contextlib.contextmanager
def timer(root: Path) -> Iterator[Timer]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "turns.py")]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=root, env=environment(root), stdin=pipe, stdout=pipe, text=True) as process:

        def seconds(job: str, case: str, size: int) -> float:
            assert process.stdout
            print(json.dumps({"job": job, "case": case, "size": size}), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        assert process.stdout and Path(process.stdout.readline().strip()).samefile(root)
        yield seconds


@pytest.fixture(scope="module")
def timers(sides: Sides) -> Iterator[dict[str, Timer]]:
    with timer(sides["release"]) as release, timer(sides["ours"]) as ours:
        yield {"release": release, "ours": ours}


def turn_about(benchmark: BenchmarkFixture, seconds: Callable[[str], float], rounds: int) -> None:
    """Records the best time of each side."""
    times = benchmark.pedantic(lambda: [(seconds("release"), seconds("ours")) for _ in range(rounds)], rounds=1)
    release, ours = map(min, zip(*times, strict=True))
    benchmark.extra_info.update(release=release, ours=ours)


JOBS = [("residuals", case, 200_000) for case in [*SEASONAL, "site4 typical"]]
JOBS += [(kind, HEADLINE, 4_000 if kind == "clusters" else 50_000) for kind in RESAMPLINGS]
JOBS += [(search, f"site4 {model}", 2_000) for search in SEARCHES for model in ("somers", "pauly")]


@pytest.mark.parametrize(
    ("job", "case", "size"),
    [pytest.param(*job, marks=[pytest.mark.quick] * job[1].startswith("site4")) for job in JOBS],
)
def test_rate(benchmark: BenchmarkFixture, timers: dict[str, Timer], job: str, case: str, size: int) -> None:
    with ThreadPoolExecutor() as both:  # compiles
        list(both.map(lambda seconds: seconds(job, case, 99), timers.values()))
    benchmark.group = "release"
    benchmark.extra_info.update(job=job, case=case, size=size)
    turn_about(benchmark, lambda side: timers[side](job, case, size), rounds=4)


def run(root: Path, arguments: list[str], cache: Path | None = None) -> float:
    command, began = [sys.executable, *arguments], time.perf_counter()
    done = subprocess.run(command, cwd=root, env=environment(root, cache), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    assert "reproduce_paper" not in arguments[0] or done.stdout.count("0 of 999 failed") == 12
    return time.perf_counter() - began


def cached_kernels() -> set[Path]:
    folder = private_folder()
    return set(folder.parent.glob("*/*")) if folder else set()


def commands(job: str, folder: Path) -> dict[str, list[str]]:
    """The arguments of Python on each side. The release has no --error auto, and makes its default fit instead."""
    vb.datasets.load("bonito").to_csv(bonito := folder / "bonito.csv", index=False)
    vb.datasets.load("mosquitofish").to_csv(sites := folder / "sites.csv", index=False)
    fit = ["-m", "jaxvbgf", "fit"]
    of_bonito = [*fit, str(bonito), "--age", "age", "--length", "fl"]
    script = f"import jaxvbgf as vb\nfish = vb.read_table({str(bonito)!r})\nprint(vb.compare(fish, length='fl'))"

    def arguments(side: str) -> list[str]:
        of_sites = [*fit, str(sites), "--age", "age2", "--length", "sl", "--by", "sitenum", "--out", str(folder / side)]
        return {
            "table one": ["scripts/reproduce_paper.py", "--replicates", "999", "--no-figures"],
            "bonito": of_bonito,
            "bonito, auto": of_bonito + ["--error", "auto"] * (side == "ours"),
            "compare": ["-c", script],
            "report": of_sites,
        }[job]

    return {side: arguments(side) for side in ("release", "ours")}


def test_with_an_empty_cache(benchmark: BenchmarkFixture, sides: Sides, tmp_path: Path) -> None:
    arguments = commands("table one", tmp_path)
    benchmark.group, benchmark.extra_info["job"] = "processes", "table one, empty cache"
    turn_about(benchmark, lambda side: run(sides[side], arguments[side], tmp_path / f"cache-{side}"), rounds=1)
    if folder := private_folder():  # the runs with a warm cache need not compile all this again
        for side in sides:
            shutil.copytree(tmp_path / f"cache-{side}" / folder.name, folder, dirs_exist_ok=True)


@pytest.mark.parametrize(
    "job", ["table one", pytest.param("bonito", marks=pytest.mark.quick), "bonito, auto", "compare", "report"]
)
def test_with_a_warm_cache(benchmark: BenchmarkFixture, sides: Sides, tmp_path: Path, job: str) -> None:
    arguments = commands(job, tmp_path)

    def seconds(side: str) -> float:
        """A run that had to compile is made again."""
        before, taken = cached_kernels(), run(sides[side], arguments[side])
        return taken if cached_kernels() <= before else run(sides[side], arguments[side])

    benchmark.group, benchmark.extra_info["job"] = "processes", job
    turn_about(benchmark, seconds, rounds=2 if job in ("report", "compare") else 5)
