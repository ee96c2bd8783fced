"""The sum of the parts of a deviance: its search, its refits and its profiles."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.fitting.criteria import equivalent_rss
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.fitting.estimates import Estimates, lowest
from jaxvbgf.models.base import Range
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Dense, Evaluation, Minima
from jaxvbgf.summed.growth import DEPTH, LINF, OF_THE_CURVE, ORIGIN, RATE, TS, Origin
from jaxvbgf.summed.part import Drawn, Part
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.sources import Sources

_ROUGH, _FINE, _OF_A_REFIT = 1e-2, 1e-5, 1e-2  # the gains in deviance at which fits stop
_FIRST_STEPS, _CARRIED_ON = 10, 8  # every start gets so many steps, and the best so many go on
_STARTING_DEPTH = 0.3
_SAME_CURVE = 0.03  # in the logarithms of Linf and K, and in the seasons
_HIDDEN_STRIDE = 3.0
_IN_A_TASK = 32  # replicates
_JACKKNIFE_GROUPS = 200


@dataclass(frozen=True)
class SummedDeviance(Deviance[SummedProblem, Sources]):
    hints: np.ndarray | None = None  # curves to start from, in place of the parts' own

    @functools.cached_property
    def parts(self) -> list[Part]:
        return [one.part(self.problem) for one in self.data.each]

    @property
    def size(self) -> int:
        return self.problem.named + sum(part.hidden for part in self.parts)

    def obstacle(self) -> str | None:
        """Kinds that are too few by themselves may do together."""
        if faults := [fault for part in self.parts if (fault := part.fault())]:
            return " ".join(faults)
        alone, no_seasons = zip(*((part.obstacle(), part.why_no_seasons()) for part in self.parts), strict=True)
        if all(alone):
            return " ".join(alone)
        estimates_season = set(self.problem.model.season) - self.problem.fixed.keys()
        return " ".join(no_seasons) if estimates_season and all(no_seasons) else None

    def of_each(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([part.of_each(self._devices(1)[0], point) for part in self.parts])

    def errors_of_integrals(self, points: np.ndarray) -> np.ndarray:
        """What far finer rules would add to the deviance of each point."""
        device = self._devices(1)[0]
        return np.array([sum(part.error_of_integral(device, point) for part in self.parts) for point in points])

    def _devices(self, fits: int) -> list[Device]:
        return find_devices(self.problem.device, fits * sum(part.room for part in self.parts))

    # The box, and local fits in it

    @functools.cached_property
    def reach(self) -> dict[str, Range]:
        """Each parameter's range. An end that the user left alone is the widest that any part sets."""
        ranges = dict(self.problem.ranges)
        for name, (low, high) in ranges.items():
            if limits := [own[name] for part in self.parts if name in (own := part.limits())]:
                one, least, most = self.problem.parameters[name], min(limits)[0], max(end for _, end in limits)
                least, most = least if low == one.lower else low, most if high == one.upper else high
                ranges[name] = (least if least < high else low, most if most > low else high)
        return ranges

    @functools.cached_property
    def box(self) -> np.ndarray:
        """[lower or upper, coordinate]. What the model lacks is held at 0."""
        problem, box = self.problem, np.tile([[-np.inf], [np.inf]], self.size)
        box[:, :OF_THE_CURVE] = 0
        for name, place in problem.places.items():
            box[:, place] = problem.linked(name, self.reach[name])
        if problem.depth_has_a_sign:
            box[0, DEPTH] = -box[1, DEPTH]
        return box

    @functools.cached_property
    def pinned(self) -> np.ndarray:
        return np.isin(np.arange(self.size), [place for part in self.parts for place in part.pinned])

    @functools.cached_property
    def observed(self) -> list[Drawn]:
        return [part.with_copies(np.ones((1, part.data.independent))) for part in self.parts]

    def _evaluate(
        self, drawn: Sequence[Drawn], device: Device, x: np.ndarray, sets: np.ndarray, _: object
    ) -> Evaluation:
        total, slope, curvature = np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), self.size, self.size))
        for part, own in zip(self.parts, drawn, strict=True):
            deviance, gradient, of_part = part.evaluate(device, x, sets, own)
            total += deviance
            slope[:, part.places] += gradient
            curvature[:, part.places[:, None], part.places] += of_part
        return Evaluation(total, slope, curvature.reshape(len(x), self.size**2))

    def _minima(
        self,
        x: np.ndarray,
        tolerance: float,
        *,
        drawn: Sequence[Drawn] | None = None,
        sets: np.ndarray | None = None,
        held: Sequence[int] = (),
        max_steps: int = 300,
    ) -> Minima:
        """The optimum that each start leads to. By default, in the observed data."""
        strides = np.where(np.arange(self.size) < self.problem.named, 1.0, _HIDDEN_STRIDE)
        strides[[LINF, ORIGIN, TS]] = 0.5, 0.5, 0.3
        pinned = self.pinned | np.isin(np.arange(self.size), held)
        which, (lower, upper) = np.zeros(len(x), int) if sets is None else sets, self.box.copy()
        if self.problem.keeps_to_one_year and drawn is None and not held:
            lower[TS], upper[TS] = 0, np.nextafter(1, 0)

        def work(rows: slice, device: Device) -> Minima:
            evaluate = functools.partial(self._evaluate, drawn or self.observed, device)
            solver = Dense(evaluate, lower, upper, np.diag(strides**-2), gives_curvature=True)
            return solver.minimise(x[rows], which[rows], np.zeros(self.size**2), pinned, tolerance, None, max_steps)

        tasks = spans(len(x), len(x) if drawn else max(-(-len(x) // 2), 4))
        return Minima(*map(np.concatenate, zip(*spread(work, tasks, self._devices(len(x))), strict=True)))

    def _as_estimates(self, found: Minima, centre: float) -> Estimates:
        x, cost = self.problem.folded(found.x, centre), equivalent_rss(found.deviance, self.data.n)
        return Estimates(x, self.problem.params(x), x[:, :0], cost, found.status, found.steps)

    # The search

    def _with_own_coordinates(self, curves: np.ndarray) -> np.ndarray:
        curves, points = np.clip(curves, *self.box[:, :OF_THE_CURVE]), []
        for curve, zero in zip(curves, self.problem.origins(curves, Origin.READING), strict=True):
            for combination in itertools.product(*(part.starts(curve, zero) for part in self.parts)):
                points.append(np.empty(self.size))
                for part, own in zip(self.parts, combination, strict=True):
                    points[-1][part.places] = [*curve, *own]
        return np.clip(points, *self.box)

    def _in_seasons(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With a shallow season, at these shares of the range of ts."""
        x, (low, high) = x.copy(), self.box[:, TS] if np.isfinite(self.box[:, TS]).all() else (0, 1)
        rate = self.problem.yearly_rate(x)
        x[:, TS], x[:, DEPTH] = low + (high - low) * times, np.clip(_STARTING_DEPTH, *self.box[:, DEPTH])
        x[:, RATE] += np.log(rate / self.problem.yearly_rate(x))
        return x

    def starts(self) -> np.ndarray:
        if self.hints is not None:
            return self._with_own_coordinates(self.hints)
        curves = np.pad(np.concatenate([part.curves() for part in self.parts]), ((0, 0), (0, 2)))
        times = np.arange(len(curves)) * (math.sqrt(5) - 1) / 2 % 1
        return self._with_own_coordinates(self._in_seasons(curves, times))

    def starts_about(self, optima: np.ndarray) -> np.ndarray:
        """The best, with its season at other times."""
        times = (np.arange(4) + 0.5) / 4 if "ts" in self.problem.holdable else np.empty(0)
        return self._in_seasons(optima[:1].repeat(len(times), axis=0), times)

    def is_absurd(self, x: np.ndarray) -> np.ndarray:
        return np.any([part.is_absurd(x) for part in self.parts], axis=0)

    def _distinct(self, found: Minima) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the different curves, the best first and absurd ones last; and how many fits ended at each."""
        x = found.x
        wave = x[:, DEPTH] * np.exp(2j * np.pi * x[:, TS]) / 3
        anchor = np.exp(2j * np.pi * x[:, ORIGIN]) / 6
        features = np.column_stack([x[:, LINF], np.log(self.problem.yearly_rate(x)), wave, anchor])
        reached: dict[int, int] = {}
        for row in np.lexsort((found.deviance + _ROUGH * ~found.converged, self.is_absurd(x))).tolist():
            same = next((one for one in reached if np.abs(features[one] - features[row]).max() < _SAME_CURVE), row)
            reached[same] = reached.get(same, 0) + 1
        return np.array(list(reached)), np.array(list(reached.values()))

    def search(self) -> tuple[Estimates, np.ndarray]:
        first = self._minima(self.starts(), _ROUGH, max_steps=_FIRST_STEPS)
        rows = self._distinct(first)[0]
        chosen = np.union1d(rows[:_CARRIED_ON], [np.argmin(first.deviance)])
        found = self._minima(first.x[chosen], _ROUGH, max_steps=60)
        if len(further := self.starts_about(found.x[self._distinct(found)[0]])):
            found = Minima(*map(np.concatenate, zip(found, self._minima(further, _ROUGH, max_steps=60), strict=True)))
        rows, reached = self._distinct(found)
        x = self.problem.folded(found.x[rows], 0.5)
        return self.polished(functools.reduce(lambda x, part: part.tidied(x), self.parts, x), reached)

    def polished(self, x: np.ndarray, reached: np.ndarray) -> tuple[Estimates, np.ndarray]:
        """The distinct optima that these points lead to, best first, with their own counts of starts."""
        found = self._minima(x, _FINE)
        rows = self._distinct(found)[0]
        return self._as_estimates(found.take(rows), 0.5), reached[rows]

    # Refits

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        return optima[(np.arange(len(optima)) == 0) | ~self.is_absurd(optima)][:count]

    def _refitted_in_turn(
        self, draw: Callable[[slice], list[Drawn]], total: int, points: np.ndarray, centre: float
    ) -> Iterator[tuple[slice, Estimates]]:
        def work(rows: slice, _: Device) -> tuple[slice, Estimates]:
            sets = np.arange(rows.stop - rows.start).repeat(len(points))
            found = self._minima(np.resize(points, (len(sets), self.size)), _OF_A_REFIT, drawn=draw(rows), sets=sets)
            # Deviances may be negative, and `lowest` compares positive costs.
            _, best = lowest(equivalent_rss(found.deviance, self.data.n), sets, found.converged)
            found = found.take(best)
            found.x[~found.converged] = np.nan
            return rows, self._as_estimates(found, centre)

        return spread(work, spans(total, _IN_A_TASK), self._devices(total))

    def refits(self, points: np.ndarray, seed: int, total: int, centre: float) -> Iterator[tuple[slice, Estimates]]:
        """Each kind is resampled by its own unit, from a stream of its own."""

        def draw(rows: slice) -> list[Drawn]:
            (keys,) = draws.replicate_keys(seed, rows)
            return [part.resampled(draws.bits(keys, np.array([i])), points[0]) for i, part in enumerate(self.parts)]

        return self._refitted_in_turn(draw, total, points, centre)

    def jackknife(self, point: np.ndarray, centre: float) -> Estimates:
        groups = draws.jackknife_groups(np.arange(self.data.independent), _JACKKNIFE_GROUPS)
        ends = np.cumsum([part.data.independent for part in self.parts[:-1]], dtype=int)

        def draw(rows: slice) -> list[Drawn]:
            kept = np.hsplit(1.0 * (groups != np.arange(rows.start, rows.stop)[:, None]), ends)
            return [part.with_copies(own) for part, own in zip(self.parts, kept, strict=True)]

        return Estimates.join(
            [found for _, found in self._refitted_in_turn(draw, groups.max() + 1, point[None], centre)]
        )

    def profile(
        self, held: Mapping[str, np.ndarray], points: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = replace(self.problem, holds_origin=self.problem.holds_origin or self.problem.origin in held)
        holding, which = (
            SummedDeviance(problem, self.data),
            np.arange(len(next(iter(held.values())))).repeat(len(points)),
        )
        x = np.resize(problem.points_from(self.problem, points), (len(which), self.size))
        for name, values in held.items():
            x[:, problem.places[name]] = problem.linked(name, values[which])
        found = holding._minima(x, _ROUGH / 10, held=[problem.places[name] for name in held], max_steps=100)
        cost = equivalent_rss(found.deviance, self.data.n)
        _, best = lowest(cost, which, found.converged)
        return cost[best], self.problem.points_from(problem, found.x[best])
