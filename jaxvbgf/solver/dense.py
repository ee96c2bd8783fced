"""Minimise a batch of deviances that have tens to hundreds of coordinates, or that are integrals.

One evaluation then costs far more than a step, so the steps are taken in NumPy, and only the unfinished fits are
evaluated. They are bounded Levenberg–Marquardt steps. The curvature is measured by differences of the gradient, and
in between is kept up by BFGS.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxvbgf.solver.status import Status

_LONGEST_STEP = 0.7
_FARTHEST = 10.0  # that a coordinate with no lower bound may fall, in a step that is solved for with its bounds
_DIFFERENCE = 1e-5  # the length of the steps by which curvature is measured
_MEASURE_EVERY = 25  # steps
_GUIDED_STEPS = _MEASURE_EVERY
_LEAST_DAMPING = 1e-8


class Evaluation(NamedTuple):
    """A row for each point."""

    deviance: np.ndarray
    gradient: np.ndarray
    modes: np.ndarray  # of whatever is integrated out, from which an evaluation nearby searches for its own
    curvature: np.ndarray | None = None  # [point, coordinate, coordinate]: a rough one, if it comes cheaply

    def take(self, rows: np.ndarray | slice) -> "Evaluation":
        curvature = None if self.curvature is None else self.curvature[rows]
        return Evaluation(self.deviance[rows], self.gradient[rows], self.modes[rows], curvature)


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
    def join(cls, each: Sequence["Minima"]) -> "Minima":
        return cls(*map(np.concatenate, zip(*each, strict=True)))

    def take(self, rows: np.ndarray | slice) -> "Minima":
        return Minima(*(column[rows] for column in self))

    def put(self, rows: np.ndarray, other: "Minima") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new

    def keep_better(self, rows: np.ndarray, other: "Minima") -> None:
        """Put in those of the `other` fits of these rows that converged and improve on them."""
        better = np.flatnonzero(other.converged & ~(self.converged[rows] & (self.deviance[rows] <= other.deviance)))
        self.put(rows[better], other.take(better))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.sum(matrices * vectors[..., None, :], axis=-1)


def _restricted(matrices: np.ndarray, free: np.ndarray) -> np.ndarray:
    """With the rows and columns of the identity for the coordinates that are not free."""
    return np.where(free[..., :, None] & free[..., None, :], matrices, np.eye(free.shape[-1]))


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """NaN for a matrix that is singular, as BFGS can leave one far from any optimum."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])
        sound = np.where(singular[:, None, None], np.eye(vectors.shape[1]), matrices)
        return np.where(singular[:, None], np.nan, np.linalg.solve(sound, vectors[..., None])[..., 0])


def _least_above(curvature: np.ndarray, gradient: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """The steps that minimise each quadratic, none below its `lowest`. NaN where the curvature is not positive."""
    from scipy.linalg import lapack
    from scipy.optimize import nnls

    size = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2))
    scaled = curvature / (size[:, :, None] * size[:, None]) + 1e-9 * np.eye(size.shape[1])
    pulls, above = -gradient / size - _times(scaled, lowest * size), np.full(gradient.shape, np.nan)
    for i in np.flatnonzero(np.isfinite(pulls).all(axis=1)):
        root, failed = lapack.dpotrf(scaled[i])
        with contextlib.suppress(RuntimeError):  # it ran out of steps
            above[i] = np.nan if failed else nnls(root, lapack.dtrtrs(root, pulls[i], trans=1)[0])[0]
    return lowest + above / size


def positive_definite(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Among the free coordinates, with each negative curvature turned round, so that a step goes downhill."""
    hessian = _restricted(np.nan_to_num(hessian, posinf=0, neginf=0), free)
    size = np.sqrt(np.maximum(np.abs(np.diagonal(hessian, axis1=-2, axis2=-1)), 1e-6))
    scale = size[..., :, None] * size[..., None, :]
    values, vectors = np.linalg.eigh(hessian / scale)
    return scale * ((vectors * np.maximum(np.abs(values), 1e-12)[..., None, :]) @ vectors.swapaxes(-1, -2))


def _after_bfgs(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """From the `change` in gradient over a step. Powell's damping keeps it positive definite."""
    expected = _times(curvature, step)
    assumed, found = np.maximum(np.vecdot(step, expected), 1e-300), np.vecdot(step, change)
    trust = np.where(found < 0.2 * assumed, 0.8 * assumed / np.maximum(assumed - found, 1e-300), 1)[:, None]
    change = trust * change + (1 - trust) * expected
    gained = change / np.sqrt(np.maximum(np.vecdot(step, change), 1e-300))[:, None]
    lost = expected / np.sqrt(assumed)[:, None]
    return curvature + gained[:, :, None] * gained[:, None] - lost[:, :, None] * lost[:, None]


@dataclass(frozen=True)
class Dense:
    """A deviance over several data sets, and the box that it is minimised in."""

    evaluate: Callable[[np.ndarray, np.ndarray, np.ndarray], Evaluation]  # of points, their data sets and modes
    lower: np.ndarray
    upper: np.ndarray
    metric: np.ndarray  # a step's squared length is step·metric·step. One of length 1 changes the model grossly.
    has_shares: bool = False  # a step may take many to 0 at once, and so is solved for with its lower bounds
    always_pinned: np.ndarray | bool = False  # the coordinates that stay where they start

    def hessian(self, x: np.ndarray, sets: np.ndarray, at: Evaluation) -> np.ndarray:
        """[fit, coordinate, coordinate], at points whose evaluations are given."""
        root, size = np.linalg.cholesky(self.metric), x.shape[1]
        steps, hessians = _DIFFERENCE * np.linalg.inv(root), np.empty((len(x), size, size))
        for i, (point, data_set) in enumerate(zip(x, sets, strict=True)):
            modes = np.broadcast_to(at.modes[i], (size, at.modes.shape[1]))
            changes = self.evaluate(point + steps, np.full(size, data_set), modes).gradient - at.gradient[i]
            hessians[i] = root @ changes / _DIFFERENCE
        return (hessians + hessians.swapaxes(1, 2)) / 2

    def _newton(self, x: np.ndarray, gradient: np.ndarray, curvature: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """A coordinate on a bound stays there if the gradient, or else the step, would take it out."""

        def leaving(direction: np.ndarray) -> np.ndarray:
            return ((x <= self.lower) & (direction < 0)) | ((x >= self.upper) & (direction > 0))

        free = ~pinned if self.has_shares else ~pinned & ~leaving(-gradient)
        while True:
            among = curvature if free.all() else _restricted(curvature, free)
            if self.has_shares:
                step = _least_above(among, gradient * free, np.maximum(self.lower - x, -_FARTHEST)) * free
            else:
                step = -_solved(among, gradient * free) * free
            if not (out := leaving(step)).any():
                return step
            free = free & ~out

    def _moved(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """No further than the longest step, nor than the first bound."""
        room = np.where(step == 0, np.inf, (np.where(step < 0, self.lower, self.upper) - x) / step).min(axis=1)
        reach = _LONGEST_STEP / np.sqrt(np.abs(np.vecdot(step, _times(self.metric, step))))
        share = np.minimum(np.minimum(room * (1 + 1e-9), reach), 1)
        return np.clip(x + share[:, None] * step, self.lower, self.upper)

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
    ) -> Minima:
        """Each fit stops when its next step promises to gain less than `tolerance`, and takes that step on trust.

        `modes`, `pinned` and `curvature` are for each fit, or one for all.
        """
        x, count = np.clip(x, self.lower, self.upper), len(x)
        pinned = np.broadcast_to(pinned | self.always_pinned | (self.lower == self.upper), x.shape)
        at = self.evaluate(x, sets, np.broadcast_to(modes, (count, modes.shape[-1])))
        running = np.flatnonzero(np.isfinite(at.deviance + at.gradient.sum(axis=1)))
        status, steps, damping = np.full(count, Status.NOT_FINITE, np.int8), np.zeros(count, np.int32), np.ones(count)
        status[running] = Status.STEP_LIMIT
        known = np.array(np.broadcast_to(self.metric if curvature is None else curvature, (count, *self.metric.shape)))

        for number in range(max_steps):
            if not len(running):
                break
            guided = at.curvature is not None and number < _GUIDED_STEPS
            if at.curvature is not None and not number:
                known[running] = at.curvature[running]
            elif not guided and number % _MEASURE_EVERY == 0 and (number or curvature is None):
                measured = self.hessian(x[running], sets[running], at.take(running))
                known[running] = positive_definite(measured, ~pinned[running])

            def newton(rows: np.ndarray, damping: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
                """The step, and the gain that it promises."""
                damped = known[rows] + np.multiply.outer(damping, self.metric)
                step = self._newton(x[rows], at.gradient[rows], damped, pinned[rows])
                return step, -np.vecdot(step, at.gradient[rows]) / 2

            step, gain = newton(running, damping[running])
            if (lost := ~(gain >= 0)).any():  # rounding has spoilt the curvature, so it starts afresh
                known[running[lost]] = self.metric * (1 + np.abs(at.gradient[running[lost]]).max(axis=1))[:, None, None]
                step, gain = newton(running, damping[running])
            # Damping alone can make a gain small. But if ever shorter steps have failed, there is no more to be had.
            done = gain < tolerance
            done[done] = (newton(running[done], 1e-2)[1] < tolerance) | (gain[done] < 1e-3 * tolerance)
            trial = self._moved(x[running], step)
            x[running[done]], status[running[done]] = trial[done], Status.CONVERGED
            at.deviance[running[done]] -= gain[done]
            running, trial = running[~done], trial[~done]

            new, step = self.evaluate(trial, sets[running], at.modes[running]), trial - x[running]
            better = (new.deviance <= at.deviance[running]) & np.isfinite(new.deviance + new.gradient.sum(axis=1))
            moved, stuck, failed = running[better], running[~better], step[~better]
            if guided and new.curvature is not None:  # the update below then corrects it along the last step
                known[moved] = new.curvature[better]
            known[moved] = _after_bfgs(known[moved], step[better], new.gradient[better] - at.gradient[moved])
            x[moved], damping[moved] = trial[better], np.maximum(damping[moved] / 5, _LEAST_DAMPING)
            at.deviance[moved], at.gradient[moved] = new.deviance[better], new.gradient[better]
            at.modes[moved] = new.modes[better]
            # This much damping about halves a step that failed.
            squared_length = np.maximum(np.vecdot(failed, _times(self.metric, failed)), 1e-200)
            damping[stuck] = np.maximum(4 * damping[stuck], -np.vecdot(failed, at.gradient[stuck]) / squared_length)
            steps[running] += 1
        return Minima(x, np.where(status == Status.NOT_FINITE, np.inf, at.deviance), at.modes, status, steps)
