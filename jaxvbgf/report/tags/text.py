"""Results of tags as finished text: the tables and sentences that the terminal and the report share."""

import math
from typing import Any

import pandas as pd
from rich.console import Console

from jaxvbgf.inference.tags.fit import TagFit
from jaxvbgf.inference.tags.results import TagEntry, TagResults
from jaxvbgf.report import terminal
from jaxvbgf.report.tabulate import number, with_limits
from jaxvbgf.samples.sample import group_name

CAUTION = "Linf and K from tags are not those from ages. Compare yearly growth at given lengths instead."


def _shown(fit: TagFit) -> dict[str, str]:
    return {"g_alpha": f"growth at {fit.at[0]:g}", "g_beta": f"growth at {fit.at[1]:g}"}


def headline(fit: TagFit) -> str:
    animals = fit.animals
    about = (
        f"{fit.n:,} recaptures, out for {number(animals.liberty.min(), 3)} to {number(animals.liberty.max(), 3)} years"
    )
    about += f"; {shrank:,} shrank" if (shrank := int((animals.increment < 0).sum())) else ""
    return f"{group_name(fit.group)}: {about}" if fit.group else about


def comparison_table(entry: TagEntry) -> pd.DataFrame:
    rows = {
        fit.name: {
            "ΔAICc": f"{delta:.1f}" if delta < math.inf else "set aside",
            **{
                title: number(fit.params[name], 3) for name, title in (_shown(fit) | {"Linf": "Linf", "K": "K"}).items()
            },
        }
        for fit, delta in zip(entry.fits, entry.delta, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def estimates_table(entry: TagEntry) -> pd.DataFrame:
    fit = entry.fit
    columns: dict[str, dict[Any, str]] = {}
    for title, limits in ((entry.fit.name, entry.intervals), ("by profile", entry.profile)):
        if limits is not None or not columns:
            columns[title] = {
                _shown(fit).get(str(name), name): f"{number(value)} (fixed)"
                if name in fit.problem.fixed
                else with_limits(value, None if limits is None else limits.T[name])
                for name, value in fit.params.items()
            }
    columns[fit.name] |= fit.calendar
    return pd.DataFrame(columns).fillna("")


def captions(results: TagResults) -> list[str]:
    failed, sentences = sum(sum(entry.failures.values()) for entry in results.entries), ["Growth is per year."]
    if results.replicates:
        sentences.append(
            f"In brackets: {100 * results.level:g}% percentile intervals from {results.replicates:,} resamples of the "
            f"animals (seed {results.seed}); {f'{failed:,}' if failed else 'none'} failed."
        )
    if any(entry.profile is not None for entry in results.entries):
        sentences.append("* marks a limit at which a profile interval is still open.")
    return [*sentences, CAUTION]


def print_results(console: Console, results: TagResults) -> None:
    for entry in results.entries:
        terminal.say(console, headline(entry.fit), "bold")
        for table in [*([comparison_table(entry)] if entry.fits[1:] else []), estimates_table(entry)]:
            console.print()
            terminal.print_table(console, table)
        console.print()
        terminal.say(console, entry.verdict, "bold")
        terminal.print_flags(console, ((flag.code, flag.message) for flag in entry.fit.flags))
        console.print()
    if results.test:
        terminal.say(console, results.test.verdict, "bold")
    terminal.say(console, " ".join(captions(results)))
