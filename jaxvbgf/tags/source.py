"""The record of where tags came from: the file, the conditions, and what became of its rows."""

from jaxvbgf.analysis.source import Source as TagSource


def unrecorded(recaptures: int) -> TagSource:
    """For a fit that was pickled without its source."""
    note = "This fit has no record of the table that its recaptures were chosen from, which may have had more rows."
    return TagSource(file="", options={}, rows=recaptures, filtered=0, left_out=0, notes=[note], warnings=[])
