"""Sentences that the methods of any report may have."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol

from jaxvbgf.models.base import Model, Range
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


class Constrained(Protocol):
    @property
    def ranges(self) -> Mapping[str, Range]: ...


def constraints(problems: Iterable[Constrained]) -> Iterator[str]:
    """The bounds in force, whether the user's or the model's own, and the fixed values."""
    bounds: dict[str, None] = {}
    fixed: dict[str, None] = {}
    for problem in problems:
        for name, (low, high) in problem.ranges.items():
            if low == high:
                fixed[f"{name} at {low:.10g}"] = None
            elif math.isfinite(high):
                bounds[f"{low:.10g} ≤ " * math.isfinite(low) + f"{name} ≤ {high:.10g}"] = None
            elif math.isfinite(low):
                bounds[f"{name} ≥ {low:.10g}"] = None
    if bounds:
        yield f"The bounds were {series(bounds)}."
    if fixed:
        yield f"We fixed {series(fixed)}."
