"""Take any start to its local optimum. Every search, refit and profile ends in this one call of the solver."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.fitting.estimates import Effort, Estimates, Held, Rows, Starts
from jaxvbgf.models.base import Model
from jaxvbgf.models.bertalanffy import STRIDES, Bertalanffy
from jaxvbgf.models.parameterisation import Parameterisation, parameterisation
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.models.sigmoid import Sigmoid
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.fusion import in_stages
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.solver import crosscheck
from jaxvbgf.solver.batch import Batch, Solution, solve
from jaxvbgf.solver.objective import General, Objective, Separable
from jaxvbgf.solver.observations import Columns, Point
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules


class Fits(NamedTuple):
    """The fits to make."""

    starts: Starts
    centre: np.ndarray  # [fit]: its times of year come out within half a year of this
    held: Held = MappingProxyType({})

    def take(self, rows: Rows) -> "Fits":
        return Fits(
            self.starts.take(rows), self.centre[rows], {name: values[rows] for name, values in self.held.items()}
        )


def refine(problem: Problem, batch: Batch, fits: Fits, effort: Effort) -> Estimates:
    """Make the fits on the batch's device. One that ends outside a bound is made again in coordinates that see it."""
    found = _refine_in(problem.parameterisations[0], problem, batch, fits, effort)
    pending = np.arange(len(fits.centre))
    for tried, following in itertools.pairwise(problem.parameterisations):
        pending = pending[~_within_bounds(problem, tried, found.take(pending))]
        if not len(pending):
            break
        found.put(pending, _refine_in(following, problem, batch, fits.take(pending), effort))
    return found


def _within_bounds(problem: Problem, coordinates: Parameterisation, found: Estimates) -> np.ndarray:
    """Which fits meet the bounds that their coordinates could not see."""
    inside = np.ones(len(found.x), bool)
    for name, (low, high) in problem.bounds.items():
        if name not in coordinates.names:
            value = problem.value_of(name, found)
            inside &= (value >= low) & (value <= high)
    return inside


@dataclass(frozen=True)
class _WorkingCurve:
    """A model in its working coordinates, in which it knows its own derivatives."""

    coordinates: Parameterisation

    def __call__(self, point: Point, t: Array) -> Array:
        return self.coordinates.mean(point, t)

    def with_slopes(self, point: Point, moving: int, t: Array) -> tuple[Array, list[Array]]:
        model = self.coordinates.model
        assert isinstance(model, Bertalanffy | Sigmoid)
        with in_stages():
            return model.mean_and_slopes(point, t)


def objective_in(coordinates: Parameterisation, problem: Problem, columns: Columns) -> Objective:
    """What the solver minimises."""
    model, size = problem.model, len(coordinates.names)
    if isinstance(model, Bertalanffy) and problem.separable_in(coordinates):
        return Separable(model.basis, size - 2)
    knows_slopes = coordinates.working and isinstance(model, Bertalanffy | Sigmoid)
    return problem.likelihood.objective(_WorkingCurve(coordinates) if knows_slopes else coordinates.mean, size, columns)


def _box(coordinates: Parameterisation, problem: Problem, centre: float) -> np.ndarray:
    """[lower or upper, the curve's coordinates and then the likelihood's]."""
    nuisance_bounds = [(one.lower, one.upper) for one in problem.likelihood.nuisance]
    return np.array([*coordinates.box(problem.ranges, centre), *nuisance_bounds]).T


def rules_in(
    coordinates: Parameterisation,
    problem: Problem,
    objective: Objective,
    effort: Effort,
    centre: float = 0.5,
    held: Collection[str] = (),
) -> Rules:
    """How the solver may move. `centre` matters only where the coordinates tie a time of year to one branch."""
    names, nuisance = coordinates.names, problem.likelihood.nuisance
    strides = [STRIDES.get(name, math.inf) if problem.model.seasonal else math.inf for name in names]
    each = (
        *_box(coordinates, problem, centre),
        [name in held for name in names] + [False] * len(nuisance),
        strides + [one.stride for one in nuisance],
    )
    lower, upper, is_held, stride = (np.array(values[: objective.moving]) for values in each)
    return Rules(lower, upper, is_held, stride, np.float64(effort.tolerance), np.float64(effort.max_steps))


def solver_points(problem: Problem, z: np.ndarray, nuisance: np.ndarray | None) -> np.ndarray:
    """Rows of the curve's coordinates, the likelihood's (by default, its own starts) and the reference age."""
    if declared := problem.likelihood.nuisance:
        values = [one.start for one in declared] if nuisance is None else nuisance
        before_reference = [z.shape[1] - 1] * len(declared)
        z = np.insert(z, before_reference, values, axis=1)
    return np.array(z, order="F")


def curves_and_nuisance(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `solver_points`."""
    nuisance_columns = slice(-1 - len(problem.likelihood.nuisance), -1)
    curves = np.delete(points, nuisance_columns, axis=1) if problem.likelihood.nuisance else points
    return curves, points[:, nuisance_columns]


def _in_coordinates(coordinates: Parameterisation, problem: Problem, fits: Fits, device: Device) -> np.ndarray:
    """The starts, which are points, as rows of these coordinates."""
    model, x = problem.model, fits.starts.x
    if coordinates.working or not isinstance(model, Reparameterised):
        return x
    if "Linf" in coordinates.names:
        low, high = (fits.held["Linf"],) * 2 if "Linf" in fits.held else problem.ranges["Linf"]
        x = model.with_asymptote(x, low, high)
    folded = parameterisation(model, model.coordinates).folded(x, problem.ranges, fits.centre)
    return pointwise(coordinates.from_point, *folded.T, device=device)


def _started_in(coordinates: Parameterisation, problem: Problem, fits: Fits, device: Device) -> np.ndarray:
    """The solver's points for the starts: within the box of the coordinates, and at the held values."""
    points = solver_points(problem, _in_coordinates(coordinates, problem, fits, device), fits.starts.nuisance)
    for column, low, high in zip(points.T, *_box(coordinates, problem, fits.centre[0]), strict=False):
        if low > -math.inf or high < math.inf:
            np.clip(column, low, high, out=column)
    for name, values in fits.held.items():
        points[:, coordinates.names.index(name)] = values
    return points


def parameters_at(
    model: Model, x: np.ndarray, names: Sequence[str], solved: np.ndarray, device: Device | None = None
) -> np.ndarray:
    """The parameters of rows of points.

    Any among the named columns that were `solved` is kept, so that one on a bound stays on it.
    """
    params = pointwise(parameterisation(model, model.names).from_point, *x.T, device=device)[:, : len(model.names)]
    for index, name in enumerate(model.names):
        if name in names:
            params[:, index] = solved[:, names.index(name)]
    return params


def _as_estimates(
    coordinates: Parameterisation, problem: Problem, solution: Solution, centre: np.ndarray, device: Device
) -> Estimates:
    curves, nuisance = curves_and_nuisance(problem, solution.x)
    z = coordinates.folded(curves, problem.ranges, centre)
    x = z if coordinates.working else pointwise(coordinates.to_point, *z.T, device=device)
    params = parameters_at(problem.model, x, coordinates.names, z, device)
    cost = np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
    return Estimates(x, params, nuisance, cost, solution.status, solution.steps)


def _refine_in(coordinates: Parameterisation, problem: Problem, batch: Batch, fits: Fits, effort: Effort) -> Estimates:
    """A call of the solver has one box. So where that depends on the centre, each centre gets a call of its own."""
    if not np.ptp(fits.centre) or coordinates.box(problem.ranges, 0) == coordinates.box(problem.ranges, 1):
        return _solved(coordinates, problem, batch, fits, effort)
    found = problem.blank(len(fits.centre), Status.RUNNING)
    for centre in np.unique(fits.centre):
        rows = fits.centre == centre
        found.put(rows, _solved(coordinates, problem, batch, fits.take(rows), effort))
    return found


def _solved(coordinates: Parameterisation, problem: Problem, batch: Batch, fits: Fits, effort: Effort) -> Estimates:
    points = _started_in(coordinates, problem, fits, batch.device)
    objective = objective_in(coordinates, problem, batch.columns)
    rules = rules_in(coordinates, problem, objective, effort, fits.centre[0], fits.held)
    if isinstance(objective, General) and problem.solver == "jaxopt":
        solution = crosscheck.solve(objective, batch, points, fits.starts.sets, rules)
    else:
        solution = solve(objective, batch, points, fits.starts.sets, rules)
    return _as_estimates(coordinates, problem, solution, fits.centre, batch.device)
