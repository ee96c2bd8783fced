"""What the readings of age say by themselves: how well the readers agree, and which true ages are possible."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.errors import InputError
from jaxvbgf.wording import option, p_value

CV_RANGE = (0.005, 1.0)
_MOST_WHOLE_AGES, _MOST_DECIMAL_AGES = 160, 160
_FEWEST_READ_TWICE = 5
_BIASED_BELOW = 0.01  # the p of a sign test, over all the pairs of readers
_BIAS_MATTERS_FROM = 0.02  # of the mean age


class TrueAges(NamedTuple):
    """Those that a fish may have, in the readings' own unit."""

    ages: np.ndarray
    whole: bool  # whether readings are rounded to them. If not, they are a grid that is finer than the error.
    rough_cv: float

    @property
    def scales(self) -> np.ndarray:
        """The SD of a reading over the CV. A fish of age 0 is read as well as one of the youngest age above that."""
        return np.maximum(self.ages, 1 if self.whole else self.ages[self.ages > 0][0])


def _read_twice(readings: np.ndarray) -> np.ndarray:
    return readings[np.sum(~np.isnan(readings), axis=1) > 1]


def _rough_cv(readings: np.ndarray) -> float:
    twice = _read_twice(readings)
    if len(twice) < _FEWEST_READ_TWICE:
        raise InputError(
            f"Only {len(twice)} fish have two readings, which is too few to estimate the ageing error. Give a known "
            f"one with {option('ageing_cv')}, or fit one column with {option('age')}."
        )
    twice = twice[np.nanmean(twice, axis=1) > 0]
    squares = np.nanvar(twice, axis=1, ddof=1) / np.nanmean(twice, axis=1) ** 2
    return math.sqrt(squares.mean()) if len(twice) else 0.0


def true_ages(readings: np.ndarray, known_cv: float | None) -> TrueAges:
    """From the lowest reading to the highest."""
    cv, given = known_cv or _rough_cv(readings), readings[~np.isnan(readings)]
    if not np.ptp(given):
        raise InputError(f"Every reading is {given[0]:g}, so there is no growth to fit. Add fish of other ages.")
    if not (given % 1).any() and np.ptp(given) < _MOST_WHOLE_AGES:
        return TrueAges(np.arange(given.min(), given.max() + 1), True, float(np.clip(cv, 0.05, 0.5)))
    low, error = given[given > 0].min(), cv / math.sqrt(np.sum(~np.isnan(readings), axis=1).max())
    span = math.log(given.max() / low)
    if span > 1.5 * error * _MOST_DECIMAL_AGES:
        raise InputError(
            f"An ageing CV of {cv:.1%} is too small to allow for over ages from {low:g} to {given.max():g}, and too "
            f"small to matter. Fit the mean reading with {option('age')}, as exact."
        )
    grid = np.geomspace(low, given.max(), int(np.clip(span / error + 2, 8, _MOST_DECIMAL_AGES)))
    return TrueAges(np.append(0, grid) if given.min() == 0 else grid, False, min(cv, 0.5))


def _agreement(readings: np.ndarray) -> dict[str, float]:
    twice = _read_twice(readings)
    if not len(twice):
        return {"n": 0}
    mean, spread = np.nanmean(twice, axis=1), np.nanmax(twice, axis=1) - np.nanmin(twice, axis=1)
    per_mean = 100 / np.where(mean > 0, mean, np.inf)
    return {
        "n": len(twice),
        "agreement": 100 * np.mean(spread == 0),
        "within_one": 100 * np.mean(spread <= 1),
        "ape": np.mean(np.nanmean(np.abs(twice - mean[:, None]), axis=1) * per_mean),
        "cv": np.mean(np.nanstd(twice, axis=1, ddof=1) * per_mean),
    }


def precision(fish: ExtendedFish) -> pd.DataFrame:
    """A row for each pair of readers, and with more than two a first one for them all."""
    from scipy.special import bdtr

    if fish.readings is None or len(fish.readers) < 2:
        return pd.DataFrame(columns=["first", "second", "n"])
    rows: list[dict[str, object]] = [{"first": "all", "second": "all", **_agreement(fish.readings)}] * (
        len(fish.readers) > 2
    )
    for (i, first), (j, second) in itertools.combinations(enumerate(fish.readers), 2):
        if len(pair := _read_twice(fish.readings[:, [i, j]])):
            gaps = pair[:, 1] - pair[:, 0]
            older, younger = int(np.sum(gaps > 0)), int(np.sum(gaps < 0))
            p = min(2 * bdtr(min(older, younger), older + younger, 0.5), 1) if older + younger else 1.0
            rows.append({"first": first, "second": second, **_agreement(pair), "bias": gaps.mean(), "p": p})
    return pd.DataFrame(rows)


def reader_bias(fish: ExtendedFish) -> Iterator[Flag]:
    if fish.readings is None:
        return
    pairs = [row for row in precision(fish).to_dict("records") if not math.isnan(row.get("p", math.nan))]
    for row in pairs:
        assert fish.readings is not None
        if row["p"] * len(pairs) < _BIASED_BELOW and abs(row["bias"]) > _BIAS_MATTERS_FROM * np.nanmean(fish.readings):
            way = "older" if row["bias"] > 0 else "younger"
            yield Flag(
                "reader_bias",
                f"{row['second']!r} reads the same fish {abs(row['bias']):.2g} {way} "
                f"than {row['first']!r} on average (sign test, {p_value(row['p'])}). The fit takes both to be "
                "unbiased, so the curve lies between theirs. Settle which is right, and fit that reader's ages.",
            )
