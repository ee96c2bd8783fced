"""The parameters of a curve through length frequencies, and the ranges in which they are searched."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.lengths.elefan import defaults
from jaxvbgf.lengths.elefan.evolution import Box
from jaxvbgf.lengths.elefan.progression import Progression
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.models import pauly, somers, typical
from jaxvbgf.models.base import UNBOUNDED, Parameter, Range
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.constraints import Bounds, as_range, by_name, check_fixed, check_value

MODELS: dict[str, Bertalanffy] = {model.name: model for model in (typical.MODEL, somers.MODEL, pauly.MODEL)}
T_ANCHOR = Parameter("t_anchor", "time of year at which each cohort has length 0", angle=True)
PHI_PRIME = "phi_prime"
SLOWEST = 0.01  # the least yearly K. A cohort is then followed for 300 years.
_WHOLE_YEAR = (0.0, 1.0)
_SEASONAL_RANGES = {"C": (0.0, 1.0), "NGT": (0.0, 0.6)}


def find_model(name: str) -> Bertalanffy:
    return MODELS[one_of("model for length frequencies", name, MODELS)]


def parameters_of(model: Bertalanffy) -> dict[str, Parameter]:
    """The model's own parameters, in the order of a curve. Without ages, t_anchor stands in for t0."""
    known = {parameter.name: parameter for parameter in model.parameters} | {T_ANCHOR.name: T_ANCHOR}
    if "ts" in known:
        known["ts"] = replace(known["ts"], meaning="time of the calendar year when growth is fastest")
    return {name: known[name] for name in ("Linf", model.rate, T_ANCHOR.name, *model.season)}


def asymptote(curves: np.ndarray) -> np.ndarray:
    """Linf, for curves [..., parameter]."""
    linf, *_ = np.moveaxis(curves, -1, 0)
    return linf


def yearly_rate(model: Bertalanffy, curves: np.ndarray) -> np.ndarray:
    """K over a whole year, for curves [..., parameter]. For pauly it is Kpr·(1 − NGT)."""
    _, rate, _, *season = np.moveaxis(curves, -1, 0)
    return np.asarray(rate * model.growing_share(*season))


def tabulated(model: Bertalanffy, curves: np.ndarray, beside: np.ndarray | None = None) -> pd.DataFrame:
    """Curves [curve, parameter] with their φ′. Times of year are put within half a year of the curve `beside`."""
    parameters = parameters_of(model)
    if beside is not None:
        is_angle = np.array([parameter.angle for parameter in parameters.values()])
        curves = curves - np.where(is_angle, np.round(curves - beside), 0)
    table = pd.DataFrame(curves, columns=list(parameters))
    table[PHI_PRIME] = np.log10(yearly_rate(model, curves) * table["Linf"] ** 2)
    return table


def check_rate(model: Bertalanffy, curves: np.ndarray) -> None:
    """Refuse curves so slow that following their cohorts would never end."""
    if (slowest := yearly_rate(model, curves).min(initial=np.inf)) < SLOWEST * (1 - 1e-9):
        rate, remedy = ("K", "") if model.rate == "K" else ("Kpr·(1 − NGT)", ", or a lower NGT")
        raise InputError(
            f"{rate} can be as low as {slowest:.3g}, past the limit of {SLOWEST} a year, at which a cohort is "
            f"followed for 300 years. Give a higher {model.rate}{remedy}."
        )


def check_constraints(
    model: Bertalanffy, bounds: Bounds | None, fixed: Mapping[str, float] | None
) -> tuple[dict[str, Range], dict[str, float]]:
    """The bounds and the fixed values as numbers, unless they are wrong whatever the data."""
    known, whose = parameters_of(model), f"the {model.name} model for length frequencies"
    bounded, held = by_name("bounds", bounds, known, whose), by_name("fixed", fixed, known, whose)
    limits = dict.fromkeys(known, UNBOUNDED) | {name: as_range(name, ends) for name, ends in bounded.items()}
    for name in bounded:
        low, high = limits[name]
        for end in (low, high):
            if np.isfinite(end) and not (end == low == 0 < high):  # 0 is the natural way to leave a lower end open
                check_value(known[name], end, "bounded at")
    return limits, {name: check_fixed(known[name], value, limits[name]) for name, value in held.items()}


def search_ranges(
    model: Bertalanffy,
    frequencies: Frequencies,
    progression: Progression,
    bounds: Bounds | None,
    fixed: Mapping[str, float] | None,
) -> tuple[dict[str, Range], list[str]]:
    """The range of each parameter, and a note on those that were chosen."""
    limits, held = check_constraints(model, bounds, fixed)
    slowest, fastest = defaults.rate_range(frequencies, progression)
    linf = defaults.linf_range(frequencies.length_quantile(0.99))
    usual = {"Linf": linf, "K": (slowest, fastest), "Kpr": (slowest, 2 * fastest), **_SEASONAL_RANGES}
    ranges, chosen = {}, []
    for name, parameter in parameters_of(model).items():
        if name in held:
            ranges[name] = (held[name], held[name])
            continue
        low, high = limits[name]
        if parameter.angle:
            ranges[name] = _range_in_year(name, low, high)
            continue
        low = -np.inf if parameter.positive and low == 0 else low
        ranges[name] = (usual[name][0] if np.isinf(low) else low, usual[name][1] if np.isinf(high) else high)
        if ranges[name][0] > ranges[name][1]:
            raise InputError(
                f"{name} is bounded on one side only, and beyond the range that suits these data, "
                f"{usual[name][0]:g} to {usual[name][1]:g}. Give both of its bounds."
            )
        if np.isinf([low, high]).any():
            chosen.append(f"{name} from {ranges[name][0]:g} to {ranges[name][1]:g}")
    box = box_of(model, ranges)
    check_rate(model, np.concatenate([box.lower[:2], box.upper[2:]])[None])
    note = f"Chose to search {', '.join(chosen)}. Change a range with --bound (bounds= in Python)."
    return ranges, [note] if chosen else []


def _range_in_year(name: str, low: float, high: float) -> Range:
    """The range of a time of year. One open end is the start or the end of the calendar year."""
    low, high = 0.0 if np.isinf(low) else low, 1.0 if np.isinf(high) else high
    if low > high:
        raise InputError(f"{name} is a share of the year, and is bounded on one side only. Give both of its bounds.")
    return _WHOLE_YEAR if high - low >= 1 else (low, high)


def box_of(model: Bertalanffy, ranges: Mapping[str, Range]) -> Box:
    parameters = parameters_of(model)
    lower, upper = np.array([ranges[name] for name in parameters], np.float64).T
    periodic = [parameter.angle and ranges[name] == _WHOLE_YEAR for name, parameter in parameters.items()]
    return Box(lower, upper, np.array(periodic))
