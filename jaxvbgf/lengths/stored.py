"""Results of length frequencies as the fields of their JSON, and back."""

from dataclasses import asdict

import numpy as np

from jaxvbgf.analysis.source import Source
from jaxvbgf.lengths.bootstrap import LengthBootstrap
from jaxvbgf.lengths.elefan.replicates import Replicates
from jaxvbgf.lengths.elefan.score import Scoring
from jaxvbgf.lengths.elefan.search import Optimum
from jaxvbgf.lengths.fit import LengthFit, Neighbour
from jaxvbgf.lengths.parameters import MODELS, parameters_of
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.lengths.setup import Setup
from jaxvbgf.report.documents import Document, numbers, of_the_run, read_flags, read_skipped


def document(results: LengthResults) -> dict[str, object]:
    fits = [_fit_fields(entry.fit) | _bootstrap_fields(entry, results.level) for entry in results.entries]
    return {"fits": fits} | of_the_run(results, "level")


def _columns(names: list[str], curves: np.ndarray, **more: np.ndarray) -> dict[str, np.ndarray]:
    """Curves [curve, parameter] as a list of values for each parameter."""
    return dict(zip(names, curves.T, strict=True)) | more


def _fit_fields(fit: LengthFit) -> dict[str, object]:
    setup, optimum, data, names = fit.setup, fit.optimum, fit.setup.frequencies, list(fit.bounds)
    summary = fit.summary()
    return {
        **{name: getattr(fit, name) for name in ("group", "model", "n", "params", "phi_prime", "score", "esp", "asp")},
        "near_range": dict(zip(summary.index, summary[["near_lower", "near_upper"]].to_numpy(), strict=True)),
        "sensitivity": [
            {
                "bin": other.bin,
                "ma": other.ma,
                "params": dict(zip(names, other.curve, strict=True)),
                "score": other.score,
            }
            for other in fit.neighbours
        ],
        "flags": [asdict(flag) for flag in fit.flags],
        "notes": fit.notes,
        "bin": fit.bin,
        **asdict(setup.scoring),
        "bounds": fit.bounds,
        "restarts": setup.restarts,
        "seed": setup.seed,
        "near_best": _columns(names, optimum.near, score=optimum.near_scores),
        "tied": _columns(names, optimum.tied),
        "restart_scores": optimum.restart_scores,
        "frequencies": {
            "length_name": data.length_name,
            "dates": data.dates.astype(str).tolist(),
            "first_edge": data.first_edge,
            "counts": data.counts,
        },
    }


def _bootstrap_fields(entry: LengthEntry, level: float) -> dict[str, object]:
    boot, names = entry.bootstrap, list(entry.fit.bounds)
    if boot is None:
        return {"bootstrap": None}
    summary = boot.summary(level)
    return {
        "bootstrap": {
            **{name: getattr(boot, name) for name in ("replicates", "failed", "seed", "restarts")},
            "level": level,
            "intervals": dict(zip(summary.index, summary[["lower", "upper"]].to_numpy(), strict=True)),
            "search_noise": summary["search_noise"],
            "flags": [asdict(flag) for flag in boot.flags(level)],
            "samples": _columns(names, boot.found.curves, score=boot.found.scores),
            "searched_again": _columns(names, boot.found_again.curves, score=boot.found_again.scores),
        }
    }


def read_results(document: Document) -> LengthResults:
    source = document["source"]
    entries = tuple(_read_entry(stored, source) for stored in document["fits"])
    if not entries:
        raise ValueError("it holds no fit")
    return LengthResults(entries, read_skipped(document), float(document["level"]), source, document["versions"])


def _read_entry(stored: Document, source: Source) -> LengthEntry:
    names = list(parameters_of(MODELS[stored["model"]]))

    def curves(columns: Document) -> np.ndarray:
        return numbers([columns[name] for name in names]).T

    setup = Setup(
        model=stored["model"],
        frequencies=_read_frequencies(stored),
        scoring=Scoring(int(stored["ma"]), stored["max_age"], stored["flag_out"], stored["damp"]),
        ranges={name: (float(stored["bounds"][name][0]), float(stored["bounds"][name][1])) for name in names},
        restarts=int(stored["restarts"]),
        seed=int(stored["seed"]),
    )
    optimum = Optimum(
        curve=curves(stored["params"]),
        esp=float(stored["esp"]),
        asp=float(stored["asp"]),
        tied=curves(stored["tied"]),
        near=curves(stored["near_best"]),
        near_scores=numbers(stored["near_best"]["score"]),
        restart_scores=numbers(stored["restart_scores"]),
    )
    neighbours = tuple(
        Neighbour(other["bin"], other["ma"], curves(other["params"]), float(numbers(other["score"])))
        for other in stored["sensitivity"]
    )
    fit = LengthFit(setup, optimum, neighbours, source, read_flags(stored), tuple(stored["notes"]))
    if (boot := stored["bootstrap"]) is None:
        return LengthEntry(fit)
    found, again = (
        Replicates(curves(boot[part]), numbers(boot[part]["score"])) for part in ("samples", "searched_again")
    )
    return LengthEntry(fit, LengthBootstrap(fit, int(boot["seed"]), int(boot["restarts"]), found, again))


def _read_frequencies(stored: Document) -> Frequencies:
    data = stored["frequencies"]
    dates, counts = np.array(data["dates"], "datetime64[D]"), np.array(data["counts"], np.float64)
    if counts.ndim != 2 or len(counts) != len(dates):
        raise ValueError("its counts do not match its dates")
    return Frequencies(
        dates, float(data["first_edge"]), float(stored["bin"]), counts, stored["group"], data["length_name"]
    )
