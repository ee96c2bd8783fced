"""`jaxvbgf simulate`."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxvbgf.cli.flags import Form, Session, keywords_of, with_flags
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.errors import InputError
from jaxvbgf.options.declaring import CliFlag, option, required
from jaxvbgf.options.fitting import Running
from jaxvbgf.options.user_models import read_model
from jaxvbgf.runtime.cache import use_cache

HELP = "Run a simulation study: bias, interval coverage and model choice, for each scenario."


class _Options(Running, Session, panel="Running"):
    out: Path = required(
        "For checkpoints, tables and the report. Run again to resume.", CliFlag("DIR", type=Path, panel="Output")
    )
    define: Sequence[str] = option(
        (), "A model of your own that the study names.", CliFlag("FILE.py:NAME", repeated=True, panel="Model")
    )
    scheduler: str | None = option(None, "A Dask scheduler to run on.", CliFlag("ADDRESS"))


def _run(file: str, typed: Mapping[str, Any]) -> None:
    options = _Options(**keywords_of(_Options, typed))

    from jaxvbgf.report.cells import to_csv
    from jaxvbgf.report.console import print_blocks
    from jaxvbgf.report.documents import dumps
    from jaxvbgf.simulation.tables import terminal_blocks
    from jaxvbgf.studies import read_study, simulate

    use_cache(not options.no_cache)
    defined = [read_model(reference) for reference in options.define]
    models = [model for model in defined if not isinstance(model, str)]
    if len(models) < len(defined):
        raise InputError("--define takes FILE.py:NAME.")
    study = read_study(Path(file), models=models)
    results = simulate(study, out=options.out, scheduler=options.scheduler, device=options.device)
    if results.resumed:
        tell("Note", f"Resumed: {results.resumed:,} data sets were already finished.")
    if options.form == Form.table:
        print_blocks(output(), terminal_blocks(results))
    elif options.form == Form.json:
        print(dumps({name: getattr(results, name).to_dict("records") for name in ("summary", "selection")}))
    else:
        sys.stdout.write(to_csv(results.summary))
    sys.stdout.flush()
    tell("Report", str(options.out / "report.html"))


command = with_flags(_run, "STUDY.toml", "The study's design.", [_Options])
