"""Fit a growth curve to the length frequencies of one group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError, whole_number
from jaxvbgf.lengths.bootstrap import check_restarts
from jaxvbgf.lengths.elefan import defaults
from jaxvbgf.lengths.elefan.progression import Progression, find_progression
from jaxvbgf.lengths.elefan.restructuring import restructure
from jaxvbgf.lengths.elefan.score import Scoring, normalised
from jaxvbgf.lengths.elefan.search import default_restarts, find_optimum, populations_of, search_key
from jaxvbgf.lengths.fit import LengthFit, Neighbour
from jaxvbgf.lengths.flags import find_flags, find_notes
from jaxvbgf.lengths.parameters import check_constraints, find_model, search_ranges
from jaxvbgf.lengths.samples.counts import MOST_BINS, Frequencies
from jaxvbgf.lengths.setup import Setup
from jaxvbgf.models.constraints import Bounds, as_number
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling.draws import SEED, check_seed
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.wording import option

_OLDEST = 300  # years


@dataclass(frozen=True)
class Request:
    """How to fit, as the user put it. The fields are arguments of `fit_lengths`, and None leaves one to the data."""

    model: str = "typical"
    ma: int | None = None
    bounds: Bounds | None = None
    fixed: Mapping[str, float] | None = None
    max_age: float | None = None
    flag_out: bool = True
    damp: bool = False
    restarts: int | None = None
    sensitivity: bool = True
    seed: int = SEED
    device: str | None = None

    def __post_init__(self) -> None:
        check_constraints(find_model(self.model), self.bounds, self.fixed)
        if self.ma is not None and whole_number("The moving average", self.ma, 3, MOST_BINS) % 2 == 0:
            raise InputError(
                f"The moving average is {self.ma:g} bins, but it must have a middle one. "
                f"Give {option('ma')} an odd number, such as {self.ma + 1:g}."
            )
        if self.max_age is not None and not 0 < as_number("The greatest age", self.max_age) <= _OLDEST:
            raise InputError(f"The greatest age is {self.max_age:g}. Give years, above 0 and at most {_OLDEST}.")
        check_restarts(self.restarts)
        check_seed(self.seed)
        find_devices(self.device)


def fit_frequencies(frequencies: Frequencies, request: Request, source: Source, progress: Progress) -> LengthFit:
    """Search at the chosen settings and, less hard, at their neighbours."""
    frequencies.check()
    progression = find_progression(frequencies.trimmed().counts, frequencies.years)
    setup, notes = _set_up(frequencies, progression, request)
    others = list(_neighbouring(setup)) if request.sensitivity else []
    total = sum(populations_of(each.restarts) for each in (setup, *others))
    key, neighbours = search_key(setup.seed), []
    with tracker(progress, "Search", total) as advance:
        optimum = find_optimum(setup.problem(), key, setup.restarts, advance)
        for other in others:
            curve, score = np.full(len(optimum.curve), np.nan), np.nan
            if _has_peak(other):
                found = find_optimum(other.problem(), key, other.restarts, advance)
                curve, score = found.curve, float(normalised(np.array(found.esp), np.array(found.asp)))
            else:
                advance(populations_of(other.restarts))
            neighbours.append(Neighbour(other.frequencies.width, other.scoring.ma, curve, score))
    fit = LengthFit(setup, optimum, tuple(neighbours), source)
    return replace(fit, flags=tuple(find_flags(fit, progression)), notes=(*notes, *find_notes(fit, progression)))


def _set_up(frequencies: Frequencies, progression: Progression, request: Request) -> tuple[Setup, list[str]]:
    """The settings of a fit, and notes on those that were chosen from the data."""
    filled = frequencies.trimmed()
    ranges, notes = search_ranges(find_model(request.model), filled, progression, request.bounds, request.fixed)
    ma = defaults.moving_average(filled.counts) if request.ma is None else int(request.ma)
    if request.ma is None:
        notes.insert(
            0,
            f"Chose a moving average of {ma} bins, from the width of the youngest cohort. "
            f"Change it with {option('ma')}.",
        )
    max_age = None if request.max_age is None else float(request.max_age)
    setup = Setup(
        model=request.model,
        frequencies=frequencies,
        scoring=Scoring(ma, max_age, bool(request.flag_out), bool(request.damp)),
        ranges=ranges,
        restarts=int(request.restarts or default_restarts(filled.counts.size)),
        seed=int(request.seed),
        device=request.device,
    )
    if not _has_peak(setup):
        raise InputError(
            f"No sample has a peak: in bins of {frequencies.width:g}, no count stands above a moving average of {ma} "
            f"bins, so there is nothing to score. Check {option('count')}, or try a narrower {option('bin')}."
        )
    if ranges["Linf"][1] <= filled.first_edge:
        raise InputError(
            f"Linf is at most {ranges['Linf'][1]:g}, which is shorter than every fish, so no curve meets a sample. "
            "Give it in the unit of the lengths."
        )
    return setup, notes


def _has_peak(setup: Setup) -> bool:
    """Whether any sample has a peak. A flat one has none, though zeros beyond its ends lift its outer bins."""
    counts = setup.frequencies.counts
    uneven = np.array([np.ptp(np.trim_zeros(sample)) > 0 for sample in counts])
    return bool((restructure(counts[uneven], setup.scoring.ma) > 0).any())


def _neighbouring(setup: Setup) -> Iterator[Setup]:
    """A narrower and a wider moving average; then narrower and wider bins, with the window over the same lengths."""
    data, ma = setup.frequencies, setup.scoring.ma
    step = 2 * max(round(ma / 6), 1)
    choices = [(data, ma - step), (data, ma + step)]
    for rebinned in filter(None, (data.finer, data.trimmed().coarser())):
        choices.append((rebinned, max(defaults.nearest_odd(ma * data.width / rebinned.width), 3)))
    for frequencies, window in choices:
        if window >= 3:
            scoring = replace(setup.scoring, ma=window)
            yield replace(setup, frequencies=frequencies, scoring=scoring, restarts=-(-setup.restarts // 5))
