"""Fits near an estimate: of resamples, and with some values held.

They use the smooth form of Laplace's approximation, which is far cheaper than quadrature. It is tilted and raised so
that at the estimate it has the value and the slope of the rule that the estimate was found by.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.extended.design import Freedom
from jaxvbgf.ages.extended.edges import JUST_INSIDE
from jaxvbgf.ages.extended.kernel import Sums
from jaxvbgf.ages.extended.objective import STRICT, Objective
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.dense import Dense, Evaluation, Minima, positive_definite

ONE = np.zeros(1, int)  # the observed data set, for one fit
_TILT_REACHES = 6  # standard errors. Beyond, it levels off, or a fit on a ridge would slide without end.
_GAIN, _GAIN_OF_MODES = 1e-3, 1e-2  # in deviance, at which a refit stops. The last step is still taken.
_GAIN_OF_A_MIXTURE = 0.1  # nearly all of which is in its shares: the curve is then within 0.02 SEs, as an RMS
_QUICK_STEPS = 60
_SETS_AGAINST_EXACT, _SETS_AGAINST_ZERO = 8, 256  # over which a tilt is averaged


@dataclass(frozen=True)
class Nearby:
    exact: Objective
    x: np.ndarray  # the estimate
    tilt: np.ndarray | None = None  # if it is not to be that of the observed lengths

    @functools.cached_property
    def objective(self) -> Objective:
        return replace(self.exact, problem=replace(self.exact.problem, nodes=SMOOTH))

    @functools.cached_property
    def _plain(self) -> Dense:
        return self.objective.solver()

    @functools.cached_property
    def at(self) -> Evaluation:
        return self._plain.evaluate(self.x[None], ONE, self.objective.no_modes[None])

    @property
    def modes(self) -> np.ndarray:
        return self.at.memory[0]

    @property
    def free(self) -> np.ndarray:
        """The coordinates that are neither fixed nor on a bound."""
        return (self._plain.lower < self.x) & (self.x < self._plain.upper)

    @functools.cached_property
    def start(self) -> np.ndarray:
        return self.objective.off_the_edge(self.x)

    @functools.cached_property
    def curvature(self) -> np.ndarray:
        """At the start."""
        at = self._plain.evaluate(self.start[None], ONE, self.at.memory)
        return positive_definite(
            self._plain.hessian(self.start[None], ONE, at)[0], self._plain.lower < self._plain.upper
        )

    @property
    def guide(self) -> np.ndarray | None:
        """The curvature that a refit sets out with, unless the kernel gives its own."""
        return None if self._plain.gives_curvature else self.curvature

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """Of the estimate's coordinates, for those that are free. For a survey it is the sandwich estimate."""
        if not self.objective.fish.is_surveyed:
            return self.inverse_information
        return self.inverse_information @ self._variance_of_scores @ self.inverse_information

    @functools.cached_property
    def _variance_of_scores(self) -> np.ndarray:
        """That of the slope of the log-likelihood, among surveys like this one."""
        survey, changes = self.objective.survey, []
        for counts in survey.jackknife():
            x, modes = np.tile(self.x, (len(counts), 1)), np.tile(self.modes, (len(counts), 1))
            found = self.objective.solver(self.objective.with_counts(counts)).evaluate(x, np.arange(len(x)), modes)
            changes.append((found.gradient - self.at.gradient) / 2)
        return survey.variance(np.concatenate(changes))

    def freedom_of(self, name: str) -> Freedom:
        """Of a parameter or an effect. A survey's jackknife has already allowed for its units being few."""
        problem, fish = self.objective.problem, self.objective.fish
        freedom = problem.freedom_of(name, fish.n)
        if fish.is_surveyed and (df := round(self.objective.survey.df)) < freedom.df:
            return Freedom(df + 1, df)
        return freedom

    def design_effect(self, places: list[int]) -> float:
        """By what factor a survey inflates the likelihood ratio for some coordinates (Rao and Scott 1984)."""
        if not self.objective.fish.is_surveyed or not (free := [place for place in places if self.free[place]]):
            return 1.0
        block = np.ix_(free, free)
        return float(np.trace(np.linalg.solve(self.inverse_information[block], self.covariance[block]))) / len(free)

    @property
    def effective_parameters(self) -> float:
        """Takeuchi's count of the free coordinates, for a survey."""
        return float(np.sum(self.inverse_information * self._variance_of_scores))

    @functools.cached_property
    def inverse_information(self) -> np.ndarray:
        """From the curvature of the likelihood alone."""
        x = self.objective.edges.brought_back(self.x[None], JUST_INSIDE)
        at = self._plain.evaluate(x, ONE, self.at.memory) if (x != self.x).any() else self.at
        curvature = positive_definite(self._plain.hessian(x, ONE, at)[0], self.free)
        return 2 * np.linalg.inv(curvature + 1e-6 * self.objective.metric) * np.outer(self.free, self.free)

    @functools.cached_property
    def _correction(self) -> tuple[float, np.ndarray, float]:
        """The rise, the tilt, and the most that the tilt may add."""
        exact = self.exact.solver().evaluate(self.x[None], ONE, self.at.memory)
        tilt = (exact.gradient[0] - self.at.gradient[0] if self.tilt is None else self.tilt) * self.free
        reach = _TILT_REACHES * math.sqrt(abs(tilt @ np.linalg.solve(self.curvature / 2 + self.objective.metric, tilt)))
        return float(exact.deviance[0] - self.at.deviance[0]), tilt, reach + 1e-12

    @property
    def deviance(self) -> float:
        """Of the estimate, by the rule that it was found by."""
        return float(self.at.deviance[0]) + (0 if self.exact.problem.nodes == SMOOTH else self._correction[0])

    def for_simulated(self, simulate: Callable[[slice], Sums]) -> "Nearby":
        """Tilted to suit data sets that are simulated from the estimate, which real fish need not resemble.

        With two groupings there is no exact slope to meet, but its mean over such data sets is known to be 0.
        """
        if self.exact.problem.nodes == SMOOTH:
            return self
        groupings, differences = len(self.objective.units), []
        for part in spans(_SETS_AGAINST_EXACT if groupings == 1 else _SETS_AGAINST_ZERO, _SETS_AGAINST_EXACT):
            sums, sets = simulate(part), np.arange(part.stop - part.start)
            x, modes = np.tile(self.x, (len(sets), 1)), np.tile(self.objective.no_modes, (len(sets), 1))
            smooth = self.objective.solver(sums).evaluate(x, sets, modes)
            exact = self.exact.solver(sums).evaluate(x, sets, smooth.memory).gradient if groupings == 1 else 0
            differences.append(exact - smooth.gradient)
        found = np.ma.masked_invalid(np.concatenate(differences))
        off = np.abs(found - np.ma.median(found, axis=0))  # now and then the modes are not found, and a slope is wild
        return replace(
            self, tilt=np.ma.masked_where(off > 10 * np.ma.median(off, axis=0), found).mean(axis=0).filled(0)
        )

    def solver(self, sums: Sums | None = None, tolerance: float = STRICT) -> Dense:
        plain = self.objective.solver(sums, tolerance)
        if self.exact.problem.nodes == SMOOTH:
            return plain
        rise, tilt, reach = self._correction

        def evaluate(x: np.ndarray, sets: np.ndarray, modes: np.ndarray) -> Evaluation:
            found, share = plain.evaluate(x, sets, modes), np.tanh(np.vecdot(x - self.x, tilt) / reach)
            return Evaluation(
                found.deviance + rise + reach * share, found.gradient + np.outer(1 - share**2, tilt), found.memory
            )

        return replace(plain, evaluate=evaluate)

    def prepare_to_refit(self) -> None:
        """Work out once what all refits share, before several threads each want it."""
        self.solver()
        _ = self.guide

    def refit(self, sums: Sums, rivals: np.ndarray) -> Minima:
        """The best fit of each data set, from the estimate and from any rival optima.

        One that is slow to converge goes on with its curvature measured.
        """
        sets, none = np.arange(len(sums.mean)), np.zeros(len(self.x), bool)
        quick, careful = self.solver(sums, _GAIN_OF_MODES), self.solver(sums)
        starts = np.tile(self.start, (len(sets), 1))
        gain = _GAIN_OF_A_MIXTURE if quick.gives_curvature else _GAIN
        found = quick.minimise(starts, sets, self.modes, none, gain, self.guide, _QUICK_STEPS)
        if len(slow := np.flatnonzero(~found.converged)):
            found.put(slow, careful.minimise(found.x[slow], slow, self.objective.no_modes, none, _GAIN))
        for rival in rivals:
            starts[:] = self.objective.off_the_edge(rival)
            other = careful.minimise(starts, sets, self.objective.no_modes, none, _GAIN)
            found.keep_better(sets, other)
        edges = self.objective.edges
        if len(resting := np.flatnonzero(edges.beyond(found.x))):  # past a limit, no slope leads a level back
            inside = edges.brought_back(found.x[resting], JUST_INSIDE)
            again = quick.minimise(inside, resting, found.memory[resting], none, gain, self.guide, _QUICK_STEPS)
            found.keep_better(resting, again)
        return found._replace(x=edges.brought_back(found.x))

    def moved(self, held: np.ndarray, values: np.ndarray, start: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """The points nearest to `start`, by the quadratic `cost`, whose `held` coordinates have these values."""
        fixed = self._plain.lower == self._plain.upper
        pinned, points = held | fixed, np.tile(start, (len(values), 1))
        points[:, held] = values
        pull = cost[np.ix_(~pinned, pinned)] @ (points - start)[:, pinned].T
        points[:, ~pinned] -= np.linalg.solve(cost[np.ix_(~pinned, ~pinned)], pull).T
        return points

    def holding(self, held: np.ndarray, values: np.ndarray, near: np.ndarray) -> Minima:
        """The best fit with the `held` coordinates at each row of `values`. It starts from `near` too."""
        metric, sets = self.objective.metric, np.zeros(len(values), int)
        found, other = (
            self.solver().minimise(
                self.moved(held, values, start, cost), sets, self.modes, held, _GAIN / 10, self.curvature, 100
            )
            for start, cost in ((self.start, self.curvature + metric), (self.objective.off_the_edge(near), metric))
        )
        better = np.flatnonzero(other.deviance < found.deviance)
        found.put(better, other.take(better))
        x, pinned = self.objective.edges.lifted(found.x, held)
        if len(lifted := np.flatnonzero((pinned != held).any(axis=1))):
            again = self.solver().minimise(x[lifted], sets[lifted], self.modes, pinned[lifted], _GAIN / 10, None, 100)
            found.put(lifted, again)
        return found
