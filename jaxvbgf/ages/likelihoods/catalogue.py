"""The error models by name. A module of this folder that defines `ERROR` is in the catalogue."""

import functools
import importlib
import pkgutil
from pathlib import Path

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.errors import unknown

AUTO = "auto"  # no error model, but a request to choose one


@functools.cache
def catalogue() -> dict[str, ErrorModel]:
    """Normal error, then the others in the order of their names."""
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"{__package__}.{name}") for name in names]
    errors = {module.ERROR.name: module.ERROR for module in modules if hasattr(module, "ERROR")}
    return {name: errors[name] for name in ("normal", *errors)}


def get_error(error: str | ErrorModel) -> ErrorModel:
    if isinstance(error, ErrorModel):
        return error
    if not isinstance(error, str) or error not in catalogue():
        raise unknown("error model", error, [*catalogue(), AUTO])
    return catalogue()[error]
