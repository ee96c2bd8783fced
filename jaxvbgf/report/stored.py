"""The results of any deviance as JSON, and back. docs/formats.md describes the fields."""

from dataclasses import asdict, fields
from typing import ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.ranking import why_unranked
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.analysis.source import Source
from jaxvbgf.fitting.deviance import DataType
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.report.documents import Custom, Document, numbers, numeric, of_the_run, read_flags, read_skipped
from jaxvbgf.report.formats import Format
from jaxvbgf.samples.groups import Label

_SETTINGS = ("replicates", "seed", "starts", "level")
_NO_TABLES = ("fits", "fit", "failures", "test")
_OF_A_FIT = ("model", "n", "params", "loglik", "aic", "aicc", "converged")


ResultsType = TypeVar("ResultsType", bound=Results)


class StoredDeviance(Format[ResultsType], Generic[ResultsType, DataType]):
    """The half of `DevianceFormat` that stores and restores."""

    results_type: type[ResultsType]
    data_type: type[DataType]
    data_field: ClassVar[str] = "data"  # of each group in the JSON
    fit_fields: ClassVar[tuple[str, ...]] = ()  # further members of a fit to store
    by_parameter: ClassVar[tuple[str, ...]] = ("intervals", "profile", "wald", "checks")  # tables stored row by row

    def read_problem(self, stored: Document, bounds: Bounds) -> Specification:
        """The model and its constraints, from the fields of a stored fit."""
        raise NotImplementedError

    def problem_for(self, stored: Document, bounds: Bounds, data: DataType, models: Custom) -> Specification:
        """A kind replaces this if its models depend on the data, or may be the user's own."""
        return self.read_problem(stored, bounds)

    def data_fields(self, data: DataType) -> dict[str, object]:
        return {self.data_field: data.columns}

    def read_data(self, stored: Document, group: dict[str, Label]) -> DataType:
        columns = {name: numbers(stored[name]) for name in self.data_type.measured}
        return self.data_type(**{**stored, **columns, "group": group})

    def whole(self, result: ResultsType) -> ResultsType:
        return self.results_type.of(result)

    def _tables(self) -> list[str]:
        """The fields of an entry that hold tables."""
        return [one.name for one in fields(self.results_type.entry_type) if one.name not in _NO_TABLES]

    def stored_points(self, fit: Fit) -> np.ndarray:
        return fit.points

    def fit_document(self, fit: Fit, delta: float) -> dict[str, object]:
        problem, table = fit.problem, fit.optima
        return {name: getattr(fit, name) for name in (*_OF_A_FIT, *self.fit_fields)} | {
            "delta_aicc": delta,
            "unranked": why_unranked(fit),
            "flags": [*map(asdict, fit.flags)],
            "bounds": {name: ends for name, ends in problem.constrained.items() if name not in problem.fixed},
            "fixed": problem.fixed,
            "optima": {"points": self.stored_points(fit), "rss": fit.rss, "starts": fit.reached, "tried": fit.tried}
            | {"params": table[problem.names].to_dict("records"), "delta_aic": table["delta_aic"].to_numpy()},
        }

    def _entry_fields(self, entry: Entry) -> dict[str, object]:
        tables = {name: table for name in self._tables() if (table := getattr(entry, name)) is not None}
        return {
            "group": entry.fit.group,
            "verdict": entry.verdict,
            "fits": [self.fit_document(fit, delta) for fit, delta in zip(entry.fits, entry.delta, strict=True)],
            "reported": entry.fits.index(entry.fit),
            "failures": entry.failures,
            **self.data_fields(entry.fit.data),
            **{name: table.to_dict("index" if name in self.by_parameter else "list") for name, table in tables.items()},
        }

    def document(self, results: ResultsType, with_data: bool) -> dict[str, object]:
        test = results.test and {name: value for name, value in results.test._asdict().items() if value is not None}
        return {
            "groups": [*map(self._entry_fields, results.entries)],
            "test": test,
            **of_the_run(results, *_SETTINGS),
            **({} if results.interval == "percentile" else {"interval": results.interval}),
        }

    def read_fit(
        self, stored: Document, data: DataType, source: Source, models: Custom, fit_type: type[Fit] | None = None
    ) -> Fit:
        bounds = {name: (float(low), float(high)) for name, (low, high) in stored["bounds"].items()}
        optima = stored["optima"]
        found = numbers(optima["points"]), numbers(optima["rss"]), np.array(optima["starts"]), stored["converged"]
        problem = self.problem_for(stored, bounds, data, models)
        fit_type = fit_type or self.results_type.fit_type
        return fit_type(problem, data, *found, read_flags(stored), source, tried=optima.get("tried"))

    def _read_entry(self, stored: Document, source: Source, models: Custom) -> Entry:
        data = self.read_data(stored[self.data_field], stored["group"])
        fits = tuple(self.read_fit(fit, data, source, models) for fit in stored["fits"])
        tables = {
            name: numeric(pd.DataFrame.from_dict(stored[name], "index" if name in self.by_parameter else "columns"))
            for name in self._tables()
            if name in stored
        }
        return self.results_type.entry_type(fits, fits[stored["reported"]], failures=stored["failures"], **tables)

    def restore(self, document: Document, models: Custom) -> ResultsType:
        if not document["groups"]:
            raise ValueError("it has no fits")
        return self.results_type(
            tuple(self._read_entry(group, document["source"], models) for group in document["groups"]),
            read_skipped(document),
            document["test"] and self.results_type.test_type(**document["test"]),
            **{name: document[name] for name in (*_SETTINGS, "source", "versions", "interval") if name in document},
        )
