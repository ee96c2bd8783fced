"""Formulas such as "sex + log(water temp)", which are read and never run.

formulaic evaluates a formula's names as Python. So it is given only a skeleton that is written here, of operators and
names of our own, and is asked only which terms and columns that has.
"""

import functools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.wording import show

MOST_EFFECTS = 200  # of all parameters together
MOST_LEVELS = 100  # of one factor
_MOST_VARIABLES, _MOST_PRODUCTS = 40, 6

_NAME = r"`[^`]+`|[^-+*:/^(),`~=|\s](?:[^+*:/^(),`~=|]*[^+*:/^(),`~=|\s])?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<function>C|log|center|scale)\(\s*(?P<argument>{_NAME})\s*(?:,\s*(?P<reference>{_NAME})\s*)?\)"
    rf"|I\(\s*(?P<squared>{_NAME})\s*(?:\*\*|\^)\s*2\s*\)|(?P<operator>\*(?!\*)|[+:/()])|(?P<name>{_NAME})(?!\s*\())"
)
_ADVICE = (
    "Join columns with +, : and *. The functions are C(x), C(x, reference), log(x), center(x), scale(x) and I(x**2). "
    "Put a name that has other signs in backticks, as in `temp (C)`."
)


class Variable(NamedTuple):
    """A column, or a function of one."""

    column: str
    function: str = ""  # C, log, center, scale or square
    reference: str | None = None  # the level that C was asked to take first

    @property
    def name(self) -> str:
        if self.function == "square":
            return f"I({self.column}**2)"
        return f"{self.function}({self.column})" if self.function else self.column

    def is_factor(self, found: Covariates) -> bool:
        return self.function == "C" or self.column not in found.numbers


# A column of a design: the product of some variables, each with its level if it is a factor.
Product = tuple[tuple[Variable, int | None], ...]


def _unquoted(name: str) -> str:
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] and name[0] in "`'\"" else name


class Formula(NamedTuple):
    text: str
    skeleton: str  # in which v0 stands for the first variable, and so on
    variables: tuple[Variable, ...]

    @classmethod
    def of(cls, text: object, parameter: str) -> "Formula":
        if isinstance(text, list | tuple) and all(isinstance(name, str) for name in text):
            text = " + ".join(f"`{name}`" for name in text)
        if not isinstance(text, str) or not text.strip(" ~"):
            raise InputError(f'The covariates of {parameter} are {text!r:.60}. Give a formula, such as "sex + depth".')
        rest, skeleton, variables = text.strip().removeprefix("~"), "", dict[Variable, int]()
        while rest:
            if not (token := _TOKEN.match(rest)) or (token["reference"] and token["function"] != "C"):
                raise InputError(f"Cannot read the formula of {parameter} from {show(rest.strip())} on. {_ADVICE}")
            rest = rest[token.end() :]
            if re.fullmatch(r"0|.*-\s*1", token["name"] or ""):
                raise InputError(f"The formula of {parameter} cannot do without its intercept, which is {parameter}.")
            if token["operator"] or token["name"] == "1":
                skeleton += f" {token[0].strip()}"
                continue
            column, reference = _unquoted(token["argument"] or token["squared"] or token["name"]), token["reference"]
            function = "square" if token["squared"] else token["function"] or ""
            variable = Variable(column, function, reference and _unquoted(reference))
            skeleton += f" v{variables.setdefault(variable, len(variables))}"
        if (
            len(variables) > _MOST_VARIABLES
            or len(re.findall(r"[*/]|\) :|: \(", skeleton)) > _MOST_PRODUCTS
            or len(skeleton) > 2000
        ):
            raise InputError(
                f"The formula of {parameter} is too long: the limits are {_MOST_VARIABLES} columns and "
                f"{_MOST_PRODUCTS} products. Keep the terms that matter."
            )
        formula = cls(text, skeleton, tuple(variables))
        formula._terms()
        return formula

    def _terms(self) -> list[list[Variable]]:
        import formulaic

        try:
            terms = formulaic.formula.SimpleFormula(formulaic.Formula(self.skeleton))
        except formulaic.errors.FormulaicError:
            raise InputError(f"Cannot read the formula {show(self.text)}. {_ADVICE}") from None
        return [[self.variables[int(one.expr[1:])] for one in term.factors if one.expr != "1"] for term in terms]

    def products(self, levels: Mapping[Variable, int]) -> list[Product]:
        """The columns of its design but the intercept, with so many levels of each factor. Level 0 is the reference."""
        return list(self._products(tuple(levels.items())))

    @functools.lru_cache(maxsize=256)  # noqa: B019 (it is a small tuple, and a study asks again for every data set)
    def _products(self, counts: tuple[tuple[Variable, int], ...]) -> list[Product]:
        import formulaic

        levels = dict(counts)
        sizes = (math.prod(max(levels.get(variable, 2) - 1, 1) for variable in term) for term in self._terms() if term)
        if (size := sum(sizes)) > MOST_EFFECTS:
            raise InputError(too_many_effects(size))
        one_fish = {
            f"v{i}": pd.Categorical([0], range(levels[variable])) if variable in levels else [1.0]
            for i, variable in enumerate(self.variables)
        }
        columns = formulaic.model_matrix(self.skeleton, pd.DataFrame(one_fish, index=[0]), context={}).columns[1:]
        parts = (re.findall(r"v(\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in columns)
        return [tuple((self.variables[int(i)], int(level) if level else None) for i, level in pairs) for pairs in parts]


def too_many_effects(count: int) -> str:
    return (
        f"The formulas have {count:,} effects, past the limit of {MOST_EFFECTS}. Leave out interactions, or let the "
        "parameter vary by a factor of many levels (--vary)."
    )
