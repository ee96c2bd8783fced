"""The options that every kind of data has for reading a file and choosing its rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxvbgf.options.declaring import CliFlag, Options, option
from jaxvbgf.progress import Notify

if TYPE_CHECKING:
    from jaxvbgf.samples.selection import Where
    from jaxvbgf.samples.table import ColumnsSpec, Data, Missing


class Input(Options, kw_only=False):
    data: Data | None = option(
        None, "A data frame (pandas, Polars or the like), a mapping of columns or a path; or None, to pass arrays."
    )


class Groups(Options, panel="Input"):
    by: ColumnsSpec | None = option(
        None,
        "A column of groups, such as sex.",
        CliFlag("COL", repeated=True),
        python="With several, each combination of their labels is a group.",
    )


class Rows(Input, panel="Input"):
    where: Where | None = option(
        None,
        "The rows to keep.",
        CliFlag("COL=VALUE", repeated=True, help="Also <, <=, >, >= and !=."),
        python='A mapping of column to values, or conditions such as "length>=250".',
    )
    dayfirst: bool | None = option(None, "Whether 01/02/2024 is 1 February.", CliFlag(name="--day-first/--month-first"))
    missing: Missing = option((), "A code for no value: -99, or COL=0 for one column.", CliFlag("CODE", repeated=True))


class File(Options, panel="Reading the file"):
    """The keywords of `read_table`. Each overrides a guess."""

    sheet: str | int | None = option(None, "The sheet of a workbook, by name or position from 1.", CliFlag("NAME"))
    r_object: str | None = option(None, "The data frame to take from an R file.", CliFlag("NAME"))
    encoding: str | None = option(None, "The encoding of text, such as cp1250.", CliFlag("NAME"))
    sep: str | None = option(None, "The separator: a character, tab or space.", CliFlag("CHAR"))
    decimal: str | None = option(None, "The decimal mark: a point or a comma.", CliFlag("CHAR"))
    thousands: str | None = option(None, "The thousands separator.", CliFlag("CHAR"))
    header: int | None = option(None, "The row of column names, from 1; 0 for none.", CliFlag("ROW", type=int))
    timezone: str | None = option(None, "The zone of an R file's times, such as Europe/Madrid.", CliFlag("ZONE"))


class Notes(Options):
    notify: Notify | None = option(None, "Gets each note about what was guessed or chosen. The result keeps them too.")


class Reading(Rows, File, Notes):
    """What every call that takes a table has."""
