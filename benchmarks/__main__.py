"""Measure speed and memory, and say which targets are met. The exit status is 1 if one is missed.

The parts:
  numba       the paper's twelve fits, and untied ages, against a vectorised Numba loop
  peers       R, SciPy, jaxopt and Optimistix
  tmb         refits of growth that varies, against TMB and nlme
  mistakes    refits with misread ages, against SciPy
  every-fit   refits and studies beyond one curve, against Numba and a release, and their accuracy
  first-runs  those fits with an empty cache, against that release
  searches    their default searches, against that release
  joint       the mixture's bootstrap against ELEFAN's, and the joint example
  posterior   effective draws for bonito, against a plain NumPyro model
  throughput  studies, searches and every kind of bootstrap of one curve, against a release
  waits       whole runs, the first time and later, against a release
  scaling     time and memory against size; --write also draws them

Or `tune` times this version alone with pytest-benchmark, and passes further arguments to pytest.
"""

import argparse
import datetime
import importlib.metadata
import json
import os
import platform
import re
import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import jaxvbgf as vb
from benchmarks import (
    against_numba,
    against_numpyro,
    against_peers,
    against_scipy,
    against_tmb,
    every_fit,
    scaling,
    searches,
    throughput,
    waits,
    without_ages,
)
from benchmarks.results import NOISE, Findings, Target, Unavailable, markdown
from benchmarks.timing import Scale, timed
from benchmarks.versions import ROOT, SCRATCH

PARTS: dict[str, Callable[[Scale, str], Findings]] = {
    "numba": against_numba.measure,
    "peers": against_peers.measure,
    "tmb": against_tmb.measure,
    "mistakes": against_scipy.measure,
    "every-fit": every_fit.measure,
    "first-runs": every_fit.measure_first_runs,
    "searches": searches.measure,
    "joint": without_ages.measure,
    "posterior": against_numpyro.measure,
    "throughput": throughput.measure,
    "waits": waits.measure,
    "scaling": scaling.measure,
}
PAGE = ROOT / "docs" / "performance.md"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/benchmark", None, __doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them, by default")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the jobs whose titles hold this text")
    parser.add_argument("--more-rounds", type=int, default=0, metavar="N", help="for steadier ratios")
    parser.add_argument("--tiny", action="store_true", help="try every job at a size whose times mean nothing")
    parser.add_argument("--stored", action="store_true", help="measure nothing: show each part's last whole run")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/performance.md")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose among {', '.join(PARTS)}")
    if arguments.write and (arguments.tiny or arguments.only):
        parser.error("--write needs whole parts, so leave out --tiny and --only")
    return arguments


def _machine() -> str:
    about = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", about.read_text()) if about.exists() else []
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numba"))
    cores = f"{os.cpu_count()} cores of {names[0] if names else platform.machine()}"
    return f"Measured on {datetime.date.today()}: {cores}, Python {platform.python_version()}, {versions}."


def _findings(part: str, arguments: argparse.Namespace) -> Findings:
    file = SCRATCH / f"{part}.json"
    if arguments.stored:
        if not file.exists():
            raise Unavailable(f"It has not been run: run scripts/benchmark {part}")
        tables, targets = json.loads(file.read_text())
        return Findings(tables, [Target(*target) for target in targets])
    seconds, findings = timed(lambda: PARTS[part](Scale(arguments.tiny, arguments.more_rounds), arguments.only))
    print(f"The part {part} took {seconds:.0f} s.", file=sys.stderr)
    findings.tables["machine"] = _machine()
    if not (arguments.tiny or arguments.only):
        SCRATCH.mkdir(exist_ok=True)
        file.write_text(json.dumps([findings.tables, findings.targets]))
    return findings


def _write(tables: dict[str, str]) -> None:
    """Each table goes between the marks <!-- NAME --> and <!-- end -->, if the page has them."""
    text = PAGE.read_text()
    for name, table in tables.items():
        text = re.sub(f"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{table}\n\2", text)
    PAGE.write_text(text)
    if "scaling" in tables:
        shutil.copy(scaling.FIGURE, PAGE.parent / "images" / scaling.FIGURE.name)


def main() -> int:
    arguments, everything = _arguments(), Findings()
    warnings.simplefilter("ignore", vb.DataWarning)
    for part in arguments.parts or PARTS:
        try:
            findings = _findings(part, arguments)
        except Unavailable as reason:
            print(f"The part {part} is left out. {reason}.", file=sys.stderr)
            continue
        checks = markdown(["Target", "From", "Measured", "Wanted", ""], [target.row for target in findings.targets])
        print(f"\n## {part}", *findings.tables.values(), checks, sep="\n\n", flush=True)
        everything.tables |= findings.tables
        everything.targets += findings.targets
    if arguments.write:
        _write(everything.tables)
    verdicts = [target.verdict for target in everything.targets]
    met, level, missed = map(verdicts.count, ("met", "level", "MISSED"))
    print(f"\n{met} targets are met, {level} level (within {NOISE:.0%} of the release), and {missed} missed.")
    return int(not verdicts or (missed > 0 and not arguments.tiny))


if __name__ == "__main__":
    sys.exit(main())
