"""The error models by name. A module of this folder that defines `ERROR` is in the catalogue."""

import functools

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.errors import InputError, unknown
from jaxvbgf.runtime.catalogues import defined_in

AUTO = "auto"  # no error model, but a request to choose one
CHOICES = ("normal", "cv", "lognormal")  # that it chooses among
LINEAR = "linear"  # normal error whose SD has a slope to estimate, which takes the extended model


@functools.cache
def catalogue() -> dict[str, ErrorModel]:
    """Normal error, then the others in the order of their names."""
    return defined_in(__package__, ErrorModel, first=("normal",))


def get_error(error: str | ErrorModel) -> ErrorModel:
    if isinstance(error, ErrorModel):
        return error
    if error == LINEAR:
        raise InputError(
            "An SD linear in the mean length is fitted by fit, compare, analyse and studies alone. Choose another "
            "error model; or to test groups, use analyse with by, or make them a covariate."
        )
    if not isinstance(error, str) or error not in catalogue():
        raise unknown("error model", error, [*catalogue(), LINEAR, AUTO])
    return catalogue()[error]
