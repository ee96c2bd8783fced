"""Fit one model to one sample."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxvbgf.errors import InputError, unknown, warn
from jaxvbgf.fitting.optima import Search, find_optima
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.inference.flags import find_flags
from jaxvbgf.inference.likelihood import covariance, log_likelihood
from jaxvbgf.inference.result import Fit, Found
from jaxvbgf.models.base import Model
from jaxvbgf.samples.cells import Cells, Fish
from jaxvbgf.samples.prepare import prepare
from jaxvbgf.samples.sample import Sample


def read_samples(data: Any, seasonal: bool, /, **reading: Any) -> tuple[Sample, ...]:
    """A caller's data as checked groups. What the caller should know of them is raised as warnings."""
    known = list(inspect.signature(prepare).parameters)[1:]
    if strangers := [name for name in reading if name not in known]:
        raise unknown("option", strangers[0], known)
    prepared = prepare(data, **reading)
    warn(*prepared.cautions(seasonal=seasonal))
    return prepared.samples


def _check(problem: Problem, sample: Sample) -> Cells:
    """The sample's cells, if they can identify the model."""
    n, name = len(sample.age), problem.model.name
    if not n:
        raise InputError("No fish has both an age and a length. Check the columns and the codes for missing values.")
    cells = Fish.of(sample, log=problem.log).cells()
    times = cells.times_of_year()[0]
    messages = {
        "constant": f"Every length is {sample.length[0]:g}, so there is no growth to fit. Check the length column.",
        "seasons": f"The ages fall at only {('one time', 'two times')[int(times > 1)]} of year, which cannot identify "
        f"the seasons of the {name} model. Use the typical model, or decimal ages from at least three times of "
        "year (--date makes them from capture dates).",
        "ages": f"Too few distinct ages: the {name} model estimates {problem.free} parameters, and the data have "
        f"{cells.distinct_ages()[0]}. Add fish of other ages, fix a parameter or use a simpler model.",
        "fish": f"Too few fish: the {name} model estimates {problem.free} parameters, so it needs more than the "
        f"{n} here. Add fish, fix a parameter or use a simpler model.",
    }
    obstacles = problem.obstacles(cells, n)
    for reason, message in messages.items():
        if obstacles[reason][0]:
            raise InputError(message)
    return cells


def fit_sample(problem: Problem, sample: Sample, search: Search) -> Fit:
    """Search a checked sample, and describe its best optimum."""
    search.check(problem)
    cells, n = _check(problem, sample), len(sample.age)
    found, reached, tried, passed_over = find_optima(problem, cells, n, search)
    rss = found.cost + cells.within[0]
    # The terms that put weighted and log-normal likelihoods on the scale of the lengths themselves.
    shift = 0.0 if sample.weights is None else np.log(np.sort(sample.weights)).sum() / 2
    shift -= np.log(np.sort(sample.length)).sum() if problem.log else 0.0
    result = Fit(
        problem,
        sample,
        n=n,
        loglik=float(log_likelihood(rss[0], n) + shift),
        converged=bool(found.converged[0]),
        steps=int(found.steps[0]),
        flags=(),
        _found=Found(found.x, found.params, rss, reached, tried, search.mode),
        _covariance=covariance(problem, cells, found.x[0], found.params[0], rss[0] / (n - problem.free)),
    )
    return replace(result, flags=tuple(find_flags(result, cells, found.take([0]), passed_over)))


def fit(
    data: Any = None,
    *,
    age: Any = None,
    length: Any = None,
    model: str | Model = "typical",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Any = None,
    grid: Any = None,
    density: int = 1,
    search: str = "global",
    error: str = "normal",
    solver: str = "lm",
    device: str | None = None,
    **reading: Any,
) -> Fit:
    """Fit a growth curve at its global optimum. No starting values are needed.

    Args:
        data: A DataFrame or a path; or None, if `age` and `length` are arrays.
        age, length: Column names or arrays. By default, the one obvious column of each.
        model: A name from `jaxvbgf models`, or the result of `custom_model`.
        bounds, fixed: By parameter name. "L0" constrains the length at age 0.
        start: Values for some or all parameters, or a list of such, tried besides the grid.
        grid: Starts to use in place of the default grid: lists to combine, or a DataFrame's rows.
        density: Multiplies the default grid's points along each axis.
        search: "global"; "lowest" to accept even an isolated staircase; or "local" for only the optimum
            that `start` leads to.
        error: "normal" or "lognormal".
        solver: "lm", or "jaxopt" as a cross-check.
        device: "cpu", "gpu", or None for JAX's default.
        **reading: `where`, `weights`, `cluster`, `age_unit`, `date`, `birthday`, `dayfirst`, `missing`.
    """
    problem, starts = (
        Problem.of(model, bounds, fixed, error, solver, device),
        Search.of(start, grid, density, search),
    )
    if "by" in reading:
        raise InputError("fit takes one group of fish. For several, use compare or compare_groups.")
    (sample,) = read_samples(data, problem.model.seasonal, age=age, length=length, **reading)
    return fit_sample(problem, sample, starts)
