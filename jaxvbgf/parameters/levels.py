"""The sets of fish that effects tell apart. No level is special for being the reference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxvbgf.alike import alike
from jaxvbgf.parameters.design import Design
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.covariates.formulas import Variable
from jaxvbgf.wording import listing, series, show

RARE_BELOW = 10  # fish. Drawing so few gives intervals that cover under 90% of the time.
_COMMON = 0.25  # the share of the fish above which one value of a number sets its fish apart, as a level does


class Level(NamedTuple):
    """Of one factor, or of several in an interaction."""

    name: str  # such as "sex 'M'"
    fish: np.ndarray  # which have it
    is_reference: bool  # of one of its factors


def _levels_of(factors: list[Variable], design: Design, found: Covariates) -> Iterator[Level]:
    codes = np.array([found.factors[one.column].codes_among(design.levels[one.column]) for one in factors])
    firsts, of_fish = alike(codes, codes.shape[1])
    for number, combination in enumerate(codes.T[firsts]):
        pairs = list(zip(factors, combination, strict=True))
        name = series(f"{one.column} {show(design.levels[one.column][code])}" for one, code in pairs)
        yield Level(name, of_fish == number, any(design.references[one] == code for one, code in pairs))


def which(design: Design, found: Covariates, fish: np.ndarray) -> str:
    """Such as "site 7", if some fish are those of whole levels; or else how many they are."""
    whole = [level for level in levels(design, found) if fish[level.fish].all()]
    if whole and (np.any([level.fish for level in whole], axis=0) == fish).all():
        return listing([level.name for level in whole], 6)
    return f"{fish.sum():,} of the {len(fish):,} fish"


def levels(design: Design, found: Covariates) -> list[Level]:
    """Of each term, as far as any fish has them."""
    terms = dict.fromkeys(tuple(one for one in e.variables if one in design.references) for e in design.effects)
    return [level for factors in terms if factors for level in _levels_of(list(factors), design, found)]


def rare_levels(design: Design, found: Covariates) -> list[Level]:
    return [level for level in levels(design, found) if level.fish.sum() < RARE_BELOW]


def sides(design: Design, found: Covariates, *, with_references: bool = True) -> list[np.ndarray]:
    """Sets of fish that each effect needs some of: each level, and those on and off a number's common value."""
    sets = []
    for variables in dict.fromkeys(effect.variables for effect in design.effects):
        factors = [one for one in variables if one in design.references]
        cells = [np.ones(len(found.arrays[0]), bool)]
        if factors:
            cells = [one.fish for one in _levels_of(factors, design, found) if with_references or not one.is_reference]
            sets += [*cells, *(~cell for cell in cells)]
        for numbers in (found.numbers[one.column] for one in variables if one not in factors):
            values, counts = np.unique(numbers, return_counts=True)
            for value in values[counts > _COMMON * len(numbers)]:
                sets += [cell & side for cell in cells for side in (numbers == value, numbers != value)]
    return [fish for fish in sets if fish.any()]
