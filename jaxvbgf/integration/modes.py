"""The likeliest deviations of every unit: a tiny fit for each island, all in one batch."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.integration.curvature import Deviations, Islands, Joint, expand, factorise, solve
from jaxvbgf.integration.small_matrices import LEAST_PIVOT

_MOST_STEPS = 80
_ASIDE = 1.5  # SDs
_ANOTHER_MODE = 0.01  # in the logarithm of the density
_NEAR = 1.0  # the promised gain in deviance below which the exact curvature takes over from the expected one


class _Search(NamedTuple):
    """Arrays have a value for each island."""

    best: Deviations
    step: Deviations  # from the best, to be subtracted
    share: Array  # of the step, to try next
    value: Array
    gain: Array  # that the step promises
    exact: Array
    steps: Array  # one number


def _moved(start: Deviations, step: Deviations, share: Array, islands: Islands) -> Deviations:
    return [
        [here - islands.each(share, grouping) * by for here, by in zip(*axes, strict=True)]
        for grouping, axes in enumerate(zip(start, step, strict=True))
    ]


def find_modes(joint: Joint, start: Deviations, tolerance: Array, rugged: Sequence[tuple[int, int]] = ()) -> Deviations:
    """It cannot be differentiated.

    Along a `rugged` axis of a grouping, as that of a season, a unit may have several modes. So a search from
    no deviations also starts each unit among those on either side, and keeps the best for each island.
    """
    islands = Islands(joint, [len(axes[0]) for axes in start])
    if not rugged:
        return _nearest_modes(joint, islands, start, tolerance)[0]

    def try_start(number: Array, best: tuple[Deviations, Array]) -> tuple[Deviations, Array]:
        moved = [list(axes) for axes in start]
        for place, (grouping, axis) in enumerate(rugged):
            moved[grouping][axis] += _ASIDE * (1.0 * (number == 2 * place + 1) - (number == 2 * place + 2))
        modes, value = _nearest_modes(joint, islands, moved, tolerance)
        better = (number == 0) | (value < best[1] - _ANOTHER_MODE)
        return _chosen(islands, better, modes, best[0]), jnp.where(better, value, best[1])

    squares = islands.dot(start, start)
    count = jnp.where(squares.sum() > 0, 1, 1 + 2 * len(rugged))
    return lax.fori_loop(0, count, try_start, (start, squares))[0]  # type: ignore[no-any-return]


def _chosen(islands: Islands, wanted: Array, new: Deviations, old: Deviations) -> Deviations:
    """The new deviations for the islands that want them."""
    return [
        [jnp.where(islands.each(wanted, i), *pair) for pair in zip(*axes, strict=True)]
        for i, axes in enumerate(zip(new, old, strict=True))
    ]


def _nearest_modes(joint: Joint, islands: Islands, start: Deviations, tolerance: Array) -> tuple[Deviations, Array]:
    """By Newton's method, with a step cut short wherever it fails. It also gives each island's value."""

    def advance(search: _Search) -> _Search:
        trial = _moved(search.best, search.step, search.share, islands)
        quadratic = expand(joint, trial, search.exact)
        factors = factorise(quadratic, islands)
        step = solve(factors, quadratic.slope, islands)
        saddles = [sum(row[-1] ** 2 < 1.01 * LEAST_PIVOT for row in root) for root in factors.roots]
        sound = sum(islands.total(1.0 * jnp.asarray(saddle), i) for i, saddle in enumerate(saddles)) == 0
        no_worse = quadratic.value <= search.value + 1e-12 * jnp.abs(search.value)
        better, gain = no_worse & sound, islands.dot(quadratic.slope, step)

        kept = functools.partial(_chosen, islands, better)

        # A trial that is no worse, but where the exact curvature is not positive, is made again with the expected.
        share = jnp.where(better, jnp.minimum(2 * search.share, 1), jnp.where(no_worse, search.share, search.share / 4))
        value, gain = jnp.where(better, quadratic.value, search.value), jnp.where(better, gain, search.gain)
        exact = better & (gain < _NEAR)
        return _Search(kept(trial, search.best), kept(step, search.step), share, value, gain, exact, search.steps + 1)

    def unfinished(search: _Search) -> Array:
        return jnp.any((search.gain > tolerance) & (search.share > 1e-6)) & (search.steps < _MOST_STEPS)

    ones = jnp.ones_like(islands.dot(start, start))
    first = _Search(
        start,
        jax.tree.map(jnp.zeros_like, start),
        ones,
        ones * jnp.inf,
        ones * jnp.inf,
        islands.dot(start, start) > 0,
        jnp.int32(0),
    )
    found = lax.while_loop(unfinished, advance, first)
    return _moved(found.best, found.step, 1.0 * (found.gain <= tolerance), islands), found.value
