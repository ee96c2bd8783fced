"""The part of Richards' search that lies at and beyond its onset: see `models/onset.py`."""

from dataclasses import replace

import numpy as np

from jaxvbgf.fitting.estimates import Effort, Estimates
from jaxvbgf.fitting.workspace import Workspace
from jaxvbgf.models.constraints import resolve_ranges
from jaxvbgf.models.onset import ONSET
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.models.richards import Richards
from jaxvbgf.runtime.kernels import pointwise


def fits_from_onset(space: Workspace, density: int, effort: Effort) -> tuple[Estimates, np.ndarray] | None:
    """Those fits as Richards curves within the problem's bounds, and the data set of each; or None if none applies."""
    problem, model = space.problem, space.problem.model
    ranges = resolve_ranges(ONSET, None, None)
    if not isinstance(model, Richards) or problem.likelihood.error.positive or problem.solver != "lm":
        return None
    (low, high), (_, highest) = problem.ranges["b"], ranges["b"]
    if low > highest or problem.fixed.keys() - {"K", "b"} or space.groups.by_age().width < 2:
        return None
    onset = Workspace(
        replace(problem, model=ONSET, ranges=ranges | {"K": problem.ranges["K"], "b": (low, min(high, highest))}),
        space.groups,
    )
    starts = onset.grid(density)
    if not len(starts.x):
        return None
    found = onset.refine(starts, effort)
    x = pointwise(ONSET.as_richards, *found.x.T)
    params = pointwise(parameterisation(model, model.names).from_point, *x.T)[:, : len(model.names)]
    found = found._replace(x=x, params=params)
    inside = np.isfinite(found.cost)
    for name, (lower, upper) in problem.bounds.items():
        inside &= (problem.value_of(name, found) >= lower) & (problem.value_of(name, found) <= upper)
    return found.take(inside), starts.sets[inside]
