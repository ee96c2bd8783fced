"""Results for a terminal. Every string is printed as plain text, never as Rich markup."""

from collections.abc import Sequence

from rich.console import Console

from jaxvbgf.ages.inference.group_tests import GroupComparison
from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.report import tabulate
from jaxvbgf.analysis.groups import Skipped, is_routine
from jaxvbgf.report.cells import p_value
from jaxvbgf.report.console import print_flags, print_table, say
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import fish_counted


def _print_skipped(console: Console, skipped: Sequence[Skipped]) -> None:
    skipped = [skip for skip in skipped if not is_routine(skip.reason)]
    names = [f"{skip.model} for {group_name(skip.group)}" if skip.group else skip.model for skip in skipped]
    if names:
        say(console, f"Not fitted, for the reasons given above: {'; '.join(names)}.")


def _print_extras(console: Console, entry: Entry) -> None:
    if entry.test:
        say(console, entry.test.verdict)
    if entry.checks is not None:
        checks = ", ".join(f"{name} {p_value(p)}" for name, p in entry.checks["p"].items())
        say(console, f"{entry.fit.model}, p of the residual checks: {checks}")


def print_results(console: Console, results: Results) -> None:
    for entries, verdict in zip(results.by_group(), results.comparison.judgements(), strict=True):
        fit = entries[0].fit
        about = f"{fit.sample.length_name} at {fit.sample.age_name}, {fish_counted(fit.n, fit.animals)}"
        about += f", {fit.errors_in_words}" * (fit.error != "normal" or bool(fit.random_effect))
        about += f", allowing for {fit.sampling_in_words}" if fit.sampling_in_words else ""
        say(console, f"{group_name(fit.group)}: {about}" if fit.group else about, "bold")
        console.print()
        for table in (tabulate.table_one(entries, verdict), tabulate.derived_table(entries)):
            if len(table):
                print_table(console, table)
                console.print()
        say(console, verdict.sentence, "bold")
        if fit.choice:
            say(console, fit.choice)
        print_flags(console, tabulate.titled_flags([entry.fit for entry in entries]))
        for entry in entries:
            _print_extras(console, entry)
        for advice in tabulate.check_advice(entries):
            say(console, advice, indent=2)
        console.print()
    _print_skipped(console, results.comparison.skipped)
    say(console, tabulate.interval_caption(results))
    if len(results.by_group()) > 1:
        console.print()
        print_table(console, tabulate.overview(results.comparison))


def print_groups(console: Console, result: GroupComparison) -> None:
    fits, pooled = tabulate.named_fits(result), result.pooled
    say(
        console,
        f"{pooled.model} model" + f", {pooled.errors_in_words}" * (not pooled.problem.likelihood.linear),
        "bold",
    )
    for table in (tabulate.group_estimates_table(result), tabulate.group_tests_table(result)):
        console.print()
        print_table(console, table)
    console.print()
    say(console, result.verdict, "bold")
    if result.pooled.choice:
        say(console, result.pooled.choice)
    print_flags(console, ((f"{name}, {flag.code}", flag.message) for name, fit in fits.items() for flag in fit.flags))
    _print_skipped(console, result.skipped)
