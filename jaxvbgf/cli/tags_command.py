"""`jaxvbgf tags`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from jaxvbgf.cli import options, reading
from jaxvbgf.cli.ending import print_and_write
from jaxvbgf.cli.options import Format, Texts, option
from jaxvbgf.cli.reading import Text, with_source
from jaxvbgf.cli.streams import tell
from jaxvbgf.options import values
from jaxvbgf.runtime.cache import use_cache

L1 = Annotated[
    Text, option("--l1", "COL", "The length at release, or at each capture. By default, the obvious column.", "Input")
]
L2 = Annotated[Text, option("--l2", "COL", "The length at recapture.", "Input")]
T1 = Annotated[Text, option("--t1", "COL", "The date of release, or of each capture; or a decimal year.", "Input")]
T2 = Annotated[Text, option("--t2", "COL", "The date of recapture.", "Input")]
Dt = Annotated[Text, option("--dt", "COL", "The time at liberty, in place of --t2. Seasons need a date.", "Input")]
DtUnit = Annotated[
    Text, option("--dt-unit", "UNIT", "years, months, weeks or days. By default, as named, or years.", "Input")
]
Id = Annotated[
    Texts, option("--id", "COL", "The tag of each animal, for repeated recaptures. Repeat to combine.", "Input")
]
Models = Annotated[Texts, option("--model", "NAME", "By default typical, somers and pauly.", "Model")]
Terms = Annotated[
    Text, option("--terms", "LIST", "Of nu, m and p, such as nu,m; or none. By default, compared.", "Model")
]
At = Annotated[Text, option("--at", "A,B", "Two lengths at which to give yearly growth.", "Model")]
Bound = Annotated[Texts, option("--bound", "NAME=LO:HI", "Such as K=0: or Linf=:120. May be repeated.", "Model")]
Fix = Annotated[Texts, option("--fix", "NAME=VALUE", "Such as s=1.5. May be repeated.", "Model")]
Starts = Annotated[
    int | None, option("--bootstrap-starts", "N", "Starts for each replicate: 1 to 8 by default.", "Intervals")
]
Profile = Annotated[bool, option("--profile", None, "Add profile-likelihood intervals.", "Intervals")]


@dataclass(frozen=True)
class TagSource:
    """A file of tagged animals and how to read it."""

    file: reading.File
    l1: L1 = None
    l2: L2 = None
    t1: T1 = None
    t2: T2 = None
    dt: Dt = None
    dt_unit: DtUnit = None
    id: Id = None
    by: reading.By = None
    where: reading.Where = None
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


@with_source
def command(
    source: TagSource,
    model: Models = None,
    terms: Terms = None,
    at: At = None,
    bound: Bound = None,
    fix: Fix = None,
    bootstrap: options.Replicates = 9999,
    bootstrap_starts: Starts = None,
    profile: Profile = False,
    level: options.Level = 0.95,
    seed: options.Seed = 1,
    form: options.Shape = Format.table,
    out: options.Out = None,
    save_replicates: options.Save = False,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Fit growth to tagged animals: compare curves and error terms, and bootstrap the best."""
    bounds, fixed = values.read_bounds(bound or ()), values.read_values(fix or (), "--fix")
    lengths = None if at is None else values.read_numbers(at, "--at", "35,55")
    options.check_saving(save_replicates, out, bootstrap)

    from jaxvbgf.report.formats import format_named

    kind = format_named("tags")
    from jaxvbgf.tags.analyse import analyse_tags

    use_cache(not no_cache)
    if out:
        kind.check_folder(out)
    results = analyse_tags(
        source.file,
        **{name: value for name, value in vars(source).items() if name != "file" and value is not None},
        models=model or None,
        terms=None if terms is None else [term for term in terms.replace(",", " ").split() if term != "none"],
        at=lengths,
        bounds=bounds,
        fixed=fixed,
        device=device,
        bootstrap=bootstrap,
        bootstrap_starts=bootstrap_starts,
        seed=seed,
        level=level,
        profile=profile,
        notify=partial(tell, "Note"),
    )
    print_and_write(
        results,
        source.file,
        form,
        out,
        as_table=kind.print,
        as_json=kind.json,
        as_csv=(kind.main_table(results), kind.remarks(results)),
        write=partial(kind.write, replicates=save_replicates),
    )
