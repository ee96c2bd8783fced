"""`jaxvbgf groups`."""

import sys
from typing import Annotated

from jaxvbgf.cli import options
from jaxvbgf.cli.options import Format, option
from jaxvbgf.cli.reading import Source, with_source
from jaxvbgf.cli.streams import output, tell, tell_of_reading
from jaxvbgf.errors import InputError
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
    solver: options.Solver = "lm",
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Test whether the groups of --by, such as sexes or sites, share each parameter."""
    if not source.by:
        raise InputError("Name the column that holds the groups, like --by sex.")
    bounds, fixed = options.read_bounds(bound), options.read_values(fix, "--fix")

    from jaxvbgf.fitting.optima import Search
    from jaxvbgf.fitting.problem import Problem
    from jaxvbgf.inference.group_tests import compare_group_samples
    from jaxvbgf.report import stored, tabulate, terminal

    use_cache(not no_cache)
    problem, search = (
        Problem.of(options.read_model(model), bounds, fixed, error, solver, device),
        Search.of(density=density),
    )
    prepared = source.prepare()
    tell_of_reading(prepared, seasonal=problem.model.seasonal)
    result = compare_group_samples(problem, prepared.samples, search)
    for skip in result.skipped:
        tell("Warning", str(skip))
    if form == Format.table:
        terminal.print_groups(output(), result)
    elif form == Format.json:
        print(stored.groups_json(result))
    else:
        sys.stdout.write(tabulate.to_csv(result.table))
