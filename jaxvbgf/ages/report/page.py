"""The page of a fit to ages."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from jaxvbgf.ages.inference.derived import MEANINGS
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.inference.verdict import Verdict
from jaxvbgf.ages.report import methods, plans, tabulate
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, skip_messages
from jaxvbgf.report.blocks import Bullets, Flags, Group, Page, Plan, Section, Table, Text, file_prefix
from jaxvbgf.report.cells import number, p_value, percent
from jaxvbgf.report.sentences import titled
from jaxvbgf.runtime.threads import spans
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import count, fish_counted, series


def _overall(results: Results) -> str:
    """One verdict for several groups."""
    groups = results.comparison.best_fits()
    if len({fit.model for fit in results.fits}) == 1:
        verdict = f"The {results.fits[0].model} model was fitted to each of {len(groups):,} groups."
    else:
        wins = Counter(fit.model for fit in groups).most_common()
        shares = series(f"{model} in {number:,}" for model, number in wins)
        verdict = f"Of {len(groups):,} groups, the verdict puts first {shares}."
    flagged = [group_name(fit.group) for fit in groups if fit.flags]
    if flagged:
        names = [f"“{name}”" for name in flagged[:12]] + [f"{len(flagged) - 12:,} more"] * (len(flagged) > 12)
        verdict += f" Read the flags before using the best fit of {series(names)}."
    return verdict


def _checks(entries: Sequence[Entry]) -> pd.DataFrame:
    """How each fit was found, and how its residuals look."""

    shares = [entry.bootstrap["share_infinite"] for entry in entries if entry.bootstrap is not None]
    infinite = dict.fromkeys(name for own in shares for name in own.index[own > 0])

    def column(entry: Entry) -> dict[str, str]:
        fit, optima = entry.fit, entry.fit.optima
        cells = {
            "RSS": number(fit.rss, 6),
            "σ": number(fit.sigma),
            **({"τ": number(fit.tau)} if fit.random_effect else {}),
            "starts that reached the estimate": f"{optima['starts'].iloc[0]:,} of {fit.found.tried:,}",
            "ΔAIC of the next optimum": f"{optima['delta_aic'].iloc[1]:.2f}" if len(optima) > 1 else "none found",
        }
        if entry.bootstrap is not None:
            cells["replicates that failed"] = f"{sum(entry.failures.values()):,}"
            own = entry.bootstrap["share_infinite"]
            cells |= {f"replicates with infinite {name}": percent(own[name]) for name in infinite if name in own}
        for check, row in () if entry.checks is None else entry.checks.iterrows():
            ran = row["test"] != "not run"
            cells[f"p for {check}" + f" ({row['test']})" * ran] = p_value(row["p"]) if ran else "not run"
        return cells

    table = tabulate.side_by_side(entries, [column(entry) for entry in entries])
    return table.loc[sorted(table.index, key=lambda name: name.startswith("p for"))]


def _group(place: int, entries: Sequence[Entry], verdict: Verdict, results: Results, *, alone: bool) -> Group:
    fit, ranked, level = entries[0].fit, list(zip(verdict.delta, entries, strict=True)), results.settings.level
    prefix, drawn = "" if alone else file_prefix(place, fit.group), place < MOST_GROUPS_DRAWN
    diagnostics = plans.diagnostics(ranked, level, alone) if drawn else ()
    figures = [Plan(prefix + name, text, draw) for name, text, draw in diagnostics]
    failures = [
        f"{entry.fit.model}: {count(number, 'replicate')} failed ({reason})."
        for entry in entries
        for reason, number in entry.failures.items()
    ]
    estimates = Table(tabulate.table_one(entries, verdict)), Text(tabulate.interval_caption(results), "quiet")
    checks = Table(_checks(entries)), Bullets([*tabulate.check_advice(entries), *failures])
    blocks = (
        *([plans.of_curves(f"{prefix}curves", [ranked], level)] if drawn and not alone else []),
        Section("Estimates", [*estimates, Text(fit.choice or "")]),
        Section("Flags", [Flags(tabulate.titled_flags([entry.fit for entry in entries]), "No fit was flagged.")]),
        Section("Derived quantities", [Table(tabulate.derived_table(entries))]),
        Section("Tests", [Bullets([entry.test.verdict for entry in entries if entry.test])]),
        Section("Diagnostics", [*checks, *figures], folded=not alone),
    )
    return Group(fit.group, verdict.sentence, blocks, fish_counted(fit.n, fit.animals))


def _glossary(results: Results) -> dict[str, str]:
    meanings: dict[str, dict[str, list[str]]] = {}
    for model in {fit.model: fit.problem.model for fit in results.fits}.values():
        for parameter in model.parameters:
            if parameter.meaning:
                meanings.setdefault(parameter.name, {}).setdefault(parameter.meaning, []).append(model.name)
    terms = {
        name: "; ".join(text + f" ({', '.join(models)})" * (len(own) > 1) for text, models in own.items())
        for name, own in meanings.items()
    }
    derived = [name for entry in results.entries if entry.derived is not None for name in entry.derived.index]
    terms |= {name: MEANINGS[name] for name in derived if name in MEANINGS}
    if results.settings.age_at:
        terms["age_at_…"] = "age at which the curve reaches that length"
    if results.settings.predict:
        terms["mean at …"] = "length on the curve at that age, with its confidence interval"
    if results.settings.predict and results.settings.replicates:
        terms["fish at …"] = "the same, with the prediction interval for one new fish"
    if len(results.fits) > len(results.by_group()):
        terms["ΔAIC, weight"] = "AIC above that of the group's best model, and the Akaike weight"
        terms["ΔAICc"] = "the verdict's own criterion, under the errors that the data support; below 2, a model stands"
    if any(fit.random_effect for fit in results.fits):
        terms["σ, τ"] = "SD of fish within a unit of the random effect, and of the units about the curve"
    return terms


def fit_page(results: Results) -> Page:
    groups, verdicts, source = results.by_group(), results.comparison.judgements(), results.source
    sample, lengths, alone = results.fits[0].sample, sum(entries[0].fit.n for entries in groups), len(groups) == 1
    fish = fish_counted(lengths, methods.animals_in(results) or lengths)
    ranked = [list(zip(verdict.delta, entries, strict=True)) for verdict, entries in zip(verdicts, groups, strict=True)]
    curves = [
        plans.of_curves(f"curves-{number + 1}" if number else "curves", ranked[part], results.settings.level)
        for number, part in enumerate(spans(len(groups), MOST_GROUPS_DRAWN))
    ]
    return Page(
        title=titled("Growth curves", source),
        subtitle=f"{sample.length_name} at {sample.age_name}, {fish}"
        + (f", {group_name(sample.group)}" if sample.group and alone else ""),
        verdict=verdicts[0].sentence if alone else _overall(results),
        lead=curves if alone else [*curves, Table(tabulate.overview(results.comparison))],
        groups=[_group(place, entries, verdicts[place], results, alone=alone) for place, entries in enumerate(groups)],
        warnings=[*source["warnings"], *skip_messages(results.comparison.skipped)],
        notes=source["notes"],
        methods=[methods.fit_methods(results)],
        models=list({fit.model: fit.problem.model for fit in results.fits}.values()),
        glossary=_glossary(results),
    )
