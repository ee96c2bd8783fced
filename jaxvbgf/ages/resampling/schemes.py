"""The kinds of resampling by name, and which of them suit each way of sampling."""

from jaxvbgf.ages.likelihoods.likelihood import Likelihood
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

# By `Likelihood.design`.
_OF_DESIGN: dict[str | None, dict[str, type[Scheme]]] = {
    None: SCHEMES,
    "min_length": {"studentised": designs.StudentisedAboveLimit, "parametric": designs.AboveLimit, **_WHOLE_FISH},
    "length_bins": {"two-stage": designs.TwoStage},
}
_WHY_NOT = {
    None: "repeats ageing by length class, so it needs --length-bins",
    "min_length": "would give fish below the minimum length",
    "length_bins": "would not repeat the choice of fish by length class",
}
_COUNTED: dict[str, type[Scheme]] = {
    "residuals": counted.Residuals,
    "wild": counted.Wild,
    "parametric": counted.Residuals,
    "studentised": counted.Studentised,
    "cases": counted.Cases,
    "stratified": counted.Stratified,
    "clusters": counted.Clusters,
}


def check_scheme(name: str, likelihood: Likelihood | None = None) -> str:
    """The name, if it is known and suits the likelihood."""
    one_of("kind of resampling", name, [*SCHEMES, "two-stage"])
    if likelihood and name not in (suited := _OF_DESIGN[likelihood.design]):
        why = _WHY_NOT[None if name == "two-stage" else likelihood.design]
        raise InputError(f"Resampling {name!r} {why}. Leave {option('resample')} out, or give: {', '.join(suited)}.")
    return name


def suited_scheme(likelihood: Likelihood, chosen: bool) -> str:
    """The default: the paper's for plain least squares, unless that was `chosen` by error="auto"."""
    if likelihood.design == "length_bins":
        return "two-stage"
    return "residuals" if likelihood.plain and not chosen else "studentised"


def make_scheme(name: str, original: Original) -> Scheme:
    design = original.likelihood.design
    check_scheme(name, original.likelihood)
    return (_COUNTED if design is None and original.fish.count is not None else _OF_DESIGN[design])[name](original)
