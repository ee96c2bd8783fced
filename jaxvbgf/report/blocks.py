"""What a report is made of. A kind of data lists these, and the shared code prints them or makes a page of them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import pandas as pd

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.models.base import Model
from jaxvbgf.samples.groups import Label, group_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Block:
    """A piece of a report: a `Text`, `Table`, `Bullets`, `Flags`, `Plan` or `Section`."""


@dataclass(frozen=True)
class Text(Block):
    """A paragraph. In a terminal, an empty one is a blank line."""

    words: str
    style: Literal["plain", "heading", "verdict", "quiet", "warning"] = "plain"


@dataclass(frozen=True)
class Table(Block):
    cells: pd.DataFrame  # of finished text. An empty one is left out.


@dataclass(frozen=True)
class Bullets(Block):
    items: Sequence[str]


@dataclass(frozen=True)
class Flags(Block):
    titled: Sequence[tuple[str, str]]  # each title and its message
    if_none: str = ""  # what a page says if there are none

    @classmethod
    def of(cls, flags: Iterable[Flag], if_none: str = "The fit was not flagged.") -> "Flags":
        return cls([(flag.code, flag.message) for flag in flags], if_none)


@dataclass(frozen=True, eq=False)
class Plan(Block):
    """A figure to draw. A terminal leaves it out."""

    name: str  # of its files, less the extension
    caption: str
    draw: Callable[["Figure"], object]


@dataclass(frozen=True)
class Section(Block):
    """Blocks under a heading, which a terminal leaves out."""

    title: str
    blocks: Sequence[Block]
    aside: str = ""  # beside the title
    folded: bool = False


@dataclass(frozen=True)
class Group:
    """The part of a page that is about one group. If there are several, each gets a heading and a link."""

    labels: dict[str, Label]
    verdict: str
    blocks: Sequence[Block]
    aside: str = ""

    @property
    def name(self) -> str:
        return group_name(self.labels)


@dataclass(frozen=True)
class Page:
    """report.html, from top to bottom."""

    title: str
    subtitle: str
    verdict: str
    lead: Sequence[Block] = ()
    groups: Sequence[Group] = ()
    closing: Sequence[Block] = ()
    warnings: Sequence[str] = ()  # about the data
    notes: Sequence[str] = ()
    methods: Sequence[str] = ()  # sentences
    references: Sequence[str] = ()  # beside those of the models
    models: Sequence[Model] = ()
    glossary: Mapping[str, str] = field(default_factory=dict)

    def plans(self) -> list[Plan]:
        blocks = [*self.lead, *(block for group in self.groups for block in group.blocks), *self.closing]
        return [block for block in flattened(blocks) if isinstance(block, Plan)]


def flattened(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, with each section replaced by its contents."""
    for block in blocks:
        yield from flattened(block.blocks) if isinstance(block, Section) else [block]


def file_prefix(place: int, labels: dict[str, Label]) -> str:
    """How the file names of a group's figures begin. The number keeps apart labels that file names would confuse."""
    return "-".join([f"{place + 1:02}", *re.findall("[a-z0-9]+", group_name(labels).lower()[:40]), ""])
