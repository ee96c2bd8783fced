"""Sentences that the methods of any report may have."""

from collections.abc import Iterable, Mapping, Sequence

from jaxvbgf.models.base import Model
from jaxvbgf.wording import series

_OGLE = (
    "Ogle, D. H. 2017. An algorithm for the von Bertalanffy seasonal cessation in growth function of Pauly et al. "
    "(1992). Fisheries Research. doi:10.1016/j.fishres.2016.09.020"
)
SOLVERS = {
    "lm": "a bounded Levenberg–Marquardt algorithm",
    "jaxopt": "the Levenberg–Marquardt algorithm of jaxopt, with bounds imposed by transformation",
}


def model_list(models: Sequence[Model]) -> str:
    names = series(model.name + f" ({model.citation})" * bool(model.citation) for model in models)
    return f"the {names} growth function" + "s" * (len(models) > 1)


def references(models: Iterable[Model]) -> list[str]:
    return [_OGLE] if any("Ogle 2017" in model.citation for model in models) else []


def software(versions: Mapping[str, str]) -> str:
    names = {"jax": "JAX", "numpy": "NumPy", "python": "Python"}
    return f"The software was {series(f'{names.get(name, name)} {number}' for name, number in versions.items())}."


def either(values: Iterable[float]) -> str:
    """The values that a setting takes over the scenarios of a study."""
    distinct = [f"{value:,.6g}".replace("inf", "∞") for value in sorted(set(values))]
    return " or ".join(distinct) if len(distinct) <= 6 else f"{distinct[0]} to {distinct[-1]}"
