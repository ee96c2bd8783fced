"""The format of results with priors: their JSON, tables, sentences and page."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, of_group, skip_messages, stacked, with_groups
from jaxvbgf.bayes.chains import PILOT, WARM_UP
from jaxvbgf.bayes.density import HIDDEN
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.posterior import Posterior, PriorFit
from jaxvbgf.bayes.priors import read_priors
from jaxvbgf.bayes.results import PriorEntry, PriorResults
from jaxvbgf.report import sentences
from jaxvbgf.report.blocks import Block, Flags, Group, Page, Plan, Section, Table, Text, file_prefix
from jaxvbgf.report.cells import number, with_limits
from jaxvbgf.report.documents import Custom, Document, numbers, of_the_run, read_flags, read_skipped
from jaxvbgf.report.formats import Format, format_named
from jaxvbgf.report.publish import file_names
from jaxvbgf.wording import series

_OF_DRAWS = ("unknowns", "energy", "rhat", "effective")
_TABLES = ("derived", "predictions")
_ON_THE_CHAINS = ("chains_disagree", "divergences", "several_modes")
_ON_THE_PRIORS = ("prior_sets_answer", "prior_conflict")


def _stored(entry: PriorEntry, level: float, with_data: bool) -> dict[str, object]:
    fit, posterior, form = entry.fit, entry.posterior, format_named(entry.fit.without_priors.kind)
    plain = form.whole(fit.without_priors)
    return {
        **{name: getattr(fit, name) for name in ("group", "model", "n", "params", "loglik", "modes", "gaps")},
        "priors": {name: str(prior) for name, prior in fit.priors.items()},
        "unknowns": fit.target.names,
        "flags": [*map(asdict, fit.flags)],
        "verdict": entry.verdict,
        "estimates": entry.estimates(level).to_dict("index"),
        **{name: table.to_dict("split") for name in _TABLES if (table := getattr(entry, name)) is not None},
        "posterior": posterior
        and {"draws": posterior.draws, "seed": posterior.seed, "flags": [*map(asdict, posterior.flags)]}
        | {name: getattr(posterior, name) for name in (*_OF_DRAWS, "diverged") if with_data},
        "without_priors": {"kind": form.kind, "format_version": form.version_for(plain)}
        | form.document(plain, with_data),
    }


def _restored(stored: Document, models: Custom) -> PriorEntry:
    (plain,) = format_named(stored["without_priors"]["kind"]).restore(stored["without_priors"], models).fits
    found = numbers(stored["modes"]), numbers(stored["gaps"]), float(stored["loglik"]), read_flags(stored)
    fit, posterior = PriorFit(plain, read_priors(stored["priors"]), *found), None
    if (own := stored["posterior"]) and "unknowns" in own:
        arrays = {name: numbers(own[name]) for name in _OF_DRAWS}
        posterior = Posterior(
            fit, own["seed"], diverged=np.array(own["diverged"], bool), flags=read_flags(own), **arrays
        )
    tables = {name: pd.DataFrame(**stored[name]).astype(float) for name in _TABLES if name in stored}
    return PriorEntry(fit, posterior, stored["verdict"], **tables)


def _cells(entry: PriorEntry, level: float) -> pd.DataFrame:
    fixed, rows = {one.name for one in entry.fit.target.unknowns if one.ends[0] == one.ends[1]}, {}
    for name, row in entry.shown_estimates(level).iterrows():
        rows[name] = {"prior": "fixed" if name in fixed else row["prior"], "mode": number(row["mode"])}
        if entry.posterior and not math.isnan(row["rhat"]):
            checks = {"R-hat": f"{row['rhat']:.3f}", "effective": f"{row['effective']:,.0f}"}
            rows[name] |= {"median": with_limits(row["estimate"], row), **checks}
    return pd.DataFrame.from_dict(rows, orient="index").fillna("")


def _blocks(entry: PriorEntry, level: float) -> Iterator[Block]:
    yield Table(_cells(entry, level))
    if entry.derived is not None:
        yield Table(
            pd.DataFrame(
                {"median": {name: with_limits(row["estimate"], row) for name, row in entry.derived.iterrows()}}
            )
        )
    if entry.predictions is not None:
        cells = {f"age {row['age']:g}": with_limits(row["length"], row) for _, row in entry.predictions.iterrows()}
        yield Table(pd.DataFrame({"length": cells}))
    yield Flags.of(entry.flags)


def _finding(entry: PriorEntry, level: float) -> str:
    """The first two parameters, and what the priors did to them."""
    fit = entry.fit
    if not entry.posterior:
        modes = entry.shown_estimates(level)["mode"][:2]
        return f"The posterior mode of {fit.name} has {series(f'{k} {number(v)}' for k, v in modes.items())}."
    values = series(
        f"{name} {with_limits(row['estimate'], row)}" for name, row in entry.shown_estimates(level)[:2].iterrows()
    )
    said = [flag.message.partition(". ")[0] + "." for flag in entry.flags if flag.code in _ON_THE_PRIORS]
    agree = ["The data agree with the priors, and narrow them."] * bool(fit.priors)
    if any(flag.code in _ON_THE_CHAINS for flag in entry.flags):
        said.append("Read the flags on the sampling before using them.")
    return " ".join([f"The {fit.name} model has {values}, with {100 * level:g}% credible intervals.", *(said or agree)])


def _caption(results: PriorResults) -> str:
    if not results.posteriors:
        return "A parameter with no prior has a flat one."
    first = results.posteriors[0]
    return (
        f"In brackets: {100 * results.level:g}% credible intervals, from {first.draws:,} draws (seed {first.seed}). "
        "R-hat is near 1 where the chains agree, and effective is how many independent draws they are worth."
    )


def _methods(results: PriorResults) -> Iterator[str]:
    for source in results.source.get("tables", {"": results.source}).values():
        yield from sentences.about_rows(source, None)
    for fit in {fit.name: fit for fit in results.fits}.values():
        plain, free = fit.without_priors, [one for one in fit.target.unknowns if one.ends[0] < one.ends[1]]
        errors = f", with {plain.errors_in_words}," if hasattr(plain, "errors_in_words") else ""
        yield f"We fitted the {fit.name} model{errors} under {'the priors ' * bool(fit.priors)}{fit.priors_in_words}."
        for in_log, how in ((False, "Flat priors"), (True, "Priors flat in the logarithm")):
            if names := [
                o.name for o in free if o.flat_in_log == in_log and o.name not in fit.priors and o.name[0] != HIDDEN
            ]:
                yield f"{how} were put on {series(names)}."
        yield from sentences.constraints(
            [
                {
                    one.name: one.ends
                    for one in fit.density.unknowns
                    if one.ends != (one.parameter.lower, one.parameter.upper) and one.name in plain.params
                }
            ]
        )
    if results.posteriors:
        yield (
            "We sampled by NumPyro's NUTS, in four chains from the best mode and two from "
            f"each rival, after {2 * WARM_UP + PILOT} iterations of warm-up. Modes that chains did not cross were "
            "weighed by bridge sampling."
        )
    yield sentences.software(results.versions)


class PriorFormat(Format[PriorResults]):
    kind, files, version = "posterior", file_names("", "parameters"), 2

    def whole(self, result: PriorResults | Mode | Posterior) -> PriorResults:
        return PriorResults.of(result)

    def version_for(self, results: PriorResults) -> int:
        """A reader of version 1 would not look at the version of the fit within."""
        plain = [(fit, format_named(fit.kind)) for fit in (one.without_priors for one in results.fits)]
        return max(form.version_for(form.whole(fit)) if fit.kind == "extended" else 1 for fit, form in plain)

    def command_for(self, results: PriorResults) -> str:
        form = format_named(results.fits[0].without_priors.kind)
        return form.command or form.kind

    def document(self, results: PriorResults, with_data: bool) -> dict[str, object]:
        fits = [_stored(entry, results.level, with_data) for entry in results.entries]
        return {"fits": fits} | of_the_run(results, "level")

    def restore(self, document: Document, models: Custom) -> PriorResults:
        if not (entries := tuple(_restored(stored, models) for stored in document["fits"])):
            raise ValueError("it has no fits")
        return PriorResults(
            entries, read_skipped(document), document["level"], document["source"], document["versions"]
        )

    def shown(self, results: PriorResults) -> Iterator[Block]:
        for entry in results.entries:
            yield Text(of_group(entry.fit.group, f"The posterior of {entry.fit.name}"), "heading")
            yield from (*_blocks(entry, results.level), Text(_finding(entry, results.level), "verdict"), Text(""))
        yield from map(Text, results.verdicts)
        yield Text(_caption(results))

    def tables(self, results: PriorResults) -> dict[str, pd.DataFrame]:
        def of(entry: PriorEntry, name: str) -> pd.DataFrame | None:
            table = getattr(entry, name)
            return (
                None
                if table is None
                else table.reset_index(names="quantity", drop=name != "derived").assign(model=entry.fit.name)
            )

        others = {name: stacked((entry.fit.group, of(entry, name)) for entry in results.entries) for name in _TABLES}
        return {"parameters": results.table} | {name: table for name, table in others.items() if len(table)}

    def remarks(self, results: PriorResults) -> list[str]:
        return [*results.sentences(), f"The limits are of {100 * results.level:g}% credible intervals."]

    def replicates(self, results: PriorResults) -> list[pd.DataFrame] | None:
        """The draws."""
        names = list(dict.fromkeys(name for one in results.posteriors for name in one.samples))
        tables = (
            one.samples.reindex(columns=names).reset_index(names="draw").assign(model=one.fit.name)
            for one in results.posteriors
        )
        return [
            with_groups([one.fit.group] * one.draws, table)
            for one, table in zip(results.posteriors, tables, strict=True)
        ] or None

    def _group(self, place: int, entry: PriorEntry, results: PriorResults) -> Group:
        from jaxvbgf.bayes import figures

        fit, level = entry.fit, results.level
        labels = fit.group | ({"model": fit.name} if len({one.name for one in results.fits}) > 1 else {})
        prefix, caption = file_prefix(place, labels) * bool(labels), "The curve at the posterior mode"
        plans = [
            Plan(
                f"{prefix}curve",
                caption + ", with its credible band" * bool(entry.posterior) + ".",
                partial(figures.curve, entry, level=level),
            )
        ]
        if entry.posterior:
            caption = (
                "Each prior over its posterior. Where the two are alike, the prior sets the answer; where the "
                f"posterior lies in the prior's tail, they conflict. At most {figures.MOST_PANELS} parameters are "
                "drawn."
            )
            plans.append(Plan(f"{prefix}priors", caption, partial(figures.priors, entry, level=level)))
        blocks = [*_blocks(entry, level), Text(_caption(results), "quiet"), Text(entry.verdict)]
        return Group(
            labels, _finding(entry, level), [*plans * (place < MOST_GROUPS_DRAWN), Section("Estimates", blocks)]
        )

    def page(self, results: PriorResults) -> Page:
        groups = [self._group(place, entry, results) for place, entry in enumerate(results.entries)]
        unknowns = [one.parameter for fit in results.fits for one in fit.density.unknowns]
        return Page(
            title=sentences.titled("Growth with priors", results.source),
            subtitle=results.fits[0].priors_in_words,
            verdict=f"Each of {len(groups):,} groups or models has its own posterior."
            if groups[1:]
            else groups[0].verdict,
            groups=groups,
            warnings=results.source["warnings"],
            notes=[*results.source["notes"], *skip_messages(results.skipped, merge=True)],
            methods=list(dict.fromkeys(_methods(results))),
            models=list(dict.fromkeys(fit.without_priors.problem.model for fit in results.fits)),
            glossary={one.name: one.meaning for one in unknowns if one.meaning},
        )
