"""Read a call's table, and keep the record of where its data came from, and of the software."""

import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NotRequired, TypedDict, cast

import numpy as np

from jaxvbgf.errors import warn
from jaxvbgf.options.declaring import Options
from jaxvbgf.options.idle import idle
from jaxvbgf.options.reading import File, Reading, Rows
from jaxvbgf.progress import Notify
from jaxvbgf.samples.prepared import Group, Prepared
from jaxvbgf.tables.numerals import as_list
from jaxvbgf.tables.read import read_table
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
    # The `counts` of `Prepared`, which older results lack.
    count_of_zero: NotRequired[int]  # of ages
    not_recaptured: NotRequired[int]  # of tags
    release_rows: NotRequired[int]  # of tags
    tables: NotRequired[dict[str, "Source"]]  # of a joint fit, by kind of data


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


def recorded(options: Options) -> dict[str, object]:
    """Those of the options that have a value, with conditions and the parts of a date as the command line has them."""
    given = {name: value for name, value in vars(options).items() if name != "data"}
    record = {name: _plain(value) for name, value in given.items()}
    if isinstance(where := given.get("where"), Mapping):
        record["where"] = [f"{column}={value}" for column, values in where.items() for value in as_list(values)]
    if isinstance(date := record.get("date"), list) and len(date) in (2, 3):
        del record["date"]
        record |= dict(zip(("year", "month", "day"), date, strict=False))
    return {name: value for name, value in record.items() if value is not None and value != []}


def read(
    options: Reading, prepare: Callable[..., Prepared[Group]], its_options: type[Rows], where: str = ""
) -> tuple[Prepared[Group], Source]:
    """Open the table, hand it to a kind's `prepare` with the options that it takes, and tell the user what it found."""
    data, of_file, of_table = options.data, options.part(File), options.part(its_options)
    file = Path(data).name if isinstance(data, str | os.PathLike) else ""
    if recorded(of_file):
        data = read_table(data, **vars(of_file))  # type: ignore[arg-type]
    prepared = prepare(**vars(of_table) | {"data": data})
    if not prepared.read_dates:
        unused = idle(options, ["dayfirst"], "no date that was read depends on that order. Leave it out")
        prepared = replace(prepared, notes=(*prepared.notes, *unused))
    if options.notify:
        for sentence in prepared.notes:
            options.notify(sentence)
    warn(*(where + warning for warning in prepared.warnings))
    source = Source(
        file=file,
        options=recorded(of_table) | recorded(of_file),
        rows=prepared.rows,
        filtered=prepared.filtered,
        left_out=prepared.left_out,
        notes=list(prepared.notes),
        warnings=list(prepared.warnings),
    )
    return prepared, cast(Source, {**source, **prepared.counts})


def tell(source: Source, sentences: Iterable[str]) -> None:
    """Warn of each sentence that the record does not have yet, and keep it there for the report."""
    for sentence in sentences:
        if sentence not in source["warnings"]:
            source["warnings"].append(sentence)
            warn(sentence)


def note(source: Source, notify: Notify | None, sentences: Iterable[str]) -> None:
    """Record each new sentence as a note, and pass it to `notify`. Notes are of what does no harm to the answer."""
    for sentence in sentences:
        if sentence not in source["notes"]:
            source["notes"].append(sentence)
            if notify:
                notify(sentence)


def unrecorded(observations: int) -> Source:
    """A record that stands in for the source of a fit that was pickled without one."""
    gap = "This fit has no record of the table that its data were chosen from, which may have had more rows."
    return Source(file="", options={}, rows=observations, filtered=0, left_out=0, notes=[gap], warnings=[])
