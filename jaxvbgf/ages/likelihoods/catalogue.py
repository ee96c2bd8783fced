"""The error models by name. A module of this folder that defines `ERROR` is in the catalogue."""

import functools

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.errors import unknown
from jaxvbgf.runtime.catalogues import defined_in

AUTO = "auto"  # no error model, but a request to choose one
CHOICES = ("normal", "cv", "lognormal")  # that it chooses among


@functools.cache
def catalogue() -> dict[str, ErrorModel]:
    """Normal error, then the others in the order of their names."""
    return defined_in(__package__, ErrorModel, first=("normal",))


def get_error(error: str | ErrorModel) -> ErrorModel:
    if isinstance(error, ErrorModel):
        return error
    if not isinstance(error, str) or error not in catalogue():
        raise unknown("error model", error, [*catalogue(), AUTO])
    return catalogue()[error]
