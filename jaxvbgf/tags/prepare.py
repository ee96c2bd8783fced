"""A table of tagged animals, to the checked lengths and times of each group."""

from dataclasses import replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.options.declaring import takes
from jaxvbgf.samples.covariates import reading as covariates
from jaxvbgf.samples.covariates.reading import Formulas
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.selection import columns_of, complete_rows, groups_by, rows_where
from jaxvbgf.samples.table import Table
from jaxvbgf.tags.columns import CaptureColumns, Headings
from jaxvbgf.tags.options import TagTable
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.rows import Paired, Reading, pair_captures, pair_recaptures
from jaxvbgf.wording import count, option

MOST_RECAPTURES = 200_000  # in one fit
_OLDEST = 300  # years


def _warn_of_slips(table: Table, paired: Paired) -> None:
    # No animal halves. Few grow by over their own length, and five times that again for each year at liberty.
    found = paired.recaptures
    slipped = (found.l2 < found.l1 / 2) | (found.l2 > found.l1 * (2 + 5 * found.liberty))
    if (far := paired.recapture_rows[slipped]).size:
        table.warnings.append(
            f"Kept {count(len(far), 'animal')} whose two lengths are implausibly far apart: {table.rows(far)}. "
            "Check for a slipped decimal point, another unit or a misread tag."
        )


def _with_covariates(table: Table, paired: Paired, formulas: Formulas, *, chosen: bool) -> Paired:
    """Those of each animal's release. An animal that lacks one is left out, and counted in a warning."""
    releases = np.isin(np.arange(len(paired.releases)), paired.release_rows)
    found = covariates.read_covariates(table, formulas, None, releases, None)
    assert found is not None
    complete = complete_rows(table, releases, covariates.gaps_in(found))
    covariates.check_levels(table, found, formulas, complete, chosen=chosen)
    kept = complete[paired.release_rows]
    rows = paired.release_rows[kept]
    recaptures = replace(paired.recaptures.take(kept), covariates=found.take(rows))
    return paired._replace(recaptures=recaptures, release_rows=rows, recapture_rows=paired.recapture_rows[kept])


def _check_size(animals: Recaptures) -> None:
    if len(animals.l1) > MOST_RECAPTURES:
        whose = f" in {group_name(animals.group)}" if animals.group else ""
        raise InputError(
            f"There are {len(animals.l1):,} recaptures{whose}, past "
            f"the limit of {MOST_RECAPTURES:,} for one fit. Choose some with {option('where')}, or fit a random sample "
            "of the animals."
        )


@takes(TagTable)
def prepare_tags(options: TagTable) -> Prepared[Recaptures]:
    """Check the data and split it into groups. Animals that shrank, or were out for no time, are data."""
    table = Table(options.data, options.missing)
    headings = Headings(table, {role: getattr(options, role) for role in ("l1", "l2", "t1", "t2", "dt")})
    columns = headings.of_captures(identified=options.id is not None) or headings.of_recaptures()
    table.require_rows("two lengths of each animal, and the time between them")
    used, grouping = rows_where(table, options.where, options.dayfirst), columns_of(table, options.by, "group")
    reading = Reading(used, columns_of(table, options.id, "id"), options.dt_unit, options.dayfirst)
    if isinstance(columns, CaptureColumns):
        paired = pair_captures(columns, reading, grouping)
    else:
        paired = pair_recaptures(columns, reading, grouping)
    _warn_of_slips(table, paired)
    if options.age is not None:
        column = table.column(options.age, "age")
        ages = column.numbers(np.isin(np.arange(len(used)), paired.release_rows))
        column.refuse((ages < 0) | (ages > _OLDEST), "is not a possible age", "Give years, or leave it empty.")
        paired = paired._replace(recaptures=replace(paired.recaptures, age=ages[paired.release_rows]))
    if options.covariates:
        paired = _with_covariates(table, paired, options.covariates, chosen=options.where is not None)
    groups = [
        replace(paired.recaptures.take(np.isin(paired.release_rows, group.rows)), group=group.labels)
        for group in groups_by(grouping, paired.releases)
    ]
    for animals in groups:
        _check_size(animals)
    fitted = len(np.union1d(paired.release_rows, paired.recapture_rows))
    return Prepared.of(
        table,
        groups,
        used,
        left_out=used.sum() - fitted,
        not_recaptured=paired.not_recaptured,  # those of the rows left out that are of animals never seen again
        release_rows=fitted - len(paired.recapture_rows),  # with a row for each capture, each animal's first
    )
