"""A curve whose parameters depend on covariates and units, and the coordinates in which it is fitted.

A point holds the curve's parameters at the reference levels, then the effects, then the scale of the scatter, and
then for each grouping the lower triangle of a root of its covariance. Positive parameters are there as logarithms. The
roots have no constraint, so an SD of 0 and a correlation of ±1 are ordinary points. Where ages are misread there are
no groupings; last come the logarithm of the ageing CV, and each true age's share.

Two things may set the first coordinates apart from `params`. A parameter that depends on a number is fitted at that
number's mean, and not at 0, which may be two thousand years away. And pauly's t0 may be a real age: see `origin.py`.
Neither is done to a parameter that is to be held, by the user or by a profile.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.ages.extended.design import Design, Freedom
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.origin import NGT, T0, TS, Origin
from jaxvbgf.ages.extended.readers import TrueAges, true_ages
from jaxvbgf.ages.extended.scatter import Scatter
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan
from jaxvbgf.ages.inference.dependence import lies_within
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.samples.formulas import Formula
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.models import pauly, somers
from jaxvbgf.models.base import UNBOUNDED, Model, Parameter, Range
from jaxvbgf.models.constraints import Bounds, ranges_of
from jaxvbgf.models.evaluate import curve
from jaxvbgf.wording import option

_FAR = 5.0  # SDs of a number, from its mean to 0
_FEWEST_CLUSTERS = 4


def limits_of(parameter: Parameter) -> Range:
    """What each fish's own value is kept within. A negative C is let be: it is the season half a year on."""
    free = parameter.positive or (parameter.seasonal and parameter.upper == math.inf)
    return (-math.inf, math.inf) if free else (parameter.lower, parameter.upper)


def _check_the_clusters(fish: ExtendedFish, groupings: Collection[str]) -> None:
    if fish.cluster is None:
        return
    if len(np.unique(fish.cluster)) < _FEWEST_CLUSTERS:
        raise InputError(
            f"The fish are of fewer than {_FEWEST_CLUSTERS} clusters of {fish.cluster_name!r}, which cannot show how "
            f"clusters differ. Leave out {option('cluster')}, or make that column a covariate."
        )
    units = [fish.covariates.factors[name].codes for name in groupings]
    are_nested = len(units) < 2 or lies_within(*units) or lies_within(*units[::-1])
    if not are_nested or not all(lies_within(unit, fish.cluster) for unit in units):
        raise InputError(
            f"The units that vary do not lie each within one cluster of {fish.cluster_name!r}, or cross each other, so "
            f"clusters cannot be drawn whole. Leave out {option('cluster')}, and let Linf vary by that column too."
        )


@dataclass(frozen=True, eq=False)
class ExtendedProblem(Specification):
    pooled: Problem  # one curve through all the fish: it holds the model, its constraints and the error model
    formulas: Mapping[str, Formula]  # by parameter, in the model's order
    varying: Mapping[str, tuple[str, ...]]  # by grouping, likewise
    of_effects: Bounds = field(default_factory=dict)  # the user's constraints; a fixed value has no width
    plan: SearchPlan = field(default_factory=SearchPlan)  # for the pooled curve, which gives the starts
    among_errors: bool = False  # whether it is compared with other error models
    resample: str | None = None  # if the user chose it
    ages_to_predict: tuple[float, ...] = ()
    linear: bool = False  # these two are as in `Scatter`
    robust: bool = False
    misread: bool = False  # whether the ages are
    ageing_cv: float | None = None  # if it is known
    # These follow from the fish.
    centre: float = 1.0  # the mean length
    true_ages: TrueAges | None = None
    design: Design = field(default_factory=Design)
    nodes: int = SMOOTH  # of the quadrature, along each axis; or SMOOTH or LAPLACE
    # The defaults of these two are those of fits that were stored before there was a choice.
    origin: Origin = Origin.T0
    weighs_references: bool = False  # whether a reference level of few fish counts against drawing whole fish
    at_means: bool = False  # whether `params` have each number at its mean, as people are shown them, and not at 0

    def for_fish(self, fish: ExtendedFish) -> "ExtendedProblem":
        if not fish.n:
            raise InputError("No fish has every value that the fit needs. Check the columns and the missing values.")
        true = true_ages(fish.readings, self.ageing_cv) if self.misread and fish.readings is not None else None
        _check_the_clusters(fish, self.varying)
        design = Design.of(self.formulas, self.varying, fish.covariates)
        design = replace(design, centred=frozenset(shift.parameter for shift in design.shifts))
        origin = Origin.needed(self.model, [*filter(self.differs, self.model.names)])
        problem = replace(self, design=design, centre=math.fsum(fish.length) / fish.n, true_ages=true, origin=origin)
        return replace(problem, weighs_references=True).holding(problem.constrained)

    def holding(self, names: Collection[str]) -> "ExtendedProblem":
        """The same model, in coordinates among which are these of its `params`."""
        origin, centred = self.origin, set(self.design.centred)
        if "t0" in names and origin == Origin.ZERO:
            origin = Origin.ZERO_FROM_T0
        if not self.at_means:
            names = {*names, "ts", "NGT"} if "t0" in names and origin != Origin.T0 else names
            centred -= {parameter for name, parameter in self.moved_to_means.items() if name in names}
        return replace(self, origin=origin, design=replace(self.design, centred=frozenset(centred)))

    @property
    def moved_to_means(self) -> dict[str, str]:
        """The names that mean another thing as coordinates than with each number at 0, each with its parameter."""
        shifts = [shift for shift in self.design.shifts if shift.parameter in self.design.centred]
        return {
            self.names[place]: shift.parameter
            for shift in shifts
            for place in np.compress(shift.changes, self.coefficients(shift.parameter))
        }

    def far_from_the_fish(self, names: Collection[str], what: str) -> Iterator[str]:
        """A sentence for each of these names that holds where a number is 0, and no fish is anywhere near that."""
        design = self.design
        every = replace(self, design=replace(design, centred=frozenset(shift.parameter for shift in design.shifts)))
        for name, parameter in every.moved_to_means.items():
            numbers = (one for one in self.formulas[parameter].variables if one not in design.references)
            plain = (one.column for one in numbers if one.function in ("", "square"))
            far = [column for column in plain if abs(design.moments[column][0]) > _FAR * design.moments[column][1]]
            if name in names and far:
                yield (
                    f"The {what} of {name} holds where {far[0]} is 0, which is far from any fish, and so bends the "
                    f"effect of {far[0]}. To have it hold at the mean, write center({far[0]})."
                )

    def coefficients(self, parameter: str) -> list[int]:
        """The places in a point of a parameter and of its effects."""
        return [self.model.names.index(parameter), *(len(self.model.names) + i for i in self.design.places(parameter))]

    @property
    def scatter(self) -> Scatter:
        return Scatter(self.error, self.linear, self.robust)

    @property
    def model(self) -> Model:
        return self.pooled.model

    @property
    def error(self) -> ErrorModel:
        return self.pooled.likelihood.error

    @property
    def device(self) -> str | None:  # type: ignore[override]
        return self.pooled.device

    @property
    def curve(self) -> str:
        return self.model.name

    @property
    def name(self) -> str:
        return f"{self.curve} ({self.scatter.name})" if self.among_errors else self.curve

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        own = {parameter.name: parameter for parameter in self.model.parameters}
        return own | {effect.name: Parameter(effect.name) for effect in self.design.effects}

    @functools.cached_property
    def ranges(self) -> Mapping[str, Range]:  # type: ignore[override]
        effects = {effect.name: self.parameters[effect.name] for effect in self.design.effects}
        designed = effects or not self.formulas
        of_effects = ranges_of(effects, f"the {self.curve} model", self.of_effects if designed else {}, None)
        return {name: self.pooled.ranges[name] for name in self.model.names} | of_effects

    @property
    def estimated(self) -> int:
        return self.size - len(self.fixed) - self.misread - (self.ageing_cv is not None)

    @staticmethod
    def usual_count(*, unseen: bool) -> int:
        """Of replicates: fewer where something `unseen` must be integrated out."""
        return 999 if unseen else 9999

    @property
    def usual_replicates(self) -> int:
        return self.usual_count(unseen=bool(self.varying) or self.misread)

    def origin_of(self, parameter: str) -> tuple[object, ...]:
        """The levels and the centres at which a parameter is that of `params`."""
        design, variables = self.design, self.formulas[parameter].variables if parameter in self.formulas else ()
        levels = (design.levels[one.column][design.references[one]] for one in variables if one in design.references)
        return (*levels, *(design.moments[one.column] for one in variables if one.function in ("center", "scale")))

    def freedom_of(self, name: str, n: int) -> Freedom:
        """Of a parameter or an effect, from so many lengths."""
        return self.design.freedom_of(name) or Freedom(n, max(n - len(self.holdable), 1))

    # The layout of a point

    @property
    def sigma_place(self) -> int:
        return len(self.parameters)

    @property
    def cv_place(self) -> int:
        """That of the ageing CV, or else of whatever follows the scale."""
        return self.sigma_place + self.scatter.size

    @property
    def share_places(self) -> slice:
        return slice(self.cv_place + 1, self.size)

    @functools.cached_property
    def root_places(self) -> list[slice]:
        """For each grouping."""
        sizes = [math.comb(len(grouping.parameters) + 1, 2) for grouping in self.design.groupings]
        ends = (self.cv_place + np.cumsum([0, *sizes])).tolist()
        return [*map(slice, ends, ends[1:])]

    @property
    def size(self) -> int:
        if self.true_ages is not None:
            return self.cv_place + 1 + len(self.true_ages.ages)
        return self.root_places[-1].stop if self.root_places else self.cv_place

    def roots(self, x: np.ndarray) -> list[np.ndarray]:
        """For each grouping, [..., parameter that varies, axis] of points [..., coordinate]."""
        roots = []
        for grouping, place in zip(self.design.groupings, self.root_places, strict=True):
            size = len(grouping.parameters)
            roots.append(np.zeros((*x.shape[:-1], size, size)))
            roots[-1][..., *np.tril_indices(size)] = x[..., place]
        return roots

    def with_roots(self, x: np.ndarray, roots: list[np.ndarray]) -> np.ndarray:
        x = x.copy()
        for root, place in zip(roots, self.root_places, strict=True):
            x[..., place] = root[..., *np.tril_indices(root.shape[-1])]
        return x

    def spreads(self, x: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """The SDs of points, by grouping and parameter; and then their correlations, under names such as "Linf, K".

        Then come the line of a linear SD, and an ageing CV that is estimated.
        """
        found: dict[tuple[str, str], np.ndarray] = {}
        for (name, parameters, _), root in zip(self.design.groupings, self.roots(x), strict=True):
            sd = np.linalg.norm(root, axis=-1)
            found |= {(name, parameter): sd[..., i] for i, parameter in enumerate(parameters)}
            for (i, one), (j, other) in itertools.combinations(enumerate(parameters), 2):
                with np.errstate(invalid="ignore"):
                    correlation = np.vecdot(root[..., i, :], root[..., j, :]) / (sd[..., i] * sd[..., j])
                found[name, f"{one}, {other}"] = np.clip(correlation, -1, 1)
        if self.linear:
            sigma, slope = np.exp(x[..., self.sigma_place]), x[..., self.sigma_place + 1]
            found |= {
                ("lengths", "sd_intercept"): sigma * (1 - slope),
                ("lengths", "sd_slope"): sigma * slope / self.centre,
            }
        if self.misread and self.ageing_cv is None:
            found["readings", "ageing_cv"] = np.exp(x[..., self.cv_place])
        return found

    def varied(self, grouping: int) -> list[int]:
        """The places of the parameters that vary by it."""
        return [*map(self.model.names.index, self.design.groupings[grouping].parameters)]

    @property
    def turns_freely(self) -> bool:
        """Whether it has a ts that may go round the year. With pauly's t0 constrained, a turn is another model."""
        if "ts" not in self.model.names or not self.parameters["ts"].angle or self.ranges["ts"] != UNBOUNDED:
            return False
        if not isinstance(self.model, pauly.Pauly):
            return True
        return "t0" not in self.constrained and not (self.origin == Origin.T0 and self.differs("NGT"))

    @property
    def keeps_to_one_year(self) -> bool:
        """Whether a search must keep ts from 0 to 1, so that a constraint on pauly's t0 has one meaning."""
        return isinstance(self.model, pauly.Pauly) and "t0" in self.constrained and self.ranges["ts"] == UNBOUNDED

    def within_the_year(self, x: np.ndarray, estimate: np.ndarray | None = None) -> np.ndarray:
        """The same curves, with ts and its differences between levels within half a year of the `estimate`'s.

        With no estimate, ts is from 0 to 1, and those differences are about 0.
        """
        x = x.copy()
        if "ts" not in self.model.names or not self.parameters["ts"].angle:
            return x
        if not isinstance(self.model, pauly.Pauly) or self.origin != Origin.T0:
            for place, effect in zip(range(len(self.model.names), self.sigma_place), self.design.effects, strict=True):
                if effect.parameter == "ts" and effect.of_levels and effect.name not in self.constrained:
                    x[:, place] -= np.round(x[:, place] - (0 if estimate is None else estimate[place]))
        if self.turns_freely:
            ts = self.model.names.index("ts")
            turns = np.floor(self.linked_params(x)[:, ts]) if estimate is None else np.round(x[:, ts] - estimate[ts])
            x[:, ts] -= turns
            if isinstance(self.model, pauly.Pauly) and self.origin != Origin.ZERO:
                x[:, T0] -= turns * np.clip(x[:, NGT], *self.limits("NGT"))
        return x

    def varies(self, parameter: str) -> bool:
        return any(parameter in varied for varied in self.varying.values())

    def differs(self, parameter: str) -> bool:
        """Whether fish may have different values of it."""
        return parameter in self.formulas or self.varies(parameter)

    def limits(self, parameter: str) -> Range:
        return limits_of(self.parameters[parameter])

    @functools.cached_property
    def unwalled(self) -> list[str]:
        """Parameters with effects, whose limits are no bounds of the fit, as those would single out the reference."""
        free = [one for one in self.model.parameters if one.name not in self.constrained and not self.varies(one.name)]
        names = [one.name for one in free if limits_of(one) != UNBOUNDED]
        if somers.C in free and self.turns_freely:
            names += [] if any(name.startswith("C:") for name in self.constrained) else ["C"]
        return [name for name in names if self.design.places(name)]

    @property
    def box(self) -> np.ndarray:
        """[lower or upper, coordinate], for the coordinates of `params`."""
        box = self.linked(np.transpose([*self.ranges.values()]))
        box[:, [*map(self.names.index, self.unwalled)]] = np.array(UNBOUNDED)[:, None]
        return box

    # From points to curves

    @functools.cached_property
    def logged(self) -> np.ndarray:
        """Which of the `parameters` are fitted as logarithms."""
        return np.array([parameter.positive for parameter in self.parameters.values()])

    def linked(self, params: np.ndarray) -> np.ndarray:
        """The first coordinates of points, from as many parameters."""
        logged = self.logged[: params.shape[-1]]
        with np.errstate(divide="ignore"):
            return np.where(logged, np.log(np.where(logged, params, 1)), params)

    def _shifted(self, x: np.ndarray, parameters: Collection[str]) -> np.ndarray:
        """With the coefficients of these parameters taken from the means back to 0."""
        x = x.copy()
        for shift in self.design.shifts:
            if shift.parameter in parameters:
                places = self.coefficients(shift.parameter)
                x[..., places] = x[..., places] @ shift.back.T
        return x

    def _with_real_zero(self, x: np.ndarray) -> np.ndarray:
        if self.origin != Origin.ZERO_FROM_T0:
            return x
        x = x.copy()
        x[..., T0] = pauly.real_age(x[..., T0], x[..., TS], np.clip(x[..., NGT], *self.limits("NGT")))
        return x

    def _with_adjusted_t0(self, x: np.ndarray) -> np.ndarray:
        """From rows whose first columns are the curve's parameters, with a real age for t0."""
        x = x.copy()
        x[..., T0] = pauly.t_prime(x[..., T0], x[..., TS], np.clip(x[..., NGT], *self.limits("NGT")))
        return x

    def points_from(self, other: "ExtendedProblem", x: np.ndarray) -> np.ndarray:
        """Points of the same model in the coordinates of `other`, of which this is a `holding`."""
        if (self.origin, self.design.centred) == (other.origin, other.design.centred):
            return x
        x = other._shifted(other._with_real_zero(x), other.design.centred - self.design.centred)
        return self._with_adjusted_t0(x) if self.origin == Origin.ZERO_FROM_T0 else x

    def point_of(self, curve: np.ndarray) -> np.ndarray:
        """The first coordinates, for fish that all have these parameters of the model."""
        x = self.linked(curve)
        if self.origin == Origin.ZERO:
            x[..., T0] = pauly.real_age(x[..., T0], x[..., TS], x[..., NGT])
        return x

    def linked_params(self, x: np.ndarray) -> np.ndarray:
        """`params`, with the logarithms of positive ones."""
        return self.holding(self.names).points_from(self, x[..., : self.sigma_place])

    def unlinked_params(self, linked: np.ndarray) -> np.ndarray:
        """Each is kept in its range, which makes a fixed value exact; but a line may leave that far from the fish."""
        far = () if self.at_means else self.moved_to_means
        lower, upper = np.transpose([UNBOUNDED if name in far else ends for name, ends in self.ranges.items()])
        with np.errstate(over="ignore"):
            return np.clip(np.where(self.logged, np.exp(linked), linked), lower, upper)

    def params(self, x: np.ndarray) -> np.ndarray:
        return self.unlinked_params(self.linked_params(x))

    def predictors(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """[..., row, parameter]: the median unit's parameters as they are fitted, for a design [effect, row]."""
        x, size = self._with_real_zero(x), len(self.model.names)
        effects = [x[..., size:][..., own] @ matrix[own] for own in map(self.design.places, self.model.names)]
        return x[..., None, :size] + np.stack(effects, axis=-1)

    def unlinked(self, predictors: np.ndarray) -> np.ndarray:
        """The curve's parameters [..., parameter], as the model defines them."""
        with np.errstate(over="ignore"):
            values = np.where(self.logged[: len(self.model.names)], np.exp(predictors), predictors)
        values = np.clip(values, *np.transpose([*map(limits_of, self.model.parameters)]))
        return values if self.origin == Origin.T0 else self._with_adjusted_t0(values)

    def sd(self, x: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Of a response about each of these [..., point]. With `robust`, it is the scale of Student's t."""
        return np.exp(x[..., self.sigma_place]) * self.scatter.spread(responses, x[..., self.cv_place - 1], self.centre)

    def scattered(self, x: np.ndarray, lengths: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """New lengths [..., point] about some on the curves. One that is not positive has no relative error."""
        possible = (lengths > 0) | (not self.error.positive)
        means = self.error.response(np.where(possible, lengths, 1))
        return np.where(
            possible, self.error.length(means + self.sd(x, means) * self.scatter.deviates(normals)), lengths
        )

    def length_at(self, predictors: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """For predictors [..., parameter], broadcast against the ages."""
        columns = np.moveaxis(self.unlinked(predictors), -1, 0)
        return np.asarray(curve(self.model, ages, dict(zip(self.model.names, columns, strict=True))))
