"""One curve for several kinds of data, each kind's own curve, and whether they agree."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.readers import reader_bias
from jaxvbgf.ages.part import Aged
from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.joint.kinds import JOINABLE
from jaxvbgf.joint.reading import other_unit
from jaxvbgf.lengths.mixture.fitted import FittedCohorts
from jaxvbgf.lengths.mixture.part import Counted, Mixture
from jaxvbgf.models import typical
from jaxvbgf.parameters.growth import LINF, ORIGIN, Zero
from jaxvbgf.parameters.origin import Start
from jaxvbgf.runtime.threads import meanwhile
from jaxvbgf.solver.dense_queue import compile_for
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.optima import Optima
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.tags.individual.fit import tag_flags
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
    return JointFit if kinds[1:] else JOINABLE[kinds[0]].fit_type or JointFit


def _problem_alone(problem: SummedProblem, data: Sources) -> SummedProblem:
    """Data that cannot show seasons get the typical curve. A constraint on an effect that they lack is dropped.

    The user's starts are for the joint curve alone.
    """
    asked = problem.search
    problem = replace(
        problem, search=SearchOptions(density=asked.density, mode="lowest" if asked.mode == "lowest" else "global")
    )
    alone = problem.for_data(data)
    if SummedDeviance(alone, data).parts[0].why_no_seasons():
        alone = replace(problem, model=typical.MODEL).for_data(data)
    return replace(alone, bounds={name: ends for name, ends in alone.bounds.items() if name in alone.places})


def _fits_alone(problem: SummedProblem, data: Sources, kinds: Sequence[OneSource]) -> Iterator[tuple[str, SummedFit]]:
    for one in kinds:
        single = replace(data, each=(one,))
        try:
            yield one.kind, fit_type_of([one.kind]).search(_problem_alone(problem, single), single)
        except InputError:  # too few to fit by themselves, which the report says
            continue


def _spread_in_words(grouping: str, name: str, value: float) -> str:
    if name == "ageing_cv":
        return f"the CV of a reading is {value:.1%}"
    return f"the {'correlation' if ', ' in name else 'SD'} of {name} by {grouping} is {value:.3g}"


def _check_units(alone: Mapping[str, SummedFit]) -> None:
    for short, long in itertools.permutations((fit for fit in alone.values() if not fit.refusal), 2):
        (one,), (other,), (low, high) = short.data.each, long.data.each, (short.params["Linf"], long.params["Linf"])
        if other.long_fish > _INCHES * one.long_fish and high > _INCHES * low and not short.data.vouched:
            raise other_unit(one, other, f"by themselves they give a Linf of {low:.3g} and of {high:.3g}")


def _hints(problem: SummedProblem, data: Sources, alone: Mapping[str, SummedFit]) -> np.ndarray | None:
    """Each kind's own curves. Their origins are those that suit the ages, and those at which cohorts are born."""
    sound, aged, hints = [fit for fit in alone.values() if not fit.refusal], data.of_type(Aged), []
    births = [float(fit.problem.zeros(fit.points[0], Zero.READING)) for fit in sound if fit.kind == "mixture"]
    for fit in sound:
        for point in fit.points[:_HINTS_OF_EACH]:
            five, zero = fit.problem.in_five(point), float(fit.problem.zeros(point, Zero.READING))
            if aged and fit.problem.start != Start.T0:
                zero = aged.zero_for(math.exp(five[LINF]), float(fit.problem.yearly_rate(point)))
            zeros = [zero, *(birth + turn for birth in births for turn in np.floor(zero - birth) + np.arange(2))]
            if problem.start == Start.ANCHOR:
                zeros = births or [0, 0.25, 0.5, 0.75]
            for zero in zeros:
                five[ORIGIN] = zero
                hints.append([*five[problem.slots], *np.zeros(len(problem.design.effects))])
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
        whole = problem.for_data(data)
        if len(data.each) == 1 or SummedDeviance(whole, data).obstacle():
            return super().unflagged(problem, data, source)
        whole.check_the_effects()
        found = dict(_fits_alone(problem, data, [one for one in data.each if one.kind == "lengths"]))
        if found:  # with as many recruitments as they chose
            whole = whole.with_kinds(*found["lengths"].problem.kinds)
        with meanwhile(compile_for(SummedDeviance(whole, data.ordered()).solver())):  # that is the longest to compile
            found |= _fits_alone(problem, data, [one for one in data.each if one.kind != "lengths"])
        alone = {one.kind: found[one.kind] for one in data.each if one.kind in found}
        _check_units(alone)
        return cls.best_of(whole, data, source, _hints(whole, data, alone)).beside(alone)

    def beside(self, alone: Mapping[str, SummedFit]) -> Self:
        """With each kind's own fit. Those start once more from the joint curve, so that none ends below it."""
        checked = {kind: one if one.refusal else one.improved_by([self]) for kind, one in alone.items()}
        fit = replace(self, alone=checked)
        vars(fit).update({name: vars(self)[name] for name in ("near", "errors_of_integrals") if name in vars(self)})
        return fit

    def with_optima(self, optima: Optima) -> Self:
        return super().with_optima(optima).beside(self.alone)

    @property
    def agreement(self) -> Agreement | None:
        """None unless each kind can be fitted by itself. A kind's part of χ² is divided by its design effect."""
        from scipy.special import chdtrc

        if len(self.alone) < max(len(self.data.each), 2):
            return None
        chisq, parts = 2 * (sum(fit.loglik for fit in self.alone.values()) - self.loglik), self.deviance().parts
        for (part, point), alone in zip(self.deviance().each(self.points[0]), self.alone.values(), strict=True):
            differences = part.of_each(point) - alone.deviance().of_each(alone.points[0])
            chisq -= max(differences.sum(), 0) * (1 - 1 / clusters.design_effect(part.data, differences))
        untied = sum(isinstance(part, Mixture) and not part.is_tied for part in parts)
        df = max(sum(fit.problem.estimated for fit in self.alone.values()) - self.problem.estimated - untied, 1)
        chisq = max(chisq, 0.0)  # a kind that cannot show seasons by itself has a simpler curve than the joint one
        return Agreement(chisq, df, float(chdtrc(df, chisq)))

    @property
    def curves(self) -> pd.DataFrame:
        """The joint curve, and each kind's own. K is over a whole year. Data with no seasons to show get `typical`."""
        rows = {}
        for name, fit in {"joint": self, **self.alone}.items():
            curve = fit.at_means.params[fit.problem.curve_names].to_dict()
            rate = curve["K"] if "K" in curve else curve["Kpr"] * (1 - curve["NGT"])
            rows[name] = {"model": fit.model, "Linf": curve["Linf"], "K": rate, "phi_prime": fit.phi_prime} | curve
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("data")

    def _of_disagreement(self) -> Iterator[Flag]:
        if (agreement := self.agreement) and agreement.p < _DISAGREEMENT:
            curves = self.curves[1:].dropna(subset="Linf")
            of_each = series(
                f"the {kind} give Linf {row['Linf']:.4g} and K {row['K']:.3g}" for kind, row in curves.iterrows()
            )
            yield Flag(
                "sources_disagree",
                f"One curve does not suit all the data (χ² = {agreement.chisq:.1f} on {agreement.df} df, "
                f"{p_value(agreement.p)}): by themselves, {of_each}. The joint curve is then a compromise, and its "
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
        if fish := self.data.of_type(Aged):
            yield from reader_bias(fish)
        yield from super().find_flags()

    def parts(self) -> list[str | pd.DataFrame]:
        headline, criteria, table, *others = super().parts()
        return [headline, criteria, table, *([self.curves] if self.alone else []), *self.about_the_ages(), *others]

    def about_the_ages(self) -> list[str]:
        """In sentences, what was estimated of them beside the `params`, and what `auto` chose."""
        if (found := self.part_of(AgedPart)) is None:
            return []
        part, point = found
        spreads = {key: float(value) for key, value in part.problem.spreads(point).items() if key[0] != "lengths"}
        words = [_spread_in_words(*key, value) for key, value in spreads.items()]
        return [*([f"Among the aged fish, {series(words)}."] if words else []), *filter(None, [part.data.choice])]


@dataclass(frozen=True, eq=False, repr=False)
class JointResults(SummedResults[JointFit]):
    """What `analyse_joint` and `jaxvbgf joint` compute, and `load` opens again."""

    kind, fit_type = "joint", JointFit
