"""Results as tables: tidy ones for CSV, and ones of finished text for the terminal and the report."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.flags import OF_THE_GROUP
from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.inference.verdict import Verdict
from jaxvbgf.analysis.groups import of_fits, with_groups
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE, akaike_weights
from jaxvbgf.report.cells import estimate_cells, number, p_value, percent, side_by_side
from jaxvbgf.report.sentences import interval_name
from jaxvbgf.samples.groups import group_name


def _parameters(entry: Entry, delta_aic: float, weight: float, supported: bool) -> pd.DataFrame:
    fit, intervals = entry.fit, entry.intervals
    table = pd.concat([fit.params, fit.stderr, *([] if intervals is None else [intervals])], axis=1)
    table = table.rename_axis("parameter").reset_index()
    table = table.assign(n=fit.n, rss=fit.rss, aic=fit.aic, delta_aic=delta_aic, weight=weight)
    if entry.bootstrap is not None:
        table["failed"] = sum(entry.failures.values())
    table = table.assign(flags=" ".join(flag.code for flag in fit.flags), supported=supported)
    if fit.choice or not fit.problem.likelihood.plain:
        table = table.assign(error=fit.error, random_effect=fit.random_effect, sigma=fit.sigma, tau=fit.tau)
    return table.assign(animals=fit.animals) if fit.sample.animals else table


def main_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Each table that has rows, by name. "parameters" has a row for each group, model and parameter."""
    entries, ranks = results.entries, results.comparison.ranks()[["delta_aic", "weight", "supported"]].to_numpy()
    skipped = results.comparison.skipped
    tables = {
        "parameters": of_fits(
            (entry.fit, _parameters(entry, *rank)) for entry, rank in zip(entries, ranks, strict=True)
        ),
        "comparison": results.table,
        "optima": of_fits((entry.fit, entry.fit.optima) for entry in entries),
        "tests": of_fits((entry.fit, pd.DataFrame([asdict(entry.test)]) if entry.test else None) for entry in entries),
        "skipped": with_groups(
            [s.group for s in skipped], pd.DataFrame([s[1:] for s in skipped], columns=["model", "reason"])
        ),
    }
    return {name: table for name, table in tables.items() if len(table)}


def table_one(entries: Sequence[Entry], verdict: Verdict | None = None) -> pd.DataFrame:
    """One group's fits as text in the form of Ogle's Table 1: a column for each model."""

    table = side_by_side({e.fit.model: estimate_cells(e.fit.params, e.fit.problem.fixed, e.intervals) for e in entries})
    if "Kpr" in table.index and "K" in table.index:
        order = [name for name in table.index if name != "Kpr"]
        order.insert(order.index("K") + 1, "Kpr")
        table = table.loc[order]
    likelihood = entries[0].fit.problem.likelihood
    if not likelihood.least_squares:
        table.loc["CV" if likelihood.error.name == "cv" else "σ"] = [number(entry.fit.sigma) for entry in entries]
    if likelihood.random_effect:
        table.loc["τ"] = [number(entry.fit.tau) for entry in entries]
    aic = [entry.fit.aic for entry in entries]
    table.loc["AIC"] = [f"{value:.1f}" for value in aic]
    if len(entries) > 1:
        table.loc["ΔAIC"] = [f"{value - min(aic):.2f}" for value in aic]
        table.loc["weight"] = [f"{value:.2f}" for value in akaike_weights(np.array(aic))]
        if verdict and verdict.basis != "AIC":
            table.loc["ΔAICc"] = [f"{gap:.2f}" if gap < math.inf else "set aside" for gap in verdict.delta]
    if any(entry.failures for entry in entries):
        table.loc["failed"] = [f"{sum(entry.failures.values()):,}" for entry in entries]
    return table


def how_found(entries: Sequence[Entry]) -> dict[str, dict[str, str]]:
    """For each of a group's models, cells on its search and its replicates."""
    shares = [entry.bootstrap["share_infinite"] for entry in entries if entry.bootstrap is not None]
    ever_infinite = dict.fromkeys(name for share in shares for name in share.index[share > 0])
    columns = {}
    for entry in entries:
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
            share = entry.bootstrap["share_infinite"]
            cells |= {
                f"replicates with infinite {name}": percent(share[name]) for name in ever_infinite if name in share
            }
        columns[fit.model] = cells
    return columns


def titled_flags(fits: Sequence[Fit]) -> list[tuple[str, str]]:
    """The titles and messages of one group's flags. Those about the fish themselves come first, and once."""
    shared = {flag.code: flag.message for fit in fits for flag in fit.flags if flag.code in OF_THE_GROUP}
    others = [
        (f"{fit.model}, {flag.code}", flag.message) for fit in fits for flag in fit.flags if flag.code not in shared
    ]
    return [*shared.items(), *others]


def overview(comparison: Comparison) -> pd.DataFrame:
    """A line for each group: the model that its verdict puts first, and the others that it leaves standing."""
    rows = []
    for fits, best, verdict in zip(comparison.by_group(), comparison.best_fits(), comparison.judgements(), strict=True):
        others = [
            fit.model
            for fit, gap in zip(fits, verdict.delta, strict=True)
            if gap < INDISTINGUISHABLE and fit is not best
        ]
        main = {name: number(best.params[name]) for name in ("Linf", "K", "Kpr") if name in best.params}
        flags = str(len(best.flags) or "")
        fish = {"lengths": f"{best.n:,}" if best.sample.animals else "", "fish": f"{best.animals:,}"}
        rows.append({**fish, "best": best.model, "also": ", ".join(others), **main, "flags": flags})
    table = pd.DataFrame(rows, index=[group_name(fit.group) for fit in comparison.best_fits()]).fillna("")
    order = ("lengths", "fish", "best", "also", "Linf", "K", "Kpr", "flags")
    return table[[name for name in order if name in table and table[name].any()]]


def interval_caption(results: Results) -> str:
    """What the limits in brackets are."""
    settings = results.settings
    level, parts = f"{100 * settings.level:g}%", []
    if settings.interval in ("wald", "profile"):
        kind = {"wald": "Wald", "profile": "profile-likelihood"}[settings.interval]
        parts.append(f"Parameters have {level} {kind} intervals; * marks a limit at which the interval is still open.")
    if settings.replicates:
        intervals = interval_name(settings.level, settings.method)
        failed = sum(sum(entry.failures.values()) for entry in results.entries)
        kind = (
            f"{settings.resample} resampling"
            if settings.resample in ("studentised", "two-stage")
            else f"resampling {settings.resample}"
        )
        parts.append(
            f"{'Other intervals are' if parts else 'In brackets:'} {intervals} from "
            f"{settings.replicates:,} bootstrap replicates ({kind}, seed {settings.seed}); "
            f"{f'{failed:,}' if failed else 'none'} failed."
        )
    return " ".join(parts)


def named_fits(result: GroupComparison) -> dict[str, Fit]:
    return {group_name(fit.group): fit for fit in result.fits} | {"all together": result.pooled}


def group_estimates_table(result: GroupComparison) -> pd.DataFrame:
    """The groups' own parameters as text, and those of one curve for all."""
    rows = {}
    for name, fit in named_fits(result).items():
        scatter = {"σ": fit.sigma, "τ": fit.tau} if fit.random_effect else {}
        counts = {"n": f"{fit.n:,}"} | ({"fish": f"{fit.animals:,}"} if fit.sample.animals else {})
        rows[name] = counts | {key: number(value) for key, value in (fit.params.to_dict() | scatter).items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def group_tests_table(result: GroupComparison) -> pd.DataFrame:
    """The tests between groups as text."""
    table, last = result.table, len(result.table) - 1
    cells = {
        "RSS": [number(value, 6) for value in table["rss"]],
        "χ²": [f"{value:.2f}" for value in table["chisq"]],
        "df": [str(value) for value in table["df"]],
        "p": [*map(p_value, table["p"])],
        "F": [number(value, 3) for value in table["F"]],
        "p of F": [*map(p_value, table["p_F"])],
        "ΔAIC": [f"{value:.2f}" for value in table["delta_aic"]],
    }
    names = ["all" if row == last else shared[0] if shared else "nothing" for row, shared in enumerate(table["shared"])]
    return pd.DataFrame(cells, index=pd.Index(names, name="shared"))
