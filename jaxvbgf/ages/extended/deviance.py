"""Search for the best fit of growth that varies, from the curve through all the fish."""

import functools
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.misread import objective_of
from jaxvbgf.ages.extended.nearby import ONE, Nearby
from jaxvbgf.ages.extended.objective import Objective
from jaxvbgf.ages.extended.origin import T0, TS, Origin
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.inference import fit_sample
from jaxvbgf.ages.samples import plausibility
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.analysis.integrals import SETTLED
from jaxvbgf.analysis.outliers import outlying
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import equivalent_rss
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.fitting.optima import distinct
from jaxvbgf.integration.marginal import LAPLACE, rules_for
from jaxvbgf.models.base import PLAUSIBLE_LINF
from jaxvbgf.solver.dense import Minima

_ROUGH, _FINE = 1e-4, 1e-8  # the gains in deviance at which fits stop
_POOLED_OPTIMA = 3
_STARTING_SDS = (0.08, 0.25)
_OTHER_ZEROS = (-0.4, -0.15, 0.15)  # years from the best
_NEXT_RULE_CHANGES = 0.02  # deviance
_RESTART_ROUNDS = 3


class ExtendedDeviance(Deviance[ExtendedProblem, ExtendedFish]):
    """The units are integrated out, so it is no sum over observations, and its fits go to the dense solver."""

    @functools.cached_property
    def objective(self) -> Objective:
        return objective_of(self.problem, self.data)

    def obstacle(self) -> str | None:
        pooled, sample = self.problem.pooled, self.data.pooled
        groups = pooled.likelihood.grouped(pooled.likelihood.arrange(Catch.of(sample)))
        return fit_sample.obstacle(pooled, sample, groups) or super().obstacle()

    def _as_estimates(self, found: Minima) -> Estimates:
        params, cost = self.problem.params(found.x), equivalent_rss(found.deviance, self.data.n)
        return Estimates(found.x, params, found.memory, cost, found.status, found.steps)

    def minima(self, x: np.ndarray, tolerance: float, modes: np.ndarray | None = None) -> Minima:
        """The optimum that each start leads to."""
        pinned = np.zeros(x.shape[1], bool)
        modes = self.objective.no_modes if modes is None else modes
        solver = self.objective.solver()
        if self.problem.keeps_to_one_year:
            solver.lower[TS], solver.upper[TS] = 0, np.nextafter(1, 0)
        return solver.minimise(x, np.zeros(len(x), int), modes, pinned, tolerance)

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """The same curves, in the one form in which they are shown."""
        edges = self.objective.edges
        return self.problem.within_the_year(edges.with_c_positive(edges.brought_back(x)))

    # Starts

    def _pooled_curves(self, fish: ExtendedFish) -> np.ndarray:
        """[curve, parameter]: the best optima of one curve, and those with a plausible Linf if the best has none."""
        pooled, catch = self.problem.pooled, Catch.of(fish.pooled)
        found = fit_catch(pooled, catch, self.problem.plan).optima.found.params[:_POOLED_OPTIMA]
        if "Linf" in pooled.model.names:
            linf, (least, most) = (
                found[0, pooled.model.names.index("Linf")],
                np.multiply(PLAUSIBLE_LINF, catch.length.max()),
            )
            low, high = pooled.ranges["Linf"]
            if not least <= linf <= most and max(low, least) < min(high, most):
                bounded = replace(pooled, ranges={**pooled.ranges, "Linf": (max(low, least), min(high, most))})
                found = np.concatenate([found, fit_catch(bounded, catch).optima.found.params[:_POOLED_OPTIMA]])
        return found[np.isfinite(self.problem.linked(found)).all(axis=1)]

    def _other_seasons(self, curve: np.ndarray) -> list[np.ndarray]:
        """Seasons that differ among the fish can cancel in one curve, which then says nothing of their time."""
        names, others, within = self.problem.model.names, [], self.problem.keeps_to_one_year
        if self.problem.model.built_in and "ts" in names and "ts" not in self.problem.fixed:
            for shift in (0, 0.25, 0.5, 0.75):
                changed = {
                    "ts": (curve[names.index("ts")] + shift) % 1 if within else curve[names.index("ts")] + shift,
                    "C": 0.6,
                    "NGT": 0.25,
                }
                others.append(np.array([changed.get(name, value) for name, value in zip(names, curve, strict=True)]))
        return others

    def _lengths_on(self, curve: np.ndarray) -> np.ndarray:
        one_curve = replace(self.problem, origin=Origin.T0)
        return one_curve.length_at(one_curve.linked(curve), self.data.age)

    def starts(self) -> np.ndarray:
        problem, fish, curves = self.problem, self.data, self._pooled_curves(self.data)
        wild = plausibility.outliers(fish.age, fish.length)
        if problem.robust and len(curves):
            wild[outlying(fish.length, self._lengths_on(curves[0]))] = True
        if wild.any():  # they can drag the pooled curve anywhere
            curves = np.concatenate([self._pooled_curves(fish.take(np.flatnonzero(~wild))), curves])
        if not len(curves):
            raise InputError(
                "No rising curve runs through these fish. Check the columns of age and length, and any bounds."
            )
        starts = []
        for place, curve in enumerate([*curves, *self._other_seasons(curves[0])]):
            x = np.zeros(problem.size)
            x[: len(curve)] = problem.point_of(curve)
            with np.errstate(invalid="ignore", divide="ignore"):
                expected = problem.error.response(self._lengths_on(curve))
                squares = fish.weight * ((self.objective.responses - expected) / problem.error.spread(expected)) ** 2
                variance = 2 * np.quantile(squares, 0.5) + 1e-6 * squares.mean() if problem.robust else squares.mean()
                x[problem.sigma_place] = np.log(variance * (0.5 if problem.varying else 1)) / 2
            spreads = _STARTING_SDS[: 2 if problem.varying and not place else 1]
            starts += [self.objective.with_spreads(x, sd) for sd in spreads]
        if problem.linear:  # from a constant SD, and from nearly a constant CV
            starts += [start + 0.9 * np.eye(problem.size)[problem.sigma_place + 1] for start in starts]
        return np.array(starts)

    def starts_about(self, optima: np.ndarray) -> np.ndarray:
        """With each level's time of year moved round the year in turn, and with what has no slope moved off the flat.

        That is a level that rests on a limit, or a real age at length 0 that falls while growth has stopped.
        """
        problem, best, moves = self.problem, optima[0], []
        axes, by_term = np.eye(problem.size), dict[str, np.ndarray]()
        for effect in problem.design.effects:
            if problem.parameters[effect.parameter].angle and effect.of_levels:
                moves.append(axes[problem.names.index(effect.name)])
                if len(effect.product) == 1:  # the reference level alone moves if the others move back
                    intercept = axes[problem.names.index(effect.parameter)]
                    by_term[effect.term] = by_term.get(effect.term, intercept) - moves[-1]
        starts = [best + way * move for move in (*moves, *by_term.values()) for way in (-1 / 3, 1 / 3)]
        if problem.origin == Origin.ZERO:
            starts += [best + years * axes[T0] for years in _OTHER_ZEROS]
        if self.objective.edges.beyond(optima[:1])[0]:
            starts.append(self.objective.off_the_edge(best))
        return np.reshape(starts, (-1, problem.size))

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        return optima[:count]

    # The search

    def search(self) -> tuple[Estimates, np.ndarray]:
        found = self._as_estimates(self.minima(self.starts(), _ROUGH))
        for _ in range(_RESTART_ROUNDS):
            best = int(np.argmin(found.cost))
            if not np.isfinite(found.cost[best]) or not len(further := self.starts_about(found.x[best, None])):
                break
            found = Estimates.join([found, self._as_estimates(self.minima(further, _ROUGH))])
            if self.data.n * math.log(found.cost[best] / found.cost.min()) < 0.01:
                break
        found = self._as_estimates(self.minima(found.x, _FINE, modes=found.nuisance))
        tidy = self.tidied(found.x)
        found = found._replace(x=tidy, params=self.problem.params(tidy))
        good = found.take(found.converged)
        best = int(np.argmin(found.cost * np.where(found.converged, 1, 1 + 1e-3 / self.data.n)))
        optima, _, reached = distinct(found.take([best]), good, np.zeros(len(good.cost), int), np.zeros(1))
        return optima, reached

    def with_nodes(self, nodes: int) -> "ExtendedDeviance":
        return ExtendedDeviance(replace(self.problem, nodes=nodes), self.data)

    def nodes_needed(self, near: Nearby) -> int:
        """The first rule whose deviance the next one hardly changes. Two groupings get Laplace's approximation."""
        ladder = rules_for(len(self.problem.varied(0))) if len(self.problem.varying) == 1 else [LAPLACE]
        solvers = (self.with_nodes(nodes).objective.solver() for nodes in ladder)
        deviances = (solver.evaluate(near.x[None], ONE, near.at.memory).deviance[0] for solver in solvers)
        changes = (abs(fine - coarse) for coarse, fine in itertools.pairwise(deviances))
        return next(
            (nodes for nodes, change in zip(ladder, changes, strict=False) if change < _NEXT_RULE_CHANGES), ladder[-1]
        )

    def refined(self, near: Nearby) -> "Refined":
        """From an optimum of the smooth approximation to that of a rule which is good enough, or else of the finest."""
        nodes, start, none = self.nodes_needed(near), near.start, np.zeros(self.problem.size, bool)
        ladder = rules_for(len(self.problem.varied(0))) if len(self.problem.varying) == 1 else [LAPLACE]
        for count in ladder[ladder.index(nodes) :]:
            exact = self.with_nodes(count).objective
            found = exact.solver().minimise(start[None], ONE, near.modes, none, 10 * _FINE, near.curvature)
            x = self.tidied(self.objective.onto_the_edge(found.x[0])[None])
            error, start = exact.error_of_integral(x[0]), self.objective.off_the_edge(found.x[0])
            if abs(error) < SETTLED:
                break
        return Refined(exact.problem, found._replace(x=x), error)


class Refined(NamedTuple):
    problem: ExtendedProblem  # with its rule
    best: Minima
    error: float  # what a far finer rule adds to the deviance
