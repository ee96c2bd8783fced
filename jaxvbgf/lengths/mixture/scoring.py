"""Fisher's scoring of the mixture, in JAX: the deviance of one data set, with its gradient and its information.

Only the cohorts and the gear are differentiated automatically, which costs little. The slopes of the bins' shares
follow from those by matrix products, one date at a time. The *general* coordinates are all but the strengths.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.lengths.mixture import cohorts
from jaxvbgf.lengths.mixture.cohorts import STRAYS, STRENGTH_SD, Cohorts, Drivers, Gear, Stock, Survey, in_bins
from jaxvbgf.runtime.elementary import normal_law
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import summed_where_present, take
from jaxvbgf.runtime.products import product
from jaxvbgf.solver.dense_loop import Asked, Scored


class _Changes(NamedTuple):
    """[general coordinate, ...]: the slopes of all that is not of one date."""

    drivers: Drivers
    gear: Gear
    departures: Array


def _slopes_of_cohorts(drivers: Drivers, strengths: Array, survey: Survey) -> tuple[Cohorts, Cohorts]:
    """The cohorts, and their slopes [driver, date, cohort]."""

    def by_driver(name: str) -> tuple[Cohorts, Cohorts]:
        def moved(value: Array) -> Cohorts:
            return cohorts.cohorts_of(drivers._replace(**{name: value}), strengths, survey)

        return jax.jvp(moved, [getattr(drivers, name)], [jnp.ones_like(getattr(drivers, name))])

    (found, *_), slopes = zip(*map(by_driver, Drivers._fields), strict=True)
    return found, jax.tree.map(lambda *each: joined(each).reshape(len(each), *found.mean.shape), *slopes)


def _shares(found: Cohorts, slopes: Cohorts, of_drivers: Array, gear: Gear, of_gear: Gear) -> tuple[Array, Array]:
    """Of one date: each bin's share of its fish, and the slopes of that [coordinate, bin].

    `of_drivers` are their slopes [general coordinate, driver].
    """
    z, selected, per_sd = computed_once(cohorts.standardised(found, gear)), gear.selected, -found.size / found.sd
    below, density = normal_law(z)
    by_driver = product(slopes.mean * per_sd, density) + product(slopes.sd * per_sd, density * z)
    at_edges = product(of_drivers, by_driver + product(slopes.size, below)) - of_gear.edges * product(per_sd, density)
    at_sea = in_bins(product(found.size, below))
    per_fish = 1 / (jnp.sum(at_sea * selected) + 1e-100)
    by_general = in_bins(computed_once(at_edges)) * selected + of_gear.selected * at_sea
    caught = joined([by_general, found.size[:, None] * in_bins(below) * selected])
    shares = computed_once(at_sea * selected * per_fish)
    return shares, computed_once((1 - STRAYS) * per_fish * (caught - shares * caught.sum(axis=1, keepdims=True)))


def scoring(x: Array, survey: Survey, drawn: Mapping[str, Array], asked: Asked) -> Scored:
    return _scoring(x, survey, drawn, asked.curvature, asked.at_once)


@functools.partial(jax.jit, static_argnums=4, inline=True)  # so that a joint fit need not trace it again
def _scoring(x: Array, survey: Survey, drawn: Mapping[str, Array], wants_curvature: Array, at_once: bool) -> Scored:
    general, stock = len(x) - len(survey.births), Stock.of(x, survey)
    is_dispersion = Stock.of(jnp.eye(len(x)), survey).dispersion

    def of_general(general_part: Array) -> _Changes:
        point = jnp.concatenate([general_part, stock.strengths])
        return _Changes(Drivers.of(point, survey), cohorts.gear_of(point, survey), cohorts.departures(point, survey))

    (drivers, gear, departures), along = jax.linearize(of_general, x[:general])
    changes = jax.tree.map(computed_once, jax.vmap(along)(jnp.eye(general)))
    found, slopes = _slopes_of_cohorts(jax.tree.map(computed_once, drivers), stock.strengths, survey)
    *of_others, of_clock = changes.drivers
    of_others = joined([*of_others, jnp.zeros(general)]).T
    is_clock = jnp.arange(len(drivers)) == len(drivers) - 1
    precision, per_dispersion = jax.jvp(
        lambda one: cohorts.precision_of(one, survey), [stock.dispersion], [jnp.ones(())]
    )

    def of_date(date: Array, copies: Array) -> Scored:
        cohorts_then, slopes_then = jax.tree.map(
            lambda one: lax.dynamic_index_in_dim(one, date, one.ndim - 2, False), (found, slopes)
        )
        of_drivers = of_others + is_clock * lax.dynamic_index_in_dim(of_clock, date, 1, False)
        shares, by_coordinate = _shares(cohorts_then, slopes_then, of_drivers, gear, changes.gear)
        shares, counts = cohorts.with_strays(shares, survey), take(drawn["counts"], date)
        deviance, (by_share, by_precision) = jax.value_and_grad(
            lambda shares, precision: cohorts.deviances(shares, precision, counts[None], survey).sum(), (0, 1)
        )(shares, precision)
        gradient = product(by_coordinate, by_share) + is_dispersion * by_precision * per_dispersion

        def information() -> Array:
            fish = counts.sum()
            effective = fish * (precision + 1) / (precision + fish)  # independent fish that would tell as much
            of_dispersion = jnp.diag(is_dispersion) * jnp.sum(jnp.minimum(fish * shares * survey.used, 1))
            return copies * (2 * product(by_coordinate * (effective / shares), by_coordinate.T) + of_dispersion)

        curvature = lax.cond(wants_curvature, information, lambda: jnp.zeros((len(x), len(x))))
        return Scored(copies * deviance, copies * gradient, curvature)

    def of_dates(dates: Array, copies: Array) -> Scored:
        if len(dates) == 1:
            return of_date(dates[0], copies[0])
        return jax.tree.map(lambda each: each.sum(axis=0), jax.vmap(of_date)(dates, copies))

    of_data = summed_where_present(of_dates, drawn["copies"], 1, at_once=at_once)
    off, per_sd = departures - drawn["usual"], (jnp.arange(len(x)) >= general) / STRENGTH_SD
    of_general_part = jnp.pad(product(changes.departures, changes.departures.T), (0, len(survey.births)))
    return Scored(
        of_data.deviance + jnp.sum(off**2) + jnp.sum((x * per_sd) ** 2),
        of_data.gradient + 2 * (jnp.pad(product(changes.departures, off), (0, len(survey.births))) + x * per_sd**2),
        of_data.curvature + 2 * (of_general_part + jnp.diag(per_sd**2)),  # type: ignore[operator]
    )
