"""The refit of replicates, for one data set or for many, so that each is either solved or accounted for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.fitting import local
from jaxvbgf.fitting.estimates import Effort, Estimates, Starts, lowest
from jaxvbgf.fitting.fitted import Fitted
from jaxvbgf.fitting.prediction import Predictor
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.fitting.profile import spare_starts
from jaxvbgf.fitting.search import search
from jaxvbgf.models.bertalanffy import named
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.base import Scheme
from jaxvbgf.resampling.schemes import make_scheme
from jaxvbgf.runtime import blas
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.samples.age_groups import AgeGroups
from jaxvbgf.solver.batch import Batch, pack
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling

STARTS_IF_SINGULAR = 8  # where a parameter has no effect at the estimate, no refit would move it from there
_JACKKNIFE_UNITS = 2000  # with more than this, they are left out in this many random groups
_SLOW = 7  # steps. A refit that takes this many is in a flat valley, which may hold a second optimum.
_PILOT = 1024  # replicates, of a seed of their own, from which the starts of the others are predicted
_PILOT_SEED = 2**64 - 1
_FIRST_PREDICTED = 32_768  # a shorter bootstrap would not repay its pilot


class Refitted(NamedTuple):
    """Some replicates of some data sets."""

    sets: np.ndarray
    replicates: slice
    found: Estimates  # those of the first data set, then those of the next


def starts_per_replicate(fitted: Fitted, wanted: int) -> np.ndarray:
    """[data set]. A straight line has no standard errors either, but refits leave it with ease."""
    straight = (
        np.isposinf(fitted.problem.value_of("Linf", fitted.best)) if "Linf" in fitted.problem.model.names else False
    )
    return np.where(fitted.lacks_standard_errors & ~np.array(straight), max(wanted, STARTS_IF_SINGULAR), wanted)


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
            for some in _refit_alike(fitted.take(sets), resample, seeds[sets], total, count, tiling, devices):
                yield some._replace(sets=sets[some.sets])


def _refit_alike(
    fitted: Fitted, resample: str, seeds: np.ndarray, total: int, count: int, tiling: Tiling, devices: list[Device]
) -> Iterator[Refitted]:
    """For data sets that one batch holds, each with `count` starts for a replicate."""
    problem, scheme, sets = fitted.problem, make_scheme(resample, fitted.original()), np.arange(len(fitted))
    points = fitted.best.x[:, None]
    if count > 1:
        spares = [spare_starts(fitted.take(sets[i : i + 1]), count) for i in sets]
        points = np.array([np.resize(own, (max(map(len, spares)), own.shape[1])) for own in spares])
    effort = Effort.for_replicates(int(fitted.groups.n.max()))

    def work(task: tuple[slice, slice], device: Device) -> Refitted:
        own, replicates = task
        keys = draws.replicate_keys(seeds[own], replicates)
        origin = sets[own].repeat(keys.shape[1])
        if not scheme.on_device:
            groups = scheme.compiled_groups(keys[0], own.start, device)
            found = _refit_groups(problem, groups, points[own], fitted.best.nuisance[own], effort, device)
            return Refitted(sets[own], replicates, found)

        def redraw(rows: np.ndarray) -> Iterator[AgeGroups]:
            for which in np.unique(origin[rows]):
                yield scheme.groups(keys.ravel()[rows[origin[rows] == which]], which)

        batch, places = scheme.batch(keys, own.start, device)
        starts = (
            (points[own], fitted.best.nuisance[own])
            if len(keys) == 1
            else (points[origin], fitted.best.nuisance[origin])
        )
        predicted = None
        if predictor and replicates.start >= _FIRST_PREDICTED:
            predicted = predictor.points(batch.responses(slice(len(places)))[:, : fitted.groups.width])
        return Refitted(sets[own], replicates, _refit(problem, batch, places, *starts, effort, redraw, predicted))

    # With many fish of few ages the draws are the cost, and must not make a task long.
    size = min(-(-tiling.task // count), tiling.queue * 8192 // fitted.fish.size + 1)
    size = min(tiling.whole_strips(size), tiling.sets)
    together = max(size // tiling.whole_strips(total), 1) if scheme.on_device else 1
    predictable = scheme.on_device and len(sets) == count == 1 and problem.always_separable and not tiling.wide
    # Without seasons, a step costs no more than the prediction that would save it.
    wanted = predictable and problem.model.seasonal and total > _FIRST_PREDICTED and tiling.sets >= _PILOT
    predictor = _predictor(fitted, scheme, effort, devices[0]) if wanted else None
    return spread(work, ((own, part) for own in spans(len(sets), together) for part in spans(total, size)), devices)


def _predictor(fitted: Fitted, scheme: Scheme, effort: Effort, device: Device) -> Predictor | None:
    """From a pilot that depends on neither the seed nor the total. None unless it shows one plain optimum.

    Where some refits are slow, or end elsewhere from their predicted starts, a replicate's optimum could depend on
    its start. Every replicate then starts from the estimate.
    """
    problem, groups = fitted.problem, fitted.groups
    batch, places = scheme.batch(draws.replicate_keys(_PILOT_SEED, slice(0, _PILOT)), 0, device)
    centre = _centres(problem, fitted.best.x)[0]
    found = local.refine(problem, batch, Starts(fitted.best.x.repeat(_PILOT, axis=0), places), effort, centre)
    if not found.converged.all() or found.steps.max() >= _SLOW:
        return None
    means, curves = batch.responses(slice(_PILOT))[:, : groups.width], problem.curves(found.x, groups.age)
    if not np.isfinite(curves).all():
        return None
    with blas.single_threaded():
        predictor = Predictor.trained(means, groups.weight[0], curves, found.x)
    again = local.refine(
        problem, batch, Starts(_at_reference(predictor.points(means), found.x), places), effort, centre
    )
    same = np.abs(again.cost - found.cost) <= 10 * effort.tolerance * (found.cost + batch.offset[places])
    return predictor if (same & again.converged).all() and again.steps.mean() < found.steps.mean() - 0.7 else None


def _at_reference(predicted: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The predicted points with exactly the reference age of these."""
    return replace(named(predicted.T), reference=named(x.T).reference).rows()


def _centres(problem: Problem, x: np.ndarray) -> np.ndarray:
    """For each point, the time of year that those of its refits stay near."""
    coordinates = problem.model.coordinates
    return x[:, coordinates.index("ts")] if "ts" in coordinates else np.full(len(x), 0.5)


def jackknife(fitted: Fitted, units: np.ndarray) -> Estimates:
    """The fit of one data set without each of `units` [fish] in turn."""
    if units.max() >= _JACKKNIFE_UNITS:
        units = (np.random.default_rng(0).permutation(units.max() + 1) % _JACKKNIFE_UNITS)[units]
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
    out, usable = problem.blank(len(groups), Status.UNDERDETERMINED), np.flatnonzero(problem.usable(groups))
    if len(usable):
        batch = pack(problem.likelihood.data_sets(groups), device)
        redraw = lambda rows: iter([groups[usable[rows]]])  # noqa: E731
        out.put(usable, _refit(problem, batch, usable, points, nuisance, effort, redraw))
    return out


def _refit(
    problem: Problem,
    batch: Batch,
    places: np.ndarray,
    points: np.ndarray,
    nuisance: np.ndarray,
    effort: Effort,
    redraw: Callable[[np.ndarray], Iterator[AgeGroups]],
    predicted: np.ndarray | None = None,
) -> Estimates:
    """The best fit from `points` [replicate or 1, start, coordinate] of the batch's data set at each place.

    The first start is the estimate, and times of year stay on its branch. `predicted` [replicate, coordinate] takes
    its place as a start. A replicate that does not converge is drawn again on the host, for a global search. If
    that fails too, its parameters are NaN and its status says why.
    """
    model, count, each = problem.model, len(places), points.shape[1]
    points = np.broadcast_to(points, (count, *points.shape[1:]))
    centre = _centres(problem, points[:, 0])
    if predicted is not None:
        points = _at_reference(predicted, points[:, 0])[:, None]
    nuisance = np.broadcast_to(nuisance, (count, nuisance.shape[1])).repeat(each, axis=0)
    starts = Starts(points.reshape(count * each, -1), places.repeat(each), nuisance)
    found = local.refine(problem, batch, starts, effort, centre.repeat(each))

    slow = each * np.flatnonzero(found.steps[::each] >= _SLOW)
    if len(slow) and (second := model.restarts.likeliest(found.x[slow])) is not None:
        again = Starts(second, starts.sets[slow], found.nuisance[slow])
        other = local.refine(problem, batch, again, effort, centre[slow // each])
        better = other.converged & (other.cost < found.cost[slow] * (1 - 1e-7)) & ~model.staircases.single_step(other.x)
        found.put(slow[better], other.take(better))
    if each > 1:
        _, rows = lowest(found.cost + batch.offset[starts.sets], np.arange(count).repeat(each), found.converged)
        found = found.take(rows)

    failed = np.flatnonzero(~found.converged)
    for groups in redraw(failed) if len(failed) else ():
        rows, failed = np.split(failed, [len(groups)])
        # The search measures its curves from the first age, which must have fish or their basis is all but flat.
        groups = replace(groups, age=np.clip(groups.age, *groups.age_range()))
        searched = search(problem, groups, centre=centre[rows]).best
        searched.params[~searched.converged] = searched.x[~searched.converged] = np.nan
        found.put(rows, searched)
    return found
