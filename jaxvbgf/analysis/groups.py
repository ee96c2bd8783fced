"""The loop over groups: what could not be fitted, and tables of several groups."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from jaxvbgf.samples.groups import Label, group_name
from jaxvbgf.wording import listing, series

WHOLE_YEARS = "Whole-year ages fall at one time of year, so they cannot show seasons."


class Skipped(NamedTuple):
    """A model that could not be fitted to a group, and why."""

    group: dict[str, Label]
    model: str
    reason: str

    def __str__(self) -> str:
        return f"{self.model} was not fitted{' for ' * bool(self.group)}{group_name(self.group)}. {self.reason}"


def with_groups(groups: Sequence[Mapping[str, Label]], table: pd.DataFrame) -> pd.DataFrame:
    """`table` with each row's group labels in front. A column whose name is taken gets "group_" before it."""
    labels = pd.DataFrame(list(groups), index=table.index, dtype=object)
    labels = (
        labels.apply(lambda column: column if column.isna().any() else column.infer_objects())
        if labels.size
        else labels
    )
    return pd.concat([labels.rename(columns=lambda name: f"group_{name}" if name in table else name), table], axis=1)


def skip_messages(skipped: Sequence[Skipped], *, merge: bool = False) -> list[str]:
    """One message for each model and reason, however many groups it applies to.

    Models share a message if they are told to `merge`, or if the reason is whole-year ages.
    """
    alike: dict[tuple[str, str], list[Skipped]] = {}
    for skip in skipped:
        alike.setdefault((skip.reason, "" if merge or is_routine(skip.reason) else skip.model), []).append(skip)
    messages = []
    for (reason, _), skips in alike.items():
        models = list(dict.fromkeys(skip.model for skip in skips))
        groups = list(dict.fromkeys(group_name(skip.group) for skip in skips if skip.group))
        where = f" for {listing(groups, 12)}" if groups else ""
        messages.append(f"{series(models)} {'were' if models[1:] else 'was'} not fitted{where}. {reason}")
    return messages


def is_routine(message: str) -> bool:
    """Whether a message of `skip_messages` is about whole-year ages, which are no fault of the data."""
    return WHOLE_YEARS in message


MOST_GROUPS_DRAWN = 12  # only so many have figures of their own, and so keep their replicates
