"""The states that releases before pickles of version 4 gave their problems and points, as they would be now."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.extended.kind import Ages
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.lengths.mixture.part import Cohorts
from jaxvbgf.models.constraints import as_range
from jaxvbgf.moved import State
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.tags.individual.part import IndividualGrowth


def _extended_problem(old: State) -> ExtendedProblem:
    """It held the problem of one curve, and the options of the aged fish."""
    pooled = old["pooled"]
    bounds = pooled.narrowed_ranges | {name: as_range(name, ends) for name, ends in old["of_effects"].items()}
    options = ("misread", "ageing_cv", "resample", "ages_to_predict", "among_errors", "centre", "true_ages")
    scatter = Scatter(pooled.likelihood.error, old["linear"], old["robust"])
    kind = Ages(scatter, nodes=old.get("nodes", SMOOTH), **{name: old[name] for name in options})
    of_curve = pooled.model, bounds, old["formulas"], old["varying"], pooled.device
    problem = ExtendedProblem(*of_curve, design=old["design"], origin=Origin.T0, kinds=(kind,), weighs_references=False)
    return replace(problem, search=SearchOptions(density=old["plan"].density))


def _summed_problem(old: State) -> SummedProblem:
    """Its kinds were the classes of its data, and it named the parameter at which its curve starts."""
    every = {
        "ages": Ages(Scatter.named(None), in_joint=True),
        "tags": IndividualGrowth(),
        "lengths": Cohorts(old["recruitments"]),
    }
    names = [source_type.kind for source_type in old["kinds"]]
    starts = {"t0": Start.T0 if "ages" in names else Start.REAL_T0, "t_anchor": Start.ANCHOR, None: Start.UNKNOWN}
    kinds = tuple(every[name] for name in names)
    problem = SummedProblem(old["model"], old["bounds"], device=old["device"], start=starts[old["origin"]], kinds=kinds)
    origin = problem.origin_needed(by_reading=True)
    return replace(problem, origin=origin).holding(problem.constrained)


def upgraded(thing: object, old: State) -> State:
    if isinstance(thing, SummedProblem):
        return dict(vars(_extended_problem(old) if isinstance(thing, ExtendedProblem) else _summed_problem(old)))
    problem = old["fit"].problem if isinstance(thing, SummedBootstrap) else old["problem"]
    return old | {"points": np.array(problem.from_five_first(old["points"]))}
