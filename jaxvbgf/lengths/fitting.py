"""Fit a growth curve to the length frequencies of one group."""

from collections.abc import Iterator
from dataclasses import replace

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
from jaxvbgf.lengths.options import FitOptions
from jaxvbgf.lengths.parameters import check_constraints, find_model, search_ranges
from jaxvbgf.lengths.samples.counts import MOST_BINS, Frequencies
from jaxvbgf.lengths.setup import Setup
from jaxvbgf.models.constraints import as_number
from jaxvbgf.progress import tracker
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.wording import option

_OLDEST = 300  # years


def check_options(options: FitOptions) -> None:
    """Refuse what is wrong whatever the data."""
    check_constraints(find_model(options.model), options.bounds, options.fixed)
    if options.ma is not None and whole_number("The moving average", options.ma, 3, MOST_BINS) % 2 == 0:
        raise InputError(
            f"The moving average is {options.ma:g} bins, but it must have a middle one. "
            f"Give {option('ma')} an odd number, such as {options.ma + 1:g}."
        )
    if options.max_age is not None and not 0 < as_number("The greatest age", options.max_age) <= _OLDEST:
        raise InputError(f"The greatest age is {options.max_age:g}. Give years, above 0 and at most {_OLDEST}.")
    check_restarts(options.restarts)
    check_seed(options.seed)
    find_devices(options.device)


def fit_frequencies(frequencies: Frequencies, options: FitOptions, source: Source) -> LengthFit:
    """Search at the chosen settings and, less hard, at their neighbours."""
    frequencies.check()
    progression = find_progression(frequencies.trimmed().counts, frequencies.years)
    setup, notes = _set_up(frequencies, progression, options)
    others = list(_neighbouring(setup)) if options.sensitivity else []
    total = sum(populations_of(each.restarts) for each in (setup, *others))
    key, neighbours = search_key(setup.seed), []
    with tracker(options.progress, "Search", total) as advance:
        optimum = find_optimum(setup.problem(), key, setup.restarts, advance)
        for other in others:
            curve, score = np.full(len(optimum.curve), np.nan), np.nan
            if _has_peak(other):
                found = find_optimum(other.problem(), key, other.restarts, advance)
                curve = found.curve
                score = float(normalised(np.array(found.esp), np.array(found.asp)))
            else:
                advance(populations_of(other.restarts))
            neighbours.append(Neighbour(other.frequencies.width, other.scoring.ma, curve, score))
    fit = LengthFit(setup, optimum, tuple(neighbours), source)
    return replace(fit, flags=tuple(find_flags(fit, progression)), notes=(*notes, *find_notes(fit, progression)))


def _set_up(frequencies: Frequencies, progression: Progression, options: FitOptions) -> tuple[Setup, list[str]]:
    """The settings of a fit, and notes on those that were chosen from the data."""
    filled = frequencies.trimmed()
    ranges, notes = search_ranges(find_model(options.model), filled, progression, options.bounds, options.fixed)
    ma = defaults.moving_average(filled.counts) if options.ma is None else int(options.ma)
    if options.ma is None:
        notes.insert(
            0,
            f"Chose a moving average of {ma} bins, from the width of the youngest cohort. "
            f"Change it with {option('ma')}.",
        )
    max_age = None if options.max_age is None else float(options.max_age)
    setup = Setup(
        model=str(options.model),
        frequencies=frequencies,
        scoring=Scoring(ma, max_age, bool(options.flag_out), bool(options.damp)),
        ranges=ranges,
        restarts=int(options.restarts or default_restarts(filled.counts.size)),
        seed=int(options.seed),
        device=options.device,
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
