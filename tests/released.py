"""A wide set of answers on the simulated example, through the public API alone.

`tests/stored/release-1/` holds what commit d4c88b0 gave. It was made by running this file with that commit's
package on the path: python tests/released.py FOLDER
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxvbgf as vb

RESAMPLINGS = ("residuals", "wild", "parametric", "cases", "stratified", "clusters")
FITS = {
    **{model: {"model": model} for model in ("typical", "somers", "pauly", "gompertz", "logistic", "richards")},
    "lognormal": {"model": "somers", "error": "lognormal"},
    "weighted": {"model": "pauly", "weights": "weight"},
    "bounded": {"model": "somers", "bounds": {"C": (0, 1), "Linf": (None, 38)}},
    "fixed": {"model": "pauly", "fixed": {"t0": 0.0}},
    "length at zero": {"model": "typical", "fixed": {"L0": 4.0}},
    "local": {"model": "somers", "start": {"K": 0.5, "ts": 0.8}, "search": "local"},
    "own grid": {"model": "typical", "grid": {"K": [0.1, 1], "Linf": [30, 60]}},
}
STUDY = {
    "truth": {"model": "somers", "Linf": 40, "K": 0.9, "t0": -0.1, "C": 0.8, "ts": 0.3, "sigma": [1, 2]},
    "sampling": {"n": 120, "visits_per_year": 6, "max_age": 3, "mortality": 0.3},
    "datasets": 6,
    "bootstrap": 49,
    "seed": 5,
}


def fish():
    table = vb.datasets.load("example")
    row = np.arange(len(table))
    return table.assign(weight=1 + row % 3, haul=row % 17, sex=np.where(row % 2, "F", "M"))


def of_fit(name):
    fit = vb.fit(fish(), **FITS[name])
    return {
        "params": fit.params,
        "stderr": fit.stderr,
        "criteria": [fit.rss, fit.sigma, fit.loglik, fit.aic, fit.aicc, fit.bic, fit.n, fit.df],
        "residuals": fit.residuals[::30],
        "predictions": fit.predict([0.2, 1, 2.5]),
        "derived": fit.derived(age_at=[20]),
        "replicates": fit.bootstrap(24, seed=3).samples,
    }


def of_resampling(kind):
    boot = vb.fit(fish(), model="pauly", cluster="haul", weights="weight").bootstrap(199, seed=7, resample=kind)
    return {
        "replicates": boot.samples[::10],
        "summary": boot.summary(),
        "bca": boot.confint(0.9, "bca"),
        "derived": boot.derived(),
        "band": boot.band([0.5, 2]),
        "prediction band": boot.band([0.5, 2], kind="prediction"),
        "fish": boot.data(3)[::25],
    }


def of_intervals():
    fit = vb.fit(fish(), model="somers")
    return {
        "profile": fit.confint()[["lower", "upper"]],
        "wald": fit.confint(method="wald")[["lower", "upper"]],
        "traces": fit.profile({"K": [0.8, 1.0]})[["rss", "delta_aic"]],
        "surface": fit.surface({"C": [0.5, 1.2], "ts": [0.2, 0.4]}),
        "checks": fit.checks()[["statistic", "p"]],
        "several starts": fit.bootstrap(12, seed=2, starts=5).samples,
    }


def of_comparisons():
    table = fish()
    tests = [vb.bootstrap_test(vb.fit(table[::8], model=model), 39, seed=4) for model in ("somers", "pauly")]
    return {
        "models": vb.compare(table, by="sex").table[["n", "rss", "aic", "aicc", "bic", "delta_aic", "weight", "Linf"]],
        "groups": vb.compare_groups(table, by="sex").table[["rss", "chisq", "df", "p", "F", "p_F", "aic"]],
        "tests": [[test.statistic, test.p] for test in tests],
    }


def of_many():
    table = fish()
    lengths = table["length"].to_numpy() + np.sin(np.arange(6 * len(table)).reshape(6, -1))
    lengths[2, ::4] = np.nan
    found = {model: vb.fit_many(table["age"], lengths, model=model) for model in ("typical", "somers", "pauly")}
    return {model: rows.drop(columns=["converged", "status"]) for model, rows in found.items()}


def of_study():
    study = vb.Study(**STUDY)
    columns = ["rss", "aic", "curve_rmse", "Linf", "Linf_lower", "Linf_upper", "ts", "ts_lower", "ts_upper"]
    return {"fits": vb.simulate(study).fits[columns], "data set": study.dataset(2, 1)[::10]}


CASES = {
    **{f"fit, {name}": (of_fit, name) for name in FITS},
    **{f"resampling {kind}": (of_resampling, kind) for kind in RESAMPLINGS},
    "intervals": (of_intervals,),
    "comparisons": (of_comparisons,),
    "many": (of_many,),
    "study": (of_study,),
}


def answers(case):
    function, *arguments = CASES[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vb.DataWarning)
        return {name: np.asarray(value, float).tolist() for name, value in function(*arguments).items()}


def results_to_pickle():
    table = fish()
    fit = vb.fit(table, model="pauly", cluster="haul")
    monod = vb.custom_model(lambda t, top, half: top * jnp.divide(t, t + half), bounds={"half": (0, 9)}, name="monod")
    return {
        "fit": fit,
        "lognormal fit": vb.fit(table, model="somers", error="lognormal", bounds={"C": (0, 1)}),
        "custom fit": vb.fit(table, model=monod),
        "bootstrap": fit.bootstrap(60, seed=2),
        "comparison": vb.compare(table, by="sex"),
        "groups": vb.compare_groups(table, by="sex"),
        "test": vb.bootstrap_test(fit, 19),
        "results": vb.load(Path(__file__).parent / "stored" / "results-1.json"),
        "study": vb.simulate(STUDY),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    made_with = {"python": sys.version_info[:2], "pandas": pd.__version__}
    recorded = {"made with": made_with, "fingerprint": vb.Study(**STUDY).fingerprint}
    (folder / "answers.json").write_text(json.dumps(recorded | {case: answers(case) for case in CASES}))
    for name, result in results_to_pickle().items():
        (folder / f"{name.replace(' ', '-')}.pickle").write_bytes(pickle.dumps(result))
