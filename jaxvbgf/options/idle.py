"""Sentences for options that were given, but that nothing in the call could use.

An option that is applied and happens to change nothing, as a bound that is not reached does, is not among them.
"""

from collections.abc import Iterable, Sized

from jaxvbgf.options.declaring import Options
from jaxvbgf.wording import no_effect


def was_given(options: Options, name: str) -> bool:
    """Whether the call has this option, with a value other than its default."""
    if name not in options.__dataclass_fields__:
        return False
    value: object = getattr(options, name)
    default = options.__dataclass_fields__[name].default
    if value is None or (isinstance(value, Sized) and not isinstance(value, str) and not len(value)):
        return False
    return not (isinstance(value, str | int | float) and value == default)


def idle(options: Options, names: Iterable[str], why: str) -> list[str]:
    """A sentence that it had no effect, for each of the named options that was given."""
    return [no_effect(name, why) for name in names if was_given(options, name)]


NO_REPLICATES = "no replicates were drawn. Give --bootstrap a number above 0, or leave it out"
