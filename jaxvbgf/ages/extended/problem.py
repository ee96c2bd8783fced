"""A curve whose parameters depend on covariates and units, and the coordinates in which it is fitted.

A point holds the curve's parameters at the reference levels, then the effects, then the scale of the scatter, and
then for each grouping the lower triangle of a root of its covariance. Positive parameters are there as logarithms. The
roots have no constraint, so an SD of 0 and a correlation of ±1 are ordinary points. Where ages are misread there are
no groupings; last come the logarithm of the ageing CV, and each true age's share.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.ages.extended.design import Design, Freedom
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.readers import TrueAges, true_ages
from jaxvbgf.ages.extended.scatter import Scatter
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.samples.formulas import Formula
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.models.base import UNBOUNDED, Model, Parameter, Range
from jaxvbgf.models.constraints import Bounds, ranges_of
from jaxvbgf.models.evaluate import curve


def limits_of(parameter: Parameter) -> Range:
    """What each fish's own value is kept within. A negative C is let be: it is the season half a year on."""
    free = parameter.positive or (parameter.seasonal and parameter.upper == math.inf)
    return (-math.inf, math.inf) if free else (parameter.lower, parameter.upper)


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

    def for_fish(self, fish: ExtendedFish) -> "ExtendedProblem":
        if not fish.n:
            raise InputError("No fish has every value that the fit needs. Check the columns and the missing values.")
        true = true_ages(fish.readings, self.ageing_cv) if self.misread and fish.readings is not None else None
        design = Design.of(self.formulas, self.varying, fish.covariates)
        return replace(self, design=design, centre=math.fsum(fish.length) / fish.n, true_ages=true)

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
        of_effects = ranges_of(effects, f"the {self.curve} model", self.of_effects if effects else {}, None)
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

    def within_the_year(self, x: np.ndarray, centre: float | np.ndarray) -> np.ndarray:
        """The same curves, with ts and its differences between levels within half a year of the `centre`'s.

        That is a point, or else ts itself, for differences about 0.
        """
        x = x.copy()
        values = dict(zip(self.names, x.T, strict=False))
        centres = dict(zip(self.names, centre, strict=False)) if isinstance(centre, np.ndarray) else {"ts": centre}
        if "ts" in values and self.parameters["ts"].angle and self.ranges["ts"] == UNBOUNDED:
            shifts = [e.name for e in self.design.effects if e.parameter == "ts" and e.of_levels]
            # Pauly's t0 is an adjusted age, which a turn moves by NGT. That is one shift only if all share NGT.
            if "NGT" not in values or (self.is_shared("NGT") and self.ranges["t0"] == UNBOUNDED):
                turns = np.round(values["ts"] - centres["ts"])
                values["ts"] -= turns
                if "NGT" in values:
                    values["t0"] -= turns * values["NGT"]
            for name in shifts * ("NGT" not in values):
                values[name] -= np.round(values[name] - centres.get(name, 0)) * (self.ranges[name] == UNBOUNDED)
        return x

    def is_shared(self, parameter: str) -> bool:
        """Whether all fish have the same value of it."""
        return not self.design.places(parameter) and not any(parameter in own for own in self.varying.values())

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

    def params(self, x: np.ndarray) -> np.ndarray:
        x, (lower, upper) = x[..., : self.sigma_place], np.transpose([*self.ranges.values()])
        with np.errstate(over="ignore"):
            return np.clip(np.where(self.logged, np.exp(x), x), lower, upper)  # which keeps a fixed value exact

    def predictors(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """[..., row, parameter]: the median unit's parameters as they are fitted, for a design [effect, row]."""
        size = len(self.model.names)
        effects = [x[..., size:][..., own] @ matrix[own] for own in map(self.design.places, self.model.names)]
        return x[..., None, :size] + np.stack(effects, axis=-1)

    def unlinked(self, predictors: np.ndarray) -> np.ndarray:
        """The curve's parameters [..., parameter]."""
        with np.errstate(over="ignore"):
            values = np.where(self.logged[: len(self.model.names)], np.exp(predictors), predictors)
        return np.clip(values, *np.transpose([*map(limits_of, self.model.parameters)]))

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
