"""The numbers and labels that growth may depend on, once they have been read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxvbgf.samples.groups import Label, label_key


class Factor(NamedTuple):
    codes: np.ndarray  # of each fish's level, or -1
    levels: tuple[Label, ...]

    def take(self, rows: np.ndarray) -> "Factor":
        """With only the levels that those rows have."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return Factor(codes, tuple(self.levels[code] for code in present))

    def codes_among(self, levels: Sequence[Label]) -> np.ndarray:
        """For each fish, the place of its level among these, which include the factor's own."""
        if tuple(levels) == self.levels:
            return self.codes
        keys = [label_key(str(level)) for level in levels]
        return np.array([keys.index(label_key(str(level))) for level in self.levels])[self.codes]

    @classmethod
    def joined(cls, each: Sequence["Factor"]) -> "Factor":
        """Those of several tables, end to end. The levels keep the order of the first table that has them all."""
        every = {label_key(str(level)): level for factor in reversed(each) for level in factor.levels}
        complete = (factor.levels for factor in each if len(factor.levels) == len(every))
        levels = next(complete, tuple(every[key] for key in sorted(every, key=str)))
        return cls(np.concatenate([factor.codes_among(levels) for factor in each]), levels)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A value for each fish, under the name that the user gave the column."""

    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    factors: Mapping[str, Factor] = field(default_factory=dict)  # the groupings among them

    def take(self, rows: np.ndarray) -> "Covariates":
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return Covariates(numbers, {name: factor.take(rows) for name, factor in self.factors.items()})

    @property
    def arrays(self) -> list[np.ndarray]:
        return [*(factor.codes for factor in self.factors.values()), *self.numbers.values()]

    @classmethod
    def joined(cls, each: Sequence["Covariates"]) -> "Covariates":
        """The columns that several tables all have, end to end."""
        if len(each) == 1:
            return each[0]
        numbers = [name for name in each[0].numbers if all(name in one.numbers for one in each)]
        factors = [name for name in each[0].factors if all(name in one.factors for one in each)]
        return cls(
            {name: np.concatenate([one.numbers[name] for one in each]) for name in numbers},
            {name: Factor.joined([one.factors[name] for one in each]) for name in factors},
        )

    def stored(self) -> dict[str, object]:
        """For JSON."""
        return {"numbers": self.numbers, "factors": {name: factor._asdict() for name, factor in self.factors.items()}}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Covariates":
        numbers = {name: np.array(values, np.float64) for name, values in stored["numbers"].items()}
        factors = {
            name: Factor(np.array(factor["codes"], np.int64), tuple(factor["levels"]))
            for name, factor in stored["factors"].items()
        }
        return cls(numbers, factors)
