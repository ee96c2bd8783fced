"""The results of a study: every fit, and how well each model did in each scenario."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.analysis.display import Shown, freeze
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.resampling.percentiles import monte_carlo_error, quantiles
from jaxvbgf.simulation.kinds import Outcome
from jaxvbgf.simulation.study import Study
from jaxvbgf.solver.status import Status

Pair = tuple[float, float]  # a statistic and its Monte Carlo standard error
_NONE = (math.nan, math.nan)
_TIE = 1e-6  # AIC


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Shown):
    """Statistics leave out the fits that failed, and `failed` gives their share. `_mcse` is Monte Carlo error."""

    study: Study
    resumed: int  # data sets that were read from checkpoints
    _arrays: Mapping[str, np.ndarray]  # as a block's outcome, but [scenario, data set, ...]

    def __post_init__(self) -> None:
        freeze(*self._arrays.values())

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with the factors after its scenario numbers. One whose name is taken gets "truth_" before it."""
        factors = self.study.factors.rename(columns=lambda n: f"truth_{n}" if n in table and n != "scenario" else n)
        return pd.concat([factors.iloc[table.pop("scenario")].reset_index(drop=True), table], axis=1)

    def _of(self, model: int, scenario: int | slice) -> Outcome:
        prefix = f"{model}."
        return {name.removeprefix(prefix): a[scenario] for name, a in self._arrays.items() if name.startswith(prefix)}

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each scenario, data set and model. For ages, ts is within 1/2 of the true ts, and t0 with it."""
        study, method, parts = self.study, self.study.method, []
        scenario, dataset = np.divmod(np.arange(len(study.scenarios) * study.datasets), study.datasets)
        sentences = pd.Index([code.sentence for code in Status])
        for number, problem in enumerate(method.problems):
            arrays = {name: a.reshape(len(dataset), *a.shape[2:]) for name, a in self._of(number, slice(None)).items()}
            columns: dict[str, object] = {"scenario": scenario, "dataset": dataset}
            columns["model"] = pd.Categorical.from_codes(np.full(len(dataset), number), pd.Index(study.models))
            columns["status"] = pd.Categorical.from_codes(arrays["status"], sentences)
            measures = (method.criterion, "aic", "curve_rmse", "at_bound", "replicates_failed")
            columns |= {name: arrays[name] for name in measures}
            parameters = method.true_values(study.scenarios[0].truth, problem)
            suffixes = {"params": ""}
            if method.bootstrap:
                suffixes |= {"lower": "_lower", "upper": "_upper"}
            for kind, suffix in suffixes.items():
                columns |= {one.name + suffix: arrays[kind][:, i] for i, one in enumerate(parameters)}
            if "flags" in arrays:  # a pickle of format version 1 has none of these
                columns |= {name: arrays[name] for name in (*method.details, "delta_verdict")}
                columns["supported"] = arrays["delta_verdict"] < INDISTINGUISHABLE
                columns["flags"] = method.flag_codes(arrays["flags"])
            parts.append(pd.DataFrame(columns))
        return self._labelled(pd.concat(parts).sort_index(kind="stable").reset_index(drop=True))

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario, model and parameter. One infinite estimate makes the bias infinite."""
        scenarios, models = range(len(self.study.scenarios)), range(len(self.study.models))
        return self._labelled(pd.DataFrame([row for s in scenarios for m in models for row in self._summarise(s, m)]))

    def _summarise(self, scenario: int, number: int) -> Iterator[dict[str, object]]:
        problem, arrays = self.study.method.problems[number], self._of(number, scenario)
        truths = self.study.method.true_values(self.study.scenarios[scenario].truth, problem)
        names, good = [parameter.name for parameter in truths], arrays["status"] == Status.CONVERGED
        linf = arrays["params"][:, names.index("Linf")] if "Linf" in names else np.zeros(len(good))
        shared = {
            **_named(curve_rmse=_root_mean_square(arrays["curve_rmse"][good])),
            "used": int(good.sum()),
            "failed": np.mean(~good),
            "at_bound": np.mean(good & arrays["at_bound"]),
            "no_asymptote": np.mean(good & np.isinf(linf)),
            "replicates_failed": arrays["replicates_failed"].sum() / max(good.sum() * self.study.method.bootstrap, 1),
        }
        for index, (parameter, truth) in enumerate(truths.items()):
            estimate, lower, upper = (arrays[kind][good, index] for kind in ("params", "lower", "upper"))
            if parameter.angle and not math.isnan(truth):
                turns = np.round(estimate - truth)
                estimate, lower, upper = estimate - turns, lower - turns, upper - turns
            with np.errstate(invalid="ignore"):
                error = np.empty(0) if math.isnan(truth) else np.where(estimate == truth, 0, estimate - truth)
                bounded = ~np.isnan(lower)
                covered = ((lower <= truth) & (truth <= upper))[bounded & ~np.isnan(truth)]
                statistics = _named(
                    bias=_mean(error),
                    median_bias=_median(error),
                    empirical_se=_deviation(estimate),
                    rmse=_root_mean_square(error),
                    coverage=_share(covered),
                    median_width=_median(np.where(upper == lower, 0, upper - lower)[bounded]),
                )
            row = {"scenario": scenario, "model": problem.model.name, "parameter": parameter.name, "truth": truth}
            yield row | statistics | shared

    @property
    def selection(self) -> pd.DataFrame:
        """The share of data sets in which each model had the lowest AIC, and in which it led by 2 or more.

        `best` is the share in which the verdict put it first, and `supported` in which the verdict left it standing.

        Models that tie, as when the visits are too few to tell them apart, share that data set.
        """
        models, rows = self.study.models, []
        good = np.array([self._arrays[f"{i}.status"] == Status.CONVERGED for i in range(len(models))])
        aic = np.where(good, [self._arrays[f"{i}.aic"] for i in range(len(models))], np.inf)
        ranked = np.sort(np.concatenate([aic, np.full_like(aic[:1], np.inf)]), axis=0)
        lowest = good & (aic <= ranked[0] + _TIE)
        credit = lowest / np.maximum(lowest.sum(axis=0), 1)
        clear = ranked[1] >= ranked[0] + INDISTINGUISHABLE
        unknown = np.full_like(aic[0], np.nan)
        delta = np.array([self._arrays.get(f"{i}.delta_verdict", unknown) for i in range(len(models))])
        first = delta <= _TIE
        best, stands = (
            np.where(np.isnan(delta), np.nan, a)
            for a in (first / np.maximum(first.sum(axis=0), 1), delta < INDISTINGUISHABLE)
        )
        for scenario in range(len(self.study.scenarios)):
            for number, model in enumerate(models):
                chosen = credit[number, scenario]
                shares = _named(chosen=_share(chosen), chosen_clearly=_share(chosen * clear[scenario]))
                verdict = _named(best=_share(best[number, scenario]), supported=_share(stands[number, scenario]))
                failed = np.mean(~good[number, scenario])
                rows.append({"scenario": scenario, "model": model, **shares, "failed": failed, **verdict})
        return self._labelled(pd.DataFrame(rows))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary, "selection": self.selection, "fits": self.fits}

    @property
    def warnings(self) -> list[str]:
        """What failed, by model."""
        messages = []
        for number, model in enumerate(self.study.models):
            status, lost = (self._arrays[f"{number}.{name}"] for name in ("status", "replicates_failed"))
            codes, counts = np.unique(status[status != Status.CONVERGED], return_counts=True)
            if len(codes):
                reasons = "; ".join(
                    f"{count:,} {Status(code).sentence}" for code, count in zip(codes, counts, strict=True)
                )
                messages.append(
                    f"{counts.sum():,} of {status.size:,} {model} fits failed ({reasons}). "
                    "The statistics rest on the others."
                )
            if lost.any():
                messages.append(
                    f"{lost.sum():,} bootstrap replicates of {model} failed. Each interval rests on its others."
                )
        return messages

    def parts(self) -> list[str | pd.DataFrame]:
        shown = [
            *self.study.factors.columns[1:],
            "model",
            "parameter",
            "truth",
            "bias",
            "median_bias",
            "rmse",
            "coverage",
            "failed",
        ]
        return [repr(self.study).strip("<>"), self.summary[shown], self.selection, *self.warnings]


def collect(study: Study, outcomes: list[Outcome], resumed: int) -> StudyResults:
    """Join all blocks, which are in order. They are emptied on the way, so that memory is not doubled."""
    joined = {name: np.concatenate([outcome.pop(name) for outcome in outcomes]) for name in list(outcomes[0])}
    shape = (len(study.scenarios), study.datasets)
    return StudyResults(study, resumed, {name: a.reshape(*shape, *a.shape[1:]) for name, a in joined.items()})


def _named(**statistics: Pair) -> dict[str, float]:
    return {
        name + suffix: float(value)
        for name, pair in statistics.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }


def _mean(values: np.ndarray) -> Pair:
    return (values.mean(), _deviation(values)[0] / math.sqrt(len(values))) if len(values) else _NONE


def _deviation(values: np.ndarray) -> Pair:
    """The standard deviation. Its Monte Carlo error comes from the fourth moment, as estimates are seldom normal."""
    if len(values) < 2 or np.isinf(values).any():
        return (math.inf if len(values) > 1 else math.nan), math.nan
    deviation = values.std(ddof=1)
    if not deviation:
        return deviation, 0.0
    return deviation, np.std((values - values.mean()) ** 2) / (2 * math.sqrt(len(values)) * deviation)


def _root_mean_square(values: np.ndarray) -> Pair:
    square, error = _mean(values**2)
    return math.sqrt(square), error / (2 * math.sqrt(square)) if square else 0.0


def _median(values: np.ndarray) -> Pair:
    ordered, half = np.sort(values), np.array([0.5])
    return (quantiles(ordered, half)[0], monte_carlo_error(ordered, half)[0]) if len(values) else _NONE


def _share(hits: np.ndarray) -> Pair:
    return (hits.mean(), hits.std() / math.sqrt(len(hits))) if len(hits) else _NONE
