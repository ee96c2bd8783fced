"""Extended results as JSON, and back. docs/formats.md describes the fields."""

from dataclasses import asdict, replace

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.kind import Ages
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.results import ExtendedResults
from jaxvbgf.ages.inference.season_tests import BootstrapTest
from jaxvbgf.ages.likelihoods.catalogue import LINEAR
from jaxvbgf.ages.report.restored import read_models
from jaxvbgf.models.constraints import Bounds, as_range
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.samples.covariates.reading import formulas_of, groupings_of
from jaxvbgf.samples.groups import Label
from jaxvbgf.summed.results import TABLES_AT_MEANS


def version_of(fit: ExtendedFit) -> int:
    has_a_design = fit.data.is_surveyed or fit.data.min_length is not None or fit.data.random_effect
    return 2 if fit.problem.origin != Origin.T0 or fit.problem.design.centred or has_a_design else 1


class StoredExtended(DevianceFormat[ExtendedResults, ExtendedFit, ExtendedFish]):
    """The fits stand at the top of the file, as those of every `jaxvbgf fit` do."""

    results_type, data_type, version = ExtendedResults, ExtendedFish, 2
    by_parameter = (*DevianceFormat.by_parameter, *TABLES_AT_MEANS)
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
            if entry.test:
                group["test"] = asdict(entry.test)
            for fit, fields in zip(entry.fits, group.pop("fits"), strict=True):
                problem, ages, bootstrap = fit.problem, fit.problem.ages, None
                fields |= {"nodes": ages.nodes, "among_errors": ages.among_errors, "resample": ages.resample}
                fields |= {"predict": ages.ages_to_predict, "variation": fit.variation.to_dict("records")}
                fields["ageing_cv_known"] = ages.ageing_cv is not None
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
            group | {"fits": [fit for fit in document["fits"] if fit["group"] == group["group"]]}
            for group in document["groups"]
        ]
        results = super().restore({**document, "groups": groups}, models)
        tests = (group.get("test") and BootstrapTest(**group["test"]) for group in groups)
        entries = (replace(entry, test=test) for entry, test in zip(results.entries, tests, strict=True))
        return replace(results, entries=tuple(entries))

    def data_fields(self, data: ExtendedFish) -> dict[str, object]:
        fields = {name: value for name, value in data.stored().items() if name not in ("group", "covariates")}
        return {"data": fields | data.covariates.stored()}

    def read_data(self, stored: Document, group: dict[str, Label]) -> ExtendedFish:
        fields = {"row": [*range(len(stored["age"]))], **stored, "group": group}
        fields["covariates"] = {name: fields.pop(name) for name in ("numbers", "factors")}
        return ExtendedFish.restored(fields)

    def problem_for(self, stored: Document, bounds: Bounds, data: ExtendedFish, models: Custom) -> ExtendedProblem:
        is_linear = stored["error"] == LINEAR
        model, error = read_models({**stored, "error": "normal"} if is_linear else stored, models)
        kind = Ages.of(
            LINEAR if is_linear else error,
            stored["robust"],
            misread=bool(stored["readings"]),
            ageing_cv=stored["ageing_cv"] if stored["ageing_cv_known"] else None,
            ages_to_predict=tuple(stored["predict"]),
            **{name: stored[name] for name in ("nodes", "among_errors", "resample")},
        )
        ranges = {name: as_range(name, ends) for name, ends in bounds.items()}
        ranges |= {name: (value, value) for name, value in stored["fixed"].items()}
        formulas, varying = formulas_of(stored["covariates"]), groupings_of(stored["varying"])
        problem = ExtendedProblem(model, ranges, formulas, varying, kinds=(kind,)).for_data(data)
        return replace(
            problem,
            design=replace(problem.design, centred=frozenset(stored.get("centred", ()))),
            origin=Origin(stored.get("origin", Origin.T0)),
            weighs_references=stored.get("weighs_references", False),
        )
