"""The loop over groups: what could not be fitted, and tables of several groups."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.groups import Label, group_name
from jaxvbgf.wording import listing, series

WHOLE_YEARS = "Whole-year ages fall at one time of year, so they cannot show seasons."
MOST_GROUPS_DRAWN = 12  # only so many have figures of their own, and so keep their replicates

Group = TypeVar("Group")
FitType = TypeVar("FitType")
OutcomeType = TypeVar("OutcomeType", bound="Outcome")
ModelColumn = Literal["first", "last"] | None


class Named(Protocol):
    """A fit of any kind, as a table's rows are labelled with it."""

    @property
    def name(self) -> str: ...

    @property
    def group(self) -> dict[str, Label]: ...


class Skipped(NamedTuple):
    """A model that could not be fitted to a group, and why."""

    group: dict[str, Label]
    model: str
    reason: str

    def __str__(self) -> str:
        where = f" for {group_name(self.group)}" if self.group else ""
        return f"{self.model} was not fitted{where}. {self.reason}"


@dataclass(frozen=True)
class Outcome(Generic[FitType]):
    """The fits to one group, and the models that could not be fitted to it."""

    fits: list[FitType]
    skipped: list[Skipped]


def of_group(group: dict[str, Label], sentence: object) -> str:
    """The sentence with the group's name before it, if there are groups."""
    return f"{group_name(group)}: {sentence}" if group else str(sentence)


def stacked(tables: Iterable[tuple[Mapping[str, Label], pd.DataFrame | None]]) -> pd.DataFrame:
    """The tables of several groups, one below another, with their labels."""
    if not (present := [(group, table) for group, table in tables if table is not None and len(table)]):
        return pd.DataFrame()
    groups = [group for group, table in present for _ in range(len(table))]
    return with_groups(groups, pd.concat([table for _, table in present], ignore_index=True))


def of_fits(tables: Iterable[tuple[Named, pd.DataFrame | None]], model_column: ModelColumn = "first") -> pd.DataFrame:
    """The tables of several fits in one, with the group of each row, and its model unless `model_column` is None."""

    def labelled(fit: Named, table: pd.DataFrame) -> pd.DataFrame:
        if model_column is None:
            return table
        model = pd.Series(fit.name, table.index, name="model")
        return pd.concat([model, table] if model_column == "first" else [table, model], axis=1)

    return stacked((fit.group, labelled(fit, table)) for fit, table in tables if table is not None)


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


def fit_groups(
    fit_group: Callable[[Group], OutcomeType],
    groups: Sequence[Group],
    devices: Sequence[Device] | None,
    named: Collection[str] = (),
    progress: Progress = None,
) -> list[OutcomeType]:
    """Fit what can be fitted. It is an error if nothing can, or if a model that the user `named` fits no group.

    The groups are shared out among the `devices`. With None they go in turn, and each shows its own progress.
    """
    outcomes = []
    with tracker(progress if devices else False, "Fitting", len(groups)) as advance:
        for outcome in (
            spread(lambda group, _: fit_group(group), groups, devices) if devices else map(fit_group, groups)
        ):
            outcomes.append(outcome)
            advance(1)
    fitted = {fit.model for outcome in outcomes for fit in outcome.fits}
    never_fitted = set(named) - fitted
    fatal = [skip for outcome in outcomes for skip in outcome.skipped if not fitted or skip.model in never_fitted]
    if fatal:
        raise InputError(f"No group could be fitted. {fatal[0]}" if fatal[0].group else fatal[0].reason)
    return outcomes
