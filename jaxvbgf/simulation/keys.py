"""Check the keys and values of a study's design."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.models.base import Model, Parameter
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.models.constraints import check_value

MOST_FISH = 1_000_000


def section_of(name: str, given: object) -> dict[str, Any]:
    """A section of the design, with plain lists in place of tuples, ranges and arrays."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic | pd.Series):
            return value.tolist()
        return [*map(plain, value)] if isinstance(value, list | tuple | range) else value

    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a table of keys and values, like [{name}] in a study file.")
    return {key: plain(value) for key, value in given.items()}


def check_keys(name: str, section: Mapping[str, Any], known: Iterable[str]) -> None:
    keys = [f"{name}.{key}" for key in dict.fromkeys(known)]
    for key in section:
        if f"{name}.{key}" not in keys:
            raise unknown("key", f"{name}.{key}", keys)


def number_within(key: str, value: object, low: float, high: float) -> float:
    number = as_number(key, value)
    if not low <= number <= high:
        raise InputError(
            f"{key} is {number:g}. Give a number from {low:g} {f'to {high:g}' if high < math.inf else 'up'}."
        )
    return number


def numbers_within(key: str, values: object, low: float, high: float) -> np.ndarray:
    if not isinstance(values, list) or not 0 < len(values) <= MOST_FISH:
        raise InputError(f"{key} must be a list of 1 to {MOST_FISH:,} numbers.")
    return np.sort([number_within(key, value, low, high) for value in values])


def months_of(given: object) -> np.ndarray:
    months = np.unique(numbers_within("sampling.months", given, 1, 12))
    if (months % 1).any():
        raise InputError("sampling.months must be whole numbers from 1 to 12.")
    return months


def true_value(parameter: Parameter, given: object) -> float:
    key = f"truth.{parameter.name}"
    return check_value(parameter, number_within(key, given, -math.inf, math.inf), f"given in {key} as")


def model_of(key: str, name: str | Model) -> Model:
    try:
        return get_model(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
