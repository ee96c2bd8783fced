"""Aged fish in a posterior. Units and true ages stay integrated out."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.ages.density import SIGMA, TAU, drawing_of
from jaxvbgf.ages.extended import kernel, scores
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.kernel import Cells, Sums
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.extended.scores import Fish, Program
from jaxvbgf.bayes.density import HIDDEN, Observations, Unknown, Values
from jaxvbgf.integration.marginal import Rule
from jaxvbgf.models.base import UNBOUNDED, Parameter
from jaxvbgf.parameters.design import OFFSET
from jaxvbgf.solver.dense_queue import STRICT
from jaxvbgf.summed.laws import PartDensity, PartLaw
from jaxvbgf.wording import no_effect, option

_SLOPE = Parameter("sd_fall", "share of sigma by which a linear SD falls from the mean length to 0")
_AGEING_CV = Parameter("ageing_cv", "CV of a reading", *CV_RANGE, positive=True)
_SHARE = f"{HIDDEN}share of age"


def _sd(grouping: str, parameter: str) -> str:
    return TAU.name if parameter == OFFSET else f"sd:{grouping}:{parameter}"


def _correlation(grouping: str, one: str, other: str) -> str:
    return f"cor:{grouping}:{one},{other}"


class Collapsed(NamedTuple):
    cells: Cells
    sums: Sums
    rule: Rule | None


@dataclass(frozen=True)
class AgedLaw(PartLaw):
    program: Program
    groupings: tuple[tuple[str, tuple[str, ...]], ...]
    hides_the_scale: bool
    true_ages: int  # 0 if ages are exact

    def hidden(self, values: Values) -> list[Array]:
        """With three parameters or more, a correlation is partial: it is given those before both."""
        x = [jnp.log(values[SIGMA.name])] if self.hides_the_scale else []
        if self.hides_the_scale and self.program.structure.scatter.linear:
            x.append(values[_SLOPE.name])
        for grouping, varied in self.groupings:
            for row, name in enumerate(varied):
                left = values[_sd(grouping, name)]
                for other in varied[:row]:
                    correlation = values[_correlation(grouping, other, name)]
                    x.append(left * correlation)
                    left = left * jnp.sqrt(1 - correlation**2)
                x.append(left)
        if self.true_ages:
            x += [jnp.log(values[_AGEING_CV.name]), *(values[f"{_SHARE} {i}"] for i in range(self.true_ages))]
        return x

    def terms(self, x: Sequence[Array], arrays: Collapsed | Fish) -> Array:
        point = jnp.stack(x)
        if isinstance(arrays, Fish):
            point = jnp.pad(point, (0, len(arrays.readings.ages) - self.true_ages))
            return -2 * scores.log_likelihoods(self.program, point, arrays)
        return kernel.deviances(self.program.structure, point, *arrays, STRICT).ravel()  # type: ignore[arg-type]

    def penalty(self, x: Sequence[Array], arrays: Collapsed | Fish) -> Array:
        """It holds the shares' sum near 1. Over that sum, they have a uniform prior."""
        if not isinstance(arrays, Fish):
            return jnp.zeros(())
        total = jnp.stack(x[-self.true_ages :]).sum()
        return 2 * arrays.lengths.fish.sum() * (total - 1 - jnp.log(total))


def fish_by_fish(part: AgedPart) -> Collapsed:
    """Fish of exact ages and of no units, with a cell for each."""
    fish, centre = part.data, np.array(part.problem.ages.centre)
    cells = Cells(fish.age[None], part.matrix, [], None, centre, part.limits_of(np.arange(fish.n)[None]))
    return Collapsed(cells, Sums(part.responses[None], np.zeros(1), fish.weight[None], np.ones(1), np.ones(1)), None)


def law_of(part: AgedPart) -> AgedLaw:
    problem, true = part.problem, part.problem.ages.true_ages
    groupings = tuple((grouping.name, grouping.parameters) for grouping in problem.design.groupings)
    program = Program(part.structure, true is not None and true.whole)
    return AgedLaw(program, groupings, not problem.ages.in_joint, 0 if true is None else len(true.ages))


def _unknowns(part: AgedPart, x: np.ndarray) -> dict[Unknown, np.ndarray]:
    """Those that stand for its hidden coordinates, each with its values at some points."""
    problem, found = part.problem, {}
    if not problem.ages.in_joint:
        found[Unknown(SIGMA, (0, math.inf), True)] = np.exp(x[:, problem.sigma_place])
        if problem.scatter.linear:
            found[Unknown(_SLOPE, UNBOUNDED)] = x[:, problem.sigma_place + 1]
    for (grouping, varied, _), root in zip(problem.design.groupings, problem.roots(x), strict=True):
        left = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1))[..., ::-1]
        signs = np.sign(np.diagonal(root, axis1=1, axis2=2))
        for i, name in enumerate(varied):
            if name == OFFSET:
                found[Unknown(TAU, (0, math.inf), scale=part.typical_response)] = left[:, i, 0]
                continue
            of_what = f"ln {name}" if problem.parameters[name].positive else name
            sd = Parameter(_sd(grouping, name), f"SD of {of_what} among the units of {grouping}", 0)
            found[Unknown(sd, (0, math.inf), scale=30)] = left[:, i, 0]
        for (j, one), (i, other) in itertools.combinations(enumerate(varied), 2):
            correlation = Parameter(_correlation(grouping, one, other), "", -1, 1)
            found[Unknown(correlation, (-1, 1))] = signs[:, j] * root[:, i, j] / left[:, i, j]
    if problem.misread:
        known = problem.ages.ageing_cv
        found[Unknown(_AGEING_CV, (known, known) if known else CV_RANGE, True)] = np.exp(x[:, problem.cv_place])
        for i, shares in enumerate(x[:, problem.share_places].T):
            found[Unknown(Parameter(f"{_SHARE} {i}"), (0, math.inf))] = np.maximum(shares, 0.3 / part.data.n)
    return found


def observations_of(part: AgedPart, arrays: Collapsed | Fish, terms: int) -> Observations:
    """They are the rows, or the coarsest units as the rows first name them. Crossed groupings make them one.

    `arrays` give so many `terms`, which are of those in turn, and then of padding.
    """
    fish, constants, rows, noun = part.data, part.constants, part.data.row, "fish"
    if part.units:
        island, noun = part.units[-1] * part.separable, "unit"
        constants = np.bincount(island, constants)
        if fish.row is not None:
            rows = np.full(len(constants), fish.row.max())
            np.minimum.at(rows, island, fish.row)
    owners = np.pad(np.arange(len(constants)), (0, terms - len(constants)), constant_values=-1)
    return Observations(arrays, owners, constants, noun).in_order_of(rows)


def density_of(part: AgedPart, points: np.ndarray, arrays: Collapsed | Fish, observations: Observations) -> PartDensity:
    fish, unknowns, remarks = part.data, _unknowns(part, points), []
    if fish.cluster is not None and not part.units and not part.problem.ages.in_joint:
        instead = f"Name the units with {option('random_effect')} or {option('varying')} instead"
        remarks.append(no_effect("cluster", f"a posterior draws no clusters. {instead}"))
    return PartDensity(
        law_of(part),
        list(unknowns),
        {one.name: values for one, values in unknowns.items()},
        arrays,
        observations,
        integrates=bool(part.units) or part.problem.misread,
        drawing=drawing_of(fish.age, fish.length, (f"{fish.age_name} (years)", fish.length_name)),
        remarks=remarks,
    )
