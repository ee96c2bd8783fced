"""The share of each date's fish that is expected in each bin, and the deviance of the counts, in JAX.

A bin's share is its selectivity, times the sum over cohorts of strength × survival × the normal mass in the bin.
The counts of a date are Dirichlet-multinomial.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.parameters.growth import OF_THE_CURVE, Form, Growth
from jaxvbgf.runtime.elementary import exp, log, log_gamma, normal_law

STRENGTH_SD = 0.6  # of the logarithm of a cohort's size
# Real stocks never quite follow the model, so however many fish are measured, their curve stays this uncertain.
LINF_DOUBT, RATE_DOUBT = 0.01, 0.02
BIRTH_DOUBT = 0.02  # years of growth, by which cohorts may miss the t0 of aged fish that they are tied to
WEAK_PENALTIES, DOUBTS = 13, 3  # the `departures`; and the last of those, which are of these doubts
STRAYS = 1e-4  # the share of the fish that is spread evenly over the bins


class Survey(NamedTuple):
    """Dates and bins are padded with ones that have no fish."""

    times: np.ndarray  # [date], in years
    edges: np.ndarray  # [bin + 1]
    midpoints: np.ndarray  # [bin]
    used: np.ndarray  # [bin]: 0 for padding
    counts: np.ndarray  # [date, bin]
    births: np.ndarray  # [cohort], in whole years from the origin
    second: np.ndarray  # [cohort]: 1 if it is of a year's second recruitment
    oldest: np.ndarray  # [cohort]: 1 if it stands for all older ones too
    typical_size: np.ndarray  # of a sample
    short_fish: np.ndarray  # the length that a tenth of the fish fall short of
    long_fish: np.ndarray  # and that which 99% do
    tied: np.ndarray  # 1 if the cohorts are born at the t0 of aged fish
    form: Form


class Stock(NamedTuple):
    """The coordinates that follow the curve's. The first seven are logarithms."""

    mortality: Array
    half_selected: Array
    selection_range: Array
    cv: Array
    rate_cv: Array
    birth_sd: Array
    dispersion: Array
    dome: Array
    second_lag: Array  # these two are not coordinates where there is one recruitment
    second_size: Array
    shift: Array  # from the curve's origin to the first cohort's
    linf_error: Array  # by which the logarithms of these fish's curve differ from the true one's
    rate_error: Array
    strengths: Array

    @classmethod
    def of(cls, x: Array, survey: Survey) -> Self:
        named, strengths = list(x[OF_THE_CURVE : -len(survey.births)]), x[-len(survey.births) :]
        second = named[8:-3] or [jnp.full((), 0.5), jnp.zeros(())]
        return cls(*named[:8], *second, *named[-3:], strengths)  # type: ignore[call-arg]


class Cohorts(NamedTuple):
    """[date, cohort]."""

    mean: Array
    sd: Array
    size: Array  # on no particular scale
    age: Array  # on the seasonal clock


class Drivers(NamedTuple):
    """All that sets the cohorts' lengths and sizes, but their strengths. Each is one number, and the last a column."""

    linf: Array
    rate: Array
    mortality: Array
    cv_squared: Array
    rate_cv_squared: Array
    birth_variance: Array
    second_lag: Array
    second_size: Array  # its logarithm
    clock: Array  # [date, 1]: since the birth of the cohort of the origin

    @classmethod
    def of(cls, x: Array, survey: Survey) -> Self:
        growth, stock = Growth.of(list(x), survey.form), Stock.of(x, survey)
        logs = jnp.stack(
            [stock.linf_error, stock.rate_error, stock.mortality, 2 * stock.cv, 2 * stock.rate_cv, 2 * stock.birth_sd]
        )
        linf_error, rate_error, *others = exp(logs)
        clock = growth.reading(jnp.asarray(survey.times)) - growth.zero - stock.shift
        named = growth.linf * linf_error, growth.rate * rate_error, *others, stock.second_lag, stock.second_size
        return cls(*named, clock[:, None])  # type: ignore[call-arg]


def cohorts_of(drivers: Drivers, strengths: Array, survey: Survey) -> Cohorts:
    linf, rate, z = drivers.linf, drivers.rate, drivers.mortality
    age = drivers.clock - survey.births - survey.second * drivers.second_lag
    lived = jnp.maximum(age, 0)

    def to_come(power: int) -> Array:
        """A moment of the share of growth that is still to come.

        K has a gamma law among fish. Over the ages of a plus group, the moment is a geometric sum.
        """
        of_one_age = exp(-log(1 + power * rate * lived * drivers.rate_cv_squared) / drivers.rate_cv_squared)
        return of_one_age * (1 - survival) / (1 - survival * exp(-power * rate))

    survival = survey.oldest * exp(-z)
    first, second = to_come(1), to_come(2)
    mean, of_births = linf * (1 - first), rate**2 * drivers.birth_variance * second
    variance = linf**2 * (of_births + second - first**2) + drivers.cv_squared * mean**2
    size = exp(strengths + survey.second * drivers.second_size - z * lived) / (1 - survival)
    # A cohort that is not yet born has a negative length, so that it comes into the bins smoothly.
    return Cohorts(mean + linf * rate * (age - lived), jnp.sqrt(variance), size, age)


def cohorts(x: Array, survey: Survey) -> Cohorts:
    return cohorts_of(Drivers.of(x, survey), Stock.of(x, survey).strengths, survey)


class Gear(NamedTuple):
    selected: Array  # [bin], at its midpoint
    edges: Array  # moved, to allow for its taking more of the longer fish within a bin


def gear_of(x: Array, survey: Survey) -> Gear:
    stock, width = Stock.of(x, survey), survey.edges[1] - survey.edges[0]
    steepness = math.log(19) * exp(-stock.selection_range)

    def logistic(lengths: np.ndarray) -> Array:
        return 1 / (1 + exp(-jnp.maximum(steepness * (lengths - exp(stock.half_selected)), -200)))

    kept = exp(-stock.dome * (survey.midpoints / survey.long_fish) ** 4)
    # A gentle slope moves an edge by that slope times a twelfth of the squared width; none, by over half a bin.
    tilt = steepness * (1 - logistic(survey.edges)) * width / 6
    return Gear(
        survey.used * kept * logistic(survey.midpoints), survey.edges + width / 2 * tilt / jnp.sqrt(1 + tilt**2)
    )


def in_bins(at_edges: Array) -> Array:
    return at_edges[..., 1:] - at_edges[..., :-1]


def standardised(found: Cohorts, gear: Gear) -> Array:
    """[date, cohort, edge]."""
    return (gear.edges - found.mean[..., None]) * (1 / found.sd)[..., None]


def caught(x: Array, survey: Survey) -> Array:
    """[date, cohort, bin], as shares of each date's fish."""
    found, gear = cohorts(x, survey), gear_of(x, survey)
    below, _ = normal_law(standardised(found, gear))
    fish = found.size[..., None] * in_bins(below) * gear.selected
    return fish / (fish.sum(axis=(1, 2), keepdims=True) + 1e-100)


def with_strays(shares: Array, survey: Survey) -> Array:
    """A bin of padding gets strays too, which keeps its terms finite. They are 0, as it has no fish."""
    return (1 - STRAYS) * shares + STRAYS / survey.used.sum()


def precision_of(dispersion: Array, survey: Survey) -> Array:
    """The Dirichlet's, at which the counts of a typical sample vary so many times as much as a multinomial's."""
    return survey.typical_size / (exp(dispersion) - 1)


def deviances(shares: Array, precision: Array, counts: Array, survey: Survey) -> Array:
    """[date, bin]. What is of a whole date is shared out among its bins."""
    fish = counts.sum(axis=1, keepdims=True)
    of_bins = log_gamma(precision * shares + counts) - log_gamma(precision * shares) - log_gamma(counts + 1)
    of_dates = log_gamma(precision) - log_gamma(precision + fish) + log_gamma(fish + 1)
    return -2 * survey.used * (of_bins + of_dates / survey.used.sum())


def terms(x: Array, survey: Survey) -> Array:
    shares = with_strays(caught(x, survey).sum(axis=1), survey)
    return deviances(shares, precision_of(Stock.of(x, survey).dispersion, survey), jnp.asarray(survey.counts), survey)


def departures(x: Array, survey: Survey) -> Array:
    """From what is usual in a stock, each in SDs. Their squares are the penalty, with those of the strengths."""
    stock, growth = Stock.of(x, survey), Growth.of(list(x), survey.form)
    weak = [
        10 * jnp.maximum(jnp.abs(growth.zero + stock.shift - 0.5) - 1, 0),  # or the births would leave their years
        stock.mortality - log(2 * growth.rate),
        stock.half_selected - log(jnp.asarray(survey.short_fish)),
        stock.selection_range - stock.half_selected - math.log(0.3),
        (stock.cv - math.log(0.08)) / 0.7,
        (stock.rate_cv - math.log(0.04)) / 1.5,
        stock.birth_sd - math.log(0.07),
        stock.second_size,
        stock.dome / 3,
        log(growth.linf / (1.05 * survey.long_fish)) / 0.25,
        stock.linf_error / LINF_DOUBT,
        stock.rate_error / RATE_DOUBT,
        survey.tied * (stock.shift - jnp.round(stock.shift)) / BIRTH_DOUBT,
    ]
    return jnp.stack(weak)


def penalty(x: Array, survey: Survey) -> Array:
    return jnp.sum(departures(x, survey) ** 2) + jnp.sum((Stock.of(x, survey).strengths / STRENGTH_SD) ** 2)
