"""Extended results as JSON, and back. docs/formats.md describes the fields."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish, MeasuredFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.origin import Origin
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.results import ExtendedResults
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.catalogue import LINEAR
from jaxvbgf.ages.report.restored import read_models
from jaxvbgf.ages.samples.covariates import formulas_of, groupings_of
from jaxvbgf.ages.samples.factors import Covariates, Factor
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.report.documents import Custom, Document, numbers
from jaxvbgf.samples.groups import Label


def version_of(fit: ExtendedFit) -> int:
    has_a_design = fit.data.is_surveyed or fit.data.min_length is not None
    return 2 if fit.problem.origin != Origin.T0 or fit.problem.design.centred or has_a_design else 1


class StoredExtended(DevianceFormat[ExtendedResults, ExtendedFit, ExtendedFish]):
    """The fits stand at the top of the file, as those of every `jaxvbgf fit` do."""

    results_type, data_type, version = ExtendedResults, ExtendedFish, 2
    by_parameter = (*DevianceFormat.by_parameter, "at_means", "profile_at_means", "wald_at_means")
    fit_fields = (
        "group",
        "animals",
        "covariates",
        "varying",
        "error",
        "sigma",
        "bic",
        "integration",
        "robust",
        "readings",
        "ageing_cv",
        "sd_line",
    )

    def version_for(self, results: ExtendedResults) -> int:
        """A reader of version 1 would take every point for `params`, and any fish for a random sample."""
        return max(map(version_of, results.every_fit))

    def document(self, results: ExtendedResults, with_data: bool) -> dict[str, object]:
        document: Document = super().document(results, with_data)
        fits = []
        for entry, group in zip(results.entries, document["groups"], strict=True):
            for fit, fields in zip(entry.fits, group.pop("fits"), strict=True):
                problem, bootstrap = fit.problem, None
                fields |= {"nodes": problem.nodes, "among_errors": problem.among_errors, "resample": problem.resample}
                fields |= {"predict": problem.ages_to_predict, "variation": fit.variation.to_dict("records")}
                fields["ageing_cv_known"] = problem.ageing_cv is not None
                fields |= {"origin": problem.origin.value, "centred": sorted(problem.design.centred)}
                fields["weighs_references"] = problem.weighs_references
                if problem.design.centred:
                    fields["params_at_means"] = fit.at_means.params
                if fit is entry.fit and fit.uncorrected is not None:
                    fields |= {"uncorrected": fit.uncorrected, "precision": fit.precision.to_dict("records")}
                if fit is entry.fit:
                    fields |= {"tests": fit.tests.to_dict("records"), "effects": entry.effects}
                    fields["units"] = fit.unit_estimates(results.level).to_dict("records")
                if fit is entry.fit and entry.intervals is not None:
                    limits = dict(zip(problem.names, entry.intervals[["lower", "upper"]].to_numpy(), strict=True))
                    bootstrap = {
                        "replicates": results.replicates,
                        "failed": sum(entry.failures.values()),
                        "intervals": limits,
                    }
                    bootstrap |= {"seed": results.seed, "resample": fit.resampling, "level": results.level}
                fits.append(fields | {"bootstrap": bootstrap})
        return {"fits": fits, **document}

    def restore(self, document: Document, models: Custom) -> ExtendedResults:
        groups = [
            own | {"fits": [fit for fit in document["fits"] if fit["group"] == own["group"]]}
            for own in document["groups"]
        ]
        return super().restore({**document, "groups": groups}, models)

    def data_fields(self, data: ExtendedFish) -> dict[str, object]:
        factors = {name: factor._asdict() for name, factor in data.covariates.factors.items()}
        own = {name: value for name, value in vars(data).items() if name not in ("group", "covariates", "row_names")}
        own["measured_fish"] = data.measured_fish and data.measured_fish._asdict()
        return {"data": own | {"numbers": data.covariates.numbers, "factors": factors}}

    def read_data(self, stored: Document, group: dict[str, Label]) -> ExtendedFish:
        stored = dict(stored)
        factors = {
            name: Factor(np.array(own["codes"], np.int64), tuple(own["levels"]))
            for name, own in stored.pop("factors").items()
        }
        stored["covariates"] = Covariates({name: numbers(own) for name, own in stored.pop("numbers").items()}, factors)
        for name in ("individual", "row", "cluster"):
            if stored.get(name) is not None:
                stored[name] = np.array(stored[name], np.int64)
        stored.setdefault("row", np.arange(len(stored["age"])))
        for name in ("readings", "min_length"):
            if stored.get(name) is not None:
                stored[name] = numbers(stored[name])
        if measured := stored.get("measured_fish"):
            stored["measured_fish"] = MeasuredFish(numbers(measured["edges"]), np.array(measured["counts"], np.int64))
        stored["readers"] = tuple(stored["readers"])
        return super().read_data(stored, group)

    def problem_for(self, stored: Document, bounds: Bounds, data: ExtendedFish, models: Custom) -> ExtendedProblem:
        (model, error), ranges = (
            read_models({**stored, "error": "normal"} if stored["error"] == LINEAR else stored, models),
            {**bounds, **{n: (v, v) for n, v in stored["fixed"].items()}},
        )
        pooled = Problem.of(model, {name: ends for name, ends in ranges.items() if name in model.names}, error=error)
        of_effects = {name: ends for name, ends in ranges.items() if name not in model.names}
        problem = ExtendedProblem(
            pooled, formulas_of(stored["covariates"]), groupings_of(stored["varying"]), of_effects
        )
        own = {name: stored[name] for name in ("nodes", "among_errors", "resample")}
        own |= {"linear": stored["error"] == LINEAR, "robust": stored["robust"], "misread": bool(stored["readings"])}
        own["ageing_cv"] = stored["ageing_cv"] if stored["ageing_cv_known"] else None
        problem = replace(problem, **own, ages_to_predict=tuple(stored["predict"])).for_fish(data)
        return replace(
            problem,
            design=replace(problem.design, centred=frozenset(stored.get("centred", ()))),
            origin=Origin(stored.get("origin", Origin.T0)),
            weighs_references=stored.get("weighs_references", False),
        )
