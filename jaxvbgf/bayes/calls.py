"""What every public call does when it is given priors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from jaxvbgf.analysis.groups import Skipped, skip_messages
from jaxvbgf.analysis.source import tell, unrecorded, versions
from jaxvbgf.bayes.chains import require
from jaxvbgf.bayes.density import HIDDEN, density_of
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.posterior import PriorFit, check_draws
from jaxvbgf.bayes.priors import Prior, read_priors
from jaxvbgf.bayes.results import PriorEntry, PriorResults
from jaxvbgf.errors import InputError, unknown, warn
from jaxvbgf.models.constraints import reaching
from jaxvbgf.options.declaring import Usual
from jaxvbgf.options.fitting import Draws, Intervals, Priors, Seed
from jaxvbgf.options.idle import was_given
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.wording import option

_Options = TypeVar("_Options", bound=Priors)
_OF_RESAMPLING = ("resample", "bootstrap_starts", "interval", "profile", "test", "checks")
_OF_THE_POSTERIOR = ("derived", "age_at", "functions", "predict")


def fit(options: _Options, by_likelihood: Callable[[_Options], Any]) -> Any:
    """The `PriorFit` of one model."""
    priors = read_priors(options.priors)
    found = PriorFit.search(by_likelihood(replace(options, priors=None)), priors)
    tell(found.without_priors.source or unrecorded(found.n), _about_the_priors(found))
    return found


def _about_the_priors(fit: Mode) -> Iterator[str]:
    """Where they, or an option beside them, do less than a user may think."""
    for one in fit.density.unknowns:
        prior, (low, high) = fit.priors.get(one.name), one.ends
        is_a_default = one.parameter.utmost is not None and high == one.parameter.upper
        if prior and is_a_default and prior.family == "uniform" and prior.second > high:
            yield (
                f"The prior of {one.name} had no effect above {high:g}, which is that parameter's limit unless you "
                f"raise it: --bound {one.name}={low:g}:{prior.second:g}."
            )
    yield from fit.density.remarks()


def _reaching(fit: Any, priors: dict[str, Prior]) -> dict[str, Prior]:
    return reaching(priors, {one.name for one in density_of(fit, priors).unknowns})


def _is_void(fit: Any) -> bool:
    return getattr(fit, "refusal", None) is not None


def _chosen(results: Any, *, every_curve: bool) -> list[tuple[Any, str]]:
    """Fits, each with its group's verdict: the one that the data support, and perhaps the best of each other curve."""
    chosen = []
    for best, fits, verdict in results.ranked():
        fits = [fit for fit in fits if not _is_void(fit)]
        others = {fit.model: fit for fit in sorted(fits, key=lambda fit: -fit.aicc) if fit.model != best.model}
        chosen += [(fit, verdict) for fit in (best, *reversed(others.values()))[: None if every_curve else 1]]
    return chosen


def _with_priors(
    results: Any, priors: dict[str, Prior], *, every_curve: bool, entry: Callable[[PriorFit], PriorEntry]
) -> PriorResults:
    every, entries, skipped = _chosen(results, every_curve=True), [], list[Skipped]()
    every = [pair for pair in every if not _is_void(pair[0])] or every
    for name in priors:
        if not any(name in _reaching(fit, priors) for fit, _ in every):
            known = (one.name for fit, _ in every for one in density_of(fit, priors).unknowns)
            raise unknown(
                "parameter for a prior,", name, dict.fromkeys(name for name in known if not name.startswith(HIDDEN))
            )
    chosen = _chosen(results, every_curve=every_curve)
    for fit, verdict in chosen:
        try:
            ranked = f"By the data alone, without the priors: {verdict}" if len(every) > len(results.ranked()) else ""
            entries.append(replace(entry(PriorFit.search(fit, _reaching(fit, priors))), verdict=ranked))
        except InputError as error:
            if len(chosen) == 1:
                raise
            skipped.append(Skipped(fit.group, fit.model, str(error)))
    if not entries:
        raise InputError(f"No posterior could be found. {skipped[0]}")
    warn(*skip_messages(skipped))
    source = entries[0].fit.without_priors.source or unrecorded(entries[0].fit.n)
    for name in (name for name in priors if not any(name in one.fit.priors for one in entries)):
        unused = f"The prior of {name} was not used, as the model that is reported has no {name}. Name one that has."
        tell(source, [unused])
    for one in entries:
        tell(source, _about_the_priors(one.fit))
    return PriorResults(tuple(entries), (*results.skipped, *skipped), 0.95, source, versions())


def compare(options: _Options, by_likelihood: Callable[[_Options], Any]) -> Any:
    """The `PriorResults` that have each curve's mode."""
    priors = read_priors(options.priors)
    return _with_priors(by_likelihood(replace(options, priors=None)), priors, every_curve=True, entry=PriorEntry)


def _changed(options: Priors, names: Sequence[str]) -> list[str]:
    return [name for name in names if was_given(options, name)]


def analyse(options: _Options, by_likelihood: Callable[[_Options], Any]) -> Any:
    """The posterior of each curve that was named, or else of the one that the data support."""
    priors, intervals, seed = read_priors(options.priors), options.part(Intervals), check_seed(options.part(Seed).seed)
    draws, level = check_draws(options.part(Draws).draws), intervals.level
    resampling = ["bootstrap"] if intervals.bootstrap and not isinstance(intervals.bootstrap, Usual) else []
    for name in [*resampling, *_changed(options, _OF_RESAMPLING)]:
        raise InputError(
            f"{option(name)} cannot be combined with priors, which give a posterior. Leave it out; {option('draws')} "
            "sets its size."
        )
    tails(level)
    require("numpyro")
    asked = {name: getattr(options, name) for name in _changed(options, _OF_THE_POSTERIOR)}
    of_derived = {name: asked[name] for name in ("age_at", "functions") if name in asked}

    def entry(fit: PriorFit) -> PriorEntry:
        posterior = fit.posterior(draws, seed=seed, progress=getattr(options, "progress", None))
        derived = posterior.derived(level, **of_derived) if "derived" in asked or of_derived else None
        predictions = posterior.band(asked["predict"], level) if "predict" in asked else None
        return PriorEntry(fit, posterior, derived=derived, predictions=predictions)

    declared = options.__dataclass_fields__
    usual = {
        name: declared[name].default for name in (*_OF_THE_POSTERIOR, "report", "seed", "level") if name in declared
    }
    results = by_likelihood(replace(options, priors=None, bootstrap=0, **usual))  # type: ignore[call-arg]
    every_curve = getattr(options, "models", None) is not None  # of one `model`, there is no other
    return replace(_with_priors(results, priors, every_curve=every_curve, entry=entry), level=float(level))
