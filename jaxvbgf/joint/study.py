"""Simulation studies of a joint fit; or with one kind of data, of the mixture or of individual growth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxvbgf import quiet
from jaxvbgf.ages.extended.kind import Ages
from jaxvbgf.ages.part import Aged
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.joint.fit import JointFit, fit_type_of
from jaxvbgf.joint.stock import OF_THE_STOCK, SAMPLING, Programme, Stock, tables
from jaxvbgf.lengths.mixture.part import Cohorts, Counted
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.parameters.growth import LINF
from jaxvbgf.parameters.origin import Start
from jaxvbgf.report.sentences import either, model_list
from jaxvbgf.simulation.keys import check_keys
from jaxvbgf.simulation.kinds import Choices, Prose, Scenario
from jaxvbgf.simulation.one_by_one import VERDICT, OneByOne
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import SummedProblem, problems_of
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.tags.individual.part import Captured, IndividualGrowth
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.wording import series

JointScenario = Scenario[Stock, Programme]


def _tables(scenario: JointScenario, index: int) -> dict[str, pd.DataFrame]:
    return tables(scenario.truth, scenario.sampling, scenario.keys(slice(index, index + 1)))


def _reported(problem: SummedProblem) -> list[str]:
    """The parameters that every data set gives, whichever kinds of data it has."""
    return [name for name in problem.curve_names if name != problem.position] + ["t0"]


class JointMethod(OneByOne[Stock, Programme, SummedProblem]):
    subject, fit_class, options, list_keys = "joint fits", JointFit, (), ()

    @classmethod
    def check_keys(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], models: Sequence[Model]) -> None:
        if models:
            names = [*(name for model in models for name in model.names), *(one.name for one in OF_THE_STOCK)]
            check_keys("truth", truth, ["model", "fit", *names])
        check_keys("sampling", sampling, [*SAMPLING, "max_liberty"])

    @classmethod
    def scenario(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any]) -> tuple[Stock, Programme]:
        return Stock.of(truth), Programme.of(sampling)

    @classmethod
    def of(cls, choices: Choices, scenarios: Sequence[JointScenario]) -> Self:
        names = [model.name for model in choices.models]
        kinds = [Ages(Scatter.named(None), in_joint=True), IndividualGrowth(), Cohorts(1)]
        problems = problems_of(names, kinds, Start.T0, choices.bounds, choices.fixed)
        return cls(tuple(problems), choices.bootstrap, choices.level)

    def dataset(self, scenario: JointScenario, index: int) -> pd.DataFrame:
        return pd.concat(
            [table.assign(kind=kind) for kind, table in _tables(scenario, index).items()], ignore_index=True
        )

    def block_size(self, scenario: JointScenario) -> int:
        return 1 if self.bootstrap else 2

    def draw(self, scenario: JointScenario, index: int) -> Sources:
        found, each = _tables(scenario, index), list[OneSource]()
        if "ages" in found:
            each.append(Aged.of(Sample(*found["ages"].to_numpy().T)))
        if "tags" in found:
            each.append(Captured.of(Recaptures(*found["tags"].to_numpy().T, dated=True)))  # type: ignore[misc]
        if "lengths" in found:
            with quiet.ignoring(DataWarning):
                each.append(Counted.of(prepare_frequencies(found["lengths"]).groups[0], birthday="01-01"))
        return Sources(tuple(each), vouched=True)

    def fit(self, problem: SummedProblem, data: Sources, device: str | None) -> SummedFit:
        fit = fit_type_of([one.kind for one in data.each]).search(replace(problem, device=device), data)
        if fit.refusal:
            raise InputError(fit.refusal.message)
        return fit

    def estimates(self, fit: SummedFit) -> dict[str, object]:
        return {"params": fit.params.reindex(_reported(fit.problem))}

    def limits(self, boot: SummedBootstrap) -> pd.DataFrame:  # type: ignore[override]
        return boot.confint(self.level).reindex(_reported(boot.fit.problem))

    def errors_of_curve(self, fit: SummedFit, truth: Stock, data: Sources) -> np.ndarray:
        """In the growth of a year, at lengths up to the true Linf."""
        linf, rate = truth.params["Linf"], _yearly_rate(truth)
        lengths, point = np.linspace(0, linf, 20), fit.points[0]
        fitted = (lengths - np.exp(point[LINF])) * np.expm1(-fit.problem.yearly_rate(point))
        return np.asarray(fitted - (lengths - linf) * math.expm1(-rate))

    def true_values(self, truth: Stock, problem: SummedProblem) -> dict[Parameter, float]:
        """Linf and the yearly K mean the same in all three models."""
        same = (
            truth.params if truth.model == problem.model else {"Linf": truth.params["Linf"], "K": _yearly_rate(truth)}
        )
        return {problem.parameters[name]: same.get(name, math.nan) for name in _reported(problem)}

    def recipe(self, scenarios: Sequence[JointScenario]) -> Iterator[list[object]]:
        yield ["joint", [(problem.model.name, problem.constrained) for problem in self.problems]]
        for one in scenarios:
            yield [one.truth.model.name, one.truth.params, asdict(one.sampling)]

    def prose(self, scenarios: Sequence[JointScenario]) -> Prose:
        glossary = {
            one.name: one.meaning for problem in self.problems for one in (*problem.model.parameters, *OF_THE_STOCK)
        }
        return Prose(self._methods(scenarios), VERDICT, "resampling each kind of data by its own unit", (), glossary)

    def _methods(self, scenarios: Sequence[JointScenario]) -> Iterator[str]:
        for model in dict.fromkeys(one.truth.model for one in scenarios):
            truths = [one.truth.params for one in scenarios if one.truth.model == model]
            values = series(f"{name} {either(params[name] for params in truths)}" for name in truths[0])
            yield f"Fish grew by {model_list([model])}, in a stock with one recruitment a year, and {values}."
        aged, animals, dates, fish = (either(getattr(one.sampling, key) for one in scenarios) for key in SAMPLING)
        yield (
            f"Each data set had {aged} aged fish, {animals} recaptured animals, and {dates} monthly samples of {fish} "
            "lengths."
        )
        yield (
            f"To each we fitted {model_list([problem.model for problem in self.problems])}, with the log-likelihoods "
            "added."
        )


def _yearly_rate(truth: Stock) -> float:
    return truth.params.get("K") or truth.params["Kpr"] * (1 - truth.params["NGT"])
