"""What a user asks to have fitted, checked before any data are read."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxvbgf.ages.fitting.own_starts import OwnStarts
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan
from jaxvbgf.ages.fitting.support import Job
from jaxvbgf.ages.inference.options import Fitting, Method, Models
from jaxvbgf.ages.likelihoods.catalogue import AUTO
from jaxvbgf.ages.likelihoods.designs import DESIGNS
from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.options import AgeTable
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.analysis.source import Source, read, recorded, tell
from jaxvbgf.errors import InputError, warn
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import PAPER, get_model
from jaxvbgf.models.constraints import Value, bounds_cut_short, check_each_reaches, constrainable, reaching
from jaxvbgf.options.searching import Search
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.wording import option


def _plan(asked: SearchOptions, problem: Problem) -> SearchPlan:
    """Check the starts against a problem, and hand them to its search."""
    asked.check({one.name: one for one in problem.model.parameters}, problem.ranges, f"the {problem.model.name} model")
    columns = asked.grid_columns
    given = OwnStarts(asked.start, columns) if asked.start or columns else None
    return SearchPlan(asked.density, asked.uses_the_default_grid, asked.mode == "lowest", given)


@dataclass(frozen=True)
class Request:
    jobs: tuple[Job, ...]  # a model each
    modes: tuple[str, ...]  # of each job's search
    auto: bool  # whether to choose the likelihood; the jobs then have normal error
    named: bool  # whether the user named the models

    @classmethod
    def of(
        cls,
        models: Models,
        method: Method,
        *,
        random_effect: bool = False,
        design: str | None = None,
        several: bool = True,
    ) -> "Request":
        """Hand each model the constraints and starts that name its parameters. One that reaches none is an error.

        Unless the caller takes `several` models, its one gets everything, and itself says what it does not know.
        """
        bounds, fixed, error = method.bounds, method.fixed, method.error
        search = SearchOptions.of(method)
        listed = (
            PAPER if models is None else [models] if isinstance(models, str | Model) or callable(models) else models
        )
        chosen = list(dict.fromkeys(map(get_model, listed)))  # type: ignore[arg-type]
        if not chosen or len({model.name for model in chosen}) < len(chosen):
            raise InputError("Give one or more models, each with a name of its own.")
        auto = isinstance(error, str) and error == AUTO
        if auto and method.solver == "jaxopt":
            raise InputError("error='auto' may choose a likelihood that jaxopt cannot fit. Leave the solver unset.")
        if several:
            check_each_reaches(dict.fromkeys(name for one in chosen for name in constrainable(one)), bounds, fixed)
            check_each_reaches(dict.fromkeys(name for one in chosen for name in one.names), search.names)

        def for_model(model: Model, given: Mapping[str, Value] | None) -> Mapping[str, Value] | None:
            return reaching(given, constrainable(model)) if several else given

        options = ("normal" if auto else error, method.solver, method.device, random_effect and not auto, design)
        problems = [Problem.of(model, for_model(model, bounds), for_model(model, fixed), *options) for model in chosen]
        searches = [search.within(model.names) if several else search for model in chosen]
        jobs = tuple(
            Job(problem, _plan(of_model, problem)) for problem, of_model in zip(problems, searches, strict=True)
        )
        return cls(jobs, tuple(of_model.mode for of_model in searches), auto, models is not None)

    @classmethod
    def from_options(cls, models: Models, options: Fitting, *, several: bool) -> "Request":
        random_effect = options.random_effect is not None
        return cls.of(models, options, random_effect=random_effect, design=design_of(options), several=several)

    @property
    def problems(self) -> list[Problem]:
        return [job.problem for job in self.jobs]

    def read(self, options: Fitting) -> tuple[Prepared[Sample], Source]:
        """The fish of each group, and the record of how they were read and are searched."""
        prepared, source = read(options, prepare, AgeTable)
        counts = [sample.count.sum() for sample in prepared.groups if sample.count is not None]
        if (design := self.problems[0].likelihood.design) and max(counts, default=0) > MOST_EXPANDED:
            raise InputError(
                f"With {option(design)} each fish is drawn on its own, so a group may have at most {MOST_EXPANDED:,}; "
                f"{option('count')} gives {max(counts):,}. If those are numbers raised to the catch, give the fish "
                "that were really aged."
            )
        if any(problem.model.seasonal for problem in self.problems):
            warn(*prepared.seasonal_warnings)
        source["options"] |= recorded(options.part(Search)) | {"density": self.jobs[0].plan.density}
        known = {one.name: one for problem in self.problems for one in problem.model.parameters}
        tell(source, bounds_cut_short(known, options.bounds))
        return prepared, source


def factors_of_sampling(options: Fitting) -> list[str]:
    """The names of the sampling designs that were given, and of what the fast path cannot have beside one."""
    designs = [design for design in DESIGNS if design and getattr(options, design) is not None]
    others = [name for name in ("weights", "random_effect") if getattr(options, name) is not None]
    return [*designs, *others] if designs else []


def design_of(options: Fitting) -> str | None:
    """The way of sampling, for the fast path. `fit` takes combinations elsewhere, but a test of groups cannot."""
    if not (factors := factors_of_sampling(options)):
        return None
    design, *others = factors
    if others:
        raise InputError(
            f"A test of groups cannot combine {option(design)} with {option(others[0])}. Make the groups a "
            f"covariate instead, with {option('covariates')} of fit."
        )
    return design
