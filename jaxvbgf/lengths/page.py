"""report.html for length frequencies: its figures, its verdict and its account of the methods."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, of_group
from jaxvbgf.lengths import figures, side_by_side, text
from jaxvbgf.lengths.elefan.evolution import MEMBERS
from jaxvbgf.lengths.elefan.search import GENERATIONS, NEARLY
from jaxvbgf.lengths.parameters import MODELS, parameters_of
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.report.blocks import Block, Bullets, Flags, Group, Page, Plan, Section, Table, Text, file_prefix
from jaxvbgf.report.cells import number
from jaxvbgf.report.sentences import about_rows, constraints, model_list, software, titled
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import count, listing, series

_TERMS = {
    "t0": "is not estimated, but set so that each cohort has length 0 at t_anchor",
    "φ′": "the growth performance index, log10(K) + 2·log10(Linf), with K over a whole year",
    "MA": "the number of bins in the moving average that each count is compared with",
    "score (Rn)": "10^(ESP/ASP)/10, where ESP is what the cohorts collect from peaks less troughs, and ASP the sum of "
    "all peaks. It is 1 if every peak is hit at its top and no trough is hit. It is no likelihood",
}


def _diagnostics(entry: LengthEntry, level: float, prefix: str) -> Iterator[Plan]:
    fit, boot = entry.fit, entry.bootstrap
    if figures.has_surface(fit):
        yield Plan(
            f"{prefix}scores",
            "The best score that a short search found at each Linf and K. A dark band is a ridge, and separate "
            "dark patches are rival answers.",
            partial(figures.scores, fit),
        )
    if boot and fit.setup.free and boot.failed < boot.replicates:
        yield Plan(
            f"{prefix}replicates",
            "The best curves of the bootstrap replicates. Separate clusters are rival answers.",
            partial(figures.replicates, boot, level=level),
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
    yield from constraints([fit.bounds])
    if setup.free:
        yield f"The search had {count(setup.restarts, 'restart')} (seed {setup.seed})."
    if boot := entry.bootstrap:
        failed = f"; {boot.failed:,} had no peak" if boot.failed else ""
        yield (
            f"We drew {count(boot.replicates, 'bootstrap replicate')} (seed {boot.seed}), and searched each with "
            f"{count(boot.restarts, 'restart')}{failed}."
        )


def _rows(results: LengthResults) -> Iterator[str]:
    """A row may hold the fish of several groups, and a fit that is saved alone may be of only one of them."""
    yield from about_rows(results.source, None)
    if results.skipped:
        yield f"No curve could be fitted for {series(group_name(skip.group) for skip in results.skipped)}."


def _methods(results: LengthResults) -> list[str]:
    first, options = results.fits[0], results.source["options"]
    scoring = first.setup.scoring
    followed = "until it reached 95% of Linf" if scoring.max_age is None else f"for {scoring.max_age:g} years"
    sentences = [
        f"We fitted {model_list([MODELS[first.model]])} to length frequencies by ELEFAN, with the score as "
        f"TropFishR 1.6.5 defines it. One cohort was born each year, and followed {followed}.",
        "A peak counted once however many cohorts hit it." if scoring.flag_out else "Every bin that was hit counted.",
        "Each peak's score was divided by √(1 + 2/count)." if scoring.damp else "",
        *_rows(results),
        "The fish of each month were pooled at their mean date." if options.get("monthly") else "",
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
    return [*sentences, software(results.versions)]


def _group(place: int, entry: LengthEntry, results: LengthResults) -> Group:
    fit, level, drawn = entry.fit, results.level, place < MOST_GROUPS_DRAWN
    prefix = file_prefix(place, fit.group) if fit.group else ""
    cohorts = Plan(
        f"{prefix}cohorts",
        "The samples, with the curve of each year's cohort. A curve to be trusted follows peaks that can be seen "
        "to move from one sample to the next.",
        partial(figures.cohorts, fit),
    )
    caption = " ".join([*text.captions(results), entry.bootstrap.headline if entry.bootstrap else ""])
    neighbours: list[Block] = [Text("Neighbouring bin widths and moving averages were not tried.")]
    if fit.neighbours:
        about = "The best curve at the settings used, and at neighbouring ones. Their scores cannot be compared."
        neighbours = [Table(text.sensitivity_table(fit)), Text(about, "quiet")]
    blocks = (
        *([cohorts] if drawn else []),
        Section("Estimates", [Text(fit.headline), Table(text.estimates_table(entry, level)), Text(caption, "quiet")]),
        Section("Flags", [Flags.of(entry.flags(level))]),
        Section("Settings", [Bullets(fit.notes), *neighbours]),
        Section("Other curves that fit", list(_diagnostics(entry, level, prefix)) if drawn else []),
    )
    return Group(fit.group, _verdict(entry, level), blocks)


def _of_elefan(results: LengthResults) -> Page:
    model = MODELS[results.fits[0].model]
    groups = [_group(place, entry, results) for place, entry in enumerate(results.entries)]
    flagged = sum(bool(entry.flags(results.level)) for entry in results.entries)
    overall = f"The {model.name} curve was fitted to {count(len(groups), 'group')}, with flags on {flagged:,}."
    if still := [group_name(fit.group) for fit in results.fits if fit.leading_flags]:
        overall = f"The modes cannot be seen to move for {listing(still, 5)}, so the data give no K there. {overall}"
    return Page(
        title=titled("Growth from length frequencies", results.source),
        subtitle=f"{sum(fit.n for fit in results.fits):,.10g} fish",
        verdict=overall if len(groups) > 1 else of_group(groups[0].labels, groups[0].verdict),
        groups=groups,
        warnings=[*results.source["warnings"], *map(str, results.skipped)],
        notes=results.source["notes"],
        methods=_methods(results),
        models=[model],
        glossary={name: parameter.meaning for name, parameter in parameters_of(model).items()} | _TERMS,
    )


def lengths_page(results: LengthResults, mixture: Page | None) -> Page:
    """With the mixture's page too, each group has the two side by side, then the mixture, and then ELEFAN."""
    page = _of_elefan(results)
    if mixture is None:
        if results.no_mixture:
            return replace(page, warnings=[*page.warnings, f"The mixture was not fitted. {results.no_mixture}"])
        return page
    groups, plans = [], mixture.plans()
    of_mixture = {group.name: (place, group) for place, group in enumerate(mixture.groups)}
    for entry, group in zip(results.entries, page.groups, strict=True):
        blocks: list[Block] = [Table(side_by_side.table(entry, results))]
        if group.name in of_mixture:
            place, by_mixture = of_mixture[group.name]
            prefix = file_prefix(place, by_mixture.labels) if by_mixture.labels else ""
            drawn = [plan for plan in plans if plan.name.startswith(prefix)]
            blocks.append(Section("The mixture of cohorts", [Text(by_mixture.verdict), *drawn, *by_mixture.blocks]))
        blocks.append(Section("ELEFAN", [Text(group.verdict), *group.blocks]))
        groups.append(Group(group.labels, side_by_side.advice(entry, results), blocks))
    if len(groups) > 1:
        verdict = f"{page.verdict} By the mixture: {mixture.verdict}"
    else:
        verdict = of_group(groups[0].labels, groups[0].verdict)
    shared = set(page.methods) | {software(results.versions)}
    return replace(
        page,
        verdict=verdict,
        groups=groups,
        warnings=list(dict.fromkeys([*page.warnings, *mixture.warnings])),
        notes=list(dict.fromkeys([*page.notes, *mixture.notes])),
        methods=[*page.methods[:-1], *(words for words in mixture.methods if words not in shared), page.methods[-1]],
        glossary={**mixture.glossary, **page.glossary},
    )
