"""The keywords of public functions."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from jaxvbgf.errors import InputError, unknown

Notify = Callable[[str], None]  # gets each note about what was guessed or chosen
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def explains_unknown_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a misspelt keyword an InputError that suggests the right one."""
    known = inspect.signature(function).parameters
    mistakes = {"model": f"{function.__name__} takes models=, in the plural: one name or a list."}
    if function.__name__ == "fit":
        mistakes["by"] = "fit takes one group of fish. For several, use compare or compare_groups."

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords:
            if name not in known:
                raise InputError(mistakes[name]) if name in mistakes else unknown("option", name, known)
        return function(*args, **keywords)

    return checked
