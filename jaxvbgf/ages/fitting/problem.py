"""A model with its constraints and its likelihood: everything about a fit but its data and starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import get_error
from jaxvbgf.ages.likelihoods.designs import DESIGNS
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.models.base import UNBOUNDED, Model, Range
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.models.constraints import Bounds, constrainable, resolve_ranges
from jaxvbgf.models.curves import Curves
from jaxvbgf.models.parameterisation import Parameterisation, constraining
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.solver.status import Status

SOLVERS = ("lm", "jaxopt")


@dataclass(frozen=True, eq=False)
class Problem(Curves):
    model: Model
    ranges: Mapping[str, Range]
    likelihood: Likelihood = field(default_factory=Likelihood)
    solver: str = "lm"
    device: str | None = None

    @classmethod
    def of(
        cls,
        model: str | Model,
        bounds: Bounds | None = None,
        fixed: Mapping[str, float] | None = None,
        error: str | ErrorModel = "normal",
        solver: str = "lm",
        device: str | None = None,
        random_effect: bool = False,
        design: str | None = None,
    ) -> "Problem":
        """Check a user's choices."""
        model = get_model(model)
        ranges = resolve_ranges(model, bounds, fixed)
        likelihood = DESIGNS[design](get_error(error), random_effect)
        find_devices(device)
        if one_of("solver", solver, SOLVERS) == "jaxopt" and not likelihood.least_squares:
            raise InputError(
                "jaxopt solves only least squares, so it cannot fit a CV, a random effect or a minimum length. "
                "Leave the solver unset."
            )
        return cls(model, ranges, likelihood, solver, device)

    def __reduce__(self) -> tuple[object, ...]:
        return Problem, (self.model, dict(self.ranges), self.likelihood, self.solver, self.device)

    def devices(self, work: int | None = None) -> list[Device]:
        """The devices to use, where `work` is the fits times the observations."""
        return find_devices(self.device, work)

    @property
    def narrowed_ranges(self) -> dict[str, tuple[float, float]]:
        """The `ranges` that the user bounded or fixed."""
        usual = Problem.of(self.model).ranges
        return {name: ends for name, ends in self.ranges.items() if ends != usual[name]}

    @property
    def name(self) -> str:
        return self.model.name

    curve = name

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
        """How many of the curve's parameters are estimated."""
        return len(self.model.names) - len(self.fixed)

    @property
    def estimated(self) -> int:
        """How many parameters AIC counts."""
        return self.free + self.likelihood.variances

    @property
    def holdable(self) -> list[str]:
        """The parameters that a profile can hold: not fixed ones, nor the one that a constraint on L0 replaces."""
        replaced = self.model.position if self.ranges.get("L0", UNBOUNDED) != UNBOUNDED else None
        return [name for name in self.model.names if name not in self.fixed and name != replaced]

    def fixing(self, values: Mapping[str, float]) -> "Problem":
        return replace(self, ranges={**self.ranges, **{name: (v, v) for name, v in values.items()}})

    def under(self, likelihood: Likelihood) -> "Problem":
        return replace(self, likelihood=likelihood, solver=self.solver if likelihood.least_squares else "lm")

    @cached_property
    def parameterisations(self) -> list[Parameterisation]:
        """The coordinates to try in turn. A fit moves on only if it ends outside a bound that they cannot see.

        So a bound that is not reached costs nothing, and leaves the straight-line limit within reach.
        """
        fixed, bounded = frozenset(self.fixed), frozenset(self.bounds)
        stages = (fixed, fixed | bounded - {"Linf"}, fixed | bounded)
        in_turn = [constraining(self.model, stage) for stage in stages]
        without_repeats = {coordinates.names: coordinates for coordinates in in_turn}
        return list(without_repeats.values())

    def separable_in(self, coordinates: Parameterisation) -> bool:
        """Whether the curve's level and slope are then solved in closed form."""
        bertalanffy = isinstance(self.model, Bertalanffy)
        return bertalanffy and coordinates.working and self.likelihood.linear and self.solver == "lm"

    @property
    def always_separable(self) -> bool:
        """Whether no fit needs a start for the level and slope."""
        return all(map(self.separable_in, self.parameterisations))

    def obstacles(self, groups: AgeGroups) -> dict[str, np.ndarray]:
        """For each reason that a data set cannot identify the model, which of them it applies to."""
        seasonal = sum(p.seasonal and p.name not in self.fixed for p in self.model.parameters)
        found = {
            "ages": groups.distinct_ages() < max(self.free, 1),
            "fish": groups.n <= self.free,
            "constant": groups.constant(),
            "seasons": groups.times_of_year() <= seasonal if seasonal else np.zeros(len(groups), bool),
        }
        if groups.copies is not None:
            groups_drawn = groups.by_unit((groups.copies > 0).astype(np.float64))
            units = np.sum(groups.by_unit(groups.copies) / np.maximum(groups_drawn, 1), axis=1)
            found["few units"] = np.broadcast_to(units <= (1 if groups.spanning else self.free), len(groups))
            found["lone fish"] = units >= groups.n
        return found

    def usable(self, groups: AgeGroups) -> np.ndarray:
        return ~np.any(list(self.obstacles(groups).values()), axis=0)

    def blank(self, count: int, status: Status) -> Estimates:
        """Rows for fits that were not made."""
        size = len(self.model.names)
        x, params, nuisance = (np.full((count, k), np.nan) for k in (size + 1, size, len(self.likelihood.nuisance)))
        cost, steps = np.full(count, np.inf), np.zeros(count, np.int32)
        return Estimates(x, params, nuisance, cost, np.full(count, status, np.int8), steps)

    def times_of_year(self, x: np.ndarray) -> np.ndarray:
        """For each point, the time of year that those of its refits stay near."""
        coordinates = self.model.coordinates
        return x[:, coordinates.index("ts")] if "ts" in coordinates else np.full(len(x), 0.5)

    def value_of(self, name: str, found: Estimates) -> np.ndarray:
        """Each fit's value of a parameter, or of L0."""
        names = self.model.names
        return found.params[:, names.index(name)] if name in names else self.length_at(found.x, 0.0)

    def on_bounds(self, found: Estimates) -> np.ndarray:
        """[fit, name in `ranges`, lower or upper]: whether an estimate rests there. K = 0 is told of otherwise."""
        slack = 1e-4 if self.solver == "jaxopt" else 1e-12  # the cross-check only approaches a bound
        resting = np.zeros((len(found.x), len(self.ranges), 2), bool)
        for index, (name, ends) in enumerate(self.ranges.items()):
            for side, end in enumerate(ends):
                straight = end == 0 and constrainable(self.model)[name].positive
                if name not in self.fixed and math.isfinite(end) and not straight:
                    resting[:, index, side] = np.abs(self.value_of(name, found) - end) <= slack * max(abs(end), 1)
        return resting


def unpickle_version_1(
    model: Model, ranges: Mapping[str, Range], error: str, solver: str, device: str | None
) -> Problem:
    """Rebuild a problem from a pickle of format version 1, which names the error model."""
    return Problem(model, ranges, Likelihood(get_error(error)), solver, device)
