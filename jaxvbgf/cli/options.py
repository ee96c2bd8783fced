"""The options that commands share, and the reading of their values."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvbgf.errors import InputError

Texts = list[str] | None


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def option(flag: str, metavar: str | None, text: str, panel: str) -> Any:
    """A switch has no `metavar`, and shows none."""
    return typer.Option(flag, metavar=metavar or " ", help=text, rich_help_panel=panel, show_default=False)


Bound = Annotated[Texts, option("--bound", "NAME=LO:HI", "Such as C=0:1 or Linf=:80. May be repeated.", "Model")]
Fix = Annotated[Texts, option("--fix", "NAME=VALUE", "Such as C=1, or L0=60 for the length at age 0.", "Model")]
Error = Annotated[
    str, option("--error", "KIND", "normal (the default), lognormal or cv; or auto, to choose (recommended).", "Model")
]
Out = Annotated[Path | None, option("--out", "DIR", "Write a report, tables, figures and results.json.", "Output")]
Seed = Annotated[int, option("--seed", "S", "1 by default.", "Intervals")]
Replicates = Annotated[int, option("--bootstrap", "N", "Replicates: 9,999 by default, 0 for none.", "Intervals")]
Level = Annotated[float, option("--level", "SHARE", "0.95 by default.", "Intervals")]
Save = Annotated[bool, option("--save-replicates", None, "With --out, write each replicate as CSV.", "Output")]
Density = Annotated[int, option("--density", "N", "Multiply the start grid's points along each axis.", "Search")]
Solver = Annotated[str, option("--solver", "NAME", "lm (the default), or jaxopt as a cross-check.", "Running")]
Device = Annotated[str | None, option("--device", "NAME", "cpu or gpu. By default, a GPU if JAX has one.", "Running")]
NoCache = Annotated[bool, option("--no-cache", None, "Neither read nor keep compiled code.", "Running")]
Shape = Annotated[Format, option("--format", "FORM", "table (the default), csv or json.", "Output")]


def check_saving(save_replicates: bool, out: Path | None, replicates: int) -> None:
    if save_replicates and not (out and replicates):
        raise InputError("--save-replicates needs --out DIR, and a --bootstrap above 0.")
