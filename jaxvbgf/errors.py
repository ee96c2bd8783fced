"""The error and the warning that the package raises for its users."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Something about the data that the user should know, such as rows left out."""


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def one_of(kind: str, name: str, choices: Iterable[str]) -> str:
    """`name`, if it is among the choices."""
    if name not in list(choices):
        raise unknown(kind, name, choices)
    return name


def whole_number(what: str, value: Any, lowest: int, highest: int) -> int:
    """`value` as an int within limits. 1e5 counts as a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not lowest <= float(value) or value % 1:
        raise InputError(f"{what} is {value!r}. Give a whole number from {lowest:,} up.")
    if not value <= highest:
        raise InputError(f"{what} is {value:,}, past the limit of {highest:,}. Give a smaller number.")
    return int(value)  # type: ignore[call-overload]


def as_number(what: str, value: object, *, finite: bool = True) -> float:
    """A float, or an error that begins with `what`."""
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or (finite and math.isinf(number)):
        wanted = "a finite number" if finite else "a number"
        raise InputError(f"{what} is {value!r}. Give {wanted}.")
    return number


def warn(*messages: str) -> None:
    """Raise each message as a DataWarning, from the caller's own line."""
    level, frame, package = 1, sys._getframe(), os.path.dirname(__file__) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=level)
