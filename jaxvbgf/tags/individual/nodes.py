"""Where to put the nodes of the integral over each animal's age at release, in JAX.

The integrand is near exp(−(z² + t²)/2), where z is the normal score of the age under its law, and t is the score of
the animal's lengths at that age. Either may change far faster than the other: the law can be a spike, a young
animal's lengths fix its age, and an adult's only say that it is old. So the range is cut into panels at even steps of
each score, and every panel gets a Gauss–Legendre rule. Rules with no regard to the law let a fit climb their error.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.elementary import exp, log, within
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import take
from jaxvbgf.tags.individual.lengths import Lengths, ShareAtRelease
from jaxvbgf.tags.individual.release_ages import ReleaseAges

_STEPS = 5  # edges for each score
# The steps of the two scores are staggered, so that they do not coincide where both are straight.
_OF_THE_LAW = (np.arange(_STEPS)[:, None] + 1) / (_STEPS + 0.5)
_OF_THE_LENGTHS = (np.arange(_STEPS)[:, None] + 0.5) / (_STEPS + 0.5)
_SHORT_OF_THE_PLATEAU = 0.03  # one more edge lies so far below the score that the lengths have at an infinite age
_SHOULDERS = np.array([[0.0], [4.0]])  # cut × angle, between which the steep side of a lopsided law fades
_PANELS = 2 * _STEPS + len(_SHOULDERS) + 2
_NODES = 4  # in each piece of a panel
_PIECES_OF_A_CHECK = 16
_NEARLY = 1e-14  # to a share of 0 or of 1


class Rule(NamedTuple):
    """How finely to integrate."""

    places: np.ndarray  # [node, 1]: as shares of a panel
    weights: np.ndarray  # likewise; they sum to 1
    negligible: np.ndarray  # one number: the deviance above an animal's least that is left out
    zooms: np.ndarray  # one number: how often the range is narrowed

    @classmethod
    def in_pieces(cls, pieces: int) -> Self:
        """With each panel cut into so many. A rule with more than one also reaches further into the tails."""
        places, weights = np.polynomial.legendre.leggauss(_NODES)
        places = (np.arange(pieces)[:, None] + (places + 1) / 2) / pieces
        weights = np.tile(weights / 2, pieces) / pieces
        negligible, zooms = (26.0, 1) if pieces == 1 else (44.0, 3)
        return cls(places.reshape(-1, 1), weights.reshape(-1, 1), np.array(negligible), np.array(zooms, np.int32))

    def far_finer(self) -> list[Self]:
        """Rules whose mean has many times the nodes. They have this one's shapes, and so share its compiled code."""
        fine = self.in_pieces(_PIECES_OF_A_CHECK * len(self.places) // _NODES)
        each = np.split(fine.places, _PIECES_OF_A_CHECK)
        return [fine._replace(places=places, weights=self.weights) for places in each]


class _Scores(NamedTuple):
    """The two scores of each animal, by the angle of its age."""

    law: ReleaseAges
    lengths: Lengths
    share: ShareAtRelease

    def of_lengths(self, angle: Array) -> Array:
        return self.share.score(self.lengths.share_at(exp(self.law.log_age(angle))))

    def angle_of_lengths(self, score: Array) -> Array:
        share = within(self.share.share_of_score(score), _NEARLY, 1 - _NEARLY)
        return computed_once(self.law.angle(log(-log(1 - share) / self.lengths.rate)))

    def squares(self, angle: Array) -> Array:
        return self.law.rough_score(angle) ** 2 + self.of_lengths(angle) ** 2


class _Range(NamedTuple):
    """[animal], of angles."""

    low: Array
    high: Array


def _least(rows: Array) -> Array:
    """Over the first axis, as a loop: XLA would not run a reduction for several animals at a time."""

    def lower(place: Array, least: Array) -> Array:
        return jnp.where(take(rows, place) < least, take(rows, place), least)

    return lax.fori_loop(0, len(rows), lower, jnp.full(rows.shape[1:], jnp.inf))


def _first_range(scores: _Scores, rule: Rule) -> _Range:
    """Where neither score is too large, given how small both can be at once."""
    youngest, oldest = scores.share.score(0.0), scores.share.score(1.0)
    suits_the_lengths = scores.angle_of_lengths(jnp.minimum(0, oldest - 0.5))
    least = jnp.minimum(scores.squares(suits_the_lengths), scores.squares(jnp.zeros_like(oldest)))
    reach = computed_once(jnp.sqrt(least + rule.negligible))
    low = jnp.where(youngest < -reach, scores.angle_of_lengths(-reach), -jnp.inf)
    high = jnp.where(oldest > reach, scores.angle_of_lengths(reach), jnp.inf)
    return _Range(
        jnp.maximum(low, scores.law.angle_of_score(-reach)), jnp.minimum(high, scores.law.angle_of_score(reach))
    )


def _panels(scores: _Scores, limits: _Range) -> Array:
    """[start or end, panel, animal]. They are in no order, and some have no width."""
    law, ends = scores.law, joined(limits)
    z_low, z_high = computed_once(law.rough_score(ends))
    t_low, t_high = computed_once(scores.of_lengths(ends))
    z_edges = z_low + (z_high - z_low) * _OF_THE_LAW
    plateau = scores.share.score(1.0) - _SHORT_OF_THE_PLATEAU
    t_edges = joined([t_low + (t_high - t_low) * _OF_THE_LENGTHS, plateau])
    steeper_cut = jnp.where(law.old_cut > law.young_cut, -law.old_cut, law.young_cut)
    shoulders = _SHOULDERS / jnp.broadcast_to(steeper_cut, plateau.shape)
    edges = joined([limits.low, shoulders, law.angle_of_score(z_edges), scores.angle_of_lengths(t_edges)])
    edges = computed_once(jnp.minimum(jnp.maximum(edges, limits.low), limits.high))

    def lowered(place: Array, next_above: Array) -> Array:
        edge = take(edges, place)[None]
        is_above = (edge > edges) | ((edge == edges) & (jnp.arange(len(edges))[:, None] < place))
        return jnp.where(is_above & (edge < next_above), edge, next_above)

    next_above = lax.fori_loop(0, len(edges), lowered, jnp.broadcast_to(limits.high, edges.shape))
    return joined([edges, next_above]).reshape(2, *edges.shape)


def _narrowed(scores: _Scores, ends: Array, rule: Rule) -> _Range:
    """To the panels that may matter. Both scores rise, so those at a panel's ends bound its squares from below."""
    z, t = computed_once(scores.law.rough_score(ends)), computed_once(scores.of_lengths(ends))
    lowest = sum((jnp.maximum(score[0], 0) + jnp.minimum(score[1], 0)) ** 2 for score in (z, t))
    matters = lowest <= _least((z**2 + t**2).reshape(-1, z.shape[-1])) + rule.negligible
    return _Range(_least(jnp.where(matters, ends[0], jnp.inf)), -_least(jnp.where(matters, -ends[1], jnp.inf)))


@functools.partial(jax.jit, inline=True)  # so that a joint fit need not trace it again
def place_nodes(law: ReleaseAges, lengths: Lengths, rule: Rule) -> tuple[Array, Array]:
    """[animal, node]: angles, and their weights. They have no derivative."""
    law, lengths = lax.stop_gradient((law, lengths))
    scores = _Scores(law, lengths, ShareAtRelease(*map(computed_once, ShareAtRelease.of(lengths))))
    animals = len(lengths.squares)

    def zoom(number: Array, carried: tuple[_Range, Array]) -> tuple[_Range, Array]:
        panels = _panels(scores, carried[0])
        return lax.cond(number < rule.zooms, lambda: _narrowed(scores, panels, rule), lambda: carried[0]), panels

    first = _first_range(scores, rule), jnp.zeros((2, _PANELS, animals))
    _, (starts, ends) = lax.fori_loop(0, 1 + rule.zooms, zoom, first)
    starts, widths = (computed_once(one.T)[:, None] for one in (starts, ends - starts))
    angles, weights = starts + widths * rule.places, widths * rule.weights
    return computed_once(angles).reshape(animals, -1), computed_once(weights).reshape(animals, -1)
