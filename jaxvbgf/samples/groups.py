"""The labels that tell groups apart."""

import re

Label = str | int | float | bool | None
JOINED_BY = " × "


def group_name(group: dict[str, Label]) -> str:
    """Such as "site 4, sex F". It is empty where there are no groups."""
    return ", ".join(f"{column} {'(no label)' if label is None else label}" for column, label in group.items())


def of_group(group: dict[str, Label]) -> str:
    """Such as " of sex F", to follow a noun."""
    return f" of {group_name(group)}" if group else ""


def label_key(label: Label) -> str | None:
    """What the spellings of one label have in common."""
    return None if label is None else spelling_key(label)


def spelling_key(label: Label) -> str:
    # A space between digits stays: station "1 12" is not station "11 2".
    return re.sub(r"(?<!\d) | (?!\d)", "", str(label).casefold())
