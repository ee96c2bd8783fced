"""Fit one model to many data sets at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, warn
from jaxvbgf.fitting.problem import Estimates, Problem
from jaxvbgf.fitting.search import check_density, search_each, sets_per_task
from jaxvbgf.inference.likelihood import akaike, log_likelihood
from jaxvbgf.models.base import Model
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.samples.cells import collapse
from jaxvbgf.solver.status import Status


def _rows(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.atleast_2d(as_floats(name, values))
    if array.shape not in (shape, (1, shape[1])):
        raise InputError(f"{name} has shape {np.shape(values)}. For these lengths it must be ({shape[1]},) or {shape}.")
    return array


def fit_many(
    ages: ArrayLike,
    lengths: ArrayLike,
    *,
    model: str | Model = "typical",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    density: int = 1,
    error: str = "normal",
    solver: str = "lm",
    device: str | None = None,
    progress: Progress = None,
) -> pd.DataFrame:
    """Search each row of `lengths` [data set, fish] for its global optimum.

    `ages` and `weights` are [fish] or [data set, fish]. NaN marks a missing fish, so data sets may differ
    in size. The result has a row for each data set: its parameters, rss, aic, n, converged and status. One
    that cannot be fitted has NaN and a status that says why; it does not disturb the others.
    """
    problem = Problem.of(model, bounds, fixed, error, solver, device)
    density = check_density(density)
    y = np.atleast_2d(as_floats("lengths", lengths))
    if y.ndim != 2 or not y.size:
        raise InputError(f"lengths has shape {y.shape}. Give a row for each data set and a column for each fish.")
    t = _rows("ages", ages, y.shape)
    w = np.ones((1, y.shape[1])) if weights is None else _rows("weights", weights, y.shape)
    if (np.isinf(t) | (t <= -1)).any() or not (np.isnan(w) | ((w > 0) & np.isfinite(w))).all():
        raise InputError(
            "Ages must be finite and above -1, and weights finite and positive. Mark a missing value with NaN."
        )

    negative = y[y < 0]  # simulated noise can be negative, but is never a whole number
    if len(codes := negative[np.isfinite(negative) & (negative == np.round(negative))]):
        warn(
            f"Fitted {len(codes):,} lengths such as {codes[0]:g} as they are. If they mark missing fish, make them NaN."
        )

    def work(part: slice, _: Device) -> tuple[Estimates, np.ndarray, np.ndarray, np.ndarray]:
        age, length, weight = (a if len(a) == 1 else a[part] for a in (t, y, w))
        order = np.argsort(age, axis=1, kind="stable")
        age, length, weight = (np.take_along_axis(a, order, axis=1) for a in (age, length, weight))
        present = ~(np.isnan(age) | np.isnan(length) | np.isnan(weight))
        with np.errstate(all="ignore"):
            response = np.where(present, np.log(length) if problem.log else length, 0.0)
            shift = np.sum(np.where(present, np.log(weight) / 2, 0.0) - (response if problem.log else 0.0), axis=1)
            weight = weight if present.all() else np.where(present, weight, 0.0)
            cells = collapse(np.nan_to_num(np.fmax.accumulate(age, axis=1)), response, weight)
            n = present.sum(axis=1)
            found = search_each(problem, cells, n, density=density)
            rss = np.where(np.isfinite(found.cost), found.cost + cells.within, np.nan)
            return found, rss, akaike(log_likelihood(rss, n) + shift, problem.free), n

    size = min(2 * sets_per_task(problem, len(np.unique(t[0])), density), max(2**20 // y.shape[1], 1))
    parts: list[Any] = []
    with tracker(progress, f"Fitting {problem.model.name}", len(y)) as advance:
        for part in spread(work, spans(len(y), size), problem.devices):
            parts.append(part)
            advance(len(part[1]))
    found = Estimates.join([part[0] for part in parts])
    rss, aic, n = (np.concatenate([part[i] for part in parts]) for i in (1, 2, 3))
    status = pd.Categorical.from_codes(found.status, pd.Index([code.sentence for code in Status]))
    if missing := y.size - n.sum():
        warn(f"Left out {missing:,} fish with a missing value; the column n counts those used.")
    if failed := np.count_nonzero(~found.converged):
        warn(f"{failed:,} of {len(y):,} data sets have no converged fit; the column status says why.")
    table = pd.DataFrame(found.params, columns=problem.model.names)
    return table.assign(rss=rss, aic=aic, n=n, converged=found.converged, status=status.remove_unused_categories())
