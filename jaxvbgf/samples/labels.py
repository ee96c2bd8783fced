"""Labels of groups and clusters: one for each spelling that differs only in case or spaces."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import Label, label_key, spelling_key
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import numerals
from jaxvbgf.wording import listing, option, show


@dataclass(frozen=True, eq=False)
class Labels:
    codes: np.ndarray  # each row's position in `labels`
    labels: list[Label]  # in natural order; the last is None
    present: list[Label]  # those of them that are in use

    @property
    def absent(self) -> np.ndarray:
        """Which rows have no label."""
        return np.asarray(self.codes == len(self.labels) - 1)


def labels_of(column: Column, used: np.ndarray) -> Labels:
    """The labels in a column. Spellings that are merged among the `used` rows are reported."""
    inverse, cells = column.distinct
    counts = np.bincount(inverse[used], minlength=len(cells))
    spelt = [_label(cell) for cell in cells]
    spellings: dict[str, dict[Label, int]] = {}
    for label, n in zip(spelt, counts.tolist(), strict=True):
        if label is not None:
            tally = spellings.setdefault(spelling_key(label), {})
            tally[label] = tally.get(label, 0) + n
    # The commonest spelling names the group. Ties do not depend on the order of rows.
    chosen = {key: min(tally, key=lambda s: (-tally[s], str(s))) for key, tally in spellings.items()}
    order = {key: i for i, key in enumerate(sorted(chosen, key=lambda key: _natural(chosen[key])))}
    merged = [
        f"{' and '.join(show(label) for label, n in tally.items() if n)} as {show(chosen[key])}"
        for key, tally in spellings.items()
        if sum(n > 0 for n in tally.values()) > 1
    ]
    table = column.table
    if merged:
        table.warnings.append(
            f"Labels in {column.name!r} that differ only in case or spaces are one: took {listing(merged, 5)}."
        )
    if (pair := table.origin.respelt.get(column.name)) and column.name != table.age_name:
        table.warnings.append(
            f"Column {column.name!r} is numeric, so {pair[0]} and {pair[1]} are one label. "
            "If they differ, put a letter in the labels."
        )
    if column.role != "where" and any(spellings.get("na", {}).values()):
        table.notes.append(
            f"Took {chosen['na']!r} in {column.name!r} as a label. If it means that there is none, "
            f"use {option('missing', 'NA')}."
        )
    codes = np.array([len(order) if label is None else order[spelling_key(label)] for label in spelt], np.int64)
    labels = [*(chosen[key] for key in order), None]
    return Labels(codes[inverse], labels, [labels[code] for code in np.unique(codes[counts > 0])])


def codes_of(used: np.ndarray, *keys: np.ndarray, sort: bool = True) -> np.ndarray:
    """A code from 0 for each combination of the `keys` among the `used` rows, and -1 elsewhere.

    The codes follow the order of the keys or, without `sort`, that of the rows.
    """
    codes = np.full(len(used), -1, np.int64)
    codes[used] = pd.factorize(keys[0][used], sort=sort)[0]
    for key in keys[1:]:
        key_codes, distinct = pd.factorize(key[used], sort=sort)
        codes[used] = pd.factorize(codes[used] * len(distinct) + key_codes, sort=sort)[0]
    return codes


def select(column: Column, wanted: object, *, required: bool = True) -> np.ndarray:
    """Which rows hold one of the `wanted` values. None or "" asks for the rows with no label.

    A value that no row holds is an error if it is `required`.
    """
    found = labels_of(column, np.full(len(column.values), required))
    keys = {label_key(found.labels[i]): i for i in np.unique(found.codes).tolist()}
    chosen = []
    for value in numerals.as_list(wanted) if wanted is not None else [None]:
        label = _label(value.item() if isinstance(value, np.number | np.bool_) else value)
        key = label_key(label)
        if key is not None and key not in keys:
            numbers = [_label(number) for number in numerals.readings(key) if not math.isnan(number)]
            key = next((spelling_key(number) for number in numbers if spelling_key(number) in keys), key)
        if key in keys:
            chosen.append(keys[key])
        elif required:
            values = [show(label) for label in found.present if label is not None]
            raise InputError(
                f"No row has {column.name} = {show(value)}. "
                f"For {option('where')}, the values present are: {listing(values) or 'none'}."
            )
    return np.isin(found.codes, chosen)


def _label(cell: object) -> Label:
    if isinstance(cell, float):
        if math.isnan(cell):
            return None
        return int(cell) if cell.is_integer() else cell
    if cell is None or isinstance(cell, int):
        return cell
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    text = " ".join(numerals.clean(str(cell)).split())
    return None if text in numerals.NO_LABEL else text


def _natural(label: Label) -> tuple[int, float | list[float | str], str]:
    """A sort key that puts numbers first, and site 2 before site 10."""
    text = str(label).casefold()
    value = numerals.readings(text)[0]
    if not math.isnan(value):
        return 0, value, text
    return 1, [float(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", text))], text
