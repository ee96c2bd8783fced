"""What a part of the benchmark finds: tables for the manual, and targets with whether they are met."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

NOISE = 0.05  # the ratio of two equal jobs strays this far from 1


class Target(NamedTuple):
    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    detail: str = ""  # the measurements behind the value
    or_level: bool = False  # a tie is enough

    @property
    def verdict(self) -> str:
        if self.low <= self.value <= self.high:
            return "met"
        return "level" if self.or_level and self.value >= self.low * (1 - NOISE) else "MISSED"

    @property
    def row(self) -> list[str]:
        wanted = f"≥ {self.low:g}" if math.isfinite(self.low) else f"≤ {self.high:g}"
        return [self.name, self.detail, rounded(self.value), wanted, self.verdict]


@dataclass
class Findings:
    tables: dict[str, str] = field(default_factory=dict)  # by the name of their mark in docs/performance.md
    targets: list[Target] = field(default_factory=list)


class Unavailable(Exception):
    """A peer or a data file is missing. The message says how to get it."""


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
