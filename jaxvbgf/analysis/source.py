"""The record of where the data came from, and of the software."""

import functools
import importlib.metadata
import os
import platform
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypedDict

import numpy as np

from jaxvbgf.version import __version__


class Source(TypedDict):
    """Where the fish came from, and what was said of them."""

    file: str
    options: dict[str, object]  # how the file was read and searched
    rows: int
    filtered: int
    left_out: int
    notes: list[str]
    warnings: list[str]


@functools.cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "numpy")}
    return {"jaxvbgf": __version__, **libraries, "python": platform.python_version()}


_MOST_RECORDED = 20  # values of one option


def _plain(value: object) -> object:
    """An option as JSON can hold it. Data that were passed as an option are only mentioned."""
    if isinstance(value, str | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, os.PathLike):
        return Path(value).name
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | set) and len(value) <= _MOST_RECORDED:
        return [*map(_plain, value)]
    return None if value is None else "the values given"


def given_options(arguments: Mapping[str, object], names: Iterable[str]) -> dict[str, object]:
    """Those of `names` that have a value."""
    options = {name: _plain(arguments.get(name)) for name in names}
    if isinstance(where := options.get("where"), dict):
        options["where"] = [f"{column}={value}" for column, value in where.items()]
    return {name: value for name, value in options.items() if value is not None and value != []}
