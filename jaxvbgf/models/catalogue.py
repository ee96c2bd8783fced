"""The models by name. A module of this folder that defines `MODEL` is in the catalogue."""

import functools
import importlib
import pkgutil
from pathlib import Path

from jaxvbgf.errors import unknown
from jaxvbgf.models.base import Model

PAPER = ("typical", "somers", "pauly")


@functools.cache
def catalogue() -> dict[str, Model]:
    """The paper's three models, then the others in the order of their names."""
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"{__package__}.{name}") for name in names]
    models = {module.MODEL.name: module.MODEL for module in modules if hasattr(module, "MODEL")}
    return {name: models[name] for name in (*PAPER, *models)}


def get_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    if not isinstance(model, str) or model.lower() not in catalogue():
        error = unknown("model", model, catalogue())
        if callable(model):
            error.args = ("To fit a function of your own, pass model=jaxvbgf.custom_model(function).",)
        raise error
    return catalogue()[model.lower()]
