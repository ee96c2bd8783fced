"""The global search, for one data set or for many: grid, restarts around the best, and polish."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxvbgf.ages.fitting.designs import as_fitted
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.onset import fits_from_onset
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.screening import can_screen, has_screen, screen
from jaxvbgf.ages.fitting.workspace import Workspace
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.fitting.estimates import Effort, Estimates, Starts, lowest
from jaxvbgf.fitting.optima import FAIR_SHARE, SAME_OPTIMUM, Optima, distinct
from jaxvbgf.models.shrinkage import shrinkage
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling

_SEARCH = Effort(1e-13)
_POLISH = Effort(0.0, 3000)  # until rounding error stops it
_RESTART_ROUNDS = 4
_FAR_BEHIND = 6.0  # AIC
_WILD_SHRINKAGE = 0.5  # as a share of length
_STARTS_IF_SCREENED = 8  # roughly, in one call of the solver


@dataclass(frozen=True)
class SearchPlan:
    """Where to start."""

    density: int = 1  # of the model's grid
    model_grid: bool = True  # whether to use that grid
    accept_isolated: bool = False  # whether even an isolated staircase may be the best
    own_starts: Callable[[Workspace], Starts] | None = None
    # What the caller needs: every optimum, those that flags and verdicts rest on, or the best alone. For the last
    # two, data sets that share their ages are screened, and skip the starts that lead only to optima far behind.
    wanted: Literal["all", "flags", "best"] = "all"

    @property
    def may_screen(self) -> bool:
        return self.wanted != "all" and self == SearchPlan(wanted=self.wanted)


def starts_per_set(problem: Problem, density: int = 1) -> int:
    """Roughly how many fits the search of one data set makes."""
    return (256 if problem.model.seasonal else 16) * density**2


def sets_per_task(problem: Problem, tiling: Tiling, density: int = 1, *, screened: bool = False) -> int:
    """How many data sets to search together."""
    starts = _STARTS_IF_SCREENED if screened and has_screen(problem) else starts_per_set(problem, density)
    return int(np.clip(tiling.task // starts, 1, tiling.sets))


def search(
    problem: Problem, groups: AgeGroups, plan: SearchPlan | None = None, centre: float | np.ndarray = 0.5
) -> Optima:
    """The optima of each data set. One that cannot be fitted has a status that says so.

    Times of year come out within half a year of `centre`: one value, or one for each data set.
    """
    plan, centres = plan or SearchPlan(), np.broadcast_to(centre, len(groups))
    finite = np.isfinite(groups.magnitude + groups.within)
    with np.errstate(invalid="ignore"):
        usable = finite & problem.usable(groups)
    devices = problem.devices(len(groups) * starts_per_set(problem, plan.density) * groups.width)

    def work(sets: np.ndarray, _: Device) -> tuple[np.ndarray, Optima]:
        return sets, _Search(Workspace(problem, groups[sets]), centres[sets]).run(plan)

    def work_screened(sets: np.ndarray, _: Device) -> tuple[np.ndarray, Optima]:
        settled, optima = _Search(Workspace(problem, groups[sets]), centres[sets]).run_screened(plan.wanted == "flags")
        return sets[settled], optima

    tiling = Tiling.choose(groups.width, devices[0], groups.spanning)
    parts: list[tuple[np.ndarray, Optima]] = []
    pending, skipped = np.flatnonzero(usable), np.flatnonzero(~usable)
    if plan.may_screen and can_screen(problem, groups):
        size = sets_per_task(problem, tiling, screened=True)
        parts += spread(work_screened, (pending[part] for part in spans(len(pending), size)), devices)
        pending = np.setdiff1d(pending, np.concatenate([skipped, *(sets for sets, _ in parts)]))
    size = sets_per_task(problem, tiling, plan.density)
    parts += spread(work, (pending[part] for part in spans(len(pending), size)), devices)
    unfitted = problem.blank(len(skipped), Status.UNDERDETERMINED)
    none = np.zeros(len(skipped), int)
    unfitted.status[~finite[skipped]] = Status.NOT_FINITE
    return Optima.join([*parts, (skipped, Optima(unfitted, np.arange(len(skipped)), none, none, unfitted))])


class _Search:
    """The search of the data sets of one workspace, with every fit made so far."""

    def __init__(self, space: Workspace, centre: np.ndarray) -> None:
        self.space, self.centre, self.count = space, centre, len(space.groups)
        self.model, self.offset = space.problem.model, space.data_sets.offset
        self.found, self.sets = space.problem.blank(0, Status.RUNNING), np.empty(0, int)

    def run(self, plan: SearchPlan) -> Optima:
        accepted = np.ones(self.count, bool)  # the data sets whose best may be a single-step staircase
        if plan.own_starts:
            self._try(plan.own_starts(self.space))
        best = self._best(self.found, self.sets, accepted)
        if plan.model_grid:
            grid = self.space.grid(plan.density)
            asked = plan.accept_isolated | self.model.staircases.single_step(best.x)
            accepted = asked | self._drawn_to_single_steps(self._try(grid), grid.sets)
            if (points := self.model.staircases.single_step_starts(self.space.groups.by_age().age)) is not None:
                self._try(self.space.starts_from(points))
            for beyond in fits_from_onset(self.space, plan.density, _SEARCH):
                self._record(*beyond)
            best = self._best(self.found, self.sets, accepted)
            self._restart(best, accepted)
        self._polish(best)
        return self._optima(best, accepted)

    def run_screened(self, flags: bool) -> tuple[np.ndarray, Optima]:
        """As `run`, from the best points of a finer grid. Returns the data sets that it settles, and their optima.

        The others need the whole search: those with a rugged RSS, and those whose best curve is a staircase or has
        not converged. So do, for their `flags`, those with weak seasons, and those whose flags are not clear.
        """
        space, accepted = self.space, np.ones(self.count, bool)
        starts, rugged, weak = screen(space.problem, space.groups)
        unclear = rugged | (weak & flags)
        self._try(starts.take(~unclear[starts.sets]))
        best = self._best(self.found, self.sets, accepted)
        self._restart(best, accepted)
        self._polish(best)
        settled = np.flatnonzero(best.converged & ~self.model.staircases.includes(best.x))
        optima = self._optima(best, accepted)
        if flags:
            settled = settled[self._flags_are_clear(best, optima)[settled]]
        return settled, optima.take(settled)

    def _flags_are_clear(self, best: Estimates, optima: Optima) -> np.ndarray:
        """The data sets where the optima that a screened search passes over could change no flag and no verdict."""
        groups, sets, rss = self.space.groups, optima.sets, best.cost + self.offset
        with np.errstate(all="ignore"):
            lost, shortest = shrinkage(self.space.problem, best.x, *groups.age_range())
            behind = groups.n[sets] * np.log((optima.found.cost + self.offset[sets]) / rss[sets])
        close, rivals = (np.bincount(sets, behind < gap, self.count) - 1 for gap in (_FAR_BEHIND, INDISTINGUISHABLE))
        wild = (lost > _WILD_SHRINKAGE) | (shortest < 0)
        return ~wild & ~self.model.staircases.within_reach(best.x, groups.age[0]) & ((close == 0) | (rivals > 0))

    def _try(self, starts: Starts) -> Estimates:
        new = self.space.refine(starts, _SEARCH, self.centre)
        self._record(new, starts.sets)
        return new

    def _record(self, new: Estimates, sets: np.ndarray) -> None:
        self.found, self.sets = Estimates.join([self.found, new]), np.concatenate([self.sets, sets])

    def _drawn_to_single_steps(self, found: Estimates, sets: np.ndarray) -> np.ndarray:
        """The data sets where a fair share of ordinary starts end at a single step that beats every other curve.

        Elsewhere such a staircase is isolated: a needle in the RSS that fits the youngest age alone. The default
        search passes over those, for the paper's own optimum at site 2 has one beneath it.
        """
        single = self.model.staircases.single_step(found.x)
        ordinary = np.full(self.count, np.inf)
        np.minimum.at(ordinary, sets, np.where(single, np.inf, found.cost))
        drawn = np.bincount(sets, single & (found.cost < ordinary[sets]), self.count)
        return np.isinf(ordinary) | (drawn >= FAIR_SHARE * np.bincount(sets, minlength=self.count))

    def _best(self, found: Estimates, sets: np.ndarray, accepted: np.ndarray) -> Estimates:
        """The best of these fits for each data set."""
        order = np.argsort(sets, kind="stable")
        cost = np.where(self.model.staircases.single_step(found.x) & ~accepted[sets], np.inf, found.cost)
        present, rows = lowest((cost + self.offset[sets])[order], sets[order], found.converged[order])
        best = self.space.problem.blank(self.count, Status.NOT_FINITE)
        best.put(present, found._replace(cost=cost).take(order[rows]))
        return best

    def _restart(self, best: Estimates, accepted: np.ndarray) -> None:
        """Improve `best` in place from starts around it, for as long as that helps."""
        moving = np.flatnonzero(np.isfinite(best.cost))
        for _ in range(_RESTART_ROUNDS):
            starts = self.space.starts_from(self.model.restarts.around(best.x[moving]), moving)
            if not len(starts.x):
                break
            restarted = self._best(self._try(starts), starts.sets, accepted)
            moving = np.flatnonzero(restarted.cost + SAME_OPTIMUM * (restarted.cost + self.offset) < best.cost)
            best.put(moving, restarted.take(moving))

    def _polish(self, best: Estimates) -> None:
        """Carry each data set's best fit further, in place."""
        sets = np.flatnonzero(np.isfinite(best.cost))
        again = self.space.refine(Starts(best.x[sets], sets, best.nuisance[sets]), _POLISH, self.centre)
        # A change of coordinates can lose a little; and a fit that had converged is not undone by a stricter test.
        better = again.cost <= best.cost[sets] + 1e-12 * (best.cost[sets] + self.offset[sets])
        again.status[best.converged[sets]] = Status.CONVERGED
        again.steps[:] += best.steps[sets]
        best.put(sets[better], again.take(better))

    def _optima(self, best: Estimates, accepted: np.ndarray) -> Optima:
        found, sets = self.found, self.sets
        beneath = found.cost + self.offset[sets] < ((best.cost + self.offset) * (1 - SAME_OPTIMUM))[sets]
        counted = found.converged & ~beneath & (accepted[sets] | ~self.model.staircases.single_step(found.x))
        isolated = beneath & ~accepted[sets]
        passed_over = self._best(found.take(isolated), sets[isolated], np.ones(self.count, bool))
        optima = distinct(best, found.take(counted), sets[counted], self.offset)
        return Optima(*optima, np.bincount(sets, minlength=self.count), passed_over)


def fit_catch(
    problem: Problem, catch: Catch, plan: SearchPlan | None = None, centre: float | np.ndarray = 0.5
) -> Fitted:
    """Search each data set."""
    fish = problem.likelihood.arrange(catch)
    groups = problem.likelihood.grouped(fish)
    optima = search(problem, groups, plan, centre)
    return as_fitted(problem, catch, fish, groups, optima)
