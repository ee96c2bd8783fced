"""A flag that every fit of increments may deserve."""

from collections.abc import Iterator

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.wording import option, series


def repeated_animals(animals: Recaptures) -> Iterator[Flag]:
    if animals.repeated and not animals.by_animal:
        yield Flag(
            "repeated_fish",
            f"By {series(map(repr, animals.identifier))}, these are {animals.counted}. They were taken as "
            "independent, so intervals are too narrow and tests too ready to find a difference. "
            f"Use {option('id', list(animals.identifier))}.",
        )
