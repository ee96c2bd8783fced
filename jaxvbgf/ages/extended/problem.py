"""How aged fish are modelled, and the coordinates that they add to a point.

After the curve and its effects comes the *scale* of the scatter. Then for each grouping there is the lower triangle of
a root of its covariance. The roots have no constraint, so an SD of 0 and a correlation of ±1 are ordinary points. Where
ages are misread, last come the logarithm of the ageing CV, and each true age's share.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.readers import TrueAges, true_ages
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.inference.dependence import lies_within
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import get_error
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.models.base import UNBOUNDED, Parameter
from jaxvbgf.models.constraints import constrainable
from jaxvbgf.parameters.design import OFFSET, Freedom
from jaxvbgf.summed.problem import Kind, SummedProblem
from jaxvbgf.wording import option

_FEWEST_CLUSTERS = 4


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
class AgeOptions(Kind):
    """The fields of `Ages`."""

    name = "ages"

    scatter: Scatter
    misread: bool = False  # whether the ages are
    ageing_cv: float | None = None  # if it is known
    in_joint: bool = False  # whether it is one kind among several, whose spreads are then among the `params`
    resample: str | None = None  # if the user chose it
    ages_to_predict: tuple[float, ...] = ()
    among_errors: bool = False  # whether it was compared with other error models, as in older results
    # These follow from the fish.
    centre: float = 1.0  # the mean length
    true_ages: TrueAges | None = None
    nodes: int = SMOOTH  # of the quadrature, along each axis; or SMOOTH or LAPLACE
    units_span_ages: bool = True  # whether some unit of a random effect has fish of several ages

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.scatter.parameters if self.in_joint else ()

    @property
    def deepest(self) -> Mapping[str, float]:
        return super().deepest if self.in_joint else {}

    @property
    def prefers_the_clock(self) -> bool:
        return self.in_joint

    def for_data(self, data: ExtendedFish) -> Self:
        if not data.n:
            raise InputError("No fish has every value that the fit needs. Check the columns and the missing values.")
        true = true_ages(data.readings, self.ageing_cv) if self.misread and data.readings is not None else None
        scatter = replace(self.scatter, error=get_error(data.chosen_error)) if data.chosen_error else self.scatter
        spanning = True
        if data.offset_factor:
            ages = np.unique(data.age, return_inverse=True)[1]
            spanning = not lies_within(data.covariates.factors[data.offset_factor].codes, ages)
        centre = math.fsum(data.length) / data.n
        return replace(self, scatter=scatter, centre=centre, true_ages=true, units_span_ages=spanning)

    def about_readings(self) -> Iterator[str]:
        if self.misread:
            cv = f"a known CV of {self.ageing_cv:g}" if self.ageing_cv else "one CV"
            yield f"Each reading was taken as normal about the true age, with {cv}; counts of rings were then rounded."
            yield "A fish's likelihood was summed over its possible true ages, whose shares were estimated freely."

    def smoothed(self) -> Self:
        return self if self.nodes == SMOOTH else replace(self, nodes=SMOOTH)

    def groupings(self, varying: Mapping[str, tuple[str, ...]], data: ExtendedFish) -> Mapping[str, tuple[str, ...]]:
        """A random effect is one more thing that varies. It joins any grouping that forms the same units."""
        groupings, factors = dict(varying), data.covariates.factors
        if name := data.offset_factor:
            units = factors[name].codes
            same = (one for one in varying if lies_within(factors[one].codes, units))
            name = next((one for one in same if lies_within(units, factors[one].codes)), name)
            groupings[name] = (*groupings.get(name, ()), OFFSET)
        if len(groupings) > 2:
            raise InputError(
                f"With {option('random_effect')} there are three groupings, and the limit is two. Make one of them a "
                "covariate."
            )
        if groupings or not self.in_joint:
            _check_the_clusters(data, groupings)
        return groupings

    def unnamed_count(self, problem: SummedProblem) -> int:
        return ExtendedProblem.of(problem).estimated - len(problem.names) + len(problem.fixed)


@dataclass(frozen=True, eq=False)
class ExtendedProblem(SummedProblem):
    """A problem whose only kind is aged fish."""

    @classmethod
    def of(cls, problem: SummedProblem) -> "ExtendedProblem":
        if isinstance(problem, ExtendedProblem):
            return problem
        return cls(**{one.name: getattr(problem, one.name) for one in fields(problem)})

    @property
    def ages(self) -> AgeOptions:
        (kind,) = self.kinds
        assert isinstance(kind, AgeOptions)
        return kind

    def with_ages(self, **changes: Any) -> Self:
        return self.with_kinds(replace(self.ages, **changes))

    @property
    def scatter(self) -> Scatter:
        return self.ages.scatter

    @property
    def error(self) -> ErrorModel:
        return self.scatter.error

    @property
    def misread(self) -> bool:
        return self.ages.misread

    @property
    def name(self) -> str:
        return f"{self.curve} ({self.scatter.name})" if self.ages.among_errors else self.curve

    @cached_property
    def pooled(self) -> Problem:
        """One curve through all the fish, with the same constraints and error model."""
        ranges = {name: self.ranges.get(name, self.l0_range or UNBOUNDED) for name in constrainable(self.model)}
        return Problem(self.model, ranges, Likelihood(self.error), device=self.device)

    @property
    def estimated(self) -> int:
        return self.size - len(self.fixed) - self.misread - (self.ages.ageing_cv is not None)

    @staticmethod
    def usual_count(*, unseen: bool) -> int:
        """Of replicates: fewer where something `unseen` must be integrated out."""
        return 999 if unseen else 9999

    @property
    def usual_replicates(self) -> int:
        return self.usual_count(unseen=bool(self.design.groupings) or self.misread)

    # Units

    @property
    def offset_grouping(self) -> int | None:
        """The number of the grouping that has the random effect, if there is one."""
        return next((i for i, one in enumerate(self.design.groupings) if OFFSET in one.parameters), None)

    @property
    def deviating(self) -> list[str]:
        """What a unit may have its own of: the curve's parameters, and any offset."""
        return self.curve_names if self.offset_grouping is None else [*self.curve_names, OFFSET]

    def varied(self, grouping: int) -> list[int]:
        """The places among `deviating` of what varies by it."""
        return [*map(self.deviating.index, self.design.groupings[grouping].parameters)]

    def freedom_of_units(self, grouping: int, parameter: str) -> Freedom:
        """What the SD of a parameter or of the offset rests on."""
        if parameter != OFFSET:
            return self.design.freedom(grouping, parameter)
        units = self.design.groupings[grouping].units
        of_curve = 1 if self.ages.units_span_ages else len([name for name in self.curve_names if name in self.holdable])
        effects = zip(self.design.effects, self.design.between[grouping], strict=True)
        between = sum(lies_between and effect.name not in self.fixed for effect, lies_between in effects)
        return Freedom(units, max(units - of_curve - between, 1))

    def freedom_of(self, name: str, n: int) -> Freedom:
        found = [self.design.freedom_of(name) or Freedom(n, max(n - len(self.holdable), 1))]
        if (grouping := self.offset_grouping) is not None and name in self.places:
            effect = self.places[name] - len(self.curve_names)
            if effect < 0 or (effect < len(self.design.effects) and self.design.between[grouping][effect]):
                found.append(self.freedom_of_units(grouping, OFFSET))
        return min(found)

    # The layout of a point

    @property
    def sigma_place(self) -> int:
        return self.shared_size

    @property
    def scale_places(self) -> slice:
        return slice(self.sigma_place, self.sigma_place + self.scatter.size)

    @cached_property
    def root_places(self) -> list[slice]:
        """For each grouping."""
        sizes = [math.comb(len(grouping.parameters) + 1, 2) for grouping in self.design.groupings]
        ends = (self.scale_places.stop + np.cumsum([0, *sizes])).tolist()
        return [*map(slice, ends, ends[1:])]

    @property
    def cv_place(self) -> int:
        """That of the ageing CV, if ages are misread."""
        return int((self.root_places[-1] if self.root_places else self.scale_places).stop)

    @property
    def share_places(self) -> slice:
        return slice(self.cv_place + 1, self.size)

    @property
    def size(self) -> int:
        true = self.ages.true_ages
        return self.cv_place if true is None else self.cv_place + 1 + len(true.ages)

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
        if self.scatter.linear:
            sigma, slope = np.exp(x[..., self.sigma_place]), x[..., self.sigma_place + 1]
            found["lengths", "sd_intercept"] = sigma * (1 - slope)
            found["lengths", "sd_slope"] = sigma * slope / self.ages.centre
        if self.misread and self.ages.ageing_cv is None:
            found["readings", "ageing_cv"] = np.exp(x[..., self.cv_place])
        return found

    # The scatter

    def spread(self, x: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The SD over σ, about each of these responses [..., point]."""
        return self.scatter.spread(responses, list(np.moveaxis(x[..., self.scale_places], -1, 0)), self.ages.centre)

    def sd(self, x: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Of a response about each of these [..., point]. With `robust`, it is the scale of Student's t."""
        return np.exp(x[..., self.sigma_place]) * self.spread(x, responses)

    def scattered(
        self, x: np.ndarray, lengths: np.ndarray, normals: np.ndarray, offsets: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """New lengths [..., point] about some on the curves. One that is not positive has no relative error."""
        possible = (lengths > 0) | (not self.error.positive)
        means = self.error.response(np.where(possible, lengths, 1))
        residuals = offsets + np.exp(x[..., self.sigma_place]) * self.scatter.deviates(normals)
        return np.where(possible, self.error.length(means + self.spread(x, means) * residuals), lengths)
