"""report.html: one file, with its figures inside it."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from jaxvbgf.ages.inference.derived import MEANINGS
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.inference.verdict import Verdict
from jaxvbgf.ages.report import methods, tabulate
from jaxvbgf.analysis.groups import skip_messages
from jaxvbgf.report.cells import number, p_value, percent
from jaxvbgf.report.gallery import MOST_GROUPS, Picture
from jaxvbgf.report.html import render
from jaxvbgf.report.sentences import references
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


def _group(place: int, entries: Sequence[Entry], verdict: Verdict, pictures: Sequence[Picture]) -> dict[str, object]:
    fit, own = entries[0].fit, [picture for picture in pictures if picture.plan.group == place]
    failures = [
        f"{entry.fit.model}: {count(number, 'replicate')} failed ({reason})."
        for entry in entries
        for reason, number in entry.failures.items()
    ]
    return {
        "name": group_name(fit.group),
        "fish": fish_counted(fit.n, fit.animals),
        "verdict": verdict.sentence,
        "choice": fit.choice,
        "figures": [picture for picture in own if not picture.plan.diagnostic],
        "estimates": tabulate.table_one(entries, verdict),
        "flags": tabulate.titled_flags([entry.fit for entry in entries]),
        "derived": tabulate.derived_table(entries),
        "tests": [entry.test.verdict for entry in entries if entry.test],
        "checks": _checks(entries),
        "advice": [*tabulate.check_advice(entries), *failures],
        "diagnostics": [picture for picture in own if picture.plan.diagnostic],
    }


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


def fit_page(results: Results, pictures: Sequence[Picture], files: Sequence[str]) -> str:
    groups, verdicts, source = results.by_group(), results.comparison.judgements(), results.source
    models = {fit.model: fit.problem.model for fit in results.fits}.values()
    sample, lengths = results.fits[0].sample, sum(entries[0].fit.n for entries in groups)
    fish = fish_counted(lengths, methods.animals_in(results) or lengths)
    return render(
        "fit.html",
        title="Growth curves" + (f" for {source['file']}" if source["file"] not in ("", "-") else ""),
        subtitle=f"{sample.length_name} at {sample.age_name}, {fish}"
        + (f", {group_name(sample.group)}" if sample.group and len(groups) == 1 else ""),
        verdict=_overall(results) if len(groups) > 1 else verdicts[0].sentence,
        overview=tabulate.overview(results.comparison),
        figures=[picture for picture in pictures if picture.plan.group is None],
        groups=[_group(place, *group, pictures) for place, group in enumerate(zip(groups, verdicts, strict=True))],
        most_groups=MOST_GROUPS,
        caption=tabulate.interval_caption(results),
        warnings=[*source["warnings"], *skip_messages(results.comparison.skipped)],
        notes=source["notes"],
        methods=methods.fit_methods(results),
        models=models,
        glossary=_glossary(results),
        references=references(models),
        files=files,
    )
