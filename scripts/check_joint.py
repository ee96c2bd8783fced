"""Measure individual growth from tags, and joint fits, on simulated stocks.

    python -m scripts.check_joint individual [--samples 300] [--replicates 199]
    python -m scripts.check_joint joint
    python -m scripts.check_joint classes

It prints the figures of docs/validation.md.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxvbgf as vb

STOCK = {"model": "somers", "Linf": 45, "K": 0.5, "t0": -0.1, "C": 0.6, "ts": 0.4, "Z": 0.9, "L50": 14}
SAMPLING = {"aged": 100, "animals": 100, "dates": 12, "fish_per_date": 100}
_COMPARED = 10  # data sets in which each kind alone is bootstrapped too


def tagged(seed: int, linf_cv: float, animals: int = 200) -> pd.DataFrame:
    """Linf 100 and K 0.3. Ages at release are even from 1 to 5, as the fitted law of ages cannot quite be."""
    rng = np.random.default_rng(seed)
    age, liberty, linf = (
        rng.uniform(1, 5, animals),
        rng.uniform(0.2, 2, animals),
        rng.normal(100, 100 * linf_cv, animals),
    )
    l1, l2 = (np.abs(-linf * np.expm1(-0.3 * years) + rng.normal(0, 1, animals)) for years in (age, age + liberty))
    return pd.DataFrame({"l1": l1, "l2": l2, "dt": liberty})


def covered(limits: pd.DataFrame, truth: pd.Series) -> pd.Series:
    return truth.between(limits["lower"][truth.index], limits["upper"][truth.index])


def check_individual(samples: int, replicates: int) -> None:
    truth = pd.Series({"Linf": 100, "K": 0.3})
    for linf_cv in (0.1, 0.2):
        rows = {}
        for seed in range(10_000, 10_000 + samples):
            fit, fabens = (vb.fit_tags(tagged(seed, linf_cv), method=one) for one in ("individual", "increments"))
            boot = fit.bootstrap(replicates, seed=seed, progress=False)
            others = pd.Series(
                {"Fabens's K": fabens.params["K"] / 0.3 - 1, "failed": boot.failed, "flagged": bool(fit.flags)}
            )
            parts = {"bias": fit.params[truth.index] / truth - 1, "covered": covered(boot.confint(), truth), "": others}
            rows[seed] = pd.concat(parts)
        print(f"CV {linf_cv:.0%}", pd.DataFrame(rows).astype(float).mean(axis=1).round(4), sep="\n", flush=True)


def joint_fit(study: vb.Study, index: int) -> vb.JointFit:
    every = study.dataset(index)
    ages, tags, lengths = (every[every["kind"] == kind].dropna(axis=1) for kind in ("ages", "tags", "lengths"))
    return vb.fit_joint(
        ages=ages, tags=tags, lengths=lengths, ages_options={"birthday": "01-01"}, model="somers", recruitments=1
    )


def disagrees(fit: vb.JointFit) -> bool:
    return any(flag.code == "sources_disagree" for flag in fit.flags)


def check_joint(samples: int, replicates: int) -> None:
    truth, rows, widths = pd.Series(STOCK)[["Linf", "K", "t0", "C", "ts"]].astype(float), [], []
    study = vb.Study(kind="joint", truth=STOCK, sampling=SAMPLING, seed=30_000, datasets=samples)
    for index in range(samples):
        fit = joint_fit(study, index)
        limits = fit.bootstrap(replicates, seed=index, progress=False).confint()
        rows.append(
            {**covered(limits, truth), "disagree": disagrees(fit), "bias of K": fit.params["K"] / truth["K"] - 1}
        )
        if index < _COMPARED:
            each = {kind: own.bootstrap(replicates, progress=False).confint() for kind, own in fit.alone.items()}
            widths.append(
                pd.concat({kind: (one["upper"] - one["lower"])[:2] for kind, one in ({"joint": limits} | each).items()})
            )
    print(
        pd.DataFrame(rows).mean().round(4),
        "Median widths:",
        pd.DataFrame(widths).median().unstack(),
        sep="\n",
        flush=True,
    )
    slowed = vb.Study(
        kind="joint", truth=STOCK | {"tagged_pace": 2 / 3}, sampling=SAMPLING, seed=30_001, datasets=samples
    )
    print(
        "With the tags' K a third lower:",
        np.mean([disagrees(joint_fit(slowed, index)) for index in range(samples // 10)]),
    )


def aged_by_class(fish: pd.DataFrame, width: float, each: int) -> pd.DataFrame:
    """Only the first few fish of each class of length keep their ages."""
    return fish.assign(age=fish["age"].where(fish.groupby(fish["length"] // width).cumcount() < each))


def check_classes(samples: int, replicates: int) -> None:
    truth, rows = pd.Series(STOCK)[["Linf", "K", "t0"]].astype(float), []
    sampling = {"aged": 2000, "animals": 60}
    study = vb.Study(kind="joint", truth=STOCK, sampling=sampling, seed=30_002, datasets=samples)
    for index in range(samples):
        every = study.dataset(index)
        ages, tags = (every[every["kind"] == kind].dropna(axis=1) for kind in ("ages", "tags"))
        fit, ignoring = (
            vb.fit_joint(ages=aged_by_class(ages, 4, 10), tags=tags, model="somers", ages_options=options)
            for options in ({"birthday": "01-01", "length_bins": 4}, {"birthday": "01-01"})
        )
        limits = fit.bootstrap(replicates, seed=index, progress=False).confint()
        biases = {"bias": fit.params[:2] / truth[:2] - 1, "ignoring the classes": ignoring.params[:2] / truth[:2] - 1}
        rows.append(
            pd.concat(biases | {"covered": covered(limits, truth), "": pd.Series({"disagree": disagrees(fit)})})
        )
    print(pd.DataFrame(rows).astype(float).mean().round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    checks = {"individual": check_individual, "joint": check_joint, "classes": check_classes}
    parser.add_argument("check", choices=checks)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=199)
    options = parser.parse_args()
    warnings.simplefilter("ignore", vb.DataWarning)
    checks[options.check](options.samples, options.replicates)
