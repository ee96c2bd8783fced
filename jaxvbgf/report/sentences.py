"""Sentences that the methods of any report may have."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from jaxvbgf.analysis.groups import Skipped
from jaxvbgf.analysis.source import Source
from jaxvbgf.models.base import Model, Ranges
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import series

_OGLE = (
    "Ogle, D. H. 2017. An algorithm for the von Bertalanffy seasonal cessation in growth function of Pauly et al. "
    "(1992). Fisheries Research. doi:10.1016/j.fishres.2016.09.020"
)
_CONDITIONS = {
    "sheet": "The table was the sheet {}.",
    "r_object": "The table was the R object {}.",
    "where": "Rows were selected by {}.",
    "missing": "We took {} to mark a missing value.",
    "by": "Groups were formed by {}.",
}
SOLVERS = {
    "lm": "a bounded Levenberg–Marquardt algorithm",
    "jaxopt": "the Levenberg–Marquardt algorithm of jaxopt, with bounds imposed by transformation",
}


def model_list(models: Sequence[Model]) -> str:
    names = series(f"{model.name} ({model.citation})" if model.citation else model.name for model in models)
    return f"the {names} growth {'functions' if len(models) > 1 else 'function'}"


def references(models: Iterable[Model]) -> list[str]:
    return [_OGLE] if any("Ogle 2017" in model.citation for model in models) else []


def software(versions: Mapping[str, str]) -> str:
    names = {"jax": "JAX", "numpy": "NumPy", "python": "Python"}
    return f"The software was {series(f'{names.get(name, name)} {number}' for name, number in versions.items())}."


def either(values: Iterable[float]) -> str:
    """The values that a setting takes over the scenarios of a study."""
    distinct = [f"{value:,.6g}".replace("inf", "∞") for value in sorted(set(values))]
    return " or ".join(distinct) if len(distinct) <= 6 else f"{distinct[0]} to {distinct[-1]}"


def constraints(ranges: Iterable[Ranges]) -> Iterator[str]:
    """The bounds and the fixed values among the ranges of some models."""
    bounds: dict[str, None] = {}
    fixed: dict[str, None] = {}
    for of_model in ranges:
        for name, (low, high) in of_model.items():
            if low == high:
                fixed[f"{name} at {low:.10g}"] = None
            elif math.isfinite(low) and math.isfinite(high):
                bounds[f"{low:.10g} ≤ {name} ≤ {high:.10g}"] = None
            elif math.isfinite(high):
                bounds[f"{name} ≤ {high:.10g}"] = None
            elif math.isfinite(low):
                bounds[f"{name} ≥ {low:.10g}"] = None
    if bounds:
        yield f"The bounds were {series(bounds)}."
    if fixed:
        yield f"We fixed {series(fixed)}."


def quoted(values: object) -> str:
    """The values of an option, each in quotation marks."""
    if isinstance(values, dict):
        values = [f"{key}={value}" for key, value in values.items()]
    return series(f"“{item}”" for item in (values if isinstance(values, list | tuple) else [values]))


def _file_name(source: Source) -> str:
    return "" if source["file"] == "-" else source["file"]


def titled(title: str, source: Source) -> str:
    return f"{title} for {name}" if (name := _file_name(source)) else title


def about_rows(
    source: Source,
    used: int | None,
    counted: str = "",
    *,
    noun: str = "rows",
    among_left_out: Mapping[str, int] = {},
    set_aside: Mapping[str, int] = {},
) -> Iterator[str]:
    """What became of each row, and the conditions that decided it.

    `used` rows gave the data that are `counted`; with None, it is not known how many of those kept are in the groups
    shown. The two mappings count rows by their reasons: some that were left out, and some that were kept but not used.
    """
    kept, origin = source["rows"] - source["filtered"] - source["left_out"], _file_name(source) or "the data"
    unused = {
        **set_aside,
        "not selected": source["filtered"],
        **among_left_out,
        "left out for a missing value": source["left_out"] - sum(among_left_out.values()),
        "in groups that are not shown": 0 if used is None else kept - used - sum(set_aside.values()),
    }
    reasons = [f"{rows:,} {'was' if rows == 1 else 'were'} {why}" for why, rows in unused.items() if rows > 0]
    rows = f"{kept if used is None else used:,} of the" if reasons else "all"
    verb = "We read" if used is None else f"We used {counted} from" if counted else "We used"
    yield f"{verb} {rows} {source['rows']:,} {noun} of {origin}" + (f"; {series(reasons)}." if reasons else ".")
    for name, sentence in _CONDITIONS.items():
        if (value := source["options"].get(name)) not in (None, [], {}):
            yield sentence.format(quoted(value))


def interval_name(level: float, method: str) -> str:
    return f"{100 * level:g}% {'BCa' if method == 'bca' else method} intervals"


def not_fitted(skipped: Sequence[Skipped]) -> list[str]:
    """A sentence that lists what was skipped, for a terminal that has shown the reasons as warnings."""
    names = [f"{skip.model} for {group_name(skip.group)}" if skip.group else skip.model for skip in skipped]
    return [f"Not fitted, for the reasons given above: {'; '.join(names)}."] if names else []
