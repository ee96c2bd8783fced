"""What `tags --out` writes: the results, their tables, the figures and the report."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from jaxvbgf.analysis.groups import skip_messages, with_groups
from jaxvbgf.errors import InputError
from jaxvbgf.report import manifest
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.html import render
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import REPORT, file_names, image_files
from jaxvbgf.report.sentences import SOLVERS, software
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tags import text
from jaxvbgf.tags.recaptures import counted
from jaxvbgf.tags.results import TagResults
from jaxvbgf.tags.solving import LEAST_S
from jaxvbgf.tags.stored import Saved, results_text
from jaxvbgf.wording import count, series

_FILES = ["results.json", *file_names("growth", "parameters", "comparison")]
_CAPTIONS = {
    "growth": "Mean growth in a year against length. Ticks mark the lengths at release, beyond which it is a guess.",
    "segments": "Each animal as a segment, which starts where the curve has its length at release. Time is on the "
    "model's clock, so that the seasons are taken out. Any animal beyond the asymptote starts at the right.",
    "season": "The rate of growth through the year, as a multiple of its yearly mean.",
    "residuals": "Residuals, each over its own SD. A trend shows where the curve misses, and a funnel that the error "
    "terms do.",
}
_CLOCKS = {
    "typical": "growth at one rate all year (Fabens 1965)",
    "somers": "a sinusoidal season (Somers 1988; Francis 1988)",
    "pauly": "a season with a period of no growth (Pauly et al. 1992)",
}
_OPTIONS = {
    "sheet": "The table was the sheet {}.",
    "r_object": "The table was the R object {}.",
    "where": "Rows were selected by {}.",
    "missing": "We took {} to mark a missing value.",
    "by": "Groups were formed by {}.",
}
_REFERENCES = [
    "Fabens, A. J. 1965. Properties and fitting of the von Bertalanffy growth curve. Growth 29:265–289.",
    "Francis, R. I. C. C. 1988. Maximum likelihood estimation of growth and growth variability from tagging data. "
    "New Zealand Journal of Marine and Freshwater Research 22:42–51.",
]


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a folder that `write_results` could not use."""
    manifest.check(Path(path), "tags", _FILES)


def _counted(results: TagResults) -> str:
    return counted(sum(fit.n for fit in results.fits), sum(fit.animals.individuals for fit in results.fits))


def _data(results: TagResults) -> Iterator[str]:
    """What became of each row, and the choices that decided it."""
    source, used = results.source, sum(fit.n for fit in results.fits)
    animals = sum(fit.animals.individuals for fit in results.fits)
    releases, at_large = source.get("release_rows", 0), source.get("not_recaptured", 0)
    own_releases = animals if releases else 0
    unused = {
        "not selected": source["filtered"],
        "of animals never recaptured": at_large,
        "left out for a missing value": source["left_out"] - at_large,
        "in groups that are not shown": source["rows"] - source["filtered"] - source["left_out"] - used - own_releases,
    }
    reasons = [f"{rows:,} {'was' if rows == 1 else 'were'} {why}" for why, rows in unused.items() if rows > 0]
    rows = f"{used + own_releases:,} of the {source['rows']:,} rows" if reasons else f"all {source['rows']:,} rows"
    origin = "the data" if source["file"] in ("", "-") else source["file"]
    yield f"We used {_counted(results)} from {rows} of {origin}" + (f"; {series(reasons)}." if reasons else ".")
    if releases:
        yield "Each row was one capture, and an animal's later captures were paired with its first."
    for name, sentence in _OPTIONS.items():
        if (value := source["options"].get(name)) is not None:
            given = [f"{key}={code}" for key, code in value.items()] if isinstance(value, dict) else value
            yield sentence.format(series(f"“{item}”" for item in (given if isinstance(given, list) else [given])))
    if any(fit.animals.clustered for fit in results.fits):
        yield (
            f"Animals were identified by {series(f'“{name}”' for name in results.fits[0].animals.identifier)}. "
            "Likelihood ratios for seasons and profiles were divided by their design effect."
        )


def _methods(results: TagResults) -> Iterator[str]:
    fits, (alpha, beta) = [fit for entry in results.entries for fit in entry.fits], results.fits[0].at
    yield from _data(results)
    yield (
        "Increments were fitted by maximum likelihood, in Francis's (1988) form of the von Bertalanffy curve, with "
        f"yearly growth at lengths {alpha:g} and {beta:g}, using {SOLVERS['lm']} from a grid of starts."
    )
    yield f"We tried {series(_CLOCKS[model] for model in dict.fromkeys(fit.model for fit in fits))}."
    yield f"The sets of error terms were {series(dict.fromkeys(fit.name.partition(' ')[2] for fit in fits))}."
    if any({"nu", "p"} & set(fit.terms) for fit in fits):
        yield (
            f"With nu or p, s was at least {LEAST_S:.0%} of the SD of the increments, and at least the SD due to "
            "their rounding, to keep the likelihood finite."
        )
    constraints = {name: ends for fit in fits for name, ends in fit.problem.constrained.items()}
    for name, (low, high) in constraints.items():
        yield f"We fixed {name} at {low:g}." if low == high else f"We held {name} between {low:g} and {high:g}."
    if len(fits) > len(results.entries):
        yield "Models were compared by AICc."
    if results.replicates:
        resamples = count(results.replicates, "resample")
        yield f"Intervals are percentiles of {resamples} of {text.resampled(results)} (seed {results.seed})."
    if results.test:
        yield "Groups were compared by Wald's test of yearly growth at those lengths, with bootstrap covariances."
    yield software(results.versions)


def _verdict(results: TagResults) -> str:
    first, *others = results.entries
    if not others:
        return f"{first.verdict} {text.finding(first.fit)}"
    return results.test.verdict if results.test else f"Each of {len(results.entries):,} groups has its own curve."


def _replicates(results: TagResults) -> pd.DataFrame:
    tables = []
    for fit in results.fits:
        samples = fit.bootstrap(results.replicates, seed=results.seed, starts=results.starts).samples
        tables.append(with_groups([fit.group] * len(samples), samples.reset_index(names="replicate")))
    return pd.concat(tables)


def write_results(result: Saved, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
    """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
    from jaxvbgf.report import gallery
    from jaxvbgf.tags import figures

    results = TagResults.of(result)
    if replicates and not results.replicates:
        raise InputError("There are no replicates to write. Save a bootstrap, or an analysis that has one.")
    tables = {"parameters": results.estimates, "comparison": results.table}
    tables |= {"replicates": _replicates(results)} if replicates else {}
    files: dict[str, Content] = {"results.json": results_text(results)}
    files |= {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    drawn, source = results.entries[: gallery.MOST_GROUPS], results.source
    kinds = [kind for kind in _CAPTIONS if kind != "season" or any(e.fit.problem.model.seasonal for e in drawn)]
    pictures = gallery.draw_all(
        [
            gallery.Plan(kind, _CAPTIONS[kind], partial(figures.KINDS[kind], drawn, level=results.level))
            for kind in kinds
        ]
    )
    fits = [fit for entry in results.entries for fit in entry.fits]
    terms = {p.name: p.meaning for fit in fits for p in fit.problem.parameters.values()}
    terms |= {"ΔAICc": "small-sample AIC above that of the best model; below 2, a model stands"} if fits[1:] else {}
    # A skipped model is routine, but a group with no fit at all is a loss of data.
    reported = [fit.group for fit in results.fits]
    lost = [skip for skip in results.skipped if skip.group not in reported]
    routine = [skip for skip in results.skipped if skip.group in reported]
    report = render(
        "tags.html",
        title="Growth from tags" + (f" for {source['file']}" if source["file"] not in ("", "-") else ""),
        subtitle=_counted(results),
        verdict=_verdict(results),
        figures=pictures,
        groups=[
            {
                "name": group_name(entry.fit.group),
                "headline": text.headline(entry.fit),
                "verdict": entry.verdict,
                "estimates": text.estimates_table(entry),
                "comparison": text.comparison_table(entry),
                "unranked": entry.unranked,
                "flags": entry.fit.flags,
            }
            for entry in results.entries
        ],
        most_groups=gallery.MOST_GROUPS,
        caption=" ".join(text.captions(results)),
        warnings=[*source["warnings"], *skip_messages(lost, merge=True)],
        notes=[*source["notes"], *skip_messages(routine, merge=True)],
        methods=" ".join(_methods(results)),
        models=[],
        glossary=terms,
        references=_REFERENCES,
        files=list(files),
    )
    manifest.publish(Path(path), "tags", files | image_files(pictures) | {REPORT: report}, _FILES)
    return Path(path) / REPORT
