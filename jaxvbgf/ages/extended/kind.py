"""Aged fish as a kind of data: which form its part takes, how that is resampled, and how its options are stored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxvbgf.ages.extended import residuals, schemes
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.by_fish import ByFish
from jaxvbgf.ages.extended.cells import InCells
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.problem import AgeOptions, ExtendedProblem
from jaxvbgf.ages.extended.readers import CV_RANGE
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.scatter import SD_AND_CV, Scatter
from jaxvbgf.analysis.checks import Check
from jaxvbgf.errors import InputError, as_number
from jaxvbgf.summed.part import Scheme
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.wording import option


class _Resampled(AgedPart):
    def scheme(self, x: np.ndarray) -> Scheme:
        return schemes.scheme_of(self, x)

    def checks(self, x: np.ndarray) -> dict[str, Check]:
        return residuals.Residuals(self, x).checks()


class _InCells(_Resampled, InCells):
    pass


class _ByFish(_Resampled, ByFish):
    pass


def refuse_what_varying_cannot_have(given: Mapping[str, Any]) -> None:
    """Of some keywords of `fit`."""
    reasons = {
        "min_length": "a unit's own curve would change which of its fish were sampled",
        "length_bins": "a unit's own curve would change which of its fish were sampled",
        "readings": "each unit's curve would have to be integrated out with every true age of its fish",
        "ageing_cv": "each unit's curve would have to be integrated out with every true age of its fish",
    }
    for name, why in reasons.items():
        if given.get("varying") and given.get(name) is not None:
            raise InputError(
                f"{option('varying')} cannot be combined with {option(name)}, as {why}. Name the units with "
                f"{option('cluster')} instead, or make the grouping a covariate."
            )


def of_the_sampling(fish: ExtendedFish) -> Iterator[str]:
    """In sentences, the factors that it adds to the likelihood."""
    if fish.min_length is not None:
        yield "Each fish's likelihood was divided by its chance of reaching the minimum length."
    if fish.is_weighted:
        yield "Each aged fish was weighted by the number measured in its length class over the number aged in it."


@dataclass(frozen=True, eq=False)
class Ages(AgeOptions):
    @classmethod
    def of(
        cls, error: str | ErrorModel | None, robust: object, *, misread: bool, ageing_cv: object, **others: Any
    ) -> Self:
        """Check a user's choices."""
        if not isinstance(robust, bool | np.bool_):
            raise InputError(f"robust is {robust!r:.60}. Give True or False.")
        cv = None if ageing_cv is None else as_number("The ageing CV", ageing_cv)
        if cv is not None and not CV_RANGE[0] <= cv <= CV_RANGE[1]:
            raise InputError(f"The ageing CV is {cv:g}. Give a share from {CV_RANGE[0]} to 1, such as 0.1 for 10%.")
        return cls(Scatter.named(error, robust=bool(robust)), misread, cv, **others)

    def part(self, problem: SummedProblem, data: ExtendedFish) -> AgedPart:
        return (_ByFish if self.misread else _InCells)(ExtendedProblem.of(problem), data)

    def method(self, data: ExtendedFish) -> str:
        if self.scatter.with_cv and not self.scatter.robust:
            sentences = [f"Length at age was normal, with {self.scatter.description}."]
        else:
            sentences = [f"Length at age had {self.scatter.description}."]
        if data.random_effect:
            sentences.append(f"The fish of one {data.random_effect} shared a normal offset.")
        sentences += [*self.about_readings(), *of_the_sampling(data)]
        if data.is_weighted:
            sentences.append("The weights were scaled to sum to their effective number.")
        return " ".join(sentences)

    def stored(self) -> dict[str, object]:
        """For a joint fit."""
        scatter = self.scatter
        fields = {"error": scatter.name, "robust": scatter.robust, "misread": self.misread}
        return {"ages": fields | {"ageing_cv": self.ageing_cv, "nodes": self.nodes}}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        options = dict(stored.get("ages", {}))
        scatter = Scatter.named(options.pop("error", SD_AND_CV), robust=options.pop("robust", False))
        return cls(scatter, in_joint=True, **options)
