"""A study whose data sets each go through the shared fit and bootstrap. Those of a block share their kernels' calls."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf import quiet
from jaxvbgf.analysis import ranking
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.gathering import in_step
from jaxvbgf.runtime.threads import own_device
from jaxvbgf.simulation.kinds import Outcome, Problem, Sampling, Scenario, StudyMethod, Truth
from jaxvbgf.solver.status import Status

VERDICT = "The verdict ranks them by AICc, and leaves standing those within 2 of the best, but no staircase."


def _behind_the_best(fits: Sequence[Fit | None]) -> list[float]:
    """In AICc, as the verdict has it: a season's lead over the typical model allows for repeated animals."""
    ranked = [fit for fit in fits if fit and fit.converged and ranking.criterion(fit) < math.inf]
    best = min(ranked, key=ranking.criterion, default=None)

    def behind(fit: Fit | None) -> float:
        if not fit or not best or fit not in ranked:
            return math.inf
        return fit.aicc - best.aicc if fit.problem.seasonal else ranking.seasonal_gain(best, fit)

    distances = [0.0 if fit and fit is best else behind(fit) for fit in fits]
    return [distance - min(*distances, 0.0) for distance in distances]


class OneByOne(StudyMethod[Truth, Sampling, Problem]):
    criterion = "loglik"

    @abstractmethod
    def draw(self, scenario: Scenario[Truth, Sampling], index: int) -> Any:
        """One data set, ready to fit."""

    @abstractmethod
    def fit(self, problem: Problem, data: Any, device: str | None) -> Fit: ...

    @abstractmethod
    def errors_of_curve(self, fit: Any, truth: Truth, data: Any) -> np.ndarray:
        """The fitted curve less the true one, at each observation."""

    def estimates(self, fit: Any) -> dict[str, object]:
        """Its `params`, in the order of `true_values`; and any `details`."""
        return {"params": fit.params}

    def limits(self, boot: CaseBootstrap) -> pd.DataFrame:
        return boot.confint(self.level)

    def run(self, scenario: Scenario[Truth, Sampling], datasets: slice, device: str | None) -> Outcome:
        seeds = scenario.seeds(datasets).tolist()

        def of_data_set(place: int) -> dict[str, object]:
            row, data = dict[str, object](), self.draw(scenario, datasets.start + place)
            fits = [self._attempt(problem, data, device) for problem in self.problems]
            for number, (fit, delta) in enumerate(zip(fits, _behind_the_best(fits), strict=True)):
                found = self._of_fit(fit, counts[number], scenario.truth, data, seeds[place])
                row |= {f"{number}.{name}": value for name, value in (found | {"delta_verdict": delta}).items()}
            return row

        counts = [len(self.true_values(scenario.truth, problem)) for problem in self.problems]
        rows = in_step(of_data_set, len(seeds), own_device() or find_devices(device)[0])
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _attempt(self, problem: Problem, data: Any, device: str | None) -> Fit | None:
        try:
            return self.fit(problem, data, device)
        except InputError:  # these data cannot identify the model, which the results count as a failed fit
            return None

    def _of_fit(self, fit: Fit | None, parameters: int, truth: Truth, data: Any, seed: int) -> dict[str, object]:
        unknown = np.full(parameters, np.nan)
        found: dict[str, object] = dict.fromkeys(("params", "lower", "upper"), unknown)
        found |= dict.fromkeys(("loglik", "aic", "curve_rmse", *self.details), math.nan) | {"replicates_failed": 0}
        if not fit:
            return found | {"status": Status.UNDERDETERMINED, "at_bound": False, "flags": ""}
        if self.bootstrap and fit.converged:
            with quiet.ignoring(DataWarning):  # the study tells of failed replicates once, for all its data sets
                boot = fit.bootstrap(self.bootstrap, seed=seed, progress=False)
            limits = self.limits(boot)
            found |= {"lower": limits["lower"], "upper": limits["upper"], "replicates_failed": boot.failed}
        codes = dict.fromkeys(flag.code for flag in fit.flags)
        return found | {
            **self.estimates(fit),
            "loglik": fit.loglik,
            "aic": fit.aic,
            "curve_rmse": math.sqrt(np.mean(self.errors_of_curve(fit, truth, data) ** 2)),
            "status": Status.CONVERGED if fit.converged else Status.STEP_LIMIT,
            "at_bound": "at_bound" in codes,
            "flags": " ".join(codes),
        }
