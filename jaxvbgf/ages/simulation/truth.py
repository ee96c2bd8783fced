"""The curve and the noise that simulated lengths come from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import catalogue, get_error
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models.base import Model
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.evaluate import curve
from jaxvbgf.simulation.keys import model_of, number_within, true_value

KEYS = ("noise", "sigma", "cv", "tau", "unit")
UNITS = ("age", "visit")  # a visit is a time of year, at which all cohorts are caught together


@dataclass(frozen=True, eq=False)
class Truth:
    model: Model
    params: dict[str, float]
    point: np.ndarray | None  # of a fit whose parameters are not all finite
    noise: str | ErrorModel
    spread: float  # sigma, of lengths or of their logs; or the CV
    tau: float = 0.0  # the SD, on the same scale, of the deviation that the fish of a unit share
    unit: str = "age"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Truth":
        """Check one scenario's [truth]. Values given beside a fit replace the fit's own."""
        fit: Fit | None = given.get("fit")
        if fit and fit.sample.weights is not None:
            raise InputError("truth.fit must be a fit without weights. Fit again without them.")
        model = fit.problem.model if fit else model_of("truth.model", given["model"])
        params = {str(name): float(value) for name, value in fit.params.items()} if fit else {}
        for parameter in model.parameters:
            if parameter.name in given:
                params[parameter.name] = true_value(parameter, given[parameter.name])
            elif not fit:
                names = ", ".join(model.names)
                raise InputError(f"truth.{parameter.name} is missing. The {model.name} model needs {names}.")
        finite = all(map(math.isfinite, params.values()))
        if not finite and given.keys() & params.keys():
            raise InputError("truth.fit has an infinite parameter, so its others cannot be changed. Give them all.")

        usual = fit.error if fit else "normal"
        if "cv" in given:
            usual = "cv"
        noise = given.get("noise", usual)
        if not isinstance(noise, ErrorModel):
            one_of("truth.noise", noise, catalogue())
        key = "cv" if noise == "cv" else "sigma"
        if key not in given and not (fit and fit.error == noise):
            raise InputError(f"truth.{key} is missing. Give the spread of the {noise} noise.")
        spread = number_within(f"truth.{key}", given[key] if key in given or not fit else fit.sigma, 0, 1e100)
        tau = number_within("truth.tau", given.get("tau", fit.tau if fit else 0), 0, 1e100)
        unit = one_of("truth.unit", given.get("unit", "age"), UNITS)
        return cls(model, params, None if finite or not fit else fit.point, noise, spread, tau, unit)

    @property
    def error(self) -> ErrorModel:
        return get_error(self.noise)

    def length_at(self, ages: np.ndarray) -> np.ndarray:
        if self.point is not None:
            return Problem.of(self.model, device="cpu").length_at(self.point, ages)
        return curve(self.model, ages, self.params)

    def values_in(self, model: Model) -> dict[str, float]:
        """The true value of each parameter of a fitted model that has one."""
        params = dict(self.params)
        if isinstance(self.model, Bertalanffy) and self.model.t0_is_ambiguous(params):  # a fit reports the latest t0
            problem = Problem.of(self.model, device="cpu")
            params["t0"] = float(problem.age_at(problem.points(np.array([*params.values()]), params["t0"]), 0.0))
        if params.get("C") == 0 and isinstance(self.model, Bertalanffy):
            del params["ts"]
        if model == self.model:
            return params
        if not (isinstance(model, Bertalanffy) and isinstance(self.model, Bertalanffy)):
            return {"Linf": params["Linf"]} if "Linf" in params.keys() & set(model.names) else {}
        # Some truths are a special case of the other model; otherwise a parameter must mean the same in both.
        if self.model.name == "typical":
            params["C"] = 0.0
        elif model.name == "pauly" and params.get("C") == 1:
            return {name: (params | {"Kpr": params["K"], "NGT": 0.0})[name] for name in model.names}
        elif model.name == "somers" and params.get("NGT") == 0:
            return {name: (params | {"K": params["Kpr"], "C": 1.0})[name] for name in model.names}
        shared = [p.name for p in model.parameters if p in self.model.parameters or p.name == "C"]
        return {name: params[name] for name in shared if name in params}
