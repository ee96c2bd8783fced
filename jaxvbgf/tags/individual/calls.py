"""From the options of `fit_tags` and `analyse_tags` to fits of individual growth."""

from collections.abc import Sequence

from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.source import read
from jaxvbgf.errors import InputError
from jaxvbgf.summed.fit import REPLICATES
from jaxvbgf.summed.problem import problems_of
from jaxvbgf.summed.sources import Sources
from jaxvbgf.tags.individual.fit import IndividualFit, IndividualResults
from jaxvbgf.tags.individual.part import Captured
from jaxvbgf.tags.options import AnalyseOptions, FitOptions, TagTable
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.wording import option


def _analysed(
    options: FitOptions | AnalyseOptions, models: str | Sequence[str] | None, settings: Settings
) -> IndividualResults:
    prepared, source = read(options, prepare_tags, TagTable)
    groups = [Sources((Captured.of(animals),), animals.group) for animals in prepared.groups]
    origin = next(filter(None, (data.each[0].origin for data in groups)), None)
    if options.age is not None and origin is None:
        raise InputError(f"No recaptured animal has an age. Check {option('age')}, or leave it out.")
    problems = problems_of(models, [Captured], origin, options.bounds, options.fixed, device=options.device)
    named, progress = () if models is None else {one.curve for one in problems}, getattr(options, "progress", False)
    return analyse(
        IndividualResults, problems, groups, source, settings, named=named, notify=options.notify, progress=progress
    )


def fit_individuals(options: FitOptions) -> IndividualFit:
    return _analysed(options, options.model, Settings(0)).reported[0]


def analyse_individuals(options: AnalyseOptions) -> IndividualResults:
    return _analysed(options, options.models, Settings.of(options, REPLICATES))
