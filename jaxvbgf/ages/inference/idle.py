"""The options of a fit to ages that had no effect, in sentences."""

from collections.abc import Iterator, Sequence

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.options import AnalyseOptions, Fitting
from jaxvbgf.ages.resampling.schemes import FIXED_AGES
from jaxvbgf.analysis.bootstrap import METHODS
from jaxvbgf.analysis.search_options import SearchOptions
from jaxvbgf.analysis.source import Source
from jaxvbgf.models.base import Model
from jaxvbgf.models.rugged import Staircases
from jaxvbgf.options.idle import NO_REPLICATES, idle


def note_the_search(options: Fitting, models: Sequence[Model], source: Source) -> None:
    passes_over = any(type(model.staircases) is not Staircases for model in models)
    SearchOptions.note(options, [model.names for model in models], source, passes_over=passes_over)


def of_the_birthday(options: Fitting, *, dates_are_shown: bool) -> Iterator[str]:
    if options.date is None and not dates_are_shown:
        yield from idle(
            options, ["birthday"], "there are no capture dates, and no dates of seasons to give. Add --date"
        )


def of_the_clusters(options: AnalyseOptions, fits: Sequence[Fit]) -> Iterator[str]:
    if options.bootstrap or str(options.interval).lower() not in METHODS:
        yield from (
            words for fit in fits for words in fit.idle_clusters(options.resample if options.bootstrap else None)
        )


def of_the_replicates(options: AnalyseOptions, fits: Sequence[Fit]) -> Iterator[str]:
    if options.bootstrap:
        return
    names = ["bootstrap_starts"]
    if not options.test:
        names.append("seed")
    if not (options.test and options.resample in FIXED_AGES):
        names.append("resample")
    if str(options.interval).lower() in METHODS:
        if not options.report:
            names.append("level")
        if not options.test and not any(fit.allows_for_clusters for fit in fits):
            names.append("cluster")
    yield from idle(options, names, NO_REPLICATES)
