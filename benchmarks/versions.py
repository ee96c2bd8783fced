"""This version and earlier releases, each run in processes of its own."""

import contextlib
import functools
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks.results import Unavailable
from jaxvbgf.runtime.cache import private_folder

ROOT = Path(__file__).parents[1]  # which holds this version of the package
SCRATCH = ROOT / ".benchmarks"
RELEASE = "ec6c47a"  # that the targets of one curve are set against
LAST_RELEASE = "e69f841"

Result = TypeVar("Result")


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the process so far


@functools.cache
def release(commit: str = RELEASE) -> Path:
    """A folder that holds the release's package and nothing else, so that both versions run today's jobs."""
    folder = SCRATCH / commit
    if not folder.exists():
        command = ["git", "archive", commit, "jaxvbgf"]
        archive = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
        if not archive or archive.returncode:
            raise Unavailable(f"Git cannot find the release, commit {commit}. Run this in a full clone")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unfinished := SCRATCH / "unpacking", filter="data")
        unfinished.rename(folder)
    return folder


def environment(version: Path, **settings: str) -> dict[str, str]:
    """Both versions have a cache, and keep their bytecode as an installed package does."""
    dropped = ("JAXVBGF_NO_CACHE", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if name not in dropped}
    return kept | {"PYTHONPATH": os.pathsep.join(map(str, (version, ROOT)))} | settings


@contextlib.contextmanager
def worker(version: Path, *, pinned: bool = False, **settings: str) -> Iterator[Callable[..., Cost]]:
    """A process that runs `jobs.py`, and a function that has it time a job. One that is `pinned` has one core."""
    command, pipe = [sys.executable, "-P", "-m", "benchmarks.jobs"], subprocess.PIPE
    command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command] if pinned else command
    with subprocess.Popen(command, env=environment(version, **settings), stdin=pipe, stdout=pipe, text=True) as process:

        def answer() -> str:
            if not (process.stdout and (line := process.stdout.readline())):
                raise RuntimeError(f"A job failed with the package in {version}: see the traceback above")
            return line.strip()

        def cost(job: str, *arguments: object) -> Cost:
            print(json.dumps([job, *arguments]), file=process.stdin, flush=True)
            return Cost(*json.loads(answer()))

        if not Path(imported := answer()).samefile(version):
            raise RuntimeError(f"The package came from {imported}, and not from {version}")
        yield cost


def with_a_warm_cache(run: Callable[[], Result]) -> Result:
    """A run that had to compile is made again."""

    def kernels() -> set[Path]:
        folder = private_folder()
        return set(folder.parent.glob("*/*")) if folder else set()

    before, result = kernels(), run()
    return result if kernels() <= before else run()
