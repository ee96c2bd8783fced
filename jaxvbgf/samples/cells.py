"""Collapse fish of the same age into one weighted cell. Least squares has the same optimum on the cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvbgf.samples.sample import Sample

# Ages closer than this in the year (11 days) are one visit, as far as seasons can be told apart.
_SAME_VISIT = 0.03


@dataclass(frozen=True)
class Cells:
    """Data sets, a row each. t and w have one row if all share it. Ages rise; padding has weight 0."""

    t: np.ndarray  # distinct ages
    w: np.ndarray  # summed weights
    y: np.ndarray  # mean response: length, or its logarithm
    within: np.ndarray  # [data set], the sum of squares about those means

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, sets: Any) -> "Cells":
        t, w = (a if len(a) == 1 else a[sets] for a in (self.t, self.w))
        return Cells(t, w, self.y[sets], self.within[sets])

    @property
    def offset(self) -> np.ndarray:
        """What the solver adds to a cost. The second term lets a perfect fit converge."""
        return self.within + 1e-14 * np.sum(self.w * self.y**2, axis=1)

    def distinct_ages(self) -> np.ndarray:
        return np.broadcast_to(np.sum(self.w > 0, axis=1), len(self))

    def constant(self) -> np.ndarray:
        """Whether all responses of a data set are the same."""
        mean = np.sum(self.w * self.y, axis=1) / np.maximum(self.w.sum(axis=1), 1e-300)
        spread = self.within + np.sum(self.w * (self.y - mean[:, None]) ** 2, axis=1)
        return spread <= 1e-26 * np.sum(self.w * self.y**2, axis=1)

    def times_of_year(self) -> np.ndarray:
        """How many separate times of year were sampled, counting no further than three."""
        t, w = np.broadcast_arrays(self.t, self.w)
        present = np.take_along_axis(t, np.argmax(w > 0, axis=1)[:, None], axis=1)
        phase = np.sort(np.where(w > 0, t, present) % 1, axis=1)
        widest = np.argmax(np.diff(phase, axis=1, prepend=phase[:, -1:] - 1), axis=1)
        phase = (phase - np.take_along_axis(phase, widest[:, None], axis=1)) % 1
        second = np.min(np.where(phase > _SAME_VISIT, phase, np.inf), axis=1)
        return np.broadcast_to(1 + np.isfinite(second) + (phase.max(axis=1) > second + _SAME_VISIT), len(self))


def cell_of(t: np.ndarray) -> np.ndarray:
    """The number of each fish's cell, for rows of ages in order."""
    return np.cumsum(np.diff(t, axis=1, prepend=t[:, :1]) > 0, axis=1, dtype=np.int32)


def collapse(t: np.ndarray, y: np.ndarray, w: np.ndarray) -> Cells:
    """Cells of responses [data set, fish]. Ages and weights have one row or as many; ages are in order."""
    cell = cell_of(t)
    width = int(cell[:, -1].max()) + 1

    def total(values: np.ndarray) -> np.ndarray:
        if len(t) == 1:
            return (
                values
                if width == t.shape[1]
                else np.add.reduceat(values, np.searchsorted(cell[0], np.arange(width)), axis=1)
            )
        index = cell + width * np.arange(len(t))[:, None]
        return np.bincount(index.ravel(), np.broadcast_to(values, t.shape).ravel(), width * len(t)).reshape(-1, width)

    ages = np.repeat(t[:, -1:], width, axis=1)
    np.put_along_axis(ages, cell, t, axis=1)
    weight = total(w)
    mean = total(w * y) / np.where(weight > 0, weight, 1)
    fitted = mean[:, cell[0]] if len(t) == 1 else np.take_along_axis(mean, cell, axis=1)
    return Cells(ages, weight, mean, np.einsum("ij,ij->i", w * (y - fitted), y - fitted))


@dataclass(frozen=True)
class Fish:
    """A sample in one fixed order, so that no result depends on the order of its rows."""

    t: np.ndarray
    y: np.ndarray  # length, or its logarithm
    w: np.ndarray
    cluster: np.ndarray | None

    @classmethod
    def of(cls, sample: Sample, *, log: bool) -> "Fish":
        w = np.ones(len(sample.age)) if sample.weights is None else sample.weights
        ties = [key for key in (sample.cluster, sample.weights) if key is not None]
        order = np.lexsort((*ties, sample.length, sample.age))
        y = np.log(sample.length[order]) if log else sample.length[order]
        return cls(sample.age[order], y, w[order], None if sample.cluster is None else sample.cluster[order])

    def cells(self, y: np.ndarray | None = None, counts: np.ndarray | None = None) -> Cells:
        """The cells of these fish; or of other responses [data set, fish]; or with each fish counted so often."""
        w = self.w[None] if counts is None else self.w * counts
        return collapse(self.t[None], self.y[None] if y is None else y, w)
