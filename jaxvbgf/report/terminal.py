"""Results for a terminal. Every string is printed as plain text, never as Rich markup."""

from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from jaxvbgf.inference.comparison import is_routine
from jaxvbgf.inference.fit_sample import Skipped
from jaxvbgf.inference.group_tests import GroupComparison
from jaxvbgf.inference.results import Entry, Results
from jaxvbgf.models.base import Model
from jaxvbgf.report import tabulate
from jaxvbgf.samples.sample import group_name
from jaxvbgf.wording import fish_counted, printable

_GAP = 3
_RULED = box.Box("    \n    \n────\n    \n    \n    \n    \n    \n")


def _text(words: object, style: str = "") -> Text:
    return Text(printable(words), style)


def say(console: Console, words: str, style: str = "", indent: int = 0) -> None:
    for line in _text(words, style).wrap(console, max(console.width - indent, 20)):
        line.rstrip()
        console.print(Padding(line, (0, 0, 0, indent), expand=False))


def print_table(console: Console, table: pd.DataFrame) -> None:
    """Print a table of text, in as many parts as it takes to fit the width. The index leads each part."""
    stubs = table.index.to_frame(index=False).set_axis([name or "" for name in table.index.names], axis=1)

    def width(column: pd.Series) -> int:
        return max(cell_len(str(cell)) for cell in (column.name, *column)) + _GAP

    room = console.width + _GAP - sum(width(column) for _, column in stubs.items())
    parts: list[list[pd.Series]] = [[]]
    for _, column in table.items():
        if parts[-1] and sum(map(width, [*parts[-1], column])) > room:
            parts.append([])
        parts[-1].append(column)
    for number, part in enumerate(parts):
        shown = Table(box=_RULED, show_edge=False, pad_edge=False)
        columns = [*(column for _, column in stubs.items()), *part]
        for column in columns:
            shown.add_column(_text(column.name), overflow="fold")
        for row in zip(*columns, strict=True):
            if any(row[len(stubs.columns) :]):
                shown.add_row(*map(_text, row))
        console.print(*[""] * bool(number), shown, sep="\n")


def print_flags(console: Console, flags: Iterable[tuple[str, str]]) -> None:
    """Each title, and its message beneath."""
    for title, message in flags:
        say(console, f"{title}:", "yellow")
        say(console, message, indent=2)


def _print_skipped(console: Console, skipped: Sequence[Skipped]) -> None:
    skipped = [skip for skip in skipped if not is_routine(skip.reason)]
    names = [f"{skip.model} for {group_name(skip.group)}" if skip.group else skip.model for skip in skipped]
    if names:
        say(console, f"Not fitted, for the reasons given above: {'; '.join(names)}.")


def _print_extras(console: Console, entry: Entry) -> None:
    if entry.test:
        say(console, entry.test.verdict)
    if entry.checks is not None:
        checks = ", ".join(f"{name} {tabulate.p_value(p)}" for name, p in entry.checks["p"].items())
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


def print_models(console: Console, models: Iterable[Model]) -> None:
    for model in models:
        say(console, model.name + (f" ({model.citation})" if model.citation else ""), "bold")
        say(console, model.equation, indent=2)
        for parameter in model.parameters:
            say(console, f"{parameter.name:5} {parameter.meaning}", indent=4)
        console.print()
