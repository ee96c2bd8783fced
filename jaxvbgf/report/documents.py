"""Results as strict JSON, and back."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.groups import Skipped

Custom = Sequence[object]  # the user's own curves and error models, which a file cannot hold
Document = Mapping[str, Any]  # as `json` reads it
_TEXT_COLUMNS = ("open", "test", "advice", "grouping", "parameter", "column", "levels", "quantity")


def _plain(value: object) -> object:
    """What JSON can hold: infinities become strings, and NaN null."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def dumps(document: Mapping[str, object], version: int = 1) -> str:
    return json.dumps(_plain({"format_version": version, **document}), allow_nan=False)


def numbers(values: object) -> np.ndarray:
    return np.array(values, dtype=np.float64)  # NumPy reads "Infinity", and None as NaN


def numeric(table: pd.DataFrame) -> pd.DataFrame:
    """The table with numbers in all but its columns of text."""
    return table.assign(**{str(name): numbers(table[name].tolist()) for name in table if name not in _TEXT_COLUMNS})


def of_the_run(results: Any, *names: str) -> dict[str, object]:
    """The fields that close a document: what was `skipped`, these settings, its `source` and the `versions`."""
    skipped = [skip._asdict() for skip in results.skipped]
    return {"skipped": skipped} | {name: getattr(results, name) for name in (*names, "source", "versions")}


def read_flags(stored: Document) -> tuple[Flag, ...]:
    return tuple(Flag(flag["code"], flag["message"]) for flag in stored["flags"])


def read_skipped(document: Document) -> tuple[Skipped, ...]:
    return tuple(Skipped(skip["group"], skip["model"], skip["reason"]) for skip in document["skipped"])
