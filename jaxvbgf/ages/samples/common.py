"""Fish that belong to every group, such as juveniles too young to sex."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.labels import labels_of, select
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names, numerals
from jaxvbgf.wording import listing, option, show

# Labels of the `by` column. "" stands for no label.
Common: TypeAlias = Label | Sequence[Label]

_UNKNOWN = {"unknown", "unk", "unkn", "unsexed", "notsexed", "undetermined", "undet", "indeterminate", "indet"}
_IMMATURE = {"immature", "imm", "juvenile", "juveniles", "juv", "juvenil", "inmaduro", "yoy", "larva", "larvae"}
# These mean unknown or immature among sexes, but are ordinary names among sites.
_SHORT = {"u", "i", "j", "x", "n", "un", "im", "ind", "nd", "na", "0", "9", ""}
_SEX_COLUMN = {"sex", "sexo", "sexe", "sesso", "gender", "geschlecht"}
_SEXES = {"f", "m", "female", "male", "females", "males"}


def common_rows(by: list[Column], common: Common, used: np.ndarray) -> np.ndarray | None:
    """Which of the `used` rows have one of the `common` labels. None if no label is given."""
    wanted = numerals.as_list(common)
    if not wanted:
        return None
    if not by:
        raise InputError(f"{option('common')} names fish that belong to every group. Add {option('by')}.")
    if len(by) > 1:
        raise InputError(
            f"{option('common')} takes the labels of one column of groups, since with several the fish would belong "
            f"to some groups and not to others. Give {option('by')} once, and select by the rest with --where."
        )
    (column,) = by
    present = labels_of(column, used).present
    rows, absent = np.zeros(len(used), bool), []
    for label in wanted:
        matching = used & select(column, [label], required=False)
        rows |= matching
        if not matching.any():
            absent.append(show(label))
    if absent:
        labels = [show("" if label is None else label) for label in present]
        problem = (
            f"No fish has the label {' or '.join(absent)} of {option('common')}. "
            f"The labels in {column.name!r} are: {listing(labels)}."
        )
        if not rows.any():
            raise InputError(problem)
        column.table.notes.append(problem)
    if not (used & ~rows).any():
        raise InputError(f"{option('common')} names every label in {column.name!r}, so no group is left. Name fewer.")
    return rows


def suggest_common(column: Column, used: np.ndarray, *, alone: bool) -> str | None:
    """Advice, if some fish have a label that is empty or means unknown or immature, beside two other groups.

    `alone` says that `column` is the only column of groups.
    """
    present = labels_of(column, used).present
    spelt = {label: names.run_together(label) for label in present if label is not None}
    of_sexes = bool(_SEX_COLUMN & set(names.words(column.name))) or (
        len(spelt) <= 5 and len(_SEXES & set(spelt.values())) == 2 and set(spelt.values()) <= _SEXES | _vague(True)
    )
    vague: list[Label] = [
        label for label, word in spelt.items() if word in _vague(of_sexes) and label not in ("♀", "♂")
    ]
    if len(spelt) - len(vague) < 2:
        return None
    if None in present:
        vague.append("")
    if not vague:
        return None
    flags = " ".join(f"--common {str(label)!r}" for label in vague)
    return (
        f"If the fish with {' or '.join('no label' if label == '' else f'the label {label!r}' for label in vague)} "
        f"in {column.name!r} are too young to be told apart, add them to every group with {flags} "
        f"(common={vague!r} in Python){'' if alone else ', grouping by that column alone'}."
    )


def _vague(of_sexes: bool) -> set[str]:
    return _UNKNOWN | _IMMATURE | (_SHORT if of_sexes else set())
