"""Tagged animals as a part of a deviance: each one's captures, and the parameters and starts of their model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import inexact_integral
from jaxvbgf.caching import cached_property
from jaxvbgf.models.base import Parameter, Range
from jaxvbgf.parameters.growth import LINF
from jaxvbgf.parameters.origin import Start
from jaxvbgf.runtime.kernels import padded
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.dates import share_at_birthday
from jaxvbgf.summed.problem import Kind, SummedProblem
from jaxvbgf.summed.scored import ScoredPart
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.tags.deviance import why_no_seasons
from jaxvbgf.tags.individual import integral
from jaxvbgf.tags.individual.integral import Arrays
from jaxvbgf.tags.individual.lengths import Histories
from jaxvbgf.tags.individual.nodes import Rule
from jaxvbgf.tags.recaptures import Recaptures, counted
from jaxvbgf.tags.starts import rough_curves
from jaxvbgf.wording import option

_PARAMETERS = (
    Parameter("Linf_cv", "CV of Linf among animals", 0.002, 1, positive=True),
    Parameter("s", "SD of the error in measuring a length", 0, positive=True),
    Parameter("release_age", "median age at release, in years since length 0", 0.01, 100, positive=True),
    Parameter("release_spread", "spread of the logarithm of that age", 0.03, 20, positive=True),
    Parameter("young_cut", "how sharply its young tail is cut; at 1, as in a log-normal law", 0.5, 10, positive=True),
    Parameter("old_cut", "likewise, its old tail", 0.5, 10, positive=True),
)
_OTHER_LAWS = ((1.4, 0.7, 1.3, 10.0), (0.7, 0.7, 10.0, 1.3))  # factors on the rough age and spread, and the two cuts
_FINENESSES = (1, 2, 6)  # times the usual nodes
_WORK_OF_AN_INTEGRAL = 100  # times that of a plain term
_FEWEST = 12  # animals
_CLEARLY_SHRANK = 3.0  # standard errors
_NEARLY_WHOLE = 0.025  # years


@dataclass(frozen=True, eq=False)
class Captured(OneSource):
    """An observation is an animal, with all its captures."""

    kind, noun = "tags", "tagged animal"

    times: np.ndarray  # [capture, animal], in order; NaN after an animal's last
    lengths: np.ndarray
    age: np.ndarray  # [animal], at release; NaN if it is unknown
    dated: bool
    row: np.ndarray | None = None  # [animal]: the place of its first among the recaptures of the table
    covariates: Covariates | None = None

    @classmethod
    def of(cls, recaptures: Recaptures, scale: float = 1.0, birthday: str = "01-01") -> Self:
        """A row may start from an animal's release or from one of its recaptures, which is then counted once."""
        rows = replace(recaptures.ordered(), by_animal=True)  # a column that was only noticed will do
        animal, ages = rows.units(), np.full(rows.n, np.nan) if rows.age is None else rows.age
        if not rows.t1.any():  # rows that start from different lengths cannot then be placed in time
            animal = np.unique(np.column_stack([animal, rows.l1]), axis=0, return_inverse=True)[1]
        first_rows = pd.Series(1.0 * recaptures.fixed_order).groupby(animal).min().to_numpy()
        starts = pd.DataFrame({"animal": animal, "time": rows.t1, "length": rows.l1, "born": rows.t1 - ages})
        ends = pd.DataFrame({"animal": animal, "time": rows.t2, "length": rows.l2})
        born = starts.groupby("animal")["born"].mean().to_numpy()
        earlier = starts.reset_index().merge(ends, on=["animal", "length"], suffixes=("", "_end"))
        is_release = starts["time"] == starts.groupby("animal")["time"].transform("min")
        linked = starts.index.isin(earlier["index"][(earlier["time"] - earlier["time_end"]).abs() < 0.005])
        starts = starts[is_release | ~linked].drop_duplicates(["animal", "time", "length"])
        captures = pd.concat([starts, ends]).sort_values(["animal", "time"], kind="stable")
        captures["number"] = captures.groupby("animal").cumcount()
        times, lengths = (captures.pivot(index="number", columns="animal", values=name) for name in ("time", "length"))
        since_birthday = times.to_numpy() - share_at_birthday(birthday) * rows.dated
        covariates = rows.covariates and rows.covariates.take(pd.Series(rows.t1).groupby(animal).idxmin().to_numpy())
        ages = times.to_numpy()[0] - born
        return cls(since_birthday, scale * lengths.to_numpy(), ages, rows.dated, first_rows, covariates)

    @property
    def start(self) -> Start:
        return Start.REAL_T0 if np.isfinite(self.age).any() else Start.UNKNOWN

    @property
    def long_fish(self) -> float:
        return float(np.nanquantile(self.lengths, 0.99))

    @property
    def n(self) -> int:
        return len(self.age)

    @property
    def recaptures(self) -> Recaptures:
        """Each paired with the animal's release."""
        later, animal = np.nonzero(np.isfinite(self.times[1:]))
        l1, l2, t1, t2 = (one[row, animal] for one in (self.lengths, self.times) for row in (0, later + 1))
        return Recaptures(l1, l2, t1, t2, self.dated)

    @property
    def counted(self) -> str:
        known = int(np.isfinite(self.age).sum())
        return counted(self.recaptures.n, self.n) + (f" ({known:,} of known age)" if known else "")


@dataclass(frozen=True, eq=False)
class IndividualGrowth(Kind):
    name = "tags"

    fineness: int = 1  # by which the nodes of the quadrature are multiplied

    @property
    def parameters(self) -> Sequence[Parameter]:
        return _PARAMETERS

    def method(self, data: Captured) -> str:
        return (
            "Each tagged animal had its own Linf, normal among animals, and each length a normal error. Its Linf was "
            "integrated out exactly, and any unknown age at release by quadrature (Laslett et al. 2002), with a "
            "sinh-arcsinh law for the logarithm of that age."
        )

    def part(self, problem: SummedProblem, data: Captured) -> "Individual":
        return Individual(problem, data)


@dataclass(frozen=True, eq=False)
class Individual(ScoredPart[Captured]):
    terms = staticmethod(integral.terms)
    flat = ("Linf_cv", "s")

    @property
    def rows(self) -> np.ndarray | None:
        return self.data.row

    @property
    def work_of_a_point(self) -> int:
        return _WORK_OF_AN_INTEGRAL * self.kind.fineness * self.room

    @cached_property
    def arrays(self) -> Arrays:
        data, animals = self.data, np.minimum(np.arange(self.room), self.data.n - 1)
        times, seen = data.times[:, animals], np.isfinite(data.times[:, animals])
        times = np.where(seen, times, times[0]) - np.floor(times[0])
        known = np.isfinite(data.age) & (self.problem.position == "t0")
        lengths, age = np.nan_to_num(data.lengths[:, animals]), padded(np.where(known, data.age, 0), self.room)
        times, lengths, seen = map(np.ascontiguousarray, (times, lengths, 1.0 * seen))
        histories = Histories(times, lengths, seen, age, padded(1.0 * known, self.room), self.problem.form)
        return Arrays(histories, Rule.in_pieces(self.kind.fineness))

    def rules(self, x: np.ndarray) -> list[Kind]:
        return [self.kind, *(IndividualGrowth(fineness) for fineness in _FINENESSES if fineness > self.kind.fineness)]

    def inexact_integral(self, error: float) -> Flag:
        remedy = "Check the tags for slips, give any known ages, or fix young_cut and old_cut at 1."
        return inexact_integral(error, "the ages at release", remedy)

    def error_of_integral(self, x: np.ndarray) -> float:
        from scipy.special import logsumexp

        def deviances(rule: Rule) -> np.ndarray:
            return self.unpadded(self.applied(integral.terms, x, self.arrays._replace(rule=rule)))

        each = np.array([deviances(rule) for rule in self.arrays.rule.far_finer()])
        finer = -2 * logsumexp(-each / 2, axis=0, b=1 / len(each))
        return float(np.sum(finer - deviances(self.arrays.rule)))

    def limits(self) -> dict[str, Range]:
        """No length is known better than to a thousandth, nor better than it was rounded."""
        long_fish, rounding = self.data.long_fish, self.data.recaptures.rounding / math.sqrt(12)
        least = max(long_fish / 1000, rounding)
        return {
            "Linf": (long_fish / 4, 20 * long_fish),
            self.problem.curve_names[1]: (0.005, 20),
            "s": (least, long_fish),
        }

    def fault(self) -> str | None:
        recaptures = self.data.recaptures
        if not recaptures.liberty.any():
            return (
                "Every tagged animal was recaptured on the day of its release, so none had time to grow. Check the "
                "columns of the two times."
            )
        if not recaptures.increment.any():
            return (
                "Every tagged animal has the same length at release and at recapture. Check the two lengths' columns."
            )
        if recaptures.evidence_of_growth < -_CLEARLY_SHRANK:
            return (
                f"The tagged animals shrank, by {-recaptures.increment.mean():.3g} on average, and this model's only "
                f"grow. The lengths at release and at recapture may be swapped: check {option('l1')} and "
                f"{option('l2')}."
            )
        if self.problem.seasonal and not self.data.dated and not self._seasons_cancel:
            return why_no_seasons(recaptures)
        return None

    @property
    def _seasons_cancel(self) -> bool:
        """Whether they would, whatever the dates: as they do over whole years, for animals of unknown age."""
        liberty = self.data.recaptures.liberty
        return self.data.start == Start.UNKNOWN and bool(np.abs(liberty - np.round(liberty)).max() <= _NEARLY_WHOLE)

    def obstacle(self) -> str | None:
        recaptures = self.data.recaptures
        if (out := int((np.nanmax(self.data.times, axis=0) > self.data.times[0]).sum())) < _FEWEST:
            return f"Only {out} animals were at liberty for any time, and individual growth needs {_FEWEST}. Add some."
        if np.ptp(recaptures.l1) == 0 and not self.problem.fixed.keys() & {"K", "Kpr", "Linf"}:
            return "Every animal was released at one length, which cannot show how growth slows. Fix K or Linf."
        return None

    def why_no_seasons(self) -> str | None:
        return why_no_seasons(self.data.recaptures)

    def curves(self) -> np.ndarray:
        return rough_curves(self.data.recaptures)

    def starts(self, curve: np.ndarray, zero: float) -> list[list[float]]:
        shares = np.clip(self.data.lengths[0] / math.exp(curve[LINF]), 0.01, 0.9)
        log_ages = np.log(-np.log1p(-shares) / self.problem.yearly_rate(curve))
        spreads = np.log([0.1, 0.02 * self.data.long_fish])
        return [[*spreads, float(np.median(log_ages)), math.log(max(log_ages.std(), 0.2)), 0.2, 0.2]]

    def starts_about(self, x: np.ndarray) -> list[np.ndarray]:
        """With the law of the ages at release lopsided each way, and with the scatter mostly of Linf or of error."""
        problem = self.problem
        ((*_, age, spread, _, _),) = self.starts(x[: problem.shared_size], 0)
        laws = [(age + math.log(older), spread + math.log(wider), *np.log(cuts)) for older, wider, *cuts in _OTHER_LAWS]
        scatters = np.log([(0.12, 0.005 * self.data.long_fish), (0.02, 0.04 * self.data.long_fish)])
        return [
            *self.with_each(x, ("release_age", "release_spread", "young_cut", "old_cut"), laws),
            *self.with_each(x, ("Linf_cv", "s"), scatters),
        ]
