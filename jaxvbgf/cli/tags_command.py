"""`jaxvbgf tags`."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from jaxvbgf.cli import options, reading
from jaxvbgf.cli.options import Format, Texts, option
from jaxvbgf.cli.reading import Text, with_source
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.errors import InputError
from jaxvbgf.runtime.cache import use_cache

L1 = Annotated[Text, option("--l1", "COL", "The length at release. By default, the obvious column.", "Input")]
L2 = Annotated[Text, option("--l2", "COL", "The length at recapture.", "Input")]
T1 = Annotated[Text, option("--t1", "COL", "The date of release, or a decimal year.", "Input")]
T2 = Annotated[Text, option("--t2", "COL", "The date of recapture.", "Input")]
Dt = Annotated[Text, option("--dt", "COL", "The time at liberty, in place of dates. It shows no seasons.", "Input")]
DtUnit = Annotated[str, option("--dt-unit", "UNIT", "years (the default), months, weeks or days.", "Input")]
Models = Annotated[Texts, option("--model", "NAME", "By default typical, somers and pauly.", "Model")]
Terms = Annotated[
    Text, option("--terms", "LIST", "Of nu, m and p, such as nu,m; or none. By default, compared.", "Model")
]
At = Annotated[Text, option("--at", "A,B", "Two lengths at which to give yearly growth.", "Model")]
Bound = Annotated[Texts, option("--bound", "NAME=LO:HI", "Such as K=0: or Linf=:120. May be repeated.", "Model")]
Fix = Annotated[Texts, option("--fix", "NAME=VALUE", "Such as s=1.5. May be repeated.", "Model")]
Starts = Annotated[
    int | None, option("--bootstrap-starts", "N", "Starts for each replicate: 4 by default.", "Intervals")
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
    dt_unit: DtUnit = "years"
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
    bounds, fixed = options.read_bounds(bound), options.read_values(fix, "--fix")
    lengths = None if at is None else options.read_numbers(at, "--at", "35,55")
    if save_replicates and not (out and bootstrap):
        raise InputError("--save-replicates needs --out DIR, and a --bootstrap above 0.")

    from jaxvbgf.inference.tags.analyse import analyse_tags
    from jaxvbgf.report.tabulate import to_csv
    from jaxvbgf.report.tags import folder, stored, text

    use_cache(not no_cache)
    if out:
        folder.check_folder(out)
    table, _ = reading.Source.of(source).read()
    results = analyse_tags(
        table,
        **{
            name: getattr(source, name) for name in ("l1", "l2", "t1", "t2", "dt", "dt_unit", "by", "where", "dayfirst")
        },
        missing=source.missing or (),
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
    results = replace(results, source={**results.source, "file": Path(source.file).name})
    if form == Format.table:
        text.print_results(output(), results)
    elif form == Format.json:
        print(stored.results_text(results))
    else:
        sys.stdout.write(to_csv(results.estimates))
        tell("Note", " ".join([*([results.test.verdict] if results.test else []), *text.captions(results)]))
    if out:
        sys.stdout.flush()
        tell("Report", str(folder.write_results(results, out, replicates=save_replicates)))
