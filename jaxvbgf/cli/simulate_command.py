"""`jaxvbgf simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxvbgf.cli import options
from jaxvbgf.cli.options import Format, Texts, option
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.errors import InputError
from jaxvbgf.options import values
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.documents import dumps
from jaxvbgf.runtime.cache import use_cache

File = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study's design.", show_default=False)]
Out = Annotated[Path, option("--out", "DIR", "For checkpoints, tables and the report. Run again to resume.", "Output")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "A Dask scheduler to run on.", "Running")]
Custom = Annotated[Texts, option("--define", "FILE.py:NAME", "A model of your own that the study names.", "Model")]


def command(
    study: File,
    out: Out,
    form: options.Shape = Format.table,
    define: Custom = None,
    scheduler: Scheduler = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Run a simulation study: bias, interval coverage and model choice, for each scenario."""
    from jaxvbgf.report.console import print_blocks
    from jaxvbgf.simulation.tables import terminal_blocks
    from jaxvbgf.studies import read_study, simulate

    use_cache(not no_cache)
    models = [values.read_model(reference) for reference in define or ()]
    if any(isinstance(model, str) for model in models):
        raise InputError("--define takes FILE.py:NAME.")
    results = simulate(read_study(study, models=models), out=out, scheduler=scheduler, device=device)
    if results.resumed:
        tell("Note", f"Resumed: {results.resumed:,} data sets were already finished.")
    if form == Format.table:
        print_blocks(output(), terminal_blocks(results))
    elif form == Format.json:
        print(dumps({name: getattr(results, name).to_dict("records") for name in ("summary", "selection")}))
    else:
        sys.stdout.write(to_csv(results.summary))
    sys.stdout.flush()
    tell("Report", str(out / "report.html"))
