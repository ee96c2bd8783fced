"""The flags about a fitted curve, whatever it was fitted to. A kind of data gives only the figures and the remedy."""

from collections.abc import Collection, Iterator, Mapping

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.models.base import PLAUSIBLE_LINF
from jaxvbgf.wording import option

_FEW_STARTS, _ENOUGH_TO_TELL = 2, 20


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in values.items())


def not_converged(remedy: str, state: str = "still improving at the step limit") -> Flag:
    return Flag("not_converged", f"The best fit was {state}, so a parameter may be drifting without limit. {remedy}")


def no_asymptote(finding: str, remedy: str) -> Flag:
    return Flag("no_asymptote", f"{finding} {remedy}")


def implausible_linf(
    linf: float, longest: float, remedy: str, *, whose: str = "", longest_is: str = "the longest fish is"
) -> Iterator[Flag]:
    """The flag, if it is due."""
    if not PLAUSIBLE_LINF[0] <= linf / longest <= PLAUSIBLE_LINF[1]:
        yield Flag("implausible_linf", f"Linf is {linf:.4g}{whose}, but {longest_is} {longest:.4g}. {remedy}")


def at_bound(name: str, side: str, end: float, remedy: str, whose: str = "") -> Flag:
    finding = f"{name} is on its {side} bound, {end:.4g}{whose}, where standard errors and χ² tests do not hold."
    return Flag("at_bound", f"{finding} {remedy}")


def staircase(remedy: str, values: Mapping[str, float] | None = None) -> Flag:
    shown = f" ({in_words(values)})" if values else ""
    return Flag(
        "staircase",
        f"The curve is a staircase{shown}: it grows for only a few weeks a year, which no fish does, and its intervals "
        f"are not to be trusted. {remedy}",
    )


def against_shrinking(names: Collection[str]) -> str:
    """The remedy for a curve of these parameters that loses length."""
    return "Bound C at 1 (--bound C=0:1), or use pauly." if "C" in names else "Bound its parameters."


def shrinks(lost: float, least: float, remedy: str, whose: str = "") -> Flag:
    """`lost` is the largest share of its length that the curve loses, and `least` its lowest length."""
    fault = f"falls to a length of {least:.3g}" if least < 0 else f"loses {lost:.0%} of its length"
    return Flag("shrinks", f"Within the sampled ages the curve{whose} {fault}, which no fish does. {remedy}")


def shrinks_at(length: float, remedy: str) -> Flag:
    """For a curve of growth against length."""
    return Flag("shrinks", f"On this curve an animal of the middle length, {length:.4g}, shrinks. {remedy}")


def rival_optimum(values: Mapping[str, float], gap: str, remedy: str) -> Flag:
    return Flag("rival_optimum", f"Another optimum fits about as well ({gap}): {in_words(values)}. {remedy}")


def few_starts(reached: int, tried: int) -> Iterator[Flag]:
    """The flag, if it is due, for the best of several optima."""
    if reached <= _FEW_STARTS and tried >= _ENOUGH_TO_TELL:
        yield Flag(
            "few_starts",
            f"Only {reached} of {tried:,} starts led to this optimum, so a better one may have been missed. Search "
            f"harder with {option('density', 3)}, and see whether it stands.",
        )


def lower_staircase(delta_aic: float) -> Flag:
    return Flag(
        "lower_staircase",
        f"An isolated staircase fits better (ΔAIC {delta_aic:.1f}). It reaches Linf in one season, so it was passed "
        "over. Select it with --search lowest.",
    )
