"""From the options of `fit_tags` and `analyse_tags` to fits of individual growth."""

from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.source import read
from jaxvbgf.errors import InputError
from jaxvbgf.parameters.origin import Start
from jaxvbgf.summed.fit import REPLICATES
from jaxvbgf.summed.problem import problems_of, searched_as_asked, start_of
from jaxvbgf.summed.sources import Sources
from jaxvbgf.tags.individual.fit import IndividualResults
from jaxvbgf.tags.individual.part import Captured, IndividualGrowth
from jaxvbgf.tags.options import AnalyseOptions, FitOptions, TagTable
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.wording import option


def analyse_individuals(options: FitOptions | AnalyseOptions) -> IndividualResults:
    settings = Settings.of(options, REPLICATES)
    models = options.model if isinstance(options, FitOptions) else options.models
    prepared, source = read(options, prepare_tags, TagTable)
    groups = [Sources((Captured.of(animals),), animals.group) for animals in prepared.groups]
    start = start_of([one for data in groups for one in data.each])
    if options.age is not None and start == Start.UNKNOWN:
        raise InputError(f"No recaptured animal has an age. Check {option('age')}, or leave it out.")
    more = {"covariates": options.covariates, "device": options.device}
    problems = problems_of(models, [IndividualGrowth()], start, options.bounds, options.fixed, **more)
    problems = searched_as_asked(problems, options, source)
    return analyse(IndividualResults, problems, groups, source, settings, named=models is not None)
