"""ELEFAN's curve beside the mixture's, and which of them to trust."""

import numpy as np
import pandas as pd

from jaxvbgf.lengths.mixture.fit import MixtureFit
from jaxvbgf.lengths.parameters import MODELS, yearly_rate
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.report.cells import NOTHING, number, with_limits
from jaxvbgf.summed.results import SummedEntry
from jaxvbgf.wording import series

_DOUBTS = ("lack_of_fit", "passed_over", "extrapolated", "fish_differ", "rival_optimum", "not_converged", "few_fish")


def mixture_of(entry: LengthEntry, results: LengthResults) -> SummedEntry[MixtureFit] | None:
    """That of the same group."""
    others = results.mixture.entries if results.mixture else ()
    return next((other for other in others if other.fit.group == entry.fit.group), None)


def advice(entry: LengthEntry, results: LengthResults) -> str:
    """In a sentence. It is empty if only ELEFAN was asked for."""
    if (other := mixture_of(entry, results)) is None:
        asked = results.mixture or results.no_mixture
        return "The mixture could not be fitted, so there is only ELEFAN's curve: take it as a rough guide." * bool(
            asked
        )
    if refusal := other.fit.refusal:
        why = (
            "the modes cannot be seen to move"
            if refusal.code == "no_progression"
            else "no real cohorts explain the lengths"
        )
        return f"Trust neither: {why}, so the data give no curve, and ELEFAN gives one whatever the data."
    if doubts := list(dict.fromkeys(flag.code for flag in other.fit.flags if flag.code in _DOUBTS)):
        return f"Prefer the mixture, but with caution: it is flagged {series(doubts)}, and ELEFAN shares such troubles unseen."
    return (
        "Trust the mixture: it uses every count and fits these with no pattern left, where ELEFAN uses only the peaks, and "
        "is biased if cohorts overlap."
    )


def table(entry: LengthEntry, results: LengthResults) -> pd.DataFrame:
    """Linf and K with their intervals, and φ′. For pauly, K is the yearly rate."""
    if (other := mixture_of(entry, results)) is None:
        return pd.DataFrame()
    elefan, mixture = entry.fit, other.fit
    rates = yearly_rate(MODELS[elefan.model], elefan.optimum.curve), mixture.problem.yearly_rate(mixture.points[0])
    limits = entry.bootstrap and entry.bootstrap.confint(results.level), other.intervals
    columns = {}
    for title, fit, rate, own in zip(("ELEFAN", "mixture"), (elefan, mixture), rates, limits, strict=True):
        rows = {} if own is None else dict(own.iterrows())
        cells = [
            with_limits(fit.params["Linf"], rows.get("Linf")),
            with_limits(float(rate), rows.get("K")),
            number(fit.phi_prime, 3),
        ]
        columns[f"{title} ({fit.model})"] = [NOTHING] * 3 if np.isnan(fit.params["Linf"]) else cells
    return pd.DataFrame(columns, ["Linf", "K", "φ′"])
