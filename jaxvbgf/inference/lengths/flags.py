"""What a user should know about a curve through length frequencies before trusting it, each with a remedy."""

from collections.abc import Iterator

import numpy as np

from jaxvbgf.elefan.search import NEARLY
from jaxvbgf.inference.flags import Flag
from jaxvbgf.inference.lengths.fit import LengthFit
from jaxvbgf.inference.lengths.parameters import MODELS, asymptote, box_of, yearly_rate

# Two answers differ if the larger K is this many times the smaller, or the larger Linf.
_RATE_FACTOR, _LINF_FACTOR = 1.25, 1.15
_RIDGE_CORRELATION = -0.7  # between log Linf and log K
_NEAR_BOUND = 0.01  # as a share of the range
_FEW_RESTARTS = 3


def find_flags(fit: LengthFit) -> Iterator[Flag]:
    yield from _settings(fit)
    yield from _bounds(fit)
    yield from _near_best(fit)
    scores = fit.optimum.restart_scores
    if (agreeing := int(np.sum(scores >= NEARLY * fit.score))) < _FEW_RESTARTS and fit.setup.free:
        yield Flag(
            "search_unsure",
            f"Only {agreeing} of {len(scores):,} restarts came within {1 - NEARLY:.0%} of the best score, so another "
            "seed may find another curve. Search harder with --restarts (restarts=), or narrow the bounds.",
        )


def _ranges(linf: np.ndarray, rate: np.ndarray, model: str) -> str:
    called = "K" if MODELS[model].rate == "K" else "the yearly K"
    return f"Linf runs from {linf.min():.4g} to {linf.max():.4g} and {called} from {rate.min():.3g} to {rate.max():.3g}"


def _differ(linf: np.ndarray, rate: np.ndarray) -> bool:
    return bool(linf.max() > _LINF_FACTOR * linf.min() or rate.max() > _RATE_FACTOR * rate.min())


def _settings(fit: LengthFit) -> Iterator[Flag]:
    curves = np.array([fit.optimum.curve, *(other.curve for other in fit.neighbours if not np.isnan(other.score))])
    linf, rate = asymptote(curves), yearly_rate(MODELS[fit.model], curves)
    if _differ(linf, rate):
        yield Flag(
            "depends_on_settings",
            f"At neighbouring bin widths and moving averages, {_ranges(linf, rate, fit.model)}. The score cannot "
            "choose among settings. Report this range, and prefer a moving average as wide as the youngest cohort.",
        )


def _bounds(fit: LengthFit) -> Iterator[Flag]:
    """The score is flat in steps, so a fit rests on a bound if any curve that ties with it does."""
    box = box_of(MODELS[fit.model], fit.setup.ranges)
    margins = box.curves(np.full((2, len(box.lower)), [[_NEAR_BOUND], [1 - _NEAR_BOUND]]))
    for i, (name, ends) in enumerate(fit.setup.ranges.items()):
        if box.periodic[i] or name not in fit.setup.free:
            continue
        tied = fit.optimum.tied[:, i]
        # C or NGT of 0 is no seasons: the end of what is possible, and not a bound that could be moved.
        on_lower = tied.min() <= margins[0, i] and not (name in ("C", "NGT") and ends[0] == 0)
        for side, end, rests in (("lower", ends[0], on_lower), ("upper", ends[1], tied.max() >= margins[1, i])):
            if rests:
                yield Flag(
                    "at_bound",
                    f"The best score is reached on the {side} bound of {name}, {end:g}, so the bound may have set the "
                    "answer. Widen it with --bound (bounds=), unless it is a biological limit.",
                )


def _near_best(fit: LengthFit) -> Iterator[Flag]:
    near = fit.optimum.near
    linf, rate = asymptote(near), yearly_rate(MODELS[fit.model], near)
    if not _differ(linf, rate):
        return
    among = f"Among curves with at least {NEARLY:.0%} of the best score, {_ranges(linf, rate, fit.model)}"
    both_vary = np.ptp(linf) > 0 and np.ptp(rate) > 0
    if both_vary and np.corrcoef(np.log(linf), np.log(rate))[0, 1] < _RIDGE_CORRELATION:
        yield Flag(
            "ridge",
            f"{among}, one rising as the other falls. The samples hardly tell them apart: report φ′, or fix Linf "
            "from other knowledge.",
        )
    else:
        yield Flag(
            "rival_optimum",
            f"{among}. They may join the peaks into cohorts in different ways: look at the figure, and bound K from "
            "other knowledge.",
        )
