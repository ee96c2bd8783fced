"""The options that say which columns hold dates and lengths, and how to bin them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxvbgf.options.declaring import CliFlag, Options, option
from jaxvbgf.options.reading import Groups, Rows

if TYPE_CHECKING:
    from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec


class Columns(Options, panel="Input"):
    date: ColumnsSpec | None = option(
        None, "The column of sampling dates. By default, the obvious one.", CliFlag("COL")
    )
    length: ColumnSpec | None = option(None, "The column of lengths. By default, the obvious one.", CliFlag("COL"))
    count: ColumnSpec | None = option(None, "The fish in each row, whose length then names a bin.", CliFlag("COL"))
    bin: float | None = option(
        None,
        "The width of the bins; for a table of counts, a multiple of its own. By default, from the data.",
        CliFlag("WIDTH", type=float),
    )
    bin_label: str = option("midpoint", "What names a bin of counts: its midpoint or its lower limit.", CliFlag("KIND"))
    monthly: bool = option(False, "Pool the dates of each month.", CliFlag())


class LengthTable(Columns, Groups, Rows):
    """What `prepare_frequencies` takes."""
