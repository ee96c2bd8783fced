"""The models by name. A module of this folder that defines `MODEL` is in the catalogue."""

import functools
from collections.abc import Sequence
from typing import cast

from jaxvbgf.errors import InputError, one_of, unknown
from jaxvbgf.models.base import Model
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.catalogues import defined_in

PAPER = ("typical", "somers", "pauly")


@functools.cache
def catalogue() -> dict[str, Model]:
    """The paper's three models, then the others in the order of their names."""
    return defined_in(__package__, Model, first=PAPER)


def of_the_paper(models: str | Sequence[str] | None, whose: str) -> list[Bertalanffy]:
    """The paper's models that are named, or else all three, for data that can have no other curve."""
    if models is None:
        models = PAPER
    names = [models] if isinstance(models, str) else models
    if not names:
        raise InputError(f"No model was named. Choose from {', '.join(PAPER)}.")
    chosen = dict.fromkeys(one_of(f"model for {whose},", str(name).lower(), PAPER) for name in names)
    return [cast(Bertalanffy, catalogue()[name]) for name in chosen]


def get_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model.lower() not in catalogue():
        error = unknown("model", model, catalogue())
        if callable(model):
            error.args = ("To fit a function of your own, pass model=jaxvbgf.custom_model(function).",)
        raise error
    return catalogue()[model.lower()]
