"""From covariates to the columns of a design, and from groupings to their units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.covariates.formulas import MOST_EFFECTS, Formula, Product, Variable, too_many_effects
from jaxvbgf.samples.covariates.reading import find_level
from jaxvbgf.samples.groups import Label
from jaxvbgf.wording import series, show

OFFSET = "offset"  # what a random effect adds to a residual. It varies by unit, as a parameter may.
Values = Mapping[str, np.ndarray]  # of each column: its numbers, and under "C(column)" the codes of its levels
_MOST_CROSSED = 400  # deviations of the coarser of two crossed groupings, which are solved for together
_MOSTLY = 0.75  # of a column's variance
_MOST_PAIRS = 10_000_000  # of a finer and a coarser deviation


def values_of(covariates: Covariates) -> dict[str, np.ndarray]:
    return {**covariates.numbers, **{f"C({name})": factor.codes for name, factor in covariates.factors.items()}}


class Effect(NamedTuple):
    """One coefficient."""

    parameter: str
    product: Product  # its levels are codes of the data's own
    name: str  # such as Linf:sex[T.M]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(variable for variable, _ in self.product)

    @property
    def of_levels(self) -> bool:
        """Whether it is a plain difference between levels, with no number in it."""
        return all(level is not None for _, level in self.product)

    @property
    def term(self) -> str:
        return ":".join(variable.name for variable in self.variables)


class Grouping(NamedTuple):
    name: str
    parameters: tuple[str, ...]  # that vary by it
    units: int


class Freedom(NamedTuple):
    """What an estimate rests on."""

    size: int  # independent units or lengths
    df: int  # that those leave


class Shift(NamedTuple):
    """From a parameter's coefficients with every number at 0, to those with every number at its mean."""

    parameter: str
    matrix: np.ndarray  # [at the means, at 0], with the intercept first

    @property
    def changes(self) -> np.ndarray:
        """Which coefficients."""
        return np.asarray((self.matrix != np.eye(len(self.matrix))).any(axis=1))

    @property
    def back(self) -> np.ndarray:
        """The inverse. Each coefficient takes from those of longer terms only, so this series ends."""
        power, inverse = np.eye(len(self.matrix)), np.zeros_like(self.matrix)
        while power.any():
            inverse, power = inverse + power, power @ (np.eye(len(power)) - self.matrix)
        return inverse


@dataclass(frozen=True)
class Design:
    """What the formulas and groupings come to for the fish of one group."""

    effects: tuple[Effect, ...] = ()  # in the order of the parameters
    groupings: tuple[Grouping, ...] = ()  # the finer first
    nested: bool = False
    references: Mapping[Variable, int] = field(default_factory=dict)  # of each factor
    levels: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    moments: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # the mean and SD of each number
    between: tuple[tuple[bool, ...], ...] = ()  # [grouping][effect]: whether it is mostly a difference between units
    shifts: tuple[Shift, ...] = ()  # of the parameters that depend on a number whose mean is not 0
    centred: frozenset[str] = frozenset()  # those of them whose columns are measured from the means
    averages: tuple[float, ...] = ()  # of each effect's column, with each number at 0

    @classmethod
    def of(cls, formulas: Mapping[str, Formula], found: Covariates) -> "Design":
        variables = dict.fromkeys(variable for formula in formulas.values() for variable in formula.variables)
        orders = {variable: _order_of_levels(variable, found) for variable in variables if variable.is_factor(found)}
        levels = {name: factor.levels for name, factor in found.factors.items()}
        effects = [effect for name, formula in formulas.items() for effect in _effects(name, formula, orders, levels)]
        if len(effects) > MOST_EFFECTS:
            raise InputError(too_many_effects(len(effects)))
        moments = {name: (float(x.mean()), float(x.std(ddof=1)) or 1.0) for name, x in found.numbers.items()}
        references = {variable: order[0] for variable, order in orders.items()}
        design = cls(tuple(effects), references=references, levels=levels, moments=moments)
        matrix = design.matrix(values_of(found), len(found.arrays[0]) if found.arrays else 1)
        design._check_effects(matrix)
        shifts = tuple(design._find_shifts(values_of(found), matrix))
        return replace(design, shifts=shifts, averages=tuple(matrix.mean(axis=1).tolist()))

    def with_units(self, varying: Mapping[str, Sequence[str]], found: Covariates) -> "Design":
        """`varying` has what varies by each grouping of some fish."""
        if not varying:
            return self
        groupings, nested = _groupings(varying, found)
        matrix = self.about_the_means().matrix_of(found, len(found.arrays[0]))
        between = tuple(_lie_between(matrix, found.factors[grouping.name].codes) for grouping in groupings)
        levels = {name: found.factors[name].levels for name in varying} | dict(self.levels)
        design = replace(self, groupings=groupings, nested=nested, between=between, levels=levels)
        design._check_units()
        return design

    def about_the_means(self) -> "Design":
        """With the columns of every parameter measured from the means of its numbers."""
        return replace(self, centred=frozenset(shift.parameter for shift in self.shifts))

    def freedom(self, grouping: int, parameter: str) -> Freedom:
        units = self.groupings[grouping].units
        return Freedom(units, units - 1 - sum(self.between[grouping][i] for i in self.places(parameter)))

    def freedom_of(self, name: str) -> Freedom | None:
        """That of the coarsest units on which a parameter or an effect rests. None if it rests on single lengths."""
        place = next((i for i, effect in enumerate(self.effects) if effect.name == name), None)
        parameter = name if place is None else self.effects[place].parameter
        for number in reversed(range(len(self.groupings))):
            if parameter in self.groupings[number].parameters and (place is None or self.between[number][place]):
                return self.freedom(number, parameter)
        return None

    def _check_units(self) -> None:
        for number, (name, parameters, units) in enumerate(self.groupings):
            for parameter in parameters:
                if self.freedom(number, parameter).df < 1:
                    raise InputError(
                        f"The covariates of {parameter} account for every difference among the {units} units of "
                        f"{name!r}, so nothing is left to vary. Leave out a covariate, or the grouping."
                    )

    def of_variable(self, variable: Variable, values: Values) -> np.ndarray:
        """A number as it enters the design."""
        x, (mean, sd) = values[variable.column], self.moments[variable.column]
        if variable.function in ("center", "scale"):
            return (x - mean) / (sd if variable.function == "scale" else 1)
        return np.log(x) if variable.function == "log" else x**2 if variable.function == "square" else x

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        """[effect, row]."""
        return self._centred(self._products(values, rows, dict.fromkeys(self._numbers, 0.0)))

    def matrix_of(self, found: Covariates | None, rows: int) -> np.ndarray:
        """That of some fish. Any that have no covariates are each taken as the average of the others."""
        if found is None:
            return self._centred(np.outer(self.averages, np.ones(rows)))
        codes = {
            f"C({one.column})": found.factors[one.column].codes_among(self.levels[one.column])
            for one in self.references
        }
        return self.matrix({**found.numbers, **codes}, rows)

    def _centred(self, matrix: np.ndarray) -> np.ndarray:
        rows = matrix.shape[1]
        for shift in self.shifts:
            if shift.parameter in self.centred:
                places, back = self.places(shift.parameter), shift.back
                columns = np.vstack([np.ones(rows), matrix[places]])
                for place, takes in zip(places, back.T[1:], strict=True):
                    matrix[place] = sum(takes[i] * columns[i] for i in np.flatnonzero(takes))
        return matrix

    @property
    def _numbers(self) -> set[Variable]:
        return {one for effect in self.effects for one, level in effect.product if level is None}

    def _products(self, values: Values, rows: int, origins: Mapping[Variable, float]) -> np.ndarray:
        matrix = np.ones((len(self.effects), rows))
        for column, effect in zip(matrix, self.effects, strict=True):
            for one, level in effect.product:
                if level is None:
                    column *= self.of_variable(one, values) - origins[one]
                else:
                    column *= values[f"C({one.column})"] == level
        return matrix

    def usual_values(self, rows: int) -> dict[str, np.ndarray]:
        """Each factor at its reference level, and each number at its mean."""
        numbers = {name: np.full(rows, mean) for name, (mean, _) in self.moments.items()}
        return numbers | {f"C({one.column})": np.full(rows, level) for one, level in self.references.items()}

    def _find_shifts(self, values: Values, matrix: np.ndarray) -> Iterator[Shift]:
        """Where a formula lacks a term that an interaction contains, only its intercept can be moved to the means."""
        usual, rows = self.usual_values(1), matrix.shape[1]
        means = {one: float(self.of_variable(one, usual)[0]) for one in self._numbers}
        about_the_means = self._products(values, rows, means)
        at_the_means = self._products(usual, 1, dict.fromkeys(means, 0.0))[:, 0]
        for parameter in dict.fromkeys(effect.parameter for effect in self.effects):
            places = self.places(parameter)
            if not any(means.get(one) for i in places for one in self.effects[i].variables):
                continue
            old, new = (np.vstack([np.ones(rows), columns[places]]).T for columns in (matrix, about_the_means))
            old_size, new_size = (np.linalg.norm(columns, axis=0) + 1e-300 for columns in (old, new))
            shares = np.linalg.lstsq(new / new_size, old / old_size)[0]
            shift = np.eye(1 + len(places))
            if np.allclose(new / new_size @ shares, old / old_size, rtol=0, atol=1e-13):
                numbers = [0, *(sum(level is None for _, level in self.effects[i].product) for i in places)]
                shorter = np.less.outer(numbers, numbers) & (np.abs(shares) > 1e-13)
                shift[shorter] = (shares * old_size / new_size[:, None])[shorter]
            shift[0, 1:] = at_the_means[places]
            if Shift(parameter, shift).changes.any():
                yield Shift(parameter, shift)

    def places(self, parameter: str) -> list[int]:
        """Those of its effects."""
        return [i for i, effect in enumerate(self.effects) if effect.parameter == parameter]

    def _check_effects(self, matrix: np.ndarray) -> None:
        for parameter in dict.fromkeys(effect.parameter for effect in self.effects):
            effects, columns = [self.effects[i] for i in self.places(parameter)], matrix[self.places(parameter)]
            for effect, column in zip(effects, columns, strict=True):
                where = [f"{v.column} {show(self.levels[v.column][i])}" for v, i in effect.product if i is not None]
                if where and not column.any():
                    raise InputError(
                        f"No fish has {series(where)}, so {effect.name} cannot be estimated. Leave out the "
                        "interaction, or merge levels."
                    )
            centred = columns - columns.mean(axis=1, keepdims=True)
            size = np.linalg.norm(centred, axis=1)
            scaled = centred / np.where(size > 1e-10 * np.linalg.norm(columns, axis=1), size, np.inf)[:, None]
            triangle = np.asarray(np.linalg.qr(np.vstack([scaled.T, np.zeros((len(effects),) * 2)]), "r"))
            if len(tied := np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)):
                first = int(tied[0])
                shares = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
                others = dict.fromkeys(effects[i].term for i in np.flatnonzero(np.abs(shares) > 1e-6))
                cause = f"follows from {series(others)}" if others else "is the same for every fish"
                raise InputError(
                    f"The terms of {parameter} are collinear: {effects[first].name.removeprefix(parameter + ':')} "
                    f"{cause}, so its effect cannot be told apart. Leave {effects[first].term} out."
                )


def _effects(
    parameter: str, formula: Formula, orders: Mapping[Variable, list[int]], levels: Mapping[str, tuple[Label, ...]]
) -> Iterator[Effect]:
    """`orders` has each factor's levels, the reference first."""
    products = formula.products({variable: len(order) for variable, order in orders.items()})
    for product in products:
        same_term = [dict(other) for other in products if dict(other).keys() == dict(product).keys()]
        coded, words = [], [parameter]
        for variable, rank in product:
            level = None if rank is None else orders[variable][rank]
            coded.append((variable, level))
            if level is None:
                words.append(variable.name)
            else:  # as in formulaic, T marks a level that is measured from the reference
                mark = "T." if all(other[variable] != 0 for other in same_term) else ""
                words.append(f"{variable.name}[{mark}{levels[variable.column][level]}]")
        yield Effect(parameter, tuple(coded), ":".join(words))


def _lie_between(matrix: np.ndarray, unit: np.ndarray) -> tuple[bool, ...]:
    means = ((np.bincount(unit, column) / np.bincount(unit))[unit] for column in matrix)
    return tuple(bool(mean.var() > _MOSTLY * column.var()) for mean, column in zip(means, matrix, strict=True))


def _order_of_levels(variable: Variable, found: Covariates) -> list[int]:
    """The reference first."""
    factor = found.factors[variable.column]
    if len(factor.levels) < 2:
        raise InputError(
            f"Every fish has {variable.column} {show(factor.levels[0])}, so it has no effect to estimate. Leave it out."
        )
    if (first := 0 if variable.reference is None else find_level(factor.levels, variable.reference)) is None:
        raise unknown(f"level of {variable.column},", variable.reference, factor.levels)
    return [first, *(level for level in range(len(factor.levels)) if level != first)]


def _groupings(varying: Mapping[str, Sequence[str]], found: Covariates) -> tuple[tuple[Grouping, ...], bool]:
    """The finer first, and whether it is nested in the coarser."""
    groupings = [Grouping(name, tuple(varied), len(found.factors[name].levels)) for name, varied in varying.items()]
    for name, _, units in groupings:
        if units == 1:
            raise InputError(
                f"{name!r} has only one unit, so nothing can vary by it. Name a column with several, or leave it out."
            )
        if units == len(found.factors[name].codes):
            raise InputError(
                f"{name!r} has a unit for each row, so the differences between units cannot be told from the scatter "
                "of single lengths. Name a column whose units have several rows, or leave it out."
            )
    groupings.sort(key=lambda grouping: -grouping.units)
    if len(groupings) < 2:
        return tuple(groupings), False
    finer, coarser = groupings
    pairs = len(np.unique(found.factors[finer.name].codes * coarser.units + found.factors[coarser.name].codes))
    if pairs == coarser.units:
        raise InputError(f"{finer.name!r} and {coarser.name!r} form the same units. Keep one of them.")
    fine, coarse = (grouping.units * len(grouping.parameters) for grouping in groupings)
    if pairs > finer.units and (coarse > _MOST_CROSSED or fine * coarse > _MOST_PAIRS):
        raise InputError(
            f"{finer.name!r} and {coarser.name!r} are crossed, with {fine:,} and {coarse:,} deviations (units times "
            f"parameters). The limits are {_MOST_CROSSED} for the coarser, and {_MOST_PAIRS:,} for their product. If "
            f"the one is numbered anew within the other, name it {coarser.name}:{finer.name}."
        )
    return (finer, coarser), pairs == finer.units
