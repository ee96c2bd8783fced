"""Run the blocks of a study that are not yet finished."""

import contextlib
from typing import TYPE_CHECKING

from jaxvbgf.errors import warn
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.runtime.memory import check_fits
from jaxvbgf.simulation import cluster
from jaxvbgf.simulation.blocks import block_sizes, cut
from jaxvbgf.simulation.checkpoints import Checkpoints
from jaxvbgf.simulation.helpers import run_here
from jaxvbgf.simulation.results import StudyResults, collect
from jaxvbgf.simulation.study import Study

if TYPE_CHECKING:
    from distributed import Client

_BYTES_PER_FIT = 700  # in the arrays, and in the table of fits that is made from them


def run_study(
    study: Study, checkpoints: Checkpoints | None, client: "Client | None", device: str | None, progress: Progress
) -> StudyResults:
    fits = study.datasets * len(study.scenarios) * len(study.models)
    check_fits(fits * _BYTES_PER_FIT, f"The results of {fits:,} fits", "Use fewer data sets, or split the study.")
    blocks = cut(study, checkpoints.sizes if checkpoints else block_sizes(study))
    outcomes = {block: outcome for block in blocks if checkpoints and (outcome := checkpoints.read(block))}
    missing = [block for block in blocks if block not in outcomes]

    if client is None:
        finishing = run_here(study, missing, device)
    else:
        finishing = cluster.run_remotely(client, study, missing, device)

    total = study.datasets * len(study.scenarios)
    done = sum(block.stop - block.start for block in outcomes)
    with tracker(progress, "Simulating", total, done) as advance, contextlib.closing(finishing):
        for block, outcome in finishing:
            if checkpoints:
                checkpoints.write(block, outcome)
            outcomes[block] = outcome
            advance(block.stop - block.start)
    results = collect(study, [outcomes.pop(block) for block in blocks], resumed=done)
    warn(*results.warnings)
    return results
