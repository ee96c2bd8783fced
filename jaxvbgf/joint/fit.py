"""One curve for several kinds of data, each kind's own curve, and whether they agree."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.part import Aged
from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.joint.reading import other_unit
from jaxvbgf.lengths.mixture.fit import MixtureFit
from jaxvbgf.lengths.mixture.fitted import FittedCohorts
from jaxvbgf.lengths.mixture.part import Counted, Mixture
from jaxvbgf.models import typical
from jaxvbgf.runtime.devices import host
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.growth import LINF, OF_THE_CURVE, ORIGIN, Origin
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.tags.individual.fit import IndividualFit, tag_flags
from jaxvbgf.tags.individual.part import Captured
from jaxvbgf.wording import p_value, series

_DISAGREEMENT = 0.02  # p
_INCHES = 2.0  # the least ratio of lengths, and of Linf, that is taken for a difference of units
_HINTS_OF_EACH = 2


class Agreement(NamedTuple):
    """The likelihood ratio of a curve for each kind of data against one for all."""

    chisq: float
    df: int
    p: float


def fit_type_of(kinds: Sequence[str]) -> type[SummedFit]:
    alone: dict[str, type[SummedFit]] = {"lengths": MixtureFit, "tags": IndividualFit}
    return JointFit if kinds[1:] else alone.get(kinds[0], JointFit)


def origin_of(each: Sequence[OneSource]) -> str | None:
    return min(filter(None, (one.origin for one in each)), default=None)  # t0 before t_anchor


def problem_alone(problem: SummedProblem, one: OneSource) -> SummedProblem:
    """Data that cannot show seasons get the typical curve."""
    own = replace(problem, kinds=(type(one),), origin=one.origin)
    return replace(own, model=typical.MODEL) if one.part(own).why_no_seasons() else own


def _fits_alone(problem: SummedProblem, data: Sources) -> Iterator[tuple[str, SummedFit]]:
    for one in data.each:
        try:
            yield one.kind, fit_type_of([one.kind]).search(problem_alone(problem, one), replace(data, each=(one,)))
        except InputError:  # too few to fit by themselves, which the report says
            continue


def _check_units(alone: Mapping[str, SummedFit]) -> None:
    for short, long in itertools.permutations((fit for fit in alone.values() if not fit.refusal), 2):
        (one,), (other,), (low, high) = short.data.each, long.data.each, (short.params["Linf"], long.params["Linf"])
        if other.long_fish > _INCHES * one.long_fish and high > _INCHES * low and not short.data.vouched:
            raise other_unit(one, other, f"by themselves they give a Linf of {low:.3g} and of {high:.3g}")


def _hints(problem: SummedProblem, data: Sources, alone: Mapping[str, SummedFit]) -> np.ndarray | None:
    """Each kind's own curves. Their origins are those that suit the ages, and those at which cohorts are born."""
    sound, aged, hints = [fit for fit in alone.values() if not fit.refusal], data.of_type(Aged), []
    births = [float(fit.problem.origins(fit.points[0], Origin.READING)) for fit in sound if fit.kind == "mixture"]
    for fit in sound:
        for curve in fit.points[:_HINTS_OF_EACH, :OF_THE_CURVE]:
            own = float(fit.problem.origins(curve, Origin.READING))
            if aged and fit.problem.shown_origin != Origin.T0:
                own = aged.zero_for(math.exp(curve[LINF]), float(fit.problem.yearly_rate(curve)))
            zeros = [own, *(birth + turn for birth in births for turn in np.floor(own - birth) + np.arange(2))]
            if problem.origin == "t_anchor":
                zeros = births or [0, 0.25, 0.5, 0.75]
            hints += [np.where(np.arange(OF_THE_CURVE) == ORIGIN, zero, curve) for zero in zeros]
    return np.array(hints) if hints else None


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(SummedFit):
    """The best optimum of one curve on several kinds of data. `alone` has each kind's own fit.

    With ages, t0 and ts count from the birthday, as they do in `fit`.
    """

    kind = "joint"

    alone: Mapping[str, SummedFit] = field(default_factory=dict)

    @classmethod
    def unflagged(cls, problem: SummedProblem, data: Sources, source: Source | None) -> Self:
        problem = replace(problem, kinds=data.kinds, origin=origin_of(data.each))
        if len(data.each) == 1 or SummedDeviance(problem, data).obstacle():
            return super().unflagged(problem, data, source)
        alone = dict(_fits_alone(problem, data))
        _check_units(alone)
        if "lengths" in alone:
            problem = replace(problem, recruitments=alone["lengths"].problem.recruitments)
        return replace(
            cls.best_of(SummedDeviance(problem, data, _hints(problem, data, alone)), data, source), alone=alone
        )

    @property
    def agreement(self) -> Agreement | None:
        """None unless each kind can be fitted by itself. A kind's part of χ² is divided by its design effect."""
        from scipy.special import chdtrc

        if len(self.alone) < max(len(self.data.each), 2):
            return None
        chisq, parts = 2 * (sum(fit.loglik for fit in self.alone.values()) - self.loglik), self.deviance().parts
        for part, own in zip(parts, self.alone.values(), strict=True):
            differences = part.of_each(host(), self.points[0]) - own.deviance().of_each(own.points[0])
            chisq -= max(differences.sum(), 0) * (1 - 1 / clusters.design_effect(part.data, differences))
        untied = sum(isinstance(part, Mixture) and not part.is_tied for part in parts)
        df = max(sum(fit.problem.estimated for fit in self.alone.values()) - self.problem.estimated - untied, 1)
        return Agreement(max(chisq, 0.0), df, float(chdtrc(df, max(chisq, 0))))

    @property
    def curves(self) -> pd.DataFrame:
        """The joint curve, and each kind's own. K is over a whole year. Data with no seasons to show get `typical`."""
        rows = {}
        for name, fit in {"joint": self, **self.alone}.items():
            curve = fit.params[fit.problem.of_the_curve].to_dict()
            rate = curve["K"] if "K" in curve else curve["Kpr"] * (1 - curve["NGT"])
            rows[name] = {"model": fit.model, "Linf": curve["Linf"], "K": rate, "phi_prime": fit.phi_prime} | curve
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("data")

    def _of_disagreement(self) -> Iterator[Flag]:
        if (agreement := self.agreement) and agreement.p < _DISAGREEMENT:
            curves = self.curves[1:].dropna(subset="Linf")
            own = series(
                f"the {kind} give Linf {row['Linf']:.4g} and K {row['K']:.3g}" for kind, row in curves.iterrows()
            )
            yield Flag(
                "sources_disagree",
                f"One curve does not suit all the data (χ² = {agreement.chisq:.1f} on {agreement.df} df, "
                f"{p_value(agreement.p)}): by themselves, {own}. The joint curve is then a compromise, and its "
                "intervals mean little. Check the units, the kind of length and the birthday; tags may slow growth, "
                "and ages be misread.",
            )

    def find_flags(self) -> Iterator[Flag]:
        yield from self._of_disagreement()
        if self.data.of_type(Captured):
            yield from tag_flags(self)
        if self.data.of_type(Counted):
            refusal = self.alone["lengths"].refusal if "lengths" in self.alone else None
            for flag in [refusal] if refusal else FittedCohorts.of(self).flags(alone=False):
                yield replace(flag, message=f"In the length frequencies: {flag.message}")
        yield from super().find_flags()

    def parts(self) -> list[str | pd.DataFrame]:
        headline, criteria, table, *flags = super().parts()
        return [headline, criteria, table, *([self.curves] if self.alone else []), *flags]


@dataclass(frozen=True, eq=False, repr=False)
class JointResults(SummedResults[JointFit]):
    """What `analyse_joint` and `jaxvbgf joint` compute, and `load` opens again."""

    kind, fit_type = "joint", JointFit
