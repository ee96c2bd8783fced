"""`jaxvbgf fit`."""

import sys
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from jaxvbgf.cli import options
from jaxvbgf.cli.options import Format, Texts, option
from jaxvbgf.cli.reading import Source, with_source
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.options import values
from jaxvbgf.report.cells import to_csv
from jaxvbgf.runtime.cache import use_cache

Numbers = list[float] | None
Models = Annotated[
    Texts, option("--model", "NAME", "By default typical, somers and pauly. Your own: FILE.py:NAME.", "Model")
]
Start = Annotated[Texts, option("--start", "NAME=VALUE", "A start to try besides the grid.", "Search")]
Grid = Annotated[Texts, option("--grid", "NAME=A,B,C", "Values to combine, in place of the default grid.", "Search")]
Mode = Annotated[str, option("--search", "MODE", "global (the default), lowest, or local (from --start).", "Search")]
Resample = Annotated[
    str | None,
    option(
        "--resample",
        "KIND",
        "residuals, studentised, wild, parametric, cases, stratified, clusters or two-stage. "
        "By default, what suits the fit.",
        "Intervals",
    ),
]
Starts = Annotated[int, option("--bootstrap-starts", "N", "Starts for each replicate: 1 by default.", "Intervals")]
Interval = Annotated[str, option("--interval", "KIND", "percentile (the default), bca, wald or profile.", "Intervals")]
Derived = Annotated[
    bool, option("--derived", None, "Length at age 0, ω, φ′, the winter point and so on.", "More results")
]
AgeAt = Annotated[Numbers, option("--age-at", "LENGTH", "The age at this length. May be repeated.", "More results")]
Derive = Annotated[Texts, option("--derive", "FILE.py:NAME", "Your own function of the parameters.", "More results")]
Predict = Annotated[Numbers, option("--predict", "AGE", "The length at this age in years, with bands.", "More results")]
Test = Annotated[int, option("--test", "N", "Test for seasons and for a stop, with N replicates.", "More results")]
Checks = Annotated[bool, option("--checks", None, "Check the residuals.", "More results")]


@with_source
def command(
    source: Source,
    model: Models = None,
    bound: options.Bound = None,
    fix: options.Fix = None,
    error: options.Error = "normal",
    start: Start = None,
    grid: Grid = None,
    density: options.Density = 1,
    search: Mode = "global",
    bootstrap: options.Replicates = 9999,
    seed: options.Seed = 1,
    resample: Resample = None,
    bootstrap_starts: Starts = 1,
    interval: Interval = "percentile",
    level: options.Level = 0.95,
    derived: Derived = False,
    age_at: AgeAt = None,
    derive: Derive = None,
    predict: Predict = None,
    test: Test = 0,
    checks: Checks = False,
    form: options.Shape = Format.table,
    out: options.Out = None,
    save_replicates: options.Save = False,
    solver: options.Solver = "lm",
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Fit growth curves at their global optima, with bootstrap intervals, AIC and a verdict."""
    bounds, fixed = values.read_bounds(bound or ()), values.read_values(fix or (), "--fix")
    starts, own_grid = values.read_values(start or (), "--start"), values.read_grid(grid or ())
    options.check_saving(save_replicates, out, bootstrap)

    from jaxvbgf.runtime.preloading import preload

    use_cache(not no_cache)
    preload("fit")

    from jaxvbgf.ages.inference.analyse import analyse
    from jaxvbgf.report.formats import format_named

    kind = format_named("fit")

    if out:
        kind.check_folder(out)
    results = analyse(
        source.file,
        models=[values.read_model(name) for name in model] if model else None,
        bounds=bounds,
        fixed=fixed,
        start=starts,
        grid=own_grid,
        density=density,
        search=search,
        error=values.read_error(error),
        solver=solver,
        device=device,
        bootstrap=bootstrap,
        seed=seed,
        resample=resample,
        bootstrap_starts=bootstrap_starts,
        interval=interval,
        level=level,
        derived=derived,
        age_at=age_at or (),
        functions={name.rpartition(":")[2]: values.read_object(name, "--derive") for name in derive or ()},
        predict=predict or (),
        test=test,
        checks=checks,
        report=bool(out),
        notify=partial(tell, "Note"),
        **source.keywords(),
    )
    if form == Format.table:
        # What was computed only for the report stays there.
        asked = {"derived": derived or age_at or derive or results.fits[0].sample.birthday, "checks": checks}
        unasked: dict[str, Any] = {name: None for name, wanted in asked.items() if not wanted}
        kind.print(output(), replace(results, entries=tuple(replace(e, **unasked) for e in results.entries)))
    elif form == Format.json:
        print(kind.json(results, with_data=False))
    else:
        sys.stdout.write(to_csv(kind.main_table(results)))
        for caption in kind.remarks(results):
            tell("Note", caption)
    if out:
        sys.stdout.flush()
        tell("Report", str(kind.write(results, out, replicates=save_replicates)))
