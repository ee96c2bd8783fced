"""A model with its constraints and error, and how to take any start to its local optimum."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxvbgf.errors import one_of
from jaxvbgf.models.base import Model, Range
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.models.chart import Chart, chart_of
from jaxvbgf.models.constraints import constrainable, resolve_ranges
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.samples.cells import Cells
from jaxvbgf.solver import batch as batches
from jaxvbgf.solver import crosscheck
from jaxvbgf.solver.batch import Batch
from jaxvbgf.solver.objective import General, Separable
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules

ERRORS = ("normal", "lognormal")
SOLVERS = ("lm", "jaxopt")
# The longest step in a coordinate along which the linear model holds for no more than part of a year.
_STRIDES = {"ts": 0.25, "NGT": 0.3}


class Estimates(NamedTuple):
    """A row for each fit."""

    x: np.ndarray  # points
    params: np.ndarray
    cost: np.ndarray  # the RSS less the sum of squares within ages; inf where the fit never began
    status: np.ndarray
    steps: np.ndarray

    def take(self, rows: Any) -> "Estimates":
        return Estimates(*(column[rows] for column in self))

    def put(self, rows: Any, other: "Estimates") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new

    @classmethod
    def join(cls, parts: list["Estimates"]) -> "Estimates":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def converged(self) -> np.ndarray:
        return self.status == Status.CONVERGED


class Effort(NamedTuple):
    """When a fit stops: at this predicted gain, as a share of its RSS, or after this many steps."""

    tolerance: float
    max_steps: int = 400

    @classmethod
    def for_replicates(cls, n: int) -> "Effort":
        """A gain of a millionth of the residual variance, which is a thousandth of a standard error."""
        return cls(float(np.clip(1e-6 / n, 1e-13, 1e-8)))


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit but its data and starts."""

    model: Model
    ranges: Mapping[str, Range]
    error: str = "normal"
    solver: str = "lm"
    device: str | None = None

    @classmethod
    def of(
        cls,
        model: str | Model,
        bounds: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        error: str = "normal",
        solver: str = "lm",
        device: str | None = None,
    ) -> "Problem":
        """Check a user's choices."""
        model = get_model(model)
        ranges = resolve_ranges(model, bounds, fixed)
        find_devices(device)
        return cls(model, ranges, one_of("error model", error, ERRORS), one_of("solver", solver, SOLVERS), device)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.model, dict(self.ranges), self.error, self.solver, self.device)

    @property
    def log(self) -> bool:
        return self.error == "lognormal"

    @property
    def devices(self) -> list[Device]:
        return find_devices(self.device)

    @property
    def fixed(self) -> dict[str, float]:
        return {name: low for name, (low, high) in self.ranges.items() if low == high}

    @property
    def bounds(self) -> dict[str, Range]:
        """The ranges that the user has narrowed, but not to one value."""
        known = constrainable(self.model)
        narrowed = {name: r for name, r in self.ranges.items() if r != (known[name].lower, known[name].upper)}
        return {name: (low, high) for name, (low, high) in narrowed.items() if low < high}

    @property
    def free(self) -> int:
        """How many parameters are estimated."""
        return len(self.model.names) - len(self.fixed)

    def fixing(self, values: Mapping[str, float]) -> "Problem":
        return replace(self, ranges={**self.ranges, **{name: (v, v) for name, v in values.items()}})

    @functools.cached_property
    def charts(self) -> list[Chart]:
        """The charts to try in turn. A fit moves on only if it ends outside a bound that its chart cannot see.

        So a bound that is not reached costs nothing, and leaves the straight-line limit within reach.
        """
        fixed, bounded = frozenset(self.fixed), frozenset(self.bounds)
        stages = (fixed, fixed | bounded - {"Linf"}, fixed | bounded)
        return [chart_of(self.model, names) for names in dict.fromkeys(map(self.model.chart, stages))]

    @property
    def projects(self) -> bool:
        """Whether every fit solves A and B in closed form, and so needs no start for them."""
        return len(self.charts) == 1 and self._separable(self.charts[0])

    def _separable(self, chart: Chart) -> bool:
        return self.model.separable and chart.working and not self.log and self.solver == "lm"

    def obstacles(self, cells: Cells, n: Any) -> dict[str, np.ndarray]:
        """For each reason that a data set cannot identify the model, which of them it applies to."""
        seasonal = sum(p.seasonal and p.name not in self.fixed for p in self.model.parameters)
        return {
            "ages": cells.distinct_ages() < max(self.free, 1),
            "fish": np.broadcast_to(n <= self.free, len(cells)),
            "constant": cells.constant(),
            "seasons": cells.times_of_year() <= seasonal if seasonal else np.zeros(len(cells), bool),
        }

    def usable(self, cells: Cells, n: Any) -> np.ndarray:
        return ~np.any(list(self.obstacles(cells, n).values()), axis=0)

    def blank(self, count: int, status: Status) -> Estimates:
        """Rows for fits that were not made."""
        size = len(self.model.names)
        nothing = np.full((count, size + 1), np.nan), np.full((count, size), np.nan), np.full(count, np.inf)
        return Estimates(*nothing, np.full(count, status, np.int8), np.zeros(count, np.int32))

    def points(self, params: np.ndarray, reference: Any) -> np.ndarray:
        """The points of finite parameters [..., parameter]."""
        return pointwise(chart_of(self.model, self.model.names).leave, *np.moveaxis(params, -1, 0), reference)

    def length_at(self, x: np.ndarray, ages: Any) -> np.ndarray:
        """Mean lengths of points [..., coordinate], broadcast against ages."""
        return pointwise(chart_of(self.model, self.model.coordinates).length_at, ages, *np.moveaxis(x, -1, 0))

    def age_at(self, x: np.ndarray, lengths: Any) -> np.ndarray:
        return pointwise(chart_of(self.model, self.model.coordinates).age_at, lengths, *np.moveaxis(x, -1, 0))

    def response_at(self, x: np.ndarray, ages: Any) -> np.ndarray:
        """`length_at` on the scale that is fitted."""
        return np.log(self.length_at(x, ages)) if self.log else self.length_at(x, ages)

    def refine(
        self,
        batch: Batch,
        starts: np.ndarray,
        sets: np.ndarray,
        effort: Effort,
        centre: float | np.ndarray = 0.5,
        held: Mapping[str, np.ndarray] | None = None,
    ) -> Estimates:
        """Fit data set `sets[i]` from the point `starts[i]`, for each i, on the batch's device.

        Times of year come out within half a year of `centre`: one value, or one for each fit. `held` gives
        each fit its own value of a fixed parameter.
        """
        centres = np.broadcast_to(centre, len(starts))
        pending: Any = slice(None)
        for chart in self.charts:
            values = {name: value[pending] for name, value in (held or {}).items()}
            new = self._descend(chart, batch, starts[pending], sets[pending], effort, centres[pending], values)
            if chart is self.charts[0]:
                found = new
            else:
                found.put(pending, new)
            if chart is self.charts[-1]:
                break
            pending = np.arange(len(starts))[pending][~self._within_bounds(chart, new)]
            if not len(pending):
                break
        return found

    def _within_bounds(self, chart: Chart, found: Estimates) -> np.ndarray:
        inside = np.ones(len(found.x), bool)
        for name, (low, high) in self.bounds.items():
            if name not in chart.names:
                value = self.length_at(found.x, 0) if name == "L0" else found.params[:, self.model.names.index(name)]
                inside &= (value >= low) & (value <= high)
        return inside

    def on_bounds(self, found: Estimates) -> np.ndarray:
        """[fit, name in `ranges`, lower or upper]: whether an estimate rests there. K = 0 is told of otherwise."""
        values = dict(zip(self.model.names, found.params.T, strict=True))
        if "L0" in self.bounds and "L0" not in values:
            values["L0"] = self.length_at(found.x, 0.0)
        slack = 1e-4 if self.solver == "jaxopt" else 1e-12  # the cross-check only approaches a bound
        resting = np.zeros((len(found.x), len(self.ranges), 2), bool)
        for index, (name, ends) in enumerate(self.ranges.items()):
            for side, end in enumerate(ends):
                straight = end == 0 and constrainable(self.model)[name].positive
                if name in values and name not in self.fixed and math.isfinite(end) and not straight:
                    resting[:, index, side] = np.abs(values[name] - end) <= slack * max(abs(end), 1)
        return resting

    def _folded(self, names: tuple[str, ...], z: np.ndarray, centre: np.ndarray) -> np.ndarray:
        columns = dict(zip(names, z.T[:-1], strict=True))
        self.model.fold(columns, self.ranges, centre)
        return np.array([*columns.values(), z[:, -1]]).T

    def _descend(
        self,
        chart: Chart,
        batch: Batch,
        z: np.ndarray,
        sets: np.ndarray,
        effort: Effort,
        centre: np.ndarray,
        held: Mapping[str, np.ndarray],
    ) -> Estimates:
        """`refine` within one chart."""
        model, names, device = self.model, chart.names, batch.device
        if np.ptp(centre) and model.box(names, self.ranges, 0) != model.box(names, self.ranges, 1):
            found = self.blank(len(z), Status.RUNNING)
            for value in np.unique(centre):  # a call of the solver has one box
                rows = centre == value
                own = {name: column[rows] for name, column in held.items()}
                found.put(rows, self._descend(chart, batch, z[rows], sets[rows], effort, centre[rows], own))
            return found

        if not chart.working:
            if "Linf" in names:
                z = model.aim(z, *((held["Linf"],) * 2 if "Linf" in held else self.ranges["Linf"]))
            x = self._folded(model.coordinates, z, centre)
            z = pointwise(chart.enter, *x.T, device=device)
        lower, upper = np.array([*model.box(names, self.ranges, centre[0]), (-math.inf, math.inf)]).T
        z = np.array(z, order="F")
        for column, low, high in zip(z.T, lower, upper, strict=True):
            if low > -math.inf or high < math.inf:
                np.clip(column, low, high, out=column)
        for name, values in held.items():
            z[:, names.index(name)] = values

        objective: Any = General(chart.log_mean if self.log else chart.mean, len(names))
        if self._separable(chart):
            objective = Separable(model.basis, len(names) - 2)
        q = objective.moving
        strides = np.array([_STRIDES.get(name, math.inf) if model.seasonal else math.inf for name in names[:q]])
        pinned = np.array([name in held for name in names[:q]])
        rules = Rules(lower[:q], upper[:q], pinned, strides, np.float64(effort[0]), np.float64(effort[1]))
        solution = (batches if self.solver == "lm" else crosscheck).solve(objective, batch, z, sets, rules)

        z = self._folded(names, solution.x, centre)
        x = z if chart.working else pointwise(chart.leave, *z.T, device=device)
        params = pointwise(chart_of(model, model.names).enter, *x.T, device=device)[:, :-1]
        for index, name in enumerate(model.names):
            if name in names:  # exactly as solved, so that a value on a bound is that bound
                params[:, index] = z[:, names.index(name)]
        cost = np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
        return Estimates(x, params, cost, solution.status, solution.steps)
