"""Results that only version 2 of the stored formats can hold, on simulated fish, through the public API alone.

`tests/stored/version-2/` holds what they gave when that version was new. It was made by running this file with the
lowest versions of the libraries, whose pickles later versions open: python tests/version_2.py FOLDER
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxvbgf as vb

AGES = [0.5, 1.0, 2.0]
ANALYSES = {
    "cv": {"error": "cv", "models": ["typical", "somers"], "test": 19},
    "random-effect": {"random_effect": "haul", "interval": "profile"},
    "auto": {"error": "auto", "models": ["typical", "gompertz"]},
    "min-length": {"min_length": 20, "where": "length>=20", "error": "cv"},
    "length-classes": {"length_bins": 5, "age": "aged"},
    "counts": {"count": "n", "by": "sex", "common": "U", "interval": "wald"},
}
_SOMERS = 'model = "somers"\nLinf = 40\nK = 0.9\nt0 = -0.1\nC = 0.8\nts = 0.3\ncv = 0.06\n'
_VISITS = "visits_per_year = 6\nmin_age = 0.3\nmax_age = 3\n"
STUDIES = {
    name: f"datasets = 2\nbootstrap = 19\n{method}\n\n[truth]\n{_SOMERS}{truth}\n[sampling]\n{_VISITS}{sampling}\n"
    for name, (method, truth, sampling) in {
        "auto": (
            'models = ["typical", "somers"]\nerror = "auto"\nrandom_effect = "visit"\nsort_lengths = true',
            'tau = 0.04\nunit = "visit"\n',
            "n = 100",
        ),
        "min-length": ('models = ["typical"]\nerror = "cv"', "", "n = 100\nmin_length = 20"),
        "length-classes": ('models = ["typical"]', "", "n = 300\nlength_bins = 4\naged_per_bin = 8"),
    }.items()
}


def fish():
    """A third of the example. The hauls differ, the young have no sex, and few of the long fish are `aged`."""
    table = vb.datasets.load("example")[::3].reset_index(drop=True)
    row = np.arange(len(table))
    table["length"] = (table["length"] * (1 + 0.04 * np.sin(row % 11))).round(1)
    return table.assign(
        haul=row % 11,
        n=1 + row % 3,
        sex=np.where(table["age"] < 0.7, "U", np.where(row % 2, "F", "M")),
        aged=table["age"].where(table.groupby(table["length"] // 5).cumcount() < 10),
    )


def numbers(fit):
    """What a pickled fit must still give."""
    criteria = [fit.rss, fit.sigma, fit.tau, fit.loglik, fit.aic, fit.aicc, fit.bic, fit.n, fit.df]
    return np.concatenate([fit.params, fit.stderr, criteria, fit.predict(AGES), fit.residuals[::10]]).tolist()


def words(fit):
    return [fit.model, fit.error, fit.random_effect, fit.choice, *map(str, fit.flags)]


def holds(new, old, rel=1e-12):
    """Whether a JSON document has every field of an older one, with the same value."""
    if isinstance(old, dict):
        return all(holds(new[key], value, rel) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(holds(*pair, rel) for pair in zip(new, old, strict=True))
    return new == pytest.approx(old, rel=rel) if isinstance(old, float) else new == old


def sums(study):
    """Of each column of each data set."""
    return [study.dataset(index).sum().tolist() for index in range(study.datasets)]


def write(folder):
    table, pickled = fish(), {}
    for name, options in ANALYSES.items():
        options = {"age": "age", "models": "typical", "bootstrap": 19, "predict": AGES} | options
        pickled[name] = vb.analyse(table, **options)
        pickled[name].save(folder / f"{name}.json")
    pickled["groups"] = vb.compare_groups(table, age="age", by="sex", error="cv", random_effect="haul")
    pickled["groups"].save(folder / "groups.json")
    boots = {name: pickled[name].fits[0].bootstrap(19, seed=2) for name in ANALYSES}
    for name, text in STUDIES.items():
        study = folder / f"study-{name}"
        study.mkdir()
        (study / "study.toml").write_text(text)
        pickled[study.name] = vb.simulate(study / "study.toml", out=study)
        for file in sorted(study.rglob("*"), reverse=True):
            if file.name not in ("study.toml", "fits.csv", "blocks", "study.json") and file.suffix != ".npz":
                file.unlink() if file.is_file() else file.rmdir()
    (folder / "results.pickle").write_bytes(pickle.dumps(pickled | {"bootstraps": boots}))
    answers = {
        name: {"numbers": numbers(boot.fit), "words": words(boot.fit), "summary": boot.summary().to_numpy().tolist()}
        for name, boot in boots.items()
    }
    answers["studies"] = {name: sums(pickled[f"study-{name}"].study) for name in STUDIES}
    (folder / "answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    write(Path(sys.argv[1]))
