"""The record of where tags came from: the file, the conditions, and what became of its rows."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NotRequired

from jaxvbgf.analysis.source import Source, given_options
from jaxvbgf.tags.prepare import PreparedTags, prepare_tags


class TagSource(Source):
    """A row is used as a recapture or a release, or else `filtered` or `left_out`. Older results lack these counts."""

    not_recaptured: NotRequired[int]  # those of the rows left out that are of animals never seen again
    release_rows: NotRequired[int]  # with a row for each capture, those that give only an animal's release


def read_tags(arguments: Mapping[str, object]) -> tuple[PreparedTags, TagSource]:
    """`arguments` are those of `fit_tags` or `analyse_tags`."""
    names, data = list(inspect.signature(prepare_tags).parameters), arguments["data"]
    prepared = prepare_tags(**{name: arguments[name] for name in names if name in arguments})  # type: ignore[arg-type]
    return prepared, TagSource(
        file=Path(data).name if isinstance(data, str | os.PathLike) else "",
        options=given_options(arguments, (name for name in names if name != "data")),
        rows=prepared.rows,
        filtered=prepared.filtered,
        left_out=prepared.left_out,
        not_recaptured=prepared.not_recaptured,
        release_rows=prepared.release_rows,
        notes=list(prepared.notes),
        warnings=list(prepared.warnings),
    )


def unrecorded(recaptures: int) -> TagSource:
    """For a fit that was pickled without its source."""
    note = "This fit has no record of the table that its recaptures were chosen from, which may have had more rows."
    return TagSource(file="", options={}, rows=recaptures, filtered=0, left_out=0, notes=[note], warnings=[])
