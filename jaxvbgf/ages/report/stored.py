"""Results of ages as the fields of their JSON. `restored.py` reads them."""

from collections.abc import Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.errors import InputError
from jaxvbgf.report.documents import of_the_run

SETTINGS = (  # those that are stored
    *("replicates", "seed", "resample", "starts", "level", "interval"),
    *("derived", "age_at", "predict", "test_replicates", "checks", "bands"),
)


def _pairs(table: pd.DataFrame, *columns: str) -> dict[object, object]:
    return dict(zip(table.index, table[list(columns)].to_numpy(), strict=True))


def _fit_fields(fit: Fit) -> dict[str, object]:
    problem, found = fit.problem, fit.found
    counts, criteria = ("group", "model", "n", "animals"), ("rss", "sigma", "loglik", "aic", "aicc", "bic")
    return {name: getattr(fit, name) for name in (*counts, "params", "stderr", *criteria, "converged", "steps")} | {
        "flags": [asdict(flag) for flag in fit.flags],
        **{name: getattr(fit, name) for name in ("error", "random_effect", "tau", "choice")},
        "scatter": {
            "size": fit.scatter.size,
            "df": fit.scatter.df,
            "penalty": fit.scatter.penalty,
            "nuisance": found.nuisance,
        },
        "design": problem.likelihood.design,
        "solver": problem.solver,
        "bounds": problem.bounds,
        "fixed": problem.fixed,
        "search": {"mode": found.mode, "starts": found.tried},
        "optima": [row | {"point": x} for row, x in zip(fit.optima.to_dict("records"), found.x, strict=True)],
        "covariance": fit.covariance,
    }


def _entry_fields(entry: Entry, settings: Settings) -> dict[str, object]:
    out: dict[str, object] = {"bootstrap": None}
    if (table := entry.bootstrap) is not None:
        out["bootstrap"] = {
            "replicates": settings.replicates,
            "failed": sum(entry.failures.values()),
            "intervals": _pairs(table, "lower", "upper"),
            "mcse": _pairs(table, "lower_mcse", "upper_mcse"),
            "share_infinite": table["share_infinite"],
            "failures": entry.failures,
            **{name: getattr(settings, name) for name in ("seed", "resample", "method", "level")},
        }
    if (table := entry.likelihood) is not None:
        out[settings.interval] = {"intervals": _pairs(table, "lower", "upper"), "open": table["open"]}
    out |= {
        name: table.to_dict("index") for name in ("derived", "checks") if (table := getattr(entry, name)) is not None
    }
    out |= {
        name: table.to_dict("list") for name in ("predictions", "band") if (table := getattr(entry, name)) is not None
    }
    return (
        out
        | ({"calendar": entry.calendar} if entry.calendar else {})
        | ({"test": asdict(entry.test)} if entry.test else {})
    )


def version_for(fits: Sequence[Fit]) -> int:
    """A reader of version 1 would take any fit for least squares on single fish."""
    plain = all(fit.problem.likelihood.plain and fit.choice is None and fit.sample.count is None for fit in fits)
    return 1 if plain else 2


def check_has_fish(fits: Sequence[Fit]) -> None:
    if not all(fit.has_fish for fit in fits):
        raise InputError("These results were stored without their fish, which a report needs. Save them as .json.")


_NOT_STORED = ("covariates", "readings", "row_names")  # of a sample. Fits of one curve have none of the first two.


def _sample_fields(sample: Sample, with_fish: bool) -> dict[str, object]:
    values = {field.name: getattr(sample, field.name) for field in fields(sample) if field.name not in _NOT_STORED}
    return {name: value for name, value in values.items() if with_fish or not isinstance(value, np.ndarray)}


def results_document(results: Results, *, with_fish: bool) -> dict[str, object]:
    """`with_fish` adds the ages and lengths, which figures and further resampling need."""
    comparison, ranks = results.comparison, results.comparison.ranks().to_dict("records")
    samples = [fit.sample for fit, *_ in comparison.by_group()]
    return {
        "fits": [
            _fit_fields(entry.fit) | rank | _entry_fields(entry, results.settings)
            for entry, rank in zip(results.entries, ranks, strict=True)
        ],
        "verdicts": [
            {"group": sample.group, "verdict": verdict.sentence, "basis": verdict.basis}
            for sample, verdict in zip(samples, comparison.judgements(), strict=True)
        ],
        **of_the_run(results),
        "settings": {name: getattr(results.settings, name) for name in SETTINGS},
        "samples": [_sample_fields(sample, with_fish) for sample in samples],
    }


def groups_document(result: GroupComparison, *, with_fish: bool) -> dict[str, object]:
    return {
        "model": result.pooled.model,
        "n": result.pooled.n,
        "animals": result.pooled.animals,
        "tests": result.table.to_dict("records"),
        "verdict": result.verdict,
        "fits": [_fit_fields(fit) for fit in result.fits],
        "pooled": _fit_fields(result.pooled),
        "skipped": [skip._asdict() for skip in result.skipped],
        "source": result.fits[0].source,
        "samples": [_sample_fields(fit.sample, with_fish) for fit in (*result.fits, result.pooled)],
    }
