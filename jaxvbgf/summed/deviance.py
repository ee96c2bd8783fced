"""The sum of the parts of a deviance, the box that it is minimised in, and local fits."""

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxvbgf.alike import alike
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.models.base import Range
from jaxvbgf.models.pauly import Pauly
from jaxvbgf.models.short_seasons import SINGLE_STEP_RATE
from jaxvbgf.parameters.edges import JUST_INSIDE, Edges
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.solver.dense import STEPS_IN_A_ROUND, Dense, Minima
from jaxvbgf.solver.dense_queue import STRICT
from jaxvbgf.summed.part import Drawn, Pace, Part
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.sources import GroupData
from jaxvbgf.summed.total import Total

_COSTLY = 1500  # terms in an evaluation
_MANY_KINDS = 100  # of fish


@dataclass(frozen=True)
class SummedDeviance(Deviance[SummedProblem, GroupData]):
    @cached_property
    def parts(self) -> list[Part]:
        pairs = zip(self.problem.kinds, self.data.each, strict=True)
        return [kind.part(self.problem.alone(kind), one) for kind, one in pairs]

    @property
    def size(self) -> int:
        return len(self.problem.names) + sum(part.hidden for part in self.parts)

    @cached_property
    def places(self) -> list[np.ndarray]:
        """For each part, those of its own point in a point of the problem."""
        places, first = [], len(self.problem.names)
        for part in self.parts:
            named = [self.problem.places[name] for name in part.problem.names]
            places.append(np.array([*named, *range(first, first + part.hidden)]))
            first += part.hidden
        return places

    def each(self, x: np.ndarray) -> list[tuple[Part, np.ndarray]]:
        """Each part, with its own coordinates of some points."""
        return [(part, x[..., places]) for part, places in zip(self.parts, self.places, strict=True)]

    def changed_by_each(self, change: Callable[[Part, np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for part, places in zip(self.parts, self.places, strict=True):
            x[..., places] = change(part, x[..., places])
        return x

    @cached_property
    def pace(self) -> Pace:
        return Pace(*map(max, zip(*(part.pace for part in self.parts), strict=True)))

    @cached_property
    def is_costly(self) -> bool:
        """Whether a step takes so long that a search must be sparing."""
        return bool(self.problem.design.groupings) or sum(part.work_of_a_point for part in self.parts) > _COSTLY

    def devices(self, evaluations: int) -> list[Device]:
        return find_devices(self.problem.device, evaluations * sum(part.work_of_a_point for part in self.parts))

    def obstacle(self) -> str | None:
        """Kinds that are too few by themselves may do together."""
        if faults := [fault for part in self.parts if (fault := part.fault())]:
            return " ".join(faults)
        alone = [part.obstacle() or "" for part in self.parts]
        if all(alone):
            return " ".join(alone)
        seasonal = [parameter.name for parameter in self.problem.curve_parameters if parameter.seasonal]
        if set(seasonal) <= self.problem.fixed.keys():
            return None
        no_seasons = [part.why_no_seasons() or "" for part in self.parts]
        return " ".join(no_seasons) if all(no_seasons) else None

    def of_each(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate([part.of_each(x) for part, x in self.each(point)])

    def is_absurd(self, x: np.ndarray) -> np.ndarray:
        return np.any([self.turns_too_far(x), *(part.is_absurd(points) for part, points in self.each(x))], axis=0)

    @cached_property
    def slopes_of_ts(self) -> dict[int, float]:
        """The place of each that the user has left free, with the range of its number."""
        problem = self.problem
        return {
            problem.places[effect.name]: float(np.ptp(column))
            for effect, column in zip(problem.design.effects, self.matrix, strict=False)
            if problem.parameters[effect.parameter].angle and not effect.of_levels
            if effect.name not in problem.constrained
        }

    def turns_too_far(self, x: np.ndarray) -> np.ndarray:
        """Which points have a slope that takes ts more than once round the year.

        Ever steeper ones can give each value of the number any season, so that among them no optimum is the best.
        """
        return np.asarray((np.abs(x[:, [*self.slopes_of_ts]]) * [*self.slopes_of_ts.values()] > 1).any(axis=1))

    def single_steps(self, x: np.ndarray) -> np.ndarray:
        """[point, kind of fish]: which reach Linf in one growing season, as pauly allows."""
        problem = self.problem
        if not isinstance(problem.model, Pauly):
            return np.zeros((len(x), 1), bool)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(problem.yearly_rate(problem.predictors(x, self._outermost_fish)) > SINGLE_STEP_RATE)

    def is_sound(self, optima: np.ndarray) -> np.ndarray:
        """The first, which is the estimate, and those that can be its rivals."""
        single = self.single_steps(optima)
        return (~self.is_absurd(optima) & (single <= single[0]).all(axis=1)) | (np.arange(len(optima)) == 0)

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        return optima[self.is_sound(optima)][:count]

    @cached_property
    def starts_alone(self) -> np.ndarray | None:
        return None if self.parts[1:] else self.parts[0].starts_alone()

    # Models that are nested in it

    def places_of(self, names: Iterable[str]) -> np.ndarray:
        """Which coordinates are those of these parameters."""
        return np.isin(np.arange(self.size), [self.problem.places[name] for name in names])

    def of_units(self, parameters: Collection[str]) -> np.ndarray:
        """Which coordinates let any of these parameters vary among units."""
        found = np.zeros(self.size, bool)
        for part, places in zip(self.parts, self.places, strict=True):
            found[places[part.of_units(parameters)]] = True
        return found

    def may_be_0(self, held: np.ndarray) -> bool:
        """Whether to hold these coordinates at 0 is allowed, and gives another model."""
        lower, upper = self.box[:, held]
        return bool((lower <= 0).all() and (upper >= 0).all() and (lower < upper).any())

    def moved(self, held: np.ndarray, values: np.ndarray, start: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """The points nearest to `start`, by the quadratic `cost`, whose `held` coordinates have these values."""
        pinned = held | self.pinned | np.equal(*self.box)
        points = np.array(np.broadcast_to(start, (len(values), self.size)))
        points[:, held] = values
        pull = cost[np.ix_(~pinned, pinned)] @ (points - start)[:, pinned].T
        points[:, ~pinned] -= np.linalg.solve(cost[np.ix_(~pinned, ~pinned)], pull).T
        return points

    def without(self, held: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The points whose curves are most like these, and whose `held` coordinates are 0."""
        if not held.any():
            return x
        return self.moved(held, np.zeros((len(x), held.sum())), self.problem.within_the_year(x), self.metric)

    # The design of all the parts

    @cached_property
    def matrix(self) -> np.ndarray:
        """[effect, observation], of those that have covariates; or else one column."""
        matrices = [part.matrix for part in self.parts if part.data.covariates is not None]
        return np.hstack(matrices) if matrices and self.problem.design.effects else self.parts[0].matrix[:, :1]

    @cached_property
    def _outermost_fish(self) -> np.ndarray:
        """Columns of the `matrix`: one for each kind of fish; or of many kinds, those at the ends of each effect."""
        firsts = alike(self.matrix, self.matrix.shape[1]).firsts
        if len(firsts) > _MANY_KINDS:
            firsts = np.concatenate([self.matrix.argmin(axis=1), self.matrix.argmax(axis=1)])
        return self.matrix[:, firsts]

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.problem, self.matrix)

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """The same curves, in the one form in which they are shown."""
        return self.problem.within_the_year(self.edges.with_c_positive(self.edges.brought_back(x)))

    def off_the_edge(self, x: np.ndarray) -> np.ndarray:
        """A start near a point. Where a level rests on a limit, the curvature cannot be measured across that."""
        (inside,) = self.edges.brought_back(x[None], JUST_INSIDE)
        return self.changed_by_each(lambda part, point: part.off_the_edge(point), inside)

    # The box and the metric

    @cached_property
    def reach(self) -> dict[str, Range]:
        """Each parameter's range. An end that the user left alone is the widest that any part sets."""
        problem, ranges = self.problem, dict(self.problem.ranges)
        of_parts = [part.limits() for part in self.parts]
        for name, (low, high) in ranges.items():
            limits = [found[name] for found in of_parts if name in found]
            is_at_zero = any(shift.parameter == name for shift in problem.design.shifts) and (
                name not in problem.moved_to_means
            )
            if limits and not is_at_zero:
                least = min(end for end, _ in limits) if low == problem.parameters[name].lower else low
                most = max(end for _, end in limits) if high == problem.parameters[name].upper else high
                ranges[name] = (least if least < high else low, most if most > low else high)
        return ranges

    @cached_property
    def box(self) -> np.ndarray:
        """[lower or upper, coordinate]."""
        return np.hstack([self.problem.box(self.reach), *(part.hidden_box for part in self.parts)])

    @cached_property
    def pinned(self) -> np.ndarray:
        pinned = np.zeros(self.size, bool)
        for part, places in zip(self.parts, self.places, strict=True):
            pinned[places[part.pinned]] = True
        return pinned

    @cached_property
    def curve_strides(self) -> np.ndarray:
        return np.min([part.curve_strides for part in self.parts], axis=0)

    @cached_property
    def metric(self) -> np.ndarray:
        """A step's squared length is the mean square of what it does to the fish's own parameters, in gross changes."""
        problem, metric = self.problem, np.zeros((self.size, self.size))
        for name, stride in zip(problem.curve_names, self.curve_strides, strict=True):
            columns = np.vstack([np.ones(self.matrix.shape[1]), self.matrix[problem.design.places(name)]])
            coefficients = problem.coefficients(name)
            metric[np.ix_(coefficients, coefficients)] = columns @ columns.T / (columns.shape[1] * stride**2)
        for part, places in zip(self.parts, self.places, strict=True):
            metric[places[problem.shared_size :], places[problem.shared_size :]] = part.strides**-2.0
        return metric

    # Evaluation and local fits

    @cached_property
    def _plain(self) -> Dense:
        terms = [part.term for part in self.parts]
        total, arrays = Total.of(self.problem, terms, self.places, self.size)
        return Dense(
            total,
            arrays,
            [part.observed for part in self.parts],
            self.box[0],
            self.box[1],
            self.metric,
            self.devices(1),
            sum(part.work_of_a_point for part in self.parts),
            sum(total.mode_counts),
            always_pinned=self.pinned,
        )

    @cached_property
    def _with_nothing_held(self) -> Dense:
        """In the coordinates that take the fewest steps."""
        if len(self.parts) > 1 or (better := self.parts[0].along_the_ridge()) is None:
            return self._plain
        term, ridge = better
        _, arrays = Total.of(self.problem, [term], self.places, self.size)
        (lower, upper), metric = ridge.box(self.box), ridge.metric(self.metric)
        return replace(self._plain, arrays=arrays, lower=lower, upper=upper, metric=metric, coordinates=ridge)

    @property
    def no_modes(self) -> np.ndarray:
        """Where the search for whatever is integrated out starts, if nothing better is known."""
        return np.zeros(self._plain.mode_count)

    def solver(
        self,
        drawn: Sequence[Drawn] | None = None,
        tolerance: float = STRICT,
        device: Device | None = None,
        *,
        holds: bool = True,
    ) -> Dense:
        """Of some data sets for each part; by default, of the observed data. `tolerance` is that of any modes.

        One that `holds` no coordinate beyond the problem's own constraints can only minimise, but may be quicker.
        """
        plain = self._plain if holds else self._with_nothing_held
        drawn, devices = plain.drawn if drawn is None else list(drawn), [device] if device else plain.devices
        return replace(plain, drawn=drawn, devices=devices, tolerance_of_modes=tolerance)

    def solver_of_part(self, number: int, drawn: Drawn | None = None, count: int = 1) -> Dense:
        """With the other parts left out of the sum. By default of the observed data, or else of so many data sets."""
        plain = self._plain
        every = jax.tree.map(lambda array: np.broadcast_to(array, (count, *array.shape[1:])), plain.drawn)
        if drawn is not None:
            every[number] = drawn
        return replace(plain, drawn=every, arrays=plain.arrays.only(number))

    def minima(
        self,
        x: np.ndarray,
        tolerance: float,
        max_steps: int = 300,
        curvature: np.ndarray | None = None,
        held: np.ndarray | None = None,
    ) -> Minima:
        """The optimum of the observed data that each start leads to. What is `held` is for each start, or for all."""
        problem, held = self.problem, np.zeros(self.size, bool) if held is None else held
        along_the_ridge = [problem.coefficients(name) for name in problem.curve_names[:2]]
        holds_the_ridge = held[..., [*itertools.chain(*along_the_ridge), problem.places.get("t0", 0)]].any()
        solver = self._plain if holds_the_ridge else self._with_nothing_held
        lower, upper = solver.lower.copy(), solver.upper.copy()
        if problem.keeps_to_one_year:
            ts = problem.places["ts"]
            lower[ts], upper[ts] = 0, np.nextafter(1, 0)
        solver = replace(solver, lower=lower, upper=upper, devices=self.devices(len(x)))
        if curvature is not None and max_steps <= STEPS_IN_A_ROUND:  # so no curvature is measured
            solver = replace(solver, tolerance_of_modes=10 * tolerance)
        return solver.minimise(x, np.zeros(len(x), int), self.no_modes, held, tolerance, curvature, max_steps)
