"""What the release ec6c47a gave for tags, length frequencies, `auto` and the sampling designs, on simulated data.

`tests/stored/release-2/` was made by running this file with that release: python -m tests.release_2 FOLDER
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxvbgf as vb
from tests import version_2


def tagged():
    """Seasonal growth that varies among 70 animals in two areas."""
    rng = np.random.default_rng(22)
    l1, t1, out = rng.uniform(20, 55, 70), 2020 + rng.uniform(0, 1, 70), rng.uniform(0.2, 2.2, 70)
    elapsed = out + 0.7 / (2 * np.pi) * (np.sin(2 * np.pi * (t1 + out - 0.4)) - np.sin(2 * np.pi * (t1 - 0.4)))
    l2 = l1 + (70 - l1) * -np.expm1(-0.4 * elapsed) * rng.normal(1, 0.12, 70) + rng.normal(0, 0.6, 70)
    columns = {"l1": l1.round(1), "l2": l2.round(1), "t1": t1.round(3), "t2": (t1 + out).round(3)}
    return pd.DataFrame(columns | {"area": np.where(np.arange(70) % 2, "north", "south")})


def _of_ages(name):
    options = {"age": "age", "models": "typical", "bootstrap": 19, "interval": "bca"} | version_2.ANALYSES[name]
    return lambda: vb.analyse(version_2.fish(), **options)


_ELEFAN = {"model": "somers", "restarts": 16, "ma": 5, "bounds": {"K": (0.2, 2)}, "bootstrap_restarts": 2}
ANALYSES = {
    "tags": lambda: vb.analyse_tags(tagged(), models=["typical", "somers"], terms=["nu"], bootstrap=19, profile=True),
    "tag-groups": lambda: vb.analyse_tags(tagged(), by="area", models="typical", bootstrap=19, fixed={"s": 0.6}),
    "lengths": lambda: vb.analyse_lengths(vb.datasets.load("lengths"), bootstrap=4, **_ELEFAN),
    **{name: _of_ages(name) for name in ("auto", "min-length", "length-classes")},
}


def bootstrap(fit):
    return fit.bootstrap(4, seed=7, restarts=2) if hasattr(fit, "score") else fit.bootstrap(12, seed=7)


def answers(results, boot):
    """The numbers that every later version must give again."""
    return {
        "params": [fit.params.tolist() for fit in results.fits],
        "criteria": [fit.score if hasattr(fit, "score") else fit.aic for fit in results.fits],
        "samples": boot.samples.to_numpy().tolist(),
        "data": boot.data(3).to_numpy().sum(axis=0).tolist(),
    }


def write(folder):
    pickled, recorded = {}, {"pandas": pd.__version__}
    for name, analyse in ANALYSES.items():
        results = analyse()
        results.save(folder / f"{name}.json")
        pickled[name] = results, bootstrap(results.fits[0])
        recorded[name] = answers(*pickled[name])
    (folder / "results.pickle").write_bytes(pickle.dumps(pickled))
    (folder / "answers.json").write_text(json.dumps(recorded))


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    write(Path(sys.argv[1]))
