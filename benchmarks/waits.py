"""Whole runs as a user waits for them, with an empty cache and a warm one, in this version and in the release."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxvbgf as vb
from benchmarks.results import Findings, Target, markdown
from benchmarks.samples import public_file
from benchmarks.timing import Scale, race, timed
from benchmarks.versions import RELEASE, ROOT, environment, release, with_a_warm_cache


class Command(NamedTuple):
    title: str
    arguments: list[str]  # of Python, which runs in an empty folder
    first_rounds: int = 0  # with an empty cache
    warm_rounds: int = 3
    first_times: float | None = None  # the release's speed that is wanted; without it, only that it is not slower
    warm_times: float | None = None
    first_within: float | None = None  # seconds, for a command that the release lacks


def _commands(folder: Path, scale: Scale) -> list[Command]:
    vb.datasets.load("bonito").to_csv(bonito := folder / "bonito.csv", index=False)
    fish = vb.datasets.load("mosquitofish")
    (fish[fish["sitenum"] == 4] if scale.tiny else fish).to_csv(sites := folder / "sites.csv", index=False)
    fit = ["-m", "jaxvbgf", "fit"]
    of_bonito = [*fit, str(bonito), "--age", "age", "--length", "fl"]
    of_tags = ["-m", "jaxvbgf", "tags", str(public_file("tag_bonito.csv"))]
    of_sites = [*fit, str(sites), "--age", "age2", "--length", "sl", "--by", "sitenum", "--out", "report"]
    table_one = [str(ROOT / "scripts" / "reproduce_paper.py"), "--replicates", "999", "--no-figures"]
    of_walleye = [*fit, str(public_file("walleye_back_calculated.csv")), "--vary", "fish=Linf,K", "--out", "report"]
    of_walleye += ["--bootstrap", "9"] * scale.tiny
    return [
        Command("`jaxvbgf fit` of bonito with `--error auto`", [*of_bonito, "--error", "auto"], 2, first_times=2),
        Command("`jaxvbgf tags` of bonito", of_tags, 2, first_times=2),
        Command("The paper's Table 1, with 999 replicates", table_one, 1),
        Command("`jaxvbgf fit` of bonito", of_bonito),
        Command("The report of ten mosquitofish sites", of_sites, warm_rounds=2, warm_times=1.5),
        Command("The report of 1,583 walleye, each with its own Linf and K", of_walleye, 1, 1, first_within=120),
    ]


def _seconds(version: Path, command: Command, *, first: bool) -> float:
    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            env = environment(version, **({"JAXVBGF_CACHE_DIR": str(Path(folder, "cache"))} if first else {}))
            words = [sys.executable, *command.arguments]
            seconds, done = timed(lambda: subprocess.run(words, cwd=folder, env=env, capture_output=True, check=False))
        if done.returncode:
            raise RuntimeError(f"{command.title} failed with {version}:\n{done.stderr.decode()[-2000:]}")
        return seconds

    return run() if first else with_a_warm_cache(run)


def measure(scale: Scale, only: str) -> Findings:
    versions, rows, targets = (ROOT, release()), [], []
    for version in versions:  # so that no first run pays for bytecode
        compiling = [sys.executable, "-m", "compileall", "-q", str(version / "jaxvbgf")]
        subprocess.run(compiling, env=environment(version), check=True)
    with tempfile.TemporaryDirectory() as folder:
        for command in _commands(Path(folder), scale):
            cells = {}
            for kind, rounds, wanted in (
                ("first run", command.first_rounds, command.first_times),
                ("warm cache", command.warm_rounds, command.warm_times),
            ):
                if rounds and only in (title := f"{command.title}, {kind}"):
                    we, they = (functools.partial(_seconds, v, command, first=kind == "first run") for v in versions)
                    if command.first_within:
                        seconds = float(np.median([we() for _ in range(scale.rounds(rounds))]))
                        targets.append(Target(f"{title}: seconds", seconds, high=command.first_within))
                    else:
                        times = race(we, they, scale.rounds(rounds))
                        targets.append(times.target(f"{title}: times {RELEASE}", wanted))
                        seconds = float(np.median(times.ours))
                    cells[kind] = f"{seconds:.1f}"
            if cells:
                rows.append((command.title, cells.get("first run", ""), cells.get("warm cache", "")))
    return Findings({"waits": markdown(["Run", "The first time, s", "Later, s"], rows)}, targets)
