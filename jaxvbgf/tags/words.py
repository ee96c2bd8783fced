"""What the reports of increments say, with covariates or without."""

from collections.abc import Iterable, Sequence

from jaxvbgf.wording import series

FIGURES = {
    "growth": "Mean growth in a year against length. Ticks mark the lengths at release, beyond which it is a guess.",
    "segments": "Each animal as a segment, which starts where the curve has its length at release. Time is on the "
    "model's clock, so that the seasons are taken out. Any animal beyond the asymptote starts at the right.",
    "season": "The rate of growth through the year, as a multiple of its yearly mean.",
    "residuals": "Residuals, each over its own SD. A trend shows where the curve misses, and a funnel that the error "
    "terms do.",
}
REFERENCES = (
    "Fabens, A. J. 1965. Properties and fitting of the von Bertalanffy growth curve. Growth 29:265–289.",
    "Francis, R. I. C. C. 1988. Maximum likelihood estimation of growth and growth variability from tagging data. "
    "New Zealand Journal of Marine and Freshwater Research 22:42–51.",
)
_TERMS = {
    "s": "s is the SD of measurement error",
    "nu": "nu the CV of growth among animals",
    "m": "m the mean measurement error",
    "p": "p the share of outliers",
}


def about_the_terms(sets: Iterable[Sequence[str]]) -> str:
    terms = dict.fromkeys(term for terms in sets for term in ("s", *terms))
    return f"Growth is per year. {series(_TERMS[term] for term in terms)}."
