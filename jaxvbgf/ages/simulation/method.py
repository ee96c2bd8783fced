"""Ages, as a kind of data that has simulation studies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.options import Method
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import AUTO, catalogue
from jaxvbgf.ages.likelihoods.designs import DESIGNS
from jaxvbgf.ages.resampling.schemes import SCHEMES, check_scheme, suited_scheme
from jaxvbgf.ages.simulation import fingerprint, sentences
from jaxvbgf.ages.simulation import sampling as samplings
from jaxvbgf.ages.simulation import truth as truths
from jaxvbgf.ages.simulation.datasets import AgeScenario, draw
from jaxvbgf.ages.simulation.fitting import AgeFitting
from jaxvbgf.ages.simulation.sampling import Sampling
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.analysis.search_options import check_density
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models import catalogue as curves
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.simulation.keys import check_keys
from jaxvbgf.simulation.kinds import Choices, Prose


def _scheme(resample: str | None, request: Request) -> str:
    likelihood = request.problems[0].likelihood
    if (request.auto or likelihood.random_effect) and resample in ("cases", "stratified"):
        raise InputError(
            f'resample = "{resample}" draws single fish, which would break up the units of a random effect'
            f"{' that auto may choose' if request.auto else ''}. Leave resample out."
        )
    if resample == "clusters" and not likelihood.random_effect:
        raise InputError('resample = "clusters" needs units to draw. Give random_effect, or leave resample out.')
    if resample is None:
        return suited_scheme(likelihood, request.auto)
    return check_scheme(one_of("resample", resample, [*SCHEMES, "two-stage"]), likelihood)


class AgeMethod(AgeFitting):
    subject, fit_class, list_keys = "ages", Fit, samplings.LISTS
    options = ("error", "random_effect", "resample", "density", "sort_lengths", "allow_for_sampling")

    @classmethod
    def check_keys(
        cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], models: Sequence[Model], more: Sequence[str] = ()
    ) -> None:
        parameters = (name for model in models or curves.catalogue().values() for name in model.names)
        check_keys("truth", truth, ["model", "fit", *truths.KEYS, *parameters])
        if "sigma" in truth and "cv" in truth and not isinstance(truth.get("noise"), list):
            raise InputError("truth.sigma and truth.cv each set the spread. Keep one of them.")
        check_keys("sampling", sampling, [*samplings.KEYS, *more])

    @classmethod
    def scenario(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any]) -> tuple[Truth, Sampling]:
        true, fit = Truth.of(truth), truth.get("fit")
        fish = Sampling.of(sampling, np.sort(fit.sample.age) if fit and len(fit.sample.age) else None)
        lengths = true.length_at(np.linspace(*fish.span, 200) if fish.ages is None else np.unique(fish.ages))
        if not np.isfinite(lengths).all() or (true.error.positive and lengths.min() <= 0):
            wanted = "positive and finite" if true.error.positive else "finite"
            raise InputError(
                f"The curve of [truth] is not {wanted} at every sampled age. "
                "Check its parameters, or raise sampling.min_age."
            )
        if true.tau and fish.ages is None:
            raise InputError(
                "truth.tau needs fish that share their ages. Give sampling.visits_per_year, months or ages."
            )
        return true, fish

    @classmethod
    def of(cls, choices: Choices, scenarios: Sequence[AgeScenario]) -> Self:
        options, sampling = choices.options, scenarios[0].sampling
        for name in ("sort_lengths", "allow_for_sampling"):
            if not isinstance(options[name], bool):
                raise InputError(f"{name} is {options[name]!r}. Give true or false.")
        error, unit, allowed = options["error"], options["random_effect"], options["allow_for_sampling"]
        design = next((name for name in DESIGNS if name and getattr(sampling, name) is not None), None)
        if design and allowed and unit is not None:
            raise InputError(f"sampling.{design} cannot be allowed for beside random_effect. Leave one out.")
        named = error if isinstance(error, ErrorModel) else one_of("error", error, [*catalogue(), AUTO])
        method = Method(bounds=choices.bounds, fixed=choices.fixed, error=named)
        request = Request.of(choices.models, method, random_effect=unit is not None, design=design if allowed else None)
        return cls(
            tuple(request.problems),
            choices.bootstrap,
            choices.level,
            _scheme(options["resample"], request),
            check_density(options["density"], "density"),
            request.auto,
            None if unit is None else one_of("random_effect", unit, truths.UNITS),
            options["sort_lengths"] or design is not None,
        )

    def dataset(self, scenario: AgeScenario, index: int) -> pd.DataFrame:
        data = draw(scenario, slice(index, index + 1))
        table = pd.DataFrame({"age": np.where(data.aged[0], data.age[0], np.nan), "length": data.length[0]})
        return table.assign(visit=data.visit[0]) if "visit" in (self.unit, scenario.truth.unit) else table

    def true_values(self, truth: Truth, problem: Problem) -> dict[Parameter, float]:
        values = truth.values_in(problem.model)
        return {parameter: values.get(parameter.name, math.nan) for parameter in problem.model.parameters}

    def recipe(self, scenarios: Sequence[AgeScenario]) -> Iterator[list[object]]:
        return fingerprint.recipe(self, scenarios)

    def own_code(self, scenarios: Sequence[AgeScenario]) -> list[str | None]:
        return fingerprint.own_code(self.problems, [scenario.truth for scenario in scenarios])

    def prose(self, scenarios: Sequence[AgeScenario]) -> Prose:
        return sentences.prose(self, scenarios)
