"""The kinds of resampling by name, and which of them suit each way of sampling."""

from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.likelihoods.stratified import LengthStratified
from jaxvbgf.ages.likelihoods.truncated import Truncated
from jaxvbgf.ages.resampling import cases, counted, designs, fixed_ages
from jaxvbgf.ages.resampling.base import Original, Scheme
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.wording import option

FIXED_AGES: dict[str, type[Scheme]] = {
    "residuals": fixed_ages.Residuals,
    "wild": fixed_ages.Wild,
    "parametric": fixed_ages.Parametric,
    "studentised": fixed_ages.Studentised,
}
_WHOLE_FISH: dict[str, type[Scheme]] = {
    "cases": cases.Cases,
    "stratified": cases.Stratified,
    "clusters": cases.Clusters,
}
SCHEMES = FIXED_AGES | _WHOLE_FISH

_SUITED: dict[type[Likelihood], dict[str, type[Scheme]]] = {
    Likelihood: SCHEMES,
    Truncated: {"studentised": designs.StudentisedAboveLimit, "parametric": designs.AboveLimit, **_WHOLE_FISH},
    LengthStratified: {"two-stage": designs.TwoStage},
}
_WHY_NOT = {
    Likelihood: "repeats ageing by length class, so it needs --length-bins",
    Truncated: "would give fish below the minimum length",
    LengthStratified: "would not repeat the choice of fish by length class",
}
_COUNTED: dict[str, type[Scheme]] = {
    "residuals": counted.Residuals,
    "wild": counted.Wild,
    "parametric": counted.Residuals,
    "studentised": counted.Studentised,
    "cases": counted.Cases,
    "stratified": counted.Stratified,
    "clusters": cases.Clusters,  # they are drawn whole, however many fish they hold
}


def can_resample(name: str, likelihood: Likelihood) -> bool:
    return name in _SUITED[type(likelihood)]


def check_scheme(name: str, likelihood: Likelihood | None = None) -> str:
    """The name, if it is known and suits the likelihood."""
    one_of("kind of resampling", name, [*SCHEMES, "two-stage"])
    if likelihood and not can_resample(name, likelihood):
        why = _WHY_NOT[Likelihood if name == "two-stage" else type(likelihood)]
        suited = _SUITED[type(likelihood)]
        raise InputError(f"Resampling {name!r} {why}. Leave {option('resample')} out, or give: {', '.join(suited)}.")
    return name


def suited_scheme(likelihood: Likelihood, chosen: bool) -> str:
    """The default: the paper's for plain least squares, unless that was `chosen` by error="auto"."""
    if can_resample("two-stage", likelihood):
        return "two-stage"
    return "residuals" if likelihood.plain and not chosen else "studentised"


def make_scheme(name: str, original: Original) -> Scheme:
    likelihood = original.likelihood
    check_scheme(name, likelihood)
    by_counts = likelihood.random_sample and original.fish.count is not None
    return (_COUNTED if by_counts else _SUITED[type(likelihood)])[name](original)
