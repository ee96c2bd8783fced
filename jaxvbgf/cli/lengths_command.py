"""`jaxvbgf lengths`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from jaxvbgf.cli import options, reading
from jaxvbgf.cli.ending import print_and_write
from jaxvbgf.cli.options import Format, Texts, option
from jaxvbgf.cli.reading import Text, with_source
from jaxvbgf.cli.streams import tell
from jaxvbgf.options import values
from jaxvbgf.runtime.cache import use_cache

if TYPE_CHECKING:
    import pandas as pd

Date = Annotated[Text, option("--date", "COL", "The column of sampling dates. By default, the obvious one.", "Input")]
Count = Annotated[Text, option("--count", "COL", "The fish in each row, whose length then names a bin.", "Input")]
Bin = Annotated[float | None, option("--bin", "WIDTH", "Of the length bins. By default, from the data.", "Input")]
BinLabel = Annotated[
    str, option("--bin-label", "KIND", "What names a bin of counts: midpoint (the default) or lower.", "Input")
]
Monthly = Annotated[bool, option("--monthly", None, "Pool the dates of each month.", "Input")]
Model = Annotated[str, option("--model", "NAME", "typical (the default), somers or pauly.", "Model")]
Bound = Annotated[
    Texts, option("--bound", "NAME=LO:HI", "A range to search, such as K=0.1:1. May be repeated.", "Model")
]
Fix = Annotated[Texts, option("--fix", "NAME=VALUE", "Such as Linf=80. May be repeated.", "Model")]
Ma = Annotated[int | None, option("--ma", "N", "Bins in the moving average; odd. By default, from the data.", "Score")]
MaxAge = Annotated[
    float | None, option("--max-age", "YEARS", "How long to follow a cohort. By default, to 95% of Linf.", "Score")
]
FlagOut = Annotated[
    bool, option("--flag-out/--no-flag-out", None, "Count a peak once (the default), or each bin hit.", "Score")
]
Damp = Annotated[bool, option("--damp", None, "Lower the peaks that hold few fish.", "Score")]
Restarts = Annotated[int | None, option("--restarts", "N", "By default 160 to 1,024, by the table's size.", "Search")]
Sensitivity = Annotated[
    bool, option("--sensitivity/--no-sensitivity", None, "Try neighbouring settings too (the default).", "Search")
]
Replicates = Annotated[int, option("--bootstrap", "N", "Replicates: 200 by default, 0 for none.", "Intervals")]
ReplicateRestarts = Annotated[
    int | None, option("--bootstrap-restarts", "N", "Restarts for each replicate: 8 to 16 by default.", "Intervals")
]


@dataclass(frozen=True)
class LengthSource:
    """A file of lengths and how to read it."""

    file: reading.File
    date: Date = None
    length: reading.Length = None
    count: Count = None
    bin: Bin = None
    bin_label: BinLabel = "midpoint"
    monthly: Monthly = False
    by: reading.By = None
    where: reading.Where = None
    year: reading.Year = None
    month: reading.Month = None
    day: reading.Day = None
    dayfirst: reading.DayFirst = None
    missing: reading.Missing = None
    sheet: reading.Sheet = None
    r_object: reading.RObject = None
    encoding: reading.Encoding = None
    sep: reading.Sep = None
    decimal: reading.Decimal = None
    thousands: reading.Thousands = None
    header: reading.Header = None
    timezone: reading.Timezone = None

    def read(self) -> tuple["pd.DataFrame", list[str] | None]:
        """The table, and the columns of its dates. The options that all commands have are read as theirs are."""
        table, keywords = reading.Source.of(self).read()
        return table, keywords["date"]


@with_source
def command(
    source: LengthSource,
    model: Model = "typical",
    bound: Bound = None,
    fix: Fix = None,
    ma: Ma = None,
    max_age: MaxAge = None,
    flag_out: FlagOut = True,
    damp: Damp = False,
    restarts: Restarts = None,
    sensitivity: Sensitivity = True,
    bootstrap: Replicates = 200,
    bootstrap_restarts: ReplicateRestarts = None,
    level: options.Level = 0.95,
    seed: options.Seed = 1,
    form: options.Shape = Format.table,
    out: options.Out = None,
    save_replicates: options.Save = False,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Fit a growth curve to length frequencies by ELEFAN, with a bootstrap.

    FILE has a row for each fish, a row for each date and length bin, or counts with dates across and bins down (or
    the other way round). It may be TropFishR's lfq object.
    """
    bounds, fixed = values.read_bounds(bound or ()), values.read_values(fix or (), "--fix")
    options.check_saving(save_replicates, out, bootstrap)

    from jaxvbgf import analyse_lengths
    from jaxvbgf.report.formats import format_named

    kind = format_named("lengths")

    use_cache(not no_cache)
    if out:
        kind.check_folder(out)
    table, date = source.read()
    results = analyse_lengths(
        table,
        date=date,
        length=source.length,
        count=source.count,
        bin=source.bin,
        bin_label=source.bin_label,
        monthly=source.monthly,
        by=source.by,
        where=source.where,
        dayfirst=source.dayfirst,
        missing=source.missing or (),
        model=model,
        bounds=bounds,
        fixed=fixed,
        ma=ma,
        max_age=max_age,
        flag_out=flag_out,
        damp=damp,
        restarts=restarts,
        sensitivity=sensitivity,
        bootstrap=bootstrap,
        bootstrap_restarts=bootstrap_restarts,
        level=level,
        seed=seed,
        device=device,
        notify=partial(tell, "Note"),
    )
    drawn = any(entry.bootstrap for entry in results.entries)
    print_and_write(
        results,
        source.file,
        form,
        out,
        as_table=kind.print,
        as_json=kind.json,
        as_csv=(kind.main_table(results), kind.remarks(results)),
        write=partial(kind.write, replicates=save_replicates and drawn),
    )
