"""What the coordinate of t0 means under pauly, where fish may differ in their seasons.

The paper's t0 is an adjusted age, which a whole turn of ts moves by NGT. Fish with different seasons therefore cannot
share it: the model would change with each turn. They share the real age at length 0 instead.
"""

from collections.abc import Collection
from enum import StrEnum

from jaxvbgf.models import pauly
from jaxvbgf.models.base import Model

T0, TS, NGT = map(pauly.MODEL.names.index, ("t0", "ts", "NGT"))


class Origin(StrEnum):
    T0 = "t0"  # each fish's predictor is its t0, as the model defines it
    ZERO = "zero"  # each fish's predictor is its real age at length 0
    ZERO_FROM_T0 = "zero from t0"  # the same; but the coordinate is the paper's t0, so that it can be held

    @classmethod
    def needed(cls, model: Model, differing: Collection[str]) -> "Origin":
        """For a model whose `differing` parameters are not the same for all fish."""
        if not isinstance(model, pauly.Pauly) or not {"t0", "ts", "NGT"} & set(differing):
            return cls.T0
        return cls.ZERO
