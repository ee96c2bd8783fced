"""From declared options to the flags that Typer shows, and from what was typed back to keywords."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvbgf.errors import InputError
from jaxvbgf.options.declaring import CliFlag, Declared, Options, Usual, UsualName, option

_PLACES = {"Input": -1, "Output": 1, "Reading the file": 2, "Running": 3}  # of --help's panels; any other has 0


class Form(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Session(Options):
    """The flags that are no keywords, and that every command has which computes."""

    form: Form = option(Form.table, "table, csv or json.", CliFlag("FORM", "--format", panel="Output"))
    no_cache: bool = option(False, "Neither read nor keep compiled code.", CliFlag(panel="Running"))


class Folder(Options, panel="Output"):
    out: Path | None = option(None, "Write a report, tables, figures and results.json.", CliFlag("DIR", type=Path))


class Replicates(Options, panel="Output"):
    save_replicates: bool = option(False, "With --out, write each replicate as CSV.", CliFlag())


class DateParts(Options, panel="Input"):
    """What Python gives as a list of columns in `date`."""

    year: str | None = option(None, "The year of capture, with --month.", CliFlag("COL"))
    month: str | None = option(None, "The month of capture, in place of --date.", CliFlag("COL"))
    day: str | None = option(None, "The day of capture, with --year and --month.", CliFlag("COL"))

    def or_else(self, date: str | None) -> str | list[str] | None:
        parts = [part for part in (self.year, self.month, self.day) if part]
        if date and parts:
            raise InputError("Give either --date, or --year, --month and --day, not both.")
        if parts and (not self.month or (self.day and not self.year)):
            raise InputError("Give --month alone, --year and --month, or --year, --month and --day.")
        return parts if len(parts) > 1 else self.month or date


def _parameter(declared: Declared, flag: CliFlag) -> inspect.Parameter:
    """An option as Typer takes it."""
    default = declared.parameter.default
    if flag.repeated or default is inspect.Parameter.empty:
        default = None
    one: Any  # the type of one value
    if not flag.metavar:
        one = bool
    elif default is None or isinstance(default, Usual | UsualName):
        one = flag.type
    else:
        one = type(default)
    sentences = [declared.help, flag.help]
    if default and flag.metavar:
        sentences.append(f"By default {default}.")
    if flag.repeated:
        sentences.append("May be repeated.")
    if declared.parameter.default is inspect.Parameter.empty:
        sentences.append("Required.")
    shown = typer.Option(
        flag.name,
        metavar=flag.metavar or " ",  # or Typer would show a switch's type
        help=" ".join(filter(None, sentences)),
        rich_help_panel=flag.panel,
        show_default=False,
    )
    default = None if isinstance(default, Usual | UsualName) else default  # so that it shows whether the flag was given
    return declared.parameter.replace(default=default, annotation=Annotated[list[one] if flag.repeated else one, shown])


def with_flags(
    run: Callable[..., None], metavar: str, about_file: str, groups: Sequence[type[Options]], *, optional: bool = False
) -> Callable[..., None]:
    """A function for Typer, with a file for its argument and the flags of `groups`. It calls `run(file, typed)`."""
    flagged = [(one, one.flag) for group in groups for one in group.declared() if one.flag]
    flagged.sort(key=lambda pair: _PLACES.get(pair[1].panel, 0))
    argument = Annotated[str, typer.Argument(metavar=metavar, help=about_file, show_default=False)]
    default = None if optional else inspect.Parameter.empty
    parameters = [inspect.Parameter("file", inspect.Parameter.KEYWORD_ONLY, annotation=argument, default=default)]
    parameters += [_parameter(declared, flag) for declared, flag in flagged]

    def command(file: str, **typed: object) -> None:
        run(file, typed)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def keywords_of(group: type[Options], typed: Mapping[str, Any]) -> dict[str, Any]:
    """What was typed for a group's flags, as its keywords. Those with no value are left to their defaults."""
    keywords = {}
    for parameter, about, _, flag in group.declared():
        value = typed.get(parameter.name)
        if flag and value is None and parameter.default is parameter.empty:
            raise InputError(f"Give {flag.name} {flag.metavar}. {about}")
        if flag and flag.read and (flag.repeated or value is not None):
            value = flag.read(() if value is None else value)
        if value is not None:
            keywords[parameter.name] = value
    return keywords
