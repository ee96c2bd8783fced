"""Studies of ages that need the extended model, to simulate the fish or to fit them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.calls import problems_of
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.population import OF_NO_PARAMETER, SURVEY_KEYS, FittedGrowth, Growth, Survey, is_growth_key
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.report import about_the_model
from jaxvbgf.ages.extended.schemes import check_scheme, possible_schemes
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.options import Extensions, Method
from jaxvbgf.ages.likelihoods.catalogue import AUTO, LINEAR
from jaxvbgf.ages.simulation import fingerprint, sentences
from jaxvbgf.ages.simulation.method import AgeMethod
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.errors import InputError, unknown
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.parameters.design import Design
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.report.sentences import either, model_list
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.simulation.kinds import Choices, Outcome, Prose, Scenario
from jaxvbgf.simulation.one_by_one import VERDICT, OneByOne
from jaxvbgf.wording import series

Truth = Growth | FittedGrowth
ExtendedScenario = Scenario[Truth, None]  # the truth knows its fish
_OWN_OPTIONS = ("covariates", "varying", "robust")
_NOT_SUPPORTED = {"truth": ("tau", "unit"), "sampling": ("min_length", "length_bins", "aged_per_bin")}


def _of_spread(problem: ExtendedProblem, grouping: str, name: str) -> str:
    """Such as sd_Linf or cor_Linf_K, and with two groupings sd_Linf_lake."""
    if grouping not in problem.varying:
        return name
    return "_".join(
        ["cor" if ", " in name else "sd", *name.split(", "), *([grouping] if len(problem.varying) > 1 else [])]
    )


def _used_by(problem: ExtendedProblem, found: Covariates) -> Covariates:
    """Only those that it names, so that the fish of a cell are not parted by others."""
    variables = [one for formula in problem.formulas.values() for one in formula.variables]
    for name, choices in (
        *((name, found.factors) for name in problem.varying),
        *((one.column, found.factors if one.function == "C" else found.numbers) for one in variables if one.function),
        *((one.column, {**found.factors, **found.numbers}) for one in variables),
    ):
        if name not in choices:
            raise unknown("column of the simulated fish, of the kind needed,", name, choices)
    named = {*problem.varying, *(one.column for one in variables)}
    numbers = {name: values for name, values in found.numbers.items() if name in named}
    return Covariates(numbers, {name: factor for name, factor in found.factors.items() if name in named})


def _design_for(problem: ExtendedProblem, found: Covariates) -> Design:
    used = _used_by(problem, found)
    return Design.of(problem.formulas, used).with_units(problem.varying, used)


def _about_slips(truths: Sequence[Growth]) -> Iterator[str]:
    surveys = [truth.survey for truth in truths]
    if any(truth.sigma_slope for truth in truths):
        yield f"Each unit of mean length added {either(truth.sigma_slope for truth in truths)} to the SD."
    if any(truth.outliers for truth in truths):
        yield f"A share of {either(truth.outliers for truth in truths)} of the lengths were 5 to 15 SDs out."
    if any(survey.ageing_cv for survey in surveys):
        cv, readers = either(one.ageing_cv for one in surveys), either(one.readers for one in surveys)
        yield f"Rings were read with a CV of {cv}, by {readers} readers; with one, any fit that allowed for it knew it."
    if any(survey.read_twice < 1 for survey in surveys):
        yield f"A share of {either(survey.read_twice for survey in surveys)} of the fish were read more than once."


def _known_cv(fit: ExtendedFit) -> list[float]:
    """What stands in the results for an ageing CV that was not estimated."""
    return [] if fit.problem.ages.ageing_cv is None else [math.nan]


class ExtendedMethod(OneByOne[Truth, None, ExtendedProblem]):
    fit_class, list_keys = (ExtendedFit, Fit), AgeMethod.list_keys
    options = ("error", "resample", "density", "allow_for_sampling", *_OWN_OPTIONS)
    subject = "ages with covariates, units, ageing error, outliers or a linear SD"

    @classmethod
    def is_needed(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], options: Mapping[str, Any]) -> bool:
        fits = truth["fit"] if isinstance(truth.get("fit"), list) else [truth.get("fit")]
        asked = any(options[name] for name in _OWN_OPTIONS) or any(isinstance(fit, ExtendedFit) for fit in fits)
        asked = asked or options["error"] == LINEAR
        return asked or any(map(is_growth_key, truth)) or any(key in sampling for key in SURVEY_KEYS)

    @classmethod
    def check_keys(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any], models: Sequence[Model]) -> None:
        for name, section in (("truth", truth), ("sampling", sampling)):
            for key in (key for key in _NOT_SUPPORTED[name] if key in section):
                raise InputError(f"{name}.{key} does not apply to a study of {cls.subject}. Leave it out.")
        names = dict.fromkeys(name for model in models for name in model.names)
        for key in (key for key in truth if models and is_growth_key(key) and key not in OF_NO_PARAMETER):
            if (parameter := key.removeprefix("sd_").partition(":")[0]) not in names:
                raise unknown(f"parameter, in truth.{key},", parameter, names)
        plain = {key: value for key, value in truth.items() if not is_growth_key(key)}
        AgeMethod.check_keys(plain, sampling, models, SURVEY_KEYS)
        if any(isinstance(sampling.get(key), list) for key in ("covariates", "unit_covariates")):
            raise InputError("All scenarios must have the same covariates. Give one table of them, and not a list.")

    @classmethod
    def scenario(cls, truth: Mapping[str, Any], sampling: Mapping[str, Any]) -> tuple[Truth, None]:
        if isinstance(fit := truth.get("fit"), ExtendedFit):
            if len(truth) > 1 or sampling:
                raise InputError("This truth.fit brings its own fish and values. Leave out [sampling] and other keys.")
            if fit.problem.misread:
                raise InputError("A fit to misread ages cannot be truth.fit. Give its values, and sampling.ageing_cv.")
            if fit.random_effect:
                raise InputError(
                    "A fit with a random effect cannot be truth.fit here. Let Linf vary by its units instead."
                )
            if fit.data.is_surveyed:
                raise InputError(
                    "A fit to clusters or length classes cannot be truth.fit, as it does not say how they would come "
                    "out again. Give its values, and [sampling]."
                )
            return FittedGrowth(fit), None
        _, ages = AgeMethod.scenario(truth, sampling)
        return Growth.of(truth, Survey.of(sampling, ages)), None

    @classmethod
    def of(cls, choices: Choices, scenarios: Sequence[ExtendedScenario]) -> Self:
        """The covariates and groupings of a fit that is the truth are fitted too, unless others are given."""
        options, truth = choices.options, scenarios[0].truth
        covariates, varying = options["covariates"], options["varying"]
        if isinstance(truth, FittedGrowth) and covariates is None and varying is None:
            covariates, varying = truth.fit.covariates, truth.fit.varying
        if options["error"] == AUTO:
            raise InputError(f'error = "auto" does not apply to a study of {cls.subject}. Name an error model.')
        method = Method(bounds=choices.bounds, fixed=choices.fixed, error=options["error"], density=options["density"])
        if not isinstance(allowed := options["allow_for_sampling"], bool):
            raise InputError(f"allow_for_sampling is {allowed!r}. Give true or false.")
        surveys = [one.truth.survey for one in scenarios if isinstance(one.truth, Growth)]
        misread = allowed and any(survey.ageing_cv for survey in surveys)
        extensions = Extensions(
            covariates=covariates, varying=varying, robust=options["robust"], readings=() if misread else None
        )
        _, problems = problems_of(choices.models, method, extensions)
        resample = options["resample"] and check_scheme(
            options["resample"], possible_schemes(varying=bool(varying), misread=misread)
        )
        catches = [scenario.truth.draw(scenario.keys(slice(0, 1))).covariates for scenario in scenarios]
        designed = [[replace(one, design=_design_for(one, catch)) for one in problems] for catch in catches]
        if any(first.names != designed[0][0].names for first, *_ in designed):
            raise InputError("All scenarios must give the fits the same effects. Run those that differ as two studies.")
        return cls(
            tuple(problem.with_ages(resample=resample) for problem in designed[0]), choices.bootstrap, choices.level
        )

    @property
    def details(self) -> list[str]:  # type: ignore[override]
        """The p of each term."""
        effects = (effect for problem in self.problems for effect in problem.design.effects)
        return list(dict.fromkeys(f"p_{effect.parameter}:{effect.term}" for effect in effects))

    def corrected(self, scenarios: Sequence[ExtendedScenario]) -> str | None:
        fitted = (Origin.needed(one.model, [*filter(one.differs, one.model.names)]) for one in self.problems)
        true = (one.truth.problem.origin for one in scenarios if isinstance(one.truth, Growth))
        if all(origin == Origin.T0 for origin in (*fitted, *true)):
            return None
        return "fish whose seasons differ shared pauly's adjusted t0, and not a real age"

    def draw(self, scenario: ExtendedScenario, index: int) -> ExtendedFish:
        return scenario.truth.draw(scenario.keys(slice(index, index + 1)))

    def run(self, scenario: ExtendedScenario, datasets: slice, device: str | None) -> Outcome:
        """With one reader, the fits know the true ageing CV."""
        survey = scenario.truth.survey if isinstance(scenario.truth, Growth) else None
        known = survey.ageing_cv if survey and survey.readers == 1 and self.problems[0].misread else None
        told = tuple(problem.with_ages(ageing_cv=known) for problem in self.problems)
        return OneByOne.run(ExtendedMethod(told, self.bootstrap, self.level), scenario, datasets, device)

    def dataset(self, scenario: ExtendedScenario, index: int) -> pd.DataFrame:
        fish = self.draw(scenario, index)
        table = fish.table if (fish.weight != 1).any() else fish.table.drop(columns="weight")
        if fish.readings is None:
            return table
        dates = np.datetime64("2001-01-01") + np.round(365 * fish.since_birthday).astype("timedelta64[D]")
        return (table.assign(date=dates) if fish.since_birthday.any() else table).drop(columns="age")

    def block_size(self, scenario: ExtendedScenario) -> int:
        first = self.problems[0]
        work = 4_000_000 if first.varying or first.misread else 40_000_000
        return min(work // (self.draw(scenario, 0).n * len(self.problems) * (200 + self.bootstrap)), 32)

    def fit(self, problem: ExtendedProblem, data: ExtendedFish, device: str | None) -> ExtendedFit:
        if not np.isfinite(data.length).all() or (problem.error.positive and data.length.min() <= 0):
            raise InputError("A simulated length is not one that the error model allows.")
        problem = replace(problem, device=device)
        return ExtendedFit.search(problem, replace(data, covariates=_used_by(problem, data.covariates)))

    def errors_of_curve(self, fit: ExtendedFit, truth: Truth, data: ExtendedFish) -> np.ndarray:
        return fit.median_lengths(data) - truth.length_of(data)

    def estimates(self, fit: ExtendedFit) -> dict[str, object]:
        tests = {f"p_{row['parameter']}:{row['term']}": row["p"] for row in fit.tests.to_dict("records")}
        return {
            "params": np.array([*fit.params, *fit.problem.spreads(fit.points[0]).values(), *_known_cv(fit)]),
            **tests,
        }

    def limits(self, boot: CaseBootstrap) -> pd.DataFrame:
        assert isinstance(boot, ExtendedBootstrap)
        if not boot.fit.problem.spreads(boot.fit.points[0]) and not _known_cv(boot.fit):
            return boot.confint(self.level)
        tables = boot.confint(self.level), boot.variation(self.level)
        known = pd.DataFrame({end: _known_cv(boot.fit) for end in ("lower", "upper")})
        return pd.concat([table[["lower", "upper"]] for table in (*tables, known) if len(table)])

    def true_values(self, truth: Truth, problem: ExtendedProblem) -> dict[Parameter, float]:
        """A parameter and its effects have true values only if the fit has all of its true effects."""
        values, spreads = truth.curve.values_in(problem.model), truth.spreads
        lacking = {
            name.partition(":")[0] for name, value in truth.effects.items() if value and name not in problem.names
        }
        values = {name: value for name, value in values.items() if name not in lacking}
        values |= {e.name: truth.effects.get(e.name, 0.0) for e in problem.design.effects if e.parameter in values}
        found = {parameter: values.get(name, math.nan) for name, parameter in problem.parameters.items()}
        for grouping, name in problem.with_ages(ageing_cv=None).spreads(np.zeros(problem.size + 1)):
            of_units = grouping in problem.varying
            known = not of_units or all(one in values for one in name.split(", "))
            unless_given = 0.0 if of_units and ", " not in name else math.nan
            value = spreads.get((grouping, name), unless_given) if known else math.nan
            found[Parameter(_of_spread(problem, grouping, name))] = value
        return found

    def recipe(self, scenarios: Sequence[ExtendedScenario]) -> Iterator[list[object]]:
        for_all = [
            (
                fingerprint.identity(p.model),
                p.constrained,
                p.scatter.name,
                p.scatter.robust,
                p.misread,
                p.ages.resample,
                p.search.density,
                dict(p.varying),
            )
            for p in self.problems
        ]
        yield ["extended", for_all, [{name: one.text for name, one in p.formulas.items()} for p in self.problems]]
        for truth in (scenario.truth for scenario in scenarios):
            curve = truth.curve
            values = [*curve.params.values(), curve.spread, *truth.effects.values(), *truth.spreads.values()]
            names = [fingerprint.identity(curve.model), curve.error.name, [*truth.effects], [*truth.spreads]]
            yield [*names, [f"{value:.9g}" for value in values], *truth.fish_for_json]

    def own_code(self, scenarios: Sequence[ExtendedScenario]) -> list[str | None]:
        return fingerprint.own_code([p.pooled for p in self.problems], [one.truth.curve for one in scenarios])

    def prose(self, scenarios: Sequence[ExtendedScenario]) -> Prose:
        models = [*(scenario.truth.model for scenario in scenarios), *(problem.model for problem in self.problems)]
        usual = "drawing whole fish or units where there were a hundred or more, and otherwise by simulating them"
        made_by = f"{chosen} resampling" if (chosen := self.problems[0].ages.resample) else usual
        return Prose(self._methods([one.truth for one in scenarios]), VERDICT, made_by, list(dict.fromkeys(models)), {})

    def _methods(self, truths: Sequence[Truth]) -> Iterator[str]:
        yield from sentences.of_curves([truth.curve for truth in truths])
        if names := dict.fromkeys(name for truth in truths for name in truth.effects):
            sizes = (f"{name} {either(truth.effects.get(name, 0) for truth in truths)}" for name in names)
            yield f"The true effects, which for positive parameters add to the logarithm, were {series(sizes)}."
        of_units = (key for truth in truths for key in truth.spreads if key[0] not in ("lengths", "readings"))
        for grouping, name in dict.fromkeys(of_units):
            size = either(truth.spreads.get((grouping, name), 0) for truth in truths)
            yield f"By “{grouping}”, the {'correlation' if ', ' in name else 'SD'} of {name} was {size}."
        if surveys := [truth.survey for truth in truths if isinstance(truth, Growth)]:
            yield from sentences.of_samplings([survey.ages for survey in surveys])
            if units := [len(one.covariates.factors["unit"].levels) for one in surveys if one.grouping == "unit"]:
                yield f"They were shared evenly among {either(units)} units."
            if any(survey.back_calculated for survey in surveys):
                yield "A back-calculated fish had a length at each whole age that it had reached."
            yield from _about_slips([truth for truth in truths if isinstance(truth, Growth)])
        else:
            yield "Each data set had the ages, covariates and units of the fit that was the truth."
        first = self.problems[0]
        models = model_list([problem.model for problem in self.problems])
        yield f"To each we fitted {models} by maximum likelihood, with {first.scatter.description}."
        yield from about_the_model(first)
