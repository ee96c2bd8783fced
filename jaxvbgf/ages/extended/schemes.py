"""How the aged fish of a bootstrap's data sets are drawn."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.by_fish import ByFish
from jaxvbgf.ages.extended.cells import InCells
from jaxvbgf.analysis import clusters
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.parameters import levels
from jaxvbgf.parameters.design import Freedom
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import fetch
from jaxvbgf.summed.part import Drawn, Resample, Scheme

_ENOUGH_TO_DRAW = 100  # fish or units. With fewer, simulation covers better.
_ENOUGH_FOR_AN_EFFECT = 25  # of those, on its smaller side
_MOST_ATTEMPTS = 20
# The streams of a replicate's random numbers. Each grouping has two from the last on.
_NOISE, _SIGMA, _GROUPINGS = 0, 1, 2
_TRUE_AGES, _NEW_LENGTHS = 1, 2  # where ages are misread
_CLASS_SIZES = 1  # in a joint fit


def _next_attempt(keys: np.ndarray) -> np.ndarray:
    return draws.bits(keys, np.array([2**32]))


class AgedScheme(Scheme):
    part: AgedPart
    jackknife_groups = 500

    def keys_for(self, keys: np.ndarray, place: int) -> np.ndarray:
        return super().keys_for(keys, place) if self.part.problem.ages.in_joint else keys

    def deviates(self, normals: np.ndarray, means: np.ndarray, sds: np.ndarray, fish: np.ndarray) -> np.ndarray:
        """Standard ones [replicate, fish] for some of the fish, which keep each above any minimum length."""
        scatter, limits = self.part.problem.scatter, self.part.limits_of(fish)
        if limits is None:
            return scatter.deviates(normals)
        return scatter.deviates_above(normals, limits.margins(means, sds))

    def further_starts(self) -> np.ndarray:
        """With rare levels like the rest.

        A few old fish can take their K so high that it no longer matters, and then no slope would lead a refit back.
        """
        problem, x = self.part.problem, self.x.copy()
        found = levels.rare_levels(problem.design, self.part.data.covariates) if problem.weighs_references else []
        if not found or (rare := np.any([level.fish for level in found], axis=0)).all():
            return super().further_starts()
        for name in problem.formulas:
            places = problem.coefficients(name)
            design = np.vstack([np.ones(len(rare)), self.part.matrix[problem.design.places(name)]]).T
            values = design @ x[places]
            x[places] = np.linalg.lstsq(design, np.where(rare, values[~rare].mean(), values))[0]
        return x[None]


class Whole(AgedScheme):
    """Draws whole units of the coarsest grouping, or single fish if there is none."""

    @cached_property
    def members(self) -> np.ndarray:
        return self.part.units[-1] if self.part.units else np.arange(self.part.data.n)

    def copies(self, keys: np.ndarray) -> np.ndarray:
        return draws.tally(keys, np.zeros(self.count, int), np.full(self.count, self.count))

    def with_copies(self, copies: np.ndarray) -> Drawn:
        if self.part.units:
            return self.part.sums(self.part.responses[None], units=copies)
        return self.part.sums(self.part.responses[None], fish=copies)

    @property
    def _in_a_kernel(self) -> bool:
        """Whether single fish are drawn, each as likely as any other, to be summed in cells."""
        return type(self) is Whole and isinstance(self.part, InCells) and not self.part.units

    def draw_on(self, device: Device, rows: int, keys: np.ndarray) -> Resample:
        if not (self._in_a_kernel and isinstance(self.part, InCells)):
            return self.draw(keys)
        drawn = self.part.fish_drawn(device, rows, keys)
        if not self.part.problem.design.effects:
            return Resample(drawn, None)
        return Resample(drawn, fetch(drawn.table)[: len(keys), -1].reshape(len(keys), -1))

    @property
    def members_on_device(self) -> np.ndarray:
        return self.part.slot_of_fish if self._in_a_kernel and isinstance(self.part, InCells) else self.members

    @property
    def holds(self) -> bool:
        """Whether there are enough to draw, overall and for each effect."""
        problem = self.part.problem
        sides = levels.sides(problem.design, self.part.data.covariates, with_references=problem.weighs_references)
        fewest = min((len(np.unique(self.members[side])) for side in sides), default=self.count)
        return self.count >= _ENOUGH_TO_DRAW and fewest >= _ENOUGH_FOR_AN_EFFECT

    @property
    def drawn(self) -> str:
        groupings = self.part.problem.design.groupings
        return f"whole units of {groupings[-1].name}" if groupings else "the fish"


class Surveyed(Whole):
    """Draws whole clusters, or else single fish, with those that were only measured."""

    @cached_property
    def members(self) -> np.ndarray:
        return self.part.survey.units

    @property
    def count(self) -> int:
        return self.part.survey.unit_count

    def _of_fish(self, copies: np.ndarray) -> np.ndarray | None:
        return copies[:, self.members] if self.part.units else None

    def with_copies(self, copies: np.ndarray) -> Drawn:
        return self.part.with_counts(self.part.survey.counts(copies), self._of_fish(copies))

    def draw(self, keys: np.ndarray) -> Resample:
        copies, counts = self.part.survey.drawn(keys)
        return Resample(self.part.with_counts(counts, self._of_fish(copies)), copies)

    def share(self, level: float) -> float:
        return level if self.part.problem.ages.in_joint else clusters.expanded_for(self.part.survey.df, level)

    @property
    def drawn(self) -> str:
        fish = self.part.data
        if fish.cluster is None:
            return "the measured fish, each with class weights of its own"
        weighted = "" if fish.measured_fish is None else ", each with class weights of its own"
        return f"whole clusters of {fish.cluster_name}, widened for their number{weighted}"


class WithinClasses(Scheme):
    """For a joint fit: draws how many were measured in each length class, and then which were aged."""

    def draw(self, keys: np.ndarray) -> Resample:
        stratum, (measured,) = self.part.survey.classes
        tally, drawn = draws.one_fewer_in_each(keys, stratum)
        sizes = draws.gamma(keys, _CLASS_SIZES, 1.0 * measured) / measured
        copies = tally * (sizes * np.bincount(stratum) / drawn)[:, stratum]
        return Resample(self.part.with_counts(copies * self.part.survey.observed), copies)


class RareSimulated(Whole):
    """For misread ages, where some levels have too few fish to draw.

    Those fish keep their readings, and get a true age that suits them and a new length. The others are drawn.
    """

    drawn = "the fish, with new lengths simulated for those of rare levels"

    @cached_property
    def rare(self) -> np.ndarray:
        """Which fish."""
        found = levels.rare_levels(self.part.problem.design, self.part.data.covariates)
        return np.any([level.fish for level in found], axis=0)

    def copies(self, keys: np.ndarray) -> np.ndarray:
        copies, common = np.ones((len(keys), self.count), int), int(np.sum(~self.rare))
        if common:
            copies[:, ~self.rare] = draws.tally(keys, np.zeros(common, int), np.full(common, common))
        return copies

    @cached_property
    def _possible(self) -> tuple[np.ndarray, np.ndarray]:
        """[rare fish, true age]: the mean response, and the chance of that age or a younger one."""
        part, problem, fish = self.part, self.part.problem, self.part.data
        assert isinstance(part, ByFish)
        ages = part.true.ages / fish.per_year + fish.since_birthday[self.rare, None]
        lengths = problem.length_at(problem.predictors(self.x, part.matrix[:, self.rare])[:, None], ages)
        chances = part.chances_of_ages(self.x, given_lengths=False)[self.rare]
        return problem.error.response(np.where(chances > 0, lengths, 1)), np.cumsum(chances, axis=1)

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish]."""
        problem, (means, chances) = self.part.problem, self._possible
        shares = draws.uniforms(keys, _TRUE_AGES, len(means))
        means = means[np.arange(len(means)), np.sum(chances[:, :-1] < shares[..., None], axis=-1)]
        deviates = self.deviates(
            draws.normals(keys, _NEW_LENGTHS, len(chances)), means, problem.sd(self.x, means), self.rare
        )
        responses = np.tile(self.part.responses, (len(keys), 1))
        responses[:, self.rare] = means + problem.sd(self.x, means) * deviates / self.part.data.weight[self.rare] ** 0.5
        return responses

    def draw(self, keys: np.ndarray) -> Resample:
        copies = self.copies(keys)
        return Resample(self.part.sums(self.responses(keys), fish=copies), copies)


class Simulated(AgedScheme):
    """Simulates new units and new lengths from the fit, at the same ages and covariates."""

    simulates = True

    @property
    def drawn(self) -> str:
        return f"{'units and lengths' if self.part.units else 'lengths'} simulated from the fit"

    def inflation(self, keys: np.ndarray, stream: int, freedom: Freedom) -> np.ndarray:
        """[replicate, 1]: by what an estimated SD is multiplied."""
        return np.ones((len(keys), 1))

    def _means_and_sds(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[replicate or 1, one of the part's `firsts`]: of their responses, for a weight of 1."""
        part, problem, fish = self.part, self.part.problem, self.part.data
        assert isinstance(part, InCells)
        cells, design, size = part.firsts, problem.design, len(problem.curve_names)
        deviations = np.zeros((len(keys) if design.groupings else 1, len(cells), len(problem.deviating)))
        for i, ((_, parameters, units), root) in enumerate(zip(design.groupings, problem.roots(self.x), strict=True)):
            normals = draws.normals(keys, _GROUPINGS + 2 * i, units * len(root)).reshape(len(keys), units, -1)
            fewest = min(problem.freedom_of_units(i, parameter) for parameter in parameters)
            inflation = self.inflation(keys, _GROUPINGS + 2 * i + 1, fewest)[..., None]
            of_units = np.vecdot(root, normals[:, :, None]) * inflation
            deviations[..., problem.varied(i)] += of_units[:, part.units[i][cells]]
        predictors = problem.predictors(self.x, part.matrix[:, cells]) + deviations[..., :size]
        lengths = problem.length_at(predictors, fish.age[cells])
        with np.errstate(invalid="ignore", divide="ignore"):
            curve = problem.error.response(
                np.where(lengths > 0, lengths, np.nan) if problem.error.positive else lengths
            )
        means = (
            curve if problem.offset_grouping is None else curve + problem.spread(self.x, curve) * deviations[..., -1]
        )
        sd = problem.sd(self.x, curve if part.structure.has_only_offsets else means)
        return means, sd * self.inflation(keys, _SIGMA, problem.freedom_of("", fish.n))

    def _attempt(self, keys: np.ndarray) -> np.ndarray:
        assert isinstance(self.part, InCells)
        fish = self.part.data
        alike = np.diff(self.part.firsts, append=fish.n)
        means, sd = (values.repeat(alike, axis=1) for values in self._means_and_sds(keys))
        deviates = self.deviates(draws.normals(keys, _NOISE, fish.n), means, sd, np.arange(fish.n))
        return means + sd / np.sqrt(fish.weight) * deviates

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish]. One with a curve that the error model does not allow, as below length 0, is drawn anew."""
        responses, keys = self._attempt(keys), keys.copy()
        for _ in range(_MOST_ATTEMPTS):
            if not len(again := np.flatnonzero(~np.isfinite(responses).all(axis=1))):
                break
            keys[again] = _next_attempt(keys[again])
            responses[again] = self._attempt(keys[again])
        return responses

    def draw(self, keys: np.ndarray) -> Resample:
        return Resample(self.part.sums(self.responses(keys)), None)

    def draw_on(self, device: Device, rows: int, keys: np.ndarray) -> Resample:
        """A kernel draws normal deviates. Student's, and those above a minimum length, are drawn on the host."""
        part = self.part
        if part.problem.scatter.robust or part.data.min_length is not None or not isinstance(part, InCells):
            return self.draw(keys)
        (means, sds), keys = self._means_and_sds(keys), keys.copy()
        for _ in range(_MOST_ATTEMPTS if part.units else 0):
            if not len(again := np.flatnonzero(~np.isfinite(means + sds).all(axis=1))):
                break
            keys[again] = _next_attempt(keys[again])
            means[again], sds[again] = self._means_and_sds(keys[again])
        return Resample(part.lengths_drawn(device, rows, draws.bits(keys, np.array([_NOISE])), means, sds), None)


class Studentised(Simulated):
    """As `Simulated`, but each replicate draws the SDs too, which makes the estimates spread as Student's t does."""

    @property
    def drawn(self) -> str:
        return f"{super().drawn}, allowing for the doubt about their SDs"

    def inflation(self, keys: np.ndarray, stream: int, freedom: Freedom) -> np.ndarray:
        from scipy.special import chdtri

        return np.sqrt(freedom.size / chdtri(freedom.df, draws.uniforms(keys, stream, 1)))


def possible_schemes(
    *, varying: bool, misread: bool, clusters: bool = False, length_classes: bool = False
) -> list[str]:
    """The first draws whole units or fish, as BCa needs."""
    if length_classes:
        return ["two-stage"] if not clusters else ["clusters"] if varying else ["clusters", "two-stage"]
    whole = ["clusters"] if varying or clusters else []
    if not varying:
        whole.append("cases")
    return whole if misread else [*whole, "studentised", "parametric"]


def check_scheme(name: str, possible: list[str]) -> str:
    if name not in possible:
        why = "" if "parametric" in possible else ", as its fish are drawn whole"
        raise InputError(
            f"This fit cannot be resampled by {name!r}{why}. Use {' or '.join(possible)}, or leave resample out."
        )
    return name


def _possible_for(part: AgedPart) -> list[str]:
    fish = part.data
    return possible_schemes(
        varying=bool(part.units),
        misread=part.problem.misread,
        clusters=fish.cluster is not None,
        length_classes=fish.measured_fish is not None,
    )


def name_of_scheme(part: AgedPart, x: np.ndarray) -> str:
    """That which the user chose, or else that which suits the fish."""
    whole, *_ = _possible_for(part)
    if part.problem.ages.resample or part.problem.misread or part.data.is_surveyed:
        return part.problem.ages.resample or whole
    is_crossed = bool(part.units) and not part.separable
    return whole if not is_crossed and Whole(part, x).holds else "studentised"


def _in_a_joint_fit(part: AgedPart, x: np.ndarray) -> Scheme:
    if part.units and not part.separable:
        raise InputError("Crossed units cannot be drawn whole, as a joint fit draws its fish. Use profile intervals.")
    if part.data.measured_fish is None:
        return Scheme(part, x)
    return WithinClasses(part, x) if part.data.cluster is None else Surveyed(part, x)


def scheme_of(part: AgedPart, x: np.ndarray) -> Scheme:
    problem, fish = part.problem, part.data
    if problem.ages.in_joint:
        return _in_a_joint_fit(part, x)
    name = check_scheme(name_of_scheme(part, x), _possible_for(part))
    if name in ("studentised", "parametric"):
        return Studentised(part, x) if name == "studentised" else Simulated(part, x)
    if name == "two-stage" and fish.cluster is not None:
        return Surveyed(replace(part, data=fish.without_clusters()), x)
    if name != "cases" and fish.is_surveyed:
        return Surveyed(part, x)
    if name == "clusters" and not part.separable:
        raise InputError("Crossed units cannot be drawn whole, as each is in several others. Leave resample out.")
    if problem.misread and problem.weighs_references and levels.rare_levels(problem.design, fish.covariates):
        return RareSimulated(part, x)
    return Whole(part, x)
