"""The data of one group, of one kind or of several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from jaxvbgf.parameters.origin import Start
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.observed import Observed
from jaxvbgf.wording import series

SourceType = TypeVar("SourceType", bound="OneSource")


class GroupData(Observed):
    """What a problem is fitted to: one source, or several."""

    birthday = "01-01"  # from which its times count
    each: Sequence["OneSource"]

    def of_type(self, kind: type[SourceType]) -> SourceType | None:
        return next((one for one in self.each if isinstance(one, kind)), None)

    @property
    def all_covariates(self) -> Covariates:
        """Of the observations that have any, end to end."""
        found = [one.covariates for one in self.each if one.covariates is not None]
        return Covariates.joined(found) if found else Covariates()

    @property
    def has_true_likelihood(self) -> bool:
        """Whether none of it has sampling weights."""
        return not any(one.is_weighted for one in self.each)


class OneSource(GroupData):
    """Data of one kind. A subclass is a frozen dataclass whose fields JSON can hold."""

    kind: ClassVar[str]  # the name of its `Kind`
    covariates: Covariates | None = None  # of each observation

    @property
    def each(self) -> Sequence["OneSource"]:  # type: ignore[override]
        return (self,)

    @property
    def start(self) -> Start:
        """What these data alone can tell of where the curve starts."""
        raise NotImplementedError

    @property
    def long_fish(self) -> float:
        """The length that 99% of the fish fall short of."""
        raise NotImplementedError

    @property
    def known_ages(self) -> np.ndarray | None:
        """That of each observation, if all are lengths at ages."""
        return None

    @property
    def is_weighted(self) -> bool:
        return False

    def stored(self) -> dict[str, object]:
        """Its fields, for JSON."""
        stored = {one.name: getattr(self, one.name) for one in fields(self) if one.name != "covariates"}  # type: ignore[arg-type]
        return stored if self.covariates is None else stored | {"covariates": self.covariates.stored()}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        found = {name: np.array(one, np.float64) if isinstance(one, list) else one for name, one in stored.items()}
        if "covariates" in stored:
            found["covariates"] = Covariates.restored(stored["covariates"])
        return cls(**found)


@dataclass(frozen=True, eq=False)
class Sources(GroupData):
    """Each is already in its fixed order."""

    each: tuple[OneSource, ...] = field()
    group: dict[str, Label] = field(default_factory=dict)
    birthday: str = "01-01"
    vouched: bool = False  # whether the user has said that their lengths are in one unit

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
