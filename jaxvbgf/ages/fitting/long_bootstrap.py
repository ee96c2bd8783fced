"""Refit the later replicates of a long bootstrap in one compiled call for each task.

That kernel is several times as fast as the solver that a search has already compiled, but takes seconds to compile. So
the first replicates, which are all that most users ask for, go without it. The division is by a replicate's number, so
that no replicate depends on how many follow it.
"""

import functools
from collections.abc import Hashable
from typing import NamedTuple, cast

import numpy as np

from jaxvbgf.ages.fitting import local, replicate_kernel
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.resampling.fixed_ages import Residuals
from jaxvbgf.fitting.estimates import Effort, Estimates
from jaxvbgf.runtime import users_code
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket, fetch, padded, place
from jaxvbgf.runtime.memory import give_back_freed
from jaxvbgf.solver import lanes
from jaxvbgf.solver.batch import Batch, Solution
from jaxvbgf.solver.observations import AcrossLanes, AlongObservations
from jaxvbgf.solver.precision import ROUNDING_OF_FLOAT32
from jaxvbgf.solver.step import Rules
from jaxvbgf.solver.tiling import NARROW_BLOCK, Tiling

_SHORT_BOOTSTRAP = 10_240  # replicates, in whole strips
_FEWEST_ROWS = 32  # of each column of the design, so that most data share one compiled shape
_FEWEST_FILLS = 4  # of the lanes, by a task. With fewer, most lanes would wait for the slowest.


def first_in_one_kernel(tiling: Tiling) -> int:
    """The number of the first replicate that counts as later."""
    return max(_SHORT_BOOTSTRAP, _FEWEST_FILLS * tiling.lanes)


def suits_one_kernel(fitted: Fitted, tiling: Tiling) -> bool:
    """A user's own code is compiled again in every process, which the kernel would seldom repay."""
    problem = fitted.problem
    coordinates, *later = problem.parameterisations
    has_users_code = users_code.version((problem.model, problem.likelihood)) is not None
    one_design = all(len(column) == 1 for column in problem.likelihood.data_sets(fitted.groups).design.values())
    one_solve = coordinates.working and not later and problem.solver == "lm"
    return (
        one_solve and one_design and not has_users_code and tiling.for_long_runs().sets >= _FEWEST_FILLS * tiling.lanes
    )


def resolvable_in_float32(fitted: Fitted, effort: Effort) -> np.ndarray:
    """[data set]: whether rounding its ages and lengths to float32 moves the residuals by less than the tolerance."""
    groups, error = fitted.groups, fitted.problem.likelihood.error
    with np.errstate(all="ignore"):
        later = fitted.problem.curves(fitted.best.x, groups.age + ROUNDING_OF_FLOAT32 * np.abs(groups.age).max())
        rounding = ROUNDING_OF_FLOAT32 * np.abs(fitted.expected) + np.abs(error.response(later) - fitted.expected)
        # Of all the groups' rounding, only as much moves the optimum as lies along its few coordinates.
        share = min(len(fitted.problem.model.names) / groups.width, 1)
        return share * np.sum(groups.weight * rounding**2, axis=1) < effort.tolerance * fitted.rss


@functools.cache
def _once_loaded(program: replicate_kernel.Program) -> None:
    """Give back freed memory, only once for each program: it costs time when the next bootstrap takes it again."""
    give_back_freed()


class _Prepared(NamedTuple):
    """The arguments of the kernel that all tasks share."""

    solver: lanes.Program
    originals: replicate_kernel.Originals
    rules: Rules


class OneKernel:
    """The refits of data sets that `suits_one_kernel`, each from its estimate."""

    def __init__(self, fitted: Fitted, effort: Effort) -> None:
        self.fitted, self.effort = fitted, effort
        self._sent: dict[Device, _Prepared] = {}

    def _prepare(self, batch: Batch) -> _Prepared:
        problem, best, tiling = self.fitted.problem, self.fitted.best, batch.tiling
        (coordinates,), room = problem.parameterisations, len(batch.data.offset)
        objective = local.objective_in(coordinates, problem, batch.columns)
        # One design fills only the first few rows of each column's share.
        design = fetch(batch.data.design).reshape(len(batch.columns.design), -1, tiling.block)
        originals = replicate_kernel.Originals(
            design[:, : bucket(tiling.blocks, _FEWEST_ROWS)].reshape(-1, tiling.block),
            batch.data.sizes,
            batch.data.offset,
            estimates=padded(local.solver_points(problem, best.x, best.nuisance).T, room, axis=1),
            centres=padded(problem.times_of_year(best.x), room),
            resolvable=padded(resolvable_in_float32(self.fitted, self.effort), room),
        )
        layout = AcrossLanes if tiling.block == NARROW_BLOCK and not tiling.wide else AlongObservations
        solver = lanes.Program(objective, batch.columns, tiling.lanes, layout)
        rules = local.rules_in(coordinates, problem, objective, self.effort)
        return _Prepared(solver, *place(batch.device, (originals, rules)))

    def refit(self, scheme: Residuals, keys: np.ndarray, first: int, device: Device) -> Estimates:
        """Replicates [data set, replicate] of the data sets from `first` on, those of one data set together."""
        problem, model = self.fitted.problem, self.fitted.problem.model
        asked = scheme.request(keys, first, device, long_run=True)
        if first_task := device not in self._sent:
            self._sent[device] = self._prepare(asked.original)
        solver, originals, rules = self._sent[device]
        solver = solver._replace(lanes=min(solver.lanes, len(asked.replicates.keys)))
        angles = tuple((one.name, problem.ranges[one.name]) for one in model.parameters if one.angle)
        program = replicate_kernel.Program(model, angles, asked.program, solver)
        fields = fetch(replicate_kernel.refit(device, program, asked.pool, asked.replicates, originals, rules))
        if first_task:
            _once_loaded(cast(Hashable, program))
        rows = (fields[:, : keys.size] if len(keys) == 1 else fields[:, asked.places]).T
        solution, params = Solution.of(rows[:, : -len(model.names)]), rows[:, -len(model.names) :]
        x, nuisance = local.curves_and_nuisance(problem, solution.x)
        return Estimates(x, params, nuisance, solution.cost, solution.status, solution.steps)
