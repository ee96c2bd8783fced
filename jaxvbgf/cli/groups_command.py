"""`jaxvbgf groups`."""

import sys
from functools import partial
from typing import Annotated

from jaxvbgf.cli import options
from jaxvbgf.cli.options import Format, option
from jaxvbgf.cli.reading import Source, with_source
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.errors import InputError
from jaxvbgf.options import values
from jaxvbgf.report.cells import to_csv
from jaxvbgf.runtime.cache import use_cache

OneModel = Annotated[str, option("--model", "NAME", "typical by default. Your own: FILE.py:NAME.", "Model")]


@with_source
def command(
    source: Source,
    model: OneModel = "typical",
    bound: options.Bound = None,
    fix: options.Fix = None,
    error: options.Error = "normal",
    density: options.Density = 1,
    form: options.Shape = Format.table,
    out: options.Out = None,
    solver: options.Solver = "lm",
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Test whether the groups of --by, such as sexes or sites, share each parameter."""
    if not source.by:
        raise InputError("Name the column that holds the groups, like --by sex.")
    bounds, fixed = values.read_bounds(bound or ()), values.read_values(fix or (), "--fix")

    from jaxvbgf.ages.inference.calls import compare_groups
    from jaxvbgf.report.formats import format_named

    kind = format_named("groups")

    use_cache(not no_cache)
    if out:
        kind.check_folder(out)
    table, reading = source.read()
    result = compare_groups(
        table,
        model=values.read_model(model),
        bounds=bounds,
        fixed=fixed,
        density=density,
        error=values.read_error(error),
        solver=solver,
        device=device,
        notify=partial(tell, "Note"),
        **reading,
    )
    if form == Format.table:
        kind.print(output(), result)
    elif form == Format.json:
        print(kind.json(result, with_data=False))
    else:
        sys.stdout.write(to_csv(result.table))
        if result.caution:
            tell("Warning", result.caution)
    if out:
        sys.stdout.flush()
        tell("Report", str(kind.write(result, out)))
