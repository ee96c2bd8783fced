"""The largest input that is read. Anything larger is refused before it is parsed."""

from jaxvbgf.errors import InputError

LIMITS = {
    "bytes": 250_000_000,
    "bytes once unpacked": 1_000_000_000,
    "rows": 5_000_000,
    "cells": 50_000_000,
}


def check(kind: str, count: int) -> None:
    """Refuse `count` of `kind`, a key of `LIMITS`, if that is too many."""
    if count > LIMITS[kind]:
        raise InputError(
            f"The file is too large: it has more than {LIMITS[kind]:,} {kind}. "
            "Save only the rows and columns to be fitted, or load them yourself and pass a DataFrame."
        )
