"""Fit one model to many data sets at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.search import fit_catch, sets_per_task, starts_per_set
from jaxvbgf.ages.fitting.support import Job, fit_and_judge
from jaxvbgf.ages.inference.options import FitManyOptions
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.errors import InputError, warn
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.options.declaring import takes
from jaxvbgf.progress import tracker
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling


def _rows(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.atleast_2d(as_floats(name, values))
    if array.shape not in (shape, (1, shape[1])):
        raise InputError(f"{name} has shape {np.shape(values)}. For these lengths it must be ({shape[1]},) or {shape}.")
    return array


def _present(given: Catch) -> Catch:
    """The catch with weight 0, and harmless values, for each fish that has a NaN."""
    assert given.weight is not None
    missing = np.isnan(given.age) | np.isnan(given.length) | np.isnan(given.weight)
    if given.unit is not None:
        missing = missing | np.isnan(given.unit)
    if not missing.any():
        return given
    oldest = np.nan_to_num(np.fmax.reduce(given.age, axis=1, keepdims=True))
    return Catch(
        np.where(np.isnan(given.age), oldest, given.age),
        np.where(missing, 1.0, given.length),
        np.where(missing, 0.0, given.weight),
        unit=None if given.unit is None else np.nan_to_num(given.unit),
        sort_lengths=False,
    )


def _columns(fitted: Fitted, sets: np.ndarray, with_errors: bool) -> dict[str, np.ndarray]:
    columns = {"set": sets, "params": fitted.best.params, "status": fitted.best.status}
    columns |= {"rss": fitted.rss, "aic": fitted.aic, "n": fitted.groups.n.astype(np.int64)}
    if with_errors:
        likelihood, scatter = fitted.problem.likelihood, fitted.scatter
        columns["error"] = np.full(len(sets), likelihood.error.name, object)
        columns["random_effect"] = np.full(len(sets), likelihood.random_effect)
        columns |= {"sigma": scatter.sigma, "tau": scatter.tau}
    return columns


@takes(FitManyOptions)
def fit_many(options: FitManyOptions) -> pd.DataFrame:
    """Search each row of `lengths` [data set, fish] for its global optimum.

    `ages`, `weights` and `random_effect` are [fish] or [data set, fish].
    NaN marks a missing fish, so data sets may differ in size. The result has a row for each data set: its
    parameters, rss, aic, n, converged and status; and unless it is least squares, error, random_effect, sigma
    and tau. One that cannot be fitted has NaN and a status that says why; it does not disturb the others.
    """
    request = Request.of(options.model, options, random_effect=options.random_effect is not None, several=False)
    ((problem, plan),) = request.jobs
    plan = replace(plan, wanted="flags" if request.auto else "best")
    y = np.atleast_2d(as_floats("lengths", options.lengths))
    if y.ndim != 2 or not y.size:
        raise InputError(f"lengths has shape {y.shape}. Give a row for each data set and a column for each fish.")
    t = _rows("ages", options.ages, y.shape)
    w = np.ones((1, y.shape[1])) if options.weights is None else _rows("weights", options.weights, y.shape)
    if (np.isinf(t) | (t <= -1)).any() or not (np.isnan(w) | ((w > 0) & np.isfinite(w))).all():
        raise InputError(
            "Ages must be finite and above -1, and weights finite and positive. Mark a missing value with NaN."
        )

    negative = y[y < 0]  # simulated noise can be negative, but is never a whole number
    if len(codes := negative[np.isfinite(negative) & (negative == np.round(negative))]):
        warn(
            f"Fitted {len(codes):,} lengths such as {codes[0]:g} as they are. If they mark missing fish, make them NaN."
        )

    units = None if options.random_effect is None else _rows("random_effect", options.random_effect, y.shape)
    whole = Catch(t, y, w, unit=units, sort_lengths=False)

    def work(part: slice, _: Device) -> list[dict[str, np.ndarray]]:
        catch, sets = _present(whole[part]), np.arange(part.start, part.stop)
        with np.errstate(all="ignore"):  # a data set that cannot be fitted has a status that says so
            if not request.auto:
                return [_columns(fit_catch(problem, catch, plan), sets, not problem.likelihood.least_squares)]
            parts = fit_and_judge([Job(problem, plan)], catch, auto=True).parts
            return [_columns(one.reported[0], sets[one.sets], True) for one in parts]

    width = len(np.unique(t[0]))
    devices = problem.devices(len(y) * starts_per_set(problem, plan.density) * width)
    screened, tiling = plan.may_screen and len(t) == len(w) == 1, Tiling.choose(width, devices[0])
    size = sets_per_task(problem, tiling, plan.density, screened=screened) * (1 if screened else 2)
    size = min(size, max(2**20 // y.shape[1], 1))
    parts: list[dict[str, np.ndarray]] = []
    with tracker(options.progress, f"Fitting {problem.model.name}", len(y)) as advance:
        for done in spread(work, spans(len(y), size), devices):
            parts += done
            advance(sum(len(part["set"]) for part in done))
    order = np.argsort(np.concatenate([part.pop("set") for part in parts]))
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    table, codes = pd.DataFrame(columns.pop("params"), columns=problem.model.names), columns.pop("status")
    status, converged = (
        pd.Categorical.from_codes(codes, pd.Index([s.sentence for s in Status])),
        codes == Status.CONVERGED,
    )
    if missing := y.size - columns["n"].sum():
        warn(f"Left out {missing:,} fish with a missing value; the column n counts those used.")
    if failed := np.count_nonzero(~converged):
        warn(f"{failed:,} of {len(y):,} data sets have no converged fit; the column status says why.")
    table = table.assign(**{name: columns.pop(name) for name in ("rss", "aic", "n")})
    return table.assign(converged=converged, status=status.remove_unused_categories(), **columns)
