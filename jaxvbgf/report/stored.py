"""Results as strict JSON, and back. docs/formats.md describes the fields.

Every later release must open what this one writes: add fields freely, but to change one, raise
FORMAT_VERSION and migrate the old form in `load`.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.inference.analysis import Entry, Results, Settings
from jaxvbgf.inference.comparison import Comparison, Skipped
from jaxvbgf.inference.flags import Flag
from jaxvbgf.inference.group_tests import GroupComparison
from jaxvbgf.inference.result import Fit, Found
from jaxvbgf.inference.season_tests import BootstrapTest
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import catalogue
from jaxvbgf.samples.sample import Sample

FORMAT_VERSION = 1
_TEXT_COLUMNS = ("open", "test", "advice")
_FISH = {"age": np.float64, "length": np.float64, "weights": np.float64, "cluster": np.int64}


def _plain(value: Any) -> Any:
    """What JSON can hold: infinities become strings, and NaN null."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def dumps(document: Mapping[str, Any]) -> str:
    return json.dumps(_plain({"format_version": FORMAT_VERSION, **document}), allow_nan=False)


def _pairs(table: pd.DataFrame, *columns: str) -> dict[Any, Any]:
    return dict(zip(table.index, table[list(columns)].to_numpy(), strict=True))


def _fit_fields(fit: Fit) -> dict[str, Any]:
    problem, found = fit.problem, fit._found
    numbers = (
        "group",
        "model",
        "n",
        "params",
        "stderr",
        "rss",
        "sigma",
        "loglik",
        "aic",
        "aicc",
        "bic",
        "converged",
        "steps",
    )
    return {name: getattr(fit, name) for name in numbers} | {
        "flags": [asdict(flag) for flag in fit.flags],
        "error": problem.error,
        "solver": problem.solver,
        "bounds": problem.bounds,
        "fixed": problem.fixed,
        "search": {"mode": found.mode, "starts": found.tried},
        "optima": [row | {"point": x} for row, x in zip(fit.optima.to_dict("records"), found.x, strict=True)],
        "covariance": fit._covariance,
    }


def _entry_fields(entry: Entry, settings: Settings) -> dict[str, Any]:
    out: dict[str, Any] = {"bootstrap": None}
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


def results_json(results: Results, *, with_fish: bool) -> str:
    """`with_fish` adds the ages and lengths, which figures and further resampling need."""
    comparison, ranks = results.comparison, results.comparison.ranks().to_dict("records")
    samples = [vars(fits[0].sample) for fits in comparison.by_group()]
    return dumps(
        {
            "fits": [
                _fit_fields(e.fit) | rank | _entry_fields(e, results.settings)
                for e, rank in zip(results.entries, ranks, strict=True)
            ],
            "skipped": [skip._asdict() for skip in comparison.skipped],
            "verdicts": [
                {"group": s["group"], "verdict": v} for s, v in zip(samples, comparison.verdicts, strict=True)
            ],
            "settings": asdict(results.settings),
            "source": results.source,
            "versions": results.versions,
            "samples": [{name: value for name, value in s.items() if with_fish or name not in _FISH} for s in samples],
        }
    )


def groups_json(result: GroupComparison) -> str:
    return dumps(
        {
            "model": result.pooled.model,
            "n": result.pooled.n,
            "tests": result.table.to_dict("records"),
            "verdict": result.verdict,
            "fits": [_fit_fields(fit) for fit in result.fits],
            "pooled": _fit_fields(result.pooled),
            "skipped": [skip._asdict() for skip in result.skipped],
        }
    )


def _numbers(values: Any) -> np.ndarray:
    return np.array(values, dtype=np.float64)  # NumPy reads "Infinity", and None as NaN


def _frame(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{str(name): _numbers(table[name].tolist()) for name in table if name not in _TEXT_COLUMNS})


def _from_pairs(pairs: Mapping[str, Any], *columns: str) -> pd.DataFrame:
    return pd.DataFrame(_numbers(list(pairs.values())), list(pairs), list(columns))


def _read_sample(stored: Mapping[str, Any]) -> Sample:
    fish = {name: np.array(stored[name], kind) for name, kind in _FISH.items() if stored.get(name) is not None}
    known = {field.name: stored[field.name] for field in fields(Sample) if field.name in stored}
    return Sample(**{**known, "age": np.empty(0), "length": np.empty(0), **fish})


def _read_fit(stored: Mapping[str, Any], samples: Sequence[Sample], models: Mapping[str, Model]) -> Fit:
    model = models.get(stored["model"])
    if model is None or list(model.names) != list(stored["params"]):
        raise InputError(
            f"These results hold a custom model, {stored['model']}({', '.join(stored['params'])}). Pass it again "
            "under that name: load(path, models=[custom_model(...)])."
        )
    bounds = {name: _numbers(pair) for name, pair in stored["bounds"].items()}
    optima = stored["optima"]
    found = Found(
        _numbers([row["point"] for row in optima]).reshape(-1, len(model.names) + 1),
        _numbers([[row[name] for name in model.names] for row in optima]),
        _numbers([row["rss"] for row in optima]),
        np.array([row["starts"] for row in optima]),
        stored["search"]["starts"],
        stored["search"]["mode"],
    )
    return Fit(
        Problem.of(model, bounds, stored["fixed"], stored["error"], stored["solver"]),
        [sample for sample in samples if sample.group == stored["group"]][0],  # noqa: RUF015
        *(stored[name] for name in ("n", "loglik", "converged", "steps")),
        flags=tuple(Flag(flag["code"], flag["message"]) for flag in stored["flags"]),
        _found=found,
        _covariance=_numbers(stored["covariance"]),
    )  # type: ignore[misc]


def _read_entry(stored: Mapping[str, Any], fit: Fit, settings: Settings) -> Entry:
    parts: dict[str, Any] = {
        name: _frame(pd.DataFrame(stored[name])) for name in ("predictions", "band") if name in stored
    }
    parts |= {
        name: _frame(pd.DataFrame.from_dict(stored[name], "index")) for name in ("derived", "checks") if name in stored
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


def load(path: str | os.PathLike[str], *, models: Sequence[Model] = ()) -> Results:
    """Open a results.json, or the folder that holds one, to predict and plot without refitting.

    A file holds no code, so pass any custom models again in `models`.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{file} has format version {document['format_version']}, from a later jaxvbgf. Upgrade to open it."
            )
        given: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in document["settings"].items()}
        settings = Settings(**{field.name: given[field.name] for field in fields(Settings) if field.name in given})
        samples = [_read_sample(stored) for stored in document["samples"]]
        known = catalogue() | {model.name: model for model in models}
        entries = tuple(_read_entry(stored, _read_fit(stored, samples, known), settings) for stored in document["fits"])
        skipped = tuple(Skipped(skip["group"], skip["model"], skip["reason"]) for skip in document["skipped"])
        comparison = Comparison(tuple(entry.fit for entry in entries), skipped)
        return Results(comparison, entries, settings, document["source"], document["versions"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{file} is damaged, or was not written by `jaxvbgf fit` ({type(error).__name__}: {error}). "
            "Give the results.json from a folder written with --out."
        ) from None
