"""From the options of `fit_lengths` and `analyse_lengths` to mixtures."""

from collections.abc import Sequence
from dataclasses import replace

from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.groups import Skipped
from jaxvbgf.analysis.source import Source, read, tell
from jaxvbgf.bayes.allowing import allows_priors
from jaxvbgf.errors import InputError, warn
from jaxvbgf.lengths.mixture.fit import MixtureFit, MixtureResults
from jaxvbgf.lengths.mixture.part import Cohorts, Counted
from jaxvbgf.lengths.options import AnalyseOptions, FitOptions, Recruitments, Score, Search
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.options.declaring import UsualName
from jaxvbgf.options.fitting import CaseIntervals, Draws
from jaxvbgf.options.idle import idle, was_given
from jaxvbgf.options.searching import WholeSearch
from jaxvbgf.parameters.origin import Start
from jaxvbgf.summed.fit import REPLICATES
from jaxvbgf.summed.problem import problems_of, searched_as_asked
from jaxvbgf.summed.sources import Sources
from jaxvbgf.wording import option

_OF_ELEFAN = (*Score.__dataclass_fields__, *Search.__dataclass_fields__, "bootstrap_restarts")


def refuse_options_of_another_method(options: AnalyseOptions) -> None:
    of_mixture = [
        name for group in (Recruitments, WholeSearch, Draws, CaseIntervals) for name in group.__dataclass_fields__
    ]
    other = "elefan" if options.method == "mixture" else "mixture"
    for name in {"mixture": _OF_ELEFAN, "elefan": of_mixture}.get(options.method, ()):
        if was_given(options, name):
            raise InputError(
                f"{option(name)} does not apply to {options.method}. Leave it out, or use {option('method', other)}."
            )


def for_elefan(options: AnalyseOptions) -> AnalyseOptions:
    """Without the constraints on parameters that only the mixture has."""
    of_mixture = {one.name for one in Cohorts(2).parameters}
    bounds, fixed = (
        {name: given[name] for name in given if name not in of_mixture} if isinstance(given, dict) else given
        for given in (options.bounds, options.fixed)
    )
    return replace(options, bounds=bounds, fixed=fixed)  # type: ignore[arg-type]


def of_samples(options: AnalyseOptions, samples: Sequence[Frequencies], source: Source) -> MixtureResults:
    models = None if isinstance(options.model, UsualName) else options.model
    kinds = [Cohorts(options.recruitments)]
    problems = problems_of(models, kinds, Start.ANCHOR, options.bounds, options.fixed, device=options.device)
    problems = searched_as_asked(problems, options, source)
    groups, lost = [], []
    for frequencies in samples:
        try:
            groups.append(Sources((Counted.of(frequencies),), frequencies.group))
        except InputError as error:
            lost.append(Skipped(frequencies.group, "the mixture", str(error)))
    if not groups:
        raise InputError(f"No group could be fitted. {lost[0]}" if lost[0].group else lost[0].reason)
    warn(*map(str, lost))
    settings = Settings.of(options, REPLICATES)
    if options.method == "both":  # ELEFAN's search takes the seed
        settings = replace(settings, given=settings.given - {"seed"})
    results = analyse(MixtureResults, problems, groups, source, settings, named=models is not None)
    return replace(results, skipped=(*results.skipped, *lost))


@allows_priors("analyse")
def analyse_mixture(options: AnalyseOptions) -> MixtureResults:
    prepared, source = read(options, prepare_frequencies, LengthTable)
    tell(source, idle(options, _OF_ELEFAN, "only the mixture has a posterior, and so ELEFAN was not run"))
    return of_samples(options, prepared.groups, source)


@allows_priors("fit")
def fit_mixture(options: FitOptions) -> MixtureFit:
    whole = replace(options.part(AnalyseOptions), model=str(options.model), bootstrap=0)
    refuse_options_of_another_method(whole)
    return analyse_mixture(whole).reported[0]
