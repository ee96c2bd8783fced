"""A user's own starts and grid, as points for the search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.fitting.search import search
from jaxvbgf.ages.fitting.workspace import Workspace
from jaxvbgf.fitting.estimates import Starts
from jaxvbgf.models.base import UNBOUNDED


@dataclass(frozen=True)
class OwnStarts:
    """For a workspace of one data set. Both kinds may leave parameters out."""

    starts: Sequence[Mapping[str, float]]
    grid: Mapping[str, np.ndarray] | None  # a column for each parameter that it names

    def __call__(self, space: Workspace) -> Starts:
        points = [_completed(space, start) for start in self.starts]
        if self.grid is not None:
            points.append(_grid_points(space, self.grid))
        x = np.concatenate(points)
        return Starts(x, np.zeros(len(x), int))


def _completed(space: Workspace, start: Mapping[str, float]) -> np.ndarray:
    """Parameters left out take their best values given the rest."""
    problem, values = space.problem, {name: float(value) for name, value in start.items()}
    if set(values) >= set(problem.model.names):
        return problem.points(np.array([[values[name] for name in problem.model.names]]), space.groups.age.min())
    if problem.ranges.get("L0", UNBOUNDED) != UNBOUNDED:
        values.pop(problem.model.position or "", None)  # L0 stands in its place
    return search(problem.fixing(values | problem.fixed), space.groups).best.x


def _grid_points(space: Workspace, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Parameters left out start from the default search's optimum."""
    problem, names = space.problem, space.problem.model.names
    fill = {}
    if not set(columns) >= set(names):
        (best,) = search(problem, space.groups).best.params
        plain = {"Linf": space.mean_lengths().mean.max()}
        fill = {name: v if math.isfinite(v) else plain.get(name, 0.0) for name, v in zip(names, best, strict=True)}
    params = np.column_stack(np.broadcast_arrays(*({**fill, **columns}[name] for name in names)))
    points = problem.points(params, space.groups.age.min())
    if problem.always_separable:
        return points
    return np.concatenate([points, space.levelled(Starts(points, np.zeros(len(points), int))).x])
