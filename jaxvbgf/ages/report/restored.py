"""Results from the JSON of `stored.py`, in any of its versions."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.estimate import Found, Scatter
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import NO_BOOTSTRAP, Entry, Results
from jaxvbgf.ages.inference.season_tests import BootstrapTest
from jaxvbgf.ages.inference.verdict import Verdict
from jaxvbgf.ages.likelihoods import catalogue as errors
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.report.stored import SETTINGS
from jaxvbgf.ages.resampling.schemes import check_scheme
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import catalogue
from jaxvbgf.report.documents import Custom, Document, numbers, numeric, read_flags, read_skipped

# The arrays of a sample that are not float64.
_KINDS = {"common": np.bool_} | dict.fromkeys(
    ("cluster", "unit", "visit", "count", "unaged_count", "individual", "noticed_visit", "noticed_haul"), np.int64
)


def _from_pairs(pairs: Document, *columns: str) -> pd.DataFrame:
    return pd.DataFrame(numbers(list(pairs.values())), list(pairs), list(columns))


def _read_sample(stored: Document) -> Sample:
    known = {field.name: stored[field.name] for field in fields(Sample) if stored.get(field.name) is not None}
    for name, value in known.items():
        if isinstance(value, list):
            known[name] = np.array(value, _KINDS.get(name, np.float64))
    if classes := known.get("length_classes"):
        known["length_classes"] = LengthClasses(numbers(classes["edges"]), np.array(classes["measured"], np.int64))
    return Sample(known.pop("age", np.empty(0)), known.pop("length", np.empty(0)), **known)


def read_models(stored: Document, models: Custom) -> tuple[Model, ErrorModel]:
    """The curve and the error model of a stored fit."""
    model = (catalogue() | {model.name: model for model in models if isinstance(model, Model)}).get(stored["model"])
    error = (errors.catalogue() | {one.name: one for one in models if isinstance(one, ErrorModel)}).get(stored["error"])
    if error is None:
        raise InputError(f"These results hold a custom error model, {stored['error']}. Pass it again in models=.")
    if model is None or list(model.names) != [name for name in stored["params"] if ":" not in name]:
        raise InputError(
            f"These results hold a custom model, {stored['model']}({', '.join(stored['params'])}). Pass it again "
            "under that name: load(path, models=[custom_model(...)])."
        )
    return model, error


def _read_fit(stored: Document, samples: Sequence[Sample], models: Custom, source: Source | None) -> Fit:
    model, error = read_models(stored, models)
    bounds = {name: tuple(numbers(pair)) for name, pair in stored["bounds"].items()}
    optima = stored["optima"]
    found = Found(
        numbers([row["point"] for row in optima]).reshape(-1, len(model.names) + 1),
        numbers([[row[name] for name in model.names] for row in optima]),
        numbers([row["rss"] for row in optima]),
        np.array([row["starts"] for row in optima]),
        stored["search"]["starts"],
        stored["search"]["mode"],
        tuple(stored.get("scatter", {}).get("nuisance", ())),
    )
    unit = stored.get("random_effect")
    problem = Problem.of(
        model,
        bounds,
        stored["fixed"],
        error,
        stored["solver"],
        random_effect=unit is not None,
        design=stored.get("design"),
    )
    scatter = Scatter.of_least_squares(float(found.rss[0]), stored["n"], problem.free)
    if not problem.likelihood.plain:
        scatter = Scatter(
            stored["sigma"], stored["tau"], *(stored["scatter"][name] for name in ("size", "df", "penalty"))
        )
    (sample,) = [sample for sample in samples if sample.group == stored["group"]]
    return Fit(
        problem,
        sample,
        **{name: stored[name] for name in ("n", "loglik", "converged", "steps")},
        flags=read_flags(stored),
        found=found,
        covariance=numbers(stored["covariance"]),
        scatter=scatter,
        choice=stored.get("choice"),
        source=source,
    )


def _read_entry(stored: Document, fit: Fit, settings: Settings) -> Entry:
    parts: dict[str, Any] = {
        name: numeric(pd.DataFrame(stored[name])) for name in ("predictions", "band") if name in stored
    }
    parts |= {
        name: numeric(pd.DataFrame.from_dict(stored[name], "index")) for name in ("derived", "checks") if name in stored
    }
    if boot := stored["bootstrap"]:
        limits = (
            _from_pairs(boot["intervals"], "lower", "upper"),
            _from_pairs(boot["mcse"], "lower_mcse", "upper_mcse"),
        )
        parts["bootstrap"] = pd.concat(limits, axis=1).assign(share_infinite=pd.Series(boot["share_infinite"]))
        parts["failures"] = boot["failures"]
    if block := stored.get(settings.interval):
        parts["likelihood"] = _from_pairs(block["intervals"], "lower", "upper").assign(open=pd.Series(block["open"]))
    return Entry(fit, **parts, test=BootstrapTest(**stored["test"]) if "test" in stored else None)


def _read_verdict(stored: Document, fits: Sequence[Document]) -> Verdict:
    """A verdict that names no basis was by plain AIC."""
    delta = [fit.get("delta_verdict", fit["delta_aic"]) for fit in fits if fit["group"] == stored["group"]]
    return Verdict(tuple(numbers(delta).tolist()), stored["verdict"], stored.get("basis", "AIC"))


def read_results(document: Document, models: Custom) -> Results:
    known = {name: value for name, value in document["settings"].items() if name in SETTINGS}
    known |= {name: tuple(value) for name, value in known.items() if isinstance(value, list)}
    settings = replace(NO_BOOTSTRAP, **known)
    check_scheme(str(settings.resample))
    samples = [_read_sample(stored) for stored in document["samples"]]
    fits = [_read_fit(stored, samples, models, document["source"]) for stored in document["fits"]]
    entries = tuple(_read_entry(stored, fit, settings) for stored, fit in zip(document["fits"], fits, strict=True))
    verdicts = tuple(_read_verdict(stored, document["fits"]) for stored in document["verdicts"])
    comparison = Comparison(tuple(fits), read_skipped(document), verdicts)
    return Results(comparison, entries, settings, document["source"], document["versions"])


def read_groups(document: Document, models: Custom) -> GroupComparison:
    stored_fits = [*document["fits"], document["pooled"]]
    samples = [_read_sample(stored) for stored in document.get("samples", [{"group": f["group"]} for f in stored_fits])]
    *fits, pooled = (_read_fit(stored, samples, models, document.get("source")) for stored in stored_fits)
    tests = pd.DataFrame(document["tests"])
    table = numeric(tests.drop(columns="shared")).astype({"df": np.int64})
    table.insert(0, "shared", [*map(tuple, tests["shared"])])
    return GroupComparison(tuple(fits), pooled, read_skipped(document), table)
