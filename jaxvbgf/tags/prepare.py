"""A table of tagged animals, to the checked lengths and times of each group."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.selection import Where, columns_of, groups_by, rows_where
from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec, Data, Missing, Table
from jaxvbgf.tags.columns import CaptureColumns, Headings
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.rows import Paired, Reading, pair_captures, pair_recaptures
from jaxvbgf.wording import count, option

MOST_RECAPTURES = 200_000  # in one fit


@dataclass(frozen=True, eq=False)
class PreparedTags:
    groups: tuple[Recaptures, ...]
    rows: int
    filtered: int
    left_out: int  # rows with a missing value, or of animals that were never recaptured
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    not_recaptured: int = 0  # those of the rows left out that are of such animals
    release_rows: int = 0  # with a row for each capture, those used that are an animal's first


def _warn_of_slips(table: Table, paired: Paired) -> None:
    # No animal halves. Few grow by over their own length, and five times that again for each year at liberty.
    found = paired.recaptures
    slipped = (found.l2 < found.l1 / 2) | (found.l2 > found.l1 * (2 + 5 * found.liberty))
    if (far := paired.recapture_rows[slipped]).size:
        table.warnings.append(
            f"Kept {count(len(far), 'animal')} whose two lengths are implausibly far apart: {table.rows(far)}. "
            "Check for a slipped decimal point, another unit or a misread tag."
        )


def _check_size(animals: Recaptures) -> None:
    if len(animals.l1) > MOST_RECAPTURES:
        raise InputError(
            f"There are {len(animals.l1):,} recaptures{f' in {group_name(animals.group)}' * bool(animals.group)}, past "
            f"the limit of {MOST_RECAPTURES:,} for one fit. Choose some with {option('where')}, or fit a random sample "
            "of the animals."
        )


def prepare_tags(
    data: Data | None = None,
    *,
    l1: ColumnSpec | None = None,
    l2: ColumnSpec | None = None,
    t1: ColumnSpec | None = None,
    t2: ColumnSpec | None = None,
    dt: ColumnSpec | None = None,
    dt_unit: str | None = None,
    id: ColumnsSpec | None = None,
    by: ColumnsSpec | None = None,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
) -> PreparedTags:
    """Check the data and split it into groups. Animals that shrank, or were out for no time, are data."""
    table = Table(data, missing)
    headings = Headings(table, {"l1": l1, "l2": l2, "t1": t1, "t2": t2, "dt": dt})
    columns = headings.of_captures() or headings.of_recaptures()
    used, grouping = rows_where(table, where, dayfirst), columns_of(table, by, "group")
    reading = Reading(used, columns_of(table, id, "id"), dt_unit, dayfirst)
    if isinstance(columns, CaptureColumns):
        paired = pair_captures(columns, reading, grouping)
    else:
        paired = pair_recaptures(columns, reading, grouping)
    _warn_of_slips(table, paired)
    groups = [
        replace(paired.recaptures.take(np.isin(paired.release_rows, group.rows)), group=group.labels)
        for group in groups_by(grouping, paired.releases)
    ]
    for animals in groups:
        _check_size(animals)
    fitted = len(np.union1d(paired.release_rows, paired.recapture_rows))
    return PreparedTags(
        tuple(groups),
        rows=len(used),
        filtered=int((~used).sum()),
        left_out=int(used.sum()) - fitted,
        notes=tuple(dict.fromkeys(table.notes)),
        warnings=tuple(dict.fromkeys(table.warnings)),
        not_recaptured=paired.not_recaptured,
        release_rows=fitted - len(paired.recapture_rows),
    )
