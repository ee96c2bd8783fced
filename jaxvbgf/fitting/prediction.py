"""Predict each replicate's optimum from its data, so that its refit starts a step or two closer.

A pilot of refits shows in which few directions the mean lengths move the curve. The coordinates are regressed on
the data's projections along those directions, and on the products of the projections.
"""

from typing import NamedTuple

import numpy as np

from jaxvbgf.runtime import blas
from jaxvbgf.runtime.kernels import bucket
from jaxvbgf.runtime.threads import spans

_SPARE_DIRECTIONS = 2  # beyond one for each parameter, for the bend of the model
_MOST_REPLICATES, _MOST_MEANS = 4096, 2**19  # in one product, which then stays in the processor's cache


class Predictor(NamedTuple):
    centre: np.ndarray  # [direction], the projections of the pilot's average
    directions: np.ndarray  # [direction, group]
    coefficients: np.ndarray  # [coordinate, term]

    @classmethod
    def trained(cls, means: np.ndarray, weight: np.ndarray, curves: np.ndarray, x: np.ndarray) -> "Predictor":
        """From the pilot's mean lengths and fitted curves [replicate, group], and its points."""
        root = np.sqrt(weight)
        moved = root * (curves - curves.mean(axis=0))
        # The rows of a few replicates span the leading directions well enough, and cost little where ages are many.
        _, sizes, axes = np.linalg.svd(moved[:128], full_matrices=False)
        directions = axes[: x.shape[1] - 1 + _SPARE_DIRECTIONS] * root / max(sizes[0], 1e-300) * 10
        untrained = cls(directions @ means.mean(axis=0), directions, np.empty(0))
        terms = untrained._terms(means).astype(np.float64)
        coefficients, *_ = np.linalg.lstsq(terms @ terms.T, terms @ x, rcond=1e-12)
        return untrained._replace(coefficients=coefficients.T.astype(np.float32))

    def _terms(self, means: np.ndarray) -> np.ndarray:
        """[term, replicate]: 1, each projection, and each product of two. A start needs no more than float32."""
        factors = np.ones((1 + len(self.directions), len(means)), np.float32)
        factors[1:] = (means @ self.directions.T - self.centre).T
        terms, first = np.empty((len(factors) * (len(factors) + 1) // 2, len(means)), np.float32), 0
        for row, factor in enumerate(factors):
            np.multiply(factor, factors[row:], out=terms[first:][: len(factors) - row])
            first += len(factors) - row
        return terms

    def points(self, means: np.ndarray) -> np.ndarray:
        """[replicate, coordinate]. They may lie outside the bounds."""
        size, count = min(_MOST_MEANS // bucket(means.shape[1], 1), _MOST_REPLICATES), len(means)
        points = np.empty((len(self.coefficients), count))
        with blas.single_threaded():
            for part in spans(count, size):
                own = means[part]
                if len(own) < size:  # a product of another shape could round differently, and so depend on the total
                    own = np.resize(own, (size, own.shape[1]))
                points[:, part] = (self.coefficients @ self._terms(own))[:, : part.stop - part.start]
        return points.T
