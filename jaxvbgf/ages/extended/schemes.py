"""How the data sets of an extended fit's bootstrap are drawn."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.extended.design import Freedom
from jaxvbgf.ages.extended.kernel import Sums
from jaxvbgf.ages.extended.objective import Objective
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws

_ENOUGH_TO_DRAW = 100  # fish or units. With fewer, simulation covers better.
_ENOUGH_FOR_AN_EFFECT = 25  # of those, on its smaller side
_MOST_ATTEMPTS = 20
# The streams of a replicate's random numbers. Each grouping has two from the last on.
_NOISE, _SIGMA, _GROUPINGS = 0, 1, 2


@dataclass(frozen=True)
class Scheme:
    objective: Objective
    x: np.ndarray  # the estimate

    @property
    def drawn(self) -> str:
        """Completes "resamples of ..."."""
        raise NotImplementedError


class Whole(Scheme):
    """Draws whole units of the coarsest grouping, or single fish if there is none."""

    @functools.cached_property
    def members(self) -> np.ndarray:
        """What each fish is drawn with."""
        return self.objective.units[-1] if self.objective.units else np.arange(self.objective.fish.n)

    @property
    def count(self) -> int:
        return int(self.members.max()) + 1

    def copies(self, keys: np.ndarray) -> np.ndarray:
        return draws.tally(keys, np.zeros(self.count, int), np.full(self.count, self.count))

    def with_copies(self, copies: np.ndarray) -> Sums:
        responses = self.objective.responses[None]
        return (
            self.objective.sums(responses, units=copies)
            if self.objective.units
            else self.objective.sums(responses, fish=copies)
        )

    def identifies(self, copies: np.ndarray) -> np.ndarray:
        """Which resamples have some fish that each effect applies to, and some that it does not."""
        found = np.ones(len(copies), bool)
        for applies in self._applies:
            found &= (copies @ applies > 0).all(axis=1)
        return found

    @functools.cached_property
    def _applies(self) -> list[np.ndarray]:
        """For each effect whose column has a common value, [unit, 2]: whether it has fish on that, and off it."""
        sides = []
        for column in self.objective.matrix:
            values, counts = np.unique(column, return_counts=True)
            usual = column == values[counts.argmax()]
            if 4 * usual.sum() > len(usual):
                sides.append(np.column_stack([np.bincount(self.members, side) > 0 for side in (usual, ~usual)]) * 1.0)
        return sides

    @property
    def holds(self) -> bool:
        """Whether there are enough to draw, overall and for each effect."""
        return self.count >= _ENOUGH_TO_DRAW and all(
            own.sum(axis=0).min() >= _ENOUGH_FOR_AN_EFFECT for own in self._applies
        )

    @property
    def drawn(self) -> str:
        groupings = self.objective.problem.design.groupings
        return f"whole units of {groupings[-1].name}" if groupings else "the fish"


class Simulated(Scheme):
    """Simulates new units and new lengths from the fit, at the same ages and covariates."""

    drawn = "units and lengths simulated from the fit"

    def inflation(self, keys: np.ndarray, stream: int, freedom: Freedom) -> np.ndarray:
        """[replicate, 1]: by what an estimated SD is multiplied."""
        return np.ones((len(keys), 1))

    def _attempt(self, keys: np.ndarray) -> np.ndarray:
        objective, problem, fish = self.objective, self.objective.problem, self.objective.fish
        cells, design = objective.firsts, problem.design
        predictors = np.tile(problem.predictors(self.x, objective.matrix[:, cells]), (len(keys), 1, 1))
        for i, ((_, parameters, units), root) in enumerate(zip(design.groupings, problem.roots(self.x), strict=True)):
            normals = draws.normals(keys, _GROUPINGS + 2 * i, units * len(root)).reshape(len(keys), units, -1)
            fewest = min(design.freedom(i, parameter) for parameter in parameters)
            deviations = (
                np.vecdot(root, normals[:, :, None]) * self.inflation(keys, _GROUPINGS + 2 * i + 1, fewest)[..., None]
            )
            predictors[..., problem.varied(i)] += deviations[:, objective.units[i][cells]]
        lengths = problem.length_at(predictors if design.groupings else predictors[:1], fish.age[cells])
        with np.errstate(invalid="ignore", divide="ignore"):
            means = problem.error.response(
                np.where(lengths > 0, lengths, np.nan) if problem.error.positive else lengths
            )
        means = means.repeat(np.diff(cells, append=fish.n), axis=1)
        sd = problem.sd(self.x, means) * self.inflation(keys, _SIGMA, problem.freedom_of("", fish.n))
        deviates = problem.scatter.deviates(draws.normals(keys, _NOISE, fish.n))
        return means + sd / np.sqrt(fish.weight) * deviates

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish]. One with a curve that the error model does not allow, as below length 0, is drawn anew."""
        responses, keys = self._attempt(keys), keys.copy()
        for _ in range(_MOST_ATTEMPTS):
            if not len(again := np.flatnonzero(~np.isfinite(responses).all(axis=1))):
                break
            keys[again] = draws.bits(keys[again], np.array([2**32]))
            responses[again] = self._attempt(keys[again])
        return responses

    def draw(self, keys: np.ndarray) -> Sums:
        return self.objective.sums(self.responses(keys))


class Studentised(Simulated):
    """As `Simulated`, but each replicate draws the SDs too, which makes the estimates spread as Student's t does."""

    drawn = "units and lengths simulated from the fit, allowing for the doubt about their SDs"

    def inflation(self, keys: np.ndarray, stream: int, freedom: Freedom) -> np.ndarray:
        from scipy.special import chdtri

        return np.sqrt(freedom.size / chdtri(freedom.df, draws.uniforms(keys, stream, 1)))


SCHEMES: dict[str, type[Scheme]] = {
    "studentised": Studentised,
    "parametric": Simulated,
    "clusters": Whole,
    "cases": Whole,
}


def check_scheme(name: str, *, varying: bool, misread: bool = False) -> str:
    if misread and name != "cases":
        raise InputError(f"Where ages are misread, fish are drawn whole, and not by {name!r}. Leave resample out.")
    whole = "clusters" if varying else "cases"
    if name not in ("studentised", "parametric", whole):
        raise InputError(
            f"This fit cannot be resampled by {name!r}. Use studentised, parametric or {whole}, or leave resample out."
        )
    return name


def suited_scheme(objective: Objective, x: np.ndarray) -> str:
    if objective.problem.misread:
        return "cases"
    if objective.units and not objective.separable:
        return "studentised"
    return "studentised" if not Whole(objective, x).holds else "clusters" if objective.units else "cases"


def make_scheme(name: str, objective: Objective, x: np.ndarray) -> Scheme:
    check_scheme(name, varying=bool(objective.units), misread=objective.problem.misread)
    if name == "clusters" and not objective.separable:
        raise InputError("Crossed units cannot be drawn whole, as each is in several others. Leave resample out.")
    return SCHEMES[name](objective, x)
