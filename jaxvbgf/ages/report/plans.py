"""Which figures a report of ages has, with their file names and captions."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.report.figures import curves, profiles, replicates, residuals
from jaxvbgf.report.gallery import MOST_GROUPS, Plan
from jaxvbgf.samples.groups import group_name

Ranked = Sequence[tuple[float, Entry]]  # a group's entries, each with its place in the verdict


def _curves(name: str, groups: Sequence[Ranked], level: float, group: int | None = None) -> Plan:
    entries = [entry for ranked in groups for _, entry in ranked]
    caption = "Length at age, with the fitted curve" + "s" * (len(entries) > 1) + "."
    if any(entry.band is not None for entry in entries):
        whose = " of the verdict's first model" * (len(entries) > len(groups))
        caption += f" The band holds the pointwise {100 * level:g}% bootstrap percentile intervals of the curve{whose}."
    if any(entry.fit.problem.model.seasonal and entry.fit.params.get("NGT", 0) > 0 for entry in entries):
        caption += " Vertical stripes are the periods without growth in the pauly model."
    panels = [[curves.Curve(entry.fit, entry.band, rank) for rank, entry in ranked] for ranked in groups]
    return Plan(name, caption, partial(curves.draw, panels, level=level), group)


def _diagnostics(entries: Ranked, level: float, pairs: bool) -> Iterator[tuple[str, str, Callable[[Figure], object]]]:
    """Figures of a group's best model; and the search of its best seasonal one."""
    ranked = [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]
    best, fit = ranked[0], ranked[0].fit
    if fit.sigma < 1e-9:  # the fish lie on the curve, and there is only rounding error to draw
        return
    yield (
        "residuals",
        f"Residuals of the {fit.model} fit. Means that stray from zero show where the curve misses; "
        "points that leave the line of the Q-Q plot show errors that are not normal.",
        partial(residuals.draw, fit),
    )
    if not fit.problem.free:
        return
    if best.replicates and best.bootstrap is not None:
        yield (
            "bootstrap",
            f"Bootstrap distributions of the {fit.model} fit{', and pairs from up to 2,000 replicates' * pairs}. "
            "Infinite values cannot be drawn, but count in the limits.",
            partial(replicates.draw, best.replicates, best.bootstrap, level=level, pairs=pairs),
        )
    if seasonal := next((entry.fit for entry in ranked if profiles.depth_of(entry.fit)), None):
        yield (
            "search",
            f"The best RSS of the {seasonal.model} model at each ts and {profiles.depth_of(seasonal)}. "
            "Separate pale regions are rival answers.",
            partial(profiles.surface, seasonal),
        )
    if not fit.problem.likelihood.true_likelihood:  # so a profile has no threshold
        return
    yield (
        "profiles",
        f"Profiles of the {fit.model} fit. Values under the dashed line agree with the data at the {100 * level:g}% "
        "level. Where a profile never rises through it, the interval is open.",
        partial(profiles.profiles, fit, level=level),
    )


def fit_plans(results: Results) -> list[Plan]:
    level, verdicts = results.settings.level, results.comparison.judgements()
    groups = [list(zip(v.delta, entries, strict=True)) for v, entries in zip(verdicts, results.by_group(), strict=True)]
    plans = [
        _curves(f"curves-{page + 1}" if page else "curves", groups[first : first + MOST_GROUPS], level)
        for page, first in enumerate(range(0, len(groups), MOST_GROUPS))
    ]
    for place, entries in enumerate(groups[:MOST_GROUPS]):
        prefix = ""
        if len(groups) > 1:  # the number keeps apart labels that differ only in what a file name cannot hold
            words = re.findall("[a-z0-9]+", group_name(results.by_group()[place][0].fit.group).lower()[:40])
            prefix = "-".join([f"{place + 1:02}", *words, ""])
            plans.append(_curves(f"{prefix}curves", [entries], level, place))
        plans += [
            Plan(prefix + name, text, draw, place, True)
            for name, text, draw in _diagnostics(entries, level, len(groups) == 1)
        ]
    return plans
