"""Take any start to its local optimum. Every search, refit and profile ends in this one call of the solver."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from jax import Array

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.fitting.estimates import Effort, Estimates, Held, Starts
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


def refine(
    problem: Problem,
    batch: Batch,
    starts: Starts,
    effort: Effort,
    centre: float | np.ndarray = 0.5,
    held: Held | None = None,
) -> Estimates:
    """Make each fit of `starts`, on the batch's device.

    Times of year come out within half a year of `centre`: one value, or one for each fit.
    """
    centres, held = np.broadcast_to(centre, len(starts.x)), held or {}
    coordinates, *later = problem.parameterisations
    found = new = _refine_in(coordinates, problem, batch, starts, effort, centres, held)
    pending = np.arange(len(starts.x))
    for wider in later:
        pending, coordinates = pending[~_within_bounds(problem, coordinates, new)], wider
        if not len(pending):
            break
        values = {name: value[pending] for name, value in held.items()}
        new = _refine_in(coordinates, problem, batch, starts.take(pending), effort, centres[pending], values)
        found.put(pending, new)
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
    own = [(one.lower, one.upper) for one in problem.likelihood.nuisance]
    return np.array([*coordinates.box(problem.ranges, centre), *own]).T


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
    own = problem.likelihood.nuisance
    given = [one.start for one in own] if nuisance is None else nuisance
    return np.array(np.insert(z, [z.shape[1] - 1] * len(own), given, axis=1) if own else z, order="F")


def curves_and_nuisance(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `solver_points`."""
    own = slice(-1 - len(problem.likelihood.nuisance), -1)
    return np.delete(points, own, axis=1) if problem.likelihood.nuisance else points, points[:, own]


def _started_in(
    coordinates: Parameterisation, problem: Problem, starts: Starts, centre: np.ndarray, held: Held, device: Device
) -> np.ndarray:
    """The solver's points for these starts: in the coordinates, within their box, and at the held values."""
    model, z = problem.model, starts.x
    if isinstance(model, Reparameterised) and not coordinates.working:
        if "Linf" in coordinates.names:
            z = model.with_asymptote(z, *((held["Linf"],) * 2 if "Linf" in held else problem.ranges["Linf"]))
        x = parameterisation(model, model.coordinates).folded(z, problem.ranges, centre)
        z = pointwise(coordinates.from_point, *x.T, device=device)
    points = solver_points(problem, z, starts.nuisance)
    for column, low, high in zip(points.T, *_box(coordinates, problem, centre[0]), strict=False):
        if low > -math.inf or high < math.inf:
            np.clip(column, low, high, out=column)
    for name, values in held.items():
        points[:, coordinates.names.index(name)] = values
    return points


def _as_estimates(
    coordinates: Parameterisation, problem: Problem, solution: Solution, centre: np.ndarray, device: Device
) -> Estimates:
    model, (z, nuisance) = problem.model, curves_and_nuisance(problem, solution.x)
    z = coordinates.folded(z, problem.ranges, centre)
    x = z if coordinates.working else pointwise(coordinates.to_point, *z.T, device=device)
    params = pointwise(parameterisation(model, model.names).from_point, *x.T, device=device)[:, : len(model.names)]
    for index, name in enumerate(model.names):
        if name in coordinates.names:  # exactly as solved, so that a value on a bound is that bound
            params[:, index] = z[:, coordinates.names.index(name)]
    cost = np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
    return Estimates(x, params, nuisance, cost, solution.status, solution.steps)


def _refine_in(
    coordinates: Parameterisation,
    problem: Problem,
    batch: Batch,
    starts: Starts,
    effort: Effort,
    centre: np.ndarray,
    held: Held,
) -> Estimates:
    if np.ptp(centre) and coordinates.box(problem.ranges, 0) != coordinates.box(problem.ranges, 1):
        found = problem.blank(len(centre), Status.RUNNING)
        for value in np.unique(centre):  # a call of the solver has one box
            rows = centre == value
            own = {name: column[rows] for name, column in held.items()}
            found.put(rows, _refine_in(coordinates, problem, batch, starts.take(rows), effort, centre[rows], own))
        return found

    points = _started_in(coordinates, problem, starts, centre, held, batch.device)
    objective = objective_in(coordinates, problem, batch.columns)
    rules = rules_in(coordinates, problem, objective, effort, centre[0], held)
    if isinstance(objective, General) and problem.solver == "jaxopt":
        solution = crosscheck.solve(objective, batch, points, starts.sets, rules)
    else:
        solution = solve(objective, batch, points, starts.sets, rules)
    return _as_estimates(coordinates, problem, solution, centre, batch.device)
