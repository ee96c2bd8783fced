"""From tables of several kinds to a joint fit, or to a comparison of curves for each group."""

from collections.abc import Sequence

from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.source import Source, note, tell
from jaxvbgf.bayes.allowing import allows_priors
from jaxvbgf.joint.fit import JointFit, JointResults, origin_of
from jaxvbgf.joint.options import AnalyseOptions, FitOptions
from jaxvbgf.joint.reading import read_sources
from jaxvbgf.models.constraints import bounds_cut_short
from jaxvbgf.options.declaring import takes
from jaxvbgf.options.idle import idle
from jaxvbgf.summed.problem import SummedProblem, problems_of
from jaxvbgf.summed.sources import Sources
from jaxvbgf.wording import no_effect

_NO_BIRTHDAY = (
    "The ages have no birthday, so their seasons were taken to count from 1 January. Give it with "
    "--ages-option birthday=MM-DD (in ages_options=), which also ties t0 to the births of any cohorts."
)


def _problems(
    options: FitOptions | AnalyseOptions, models: str | Sequence[str] | None, groups: Sequence[Sources], source: Source
) -> list[SummedProblem]:
    each = [one for data in groups for one in data.each]
    kinds, choices = dict.fromkeys(type(one) for one in each), (options.recruitments, options.device)
    problems = problems_of(models, list(kinds), origin_of(each), options.bounds, options.fixed, *choices)
    of_ages = source["tables"]["ages"]["options"] if "ages" in source["tables"] else {"birthday": None}
    if not of_ages.keys() & {"birthday", "date", "month"} and any(problem.seasonal for problem in problems):
        tell(source, [_NO_BIRTHDAY])
    if "lengths" not in source["tables"]:
        note(source, options.notify, idle(options, ["recruitments"], "there are no length frequencies. Leave it out"))
    if {"cluster", "random_effect"} <= of_ages.keys():
        tell(source, [no_effect("random_effect", "a joint fit only draws units whole, and those are the clusters")])
    known = {name: one for problem in problems for name, one in problem.parameters.items()}
    tell(source, bounds_cut_short(known, options.bounds))
    return problems


@takes(FitOptions, mistakes={"by": "fit_joint takes one group of fish. For several, use analyse_joint."})
@allows_priors("fit")
def fit_joint(options: FitOptions) -> JointFit:
    """Fit one curve to any two or three of ages, tags and length frequencies. See also `analyse_joint`."""
    (data, *_), source = read_sources(options)
    (problem,) = _problems(options, options.model, [data], source)
    return JointFit.search(problem, data, source)


@takes(AnalyseOptions)
@allows_priors("analyse")
def analyse_joint(options: AnalyseOptions) -> JointResults:
    """Compare curves on several kinds of data together, and bootstrap the best: all that `jaxvbgf joint` does."""
    settings = Settings.of(options)
    groups, source = read_sources(options, options.by)
    problems = _problems(options, options.models, groups, source)
    return analyse(JointResults, problems, groups, source, settings, named=options.models is not None)
