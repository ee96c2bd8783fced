"""The part of Richards' search that lies at and beyond its onset: see `models/onset.py`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxvbgf.ages.fitting.local import parameters_at
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.workspace import Workspace
from jaxvbgf.fitting.estimates import Effort, Estimates
from jaxvbgf.models.constraints import resolve_ranges
from jaxvbgf.models.onset import CONSTRAINED_ONSETS, ONSET, ConstrainedOnset, Onset
from jaxvbgf.models.richards import Richards
from jaxvbgf.runtime.kernels import pointwise


def fits_from_onset(space: Workspace, density: int, effort: Effort) -> Iterator[tuple[Estimates, np.ndarray]]:
    """The fits from an onset, as Richards curves within the problem's constraints, and the data set of each."""
    problem = space.problem
    if not isinstance(problem.model, Richards) or problem.likelihood.error.positive or space.groups.by_age().width < 2:
        return
    for model in _coordinates_to_try(problem):
        ranges = resolve_ranges(model, None, None)
        for name in ranges.keys() & problem.ranges.keys():
            (low, high), (lowest, highest) = problem.ranges[name], ranges[name]
            ranges[name] = max(low, lowest), min(high, highest)
        onset = Workspace(replace(problem, model=model, ranges=ranges, solver="lm"), space.groups)
        if len((starts := onset.grid(density)).x):
            solved = onset.refine(starts, effort)
            x = pointwise(model.as_richards, *solved.x.T)
            found = solved._replace(x=x, params=parameters_at(problem.model, x, model.names, solved.params))
            inside = np.isfinite(found.cost)
            for name, (low, high) in problem.ranges.items():
                if name in problem.fixed or name in problem.bounds:
                    inside &= (problem.value_of(name, found) >= low) & (problem.value_of(name, found) <= high)
            yield found.take(inside), starts.sets[inside]


def _coordinates_to_try(problem: Problem) -> Iterator[Onset | ConstrainedOnset]:
    """Between them they reach the best such curve, whether or not it rests on a bound of Linf or ti."""
    fixed, constrained = problem.fixed.keys(), problem.fixed.keys() | problem.bounds.keys()
    if problem.ranges["b"][0] > ONSET.parameters[-1].upper:
        return
    if not fixed & {"Linf", "ti"}:
        yield ONSET
    if "Linf" in constrained and "ti" not in fixed:
        yield CONSTRAINED_ONSETS["ti"]
    if "ti" in constrained:
        yield CONSTRAINED_ONSETS[next(name for name in ("K", "b", "delay") if name not in fixed)]
