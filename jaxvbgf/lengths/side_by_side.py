"""ELEFAN's curve beside the mixture's, and which of them to trust."""

import pandas as pd

from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.flags import ONE_SLOW_MODE
from jaxvbgf.lengths.mixture.fit import MixtureFit
from jaxvbgf.lengths.parameters import MODELS, yearly_rate
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.report.cells import NOTHING, number, with_limits
from jaxvbgf.summed.results import SummedEntry
from jaxvbgf.wording import series

_DOUBTS = ("lack_of_fit", "passed_over", "extrapolated", "fish_differ", "rival_optimum", "not_converged", "few_fish")


def mixture_of(entry: LengthEntry, results: LengthResults) -> SummedEntry[MixtureFit] | None:
    """The mixture's entry for the same group, if there is one."""
    others = results.mixture.entries if results.mixture else ()
    return next((other for other in others if other.fit.group == entry.fit.group), None)


def advice(entry: LengthEntry, results: LengthResults) -> str:
    """Which curve to trust, in a sentence. It is empty if only ELEFAN was asked for."""
    if (other := mixture_of(entry, results)) is None:
        if results.mixture or results.no_mixture:
            return "The mixture could not be fitted, so there is only ELEFAN's curve: take it as a rough guide."
        return ""
    if refusal := other.fit.refusal:
        why = (
            "The modes cannot be seen to move"
            if refusal.code == "no_progression"
            else "No real cohorts explain the lengths"
        )
        return f"{why}, so trust neither: the data give no curve, and ELEFAN gives one whatever the data."
    if any(flag.code == ONE_SLOW_MODE.code for flag in other.fit.flags):
        return "The samples have one slow mode, so both curves may follow a drift in the gear, and not growth."
    if doubts := list(dict.fromkeys(flag.code for flag in other.fit.flags if flag.code in _DOUBTS)):
        return (
            f"Prefer the mixture, but with caution: it is flagged {series(doubts)}, and ELEFAN shares such troubles "
            "unseen."
        )
    return (
        "Trust the mixture: it uses every count and fits these with no pattern left, where ELEFAN uses only the "
        "peaks, and is biased if cohorts overlap."
    )


def table(entry: LengthEntry, results: LengthResults) -> pd.DataFrame:
    """Linf and K with their intervals, and φ′. For pauly, K is the yearly rate."""
    if (other := mixture_of(entry, results)) is None:
        return pd.DataFrame()
    elefan, mixture = entry.fit, other.fit
    rates = yearly_rate(MODELS[elefan.model], elefan.optimum.curve), mixture.problem.yearly_rate(mixture.points[0])
    limits = entry.bootstrap.confint(results.level) if entry.bootstrap else None
    of_elefan = _cells(elefan, float(rates[0]), limits)
    of_mixture = [NOTHING] * 3 if mixture.refusal else _cells(mixture, float(rates[1]), other.intervals)
    columns = {f"ELEFAN ({elefan.model})": of_elefan, f"mixture ({mixture.model})": of_mixture}
    return pd.DataFrame(columns, ["Linf", "K", "φ′"])


def _cells(fit: LengthFit | MixtureFit, rate: float, limits: pd.DataFrame | None) -> list[str]:
    rows = {} if limits is None else dict(limits.iterrows())
    return [
        with_limits(fit.params["Linf"], rows.get("Linf")),
        with_limits(rate, rows.get("K")),
        number(fit.phi_prime, 3),
    ]
