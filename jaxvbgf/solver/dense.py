"""Minimise a batch of deviances of any number of coordinates: send them through the compiled loop, and gather them.

The few fits that are unfinished after a round of steps have their curvature measured, by differences of the gradient,
and go through the loop again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.dense_queue import NUMBERS_IN_A_CALL, Boxed, Ended, Fits, through_the_loop
from jaxvbgf.solver.status import Status

FROM_AFAR, FROM_NEAR = 1.0, 1e-3  # the first damping
_DIFFERENCE = 1e-5  # the length of the steps by which curvature is measured
STEPS_IN_A_ROUND = 25


class Evaluation(NamedTuple):
    """A row for each point."""

    deviance: np.ndarray
    gradient: np.ndarray
    modes: np.ndarray  # of whatever is integrated out, from which an evaluation nearby searches for its own


class Minima(NamedTuple):
    """A row for each fit."""

    x: np.ndarray
    deviance: np.ndarray  # inf where the fit never began
    modes: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        return self.status == Status.CONVERGED.value

    @classmethod
    def of(cls, ended: Ended) -> "Minima":
        return cls(ended.x, ended.deviance, ended.modes, ended.status, ended.steps)

    @classmethod
    def none(cls, size: int) -> "Minima":
        return cls(np.empty((0, size)), np.empty(0), np.empty((0, 0)), np.empty(0, np.int8), np.empty(0, np.int32))

    @classmethod
    def join(cls, each: Sequence["Minima"]) -> "Minima":
        return cls(*map(np.concatenate, zip(*([one for one in each if len(one.x)] or each[:1]), strict=True)))

    def take(self, rows: np.ndarray | slice) -> "Minima":
        return Minima(*(column[rows] for column in self))

    def put(self, rows: np.ndarray, other: "Minima") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new

    def keep_better(self, rows: np.ndarray, other: "Minima") -> None:
        """Put in those of the `other` fits of these rows that converged and improve on them."""
        better = np.flatnonzero(other.converged & ~(self.converged[rows] & (self.deviance[rows] <= other.deviance)))
        self.put(rows[better], other.take(better))


def _restricted(matrices: np.ndarray, free: np.ndarray) -> np.ndarray:
    """With the rows and columns of the identity for the coordinates that are not free."""
    return np.where(free[..., :, None] & free[..., None, :], matrices, np.eye(free.shape[-1]))


def positive_definite(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Among the free coordinates, with each negative curvature turned round, so that a step goes downhill."""
    hessian = _restricted(np.nan_to_num(hessian, posinf=0, neginf=0), free)
    size = np.sqrt(np.maximum(np.abs(np.diagonal(hessian, axis1=-2, axis2=-1)), 1e-6))
    scale = size[..., :, None] * size[..., None, :]
    values, vectors = np.linalg.eigh(hessian / scale)
    return scale * ((vectors * np.maximum(np.abs(values), 1e-12)[..., None, :]) @ vectors.swapaxes(-1, -2))


class Coordinates(Protocol):
    """Others than the caller's, in which steps are taken."""

    def inward(self, x: np.ndarray) -> np.ndarray: ...

    def outward(self, x: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Dense(Boxed):
    always_pinned: np.ndarray | bool = False  # the coordinates that stay where they start
    coordinates: Coordinates | None = None  # if given, all the rest is in those, but for the points of `minimise`

    def evaluate(self, x: np.ndarray, sets: np.ndarray, modes: np.ndarray) -> Evaluation:
        """Where it or its gradient is not finite, the deviance is infinite. `modes` are for each point, or for all."""
        fits = Fits(x, sets, np.ones(x.shape, bool), np.ones(len(x)), np.atleast_2d(modes), self.metric[None])
        found = through_the_loop(self, fits, -np.inf, 0, guided=False)
        found.gradient[np.isinf(found.deviance)] = np.nan
        return Evaluation(found.deviance, found.gradient, found.modes)

    def hessian(self, x: np.ndarray, sets: np.ndarray, at: Evaluation) -> np.ndarray:
        """[fit, coordinate, coordinate], at points whose evaluations are given."""
        root, size = np.linalg.cholesky(self.metric), x.shape[1]
        steps, hessians = _DIFFERENCE * np.linalg.inv(root), np.empty((len(x), size, size))
        for rows in spans(len(x), max(NUMBERS_IN_A_CALL // (size * (size + self.mode_count)), 1)):
            points = (x[rows, None] + steps).reshape(-1, size)
            slopes = self.evaluate(points, sets[rows].repeat(size), at.modes[rows].repeat(size, axis=0)).gradient
            hessians[rows] = root @ (slopes.reshape(-1, size, size) - at.gradient[rows, None]) / _DIFFERENCE
        return (hessians + hessians.swapaxes(1, 2)) / 2

    def _measured(self, fits: Fits, at: Evaluation) -> Fits:
        curvature = positive_definite(self.hessian(fits.x, fits.sets, at), ~fits.pinned)
        return fits._replace(modes=at.modes, curvature=curvature)

    @np.errstate(all="ignore")
    def minimise(
        self,
        x: np.ndarray,
        sets: np.ndarray,
        modes: np.ndarray,
        pinned: np.ndarray,
        tolerance: float,
        curvature: np.ndarray | None = None,
        max_steps: int = 300,
        damping: float = FROM_AFAR,
    ) -> Minima:
        """Each fit stops when its next step promises to gain less than `tolerance`, and takes that step on trust.

        `x`, `modes` and `pinned` are for each fit, or one for all. A `curvature` is for all to set out with.
        """
        x = np.clip(self.coordinates.inward(x) if self.coordinates else x, self.lower, self.upper)
        x = np.broadcast_to(x, (len(sets), x.shape[1]))
        guided = self.function.gives_curvature
        pinned = np.broadcast_to(pinned | self.always_pinned | (self.lower == self.upper), x.shape)
        first = self.metric if curvature is None else curvature
        fits = Fits(x, sets, pinned, np.full(len(x), damping, np.float64), np.atleast_2d(modes), first[None])
        if curvature is None and not guided:
            fits = self._measured(fits, self.evaluate(x, sets, modes))
        ended = through_the_loop(self, fits, tolerance, min(max_steps, STEPS_IN_A_ROUND), guided=guided)
        found, running = Minima.of(ended), np.arange(len(x))
        for taken in range(STEPS_IN_A_ROUND, max_steps, STEPS_IN_A_ROUND):
            unfinished = ended.status == Status.STEP_LIMIT.value
            if not len(running := running[unfinished]):
                break
            fits = fits._replace(
                x=found.x[running], sets=sets[running], pinned=pinned[running], damping=ended.damping[unfinished]
            )
            at = Evaluation(found.deviance[running], ended.gradient[unfinished], found.modes[running])
            steps = min(max_steps - taken, STEPS_IN_A_ROUND)
            ended = through_the_loop(self, self._measured(fits, at), tolerance, steps, guided=False)
            found.put(running, Minima.of(ended._replace(steps=taken + ended.steps)))
        return found._replace(x=self.coordinates.outward(found.x)) if self.coordinates else found
