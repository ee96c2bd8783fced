"""What the results of a study of ages depend on, a user's own code included."""

from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.simulation.datasets import AgeScenario
from jaxvbgf.ages.simulation.fitting import AgeFitting
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.models.base import Model
from jaxvbgf.models.constraints import resolve_ranges
from jaxvbgf.models.evaluate import curve
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime.kernels import float64
from jaxvbgf.simulation.fingerprint import digest


def own_code(problems: Sequence[Problem], truths: Sequence[Truth]) -> list[str | None]:
    fitted = [one for problem in problems for one in (problem.model, problem.likelihood.error)]
    true = [one for truth in truths for one in (truth.model, truth.error)]
    users_code = {id(one): one for one in (*fitted, *true) if not one.built_in}
    with np.errstate(all="ignore"):
        digests = {
            key: digest(_of_curve(one) if isinstance(one, Model) else _of_error(one)) for key, one in users_code.items()
        }
    return [digests.get(id(one)) for one in (*fitted, *true)]


def recipe(method: AgeFitting, scenarios: Sequence[AgeScenario]) -> Iterator[list[object]]:
    fitted = [(identity(p.model), p.bounds, p.fixed, p.likelihood.error.name) for p in method.problems]
    parts: list[object] = [method.resample, method.density, fitted]
    # What format version 1 did not have joins the recipe only where it is used.
    later = [method.auto, method.unit, method.sort_lengths]
    if any(later):
        parts.append(later)
    yield parts
    for scenario in scenarios:
        truth, s = scenario.truth, scenario.sampling
        parts = [identity(truth.model), truth.params, truth.point, truth.error.name, truth.spread]
        parts += [s.n, s.ages, s.span, s.mortality, s.ageing_error, s.miscount]
        if truth.tau:
            parts += [truth.tau, truth.unit]
        if s.min_length is not None or s.length_bins:
            parts += [s.min_length, s.length_bins, s.aged_per_bin, method.problems[0].likelihood.design]
        yield parts


def identity(model: Model) -> object:
    """A built-in model's name. A custom one is known by its bounds and by a few of its values."""
    if model.built_in:
        return model.name
    trial = {
        p.name: np.clip([[0.37 + 0.1 * i], [2.3 - 0.1 * i]], p.lower, p.upper) for i, p in enumerate(model.parameters)
    }
    values = _rounded(curve(model, [0.3, 1.7, 6.1, 23.9], trial))
    return [model.name, [(p.name, p.lower, p.upper) for p in model.parameters], values]


def _rounded(values: np.ndarray) -> list[str]:
    return [f"{value:.9g}" for value in np.ravel(values)]


def _program(function: Callable[..., object], scalars: int) -> str:
    """The program that JAX traces from a function, with all its helpers and constants."""
    with float64():  # a new lambda, since JAX would answer for a function that it knows from its own cache
        return jax.jit(lambda *values: function(*values)).lower(*np.ones((scalars, 1))).as_text()


def _of_curve(model: Model) -> list[object]:
    size = len(model.names)
    working, named = parameterisation(model, model.coordinates), parameterisation(model, model.names)
    ages = np.geomspace(0.3, 24, 12)[None]
    try:
        starts = _rounded(
            model.starts(ages, 50 * ages / (ages + 2), np.ones_like(ages), resolve_ranges(model, None, None), 1)
        )
    except NotImplementedError:  # a curve that is only ever the truth needs none
        starts = []
    programs = (
        _program(named.curve, size + 1),
        _program(working.length_at, size + 2),
        _program(named.from_point, size + 1),
    )
    return [*programs, starts, model.never_shrinks, model.parameters]


def _of_error(error: ErrorModel) -> list[object]:
    lengths = np.geomspace(1e-3, 1e6, 400)
    responses = error.response(lengths)
    values = responses, error.stretch(lengths), error.length(responses), error.spread(responses)
    return [_program(error.spread, 1), _program(error.traced_response, 1), *map(_rounded, values), error.positive]
