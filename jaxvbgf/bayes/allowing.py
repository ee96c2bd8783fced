"""Let a public call take priors. Nothing else of this room is imported until it is given some."""

import functools
import pkgutil
from collections.abc import Callable
from typing import Literal, TypeVar

from jaxvbgf.errors import InputError
from jaxvbgf.options.fitting import Draws, Priors
from jaxvbgf.wording import option

_Options = TypeVar("_Options", bound=Priors)
_Result = TypeVar("_Result")


def refuse_draws_without_priors(options: Priors) -> None:
    if options.part(Draws).draws != Draws().draws:
        raise InputError(f"{option('draws')} is for a posterior. Add --prior (priors=), or leave it out.")


def allows_priors(
    call: Literal["fit", "compare", "analyse"],
) -> Callable[[Callable[[_Options], _Result]], Callable[[_Options], _Result]]:
    """With priors, the function of that name in `calls.py` takes over, and uses this one for the likelihood alone."""

    def decorate(by_likelihood: Callable[[_Options], _Result]) -> Callable[[_Options], _Result]:
        @functools.wraps(by_likelihood)
        def either(options: _Options) -> _Result:
            if options.priors is None or (isinstance(options.priors, dict) and not options.priors):
                refuse_draws_without_priors(options)
                return by_likelihood(options)
            return pkgutil.resolve_name(f"jaxvbgf.bayes.calls:{call}")(options, by_likelihood)

        return either

    return decorate
