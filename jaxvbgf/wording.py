"""Phrases that the messages about input share."""

import re
import shlex
from collections.abc import Iterable, Sequence

HAD_NO_EFFECT = "had no effect"
# The flags that are not spelled as their keywords.
_FLAGS = {
    **{f"{kind}_options": f"--{kind}-option" for kind in ("ages", "tags", "lengths")},
    "bounds": "--bound",
    "covariates": "--covariate",
    "dayfirst": "--day-first or --month-first",
    "fixed": "--fix",
    "functions": "--derive",
    "models": "--model",
    "priors": "--prior",
    "readings": "--reading",
    "varying": "--vary",
}


def option(name: str, value: object = None) -> str:
    """An option as both the command line and Python spell it. For a list of names, the flag is repeated."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is None:
        return f"{flag} ({name}= in Python)"
    if isinstance(value, list):
        return (
            f"{repeated_flag(flag, value)} ({name}={value!r} in Python)" if len(value) > 1 else option(name, value[0])
        )
    text = str(value)
    plain = all(char.isalnum() or char in "-=._" for char in text) and text != "."
    return f"{flag} {text if plain else repr(text)} ({name}={value!r} in Python)"


def no_effect(name: str, why: str) -> str:
    """The sentence for an option that nothing could use. `why` completes "as ...", and may go on to a remedy."""
    return f"{option(name)} {HAD_NO_EFFECT}, as {why}."


def repeated_flag(flag: str, values: Iterable[str]) -> str:
    """The flag once for each value, as a shell takes it."""
    return " ".join(f"{flag} {shlex.quote(value)}" for value in values)


def show(value: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return str(value)


def printable(words: object) -> str:
    """Text without control characters, with which a label could steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(words))


def listing(items: Sequence[object], most: int = 30, total: int | None = None) -> str:
    """The first few of `items`, and a count of the rest."""
    rest = (len(items) if total is None else total) - min(most, len(items))
    return ", ".join(map(str, items[:most])) + (f" and {rest:,} more" if rest else "")


def series(words: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def fish_counted(lengths: int, animals: int) -> str:
    """Such as "96 fish" or, if some were measured more than once, "96 lengths of 12 fish"."""
    fish = f"{animals:,} fish"
    return f"{lengths:,} lengths of {fish}" if animals < lengths else fish


def file_rows(numbers: Sequence[int], total: int | None = None) -> str:
    return ("row " if len(numbers) == 1 else "rows ") + listing(numbers, 5, total)
