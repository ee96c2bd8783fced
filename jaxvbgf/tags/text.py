"""Results of tags as finished text: the tables and sentences that the terminal and the report share."""

import math
from collections import Counter

import pandas as pd
from rich.console import Console

from jaxvbgf.report.cells import number, with_limits
from jaxvbgf.report.console import print_flags, print_table, say
from jaxvbgf.samples.dates import calendar_date
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tags.fit import TagFit
from jaxvbgf.tags.results import TagEntry, TagResults
from jaxvbgf.wording import count, series

CAUTION = "Linf and K from tags are not those from ages. Compare yearly growth at given lengths instead."
_TERMS = {
    "s": "s is the SD of measurement error",
    "nu": "nu the CV of growth among animals",
    "m": "m the mean measurement error",
    "p": "p the share of outliers",
}


def _shown(fit: TagFit) -> dict[str, str]:
    return {"g_alpha": f"growth at {fit.at[0]:g}", "g_beta": f"growth at {fit.at[1]:g}"}


def headline(fit: TagFit) -> str:
    animals = fit.animals
    span = " to ".join(dict.fromkeys(number(years, 3) for years in (animals.liberty.min(), animals.liberty.max())))
    shrank = int((animals.increment < 0).sum())
    return f"{animals.described}, out for {span} years" + f"; {shrank:,} shrank" * bool(shrank)


def finding(fit: TagFit) -> str:
    first, second = (f"{number(fit.yearly_growth(length).item(), 3)} at length {length:g}" for length in fit.at)
    return f"Growth in a year is {first}, and {second}."


def comparison_table(entry: TagEntry) -> pd.DataFrame:
    rows = {
        fit.name: {
            "ΔAICc": f"{delta:.1f}" if delta < math.inf else "unranked",
            **{
                title: number(fit.params[name], 3) for name, title in (_shown(fit) | {"Linf": "Linf", "K": "K"}).items()
            },
        }
        for fit, delta in zip(entry.fits, entry.delta, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _cells(fit: TagFit, limits: pd.DataFrame | None) -> dict[str, str]:
    """Each parameter and date, with its interval."""
    cells = {}
    for name, value in zip(fit.problem.names, fit.params, strict=True):
        interval = with_limits(value, None if limits is None else limits.T[name])
        cells[_shown(fit).get(name, name)] = f"{number(value)} (fixed)" if name in fit.problem.fixed else interval
    cells |= fit.calendar
    if limits is not None and "ts" in limits.index and "ts" not in fit.problem.fixed:
        low, high = limits.T["ts"][["lower", "upper"]]
        for name, after_ts in (("fastest growth", 0), ("slowest growth", 0.5)):
            dates = ", ".join(calendar_date(limit + after_ts, "01-01") for limit in (low, high))
            if name in cells:
                cells[name] += f" ({dates if high - low < 0.99 else 'any date'})"
    return cells


def estimates_table(entry: TagEntry) -> pd.DataFrame:
    columns = {entry.fit.name: _cells(entry.fit, entry.intervals)}
    if entry.profile is not None:
        columns["with profile intervals"] = _cells(entry.fit, entry.profile)
    return pd.DataFrame(columns)


def resampled(results: TagResults) -> str:
    """What a bootstrap draws."""
    if any(fit.animals.clustered for fit in results.fits):
        return "whole animals, widened for their number"
    return "the recaptures" if any(fit.animals.repeated for fit in results.fits) else "the animals"


def remarks(results: TagResults) -> list[str]:
    """What a table of estimates does not say by itself."""
    sentences = [
        f"{group_name(entry.fit.group)}: {sentence}".removeprefix(": ")
        for entry in results.entries
        for sentence in (f"{headline(entry.fit)}.", entry.verdict, *map(str, entry.fit.flags))
    ]
    return [*sentences, *([results.test.verdict] if results.test else []), *captions(results)]


def captions(results: TagResults) -> list[str]:
    terms = dict.fromkeys(term for entry in results.entries for fit in entry.fits for term in ("s", *fit.terms))
    sentences = [f"Growth is per year. {series(_TERMS[term] for term in terms)}."]
    if results.replicates:
        failures = sum((Counter(entry.failures) for entry in results.entries), Counter())
        failed = "; ".join(f"{many:,} failed ({reason})" for reason, many in failures.items()) or "none failed"
        sentences.append(
            f"In brackets: {100 * results.level:g}% percentile intervals from {count(results.replicates, 'resample')} "
            f"of {resampled(results)} (seed {results.seed}); {failed}."
        )
    if profiles := [entry.profile for entry in results.entries if entry.profile is not None]:
        still_open = "; * marks a limit at which one is still open" * any(table["open"].any() for table in profiles)
        sentences.append(f"Profile intervals are {100 * results.level:g}%{still_open}.")
    return [*sentences, CAUTION]


def print_results(console: Console, results: TagResults) -> None:
    for entry in results.entries:
        say(console, f"{group_name(entry.fit.group)}: " * bool(entry.fit.group) + headline(entry.fit), "bold")
        for table in [*([comparison_table(entry)] if entry.fits[1:] else []), estimates_table(entry)]:
            console.print()
            print_table(console, table)
        console.print()
        say(console, entry.verdict, "bold")
        for sentence in entry.unranked:
            say(console, sentence)
        print_flags(console, ((flag.code, flag.message) for flag in entry.fit.flags))
        console.print()
    if results.test:
        say(console, results.test.verdict, "bold")
    say(console, " ".join(captions(results)))
