"""The data of one group, of one kind or of several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from jaxvbgf.models.base import Parameter
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.observed import Observed
from jaxvbgf.summed.part import Part
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.wording import series

SourceType = TypeVar("SourceType", bound="OneSource")


class OneSource(Observed):
    """Data of one kind, in a fixed order. A subclass is a frozen dataclass whose fields JSON can hold."""

    kind: ClassVar[str]
    method: ClassVar[str]  # its likelihood, in sentences
    own_parameters: ClassVar[tuple[Parameter, ...]]  # that it adds to the curve's. No two kinds use one name.
    true_likelihood: ClassVar[bool] = True  # and not one with sampling weights

    @classmethod
    def parameters(cls, recruitments: int | None) -> Sequence[Parameter]:
        return cls.own_parameters

    def part(self, problem: SummedProblem) -> Part:
        raise NotImplementedError

    @property
    def origin(self) -> str | None:
        """What these data alone can tell of where the curve starts."""
        raise NotImplementedError

    @property
    def long_fish(self) -> float:
        """The length that 99% of the fish fall short of."""
        raise NotImplementedError

    @property
    def oldest(self) -> float:
        """Of the ages that are known."""
        return 0.0

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """From its fields as JSON has them."""
        return cls(
            **{name: np.array(one, np.float64) if isinstance(one, list) else one for name, one in stored.items()}
        )


@dataclass(frozen=True, eq=False)
class Sources(Observed):
    each: tuple[OneSource, ...]
    group: dict[str, Label] = field(default_factory=dict)
    birthday: str = "01-01"  # from which their times count
    vouched: bool = False  # whether the user has said that their lengths are in one unit

    @property
    def kinds(self) -> tuple[type[OneSource], ...]:
        return tuple(type(one) for one in self.each)

    @property
    def true_likelihood(self) -> bool:
        return all(one.true_likelihood for one in self.each)

    def of_type(self, kind: type[SourceType]) -> SourceType | None:
        return next((one for one in self.each if isinstance(one, kind)), None)

    @property
    def n(self) -> int:
        return sum(one.n for one in self.each)

    def units(self) -> np.ndarray:
        firsts = np.cumsum([0, *(one.independent for one in self.each)])
        return np.concatenate([first + one.units() for first, one in zip(firsts, self.each, strict=False)])

    @property
    def clustered(self) -> bool:
        return self.independent < len(self.units())

    @property
    def drawn(self) -> str:
        return series(one.drawn for one in self.each)

    @property
    def counted(self) -> str:
        return series(one.counted for one in self.each)

    def ordered(self) -> Self:
        return self
