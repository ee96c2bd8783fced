"""A problem: the parameters of one curve, and the kinds of data that it is fitted to.

A point holds the curve and its effects, then each kind's named parameters, and then the coordinates that each keeps to
itself. A kind's part sees only the curve, the effects and its own: a point of the problem `alone`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, TypeVar

from jaxvbgf.analysis.search_options import DEFAULT_SEARCH, SearchOptions
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.models.base import Parameter, Range
from jaxvbgf.models.catalogue import of_the_paper
from jaxvbgf.models.constraints import Bounds, as_range, check_each_reaches, ranges_of
from jaxvbgf.moved import Upgradable
from jaxvbgf.options.declaring import Options
from jaxvbgf.parameters.design import Design, Freedom
from jaxvbgf.parameters.origin import Start
from jaxvbgf.parameters.points import Parameters
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.samples.covariates.reading import Formulas, Varying, formulas_of, groupings_of
from jaxvbgf.summed.sources import GroupData, OneSource

_Value = TypeVar("_Value")
KindType = TypeVar("KindType", bound="Kind")
Models = str | Sequence[str] | None
Fixed = Mapping[str, float] | None
_RATES = {"K": "Kpr", "Kpr": "K"}  # each stands for the other in a model that lacks it


@dataclass(frozen=True, eq=False)
class Kind:
    """How one kind of data is modelled. A subclass has its options as fields, and gives `name`, `method` and `part`."""

    name: ClassVar[str]
    has_yearly_rate: ClassVar[bool] = False  # as in `Parameters`

    @property
    def parameters(self) -> Sequence[Parameter]:
        """Those that it adds to the curve's. No two kinds use one name."""
        return ()

    @property
    def in_a_name(self) -> str:
        """What follows the curve's name, where problems that differ in this kind's options are compared."""
        return ""

    def method(self, data: Any) -> str:
        """Its likelihood, in sentences."""
        raise NotImplementedError

    def part(self, problem: "SummedProblem", data: Any) -> Any:
        """Its `Part`, for the problem alone."""
        raise NotImplementedError

    @property
    def deepest(self) -> Mapping[str, float]:
        """The default limits of the seasons, so that no fish shrinks and no curve is a staircase."""
        return {"C": 1.0, "NGT": 0.8}

    @property
    def prefers_the_clock(self) -> bool:
        """Whether the start of the curve is best fitted as a reading of the seasonal clock."""
        return True

    def for_data(self, data: Any) -> Self:
        """With whatever follows from its data."""
        return self

    def smoothed(self) -> Self:
        """With the cheap form of any integral, which guides refits."""
        return self

    def groupings(self, varying: Mapping[str, tuple[str, ...]], data: Any) -> Mapping[str, tuple[str, ...]]:
        """What varies by each grouping of its observations, if it allows for units."""
        return {}

    def unnamed_count(self, problem: "SummedProblem") -> int:
        """How many of the coordinates that it keeps to itself AIC counts, in the problem alone."""
        return 0

    def stored(self) -> dict[str, object]:
        """Its options, as fields of a fit's JSON."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{one.name: stored[one.name] for one in fields(cls) if one.name in stored})


@dataclass(frozen=True, eq=False)
class SummedProblem(Parameters, Upgradable):
    kinds: tuple[Kind, ...] = ()
    weighs_references: bool = True  # whether a reference level of few fish counts against drawing whole fish
    search: SearchOptions = DEFAULT_SEARCH

    @property
    def added(self) -> Sequence[Parameter]:
        return [parameter for kind in self.kinds for parameter in kind.parameters]

    @property
    def deepest(self) -> Mapping[str, float]:
        return {name: limit for kind in self.kinds for name, limit in kind.deepest.items()}

    @property
    def has_yearly_rate(self) -> bool:
        return any(kind.has_yearly_rate for kind in self.kinds)

    @property
    def estimated(self) -> int:
        return super().estimated + sum(kind.unnamed_count(self.alone(kind)) for kind in self.kinds)

    @property
    def name(self) -> str:
        return " ".join([self.curve, *filter(None, (kind.in_a_name for kind in self.kinds))])

    def kind_of(self, wanted: type[KindType]) -> KindType | None:
        return next((kind for kind in self.kinds if isinstance(kind, wanted)), None)

    def with_kinds(self, *changed: Kind) -> Self:
        """With these in the places of those of the same names."""
        by_name = {kind.name: kind for kind in changed}
        kinds = tuple(by_name.get(kind.name, kind) for kind in self.kinds)
        return (
            self if all(new is old for new, old in zip(kinds, self.kinds, strict=True)) else replace(self, kinds=kinds)
        )

    def smoothed(self) -> Self:
        return self.with_kinds(*(kind.smoothed() for kind in self.kinds))

    def alone(self, kind: Kind) -> Self:
        """The same curve in the same coordinates, with only one of its kinds."""
        return self if len(self.kinds) == 1 else replace(self, kinds=(kind,))

    def freedom_of(self, name: str, n: int) -> Freedom:
        """Of a parameter or an effect, from so many observations."""
        return self.design.freedom_of(name) or Freedom(n, max(n - self.estimated + 1, 1))

    def for_data(self, data: GroupData) -> Self:
        """With only the kinds that a group has, and with its levels and units."""
        by_name = {kind.name: kind for kind in self.kinds}
        kinds = tuple(by_name[one.kind].for_data(one) for one in data.each)
        problem = replace(self, kinds=kinds, start=Start.best_of(one.start for one in data.each))
        has_covariates = any(one.covariates is not None for one in data.each)
        formulas = for_curve(problem.curve_names, self.formulas) if has_covariates else {}
        design, varying = Design.of(formulas, data.all_covariates), dict[str, tuple[str, ...]]()
        asked = _varying_among(problem.curve_names, self.varying)
        for kind, one in zip(kinds, data.each, strict=True):
            if (groupings := kind.groupings(asked, one)) and one.covariates is not None:
                design, varying = design.with_units(groupings, one.covariates), asked
        problem = replace(problem, formulas=formulas, varying=varying, design=design.about_the_means())
        origin = problem.origin_needed(by_reading=any(kind.prefers_the_clock for kind in kinds))
        return replace(problem, origin=origin, weighs_references=True).holding(problem.constrained)

    def check_the_effects(self) -> None:
        """Each constraint or start of an effect must name one, which is known only once the levels are."""
        effects = [effect.name for effect in self.design.effects]
        for name in (*self.bounds, *self.search.names):
            if ":" in name and name not in effects:
                raise unknown(f"parameter of the {self.curve} model,", name, effects)
        self.search.within(self.names).check(self.parameters, self.ranges, f"the {self.curve} model")


def _name_among(names: Sequence[str], name: str) -> str:
    """A curve's own name for a parameter, or for an effect on it."""
    parameter, colon, rest = name.partition(":")
    return (parameter if parameter in names else _RATES.get(parameter, parameter)) + colon + rest


def for_curve(names: Sequence[str], given: Mapping[str, _Value]) -> dict[str, _Value]:
    """What is given for these parameters or their effects, in their order."""
    renamed = {_name_among(names, name): value for name, value in given.items()}
    return {name: renamed[name] for parameter in names for name in renamed if name.partition(":")[0] == parameter}


def _varying_among(names: Sequence[str], groupings: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    varied = {column: tuple(for_curve(names, dict.fromkeys(given))) for column, given in groupings.items()}
    return {column: parameters for column, parameters in varied.items() if parameters}


def split_constraints(
    bounds: Bounds | None, fixed: Mapping[str, float] | None
) -> tuple[Bounds | None, Mapping[str, float] | None, dict[str, Range]]:
    """The bounds and the fixed values that are not of effects, and then the ranges of the effects."""
    of_effects: dict[str, Range] = {}
    if isinstance(bounds, Mapping):
        of_effects |= {name: as_range(name, ends) for name, ends in bounds.items() if ":" in str(name)}
        bounds = {name: ends for name, ends in bounds.items() if name not in of_effects}
    if isinstance(fixed, Mapping):
        held = {name: as_number(f"The fixed value of {name}", fixed[name]) for name in fixed if ":" in str(name)}
        of_effects |= {name: (value, value) for name, value in held.items()}
        fixed = {name: value for name, value in fixed.items() if name not in held}
    return bounds, fixed, of_effects


ProblemType = TypeVar("ProblemType", bound=SummedProblem)


def with_covariates(
    problems: Sequence[ProblemType],
    covariates: Formulas | None,
    varying: Varying | None,
    of_effects: Mapping[str, Range],
) -> list[ProblemType]:
    """Each gets the formulas, groupings and constraints that name its own parameters. Each of those must reach one."""
    formulas, groupings = formulas_of(covariates), groupings_of(varying)
    known = dict.fromkeys(name for problem in problems for name in problem.curve_names if name != "t_anchor")
    named = [*formulas, *of_effects, *(name for varied in groupings.values() for name in varied)]
    for name in named:
        if not for_curve(list(known), {str(name): None}):
            raise unknown("parameter", name, known)
    if of_effects and not formulas:
        raise InputError(
            f"{next(iter(of_effects))} is bounded or fixed, but there are no covariates. Add --covariate "
            "(covariates=), or drop it."
        )
    found = []
    for problem in problems:
        names = problem.curve_names
        problem = replace(
            problem,
            bounds={**problem.bounds, **for_curve(names, of_effects)},
            formulas=for_curve(names, formulas),
            varying=_varying_among(names, groupings),
        )
        if problem.l0_range is not None and problem.position and problem.differs(problem.position):
            raise InputError(
                f"L0 and {problem.position} each set where the curve starts, and a constraint on L0 holds for every "
                f"fish. Drop it, or leave {problem.position} the same for all."
            )
        found.append(problem)
    return found


def searched_as_asked(problems: Sequence[ProblemType], options: Options, source: Source) -> list[ProblemType]:
    """Each gets the starts that name its own parameters, or their effects. Each of those must reach one."""
    search, found, names = SearchOptions.of(options), [], []
    for problem in problems:
        search.within(problem.names).check(problem.parameters, problem.ranges, f"the {problem.curve} model")
        of_effects = [name for name in map(str, search.names) if name.partition(":")[0] in problem.formulas]
        names.append([*problem.names, *of_effects])
        found.append(replace(problem, search=search.within(names[-1])))
    check_each_reaches(dict.fromkeys(name for of_model in names for name in of_model), search.names)
    SearchOptions.note(options, names, source, passes_over=True)
    return found


def problems_of(
    models: Models, kinds: Sequence[Kind], start: Start, bounds: Bounds | None = None, fixed: Fixed = None, **more: Any
) -> list[SummedProblem]:
    """One for each of the paper's curves that was chosen. The other keywords are those of `problems_among`."""
    return problems_among(models, [kinds], start, bounds, fixed, **more)


def problems_among(
    models: Models,
    choices: Sequence[Sequence[Kind]],
    start: Start,
    bounds: Bounds | None,
    fixed: Fixed,
    *,
    covariates: Formulas | None = None,
    varying: Varying | None = None,
    device: str | None = None,
) -> list[SummedProblem]:
    """One for each curve and each choice of kinds. A constraint reaches each that has its parameter."""
    find_devices(device)
    bounds, fixed, of_effects = split_constraints(bounds, fixed)
    problems = [
        SummedProblem(model, kinds=tuple(kinds), start=start, device=device)
        for model in of_the_paper(models, "these data")
        for kinds in choices
    ]
    known = {name: one for problem in problems for name, one in problem.parameters.items()}
    check_each_reaches(known, bounds, fixed)
    ranges = ranges_of(known, "the chosen models", bounds, fixed)
    given = {name: ranges[name] for name in (*(bounds or ()), *(fixed or ()))}
    return with_covariates([replace(problem, bounds=given) for problem in problems], covariates, varying, of_effects)


def start_of(each: Sequence[OneSource]) -> Start:
    return Start.best_of(one.start for one in each)
