"""The models by name. A module of this folder that defines `MODEL` is in the catalogue."""

import functools

from jaxvbgf.errors import unknown
from jaxvbgf.models.base import Model
from jaxvbgf.runtime.catalogues import defined_in

PAPER = ("typical", "somers", "pauly")


@functools.cache
def catalogue() -> dict[str, Model]:
    """The paper's three models, then the others in the order of their names."""
    return defined_in(__package__, Model, first=PAPER)


def get_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model.lower() not in catalogue():
        error = unknown("model", model, catalogue())
        if callable(model):
            error.args = ("To fit a function of your own, pass model=jaxvbgf.custom_model(function).",)
        raise error
    return catalogue()[model.lower()]
