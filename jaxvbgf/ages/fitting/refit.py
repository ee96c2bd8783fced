"""The refit of replicates, for one data set or for many, so that each is either solved or accounted for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting import local
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.long_bootstrap import OneKernel, first_in_one_kernel, suits_one_kernel
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.profile import spare_starts
from jaxvbgf.ages.fitting.search import search
from jaxvbgf.ages.fitting.second_starts import SLOW, second_is_better
from jaxvbgf.ages.resampling.fixed_ages import Residuals
from jaxvbgf.ages.resampling.schemes import make_scheme
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.fitting.estimates import Effort, Estimates, Starts, lowest
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.batch import Batch, pack
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling

STARTS_IF_SINGULAR = 8  # where a parameter has no effect at the estimate, no refit would move it from there


class Refitted(NamedTuple):
    """Some replicates of some data sets."""

    sets: np.ndarray
    replicates: slice
    found: Estimates  # those of the first data set, then those of the next


def starts_per_replicate(fitted: Fitted, wanted: int) -> np.ndarray:
    """[data set]. A straight line has no standard errors either, but refits leave it with ease."""
    singular = fitted.lacks_standard_errors
    if "Linf" in fitted.problem.model.names:
        straight = np.isposinf(fitted.problem.value_of("Linf", fitted.best))
        singular = singular & ~straight
    return np.where(singular, max(wanted, STARTS_IF_SINGULAR), wanted)


def refit_replicates(
    fitted: Fitted, resample: str, seeds: np.ndarray, total: int, starts: int = 1
) -> Iterator[Refitted]:
    """Draw and refit `total` replicates of each data set. Those of one data set come in order."""
    each = starts_per_replicate(fitted, starts)
    for count in np.unique(each).tolist():
        alike = np.flatnonzero(each == count)
        devices = fitted.problem.devices(len(alike) * total * count * fitted.groups.width)
        tiling = Tiling.choose(fitted.groups.width, devices[0], fitted.groups.spanning)
        for part in spans(len(alike), tiling.sets):
            sets = alike[part]
            refits = _Refits(fitted.take(sets), resample, seeds[sets], count)
            for some in spread(refits.work, refits.tasks(total, tiling), devices):
                yield some._replace(sets=sets[some.sets])


class _Task(NamedTuple):
    sets: slice
    replicates: slice
    in_one_kernel: bool


class _Refits:
    """The refits of data sets that one batch holds, each with `count` starts for a replicate."""

    def __init__(self, fitted: Fitted, resample: str, seeds: np.ndarray, count: int) -> None:
        self.fitted, self.seeds, self.count = fitted, seeds, count
        self.scheme, self.sets = make_scheme(resample, fitted.original()), np.arange(len(fitted))
        self.effort = Effort.for_replicates(int(fitted.groups.n.max()))
        self.one_kernel = OneKernel(fitted, self.effort)
        self.points = fitted.best.x[:, None]  # [data set, start, coordinate]
        if count > 1:
            spares = [spare_starts(fitted.take(self.sets[i : i + 1]), count) for i in self.sets]
            most = max(map(len, spares))  # a data set with fewer starts repeats them
            self.points = np.array([np.resize(points, (most, points.shape[1])) for points in spares])

    def _task_size(self, fits: int, tiling: Tiling) -> int:
        """In replicates. With many fish of few ages the draws are the cost, and must not make a task long."""
        size = min(-(-fits // self.count), tiling.queue * 8192 // self.fitted.fish.size + 1)
        return min(tiling.whole_strips(size), tiling.sets)

    def tasks(self, total: int, tiling: Tiling) -> Iterator[_Task]:
        on_device = isinstance(self.scheme, Residuals)
        early = min(first_in_one_kernel(tiling), total)
        if early < total and not (on_device and self.count == 1 and suits_one_kernel(self.fitted, tiling)):
            early = total
        early_size = self._task_size(tiling.task, tiling)
        later_size = self._task_size(tiling.for_long_runs().queue, tiling.for_long_runs())
        room = early_size if early else later_size
        together = max(room // tiling.whole_strips(total), 1) if on_device else 1
        for sets in spans(len(self.sets), together):
            yield from (_Task(sets, part, in_one_kernel=False) for part in spans(early, early_size))
            for first in range(early, total, later_size):
                yield _Task(sets, slice(first, min(first + later_size, total)), in_one_kernel=True)

    def work(self, task: _Task, device: Device) -> Refitted:
        """Only `Residuals` and its kin hand their replicates to the solver without leaving the device."""
        keys, first = draws.replicate_keys(self.seeds[task.sets], task.replicates), task.sets.start
        if not isinstance(self.scheme, Residuals):
            found = self._of_groups(self.scheme.compiled_groups(keys[0], first, device), first, device)
        elif task.in_one_kernel:
            found = self._in_one_kernel(self.scheme, keys, first, device)
        else:
            found = self._kernel_by_kernel(self.scheme, keys, first, device)
        return Refitted(self.sets[task.sets], task.replicates, found)

    def _of_groups(self, groups: AgeGroups, which: int, device: Device) -> Estimates:
        data_set, best = slice(which, which + 1), self.fitted.best
        return _refit_groups(
            self.fitted.problem, groups, self.points[data_set], best.nuisance[data_set], self.effort, device
        )

    def _failures(self, found: Estimates, keys: np.ndarray, first: int) -> Iterator[tuple[int, np.ndarray, AgeGroups]]:
        """Each data set with replicates that failed, their rows in `found`, and those drawn again on the host."""
        failed = np.flatnonzero(~found.converged)
        sets = first + failed // keys.shape[1]
        for which in np.unique(sets).tolist():
            yield which, failed[sets == which], self.scheme.groups(keys.ravel()[failed[sets == which]], which)

    def _in_one_kernel(self, scheme: Residuals, keys: np.ndarray, first: int, device: Device) -> Estimates:
        """The rare replicate that fails there is refitted as an early one would be."""
        found = self.one_kernel.refit(scheme, keys, first, device)
        if not found.converged.all():
            found = Estimates(*map(np.array, found))  # a kernel's result cannot be written to
            for which, rows, groups in self._failures(found, keys, first):
                found.put(rows, self._of_groups(groups, which, device))
        return found

    def _kernel_by_kernel(self, scheme: Residuals, keys: np.ndarray, first: int, device: Device) -> Estimates:
        problem, (batch, places) = self.fitted.problem, scheme.batch(keys, first, device)
        origin = first + np.arange(len(keys)).repeat(keys.shape[1] if len(keys) > 1 else 1)
        found = _refit(problem, batch, places, self.points[origin], self.fitted.best.nuisance[origin], self.effort)
        for which, rows, groups in self._failures(found, keys, first):
            found.put(rows, _searched_afresh(problem, groups, self.points[which]))
        return found


def jackknife(fitted: Fitted, units: np.ndarray) -> Estimates:
    """The fit of one data set without each of `units` [fish] in turn."""
    units = draws.jackknife_groups(units)
    problem, groups, count = fitted.problem, fitted.groups, units.max() + 1
    devices, effort = problem.devices(count * groups.width), Effort.for_replicates(int(groups.n[0]))

    def work(part: slice, device: Device) -> Estimates:
        kept = problem.likelihood.grouped(fitted.fish, units != np.arange(part.start, part.stop)[:, None])
        return _refit_groups(problem, kept, fitted.best.x[None], fitted.best.nuisance, effort, device)

    size = min(Tiling.choose(groups.width, devices[0], groups.spanning).sets, max(2**20 // fitted.fish.size, 1))
    return Estimates.join(list(spread(work, spans(count, size), devices)))


def _refit_groups(
    problem: Problem, groups: AgeGroups, points: np.ndarray, nuisance: np.ndarray, effort: Effort, device: Device
) -> Estimates:
    """Refit replicates of one data set that are on the host. Some may be unable to identify the model."""
    out = problem.blank(len(groups), Status.UNDERDETERMINED)
    usable = np.flatnonzero(problem.usable(groups))
    if len(usable):
        batch = pack(problem.likelihood.data_sets(groups), device)
        out.put(usable, _refit(problem, batch, usable, points, nuisance, effort))
    if len(failed := usable[~out.converged[usable]]):
        out.put(failed, _searched_afresh(problem, groups[failed], points[0]))
    return out


def _refit(
    problem: Problem, batch: Batch, places: np.ndarray, points: np.ndarray, nuisance: np.ndarray, effort: Effort
) -> Estimates:
    """The best fit from `points` [replicate or 1, start, coordinate] of the batch's data set at each place.

    The first start is the estimate, and times of year stay on its branch.
    """
    model, count, each = problem.model, len(places), points.shape[1]
    x = np.broadcast_to(points, (count, *points.shape[1:]))
    centre = problem.times_of_year(x[:, 0])
    nuisances = np.broadcast_to(nuisance, (count, nuisance.shape[1])).repeat(each, axis=0)
    starts = Starts(x.reshape(count * each, -1), places.repeat(each), nuisances)
    found = local.refine(problem, batch, local.Fits(starts, centre.repeat(each)), effort)

    slow = each * np.flatnonzero(found.steps[::each] >= SLOW)
    if len(slow) and model.restarts.has_likeliest:
        again = Starts(model.restarts.likeliest(found.x[slow]), starts.sets[slow], found.nuisance[slow])
        other = local.refine(problem, batch, local.Fits(again, centre[slow // each]), effort)
        better = second_is_better(model, other.x, other.cost, other.status, found.cost[slow])
        found.put(slow[better], other.take(better))
    if each > 1:
        _, rows = lowest(found.cost + batch.offset[starts.sets], np.arange(count).repeat(each), found.converged)
        found = found.take(rows)
    return found


def _searched_afresh(problem: Problem, groups: AgeGroups, points: np.ndarray) -> Estimates:
    """A global search of replicates whose refit from `points` [start, coordinate] did not converge.

    If that fails too, a replicate's parameters are NaN and its status says why.
    """
    # The search measures its curves from the first age, which must have fish or their basis is all but flat.
    within_ages = replace(groups, age=np.clip(groups.age, *groups.age_range()))
    found = search(problem, within_ages, centre=problem.times_of_year(points[:1])).best
    found.params[~found.converged] = found.x[~found.converged] = np.nan
    return found
