"""One kind of data's part of a deviance: what it must give, and what it may replace.

Most kinds subclass `ScoredPart`, and give little more than each observation's term.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.analysis import checks, clusters
from jaxvbgf.analysis.checks import Check
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.deviance import too_few
from jaxvbgf.models.base import Range
from jaxvbgf.parameters.ridge import AlongTheRidge
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.dense import Dense, Evaluation
from jaxvbgf.summed.laws import PartDensity
from jaxvbgf.summed.problem import Kind, SummedProblem
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.summed.total import Term, Total

DataType = TypeVar("DataType", bound=OneSource)
Drawn = Any  # what differs among data sets, in a part's own form, with a row for each

FEW_UNITS = 30
_STRIDES = {"Linf": 0.5, "t0": 0.5, "t_anchor": 0.5, "ts": 0.3}
_HIDDEN_STRIDE = 3.0
JACKKNIFE_GROUPS, _SETS_AT_ONCE = 500, 64


def jackknife_variance(changes: np.ndarray, units: int) -> np.ndarray:
    """Of some totals, from their changes [row of the jackknife, total] over so many units."""
    return np.asarray(changes.T @ changes * (1 - 1 / min(units, JACKKNIFE_GROUPS)))


class Pace(NamedTuple):
    """The gains in deviance at which fits stop. A problem takes the largest of its parts'."""

    rough: float = 1e-2  # in a search
    fine: float = 1e-5  # for its optima


class Resample(NamedTuple):
    drawn: Drawn
    copies: np.ndarray | None  # [data set, unit]; None if every unit is there once


@dataclass(frozen=True)
class Scheme:
    """How a part's data sets are drawn for a bootstrap. By default, by the `units` of its data."""

    part: Any
    x: np.ndarray  # the estimate, as the part's own point

    simulates: ClassVar[bool] = False
    jackknife_groups: ClassVar[int] = 200

    @property
    def drawn(self) -> str:
        """Completes "resamples of ..."."""
        return str(self.part.data.drawn)

    @cached_property
    def members(self) -> np.ndarray:
        """For each observation, the unit that it is drawn with."""
        return np.asarray(self.part.data.units())

    @property
    def count(self) -> int:
        return int(self.members.max()) + 1

    def keys_for(self, keys: np.ndarray, place: int) -> np.ndarray:
        """Each part of a problem draws from a stream of its own."""
        return draws.bits(keys, np.array([place]))

    def copies(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, unit]: how much each counts.

        Many units are drawn with replacement. Of few, that would leave too few to fit, and would vary too little. So
        each gets a random weight instead, as in Rubin's (1981) bootstrap, whose variance makes up for their number.
        """
        if (count := self.count) >= FEW_UNITS:
            return draws.tally(keys, np.zeros(count, int), np.full(count, count)).astype(np.float64)
        variance = count / max(count - 3, 1)
        weights = draws.gamma(keys, 0, np.full(count, 1 / variance))
        return weights / weights.mean(axis=1, keepdims=True)

    def with_copies(self, copies: np.ndarray) -> Drawn:
        return self.part.with_copies(copies)

    def draw(self, keys: np.ndarray) -> Resample:
        copies = self.copies(keys)
        return Resample(self.with_copies(copies), copies)

    def draw_on(self, device: Device, rows: int, keys: np.ndarray) -> Resample:
        """The same data sets. A kernel may draw them on the device, as the first of so many rows."""
        return self.draw(keys)

    @property
    def members_on_device(self) -> np.ndarray:
        """For each observation, the column of `draw_on`'s copies that counts it."""
        return self.members

    def share(self, level: float) -> float:
        """That of the replicates which an interval holds, if this is its problem's only part."""
        return level

    def further_starts(self) -> np.ndarray:
        """For replicates of a problem with no other part, beside the optima."""
        return self.x[None][:0]


@dataclass(frozen=True, eq=False)
class Part(Generic[DataType]):
    """Its points are those of its problem, which has this kind alone, and then its `hidden` coordinates."""

    problem: SummedProblem
    data: DataType  # in their fixed order

    flat: ClassVar[Sequence[str]] = ()  # spreads that may be 0, and so have flat priors where others' logarithms do

    # What a kind of data gives

    @property
    def term(self) -> Term:
        """Its deviance in JAX."""
        raise NotImplementedError

    def with_copies(self, copies: np.ndarray) -> Drawn:
        """The data sets that have so many copies [data set, unit] of each of the data's `units`."""
        raise NotImplementedError

    def of_each(self, x: np.ndarray) -> np.ndarray:
        """Each observation's share of the deviance."""
        raise NotImplementedError

    @property
    def work_of_a_point(self) -> int:
        raise NotImplementedError

    def curves(self) -> np.ndarray:
        """Rough ones to start from, [start, 3]: ln Linf, the logarithm of the yearly K, and the age at length 0."""
        raise NotImplementedError

    def starts(self, curve: np.ndarray, zero: float) -> Sequence[Sequence[float]]:
        """Its own coordinates, to try with a curve whose clock reads `zero` at length 0."""
        raise NotImplementedError

    def density(self, points: np.ndarray, first_hidden: int) -> PartDensity:
        """`first_hidden` numbers its hidden coordinates, so that no two parts' unknowns have one name."""
        raise NotImplementedError

    # What it may replace: what stands in the way of a fit

    def obstacle(self) -> str | None:
        """Why these data alone cannot give a curve, if they cannot."""
        return too_few(self.data, self.problem)

    def fault(self) -> str | None:
        """Why these data cannot have a part in this curve, even beside others, if they cannot."""
        return None

    def why_no_seasons(self) -> str | None:
        return None

    # Its coordinates

    @property
    def hidden(self) -> int:
        return 0

    @property
    def pinned(self) -> list[int]:
        """The places of coordinates that stay where they start."""
        return []

    def limits(self) -> dict[str, Range]:
        """Ranges that the data set for parameters, where the user sets none."""
        return {}

    @property
    def hidden_box(self) -> np.ndarray:
        """[lower or upper, hidden coordinate]."""
        return np.tile([[-np.inf], [np.inf]], self.hidden)

    @property
    def curve_strides(self) -> np.ndarray:
        """A gross change in each of the curve's parameters, as it is fitted."""
        return np.array([_STRIDES.get(name, 1.0) for name in self.problem.curve_names])

    @property
    def strides(self) -> np.ndarray:
        """A gross change in each of its own coordinates."""
        return np.repeat([1.0, _HIDDEN_STRIDE], [len(self.problem.added), self.hidden])

    # The search

    @property
    def pace(self) -> Pace:
        return Pace()

    def along_the_ridge(self) -> tuple[Term, AlongTheRidge] | None:
        """Better coordinates for a problem with no other part, if it has any, and its `term` in those."""
        return None

    def starts_alone(self) -> np.ndarray | None:
        """Whole points, if an accelerator can find better ones than `curves` for a problem with no other part."""
        return None

    def curves_of(self, levels: Sequence[np.ndarray]) -> list[np.ndarray] | None:
        """For the observations of each level by themselves, an accelerator's optima: [optimum, predictor]."""
        return None

    def starts_about(self, x: np.ndarray) -> Sequence[np.ndarray]:
        """Further starts about an optimum, where its own coordinates may have others."""
        return ()

    def with_each(self, x: np.ndarray, names: Sequence[str], values: ArrayLike) -> list[np.ndarray]:
        """A point for each row of values of some parameters, as those are fitted."""
        points = np.tile(x, (len(np.asarray(values)), 1))
        points[:, [self.problem.places[name] for name in names]] = values
        return list(points)

    def of_units(self, parameters: Collection[str]) -> list[int]:
        """The places of the coordinates that let any of these parameters vary among units."""
        return []

    def like(self, x: np.ndarray, other: Any, of_other: np.ndarray) -> np.ndarray:
        """Points with its own coordinates as another model of the same data has them. A term that it lacks is 0."""
        x, places = x.copy(), other.problem.places
        for parameter in self.problem.added:
            if parameter.name in places:
                x[:, self.problem.places[parameter.name]] = of_other[:, places[parameter.name]]
            elif parameter.lower <= 0 and not parameter.positive:
                x[:, self.problem.places[parameter.name]] = 0
        if self.hidden and self.hidden == other.hidden:
            x[:, -self.hidden :] = of_other[:, -self.hidden :]
        return x

    def is_absurd(self, x: np.ndarray) -> np.ndarray:
        """Which points are optima to pass over."""
        return np.zeros(len(x), bool)

    def tidied(self, x: np.ndarray) -> np.ndarray:
        """Points that lead to the same optima, in the form in which those are shown."""
        return x

    def off_the_edge(self, x: np.ndarray) -> np.ndarray:
        """A point near this one, from which there is a slope in every direction."""
        return x

    def onto_the_edge(self, x: np.ndarray) -> np.ndarray:
        """With what only rounding keeps from a limit put on it."""
        return x

    # What is integrated out

    def rules(self, x: np.ndarray) -> list[Kind]:
        """Its kind with ever finer rules, from the first that may be good enough at this optimum."""
        return []

    def error_of_integral(self, x: np.ndarray) -> float:
        """What a far finer rule would add to its deviance."""
        return 0.0

    def compile_checks(self, x: np.ndarray) -> None:
        """Have ready, at little cost, any kernel that follows every search."""

    @property
    def knows_its_error(self) -> bool:
        """Whether that is exact enough to correct the log-likelihood by."""
        return True

    def inexact_integral(self, error: float) -> Flag:
        raise NotImplementedError

    # Intervals and checks

    def scheme(self, x: np.ndarray) -> Scheme:
        return Scheme(self, x)

    @property
    def is_surveyed(self) -> bool:
        """Whether the likelihood takes as independent some observations that are not."""
        return self.data.clustered

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance between the units of its survey."""
        return clusters.degrees_of_freedom(self.data) if self.is_surveyed else math.inf

    def jackknife(self) -> Iterator[tuple[Drawn, int]]:
        """Data sets in blocks, each with its number. Over all, the squared changes in a total sum to its variance."""
        groups = draws.jackknife_groups(np.arange(self.data.independent), JACKKNIFE_GROUPS)
        for rows in spans(int(groups.max()) + 1, _SETS_AT_ONCE):
            yield self.with_copies(1.0 * (groups != np.arange(rows.start, rows.stop)[:, None])), rows.stop - rows.start

    def checks(self, x: np.ndarray) -> dict[str, Check]:
        """Of its residuals."""
        return dict.fromkeys(checks.NAMES, checks.not_run(f"A {self.data.noun} has no one residual. Read the flags."))

    # What it gets

    @property
    def kind(self) -> Any:
        return self.problem.kinds[0]

    @property
    def size(self) -> int:
        return len(self.problem.names) + self.hidden

    @cached_property
    def observed(self) -> Drawn:
        return self.with_copies(np.ones((1, self.data.independent)))

    @cached_property
    def matrix(self) -> np.ndarray:
        """Of the design: [effect, observation]. Data with no covariates have one column for all."""
        covariates = self.data.covariates
        return self.problem.design.matrix_of(covariates, 1 if covariates is None else self.data.n)

    def predictors(self, x: np.ndarray) -> np.ndarray:
        """[..., observation or 1, parameter of the curve]."""
        return self.problem.predictors(x, self.matrix)

    def devices(self, evaluations: int) -> list[Device]:
        return find_devices(self.problem.device, evaluations * self.work_of_a_point)

    def evaluate(self, x: np.ndarray, modes: np.ndarray | None = None) -> Evaluation:
        """Its own deviance of the observed data, at some points."""
        total, arrays = Total.of(self.problem, [self.term], [np.arange(self.size)], self.size)
        unbounded = np.full(self.size, np.inf)
        alone = Dense(
            total,
            arrays,
            [self.observed],
            -unbounded,
            unbounded,
            np.eye(self.size),
            self.devices(len(x)),
            self.work_of_a_point,
            self.term.mode_count,
        )
        return alone.evaluate(x, np.zeros(len(x), int), np.zeros(alone.mode_count) if modes is None else modes)

    @property
    def units_of_the_survey(self) -> int:
        return self.data.independent
