"""A digest of all that a study's results depend on, by which it knows its own checkpoints."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxvbgf.simulation.kinds import AnyMethod, AnyScenario
from jaxvbgf.version import __version__


class Fingerprint(NamedTuple):
    """The last two fields are empty if all the models are built in, and in the checkpoints of earlier releases."""

    design: str
    code: str = ""  # what the user's own curves and error models compute
    traced_by: str = ""  # the versions under which two digests of code can be compared

    @classmethod
    def parse(cls, text: str) -> "Fingerprint":
        return cls(*text.split("-", 2))

    def __str__(self) -> str:
        return "-".join(filter(None, self))


def fingerprint_of(seed: int, datasets: int, method: AnyMethod, scenarios: Sequence[AnyScenario]) -> Fingerprint:
    """The checkpoints of every release hold this, so the way it is made must not change."""
    design, recipe = hashlib.sha256(), method.recipe(scenarios)
    of_method = [seed, datasets, method.bootstrap, method.level, *next(recipe)]
    for parts in itertools.chain([of_method], recipe):
        design.update(json.dumps(parts, sort_keys=True, default=np.ndarray.tolist).encode())
    if not any(code := method.own_code(scenarios)):
        return Fingerprint(design.hexdigest())
    return Fingerprint(design.hexdigest(), digest(code), f"{jax.__version__}+{__version__}")


def digest(parts: Sequence[object]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
