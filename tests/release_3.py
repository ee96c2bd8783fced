"""What the release e69f841 gave for every kind of fit, on simulated data, through the public interface alone.

`tests/stored/release-3/` was made by running this file with that release: python -m tests.release_3 FOLDER
"""

import inspect
import json
import pickle
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxvbgf as vb
from tests import release_2

CASES = Path(__file__).parent / "cases"
FOLDER = Path(__file__).parent / "stored" / "release-3"
AGES = [0.5, 1.0, 2.0]
_FEW = {"models": "typical", "bootstrap": 19}
_SEX_AND_YEAR = {"Linf": "sex + year"}
_K = {"K": "lognormal(0.3, 0.5)"}


def _tagged_twice():
    animals = release_2.tagged()
    later = animals[:30].assign(l2=animals["l2"][:30] + 2 + np.arange(30) % 3, t2=animals["t2"][:30] + 0.5)
    return pd.concat([animals, later]).reset_index(names="tag")


def _ages(name, **options):
    return lambda: vb.analyse(CASES / f"{name}.csv", **_FEW | options)


ANALYSES = {
    "one-curve": lambda: vb.analyse(vb.datasets.load("example"), bootstrap=19, predict=AGES),
    "covariates": _ages("covariates", covariates=_SEX_AND_YEAR, predict=AGES),
    "rare-level": _ages("stray_level", covariates=_SEX_AND_YEAR),
    "two-stops": _ages("two_stops", models="pauly", covariates={"NGT": "site", "Kpr": "site"}),
    "varying": _ages("lakes", varying={"lake": ["Linf", "K"]}),
    "misread": _ages("readers", readings=["read1", "read2"], error="cv"),
    "robust": _ages("typo", robust=True),
    "linear": _ages("covariates", error="linear"),
    "tags": lambda: vb.analyse_tags(_tagged_twice(), id="tag", terms=["nu"], **_FEW),
    "individual": lambda: vb.analyse_tags(vb.datasets.load("joint_tags"), method="individual", **_FEW),
    "adults": lambda: vb.analyse_tags(CASES / "tags_mostly_adults.csv", method="individual", **_FEW),
    "elefan": lambda: vb.analyse_lengths(
        vb.datasets.load("lengths"), model="somers", restarts=16, sensitivity=False, bootstrap=0
    ),
    "mixture": lambda: vb.analyse_lengths(
        vb.datasets.load("joint_lengths"), method="mixture", model="somers", recruitments=1, bootstrap=19
    ),
    "joint": lambda: vb.analyse_joint(FOLDER / "joint.toml", models="somers", bootstrap=19),
}
_WITH_PRIORS = {
    "one-curve-prior": (vb.fit, vb.analyse, vb.datasets.load("example"), {"priors": {"Linf": "normal(40, 5)"}}),
    "covariates-prior": (vb.fit, vb.analyse, CASES / "covariates.csv", {"covariates": _SEX_AND_YEAR, "priors": _K}),
    "tags-prior": (vb.fit_tags, vb.analyse_tags, vb.datasets.load("joint_tags"), {"terms": ["nu"], "priors": _K}),
    "joint-prior": (vb.fit_joint, vb.analyse_joint, FOLDER / "joint.toml", {"priors": _K}),
}
MODES = {name: partial(fit, data, **options) for name, (fit, _, data, options) in _WITH_PRIORS.items()}
POSTERIORS = {
    name: partial(analyse, data, models="typical", draws=100, **options)
    for name, (_, analyse, data, options) in _WITH_PRIORS.items()
}
JOINT_FILE = 'format_version = 1\n[ages]\nfile = "ages.csv"\nbirthday = "01-01"\n\n[tags]\nfile = "tags.csv"\n'
_STUDY = "format_version = 2\ndatasets = 2\nbootstrap = 9\n"
STUDIES = {
    "tags": _STUDY + 'kind = "tags"\nmodels = ["typical"]\nterms = ["nu"]\n'
    'truth = { model = "typical", Linf = 98, K = 0.19, s = 0.75, nu = 0.3 }\n'
    "sampling = { animals = 70, min_length = 30, max_length = 60, max_liberty = 3 }\n",
    "covariates": _STUDY + 'models = ["typical"]\ncovariates = { Linf = "sex", K = "sex" }\n'
    'truth = { model = "typical", Linf = 70, K = 0.25, t0 = -0.5, sigma = 1, "Linf:sex[T.M]" = -0.2 }\n'
    'sampling = { n = 240, ages = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], covariates = { sex = ["F", "M"] } }\n',
    "joint": _STUDY + 'kind = "joint"\nmodels = ["typical"]\n'
    'truth = { model = "typical", Linf = 60, K = 0.35, t0 = -0.2 }\nsampling = { aged = 120, animals = 120 }\n',
}


def bootstrap(fit):
    return release_2.bootstrap(fit)


def curve(fit):
    return (fit.yearly_growth(AGES) if hasattr(fit, "yearly_growth") else fit.predict(AGES)).tolist()


def answers(results, boot):
    """The numbers that every later version must give again, unless it corrects them."""
    fit = results.fits[0]
    found = {
        "params": [fit.params.tolist() for fit in results.fits],
        "criterion": fit.score if hasattr(fit, "score") else fit.loglik,
        "flags": [flag.code for flag in fit.flags],
        "curve": curve(fit),
        "columns": list(boot.samples),
        "samples": boot.samples.to_numpy().tolist(),
    }
    if hasattr(fit, "score"):
        found["bounds"] = {name: list(ends) for name, ends in fit.bounds.items()}
    return found


def members(value):
    return [name for name in dir(value) if not name.startswith("_")]


def documented(names):
    """Those that docs/api.md has in code type."""
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", manual))))
    return [name for name in names if name in words]


def interface(pickled):
    import typer

    from jaxvbgf.cli.main import program

    functions = {name: getattr(vb, name) for name in vb.__all__}
    commands = typer.main.get_command(program()).commands
    return {
        "names": sorted(vb.__all__),
        "functions": {
            name: {one.name: repr(one.default) for one in inspect.signature(function).parameters.values()}
            for name, function in functions.items()
            if inspect.isfunction(function)
        },
        "commands": {
            name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag.startswith("--")]
            for name, command in commands.items()
        },
        "members": {
            name: {
                "results": documented(members(results)),
                "fit": documented(members(results.fits[0])),
                "replicates": documented(members(boot)),
            }
            for name, (results, boot) in pickled.items()
        },
    }


def write(folder):
    (folder / "joint.toml").write_text(JOINT_FILE)
    for kind in ("ages", "tags"):
        vb.datasets.load(f"joint_{kind}").to_csv(folder / f"{kind}.csv", index=False)
    pickled, recorded = {}, {"pandas": pd.__version__}
    for name, analyse in (ANALYSES | POSTERIORS).items():
        results = analyse()
        results.save(folder / f"{name}.json")
        pickled[name] = results, results.posteriors[0] if name in POSTERIORS else bootstrap(results.fits[0])
        recorded[name] = answers(*pickled[name])
    (folder / "interface.json").write_text(json.dumps(interface(pickled)))
    for name, text in STUDIES.items():
        study = folder / f"study-{name}"
        study.mkdir()
        (study / "study.toml").write_text(text)
        pickled[study.name] = vb.simulate(study / "study.toml", out=study)
        recorded[study.name] = [pickled[study.name].study.dataset(i).sum(numeric_only=True).tolist() for i in (0, 1)]
        for file in sorted(study.rglob("*"), reverse=True):
            if file.name not in ("study.toml", "fits.csv", "blocks", "study.json") and file.suffix != ".npz":
                file.unlink() if file.is_file() else file.rmdir()
    (folder / "results.pickle").write_bytes(pickle.dumps(pickled))
    (folder / "answers.json").write_text(json.dumps(recorded))


if __name__ == "__main__":
    warnings.simplefilter("ignore", vb.DataWarning)
    write(Path(sys.argv[1]))
