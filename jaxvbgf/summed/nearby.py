"""Fits near an estimate: of resamples, and with some values held.

Where units are integrated out, they use the smooth form of Laplace's approximation, which is far cheaper than
quadrature. A linear term is added to it, the *tilt*, and a constant, so that at the estimate it has the slope and the
value of the rule that the estimate was found by.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.parameters.design import Freedom
from jaxvbgf.parameters.edges import JUST_INSIDE
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.dense import FROM_NEAR, Dense, Evaluation, Minima, positive_definite
from jaxvbgf.solver.dense_queue import STRICT
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.part import Drawn, jackknife_variance
from jaxvbgf.summed.total import Tilt

ONE = np.zeros(1, int)  # the observed data set, for one fit
_TILT_REACHES = 6  # standard errors. Beyond, it levels off, or a fit on a ridge would slide without end.
_GAIN_OF_MODES = 10  # times that of a refit, at which its search for the modes stops
_ANOTHER_OPTIMUM = 20  # times the gain at which a refit stops
_QUICK_STEPS, _STEPS_OF_A_PROFILE = 60, 100
_SETS_AGAINST_EXACT, _SETS_AGAINST_ZERO = 8, 256  # over which a tilt is averaged


@dataclass(frozen=True)
class Nearby:
    exact: SummedDeviance
    x: np.ndarray  # the estimate
    tilt: np.ndarray | None = None  # if it is not to be that of the observed data
    gain: float = 1e-3  # in deviance, at which a refit stops

    @cached_property
    def smooth(self) -> SummedDeviance:
        problem = self.exact.problem.smoothed()
        return self.exact if problem is self.exact.problem else replace(self.exact, problem=problem)

    @cached_property
    def _plain(self) -> Dense:
        return self.smooth.solver()

    @cached_property
    def at(self) -> Evaluation:
        return self._plain.evaluate(self.x[None], ONE, self.smooth.no_modes[None])

    @property
    def modes(self) -> np.ndarray:
        return self.at.modes[0] if self._plain.mode_count else self.smooth.no_modes

    @property
    def _movable(self) -> np.ndarray:
        return (self._plain.lower < self._plain.upper) & ~self.smooth.pinned

    @property
    def free(self) -> np.ndarray:
        """The coordinates that are neither fixed nor on a bound."""
        return (self._plain.lower < self.x) & (self.x < self._plain.upper) & self._movable

    @cached_property
    def start(self) -> np.ndarray:
        return self.smooth.off_the_edge(self.x)

    @cached_property
    def curvature(self) -> np.ndarray:
        """At the start."""
        at = self._plain.evaluate(self.start[None], ONE, self.at.modes)
        return positive_definite(self._plain.hessian(self.start[None], ONE, at)[0], self._movable)

    @property
    def guide(self) -> np.ndarray | None:
        """The curvature that a refit sets out with, unless the kernels give their own."""
        return None if self._plain.function.gives_curvature else self.curvature

    # What the estimate is known to

    @property
    def is_surveyed(self) -> bool:
        return any(part.is_surveyed for part in self.smooth.parts)

    @cached_property
    def inverse_information(self) -> np.ndarray:
        """From the curvature of the likelihood alone."""
        x = self.smooth.edges.brought_back(self.x[None], JUST_INSIDE)
        at = self._plain.evaluate(x, ONE, self.at.modes) if (x != self.x).any() else self.at
        curvature = positive_definite(self._plain.hessian(x, ONE, at)[0], self.free)
        return 2 * np.linalg.inv(curvature + 1e-6 * self.smooth.metric) * np.outer(self.free, self.free)

    @cached_property
    def _variance_of_scores(self) -> np.ndarray:
        """That of the slope of the log-likelihood. For a part that is no survey, it is the information."""
        variance = np.zeros((len(self.x), len(self.x)))
        for number, part in enumerate(self.smooth.parts):
            alone = self.smooth.solver_of_part(number)
            at = alone.evaluate(self.x[None], ONE, self.modes)
            if part.is_surveyed:
                slopes = np.concatenate([self._slopes(number, *block) for block in part.jackknife()])
                variance += jackknife_variance((slopes - at.gradient) / 2, part.units_of_the_survey)
            else:
                variance += alone.hessian(self.x[None], ONE, at)[0] / 2
        return variance

    def _slopes(self, number: int, drawn: Drawn, count: int) -> np.ndarray:
        """Of one part's deviance at the estimate, in each of so many data sets."""
        solver = self.smooth.solver_of_part(number, drawn, count)
        return solver.evaluate(np.tile(self.x, (count, 1)), np.arange(count), self.modes).gradient

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the estimate's coordinates, for those that are free. For a survey it is the sandwich estimate."""
        if not self.is_surveyed:
            return self.inverse_information
        return self.inverse_information @ self._variance_of_scores @ self.inverse_information

    def freedom_of(self, name: str) -> Freedom:
        """Of a parameter or an effect. A survey's jackknife has already allowed for its units being few."""
        freedom = self.smooth.problem.freedom_of(name, self.smooth.data.n)
        df = sum(part.df for part in self.smooth.parts)
        return Freedom(round(df) + 1, round(df)) if df < freedom.df else freedom

    def design_effect(self, places: list[int]) -> float:
        """By what factor a survey inflates the likelihood ratio for some coordinates (Rao and Scott 1984)."""
        if not self.is_surveyed or not (free := [place for place in places if self.free[place]]):
            return 1.0
        block = np.ix_(free, free)
        return float(np.trace(np.linalg.solve(self.inverse_information[block], self.covariance[block]))) / len(free)

    @property
    def effective_parameters(self) -> float:
        """Takeuchi's count of the free coordinates, for a survey."""
        return float(np.sum(self.inverse_information * self._variance_of_scores))

    # The smooth deviance, corrected

    @cached_property
    def _correction(self) -> Tilt:
        exact = self.exact.solver().evaluate(self.x[None], ONE, self.at.modes)
        tilt = (exact.gradient[0] - self.at.gradient[0] if self.tilt is None else self.tilt) * self.free
        reach = _TILT_REACHES * math.sqrt(abs(tilt @ np.linalg.solve(self.curvature / 2 + self.smooth.metric, tilt)))
        return Tilt(self.x, tilt, reach + 1e-12, float(exact.deviance[0] - self.at.deviance[0]))

    @property
    def deviance(self) -> float:
        """Of the estimate, by the rule that it was found by."""
        return float(self.at.deviance[0]) + (0 if self.smooth is self.exact else float(self._correction.rise))

    def for_simulated(self, simulate: Callable[[slice], Sequence[Drawn]]) -> "Nearby":
        """Tilted to suit data sets that are simulated from the estimate, which real fish need not resemble.

        With two groupings there is no exact slope to meet, but its mean over such data sets is known to be 0.
        """
        if self.smooth is self.exact:
            return self
        is_exact, differences = all(part.knows_its_error for part in self.exact.parts), []
        for rows in spans(_SETS_AGAINST_EXACT if is_exact else _SETS_AGAINST_ZERO, _SETS_AGAINST_EXACT):
            drawn, sets = simulate(rows), np.arange(rows.stop - rows.start)
            x, modes = np.tile(self.x, (len(sets), 1)), np.tile(self.smooth.no_modes, (len(sets), 1))
            smooth = self.smooth.solver(drawn).evaluate(x, sets, modes)
            exact = self.exact.solver(drawn).evaluate(x, sets, smooth.modes).gradient if is_exact else 0
            differences.append(exact - smooth.gradient)
        found = np.ma.masked_invalid(np.concatenate(differences))
        off = np.abs(found - np.ma.median(found, axis=0))  # now and then the modes are not found, and a slope is wild
        sound = np.ma.masked_where(off > 10 * np.ma.median(off, axis=0), found)
        return replace(self, tilt=sound.mean(axis=0).filled(0))

    def solver(
        self,
        drawn: Sequence[Drawn] | None = None,
        tolerance: float = STRICT,
        device: Device | None = None,
        *,
        holds: bool = True,
    ) -> Dense:
        plain = self.smooth.solver(drawn, tolerance, device, holds=holds)
        return plain if self.smooth is self.exact else replace(plain, arrays=plain.arrays.tilted(self._correction))

    # Refits

    def prepare_to_refit(self) -> None:
        """Work out once what all refits share, before several threads each want it."""
        self.solver(holds=False)
        _ = self.guide

    def refit(self, drawn: Sequence[Drawn], count: int, rivals: np.ndarray, device: Device | None = None) -> Minima:
        """The best fit of each of so many data sets, from the estimate and from any rival optima.

        One that is slow to converge goes on with its curvature measured.
        """
        smooth, gain = self.smooth, self.gain
        sets, none = np.arange(count), np.zeros(len(self.x), bool)
        quick, careful = (
            self.solver(drawn, of_modes, device, holds=False) for of_modes in (_GAIN_OF_MODES * gain, STRICT)
        )
        found = quick.minimise(self.start[None], sets, self.modes, none, gain, self.guide, _QUICK_STEPS, FROM_NEAR)
        if len(slow := np.flatnonzero(~found.converged)):
            found.put(slow, careful.minimise(found.x[slow], slow, smooth.no_modes, none, gain))
        has_left = np.zeros(count, bool)  # the estimate's optimum, for a rival
        for start in map(smooth.off_the_edge, rivals):
            before = found.deviance.copy()
            if smooth.problem.design.effects and len(left := np.flatnonzero(has_left)):
                both = found.x[left] + start - self.start  # the rivals may differ from the estimate in other levels
                found.keep_better(left, careful.minimise(both, left, smooth.no_modes, none, gain, None, _QUICK_STEPS))
            found.keep_better(sets, careful.minimise(start[None], sets, smooth.no_modes, none, gain))
            has_left |= found.deviance < before - _ANOTHER_OPTIMUM * gain
        if len(resting := np.flatnonzero(smooth.edges.beyond(found.x))):  # past a limit, no slope leads a level back
            inside = smooth.edges.brought_back(found.x[resting], JUST_INSIDE)
            again = quick.minimise(inside, resting, found.modes[resting], none, gain, self.guide, _QUICK_STEPS)
            found.keep_better(resting, again)
        return found._replace(x=smooth.edges.brought_back(found.x))

    def holding(self, held: np.ndarray, values: np.ndarray, others: Sequence[np.ndarray]) -> Minima:
        """The best fit with the `held` coordinates at each row of `values`, from the estimate and from `others`."""
        metric, sets, gain = self.smooth.metric, np.zeros(len(values), int), self.gain / 10
        solver = self.solver()

        def from_near(start: np.ndarray, cost: np.ndarray) -> Minima:
            starts = self.smooth.moved(held, values, start, cost)
            return solver.minimise(starts, sets, self.modes, held, gain, self.curvature, _STEPS_OF_A_PROFILE)

        found = from_near(self.start, self.curvature + metric)
        for point in others:
            other = from_near(self.smooth.off_the_edge(point), metric)
            better = np.flatnonzero(other.deviance < found.deviance)
            found.put(better, other.take(better))
        x, pinned = self.smooth.edges.lifted(found.x, held)
        if len(lifted := np.flatnonzero((pinned != held).any(axis=1))):
            again = solver.minimise(
                x[lifted], sets[lifted], self.modes, pinned[lifted], gain, None, _STEPS_OF_A_PROFILE
            )
            found.put(lifted, again)
        return found
