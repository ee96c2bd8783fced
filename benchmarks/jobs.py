"""Jobs that are measured in a process of their own: python -m benchmarks.jobs JOB SIZE ROUNDS.

Each is run small, to compile, and then at its size. The last line has its seconds and peak memory as JSON.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import jaxvbgf as vb
from benchmarks.cases import HEADLINE, case, simulated
from jaxvbgf.simulation.checkpoints import locked
from jaxvbgf.simulation.run import run_study


def replicates(size: int) -> object:
    return case(HEADLINE).fit.bootstrap(size, progress=False).confint()


def fish(size: int) -> object:
    age, length = simulated(max(size, 1000), tied=False)
    return vb.fit(age=age, length=length, model="pauly").bootstrap(999, progress=False).confint()


def study(size: int) -> object:
    """With checkpoints and the summary, but no figures."""
    design = vb.Study(truth=case(HEADLINE).fit, models=["pauly"], datasets=size, bootstrap=999)
    with tempfile.TemporaryDirectory() as folder, locked(Path(folder), design) as checkpoints:
        return run_study(design, checkpoints, None, None, False).summary


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux passes a parent's peak on to `getrusage`, but not to this
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


if __name__ == "__main__":
    job, size = {"replicates": replicates, "fish": fish, "study": study}[sys.argv[1]], int(sys.argv[2])
    job(min(size // 10, 100))
    times = []
    for _ in range(int(sys.argv[3])):
        began = time.perf_counter()
        job(size)
        times.append(time.perf_counter() - began)
    print(json.dumps({"seconds": min(times), "megabytes": peak_megabytes()}))
