"""From what is typed after a flag to the value of its keyword."""

import tomllib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from jaxvbgf.errors import InputError
from jaxvbgf.options.user_files import run_file

_Value = TypeVar("_Value")


def _number(text: str, flag: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number where it has {text!r}. Write it like {flag} {example}.") from None


def _assignments(given: Sequence[str], flag: str, example: str, read: Callable[[str], _Value]) -> dict[str, _Value]:
    values: dict[str, _Value] = {}
    for text in given:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign):
            raise InputError(f"{flag} takes a name and a value, like {flag} {example}, not {text!r}.")
        if name in values:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        values[name] = read(value)
    return values


def read_numbers(text: str, flag: str, example: str) -> list[float]:
    return [_number(part, flag, example) for part in text.split(",")]


def read_values(given: Sequence[str], flag: str) -> dict[str, float]:
    return _assignments(given, flag, "K=0.3", lambda text: _number(text, flag, "K=0.3"))


def read_bounds(given: Sequence[str]) -> dict[str, tuple[float | None, float | None]]:
    def pair(text: str) -> tuple[float | None, float | None]:
        if text.count(":") != 1:
            raise InputError(
                f"--bound needs a lower and an upper bound with a colon between, like C=0:1, not {text!r}."
            )
        lower, upper = (_number(end, "--bound", "C=0:1") if end.strip() else None for end in text.split(":"))
        return lower, upper

    return _assignments(given, "--bound", "C=0:1", pair)


def read_grid(given: Sequence[str]) -> dict[str, list[float]] | None:
    example = "K=0.1,0.5,1"
    return _assignments(given, "--grid", example, lambda text: read_numbers(text, "--grid", example)) or None


def read_formulas(given: Sequence[str]) -> dict[str, str] | None:
    return _assignments(given, "--covariate", "Linf=sex", str) or None


def read_priors(given: Sequence[str]) -> dict[str, str] | None:
    return _assignments(given, "--prior", '"Linf=normal(70, 10)"', str) or None


def read_varying(given: Sequence[str]) -> dict[str, list[str]] | None:
    return _assignments(given, "--vary", "lake=Linf,K", lambda text: [*map(str.strip, text.split(","))]) or None


def read_settings(given: Sequence[str], flag: str) -> dict[str, Any] | None:
    """Keywords, whose values are text, or a list as TOML has it. One that is given again becomes a list."""

    def value(text: str) -> str | list[object]:
        try:
            found = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return text
        return found if isinstance(found, str | list) else text

    settings: dict[str, list[object]] = {}
    for text in given:
        ((name, one),) = _assignments([text], flag, "length=fl", value).items()
        settings.setdefault(name.removeprefix("--").replace("-", "_"), []).append(one)
    return {name: values if len(values) > 1 else values[0] for name, values in settings.items()} or None


def read_object(reference: str, flag: str) -> Any:
    """The object that FILE.py:NAME names. The user's file is run, as Python would run it."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"{flag} takes FILE.py:NAME, not {reference!r}.")
    try:
        namespace = run_file(file)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{file} did not run ({type(error).__name__}: {error}). Check the path, and try it with python."
        ) from None
    if name not in namespace:
        raise InputError(f"{file} defines nothing called {name!r}. Check the name after the colon.")
    return namespace[name]


def read_functions(references: Sequence[str]) -> dict[str, Any]:
    return {reference.rpartition(":")[2]: read_object(reference, "--derive") for reference in references}


def read_error(name: str) -> Any:
    """An error model's name as it is; or FILE.py:NAME, as the `ErrorModel` that it names."""
    return read_object(name, "--error") if ".py" in name else name
