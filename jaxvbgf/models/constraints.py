"""Check a user's bounds and fixed values against a model."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeVar

from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.models.base import L0, UNBOUNDED, Model, Parameter, Range

Bounds = Mapping[str, tuple[float | None, float | None]]  # by parameter; None is no bound
Value = TypeVar("Value")
_HARDLY = 0.011  # beyond a limit, as 0 is beyond that of a spread


def as_range(name: str, value: Sequence[float | None]) -> Range:
    """(lower, upper), where None stands for no bound."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} are {value!r}. Give a pair: (lower, upper).") from None
    low = -math.inf if low is None else as_number(f"The lower bound of {name}", low, finite=False)
    high = math.inf if high is None else as_number(f"The upper bound of {name}", high, finite=False)
    if low > high:
        raise InputError(f"The bounds of {name} are crossed: {low:g} is above {high:g}. Give the lower first.")
    return low, high


def constrainable(model: Model) -> dict[str, Parameter]:
    """What can be bounded or fixed: the parameters, and for most models the length at age 0."""
    return {p.name: p for p in (*model.parameters, *([L0] if model.position else []))}


def check_value(parameter: Parameter, value: object, role: str) -> float:
    """A value that the parameter can take. `role` says how it was given, such as "fixed at"."""
    number = as_number(f"{parameter.name} cannot be {role} that: it", value)
    if not parameter.lower <= number <= parameter.highest or (parameter.positive and number == 0):
        limits = []
        if parameter.lower > -math.inf:
            limits.append(f"{'above' if parameter.positive else 'at least'} {parameter.lower:g}")
        if parameter.highest < math.inf:
            limits.append(f"at most {parameter.highest:g}")
        meaning = f" ({parameter.meaning})" if parameter.meaning else ""
        raise InputError(f"{parameter.name}{meaning} cannot be {role} {number:g}. It must be {' and '.join(limits)}.")
    return number


def by_name(role: str, given: Mapping[str, Value] | None, known: Collection[str], whose: str) -> dict[str, Value]:
    """The user's bounds or fixed values, as `role` says, if each is of a known parameter."""
    if given is None:
        return {}
    if not hasattr(given, "keys"):
        raise InputError(f"{role} must map parameter names to values, but is {given!r}.")
    for name in dict(given):
        if name not in known:
            raise unknown(f"parameter of {whose},", name, known)
    return dict(given)


def check_each_reaches(known: Collection[str], *given: Iterable[str] | None) -> None:
    """Each of the user's constraints must name a parameter of one of the models that are compared."""
    for names in given:
        for name in names or ():
            if name not in known:
                raise unknown("parameter of the chosen models,", name, known)


def reaching(given: Mapping[str, Value] | None, known: Collection[str]) -> dict[str, Value]:
    """The constraints that a model with the `known` parameters gets."""
    return {name: value for name, value in (given or {}).items() if name in known}


def check_fixed(parameter: Parameter, value: object, bounds: Range) -> float:
    number, (low, high) = check_value(parameter, value, "fixed at"), bounds
    if not low <= number <= high:
        raise InputError(
            f"{parameter.name} is fixed at {number:g}, outside its bounds {low:g} to {high:g}. Drop one of the two."
        )
    return number


def ranges_of(
    known: Mapping[str, Parameter], whose: str, bounds: Bounds | None, fixed: Mapping[str, float] | None
) -> dict[str, Range]:
    """The range of each known parameter. A fixed value is a range of no width."""
    bounded, held = by_name("bounds", bounds, known, whose), by_name("fixed", fixed, known, whose)
    ranges = {name: (float(p.lower), float(p.upper)) for name, p in known.items()}
    for name, value in bounded.items():
        low, high = as_range(name, value)
        _, upper_end = value
        parameter = known[name]
        if low == high or low > parameter.highest or high <= parameter.lower:
            check_value(parameter, low if low > parameter.highest else high, "held to")
        if parameter.angle and high - low > 1:
            continue  # every time of year is within them
        if upper_end is None and low < parameter.upper:
            high = parameter.upper  # an end that is left out keeps its default
        ranges[name] = (max(low, float(parameter.lower)), min(high, float(parameter.highest)))
    for name, given in held.items():
        number = check_fixed(known[name], given, ranges[name] if name in bounded else UNBOUNDED)
        ranges[name] = (number, number)
    return ranges


def bounds_cut_short(known: Mapping[str, Parameter], bounds: Bounds | None) -> list[str]:
    """A sentence for each bound that lies clearly beyond a limit of ours. That nothing is below 0 needs no saying."""
    sentences = []
    for name, ends in reaching(bounds, known).items():
        low, high = as_range(name, ends)
        parameter = known[name]
        cut = []
        if parameter.highest + _HARDLY < high < math.inf:
            cut.append(("upper", high, parameter.highest))
        if parameter.lower and -math.inf < low < parameter.lower - _HARDLY:
            cut.append(("lower", low, parameter.lower))
        sentences += [
            f"The {side} bound of {name}, {end:g}, had no effect, as {name} cannot go beyond {limit:g} in this model."
            for side, end, limit in cut
        ]
    return sentences


def resolve_ranges(model: Model, bounds: Bounds | None, fixed: Mapping[str, float] | None) -> dict[str, Range]:
    """The range of everything constrainable."""
    ranges = ranges_of(constrainable(model), f"the {model.name} model", bounds, fixed)
    if model.position and ranges["L0"] != UNBOUNDED:
        if ranges[model.position] != UNBOUNDED:
            raise InputError(f"L0 and {model.position} each set where the curve starts. Constrain only one of them.")
        if ranges["L0"][0] >= ranges["Linf"][1]:
            raise InputError("L0 is not below Linf, so the curve cannot rise. Lower L0 or raise Linf.")
        if model.position == "ti" and ranges["L0"][1] <= 0:
            raise InputError(f"The {model.name} curve is never 0 or less. Give L0 a positive value.")
    return ranges
