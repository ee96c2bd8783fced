"""The format of results with priors: their JSON, tables, sentences and page."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, of_fits
from jaxvbgf.bayes.chains import PILOT, WARM_UP
from jaxvbgf.bayes.density import HIDDEN
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.posterior import Posterior, PriorFit
from jaxvbgf.bayes.priors import read_priors
from jaxvbgf.bayes.results import PriorEntry, PriorResults
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.report import optima, sentences
from jaxvbgf.report.analysis import AnalysisFormat, Chapter, Illustrations
from jaxvbgf.report.blocks import Flags, Plan, file_prefix
from jaxvbgf.report.cells import number, with_limits
from jaxvbgf.report.documents import Custom, Document, numbers, of_the_run, read_flags, read_skipped
from jaxvbgf.report.formats import format_named
from jaxvbgf.report.publish import file_names
from jaxvbgf.samples.groups import Label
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
        "starts": fit.reached,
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
    reached = None if stored.get("starts") is None else np.array(stored["starts"])
    fit, posterior = PriorFit(plain, read_priors(stored["priors"]), *found, reached), None
    if (drawn := stored["posterior"]) and "unknowns" in drawn:
        arrays = {name: numbers(drawn[name]) for name in _OF_DRAWS}
        posterior = Posterior(
            fit, drawn["seed"], diverged=np.array(drawn["diverged"], bool), flags=read_flags(drawn), **arrays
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
    agree = ["The data agree with the priors, and narrow them."] if fit.priors else []
    if any(flag.code in _ON_THE_CHAINS for flag in entry.flags):
        said.append("Read the flags on the sampling before using them.")
    return " ".join([f"The {fit.name} model has {values}, with {100 * level:g}% credible intervals.", *(said or agree)])


def _labels(entry: PriorEntry, results: PriorResults) -> dict[str, Label]:
    """Each posterior has a chapter of its own, so these name its model too, if there are several."""
    several = len({fit.name for fit in results.fits}) > 1
    return entry.fit.group | ({"model": entry.fit.name} if several else {})


def _about_the_priors(fit: Mode) -> Iterator[str]:
    plain = fit.without_priors
    errors = f", with {plain.errors_in_words}," if hasattr(plain, "errors_in_words") else ""
    priors = f"the priors {fit.priors_in_words}" if fit.priors else fit.priors_in_words
    yield f"We fitted the {fit.name} model{errors} under {priors}."
    free = [one for one in fit.target.unknowns if one.ends[0] < one.ends[1]]
    flat = [one for one in free if one.name not in fit.priors and not one.name.startswith(HIDDEN)]
    for in_log, how in ((False, "Flat priors"), (True, "Priors flat in the logarithm")):
        if names := [one.name for one in flat if one.flat_in_log == in_log]:
            yield f"{how} were put on {series(names)}."
    bounded = [one for one in fit.density.unknowns if one.ends != (one.parameter.lower, one.parameter.upper)]
    yield from sentences.constraints([{one.name: one.ends for one in bounded if one.name in plain.params}])


def _figures(entry: PriorEntry, prefix: str, level: float) -> list[Plan]:
    from jaxvbgf.bayes import figures

    band = ", with its credible band" if entry.posterior else ""
    plans = [
        Plan(f"{prefix}curve", f"The curve at the posterior mode{band}.", partial(figures.curve, entry, level=level))
    ]
    if entry.posterior:
        caption = (
            "Each prior over its posterior. Where the two are alike, the prior sets the answer; where the "
            f"posterior lies in the prior's tail, they conflict. At most {figures.MOST_PANELS} parameters are drawn."
        )
        plans.append(Plan(f"{prefix}priors", caption, partial(figures.priors, entry, level=level)))
    return plans


class PriorFormat(AnalysisFormat[PriorResults]):
    kind, files, version = "posterior", file_names("", "parameters"), 2
    title, model_column = "Growth with priors", "last"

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

    def chapters(self, results: PriorResults) -> list[Chapter]:
        return [
            Chapter(
                labels=_labels(entry, results),
                headline=f"The posterior of {entry.fit.name}",
                verdict=_finding(entry, results.level),
                entries=[entry],
                estimates=_cells(entry, results.level),
                flags=Flags.of(entry.flags),
                remarks=[entry.verdict] if entry.verdict else [],
                search=[optima.section(entry.fit.optima, None)],
            )
            for entry in results.entries
        ]

    def illustrations(self, results: PriorResults) -> list[Illustrations]:
        found = []
        for place, entry in enumerate(results.entries):
            labels = _labels(entry, results)
            figures = _figures(entry, file_prefix(place, labels) if labels else "", results.level)
            found.append(Illustrations(figures=figures if place < MOST_GROUPS_DRAWN else ()))
        return found

    def subtitle(self, results: PriorResults) -> str:
        return results.fits[0].priors_in_words

    def overall_verdict(self, results: PriorResults) -> str:
        if results.entries[1:]:
            return f"Each of {len(results.entries):,} groups or models has its own posterior."
        return _finding(results.entries[0], results.level)

    def captions(self, results: PriorResults) -> Iterator[str]:
        if not results.posteriors:
            yield "A parameter with no prior has a flat one."
            return
        first, level = results.posteriors[0], f"{100 * results.level:g}%"
        yield f"In brackets: {level} credible intervals, from {first.draws:,} draws (seed {first.seed})."
        yield "R-hat is near 1 where the chains agree, and effective is how many independent draws they are worth."
        if any(entry.derived is not None for entry in results.entries):
            yield "Derived quantities are medians."

    def main_tables(self, results: PriorResults) -> dict[str, pd.DataFrame]:
        return {"parameters": results.table, "optima": of_fits((fit, fit.optima) for fit in results.fits)}

    def remarks(self, results: PriorResults) -> list[str]:
        return [*results.sentences(), f"The limits are of {100 * results.level:g}% credible intervals."]

    def replicates(self, results: PriorResults) -> Iterator[pd.DataFrame] | None:
        """The draws of each posterior."""
        samples = [(posterior.fit, posterior.samples) for posterior in results.posteriors]
        names = (str(name) for _, table in samples for name in table)
        return self.rows_of_replicates(samples, names, "draw") if samples else None

    def about_rows(self, results: PriorResults) -> Iterator[str]:
        for source in results.source.get("tables", {"": results.source}).values():
            yield from sentences.about_rows(source, None)

    def about_fitting(self, results: PriorResults) -> Iterator[str]:
        of_each_model = {fit.name: fit for fit in results.fits}.values()
        yield from dict.fromkeys(sentence for fit in of_each_model for sentence in _about_the_priors(fit))

    def about_inference(self, results: PriorResults) -> Iterator[str]:
        if results.posteriors:
            yield (
                "We sampled by NumPyro's NUTS, in four chains from the best mode and two from "
                f"each rival, after {2 * WARM_UP + PILOT} iterations of warm-up. Modes that chains did not cross were "
                "weighed by bridge sampling."
            )

    def models(self, results: PriorResults) -> Iterable[Model]:
        return (fit.without_priors.problem.model for fit in results.fits)

    def parameters(self, results: PriorResults) -> Iterable[tuple[str, Parameter]]:
        return ((fit.model, unknown.parameter) for fit in results.fits for unknown in fit.density.unknowns)
