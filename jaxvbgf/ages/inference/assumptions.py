"""In words: which assumptions of a sample's fits do not hold, and what `error="auto"` chose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.choice import FEWEST_DF_BETWEEN, Choice, narrowing_by_few_fish
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.support import UnitKind
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.samples.groups import JOINED_BY
from jaxvbgf.wording import fish_counted, p_value, repeated_flag

CAPTURE_DATE = "capture date"
_NOTICEABLE = 1.05  # a smaller factor would be printed as 1.0


class Unit(NamedTuple):
    """What the fish might be alike within."""

    name: str  # completes "fish of one ..."
    column: str | None  # to give as the random effect, where columns hold it
    found_by_auto: bool = True  # whether error="auto" would take this unit unasked

    @classmethod
    def of(cls, sample: Sample, kind: UnitKind | None) -> "Unit | None":
        if kind == "age":
            return cls("age", sample.age_name if sample.visit is None else None)
        if kind == "visit":
            return cls(CAPTURE_DATE, None)
        if kind is None:
            return None
        name = (sample.unit_name if kind == "unit" else sample.cluster_name) or kind
        return cls(name, name)


def naming(flag: str, columns: str) -> str:
    """The flag that names a sample's column, repeated if that is several joined."""
    return repeated_flag(flag, columns.split(JOINED_BY))


def _unit_test(choice: Choice) -> str:
    return f"F = {choice.unit_test.ratio[0]:.3g}, {p_value(choice.unit_test.p[0])}"


def _too_narrow(factors: np.ndarray) -> str:
    """From each parameter's true standard error over the one that its interval rests on."""
    if factors.min() < _NOTICEABLE:
        return f"up to {factors.max():.1f} times too narrow"
    shown = dict.fromkeys(f"{factor:.1f}" for factor in (factors.min(), factors.max()))
    return f"about {' to '.join(shown)} times too narrow"


def assumption_flags(choice: Choice, unit: Unit | None, sample: Sample) -> Iterator[Flag]:
    """The flags on the error model and the units of one sample, whose `choice` is a batch of one."""
    raised = {code for code, (applies,) in choice.conditions().items() if applies}
    if "clustered" in raised and unit:
        yield clustered(choice, unit)
    if "unequal_spread" in raised:
        yield unequal_spread(choice)
    if "few_fish" in raised:
        yield Flag("few_fish", _few_fish(choice.evidence.fitted, sample))


def clustered(choice: Choice, unit: Unit, remedy: str | None = None) -> Flag:
    factors = choice.evidence.understatement(0, with_units=True)
    effect = f"so the intervals are {_too_narrow(factors) if len(factors) else 'too narrow'}"
    if len(factors) and factors.max() < _NOTICEABLE:
        effect = "though that hardly changes the intervals"
    remedy = remedy or _against_clusters(choice, unit)
    return Flag("clustered", f"Fish of one {unit.name} are alike ({_unit_test(choice)}), {effect}: {remedy}.")


def _against_clusters(choice: Choice, unit: Unit) -> str:
    if not choice.asked.takes_random_effect:
        return f"name the units with {naming('--cluster', unit.column or 'COL')}, and use --resample clusters"
    if not choice.has_random_effect()[0]:
        return "--error auto could allow for that only with more of them"
    if unit.found_by_auto:
        return "use --error auto" + (f", or {naming('--random-effect', unit.column)}" if unit.column else "")
    return f"use --error auto with {naming('--random-effect', unit.column or 'COL')}"


def unequal_spread(choice: Choice) -> Flag:
    better = choice.evidence.errors[choice.best_error[0]]
    factors = np.append(choice.evidence.understatement(choice.best_error[0], with_units=False), 1)
    if factors.max() >= _NOTICEABLE:
        effect = f"up to {factors.max():.1f} times too narrow"
    elif 1 / factors.min() >= _NOTICEABLE:
        effect = f"up to {1 / factors.min():.1f} times too wide, though none is much too narrow"
    else:
        effect = "only slightly off"
    if choice.asked.truncated:
        effect += ", and with a minimum length the curve itself is biased"
    return Flag(
        "unequal_spread",
        f"Spread {'grows' if better.positive else 'does not grow'} with length ({better.description} lowers AIC "
        f"by {choice.gain[0]:.0f}), so intervals are {effect}: use --error auto, or --error {better.name}.",
    )


def _few_fish(fitted: Fitted, sample: Sample) -> str:
    n, factors = round(fitted.groups.n[0]), narrowing_by_few_fish(fitted.groups.n, fitted.problem.free)
    return (
        f"With only {fish_counted(n, sample.animals or n)}, the default intervals are {_too_narrow(factors)}: use "
        "--error auto, or --resample studentised."
    )


def what_was_chosen(choice: Choice, unit: Unit | None) -> str:
    """In a sentence, what `auto` chose for one sample and why."""
    (index,), (p,) = choice.adopted_error, choice.unit_test.p
    error = choice.evidence.errors[index].description
    why = (
        f"which lowers AIC by {choice.gain[0]:.1f} against normal error"
        if index
        else f"as neither a constant CV nor log-normal error lowers AIC by more than {choice.asked.aic_margins.adopt:g}"
    )
    if not choice.asked.takes_random_effect:
        effect = f"no random effect, which cannot be combined with --{str(choice.asked.design).replace('_', '-')}"
    elif unit is None:
        effect = "no random effect, as there are no tied ages, capture dates or named units to test"
    elif choice.has_random_effect()[0]:
        alike = "are alike" if p < 0.05 else "may be alike"
        effect = f"a random effect, as fish of one {unit.name} {alike} ({_unit_test(choice)})"
    elif np.isnan(p) or choice.unit_test.df[0] < FEWEST_DF_BETWEEN:
        effect = f"no random effect of {unit.name}, as there are too few units, or too few fish in them, to tell"
    else:
        effect = f"no random effect, as fish of one {unit.name} show no sign of being alike ({_unit_test(choice)})"
    return f"Chose {error}, {why}; and {effect}."
