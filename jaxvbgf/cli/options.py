"""The options that commands share, and the reading of their values."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvbgf.cli.user_files import run_file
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


def _number(text: str, flag: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number where it has {text!r}. Write it like {flag} {example}.") from None


def _assignments(given: Texts, flag: str, example: str, read: Callable[[str], Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for text in given or ():
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign):
            raise InputError(f"{flag} takes a name and a value, like {flag} {example}, not {text!r}.")
        if name in values:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        values[name] = read(value)
    return values


def read_numbers(text: str, flag: str, example: str) -> list[float]:
    return [_number(part, flag, example) for part in text.split(",")]


def read_values(given: Texts, flag: str) -> dict[str, float]:
    return _assignments(given, flag, "K=0.3", lambda text: _number(text, flag, "K=0.3"))


def read_bounds(given: Texts) -> dict[str, tuple[float | None, float | None]]:
    def pair(text: str) -> tuple[float | None, ...]:
        if text.count(":") != 1:
            raise InputError(
                f"--bound needs a lower and an upper bound with a colon between, like C=0:1, not {text!r}."
            )
        return tuple(_number(end, "--bound", "C=0:1") if end.strip() else None for end in text.split(":"))

    return _assignments(given, "--bound", "C=0:1", pair)


def read_grid(given: Texts) -> dict[str, list[float]] | None:
    example = "K=0.1,0.5,1"
    return _assignments(given, "--grid", example, lambda text: read_numbers(text, "--grid", example)) or None


def read_object(reference: str, flag: str) -> Any:
    """The object that FILE.py:NAME names. The user's file is run, as Python would run it."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"{flag} takes FILE.py:NAME, not {reference!r}.")
    try:
        namespace = run_file(file)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file} did not run ({type(error).__name__}: {error}). Check the path, and try it with python."
        ) from None
    if name not in namespace:
        raise InputError(f"{file} defines nothing called {name!r}. Check the name after the colon.")
    return namespace[name]


def read_error(name: str) -> Any:
    """An error model's name as it is; or FILE.py:NAME, as the `ErrorModel` that it names."""
    return read_object(name, "--error") if ".py" in name else name


def read_model(name: str) -> Any:
    """A model's name as it is; or FILE.py:NAME, as the function or custom model that it names."""
    if ".py" not in name:
        return name
    from jaxvbgf.models.base import Model
    from jaxvbgf.models.custom import custom_model

    found = read_object(name, "--model")
    return found if isinstance(found, Model) else custom_model(found)
