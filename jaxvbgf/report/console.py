"""Text for a terminal. Every string is printed as plain text, never as Rich markup."""

from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from jaxvbgf.models.base import Model
from jaxvbgf.report.blocks import Block, Bullets, Flags, flattened
from jaxvbgf.report.blocks import Table as Cells
from jaxvbgf.report.blocks import Text as Paragraph
from jaxvbgf.wording import printable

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
        if number:
            console.print()
        console.print(shown)


def print_blocks(console: Console, blocks: Iterable[Block]) -> None:
    every = list(flattened(blocks))
    for block in every:
        match block:
            case Paragraph(words, style):
                say(console, words, "bold" if style in ("heading", "verdict") else "")
                if style == "heading":
                    console.print()
            case Cells(cells) if len(cells):
                print_table(console, cells)
                if block is not every[-1]:
                    console.print()
            case Bullets(items):
                for item in items:
                    say(console, item, indent=2)
            case Flags(titled):
                for title, message in titled:
                    say(console, f"{title}:", "yellow")
                    say(console, message, indent=2)


def print_models(console: Console, models: Iterable[Model]) -> None:
    for model in models:
        say(console, model.name + (f" ({model.citation})" if model.citation else ""), "bold")
        say(console, model.equation, indent=2)
        for parameter in model.parameters:
            say(console, f"{parameter.name:5} {parameter.meaning}", indent=4)
        console.print()
