"""Results of tags as strict JSON, and back. docs/formats.md describes the fields."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.groups import Skipped
from jaxvbgf.report.documents import Custom, Document, dumps, numeric
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.choice import why_unranked
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.problem import TagProblem
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.results import GrowthTest, TagEntry, TagResults
from jaxvbgf.tags.source import TagSource

FORMAT_VERSION = 2  # the latest. It adds which animal each recapture is of; results without that are version 1.
Saved = TagResults | TagFit | TagBootstrap[TagFit]

_SETTINGS = ("replicates", "seed", "starts", "level", "source", "versions")
_MEASURED, _IDENTITY = ("l1", "l2", "t1", "t2"), ("animal", "identifier", "by_animal")
_BY_PARAMETER, _BANDS = ("intervals", "profile"), ("band", "season")


def _fit_fields(fit: TagFit, delta: float) -> dict[str, object]:
    problem = fit.problem
    shown = ("model", "terms", "at", "n", "params", "loglik", "aic", "aicc", "calendar", "converged")
    return {name: getattr(fit, name) for name in shown} | {
        "delta_aicc": delta,
        "unranked": why_unranked(fit),
        "flags": [asdict(flag) for flag in fit.flags],
        "bounds": {name: ends for name, ends in problem.constrained.items() if name not in problem.fixed},
        "fixed": problem.fixed,
        "optima": {"points": fit.points, "rss": fit.rss, "starts": fit.reached},
    }


def _entry_fields(entry: TagEntry) -> dict[str, object]:
    animals = entry.fit.animals
    identity = _IDENTITY if animals.identifier else ()
    fields: dict[str, object] = {
        "group": entry.fit.group,
        "verdict": entry.verdict,
        "fits": [_fit_fields(fit, delta) for fit, delta in zip(entry.fits, entry.delta, strict=True)],
        "reported": entry.fits.index(entry.fit),
        "failures": entry.failures,
        "individuals": animals.individuals,
        "dates": animals.span,
        "animals": {name: getattr(animals, name) for name in (*_MEASURED, "dated", *identity)},
    }
    for name in (*_BY_PARAMETER, *_BANDS):
        if (table := getattr(entry, name)) is not None:
            fields[name] = table.to_dict("index" if name in _BY_PARAMETER else "list")
    return fields


def results_text(result: Saved) -> str:
    results = TagResults.of(result)
    document: dict[str, object] = {
        "kind": "tags",
        "groups": [*map(_entry_fields, results.entries)],
        "skipped": [skip._asdict() for skip in results.skipped],
        "test": results.test and {name: value for name, value in results.test._asdict().items() if value is not None},
    }
    document |= {} if results.id is None else {"id": results.id}
    version = FORMAT_VERSION if any(fit.animals.identifier for fit in results.fits) else 1
    return dumps(document | {name: getattr(results, name) for name in _SETTINGS}, version)


def _read_fit(stored: Document, animals: Recaptures, source: TagSource) -> TagFit:
    bounds = {name: (float(low), float(high)) for name, (low, high) in stored["bounds"].items()}
    problem = TagProblem.of(stored["model"], stored["terms"], tuple(stored["at"]), bounds, stored["fixed"])
    points, rss = (np.array(stored["optima"][name], np.float64) for name in ("points", "rss"))
    flags = tuple(Flag(flag["code"], flag["message"]) for flag in stored["flags"])
    reached = np.array(stored["optima"]["starts"])
    return TagFit(problem, animals, points, rss, reached, stored["converged"], flags, source)


def _read_entry(stored: Document, source: TagSource) -> TagEntry:
    fields = stored["animals"] | {name: np.array(stored["animals"][name], np.float64) for name in _MEASURED}
    if "animal" in fields:
        fields |= {"animal": np.array(fields["animal"], np.int64), "identifier": tuple(fields["identifier"])}
    animals = Recaptures(**fields, group=stored["group"])
    fits = tuple(_read_fit(fit, animals, source) for fit in stored["fits"])
    tables = {name: pd.DataFrame.from_dict(stored[name], "index") for name in _BY_PARAMETER if name in stored}
    tables |= {name: pd.DataFrame(stored[name]) for name in _BANDS if name in stored}
    parts = {name: numeric(table) for name, table in tables.items()}
    return TagEntry(fits, fits[stored["reported"]], failures=stored["failures"], **parts)


def read_results(document: Document, _: Custom) -> TagResults:
    if not document["groups"]:
        raise ValueError("it has no fits")
    return TagResults(
        tuple(_read_entry(group, document["source"]) for group in document["groups"]),
        tuple(Skipped(**skip) for skip in document["skipped"]),
        document["test"] and GrowthTest(**document["test"]),
        **{name: document[name] for name in _SETTINGS},
    )
