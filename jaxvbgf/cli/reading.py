"""The options that say what to read, declared once for every command that takes a file."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxvbgf.cli.options import Texts, option
from jaxvbgf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


_option = functools.partial(option, panel="Input")


Text = str | None
_OF_THE_FILE = ("sheet", "r_object", "encoding", "sep", "decimal", "thousands", "header", "timezone")

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A table: CSV or other text, xlsx, xls, ods, rda, rds or zip. Use - for standard input.",
        show_default=False,
    ),
]
Age = Annotated[Text, _option("--age", "COL", "The column of ages. By default, the obvious one.")]
Length = Annotated[Text, _option("--length", "COL", "The column of lengths. By default, the obvious one.")]
LengthOrAnnuli = Annotated[
    Text,
    _option("--length", "COL", "The column of lengths, or L1:L6 for one at each annulus. By default, the obvious."),
]
By = Annotated[Texts, _option("--by", "COL", "A column of groups, such as sex. May be repeated.")]
Where = Annotated[
    Texts, _option("--where", "COL=VALUE", "Keep only these rows; also <, <=, >, >= and !=. May be repeated.")
]
Weights = Annotated[Text, _option("--weights", "COL", "A column of positive weights for the fit.")]
Cluster = Annotated[Text, _option("--cluster", "COL", "The haul or other unit that fish were sampled in.")]
RandomEffect = Annotated[
    Texts,
    option("--random-effect", "COL", "Fish of one haul, visit or age share a deviation. Repeat to combine.", "Model"),
]
_sampling = functools.partial(option, panel="How the fish were sampled")
Count = Annotated[Text, _sampling("--count", "COL", "How many fish each row stands for.")]
MinLength = Annotated[Text, _sampling("--min-length", "LENGTH", "A minimum size, or a column of each fish's limit.")]
LengthBins = Annotated[
    Text, _sampling("--length-bins", "WIDTH", "Fish were chosen for ageing by length class: the width, or edges A,B,C.")
]
Measured = Annotated[Text, _sampling("--measured", "FILE", "All the measured fish, if they are in a second table.")]
Common = Annotated[Texts, _sampling("--common", "LABEL", "Fish with this label, such as U or '', join every group.")]
AgeUnit = Annotated[str, _option("--age-unit", "UNIT", "years (the default), months, weeks or days.")]
Date = Annotated[Text, _option("--date", "COL", "Capture dates, to turn ring counts into decimal ages.")]
Year = Annotated[Text, _option("--year", "COL", "The year of capture, with --month.")]
Month = Annotated[Text, _option("--month", "COL", "The month of capture, in place of --date.")]
Day = Annotated[Text, _option("--day", "COL", "The day of capture, with --year and --month.")]
Birthday = Annotated[Text, _option("--birthday", "MM-DD", "When fish turn a year older. With dates, 01-01 by default.")]
DayFirst = Annotated[bool | None, _option("--day-first/--month-first", None, "How to read a date such as 01/02/2024.")]
Missing = Annotated[
    Texts, _option("--missing", "CODE", "A code for no value: -99, or COL=0 for one column. May be repeated.")
]
Sheet = Annotated[Text, _option("--sheet", "NAME", "The sheet of a workbook, by name or position from 1.")]
RObject = Annotated[Text, _option("--r-object", "NAME", "The data frame to take from an R file.")]
Encoding = Annotated[Text, _option("--encoding", "NAME", "The encoding of text, such as cp1250.")]
Sep = Annotated[Text, _option("--sep", "CHAR", "The separator: a character, tab or space.")]
Decimal = Annotated[Text, _option("--decimal", "CHAR", "The decimal mark: a point or a comma.")]
Thousands = Annotated[Text, _option("--thousands", "CHAR", "The thousands separator.")]
Timezone = Annotated[Text, _option("--timezone", "ZONE", "Of an R file's times, such as Europe/Madrid.")]
Header = Annotated[int | None, _option("--header", "ROW", "The row of column names, from 1; 0 for none.")]


@dataclass(frozen=True)
class Source:
    """A file and how to read it."""

    file: File
    age: Age = None
    length: LengthOrAnnuli = None
    by: By = None
    where: Where = None
    weights: Weights = None
    cluster: Cluster = None
    random_effect: RandomEffect = None
    count: Count = None
    min_length: MinLength = None
    length_bins: LengthBins = None
    measured: Measured = None
    common: Common = None
    age_unit: AgeUnit = "years"
    date: Date = None
    year: Year = None
    month: Month = None
    day: Day = None
    birthday: Birthday = None
    dayfirst: DayFirst = None
    missing: Missing = None
    sheet: Sheet = None
    r_object: RObject = None
    encoding: Encoding = None
    sep: Sep = None
    decimal: Decimal = None
    thousands: Thousands = None
    header: Header = None
    timezone: Timezone = None

    @classmethod
    def of(cls, other: object) -> "Source":
        """From another command's own options, those that all commands have."""
        shared = {name: value for name, value in vars(other).items() if name in cls.__dataclass_fields__}
        return cls(**shared)

    def keywords(self) -> dict[str, Any]:
        """The options but the file, as `analyse` takes them."""
        given = {name: value for name, value in vars(self).items() if name not in ("file", "year", "month", "day")}
        date = self._date()
        return given | {"date": date[0] if len(date) == 1 else date or None, "missing": self.missing or ()}

    def read(self) -> tuple["pd.DataFrame", dict[str, Any]]:
        """The table, and the other options as `compare_groups` takes them."""
        from jaxvbgf.tables.read import read_table

        keywords = self.keywords()
        return read_table(self.file, **{name: keywords.pop(name) for name in _OF_THE_FILE}), keywords

    def _date(self) -> list[str]:
        parts = [part for part in (self.year, self.month, self.day) if part]
        if self.date and parts:
            raise InputError("Give either --date, or --year, --month and --day, not both.")
        if parts and (not self.month or (self.day and not self.year)):
            raise InputError("Give --month alone, --year and --month, or --year, --month and --day.")
        return [self.date] if self.date else parts


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a dataclass, such as `Source`, in place of the command's first parameter.

    @app.command()
    @with_source
    def fit(source: Source, seed: int = 1) -> None: ...
    """
    first, *own = inspect.signature(command, eval_str=True).parameters.values()
    shared = inspect.signature(first.annotation).parameters
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (*shared.values(), *own)]

    @functools.wraps(command)
    def expanded(**options: Any) -> None:
        command(first.annotation(**{name: options.pop(name) for name in shared}), **options)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
