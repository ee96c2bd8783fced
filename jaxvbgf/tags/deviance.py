"""The deviance of tags. It brings its own derivatives, coordinates and starts to the shared search and refits."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.analysis.fit import MANY_STARTS
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.base import stack
from jaxvbgf.models.bertalanffy import STRIDES
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.solver.batch import solve
from jaxvbgf.solver.step import Rules
from jaxvbgf.tags import starts
from jaxvbgf.tags.batches import Fits, InBatches
from jaxvbgf.tags.increments import MeanIncrement, deviance_of_increment
from jaxvbgf.tags.likelihood import ERRORS, SQUARED, Francis
from jaxvbgf.tags.problem import SIZES, TagProblem
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.wording import option

LEAST_S = 0.01  # as a share of the SD of the increments
_STRIDES = STRIDES | {"K": 1.0, "p": 0.1}
_CURVES_TRIED_AGAIN = 3  # the best optima, whose scatter is shared out anew
_MOST_CLIMBS = 4
_RUGGED_BELOW = 80  # recaptures: with fewer, a handful that lie close to one curve often make an optimum of their own
_A_GAIN = 1e-3  # in deviance
# The root mean square, in radians of the year, by which the animals' seasons at liberty must differ in each of two
# ways. About three days.
_LEAST_SEASONAL_CONTRAST = 0.05


def least_s(animals: Recaptures, terms: Collection[str]) -> float:
    """With ν or p, animals that are fitted exactly make the likelihood infinite as s falls to 0, so s has a floor.

    Rounding makes many such animals. The floor is then the SD that it gives the difference of two lengths.
    """
    spread = float(animals.increment.std())
    if {"nu", "p"} & set(terms):
        return max(LEAST_S * spread, animals.rounding / math.sqrt(6))
    return 1e-7 * spread


def why_no_curve(animals: Recaptures, problem: Specification) -> str | None:
    out = animals.liberty > 0
    if out.sum() < 2:
        few = f"{out.sum()} of {animals.n}"
        return f"Too few recaptures were at liberty for any time: {few}. Add animals, or check the dates."
    if np.ptp(animals.increment) <= 1e-12 * animals.l2.max():
        return f"Every animal grew by {animals.increment[0]:g}, so there is no scatter to fit. Check the two lengths."
    if np.ptp(animals.l1[out]) == 0 and not problem.fixed.keys() & {"K", "Linf"}:
        return "Every animal was released at one length, which cannot show how growth slows. Fix K or Linf."
    if "m" in problem.holdable and np.ptp(animals.liberty) < 0.02 * animals.liberty.max():
        return "Every animal was out equally long, so a mean error m cannot be told from growth. Leave m out."
    return None


def why_no_seasons(animals: Recaptures) -> str | None:
    if not animals.dated:
        return (
            "Seasons need dates, and the tags have only the time at liberty. Name the release date with "
            f"{option('t1')}, or use the typical model."
        )
    if not animals.liberty.any():
        return "No animal was at liberty for any time. Check the dates."
    waves = np.exp(2j * np.pi * animals.t2) - np.exp(2j * np.pi * animals.t1)
    contrasts, liberty = np.column_stack([waves.real, waves.imag]), animals.liberty
    contrasts -= np.outer(liberty, liberty @ contrasts) / (liberty @ liberty)
    if np.linalg.svd(contrasts, compute_uv=False).min() >= _LEAST_SEASONAL_CONTRAST * math.sqrt(len(liberty)):
        return None
    if np.abs(waves).mean() < 0.3:
        return "The animals were out for whole years or hardly at all, which cancels the season. Use the typical model."
    return "Releases and recaptures fall at too few times of year to show a season. Use the typical model."


@dataclass(frozen=True)
class TagDeviance(InBatches):
    @cached_property
    def least_s(self) -> float:
        return least_s(self.data, self.problem.terms)

    def obstacle(self) -> str | None:
        problem, animals = self.problem, self.data
        if reason := why_no_curve(animals, problem) or super().obstacle():
            return reason
        estimates_season = set(problem.model.season) - problem.fixed.keys()
        if (estimates_season or (problem.seasonal and not animals.dated)) and (reason := why_no_seasons(animals)):
            return reason
        return None

    def of_each(self, point: np.ndarray) -> np.ndarray:
        animals, errors = self.data, self.problem.columns(point)
        mean = self.problem.increments(point, animals.l1, animals.t1, animals.t2)
        squares = errors["s"], errors["nu"]  # as a point holds them
        reach = np.ptp(animals.increment)
        return pointwise(deviance_of_increment, animals.increment, mean, *squares, errors["m"], errors["p"], reach)

    def starts(self, density: int = 1) -> np.ndarray:
        return starts.grid(self.problem, self.data, density)

    def starts_about(self, optima: np.ndarray) -> np.ndarray:
        points = starts.with_scatter(self.problem, optima[:_CURVES_TRIED_AGAIN], starts.EVERY_SCATTER)
        return points.reshape(-1, optima.shape[1])

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        return starts.for_refits(self.problem, self.data, optima, count)

    def resampled(self, rows: np.ndarray, copies: np.ndarray) -> dict[str, np.ndarray]:
        animals, year = self.data, math.floor(self.data.t1.min())
        increment = animals.increment[rows]
        reach = np.ptp(np.where(copies > 0, increment, increment[:, :1]), axis=1, keepdims=True)
        per_range = np.broadcast_to(1 / np.maximum(reach, self.least_s), copies.shape)
        times = {"t1": animals.t1[rows] - year, "t2": animals.t2[rows] - year}
        return {"l1": animals.l1[rows], **times, "increment": increment, "per_range": per_range}

    def usable(self, copies: np.ndarray) -> np.ndarray:
        return np.count_nonzero(copies * self.data.liberty, axis=1) >= 2

    def _anchored(self, problem: TagProblem, fits: Fits) -> dict[str, np.ndarray]:
        """The starts by coordinate, anchored where the problem's constraint on size is one on a coordinate."""
        point = problem.columns(fits.points.copy())
        if problem.size == "Linf":  # growth at the middle length stays, if the asymptote allows it
            linf, middle = fits.held.get("Linf", problem.fixed["Linf"]), float(np.median(self.data.l1))
            share = problem.yearly_growth(fits.points, middle) / np.maximum(linf - middle, 1e-100)
            return point | {"K": -np.log1p(-np.clip(share, 1e-9, 0.9)), "anchor": np.zeros(len(share)) + linf}
        anchor = problem.at[SIZES.index(problem.size) - 1]
        return point | {"growth": problem.yearly_growth(fits.points, anchor), "anchor": np.full(len(fits.sets), anchor)}

    def _within_box(self, fits: Fits) -> Estimates:
        """Local fits within every bound but one on Linf."""
        problem = self.problem.holding(fits.held)
        start, (lower, upper) = self._anchored(problem, fits), problem.box(self.least_s)
        held = {"growth" if name in SIZES else name: values for name, values in fits.held.items() if name != "Linf"}
        for name, low, high in zip(problem.coordinates, lower, upper, strict=True):
            start[name] = held[name] ** (1 + (name in SQUARED)) if name in held else np.clip(start[name], low, high)
        pinned = np.array([name in held for name in problem.coordinates]) | (lower == upper)
        strides = np.array([_STRIDES.get(name, math.inf) for name in problem.coordinates])
        rules = Rules(lower, upper, pinned, strides, *map(np.float64, fits.effort))
        objective = Francis(MeanIncrement(problem.clock), len(problem.coordinates) - len(ERRORS))
        solution = solve(objective, fits.batch, stack(*start.values()), fits.sets, rules)

        end = problem.columns(solution.x)
        if problem.seasonal:
            problem.model.fold(end, problem.ranges, np.array(fits.centre))
        return self.estimates(solution._replace(x=stack(*end.values())))

    def local_fits(self, fits: Fits) -> Estimates:
        """A fit that ends beyond a bound on Linf is made again on that bound."""
        problem, found = self.problem.holding(fits.held), self._within_box(fits)
        if "Linf" in problem.constrained and "Linf" not in problem.fixed:
            linf = found.params[:, problem.names.index("Linf")]
            nearest = np.clip(linf, *problem.ranges["Linf"])
            if len(rows := np.flatnonzero((nearest != linf) & np.isfinite(found.cost))):
                beyond = fits.again(found, rows)
                found.put(rows, self._within_box(replace(beyond, held={**beyond.held, "Linf": nearest[rows]})))
        return found

    def improve(self, found: Estimates, copies: np.ndarray, tried: int, centre: float, device: Device) -> None:
        """Which animals pass for outliers depends on the curve, so each resample has its scatter shared out anew
        about its own, and in every way for as long as that leads to a better one.
        """
        if "p" not in self.problem.terms or tried < MANY_STARTS:
            return
        rows, n = np.flatnonzero(found.converged), self.data.n
        for turn in range(_MOST_CLIMBS):
            if not len(rows):
                return
            points = starts.about_own(self.problem, found.x[rows], every_way=turn > 0 or n < _RUGGED_BELOW)
            again = self.best_of(copies[rows], points, centre, device)
            better = again.converged & (n * np.log(found.cost[rows] / again.cost) > _A_GAIN)
            rows = rows[better]
            found.put(rows, again.take(better))

    def profile(
        self, held: Mapping[str, np.ndarray], points: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if len(sizes := [name for name in SIZES if name in held]) > 1:
            raise InputError(f"{sizes[0]} and {sizes[1]} each set the size of the curve. Hold only one of them.")
        return super().profile(held, points, centre)
