"""Tags, as a kind of data that has simulation studies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, whole_number
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.report.sentences import SOLVERS, either, model_list
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.simulation.keys import check_keys, months_of, number_within, true_value
from jaxvbgf.simulation.kinds import Choices, Prose, Scenario
from jaxvbgf.simulation.one_by_one import VERDICT, OneByOne
from jaxvbgf.tags.analyse import problems_of, reported_lengths
from jaxvbgf.tags.fit import TagFit, fit_recaptures
from jaxvbgf.tags.increments import MeanIncrement
from jaxvbgf.tags.prepare import MOST_RECAPTURES
from jaxvbgf.tags.problem import TERMS, TagProblem, clock_of, parameters_of
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.wording import series

_NEEDED = ("animals", "min_length", "max_length", "max_liberty")
_OPTIONAL = ("months", "min_liberty", "mortality", "recaptures")
_LONGEST_LIBERTY = 200  # years
# The streams of a data set's random numbers. Checkpoints rely on them, and stream 2 is the bootstrap's.
_LENGTH, _RELEASE, _LIBERTY, _PACE, _ERROR, _IS_OUTLIER, _OUTLIER = 0, 1, 3, 4, 5, 6, 7


def _uniform(key: np.ndarray, stream: int, count: int) -> np.ndarray:
    return draws.uniforms(key, stream, count)[0]


def _normal(key: np.ndarray, stream: int, count: int) -> np.ndarray:
    return draws.normals(key, stream, count)[0]


def _true_parameters(model: Model) -> dict[str, Parameter]:
    return {name: p for name, p in parameters_of(clock_of(model.name), TERMS).items() if not name.startswith("g_")}


@dataclass(frozen=True, eq=False)
class Truth:
    model: Bertalanffy
    params: dict[str, float]
    growth_at_0: float  # in a year, from length 0. With K it sets the curve, even that of a fit with no asymptote.
    at: tuple[float, float] | None  # the lengths at which a fit reported yearly growth

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Truth":
        """Values given beside a fit replace the fit's own."""
        fit: TagFit | None = given.get("fit")
        model = clock_of(fit.model if fit else getattr(given["model"], "name", given["model"]))
        defaults = dict.fromkeys(TERMS, 0.0) | (fit.params.to_dict() if fit else {})
        parameters, params = _true_parameters(model), {}
        for name, parameter in parameters.items():
            if name not in given and name not in defaults:
                needed = series(name for name in parameters if name not in TERMS)
                raise InputError(f"truth.{name} is missing. The {model.name} model for tags needs {needed}.")
            params[name] = true_value(parameter, given[name]) if name in given else defaults[name]
        if fit and not given.keys() & {"Linf", "K"}:
            return cls(model, params, float(fit.yearly_growth(0)), fit.at)
        if params["K"] <= 0 or params["Linf"] == math.inf:
            raise InputError("The truth has no asymptote. Give both truth.Linf and truth.K, with K above 0.")
        return cls(model, params, -params["Linf"] * math.expm1(-params["K"]), fit.at if fit else None)

    def increments(self, animals: Recaptures) -> np.ndarray:
        """The mean growth of each animal."""
        curve = self.growth_at_0, self.params["K"], *(self.params[name] for name in self.model.season), 0.0
        return pointwise(MeanIncrement(self.model), animals.l1, animals.t1, animals.t2, *curve)

    def grown(self, animals: Recaptures, key: np.ndarray) -> Recaptures:
        """With lengths at recapture, by Francis's model. An animal keeps its own pace for all its recaptures."""
        (s, nu, m, p) = (self.params[name] for name in ("s", "nu", "m", "p"))
        mean = self.increments(animals)
        animal = np.arange(len(mean)) if animals.animal is None else animals.animal
        pace = _normal(key, _PACE, len(mean))[animal]
        growth = mean + nu * mean.clip(0) * pace + m + s * _normal(key, _ERROR, len(mean))
        outlier = growth.min() + np.ptp(growth) * _uniform(key, _OUTLIER, len(mean))
        return replace(animals, l2=animals.l1 + np.where(_uniform(key, _IS_OUTLIER, len(mean)) < p, outlier, growth))


def _recaptures(l1: np.ndarray, t1: np.ndarray, t2: np.ndarray, animal: np.ndarray, *, dated: bool) -> Recaptures:
    """Not yet grown. If any animal is caught again, they are as `id="tag"` reads them."""
    found = Recaptures(l1, l1, t1, t2, dated, animal=animal, identifier=("tag",), by_animal=True)
    return found if found.repeated else Recaptures(l1, l1, t1, t2, dated)


@dataclass(frozen=True, eq=False)
class Programme:
    """A tagging programme, whose lengths and dates are drawn anew for each data set."""

    animals: int
    lengths: tuple[float, float]
    months: tuple[float, ...]
    liberty: tuple[float, float]
    mortality: float
    recaptures: int  # of each animal

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Programme":
        def span(name: str, least: float, most: float) -> tuple[float, float]:
            low = number_within(f"sampling.min_{name}", given.get(f"min_{name}", 0), least, most)
            return low, number_within(f"sampling.max_{name}", given[f"max_{name}"], low, most)

        if missing := [key for key in _NEEDED if key not in given]:
            raise InputError(f"sampling.{missing[0]} is missing. A study of tags needs {series(_NEEDED)}.")
        animals = whole_number("sampling.animals", given["animals"], 2, MOST_RECAPTURES)
        return cls(
            animals,
            span("length", 1e-100, 1e100),
            tuple(months_of(given.get("months", [*range(1, 13)])).tolist()),
            span("liberty", 0, _LONGEST_LIBERTY),
            number_within("sampling.mortality", given.get("mortality", 0), 0, 100),
            whole_number("sampling.recaptures", given.get("recaptures", 1), 1, MOST_RECAPTURES // animals),
        )

    def draw(self, key: np.ndarray) -> Recaptures:
        animal = np.arange(self.animals).repeat(self.recaptures)
        l1 = self.lengths[0] + np.ptp(self.lengths) * _uniform(key, _LENGTH, self.animals)[animal]
        month, within = np.divmod(len(self.months) * _uniform(key, _RELEASE, self.animals)[animal], 1)
        t1 = (np.take(self.months, month.astype(int)) - 1 + within) / 12
        liberty = draws.surviving(_uniform(key, _LIBERTY, len(animal)), *self.liberty, self.mortality)
        return _recaptures(l1, t1, t1 + liberty, animal, dated=True)

    @property
    def described(self) -> str:
        months = "all year" if len(self.months) == 12 else f"in months {series(f'{m:g}' for m in self.months)}"
        spread = f"under a mortality of {self.mortality:g} a year" if self.mortality else "uniformly"
        return (
            f"released {months} at lengths from {self.lengths[0]:g} to {self.lengths[1]:g}, and recaptured "
            f"{'once' if self.recaptures == 1 else f'{self.recaptures} times'} after {self.liberty[0]:g} to "
            f"{self.liberty[1]:g} years, drawn {spread}"
        )


def _animals_of_fit(fit: TagFit, given: Mapping[str, Any]) -> Recaptures:
    """The lengths at release and the dates of a fit; or of so many of its animals, spread evenly over them."""
    fitted = fit.animals.ordered()
    units, count = fitted.units(), fitted.independent
    most = MOST_RECAPTURES // np.bincount(units).max() if "animals" in given else count
    wanted = whole_number("sampling.animals", given.get("animals", count), 2, max(most, count))
    of_unit = np.split(np.argsort(units, kind="stable"), np.cumsum(np.bincount(units))[:-1])
    chosen = [of_unit[(2 * place + 1) * count // (2 * wanted)] for place in range(wanted)]
    rows, animal = np.concatenate(chosen), np.arange(wanted).repeat([*map(len, chosen)])
    return _recaptures(fitted.l1[rows], fitted.t1[rows], fitted.t2[rows], animal, dated=fitted.dated)


Sampling = Programme | Recaptures
TagScenario = Scenario[Truth, Sampling]


def _draw(scenario: TagScenario, index: int) -> Recaptures:
    key, sampling = scenario.keys(slice(index, index + 1)), scenario.sampling
    return scenario.truth.grown(sampling.draw(key) if isinstance(sampling, Programme) else sampling, key)


class TagMethod(OneByOne[Truth, Sampling, TagProblem]):
    subject, fit_class, options, list_keys = "tags", TagFit, ("terms", "at"), ("months",)

    @classmethod
    def check_keys(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], models: Sequence[Model]) -> None:
        if models:
            check_keys("truth", truth, ["model", "fit", *(name for one in models for name in _true_parameters(one))])
        check_keys("sampling", sampling, [*_NEEDED, *_OPTIONAL])

    @classmethod
    def scenario(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any]) -> tuple[Truth, Sampling]:
        if "fit" in truth and sampling.keys() <= {"animals"}:
            return Truth.of(truth), _animals_of_fit(truth["fit"], sampling)
        return Truth.of(truth), Programme.of(sampling)

    @classmethod
    def of(cls, choices: Choices, scenarios: Sequence[TagScenario]) -> Self:
        """One pair of lengths serves all data sets, so that yearly growth has one true value in a scenario."""
        terms, at, first = choices.options["terms"], choices.options["at"], scenarios[0]
        if not isinstance(terms, str | list | tuple):
            raise InputError(f'terms is {terms!r}. Give a list, such as ["nu", "m"].')
        if not choices.models:
            raise InputError("models is empty. Name at least one.")
        at = reported_lengths(first.truth.at if at is None else at, [_draw(first, 0)])
        problems = problems_of([one.name for one in choices.models], [terms], at, choices.bounds, choices.fixed, None)
        return cls(tuple(problems), choices.bootstrap, choices.level)

    def dataset(self, scenario: TagScenario, index: int) -> pd.DataFrame:
        animals = _draw(scenario, index)
        times = {"t1": animals.t1, "t2": animals.t2} if animals.dated else {"dt": animals.liberty}
        table = pd.DataFrame({"l1": animals.l1, "l2": animals.l2, **times})
        return table if animals.animal is None else table.assign(tag=animals.animal + 1)

    def block_size(self, scenario: TagScenario) -> int:
        one = scenario.sampling
        recaptures = one.animals * one.recaptures if isinstance(one, Programme) else len(one.l1)
        return min(1_000_000 // (recaptures * len(self.problems) * (200 + self.bootstrap)), 50)

    def draw(self, scenario: TagScenario, index: int) -> Recaptures:
        return _draw(scenario, index)

    def fit(self, problem: TagProblem, data: Recaptures, device: str | None) -> TagFit:
        return fit_recaptures(replace(problem, device=device), data)

    def errors_of_curve(self, fit: TagFit, truth: Truth, data: Recaptures) -> np.ndarray:
        return fit.predict(data.l1, data.t1, data.t2) - truth.increments(data)

    def true_values(self, truth: Truth, problem: TagProblem) -> dict[Parameter, float]:
        """Every clock gains 1 a year, so Linf, K and yearly growth mean the same in all three models."""
        values = dict(truth.params)
        for name, length in zip(("g_alpha", "g_beta"), problem.at, strict=True):
            values[name] = truth.growth_at_0 + math.expm1(-values["K"]) * length
        if not truth.model.seasonal or values.get("C") == 0:
            values |= {"C": 0.0, "ts": math.nan}
        elif values.get("C") == 1 or values.get("NGT") == 0:  # where somers and pauly are one curve
            values |= {"C": 1.0, "NGT": 0.0}
        if any(values[term] and term not in problem.terms for term in ("nu", "p")):
            values["s"] = math.nan  # it then stands for all the scatter
        return {parameter: values.get(name, math.nan) for name, parameter in problem.parameters.items()}

    def recipe(self, scenarios: Sequence[TagScenario]) -> Iterator[list[object]]:
        yield ["tags", [(p.model.name, p.terms, p.at, p.constrained) for p in self.problems]]
        for scenario in scenarios:
            truth, one = scenario.truth, scenario.sampling
            if isinstance(one, Programme):
                fish = [one.animals, one.lengths, one.months, one.liberty, one.mortality, one.recaptures]
            else:
                fish = [one.l1, one.t1, one.t2, one.animal, one.dated]
            # The last digits of growth_at_0 may differ between machines.
            yield [truth.model.name, truth.params, f"{truth.growth_at_0:.9g}", *fish]

    def prose(self, scenarios: Sequence[TagScenario]) -> Prose:
        glossary = {name: p.meaning for problem in self.problems for name, p in problem.parameters.items()}
        return Prose(self._methods(scenarios), VERDICT, "resampling whole animals", (), glossary)

    def _methods(self, scenarios: Sequence[TagScenario]) -> Iterator[str]:
        truths = [s.truth for s in scenarios]
        samplings = [s.sampling for s in scenarios]
        first = self.problems[0]
        for model in dict.fromkeys(truth.model for truth in truths):
            of_model = [truth.params for truth in truths if truth.model == model]
            values = series(f"{name} {either(params[name] for params in of_model)}" for name in of_model[0])
            yield f"Increments came from Francis's (1988) model and {model_list([model])}, with {values}."
        animals = either(one.animals if isinstance(one, Programme) else one.independent for one in samplings)
        of_a_fit = "with the dates and the lengths at release of the fit that was the truth"
        ways = [*dict.fromkeys(one.described if isinstance(one, Programme) else of_a_fit for one in samplings)]
        more = "; and so on" if len(ways) > 4 else ""
        yield f"Each data set had {animals} animals, {'; or '.join(ways[:4])}{more}."
        yield (
            f"To each we fitted {model_list([problem.model for problem in self.problems])} by maximum likelihood, "
            f"with the error terms {series(('s', *first.terms))}, using {SOLVERS['lm']} from a grid of starts."
        )
        yield f"Yearly growth, g_alpha and g_beta, is that at lengths {first.at[0]:g} and {first.at[1]:g}."
