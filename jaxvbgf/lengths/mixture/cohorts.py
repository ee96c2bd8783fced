"""The share of each date's fish that is expected in each bin, and the deviance of the counts, in JAX.

A bin's share is its selectivity, times the sum over cohorts of strength × survival × the normal mass in the bin.
The counts of a date are Dirichlet-multinomial.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.parameters.growth import OF_THE_CURVE, Form, Growth
from jaxvbgf.runtime.elementary import exp, log, log_gamma, normal_law
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.summed.scored import Scored

STRENGTH_SD = 0.6  # of the logarithm of a cohort's size
# Real stocks never quite follow the model, so however many fish are measured, their curve stays this uncertain.
LINF_DOUBT, RATE_DOUBT = 0.01, 0.02
BIRTH_DOUBT = 0.02  # years of growth, by which cohorts may miss the t0 of aged fish that they are tied to
WEAK_PENALTIES, DOUBTS = 13, 3  # the first of `departures`; and the last of those, which are of these doubts
_STRAYS = 1e-4  # the share of the fish that is spread evenly over the bins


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


def cohorts(x: Array, survey: Survey) -> Cohorts:
    growth, stock = Growth.of(list(x), survey.form), Stock.of(x, survey)
    linf, rate, z = growth.linf * exp(stock.linf_error), growth.rate * exp(stock.rate_error), exp(stock.mortality)
    born = growth.zero + stock.shift + survey.births + survey.second * stock.second_lag
    age = growth.reading(jnp.asarray(survey.times))[:, None] - born
    lived = jnp.maximum(age, 0)

    def to_come(power: int) -> Array:
        """A moment of the share of growth that is still to come.

        K has a gamma law among fish. Over the ages of a plus group, the moment is a geometric sum.
        """
        of_one_age = exp(-log(1 + power * rate * lived * exp(2 * stock.rate_cv)) * exp(-2 * stock.rate_cv))
        return of_one_age * (1 - survival) / (1 - survival * exp(-power * rate))

    survival = survey.oldest * exp(-z)
    first, second = to_come(1), to_come(2)
    mean, of_births = linf * (1 - first), rate**2 * exp(2 * stock.birth_sd) * second
    variance = linf**2 * (of_births + second - first**2) + (exp(stock.cv) * mean) ** 2
    size = exp(stock.strengths + survey.second * stock.second_size - z * lived) / (1 - survival)
    # A cohort that is not yet born has a negative length, so that it comes into the bins smoothly.
    return Cohorts(mean + linf * rate * (age - lived), jnp.sqrt(variance), size, age)


class Gear(NamedTuple):
    selected: Array  # [bin], at its midpoint
    edges: Array  # moved, to allow for its taking more of the longer fish within a bin


def _gear(x: Array, survey: Survey) -> Gear:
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


def _in_bins(at_edges: Array) -> Array:
    return at_edges[..., 1:] - at_edges[..., :-1]


def _standardised(found: Cohorts, gear: Gear) -> Array:
    """[date, cohort, edge]."""
    return (gear.edges - found.mean[..., None]) * (1 / found.sd)[..., None]


def caught(x: Array, survey: Survey) -> Array:
    """[date, cohort, bin], as shares of each date's fish."""
    found, gear = cohorts(x, survey), _gear(x, survey)
    below, _ = normal_law(_standardised(found, gear))
    fish = found.size[..., None] * _in_bins(below) * gear.selected
    return fish / (fish.sum(axis=(1, 2), keepdims=True) + 1e-100)


def _with_strays(shares: Array, survey: Survey) -> Array:
    """A bin of padding gets strays too, which keeps its terms finite. They are 0, as it has no fish."""
    return (1 - _STRAYS) * shares + _STRAYS / survey.used.sum()


def _precision(dispersion: Array, survey: Survey) -> Array:
    """The Dirichlet's, at which the counts of a typical sample vary so many times as much as a multinomial's."""
    return survey.typical_size / (exp(dispersion) - 1)


def _deviances(shares: Array, precision: Array, counts: Array, survey: Survey) -> Array:
    """[date, bin]. What is of a whole date is shared out among its bins."""
    fish = counts.sum(axis=1, keepdims=True)
    of_bins = log_gamma(precision * shares + counts) - log_gamma(precision * shares) - log_gamma(counts + 1)
    of_dates = log_gamma(precision) - log_gamma(precision + fish) + log_gamma(fish + 1)
    return -2 * survey.used * (of_bins + of_dates / survey.used.sum())


def terms(x: Array, survey: Survey) -> Array:
    shares = _with_strays(caught(x, survey).sum(axis=1), survey)
    return _deviances(shares, _precision(Stock.of(x, survey).dispersion, survey), jnp.asarray(survey.counts), survey)


def departures(x: Array, survey: Survey) -> Array:
    """From what is usual in a stock, each in SDs. Their squares are the penalty."""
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
    return jnp.concatenate([jnp.stack(weak), stock.strengths / STRENGTH_SD])


def penalty(x: Array, survey: Survey) -> Array:
    return jnp.sum(departures(x, survey) ** 2)


def scoring(x: Array, survey: Survey, drawn: Mapping[str, Array]) -> Scored:
    """Fisher's scoring. Only the cohorts and the gear are differentiated automatically, which costs little."""
    general = len(x) - len(survey.births)

    def of_general(general_part: Array) -> tuple[Cohorts, Gear]:
        point = jnp.concatenate([general_part, x[general:]])
        return cohorts(point, survey), _gear(point, survey)

    (found, gear), along = jax.linearize(of_general, x[:general])
    changes, of_gear = jax.vmap(along)(jnp.eye(general))
    z, selected = _standardised(found, gear), gear.selected
    below, density = normal_law(z)

    def through(by_cohort: Array, at_edges: Array) -> Array:
        """[date, coordinate, edge], from [coordinate, date, cohort] and [date, cohort, edge]."""
        return computed_once(by_cohort.swapaxes(0, 1)) @ at_edges

    per_sd, of_cohorts = -found.size / found.sd, computed_once(found.size[..., None] * _in_bins(below))
    at_edges = through(changes.mean * per_sd, density) + through(changes.sd * per_sd, density * z)
    at_edges -= of_gear.edges * (per_sd[:, None] @ density)
    at_sea = of_cohorts.sum(axis=1, keepdims=True)
    slopes = _in_bins(at_edges + through(changes.size, below)) * selected + of_gear.selected * at_sea
    per_fish = 1 / ((at_sea * selected).sum(axis=2, keepdims=True) + 1e-100)
    slopes, shares = jnp.concatenate([slopes, of_cohorts * selected], axis=1) * per_fish, at_sea * selected * per_fish
    slopes = computed_once((1 - _STRAYS) * (slopes - shares * slopes.sum(axis=2, keepdims=True)))
    slopes, shares = slopes.swapaxes(0, 1).reshape(len(x), -1), shares[:, 0]

    counts, copies, shares = drawn["counts"], drawn["copies"][:, None], _with_strays(shares, survey)
    dispersion, is_dispersion = Stock.of(x, survey).dispersion, Stock.of(jnp.eye(len(x)), survey).dispersion

    def of_data(shares: Array, dispersion: Array) -> Array:
        return jnp.sum(copies * _deviances(shares, _precision(dispersion, survey), counts, survey))

    deviance, (by_share, by_dispersion) = jax.value_and_grad(of_data, (0, 1))(shares, dispersion)
    fish, precision = counts.sum(axis=1, keepdims=True), _precision(dispersion, survey)
    effective = copies * fish * (precision + 1) / (precision + fish)  # independent fish that would tell as much
    curvature = 2 * (slopes * (effective / shares).ravel()) @ slopes.T
    curvature += jnp.diag(is_dispersion) * jnp.sum(copies * jnp.minimum(fish * shares * survey.used, 1))

    off, by_coordinate = departures(x, survey) - drawn["usual"], jax.jacfwd(departures)(x, survey)
    gradient = slopes @ by_share.ravel() + is_dispersion * by_dispersion + 2 * off @ by_coordinate
    return Scored(deviance + off @ off, gradient, curvature + 2 * by_coordinate.T @ by_coordinate)
