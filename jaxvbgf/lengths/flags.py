"""What a user should know about a curve through length frequencies before trusting it, each with a remedy.

A flag must pick out wrong answers, as `scripts/check_lengths.py` measures. What is true of most fits is a note.
"""

from collections.abc import Iterator

import numpy as np

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.lengths.elefan.defaults import has_one_slow_mode
from jaxvbgf.lengths.elefan.progression import Progression
from jaxvbgf.lengths.elefan.search import NEARLY
from jaxvbgf.lengths.fit import NO_PROGRESSION, LengthFit
from jaxvbgf.lengths.parameters import MODELS, asymptote, box_of, yearly_rate

# Two answers differ if the larger K is this many times the smaller, or the larger Linf.
_RATE_FACTOR, _LINF_FACTOR = 1.25, 1.15
_RIDGE_CORRELATION = -0.7  # between log Linf and log K
_NEAR_BOUND = 0.01  # as a share of the range
_FEW_RESTARTS = 3
_BEYOND_THE_FISH = 1.1  # Linf, over the length that 99% of the fish fall short of
NO_RATE_OF_GROWTH = (
    "The fish may recruit all year, or the gear may take only some sizes, or the samples may be too small, too few or "
    "a whole year apart. Take K from ages or tags, or sample the young fish through the year."
)
ONE_SLOW_MODE = Flag(
    "one_slow_mode",
    "The samples have one broad mode, which moves less in a year than its own spread. A drift in the gear or the "
    "fishing would look the same, so this K may be far too low. Check it against ages or tags, or sample the young "
    "fish.",
)


def find_flags(fit: LengthFit, progression: Progression) -> Iterator[Flag]:
    if progression.absent:
        yield _no_progression(progression)
    elif has_one_slow_mode(fit.setup.frequencies.trimmed()):
        yield ONE_SLOW_MODE
    yield from _extrapolated(fit)
    yield from _bounds(fit)
    yield from _ties(fit)
    scores = fit.optimum.restart_scores
    if (agreeing := int(np.sum(scores >= NEARLY * fit.score))) < _FEW_RESTARTS and fit.setup.free:
        yield Flag(
            "search_unsure",
            f"Only {agreeing} of {len(scores):,} restarts came within {1 - NEARLY:.0%} of the best score, so another "
            "seed may find another curve. Search harder with --restarts (restarts=), or narrow the bounds.",
        )


def find_notes(fit: LengthFit, progression: Progression) -> Iterator[str]:
    if not progression.direction_tested:
        yield "There are too few dates to test whether the modes move as growth would move them: look at the figure."
    curves = np.array([fit.optimum.curve, *(other.curve for other in fit.neighbours if not np.isnan(other.score))])
    linf, rate = asymptote(curves), yearly_rate(MODELS[fit.model], curves)
    if _differ(linf, rate):
        yield (
            f"depends_on_settings: At neighbouring bin widths and moving averages, {_ranges(linf, rate, fit.model)}. "
            "That is usual, and the score cannot choose among them: report the settings with the curve."
        )


def _ranges(linf: np.ndarray, rate: np.ndarray, model: str) -> str:
    called = "K" if MODELS[model].rate == "K" else "the yearly K"
    return f"Linf runs from {linf.min():.4g} to {linf.max():.4g} and {called} from {rate.min():.3g} to {rate.max():.3g}"


def _differ(linf: np.ndarray, rate: np.ndarray) -> bool:
    return bool(linf.max() > _LINF_FACTOR * linf.min() or rate.max() > _RATE_FACTOR * rate.min())


def _no_progression(progression: Progression) -> Flag:
    found = "The modes cannot be seen to move to greater lengths from one date to the next"
    if not progression.direction_tested:
        found = "The samples differ no more than chance would make them, so their modes cannot be seen to move"
    return Flag(
        NO_PROGRESSION,
        f"{found} (p = {progression.p:.2f}). The data give no rate of growth: do not use this K or φ′. "
        + NO_RATE_OF_GROWTH,
    )


def _extrapolated(fit: LengthFit) -> Iterator[Flag]:
    long_fish, linf = fit.setup.frequencies.length_quantile(0.99), fit.params["Linf"]
    if "Linf" in fit.setup.free and linf > _BEYOND_THE_FISH * long_fish:
        yield Flag(
            "extrapolated",
            f"Linf is {linf / long_fish - 1:.0%} above {long_fish:g}, the length that 99% of the fish fall short of, "
            "so it rests on the young cohorts. Such a Linf is usually too high, and its K too low. Fix or bound Linf "
            "from other knowledge, with --fix or --bound (fixed= or bounds=).",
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


def _ties(fit: LengthFit) -> Iterator[Flag]:
    tied = fit.optimum.tied
    linf, rate = asymptote(tied), yearly_rate(MODELS[fit.model], tied)
    if not _differ(linf, rate):
        return
    among = f"Among curves that tie for the best score, {_ranges(linf, rate, fit.model)}"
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
