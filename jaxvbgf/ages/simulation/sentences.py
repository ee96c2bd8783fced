"""What the report of a study says of its ages."""

from collections.abc import Iterator, Sequence

from jaxvbgf.ages.report import methods
from jaxvbgf.ages.simulation.datasets import AgeScenario
from jaxvbgf.ages.simulation.fitting import AgeFitting
from jaxvbgf.ages.simulation.sampling import Sampling
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.report.sentences import SOLVERS, either, model_list
from jaxvbgf.simulation.kinds import Prose
from jaxvbgf.wording import count, series

_NOISES = {
    "normal": "normal errors with a standard deviation of",
    "lognormal": "log-normal errors with a standard deviation, on the log scale, of",
    "cv": "normal errors with a coefficient of variation of",
}


def _ages(sampling: Sampling) -> str:
    span = f"from {sampling.span[0]:.4g} to {sampling.span[1]:.4g} years"
    where = f"ages {span}" if sampling.ages is None else f"{count(len(set(sampling.ages)), 'age')} {span}"
    if sampling.mortality:
        return f"drawn from {where} under a mortality of {sampling.mortality:g} a year"
    return f"drawn uniformly from {where}" if sampling.ages is None else f"spread evenly over {where}"


def of_curves(truths: Sequence[Truth]) -> Iterator[str]:
    for model in dict.fromkeys(truth.model for truth in truths):
        of_model = [truth for truth in truths if truth.model == model]
        values = series(f"{name} {either(truth.params[name] for truth in of_model)}" for name in model.names)
        noises = " or ".join(
            f"{_NOISES.get(error.name, f'{error.description} and a sigma of')} "
            + either(truth.spread for truth in of_model if truth.error is error)
            for error in dict.fromkeys(truth.error for truth in of_model)
        )
        where = "Lengths" if len(of_model) == len(truths) else f"In {count(len(of_model), 'scenario')}, lengths"
        yield f"{where} came from {model_list([model])} with {values}, and {noises}."
    if any(truth.tau for truth in truths):
        units = " or ".join(dict.fromkeys(truth.unit for truth in truths))
        yield f"Fish of one {units} shared a normal deviation with an SD of {either(truth.tau for truth in truths)}."


def of_samplings(samplings: Sequence[Sampling]) -> Iterator[str]:
    kinds = list(dict.fromkeys(map(_ages, samplings)))
    ages = ", or ".join(kinds[:4])
    if len(kinds) > 4:
        ages += f", or in {count(len(kinds) - 4, 'other way')}"
    yield f"Each data set had {either(s.n for s in samplings)} fish, {ages}."
    if any(s.ageing_error for s in samplings):
        yield f"Recorded ages had normal errors with an SD of {either(s.ageing_error for s in samplings)} years."
    if any(s.miscount for s in samplings):
        yield f"Ages were miscounted by a year with probability {either(s.miscount for s in samplings)}."


def _methods(method: AgeFitting, scenarios: Sequence[AgeScenario]) -> Iterator[str]:
    samplings, likelihood = [s.sampling for s in scenarios], method.problems[0].likelihood
    yield from of_curves([s.truth for s in scenarios])
    yield from of_samplings(samplings)
    allowed = "ignored this" if likelihood.random_sample else "allowed for this"
    if limits := [s.min_length for s in samplings if s.min_length is not None]:
        yield f"Only fish of length {either(limits)} or more were kept, and the fits {allowed}."
    if widths := [s.length_bins for s in samplings if s.length_bins]:
        aged = either(s.aged_per_bin for s in samplings)
        yield f"All were measured, and up to {aged} aged in each length class of {either(widths)}; the fits {allowed}."
    criterion = methods.chosen_errors(likelihood) if method.auto else methods.criterion(likelihood, method.unit)
    density = f" (density {method.density})" if method.density > 1 else ""
    yield (
        f"To each we fitted {model_list([problem.model for problem in method.problems])} "
        f"{criterion}, using {SOLVERS['lm']} and a global search from a grid of starting points{density}."
    )


def prose(method: AgeFitting, scenarios: Sequence[AgeScenario]) -> Prose:
    models = [*(scenario.truth.model for scenario in scenarios), *(problem.model for problem in method.problems)]
    return Prose(
        _methods(method, scenarios),
        methods.VERDICT,
        methods.made_by(method.resample, method.problems[0].likelihood) if method.bootstrap else "",
        list(dict.fromkeys(models)),
        {},
    )
