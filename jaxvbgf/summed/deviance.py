"""The sum of the parts of a deviance, the box that it is minimised in, and local fits."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.models.base import Range
from jaxvbgf.parameters.edges import JUST_INSIDE, Edges
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Dense, Evaluation, Minima
from jaxvbgf.summed.part import STRICT, Drawn, Pace, Part
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.sources import GroupData

_FEWEST_IN_A_TASK = 4  # starts


@dataclass(frozen=True)
class SummedDeviance(Deviance[SummedProblem, GroupData]):
    @functools.cached_property
    def parts(self) -> list[Part]:
        pairs = zip(self.problem.kinds, self.data.each, strict=True)
        return [kind.part(self.problem.alone(kind), one) for kind, one in pairs]

    @property
    def size(self) -> int:
        return len(self.problem.names) + sum(part.hidden for part in self.parts)

    @functools.cached_property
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

    @functools.cached_property
    def pace(self) -> Pace:
        return Pace(*map(max, zip(*(part.pace for part in self.parts), strict=True)))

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
        return np.any([part.is_absurd(points) for part, points in self.each(x)], axis=0)

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        return optima[(np.arange(len(optima)) == 0) | ~self.is_absurd(optima)][:count]

    # The design of all the parts

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """[effect, observation], of those that have covariates; or else one column."""
        matrices = [part.matrix for part in self.parts if part.data.covariates is not None]
        return np.hstack(matrices) if matrices and self.problem.design.effects else self.parts[0].matrix[:, :1]

    @functools.cached_property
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

    @functools.cached_property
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

    @functools.cached_property
    def box(self) -> np.ndarray:
        """[lower or upper, coordinate]."""
        return np.hstack([self.problem.box(self.reach), *(part.hidden_box for part in self.parts)])

    @functools.cached_property
    def pinned(self) -> np.ndarray:
        pinned = np.zeros(self.size, bool)
        for part, places in zip(self.parts, self.places, strict=True):
            pinned[places[part.pinned]] = True
        return pinned

    @functools.cached_property
    def curve_strides(self) -> np.ndarray:
        return np.min([part.curve_strides for part in self.parts], axis=0)

    @functools.cached_property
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

    @functools.cached_property
    def no_modes(self) -> np.ndarray:
        return np.concatenate([part.no_modes for part in self.parts])

    def modes_of_each(self, modes: np.ndarray) -> list[np.ndarray]:
        ends = itertools.accumulate(len(part.no_modes) for part in self.parts[:-1])
        return np.split(modes, list(ends), axis=-1)

    def _evaluate(
        self,
        drawn: Sequence[Drawn],
        tolerance: float,
        device: Device | None,
        x: np.ndarray,
        sets: np.ndarray,
        modes: np.ndarray,
    ) -> Evaluation:
        if len(self.parts) == 1:
            return self.parts[0].evaluate(drawn[0], tolerance, device, x, sets, modes)
        deviance, gradient, found_modes = np.zeros(len(x)), np.zeros(x.shape), []
        curvature: np.ndarray | None = np.zeros((len(x), self.size, self.size))
        for part, places, data, start in zip(self.parts, self.places, drawn, self.modes_of_each(modes), strict=True):
            found = part.evaluate(data, tolerance, device, x[:, places], sets, start)
            deviance += found.deviance
            gradient[:, places] += found.gradient
            found_modes.append(found.modes)
            if curvature is None or found.curvature is None:
                curvature = None
            else:
                curvature[:, places[:, None], places] += found.curvature
        return Evaluation(deviance, gradient, np.hstack(found_modes), curvature)

    def solver(
        self, drawn: Sequence[Drawn] | None = None, tolerance: float = STRICT, device: Device | None = None
    ) -> Dense:
        """Of some data sets for each part; by default, of the observed data."""
        drawn = [part.observed for part in self.parts] if drawn is None else drawn
        lower, upper = self.box.copy()
        evaluate = functools.partial(self._evaluate, drawn, tolerance, device)
        return Dense(evaluate, lower, upper, self.metric, any(part.has_shares for part in self.parts), self.pinned)

    def minima(
        self, x: np.ndarray, tolerance: float, max_steps: int = 300, curvature: np.ndarray | None = None
    ) -> Minima:
        """The optimum of the observed data that each start leads to."""

        def work(rows: slice, device: Device | None) -> Minima:
            solver, starts = self.solver(device=device), x[rows]
            if self.problem.keeps_to_one_year:
                ts = self.problem.places["ts"]
                solver.lower[ts], solver.upper[ts] = 0, np.nextafter(1, 0)
            sets, none = np.zeros(len(starts), int), np.zeros(self.size, bool)
            return solver.minimise(starts, sets, self.no_modes, none, tolerance, curvature, max_steps)

        if not self.pace.screens:  # its few starts share the calls of a kernel
            return work(slice(None), None)
        halves = spans(len(x), max(-(-len(x) // 2), _FEWEST_IN_A_TASK))
        return Minima.join(list(spread(work, halves, self.devices(len(x)))))
