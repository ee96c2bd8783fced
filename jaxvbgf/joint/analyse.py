"""From tables of several kinds to a joint fit, or to a comparison of curves for each group."""

from jaxvbgf.ages.part import Aged
from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.search_options import NOTHING_TO_ACCEPT
from jaxvbgf.analysis.source import note, tell
from jaxvbgf.bayes.allowing import allows_priors
from jaxvbgf.joint.fit import JointFit, JointResults
from jaxvbgf.joint.options import AnalyseOptions, FitOptions
from jaxvbgf.joint.reading import Read, read_sources
from jaxvbgf.models.constraints import bounds_cut_short
from jaxvbgf.options.declaring import takes
from jaxvbgf.options.idle import idle
from jaxvbgf.summed.problem import Models, SummedProblem, problems_of, searched_as_asked, start_of
from jaxvbgf.wording import no_effect

_NO_BIRTHDAY = (
    "The ages have no birthday, so their seasons were taken to count from 1 January. Give it with "
    "--ages-option birthday=MM-DD (in ages_options=), which also ties t0 to the births of any cohorts."
)


def _problems(options: FitOptions | AnalyseOptions, models: Models, read: Read) -> list[SummedProblem]:
    source, start = read.source, start_of([one for data in read.groups for one in data.each])
    more = {"covariates": options.covariates, "varying": read.varying, "device": options.device}
    problems = problems_of(models, read.kinds, start, options.bounds, options.fixed, **more)
    problems = searched_as_asked(problems, options, source)
    of_ages = source["tables"]["ages"]["options"] if "ages" in source["tables"] else {"birthday": None}
    if not of_ages.keys() & {"birthday", "date", "month"} and any(problem.seasonal for problem in problems):
        tell(source, [_NO_BIRTHDAY])
    if "lengths" not in source["tables"]:
        note(source, options.notify, idle(options, ["recruitments"], "there are no length frequencies. Leave it out"))
    aged = read.groups[0].of_type(Aged)
    if {"cluster", "random_effect"} <= of_ages.keys() and aged and not aged.random_effect:
        why = "a joint fit only draws units whole, and those are the clusters. Name the ages' error to have it fitted"
        tell(source, [no_effect("random_effect", why)])
    known = {name: one for problem in problems for name, one in problem.parameters.items()}
    tell(source, bounds_cut_short(known, options.bounds))
    return problems


@takes(FitOptions, mistakes={"by": "fit_joint takes one group of fish. For several, use analyse_joint."})
@allows_priors("fit")
def fit_joint(options: FitOptions) -> JointFit:
    """Fit one curve to any two or three of ages, tags and length frequencies. See also `analyse_joint`."""
    read = read_sources(options)
    (problem,) = _problems(options, options.model, read)
    fit = JointFit.search(problem, read.groups[0], read.source)
    if fit.had_nothing_to_accept:
        note(read.source, options.notify, [NOTHING_TO_ACCEPT])
    return fit


@takes(AnalyseOptions)
@allows_priors("analyse")
def analyse_joint(options: AnalyseOptions) -> JointResults:
    """Compare curves on several kinds of data together, and bootstrap the best: all that `jaxvbgf joint` does."""
    settings = Settings.of(options)
    read = read_sources(options, options.by)
    problems = _problems(options, options.models, read)
    return analyse(JointResults, problems, read.groups, read.source, settings, named=options.models is not None)
