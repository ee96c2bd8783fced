"""report.html for length frequencies: its figures, its verdict and its account of the methods."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from jaxvbgf.lengths import figures, text
from jaxvbgf.lengths.elefan.evolution import MEMBERS
from jaxvbgf.lengths.elefan.search import GENERATIONS, NEARLY
from jaxvbgf.lengths.parameters import MODELS, parameters_of
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.report.cells import number
from jaxvbgf.report.gallery import MOST_GROUPS, Picture, Plan
from jaxvbgf.report.html import render
from jaxvbgf.report.sentences import model_list, references, software
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import count, listing, series

_TERMS = {
    "t0": "is not estimated, but set so that each cohort has length 0 at t_anchor",
    "φ′": "the growth performance index, log10(K) + 2·log10(Linf), with K over a whole year",
    "MA": "the number of bins in the moving average that each count is compared with",
    "score (Rn)": "10^(ESP/ASP)/10, where ESP is what the cohorts collect from peaks less troughs, and ASP the sum of "
    "all peaks. It is 1 if every peak is hit at its top and no trough is hit. It is no likelihood",
}


def plans(results: LengthResults) -> Iterator[Plan]:
    """The figures of the first groups. Those of the replicates and the scores are diagnostics."""
    for place, entry in enumerate(results.entries[:MOST_GROUPS]):
        fit, prefix = entry.fit, ""
        if fit.group:  # the number keeps apart labels that differ only in what a file name cannot hold
            prefix = "-".join([f"{place + 1:02}", *re.findall("[a-z0-9]+", group_name(fit.group).lower()[:40]), ""])
        yield Plan(
            f"{prefix}cohorts",
            "The samples, with the curve of each year's cohort. A curve to be trusted follows peaks that can be seen "
            "to move from one sample to the next.",
            partial(figures.cohorts, fit),
            place,
        )
        if figures.has_surface(fit):
            yield Plan(
                f"{prefix}scores",
                "The best score that a short search found at each Linf and K. A dark band is a ridge, and separate "
                "dark patches are rival answers.",
                partial(figures.scores, fit),
                place,
                diagnostic=True,
            )
        if entry.bootstrap and fit.setup.free and entry.bootstrap.failed < entry.bootstrap.replicates:
            yield Plan(
                f"{prefix}replicates",
                "The best curves of the bootstrap replicates. Separate clusters are rival answers.",
                partial(figures.replicates, entry.bootstrap, level=results.level),
                place,
                diagnostic=True,
            )


def _verdict(entry: LengthEntry, level: float) -> str:
    fit, rate = entry.fit, MODELS[entry.fit.model].rate
    if fit.leading_flags:
        return " ".join(flag.message for flag in fit.leading_flags)
    verdict = (
        f"The {fit.model} curve with the highest score has Linf {number(fit.params['Linf'])} and {rate} "
        f"{number(fit.params[rate])} a year (φ′ {number(fit.phi_prime, 3)})."
    )
    if entry.flags(level):
        return f"{verdict} Read the flags before using it."
    return f"{verdict} Nothing was flagged, but the highest score is often not the true curve."


def _fit_methods(entry: LengthEntry) -> Iterator[str]:
    fit, setup = entry.fit, entry.fit.setup
    data = setup.frequencies
    whose = f"For {group_name(fit.group)}, we" if fit.group else "We"
    yield (
        f"{whose} counted {fit.n:,.10g} fish from {len(data.dates)} samples ({data.dates[0]} to {data.dates[-1]}) in "
        f"bins {fit.bin:g} wide, and restructured them with a moving average of {fit.ma} bins."
    )
    ranges = [f"{name} from {low:.10g} to {high:.10g}" for name, (low, high) in fit.bounds.items() if low < high]
    if ranges:
        yield f"We searched {series(ranges)}, with {count(setup.restarts, 'restart')} (seed {setup.seed})."
    if fixed := [f"{name} at {low:.10g}" for name, (low, high) in fit.bounds.items() if low == high]:
        yield f"We fixed {series(fixed)}."
    if boot := entry.bootstrap:
        yield (
            f"We drew {count(boot.replicates, 'bootstrap replicate')} (seed {boot.seed}), and searched each with "
            f"{count(boot.restarts, 'restart')}" + f"; {boot.failed:,} had no peak" * bool(boot.failed) + "."
        )


def _rows(results: LengthResults) -> Iterator[str]:
    """What became of the rows of the table. A fit that is saved alone may be of only one of its groups."""
    source = results.source
    origin = "The data" if source["file"] in ("", "-") else f"The file {source['file']}"
    unused = {"not selected": source["filtered"], "left out for lack of a date or a length": source["left_out"]}
    reasons = [f"{rows:,} {'was' if rows == 1 else 'were'} {why}" for why, rows in unused.items() if rows]
    yield f"{origin} had {count(source['rows'], 'row')}" + (f", of which {series(reasons)}." if reasons else ".")
    for name, sentence in (("where", "Rows were selected by {}."), ("missing", "We took {} to mark a missing value.")):
        if isinstance(given := source["options"].get(name), list) and given:
            yield sentence.format(series(f"“{item}”" for item in given))
    if results.skipped:
        yield f"No curve could be fitted for {series(group_name(skip.group) for skip in results.skipped)}."


def _methods(results: LengthResults) -> str:
    first, options = results.fits[0], results.source["options"]
    scoring = first.setup.scoring
    followed = "until it reached 95% of Linf" if scoring.max_age is None else f"for {scoring.max_age:g} years"
    sentences = [
        f"We fitted {model_list([MODELS[first.model]])} to length frequencies by ELEFAN, with the score as "
        f"TropFishR 1.6.5 defines it. One cohort was born each year, and followed {followed}.",
        "A peak counted once however many cohorts hit it." if scoring.flag_out else "Every bin that was hit counted.",
        "Each peak's score was divided by √(1 + 2/count)." * scoring.damp,
        *_rows(results),
        "The fish of each month were pooled at their mean date." * bool(options.get("monthly")),
        f"The score was maximised by differential evolution, with restarts of {MEMBERS} curves for {GENERATIONS} "
        f"generations and then more around the best. Curves with at least {NEARLY:.0%} of the best score were taken "
        "as nearly as good.",
        *(sentence for entry in results.entries for sentence in _fit_methods(entry)),
    ]
    if any(entry.bootstrap for entry in results.entries):
        sentences.append(
            "A replicate redrew the fish of each sample with replacement and was restructured afresh. Intervals are "
            f"the {100 * results.level:g}% percentile intervals."
        )
    return " ".join(filter(None, [*sentences, software(results.versions)]))


def lengths_page(results: LengthResults, pictures: Sequence[Picture], files: Sequence[str]) -> str:
    first, model = results.fits[0], MODELS[results.fits[0].model]
    groups = [
        {
            "name": group_name(entry.fit.group),
            "verdict": _verdict(entry, results.level),
            "headline": entry.fit.headline,
            "estimates": text.estimates_table(entry, results.level),
            "bootstrap": entry.bootstrap.headline if entry.bootstrap else "",
            "sensitivity": text.sensitivity_table(entry.fit) if entry.fit.neighbours else None,
            "flags": entry.flags(results.level),
            "notes": entry.fit.notes,
            "figures": [one for one in pictures if one.plan.group == place and not one.plan.diagnostic],
            "diagnostics": [one for one in pictures if one.plan.group == place and one.plan.diagnostic],
        }
        for place, entry in enumerate(results.entries)
    ]
    flagged = sum(bool(entry.flags(results.level)) for entry in results.entries)
    overall = f"The {first.model} curve was fitted to {count(len(groups), 'group')}, with flags on {flagged:,}."
    if still := [group_name(fit.group) for fit in results.fits if fit.leading_flags]:
        overall = f"The modes cannot be seen to move for {listing(still, 5)}, so the data give no K there. {overall}"
    about = [results.source["file"], f"{sum(fit.n for fit in results.fits):,.10g} fish"]
    return render(
        "lengths.html",
        title="Growth from length frequencies",
        subtitle=", ".join(filter(None, about)),
        verdict=overall if first.group else _verdict(results.entries[0], results.level),
        groups=groups,
        most_groups=MOST_GROUPS,
        captions=text.captions(results),
        warnings=[*results.source["warnings"], *map(str, results.skipped)],
        notes=results.source["notes"],
        methods=_methods(results),
        models=[model],
        glossary={name: parameter.meaning for name, parameter in parameters_of(model).items()} | _TERMS,
        references=references([model]),
        files=list(files),
    )
