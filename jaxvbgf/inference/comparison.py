"""Fit several models to each group, and rank them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, unknown, warn
from jaxvbgf.fitting.optima import Search
from jaxvbgf.fitting.problem import Problem
from jaxvbgf.inference.display import Shown
from jaxvbgf.inference.fitting import fit_sample, read_samples
from jaxvbgf.inference.flags import INDISTINGUISHABLE
from jaxvbgf.inference.likelihood import akaike_weights
from jaxvbgf.inference.result import Fit
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import PAPER, get_model
from jaxvbgf.models.constraints import constrainable
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.sample import Label, Sample, group_name

Models = str | Model | Sequence[str | Model] | None


class Skipped(NamedTuple):
    """A model that could not be fitted to a group, and why."""

    group: dict[str, Label]
    model: str
    reason: str

    def __str__(self) -> str:
        return f"{self.model} was not fitted{' for ' * bool(self.group)}{group_name(self.group)}. {self.reason}"


def with_groups(groups: Sequence[Mapping[str, Label]], table: pd.DataFrame) -> pd.DataFrame:
    """`table` with each row's group labels in front. A column whose name is taken gets "group_" before it."""
    labels = pd.DataFrame(list(groups), index=table.index, dtype=object)
    labels = (
        labels.apply(lambda column: column if column.isna().any() else column.infer_objects())
        if labels.size
        else labels
    )
    return pd.concat([labels.rename(columns=lambda name: f"group_{name}" if name in table else name), table], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """The fits, group by group and in the order of the models."""

    fits: tuple[Fit, ...]
    skipped: tuple[Skipped, ...] = ()

    def by_group(self) -> list[list[Fit]]:
        groups: dict[tuple[Label, ...], list[Fit]] = {}
        for fit in self.fits:
            groups.setdefault(tuple(fit.group.values()), []).append(fit)
        return list(groups.values())

    def ranks(self) -> pd.DataFrame:
        """For each fit, its delta_aic, Akaike weight and verdict within its group."""
        aics = [np.array([fit.aic for fit in fits]) for fits in self.by_group()]
        delta = np.concatenate([aic - aic.min() for aic in aics])
        verdicts = np.select([delta == 0, delta < INDISTINGUISHABLE], ["best", "indistinguishable"], "worse")
        return pd.DataFrame(
            {"delta_aic": delta, "weight": np.concatenate([*map(akaike_weights, aics)]), "verdict": verdicts}
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group and model."""
        criteria = ("model", "n", "rss", "aic", "aicc", "bic")
        table = pd.concat(
            [
                pd.DataFrame([{name: getattr(fit, name) for name in criteria} for fit in self.fits]),
                self.ranks(),
                pd.DataFrame([fit.params.to_dict() for fit in self.fits]),
            ],
            axis=1,
        )
        table["flags"] = [" ".join(flag.code for flag in fit.flags) for fit in self.fits]
        return with_groups([fit.group for fit in self.fits], table)

    @property
    def verdicts(self) -> list[str]:
        """A sentence for each group of `by_group`."""
        return [_verdict(sorted(fits, key=lambda fit: fit.aic)) for fits in self.by_group()]

    def _parts(self) -> list[str | pd.DataFrame]:
        hidden = ["aicc", "bic", *{name for fit in self.fits for name in fit.params.index}]
        names = [group_name(fits[0].group) for fits in self.by_group()]
        verdicts = [f"{name}{': ' * bool(name)}{verdict}" for name, verdict in zip(names, self.verdicts, strict=True)]
        return [self.table.drop(columns=hidden), *verdicts, *map(str, self.skipped)]


def _verdict(ranked: list[Fit]) -> str:
    best, *others = ranked
    close = [f"{fit.model} (ΔAIC {fit.aic - best.aic:.2f})" for fit in others if fit.aic - best.aic < INDISTINGUISHABLE]
    if not others:
        verdict = f"Only the {best.model} model was fitted."
    elif close:
        verdict = f"The {best.model} model has the lowest AIC, but is indistinguishable from {' and '.join(close)}."
    else:
        verdict = (
            f"The {best.model} model fits best; {others[0].model} is next, with ΔAIC {others[0].aic - best.aic:.1f}."
        )
    doubts = {
        "staircase": "is a staircase, and not to be believed",
        "not_converged": "did not converge",
        "no_asymptote": "has no asymptote",
    }
    return verdict + "".join(
        f" The {best.model} fit {doubts[flag.code]}." for flag in best.flags if flag.code in doubts
    )


def plan(
    models: Models,
    bounds: Mapping[str, Any] | None,
    fixed: Mapping[str, Any] | None,
    search: Search,
    **options: Any,
) -> list[tuple[Problem, Search]]:
    """Hand each model the constraints and starts that name its parameters. One that reaches none is an error."""
    listed = PAPER if models is None else [models] if isinstance(models, str | Model) else models
    chosen = list(dict.fromkeys(map(get_model, listed)))
    if not chosen or len({model.name for model in chosen}) < len(chosen):
        raise InputError("Give one or more models, each with a name of its own.")
    known = dict.fromkeys(name for model in chosen for name in constrainable(model))
    startable = dict.fromkeys(name for model in chosen for name in model.names)
    for names, choices in ((bounds or (), known), (fixed or (), known), (search.names, startable)):
        for name in names:
            if name not in choices:
                raise unknown("parameter of the chosen models,", name, choices)

    def reaching(model: Model, given: Mapping[str, Any] | None) -> dict[str, Any]:
        return {name: value for name, value in (given or {}).items() if name in constrainable(model)}

    jobs = [(Problem.of(m, reaching(m, bounds), reaching(m, fixed), **options), search.within(m.names)) for m in chosen]
    for problem, starts in jobs:
        starts.check(problem)
    return jobs


def compare_samples(
    samples: Sequence[Sample], jobs: list[tuple[Problem, Search]], *, named: bool, progress: Progress = None
) -> Comparison:
    """Fit what can be fitted. It is an error if nothing can, or if a model that was `named` fits no group."""

    def work(task: tuple[Sample, Problem, Search], _: Device) -> Fit | Skipped:
        sample, problem, search = task
        try:
            return fit_sample(problem, sample, search)
        except InputError as error:
            return Skipped(sample.group, problem.model.name, str(error))

    outcomes = []
    with tracker(progress, "Fitting", len(samples) * len(jobs)) as advance:
        for outcome in spread(work, [(sample, *job) for sample in samples for job in jobs], jobs[0][0].devices):
            outcomes.append(outcome)
            advance(1)
    fits = tuple(outcome for outcome in outcomes if isinstance(outcome, Fit))
    skipped = tuple(outcome for outcome in outcomes if isinstance(outcome, Skipped))
    for skip in skipped:
        if not any(fit.model == skip.model or not named for fit in fits):
            raise InputError(f"No group could be fitted. {skip}" if skip.group else skip.reason)
    return Comparison(fits, skipped)


def compare(
    data: Any = None,
    *,
    age: Any = None,
    length: Any = None,
    by: Any = None,
    models: Models = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Any = None,
    grid: Any = None,
    density: int = 1,
    search: str = "global",
    error: str = "normal",
    solver: str = "lm",
    device: str | None = None,
    progress: Progress = None,
    **reading: Any,
) -> Comparison:
    """Fit models (by default typical, somers and pauly) to each group of `by`, and rank them by AIC.

    The other arguments are those of `fit`. A bound, fixed value or start reaches each model that has the
    parameter. What cannot be fitted is warned of and listed in `skipped`, and the rest goes on.
    """
    if "model" in reading:
        raise InputError("compare takes models=, in the plural: one name or a list.")
    jobs = plan(
        models,
        bounds,
        fixed,
        Search.of(start, grid, density, search),
        error=error,
        solver=solver,
        device=device,
    )
    samples = read_samples(data, any(p.model.seasonal for p, _ in jobs), age=age, length=length, by=by, **reading)
    result = compare_samples(samples, jobs, named=models is not None, progress=progress)
    warn(*map(str, result.skipped))
    return result
