"""Time jobs on request, through the public API alone, so that the release can run them too.

Each line of standard input names a job in JSON, and is answered with its seconds. The first answer is the folder
of the package that was imported.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxvbgf as vb
from scripts import paper


def prepared(job: str, case: str, size: int) -> Callable[[], object]:
    """`job` is a kind of search, or else a kind of resampling."""
    fit = paper.fit(*case.split())
    ages = fit.sample.age
    if job == "fit_many":
        lengths = fit.predict(ages) + np.random.default_rng(1).normal(0, fit.sigma, (size, len(ages)))
        return lambda: vb.fit_many(ages, lengths, model=fit.model, progress=False)
    if job == "bootstrap test":
        return lambda: vb.bootstrap_test(fit, size, resample="residuals", progress=False)
    if job == "study":
        return lambda: vb.simulate(vb.Study(truth=fit, models=[fit.model], datasets=size, bootstrap=0), progress=False)
    if job == "clusters":
        fit = vb.fit(age=ages, length=fit.sample.length, model=fit.model, cluster=ages)
    return lambda: fit.bootstrap(size, resample=job, progress=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    print(Path(vb.__file__).parents[1], flush=True)
    for line in sys.stdin:
        run = prepared(**json.loads(line))
        began = time.perf_counter()
        run()
        print(time.perf_counter() - began, flush=True)
