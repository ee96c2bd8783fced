"""Take any start to its local optimum. Every search, refit and profile ends in this one call of the solver."""

import math
from collections.abc import Mapping

import numpy as np

from jaxvbgf.fitting.estimates import Effort, Estimates, Starts
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.parameterisation import Parameterisation, parameterisation
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.solver import crosscheck
from jaxvbgf.solver.batch import Batch, solve
from jaxvbgf.solver.objective import General, Objective, Separable
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules

# The longest step in a coordinate along which the linear model holds for no more than part of a year.
STRIDES = {"ts": 0.25, "NGT": 0.3}

Held = Mapping[str, np.ndarray]  # for some fixed parameters, each fit's own value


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


def _refine_in(
    coordinates: Parameterisation,
    problem: Problem,
    batch: Batch,
    starts: Starts,
    effort: Effort,
    centre: np.ndarray,
    held: Held,
) -> Estimates:
    model, names, ranges, device = problem.model, coordinates.names, problem.ranges, batch.device
    if np.ptp(centre) and coordinates.box(ranges, 0) != coordinates.box(ranges, 1):
        found = problem.blank(len(centre), Status.RUNNING)
        for value in np.unique(centre):  # a call of the solver has one box
            rows = centre == value
            own = {name: column[rows] for name, column in held.items()}
            found.put(rows, _refine_in(coordinates, problem, batch, starts.take(rows), effort, centre[rows], own))
        return found

    z = starts.x
    if isinstance(model, Reparameterised) and not coordinates.working:
        if "Linf" in names:
            z = model.with_asymptote(z, *((held["Linf"],) * 2 if "Linf" in held else ranges["Linf"]))
        x = parameterisation(model, model.coordinates).folded(z, ranges, centre)
        z = pointwise(coordinates.from_point, *x.T, device=device)

    # The solver's point is the curve's coordinates, the likelihood's, and the reference age.
    nuisance, size = problem.likelihood.nuisance, len(names)
    own_columns = np.arange(size, size + len(nuisance))
    z = np.array(z, order="F")
    if nuisance:
        given = [one.start for one in nuisance] if starts.nuisance is None else starts.nuisance
        z = np.insert(z, [size] * len(nuisance), given, axis=1)
    lower, upper = np.array([*coordinates.box(ranges, centre[0]), *((one.lower, one.upper) for one in nuisance)]).T
    for column, low, high in zip(z.T, lower, upper, strict=False):
        if low > -math.inf or high < math.inf:
            np.clip(column, low, high, out=column)
    for name, values in held.items():
        z[:, names.index(name)] = values

    objective: Objective = problem.likelihood.objective(coordinates.mean, size, batch.columns)
    if isinstance(model, Bertalanffy) and problem.separable_in(coordinates):
        objective = Separable(model.basis, size - 2)
    strides = [STRIDES.get(name, math.inf) if model.seasonal else math.inf for name in names]
    limits = lower, upper, [name in held for name in names] + [False] * len(nuisance)
    rules = Rules(
        *(np.array(values[: objective.moving]) for values in (*limits, strides + [one.stride for one in nuisance])),
        tolerance=np.float64(effort.tolerance),
        max_steps=np.float64(effort.max_steps),
    )  # type: ignore[misc]
    if isinstance(objective, General) and problem.solver == "jaxopt":
        solution = crosscheck.solve(objective, batch, z, starts.sets, rules)
    else:
        solution = solve(objective, batch, z, starts.sets, rules)

    z = coordinates.folded(np.delete(solution.x, own_columns, axis=1) if nuisance else solution.x, ranges, centre)
    x = z if coordinates.working else pointwise(coordinates.to_point, *z.T, device=device)
    params = pointwise(parameterisation(model, model.names).from_point, *x.T, device=device)[:, : len(model.names)]
    for index, name in enumerate(model.names):
        if name in names:  # exactly as solved, so that a value on a bound is that bound
            params[:, index] = z[:, names.index(name)]
    cost = np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
    return Estimates(x, params, solution.x[:, own_columns], cost, solution.status, solution.steps)
