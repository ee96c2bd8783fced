"""The kinds of resampling by name."""

from jaxvbgf.errors import one_of
from jaxvbgf.likelihoods.likelihood import Likelihood
from jaxvbgf.resampling import cases, fixed_ages
from jaxvbgf.resampling.base import Original, Scheme

FIXED_AGES: dict[str, type[Scheme]] = {
    "residuals": fixed_ages.Residuals,
    "wild": fixed_ages.Wild,
    "parametric": fixed_ages.Parametric,
    "studentised": fixed_ages.Studentised,
}
SCHEMES: dict[str, type[Scheme]] = {
    **FIXED_AGES,
    "cases": cases.Cases,
    "stratified": cases.Stratified,
    "clusters": cases.Clusters,
}


def check_scheme(name: str) -> str:
    return one_of("kind of resampling", name, SCHEMES)


def suited_scheme(likelihood: Likelihood, chosen: bool) -> str:
    """The default: the paper's for least squares, unless that was `chosen` by error="auto"."""
    return "residuals" if likelihood.least_squares and not chosen else "studentised"


def make_scheme(name: str, original: Original) -> Scheme:
    return SCHEMES[check_scheme(name)](original)
