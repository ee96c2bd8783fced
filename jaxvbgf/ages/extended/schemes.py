"""How the data sets of an extended fit's bootstrap are drawn."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.extended import levels
from jaxvbgf.ages.extended.design import Freedom
from jaxvbgf.ages.extended.kernel import Sums
from jaxvbgf.ages.extended.misread import MisreadObjective
from jaxvbgf.ages.extended.objective import Objective
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws

_ENOUGH_TO_DRAW = 100  # fish or units. With fewer, simulation covers better.
_ENOUGH_FOR_AN_EFFECT = 25  # of those, on its smaller side
_MOST_ATTEMPTS = 20
# The streams of a replicate's random numbers. Each grouping has two from the last on.
_NOISE, _SIGMA, _GROUPINGS = 0, 1, 2
_TRUE_AGES, _NEW_LENGTHS = 1, 2  # where ages are misread


@dataclass(frozen=True)
class Scheme:
    objective: Objective
    x: np.ndarray  # the estimate

    @property
    def drawn(self) -> str:
        """Completes "resamples of ..."."""
        raise NotImplementedError

    def deviates(self, normals: np.ndarray, means: np.ndarray, sds: np.ndarray, fish: np.ndarray) -> np.ndarray:
        """Standard ones [replicate, fish] for some of the fish, which keep each above any minimum length."""
        scatter, limits = self.objective.problem.scatter, self.objective.limits_of(fish)
        return (
            scatter.deviates(normals) if limits is None else scatter.deviates_above(normals, limits.margins(means, sds))
        )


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
        if self.objective.units:
            return self.objective.sums(responses, units=copies)
        return self.objective.sums(responses, fish=copies)

    def identifies(self, copies: np.ndarray) -> np.ndarray:
        """Which resamples have some fish on each side of every effect."""
        return np.asarray((copies @ self._sides > 0).all(axis=1))

    @functools.cached_property
    def _sides(self) -> np.ndarray:
        """[unit, side]: 1 where it has fish on that side of an effect."""
        problem, found = self.objective.problem, self.objective.fish.covariates
        sides = levels.sides(problem.design, found, with_references=problem.weighs_references)
        return 1.0 * np.reshape([np.bincount(self.members, side, self.count) > 0 for side in sides], (-1, self.count)).T

    @property
    def holds(self) -> bool:
        """Whether there are enough to draw, overall and for each effect."""
        return self.count >= _ENOUGH_TO_DRAW and bool((self._sides.sum(axis=0) >= _ENOUGH_FOR_AN_EFFECT).all())

    def draw(self, keys: np.ndarray) -> tuple[Sums, np.ndarray]:
        """With their copies."""
        copies = self.copies(keys)
        return self.with_copies(copies), copies

    @property
    def drawn(self) -> str:
        groupings = self.objective.problem.design.groupings
        return f"whole units of {groupings[-1].name}" if groupings else "the fish"


class Surveyed(Whole):
    """Draws whole clusters, or else single fish, with those that were only measured."""

    @functools.cached_property
    def members(self) -> np.ndarray:
        return self.objective.survey.units

    @property
    def count(self) -> int:
        return self.objective.survey.unit_count

    def with_copies(self, copies: np.ndarray) -> Sums:
        return self.objective.with_counts(self.objective.survey.counts(copies))

    def identifies(self, copies: np.ndarray) -> np.ndarray:
        return super().identifies(copies) & copies[:, self.members].any(axis=1)

    def draw(self, keys: np.ndarray) -> tuple[Sums, np.ndarray]:
        copies, counts = self.objective.survey.drawn(keys)
        return self.objective.with_counts(counts), copies

    @property
    def drawn(self) -> str:
        fish = self.objective.fish
        if fish.cluster is None:
            return "the measured fish, each with class weights of its own"
        weighted = "" if fish.measured_fish is None else ", each with class weights of its own"
        return f"whole clusters of {fish.cluster_name}, widened for their number{weighted}"


class RareSimulated(Whole):
    """For misread ages, where some levels have too few fish to draw.

    Those fish keep their readings, and get a true age that suits them and a new length. The others are drawn.
    """

    drawn = "the fish, with new lengths simulated for those of rare levels"

    @functools.cached_property
    def rare(self) -> np.ndarray:
        """Which fish."""
        found = levels.rare_levels(self.objective.problem.design, self.objective.fish.covariates)
        return np.any([level.fish for level in found], axis=0)

    def copies(self, keys: np.ndarray) -> np.ndarray:
        copies, common = np.ones((len(keys), self.count), int), int(np.sum(~self.rare))
        if common:
            copies[:, ~self.rare] = draws.tally(keys, np.zeros(common, int), np.full(common, common))
        return copies

    @functools.cached_property
    def _possible(self) -> tuple[np.ndarray, np.ndarray]:
        """[rare fish, true age]: the mean response, and the chance of that age or a younger one."""
        objective, problem, fish = self.objective, self.objective.problem, self.objective.fish
        assert isinstance(objective, MisreadObjective)
        ages = objective.true.ages / fish.per_year + fish.since_birthday[self.rare, None]
        lengths = problem.length_at(problem.predictors(self.x, objective.matrix[:, self.rare])[:, None], ages)
        chances = objective.posterior(self.x, given_lengths=False)[self.rare]
        return problem.error.response(np.where(chances > 0, lengths, 1)), np.cumsum(chances, axis=1)

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish]."""
        problem, (means, chances) = self.objective.problem, self._possible
        shares = draws.uniforms(keys, _TRUE_AGES, len(means))
        means = means[np.arange(len(means)), np.sum(chances[:, :-1] < shares[..., None], axis=-1)]
        deviates = self.deviates(
            draws.normals(keys, _NEW_LENGTHS, len(chances)), means, problem.sd(self.x, means), self.rare
        )
        responses = np.tile(self.objective.responses, (len(keys), 1))
        responses[:, self.rare] = (
            means + problem.sd(self.x, means) * deviates / self.objective.fish.weight[self.rare] ** 0.5
        )
        return responses

    def draw(self, keys: np.ndarray) -> tuple[Sums, np.ndarray]:
        copies = self.copies(keys)
        return self.objective.sums(self.responses(keys), fish=copies), copies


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
        deviates = self.deviates(draws.normals(keys, _NOISE, fish.n), means, sd, np.arange(fish.n))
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


def possible_schemes(
    *, varying: bool, misread: bool, clusters: bool = False, length_classes: bool = False
) -> list[str]:
    """The first draws whole units or fish, as BCa needs."""
    if length_classes:
        return ["clusters", "two-stage"] if clusters else ["two-stage"]
    whole = ["clusters"] if varying or clusters else []
    if not varying:
        whole.append("cases")
    return whole if misread else [*whole, "studentised", "parametric"]


def check_scheme(name: str, possible: list[str]) -> str:
    if name not in possible:
        raise InputError(
            f"This fit cannot be resampled by {name!r}. Use {' or '.join(possible)}, or leave resample out."
        )
    return name


def _possible_for(objective: Objective) -> list[str]:
    fish = objective.fish
    return possible_schemes(
        varying=bool(objective.units),
        misread=objective.problem.misread,
        clusters=fish.cluster is not None,
        length_classes=fish.measured_fish is not None,
    )


def suited_scheme(objective: Objective, x: np.ndarray) -> str:
    whole, *_ = _possible_for(objective)
    if objective.problem.misread or objective.fish.is_surveyed:
        return whole
    is_crossed = bool(objective.units) and not objective.separable
    return whole if not is_crossed and Whole(objective, x).holds else "studentised"


def make_scheme(name: str, objective: Objective, x: np.ndarray) -> Scheme:
    problem, fish = objective.problem, objective.fish
    check_scheme(name, _possible_for(objective))
    if name in ("studentised", "parametric"):
        return Studentised(objective, x) if name == "studentised" else Simulated(objective, x)
    if name == "two-stage" and fish.cluster is not None:
        return Surveyed(replace(objective, fish=fish.without_clusters()), x)
    if name != "cases" and fish.is_surveyed:
        return Surveyed(objective, x)
    if name == "clusters" and not objective.separable:
        raise InputError("Crossed units cannot be drawn whole, as each is in several others. Leave resample out.")
    if problem.misread and problem.weighs_references and levels.rare_levels(problem.design, fish.covariates):
        return RareSimulated(objective, x)
    return Whole(objective, x)
