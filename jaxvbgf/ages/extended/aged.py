"""Aged fish as a part of a deviance, but for its kernels: its coordinates, its starts and its survey."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.extended import starts
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.kernel import Structure
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.extended.survey import Survey
from jaxvbgf.ages.inference import fit_sample
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.scatter import Limits
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import inexact_integral
from jaxvbgf.caching import cached_property
from jaxvbgf.models import somers
from jaxvbgf.models.base import Range
from jaxvbgf.parameters.growth import Zero
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.runtime.kernels import roomy
from jaxvbgf.summed.part import Drawn, Pace, Part

_STARTING_SDS = (0.08, 0.25)  # of what varies, as shares of a gross change
_SDS_OF_SEASONS = (0.03, 0.2)
_TURNING, _PAST_THE_TURN = 0.05, 1e-3  # the speed of the seasonal clock; years of it


@dataclass(frozen=True, eq=False)
class AgedPart(Part[ExtendedFish]):
    problem: ExtendedProblem

    flat = ("aged_sd", "aged_cv")

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Drawn:
        """Of responses [data set, fish]. Each fish, and each unit of the coarsest grouping, may have several copies."""
        raise NotImplementedError

    @cached_property
    def units(self) -> list[np.ndarray]:
        """[grouping][fish]."""
        return [self.data.covariates.factors[grouping.name].codes for grouping in self.problem.design.groupings]

    @property
    def separable(self) -> bool:
        """Whether the units of the coarsest grouping are independent, as they are unless two groupings cross."""
        return len(self.units) == 1 or self.problem.design.nested

    @cached_property
    def structure(self) -> Structure:
        problem, design = self.problem, self.problem.design
        effects = tuple(len(design.places(name)) for name in problem.curve_names)
        varied = tuple(tuple(problem.varied(i)) for i in range(len(design.groupings)))
        units = tuple(roomy(grouping.units) for grouping in design.groupings)
        origin = Origin.T0 if problem.origin == Origin.READING and not problem.seasonal else problem.origin
        return Structure(problem.model, problem.scatter, effects, varied, units, origin)

    @property
    def with_real_zero(self) -> Structure:
        """As the function of a `Term` takes its point."""
        structure = self.structure
        return structure._replace(origin=Origin.ZERO) if structure.origin == Origin.ZERO_FROM_T0 else structure

    @cached_property
    def responses(self) -> np.ndarray:
        return self.problem.error.response(self.data.length)

    def limits_of(self, rows: np.ndarray) -> Limits | None:
        fish = self.data
        if fish.min_length is None:
            return None
        return Limits.of(fish.min_length[rows], fish.weight[rows], self.problem.error)

    @property
    def constants(self) -> np.ndarray:
        """Each fish's share of the deviance that no parameter changes."""
        stretch = self.problem.error.stretch(self.data.length)
        return self.problem.scatter.constant - np.log(self.data.weight * stretch**2)

    @cached_property
    def constant(self) -> float:
        return float(self.constants @ self.survey.observed)

    # How much each fish counts

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.data)

    def with_counts(self, counts: np.ndarray, copies: np.ndarray | None = None) -> Drawn:
        """Of the observed lengths, with counts [data set, fish]. `copies` are of each fish's whole unit, if drawn."""
        if not self.units or copies is None:
            return self.sums(self.responses[None], fish=counts)
        within = None if self.data.measured_fish is None else counts / np.where(copies > 0, copies, 1)
        first_fish = np.unique(self.units[-1], return_index=True)[1]
        return self.sums(self.responses[None], fish=within, units=copies[:, first_fish])

    def with_copies(self, copies: np.ndarray) -> Drawn:
        of_fish = copies[:, self.data.units()]
        return self.with_counts(of_fish * self.survey.observed, of_fish)

    @cached_property
    def observed(self) -> Drawn:
        if self.data.measured_fish is None:
            return self.sums(self.responses[None])
        return self.with_counts(self.survey.observed[None])

    @property
    def is_surveyed(self) -> bool:
        """A joint fit's fish may share units that the likelihood knows nothing of."""
        return self.data.is_surveyed or (self.data.clustered and not self.units)

    @property
    def df(self) -> float:
        return self.survey.df if self.data.is_surveyed else super().df

    @property
    def units_of_the_survey(self) -> int:
        return self.survey.unit_count if self.data.is_surveyed else super().units_of_the_survey

    def jackknife(self) -> Iterator[tuple[Drawn, int]]:
        if not self.data.is_surveyed:
            return super().jackknife()
        return ((self.with_counts(counts), len(counts)) for counts in self.survey.jackknife())

    # What stands in the way of a fit

    def obstacle(self) -> str | None:
        if self.problem.ages.in_joint:
            if len(np.unique(self.data.age)) < 3 or self.data.n < 10:
                return "The aged fish are under ten, or of under three ages. Add fish of other ages."
            return None
        pooled, sample = self.problem.pooled, self.data.pooled
        groups = pooled.likelihood.grouped(pooled.likelihood.arrange(Catch.of(sample)))
        return fit_sample.obstacle(pooled, sample, groups) or super().obstacle()

    def why_no_seasons(self) -> str | None:
        if self.problem.ages.in_joint and len(np.unique(np.floor(12 * (self.data.age % 1) + 1e-6))) < 3:
            return "The ages fall at too few times of year to show a season. Give capture dates, or use typical."
        return None

    # Its coordinates

    @property
    def hidden(self) -> int:
        return self.problem.size - len(self.problem.names)

    @cached_property
    def typical_response(self) -> float:
        """On the scale of σ."""
        fish, error = self.data, self.problem.error
        return float(
            np.median(fish.length * error.stretch(fish.length) / error.spread(self.responses) * fish.weight**0.5)
        )

    @property
    def _typical_sd(self) -> float:
        """A long fish's length, on the scale of σ."""
        if self.problem.error.positive:
            return self.typical_response
        return self.data.long_fish * math.sqrt(np.median(self.data.weight))

    def limits(self) -> dict[str, Range]:
        """With no floor under the SD, a curve through 0 at the youngest age could have any likelihood."""
        if not self.problem.ages.in_joint:
            return {}
        long_fish, sd = self.data.long_fish, self._typical_sd
        linf, rate, *_ = self.problem.curve_names
        return {linf: (long_fish / 4, 20 * long_fish), rate: (0.005, 20), self.problem.added[0].name: (sd / 500, sd)}

    @property
    def hidden_box(self) -> np.ndarray:
        problem, box = self.problem, np.tile([[-np.inf], [np.inf]], self.problem.size)
        box[0, problem.sigma_place] = math.log(1e-7 * self.typical_response)  # noiseless fish would take σ to 0
        if problem.misread:
            known = problem.ages.ageing_cv
            box[:, problem.cv_place] = np.log((known, known) if known else CV_RANGE)
            box[0, problem.share_places] = 0
        return box[:, len(problem.names) :]

    @cached_property
    def curve_strides(self) -> np.ndarray:  # type: ignore[override]
        """A user's own parameters may be lengths."""
        problem, fish = self.problem, self.data
        if problem.ages.in_joint:
            return super().curve_strides
        is_small = [one.positive or one.seasonal or problem.model.built_in for one in problem.curve_parameters]
        strides = np.where(is_small, 1.0, max(fish.length.max(), fish.age.max(), 1))
        if problem.origin == Origin.L0 and problem.position:
            strides[problem.places[problem.position]] = fish.length.max() / 5
        return strides

    @property
    def strides(self) -> np.ndarray:
        problem, strides = self.problem, np.ones(self.problem.size)
        of_each = np.append(self.curve_strides, self.typical_response)
        for grouping, place in enumerate(problem.root_places):
            rows, _ = np.tril_indices(len(problem.varied(grouping)))
            strides[place] = of_each[problem.varied(grouping)][rows]
        return strides[problem.sigma_place :]

    def _gross_changes(self, x: np.ndarray, grouping: int) -> np.ndarray:
        """In each thing that varies by a grouping."""
        of_curve = np.where(self.curve_strides > 1, np.abs(x[: len(self.curve_strides)]), 1)
        return np.append(of_curve, self.typical_response)[self.problem.varied(grouping)]

    def off_the_edge(self, x: np.ndarray) -> np.ndarray:
        """An SD of 0, or a correlation of ±1, has no slope away from it."""
        roots = self.problem.roots(x)
        for i, root in enumerate(roots):
            least = np.maximum(0.01 * self._gross_changes(x, i), 0.15 * np.linalg.norm(root, axis=1))
            np.fill_diagonal(root, np.copysign(np.maximum(np.abs(np.diag(root)), least), np.diag(root)))
        return self.problem.with_roots(x, roots)

    def onto_the_edge(self, x: np.ndarray) -> np.ndarray:
        """The sign of a root's column means nothing, but would change what a seed simulates. So it is made positive."""
        roots = self.problem.roots(x)
        for i, root in enumerate(roots):
            root *= np.where(np.diag(root) < 0, -1, 1)
            least = np.maximum(1e-4 * self._gross_changes(x, i), 5e-3 * np.linalg.norm(root, axis=1))
            root[np.linalg.norm(root, axis=1) < least] = 0
            np.fill_diagonal(root, np.diag(root) * (np.abs(np.diag(root)) >= least))
        return self.problem.with_roots(x, roots)

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """With C above 1 the seasonal clock runs back for part of the year, and a t0 where it turns has no slope.

        That is no optimum of the curve. The same curve has another t0, from which a fit can go on.
        """
        problem, x = self.problem, x.copy()
        if problem.model is not somers.MODEL or problem.origin != Origin.T0 or "t0" in problem.constrained:
            return x
        t0, c, ts = (x[:, problem.places[name]] for name in ("t0", "C", "ts"))
        turning = (c > 1) & (np.abs(1 + c * np.cos(2 * np.pi * (t0 - ts))) < _TURNING)
        if turning.any():
            on_the_clock = replace(problem, origin=Origin.READING)
            readings = x[turning]
            readings[:, problem.places["t0"]] = problem.zeros(readings, Zero.READING) - _PAST_THE_TURN
            x[turning, problem.places["t0"]] = on_the_clock.zeros(readings, Zero.T0)
        return x

    def inexact_integral(self, error: float) -> Flag:
        finer, *coarser = self.problem.design.groupings
        fewer = "Use one grouping, or let" if coarser else "Let"
        remedy = f"Units with few lengths are the usual cause. {fewer} fewer parameters vary."
        return inexact_integral(error, f"the units of {finer.name}", remedy)

    # The search

    @property
    def pace(self) -> Pace:
        if self.problem.ages.in_joint:
            return Pace()
        return Pace(rough=1e-4, fine=1e-5 if self.problem.misread and self.units else 1e-8)

    def _completed(self, x: np.ndarray, sd: float) -> np.ndarray:
        """A point that has its curve and its scale, with the rest. What varies gets this share of a gross change."""
        problem = self.problem
        x = problem.with_roots(x, [np.diag(sd * self._gross_changes(x, i)) for i in range(len(self.units))])
        if (true := problem.ages.true_ages) is not None:
            x[problem.cv_place] = np.log(problem.ages.ageing_cv or true.rough_cv)
            x[problem.share_places] = starts.shares_as_read(self.data, true)
        return x

    def starts_alone(self) -> np.ndarray | None:
        problem, points = self.problem, []
        if problem.ages.in_joint:
            return None
        curves = np.array(starts.pooled_curves(problem, self.data))
        log_sigmas = starts.log_sigmas_about(curves, problem, self.data)
        for number, curve in enumerate(curves):
            x = np.zeros(problem.size)
            x[: len(curve)] = problem.point_of(curve)
            x[problem.sigma_place] = log_sigmas[number]
            spreads = _STARTING_SDS if problem.varying and number == 0 else _STARTING_SDS[:1]
            points += [self._completed(x, sd) for sd in spreads]
        if problem.scatter.linear:  # from a constant SD, and from nearly a constant CV
            points += [x + 0.9 * np.eye(problem.size)[problem.sigma_place + 1] for x in points]
        return np.array(points)

    def curves_of(self, levels: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        problem, fish = self.problem, self.data
        if problem.ages.in_joint:
            return None
        return [problem.point_of(starts.optima_of_a_level(problem, fish.take(np.flatnonzero(one)))) for one in levels]

    def starts_about(self, x: np.ndarray) -> Sequence[np.ndarray]:
        """Where seasons vary among units, with much of that variation and with little. Likewise for a CV."""
        places, points = self.of_units(("ts", "C", "NGT")), []
        for sd in _SDS_OF_SEASONS if places else ():
            points.append(x.copy())
            points[-1][places] = self._completed(x, sd)[places]
        if self.problem.scatter.with_cv:
            shares = np.log([(0.003 * self._typical_sd, 0.08), (0.06 * self._typical_sd, 0.01)])
            points += self.with_each(x, [one.name for one in self.problem.added], shares)
        return points

    def of_units(self, parameters: Collection[str]) -> list[int]:
        places = []
        for grouping, place in zip(self.problem.design.groupings, self.problem.root_places, strict=True):
            rows, _ = np.tril_indices(len(grouping.parameters))
            places += [place.start + i for i, row in enumerate(rows) if grouping.parameters[row] in parameters]
        return places

    def like(self, x: np.ndarray, other: "AgedPart", of_other: np.ndarray) -> np.ndarray:
        """What does not vary in the other model has an SD of 0."""
        new, old, x = self.problem, other.problem, x.copy()
        x[:, new.scale_places], x[:, new.cv_place :] = of_other[:, old.scale_places], of_other[:, old.cv_place :]
        theirs = {one.name: (one, root) for one, root in zip(old.design.groupings, old.roots(of_other), strict=True)}
        roots = [0 * root for root in new.roots(x)]
        for grouping, root in zip(new.design.groupings, roots, strict=True):
            if grouping.name in theirs:
                same, its_root = theirs[grouping.name]
                names = ([name.replace("Kpr", "K") for name in one.parameters] for one in (grouping, same))
                loadings = np.equal.outer(*map(np.array, names)) @ its_root
                root[:] = np.linalg.cholesky(loadings @ loadings.mT + 1e-14 * np.eye(len(grouping.parameters)))
        return new.with_roots(x, roots)

    def curves(self) -> np.ndarray:
        return starts.rough_curves(self.data)

    def starts(self, curve: np.ndarray, zero: float) -> Sequence[Sequence[float]]:
        problem, x = self.problem, np.zeros(self.problem.size)
        scatter, sd = problem.scatter, self._typical_sd
        x[problem.sigma_place] = math.log((0.04 if scatter.with_cv else 0.1) * sd)
        if scatter.size > 1:
            x[problem.sigma_place + 1] = math.log(0.1) if scatter.with_cv else 0.5
        return [self._completed(x, _STARTING_SDS[0])[problem.sigma_place :].tolist()]
