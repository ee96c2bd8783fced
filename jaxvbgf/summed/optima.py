"""The distinct optima among the fits of a search, and their check against finer integrals."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.analysis.fit import CONTENDING
from jaxvbgf.analysis.integrals import SETTLED
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.optima import FAIR_SHARE, SAME_OPTIMUM, grouped
from jaxvbgf.parameters import growth
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.solver.dense import Minima
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.nearby import Nearby

_SAME_CURVE = 0.03  # in the logarithms of Linf and K, in the seasons, and in what an effect adds to those
_SAME_OTHERWISE = 0.2  # of a gross change
_MOST_LISTED, _MOST_IF_COSTLY = 24, 6


class Optima(NamedTuple):
    """Best first, and those that are passed over last."""

    deviance: SummedDeviance  # with the rule that they were found by
    found: Minima
    reached: np.ndarray  # how many starts ended at each
    tried: int  # all the starts, with those that were given up
    may_step: np.ndarray  # [kind of fish]: whether they may reach Linf in a single step
    errors: np.ndarray | None = None  # [part]: what a far finer rule adds to the best, if that was worked out

    @classmethod
    def none(cls, deviance: SummedDeviance, trusted: np.ndarray) -> "Optima":
        """Before a search. Fish that take a single step in any of the `trusted` points may do so in the estimate."""
        return cls(
            deviance,
            Minima.none(deviance.size),
            np.empty(0, int),
            0,
            np.asarray(deviance.single_steps(trusted).any(axis=0)),
        )

    @property
    def best(self) -> np.ndarray:
        return np.asarray(self.found.x[0])

    @property
    def least(self) -> float:
        """The deviance of the best."""
        return float(self.found.deviance[0]) if len(self.reached) else np.inf

    def take(self, rows: np.ndarray | slice) -> "Optima":
        return self._replace(found=self.found.take(rows), reached=self.reached[rows])

    def passed_over(self, x: np.ndarray) -> np.ndarray:
        """Which points are not to be the estimate, however well they fit."""
        deviance = self.deviance
        if deviance.problem.search.mode != "global":
            return np.zeros(len(x), bool)
        return deviance.is_absurd(x) | (deviance.single_steps(x) & ~self.may_step).any(axis=1)

    def adding(self, found: Minima, reached: np.ndarray | None = None) -> "Optima":
        """With the fits of more starts, each of which may stand for several."""
        reached = np.ones(len(found.x), int) if reached is None else reached
        every = self._replace(
            found=Minima.join([self.found, found]),
            reached=np.concatenate([self.reached, reached]),
            tried=self.tried + int(reached.sum()),
        )
        return every._drawn_to_single_steps()._distinct()

    def _drawn_to_single_steps(self) -> "Optima":
        """As for one curve, a single step is accepted if a fair share of the starts end at one that beats the rest."""
        single = self.deviance.single_steps(self.found.x) & ~self.may_step
        is_better = self.found.deviance < self.found.deviance[~single.any(axis=1)].min(initial=np.inf)
        drawn = self.reached[is_better] @ single[is_better]
        return self._replace(may_step=self.may_step | (drawn >= max(FAIR_SHARE * self.tried, 2)))

    def _distinct(self) -> "Optima":
        deviance, finite = self.deviance, self.take(np.isfinite(self.found.deviance))
        found = finite.found
        unfinished = max(deviance.pace.rough, 1e-3) * ~found.converged
        rows, members = alike_fits(
            deviance, found, np.lexsort((found.deviance + unfinished, self.passed_over(found.x)))
        )
        return self._replace(found=found.take(rows), reached=np.bincount(members, finite.reached).astype(int))

    def require_one(self) -> None:
        if not len(self.reached):
            raise InputError("The likelihood is not finite from any start. Check the starts, bounds and fixed values.")

    def polished(self, starts: np.ndarray, curvature: np.ndarray | None = None) -> "Optima":
        """From a start near each. A rival that does not converge is no optimum."""
        deviance = self.deviance
        found = deviance.minima(starts, deviance.pace.fine, curvature=curvature)
        x = np.array([deviance.changed_by_each(lambda part, point: part.onto_the_edge(point), one) for one in found.x])
        optima = self._replace(found=found._replace(x=deviance.tidied(x)))._distinct()
        optima.require_one()
        return optima.take(optima.found.converged | (np.arange(len(optima.reached)) == 0))

    def finished(self) -> "Optima":
        """The best of them, and any that is lower still, polished and in the form in which they are shown."""
        self.require_one()
        deviance, gaps = self.deviance, self.found.deviance - self.least
        worth_it = self.found.converged | (gaps < CONTENDING)
        most = (_MOST_IF_COSTLY if deviance.is_costly else _MOST_LISTED) * deviance.problem.search.density
        kept = self.take((worth_it & (np.cumsum(worth_it) <= most)) | (gaps == gaps.min()))
        x = kept.found.x
        tidy = deviance.changed_by_each(lambda part, points: part.tidied(points), deviance.tidied(x))
        return kept.polished(np.where(deviance.edges.beyond(x)[:, None], x, tidy))


def _features(deviance: SummedDeviance, x: np.ndarray) -> np.ndarray | None:
    """[point, feature]: numbers that are close for any two points of nearly the same curves."""
    problem = deviance.problem
    if not problem.is_of_the_paper:
        return None
    if problem.seasonal:
        x = problem.within_the_year(x)
    five = problem.in_five(x)
    origin, depth, turn = five[:, growth.ORIGIN], five[:, growth.DEPTH], np.exp(2j * np.pi * five[:, growth.TS])
    wave = (1 + depth if "NGT" in problem.curve_names else depth) * turn / 3
    if problem.origin == Origin.READING or problem.start == Start.ANCHOR:
        origin = np.exp(2j * np.pi * origin) / 6
    effects = x[:, len(problem.curve_names) : problem.shared_size] * np.abs(deviance.matrix).max(axis=1)
    with np.errstate(all="ignore"):
        return np.column_stack([five[:, growth.LINF], np.log(problem.yearly_rate(x)), wave, origin, effects])


@np.errstate(invalid="ignore")  # a fit that never began is infinitely bad
def alike_fits(
    deviance: SummedDeviance, found: Minima, order: np.ndarray, *, wholly: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """As `grouped`. Fits are of one optimum if they end equally deep, or on nearly the same curves.

    To be `wholly` alike, their other coordinates must be near each other too.
    """
    features, equally_deep = _features(deviance, found.x), SAME_OPTIMUM * deviance.data.n
    if wholly and features is not None:
        others = (found.x * np.diag(deviance.metric) ** 0.5)[:, deviance.problem.shared_size :]
        features = np.column_stack([features, others * _SAME_CURVE / _SAME_OTHERWISE])

    def are_one(one: int, others: np.ndarray) -> np.ndarray:
        same = np.abs(found.deviance[others] - found.deviance[one]) <= equally_deep
        return same if features is None else same | (np.abs(features[others] - features[one]).max(axis=1) < _SAME_CURVE)

    return grouped(order, are_one)


def _errors(optima: Optima) -> np.ndarray:
    """[optimum, part]: what a far finer rule adds to the deviance."""
    each = [[part.error_of_integral(x) for part, x in optima.deviance.each(point)] for point in optima.found.x]
    return np.nan_to_num(each)


def with_settled_integrals(optima: Optima) -> Optima:
    """Found again by ever finer rules, until a far finer one changes none that contends; or by the finest."""
    first = optima.deviance
    ladders = [part.rules(x) for part, x in first.each(optima.best)]
    if not any(ladders):
        return optima
    errors = np.zeros((len(optima.reached), len(ladders)))
    for rung in itertools.zip_longest(*ladders):
        problem = optima.deviance.problem.with_kinds(*filter(None, rung))
        if problem is not optima.deviance.problem:
            starts = np.array([*map(first.off_the_edge, optima.found.x)])
            guide = Nearby(first, optima.best).guide
            optima = optima._replace(deviance=replace(first, problem=problem)).polished(starts, guide)
        errors = _errors(optima)
        gaps = optima.found.deviance - optima.least + np.minimum(errors.sum(axis=1), 0)
        if np.abs(errors[gaps < CONTENDING]).max() < SETTLED:
            break
    counts = (np.abs(errors) >= SETTLED) & [part.knows_its_error for part in optima.deviance.parts]
    corrected = optima.found._replace(deviance=optima.found.deviance + (errors * counts).sum(axis=1))
    order = np.lexsort((corrected.deviance, optima.passed_over(corrected.x)))
    return optima._replace(found=corrected, errors=errors[order[0]]).take(order)
