"""Refit a batch of replicates, so that each is either solved or accounted for."""

import numpy as np

from jaxvbgf.fitting.problem import Effort, Estimates, Problem
from jaxvbgf.fitting.search import lowest, search_each
from jaxvbgf.runtime.devices import Device
from jaxvbgf.samples.cells import Cells
from jaxvbgf.solver.batch import Batch, pack
from jaxvbgf.solver.status import Status

_SLOW = 7  # steps. A refit that takes this many is in a flat valley, which may hold a second optimum.


def refit(problem: Problem, batch: Batch, sets: np.ndarray, starts: np.ndarray, n: int) -> Estimates:
    """The best of `starts` [set or 1, start, coordinate] for each of the batch's `sets`.

    The first start is the estimate, and times of year stay on its branch. A replicate that does not
    converge gets a global search; if that fails too, its parameters are NaN and its status says why.
    """
    coordinates, each = problem.model.coordinates, starts.shape[1]
    starts = np.broadcast_to(starts, (len(sets), *starts.shape[1:]))
    centre = starts[:, 0, coordinates.index("ts")] if "ts" in coordinates else np.full(len(sets), 0.5)
    flat = starts.reshape(-1, starts.shape[2])
    effort = Effort.for_replicates(n)
    found = problem.refine(batch, flat, sets.repeat(each), effort, centre.repeat(each))
    slow = each * np.flatnonzero(found.steps[::each] >= _SLOW)
    if len(slow) and (second := problem.model.second_start(found.x[slow])) is not None:
        other = problem.refine(batch, second, sets[slow // each], effort, centre[slow // each])
        better = other.converged & (other.cost < found.cost[slow] * (1 - 1e-7)) & ~problem.model.is_leap(other.x)
        found.put(slow[better], other.take(better))
    if each > 1:
        rss = found.cost + np.asarray(batch.data.offset)[sets].repeat(each)
        found = found.take(lowest(rss, np.arange(len(sets)).repeat(each), found.converged)[1])

    failed = np.flatnonzero(~found.converged)
    if len(failed):
        again = search_each(problem, Cells(*batch.fetch(sets[failed])), n, centre=centre[failed])
        again.params[~again.converged] = again.x[~again.converged, :-1] = np.nan
        found.put(failed, again)
    return found


def refit_cells(problem: Problem, cells: Cells, starts: np.ndarray, n: int, device: Device) -> Estimates:
    """`refit` for data sets on the host, some of which may be unable to identify the model."""
    out = problem.blank(len(cells), Status.UNDERDETERMINED)
    usable = np.flatnonzero(problem.usable(cells, n))
    if len(usable):
        out.put(usable, refit(problem, pack(cells.t, cells.w, cells.y, cells.offset, device), usable, starts, n))
    return out
