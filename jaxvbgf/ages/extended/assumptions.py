"""Whether spread follows length, and whether units differ: the tests of one curve, about each fish's own curve.

They raise the flags `clustered` and `unequal_spread`, and make the choices of `error="auto"`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.residuals import Residuals
from jaxvbgf.ages.fitting.choice import Choice
from jaxvbgf.ages.fitting.evidence import NOISELESS, Evidence, Weighed, tied
from jaxvbgf.ages.inference import assumptions
from jaxvbgf.ages.inference.assumptions import CAPTURE_DATE, Unit, naming
from jaxvbgf.ages.inference.dependence import lies_within
from jaxvbgf.ages.likelihoods import normal
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Catch, Fish
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.caching import cached_property


class Candidate(NamedTuple):
    """Units within which the fish might be alike."""

    unit: Unit
    codes: np.ndarray


def has_plain_residuals(residuals: Residuals) -> bool:
    """Whether they would be normal about a known curve, as the tests assume."""
    problem, fish = residuals.part.problem, residuals.part.data
    is_normal = problem.scatter.size == 1 and not problem.scatter.robust and fish.min_length is None
    return is_normal and not (problem.misread or problem.varying or fish.is_weighted)


class AboutOwnCurves(Evidence):
    """Residuals that are not plain are first brought to one SD. Only the units can then be tested."""

    def __init__(self, residuals: Residuals, units: np.ndarray | None, known_gains: np.ndarray | None = None) -> None:
        self.residuals, self.units, self.known_gains = residuals, units, known_gains
        self.is_plain = has_plain_residuals(residuals)
        object.__setattr__(self, "by_age", False)

    @property
    def asked(self) -> Likelihood:
        problem, fish = self.residuals.part.problem, self.residuals.part.data
        return Likelihood(problem.error, random_effect=fish.random_effect is not None)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """[fish, coefficient]."""
        return self.residuals.by_coefficient(self.residuals.slopes)

    @property
    def free(self) -> int:
        return self._slopes.shape[1]

    @property
    def n(self) -> np.ndarray:
        return np.array([self.residuals.part.data.n])

    @cached_property
    def fish(self) -> Fish:
        """In the place of its age, each has the number of a fish that shares its age and its curve."""
        data, units = self.residuals.part.data, None if self.units is None else self.units[None]
        if not self.is_plain:
            catch = Catch(np.arange(1.0 * data.n)[None], self.residuals.tamed[None], unit=units)
        else:
            _, first, cell = np.unique(self.residuals.cells, return_index=True, return_inverse=True)
            catch = Catch(1.0 * first[cell][None], data.length[None], data.weight[None], unit=units)
        return catch.arranged(with_units=True)

    @cached_property
    def lengths(self) -> AgeGroups:
        return self.fish.grouped(self.fish.length)

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        fish = self.lengths.age.astype(int)
        if self.is_plain:
            return self.residuals.fitted[fish], self._slopes[fish]
        return np.zeros(fish.shape), (self._slopes * self.residuals.per_length[:, None])[fish]

    @property
    def _gradient(self) -> np.ndarray:
        return np.asarray(self._curve[1][0])

    @cached_property
    def noiseless(self) -> np.ndarray:
        length = self.residuals.part.data.length
        return np.array([np.sum((length - self.residuals.fitted) ** 2) <= NOISELESS * np.sum(length**2)])

    def _weigh(self, error: ErrorModel) -> Weighed:
        return super()._weigh(error if self.is_plain else normal.ERROR)

    def _testable(self, components: Components) -> np.ndarray:
        return np.array([False]) if self.units is None else super()._testable(components)

    def _components(self, index: int) -> Components | None:
        return None if self.units is None else super()._components(index)

    def gains_if_above(self, margin: float) -> np.ndarray:
        if self.known_gains is not None:
            return self.known_gains[None]
        return self.gains if self.is_plain else np.zeros((1, len(self.errors)))


def _codes(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def units_of_auto(residuals: Residuals) -> Candidate | None:
    """As for one curve: the named units, else the clusters, else tied ages, else the capture dates."""
    problem, fish = residuals.part.problem, residuals.part.data
    if fish.random_effect and fish.offset_factor:
        return Candidate(
            Unit(fish.random_effect, fish.random_effect), fish.covariates.factors[fish.offset_factor].codes
        )
    if problem.varying:
        return None
    if fish.cluster is not None and fish.cluster_name:
        return Candidate(Unit(fish.cluster_name, fish.cluster_name), fish.cluster)
    by_age = Catch(fish.age[None], fish.length[None]).arranged(with_units=False)
    if not problem.misread and not fish.is_weighted and tied(by_age.grouped(by_age.length))[0]:
        return Candidate(Unit("age", fish.age_name if fish.visit is None else None), _codes(fish.age))
    return None if fish.visit is None else Candidate(Unit(CAPTURE_DATE, None), _codes(fish.visit))


def _noticed_hauls(residuals: Residuals) -> Candidate | None:
    fish, name = residuals.part.data, residuals.part.data.noticed_haul_name
    if fish.noticed_haul is None or name is None:
        return None
    codes = _codes(fish.noticed_haul)
    if lies_within(codes, _codes(fish.age)):  # the test of ages serves
        return None
    if any(lies_within(codes, units) or lies_within(units, codes) for units in residuals.part.units):
        return None
    return Candidate(Unit(name, name, found_by_auto=False), codes)


def choice_of(
    residuals: Residuals, candidate: Candidate | None, *, auto: bool, gains: Sequence[float] | None = None
) -> Choice:
    """`gains` are those in AIC of each error model, where the residuals cannot show them."""
    known = None if gains is None else np.array(gains)
    return Choice(AboutOwnCurves(residuals, candidate and candidate.codes, known), auto)


def as_chosen(fish: ExtendedFish, choice: Choice, candidate: Candidate | None) -> ExtendedFish:
    """The fish, in the order of the residuals, with the error model and the random effect that `auto` chose."""
    if candidate and not fish.random_effect and choice.has_random_effect()[0]:
        fish = fish.with_random_effect(candidate.codes, candidate.unit.name)
    words = assumptions.what_was_chosen(choice, candidate and candidate.unit)
    return replace(fish, chosen_error=choice.evidence.errors[choice.adopted_error[0]].name, choice=words)


def flags(residuals: Residuals) -> Iterator[Flag]:
    fish, candidate, hauls = residuals.part.data, units_of_auto(residuals), _noticed_hauls(residuals)
    choice = choice_of(residuals, candidate, auto=fish.choice is not None)
    by_haul = hauls and choice_of(residuals, hauls, auto=False)
    if hauls and by_haul and by_haul.conditions()["clustered"][0]:
        yield assumptions.clustered(by_haul, hauls.unit, f"use {naming('--cluster', hauls.unit.name)}")
    elif candidate and fish.cluster is None and has_plain_residuals(residuals) and choice.conditions()["clustered"][0]:
        yield assumptions.clustered(choice, candidate.unit)
    if choice.conditions()["unequal_spread"][0]:
        yield assumptions.unequal_spread(choice)
