"""Which figures a report of ages has, with their file names and captions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from jaxvbgf.ages.inference.results import Entry, Results
from jaxvbgf.ages.report import search_figure
from jaxvbgf.ages.report.figures import DrawnFit, draw_curves
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN
from jaxvbgf.report.blocks import Plan, file_prefix
from jaxvbgf.report.figures import profiles, replicates, residuals
from jaxvbgf.runtime.threads import spans

Ranked = Sequence[tuple[float, Entry]]  # a group's entries, each with its place in the verdict


def _of_curves(name: str, groups: Sequence[Ranked], level: float) -> Plan:
    entries = [entry for ranked in groups for _, entry in ranked]
    caption = f"Length at age, with the fitted {'curves' if len(entries) > 1 else 'curve'}."
    if any(entry.band is not None for entry in entries):
        whose = " of the verdict's first model" if len(entries) > len(groups) else ""
        caption += f" The band holds the pointwise {100 * level:g}% bootstrap percentile intervals of the curve{whose}."
    if any(entry.fit.problem.model.seasonal and entry.fit.params.get("NGT", 0) > 0 for entry in entries):
        caption += " Vertical stripes are the periods without growth in the pauly model."
    panels = [[DrawnFit(entry.fit, entry.band, rank=rank) for rank, entry in ranked] for ranked in groups]
    return Plan(name, caption, partial(draw_curves, panels, level=level))


def diagnostics(entries: Ranked, level: float, pairs: bool) -> Iterator[tuple[str, str, Callable[[Figure], object]]]:
    """Figures of a group's best model; and the search of its best seasonal one."""
    ranked = [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]
    best, fit = ranked[0], ranked[0].fit
    if fit.sigma < 1e-9:  # the fish lie on the curve, and there is only rounding error to draw
        return
    yield (
        "residuals",
        f"Residuals of the {fit.model} fit. Means that stray from zero show where the curve misses; "
        "points that leave the line of the Q-Q plot show errors that are not normal.",
        lambda figure: residuals.draw(DrawnFit(fit).residuals(), figure),
    )
    if not fit.problem.free:
        return
    if best.replicates and best.bootstrap is not None:
        of_pairs = ", and pairs from up to 2,000 replicates" if pairs else ""
        yield (
            "bootstrap",
            f"Bootstrap distributions of the {fit.model} fit{of_pairs}. "
            "Infinite values cannot be drawn, but count in the limits.",
            partial(replicates.draw, best.replicates, best.bootstrap, level=level, pairs=pairs),
        )
    if seasonal := next((entry.fit for entry in ranked if search_figure.depth_of(entry.fit)), None):
        yield (
            "search",
            f"The best RSS of the {seasonal.model} model at each ts and {search_figure.depth_of(seasonal)}. "
            "Separate pale regions are rival answers.",
            partial(search_figure.draw, seasonal),
        )
    if not fit.problem.likelihood.true_likelihood:  # so a profile has no threshold
        return
    yield (
        "profiles",
        f"Profiles of the {fit.model} fit. Values under the dashed line agree with the data at the {100 * level:g}% "
        "level. Where a profile never rises through it, the interval is open.",
        partial(profiles.draw, fit, level=level),
    )


def _ranked(results: Results) -> list[Ranked]:
    groups = zip(results.comparison.judgements(), results.by_group(), strict=True)
    return [list(zip(verdict.delta, entries, strict=True)) for verdict, entries in groups]


def of_all_groups(results: Results) -> list[Plan]:
    """The curves of every group, in as many figures as they need."""
    groups = _ranked(results)
    return [
        _of_curves(f"curves-{number + 1}" if number else "curves", groups[part], results.settings.level)
        for number, part in enumerate(spans(len(groups), MOST_GROUPS_DRAWN))
    ]


def of_each_group(results: Results) -> Iterator[tuple[list[Plan], list[Plan]]]:
    """For each group, its curves (unless it is the only one) and its diagnostics. Only the first groups have any."""
    groups, level = _ranked(results), results.settings.level
    alone = len(groups) == 1
    for place, ranked in enumerate(groups):
        if place >= MOST_GROUPS_DRAWN:
            yield [], []
            continue
        prefix = "" if alone else file_prefix(place, ranked[0][1].fit.group)
        curves = [] if alone else [_of_curves(f"{prefix}curves", [ranked], level)]
        yield curves, [Plan(prefix + name, caption, draw) for name, caption, draw in diagnostics(ranked, level, alone)]
