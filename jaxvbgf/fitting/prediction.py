"""Predict each replicate's optimum from its data, so that its refit starts a step or two closer.

A pilot of refits shows in which few directions the mean lengths move the curve. The coordinates are regressed on
the data's projections along those directions, and on the products of the projections.
"""

from typing import NamedTuple

import numpy as np

from jaxvbgf.runtime.threads import spans

_SPARE_DIRECTIONS = 2  # beyond one for each parameter, for the bend of the model
_PRODUCTS_AT_ONCE = 2**18  # so few multiplications stay on one thread of NumPy's linear algebra library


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
        terms = untrained._terms(means)
        coefficients, *_ = np.linalg.lstsq(terms @ terms.T, terms @ x, rcond=1e-12)
        return untrained._replace(coefficients=coefficients.T)

    def _terms(self, means: np.ndarray) -> np.ndarray:
        """[term, replicate]: 1, each projection, and each product of two."""
        factors = np.ones((1 + len(self.directions), len(means)))
        factors[1:] = self.directions @ means.T - self.centre[:, None]
        terms, first = np.empty((len(factors) * (len(factors) + 1) // 2, len(means))), 0
        for row, factor in enumerate(factors):
            np.multiply(factor, factors[row:], out=terms[first:][: len(factors) - row])
            first += len(factors) - row
        return terms

    def points(self, means: np.ndarray) -> np.ndarray:
        """[replicate, coordinate]. They may lie outside the bounds."""
        size, count = max(_PRODUCTS_AT_ONCE // max(self.directions.size, self.coefficients.size), 1), len(means)
        points = np.empty((len(self.coefficients), count))
        for part in spans(count, size):
            own = means[part]
            if len(own) < size:  # a product of another shape could round differently, and so depend on the total
                own = np.resize(own, (size, own.shape[1]))
            points[:, part] = (self.coefficients @ self._terms(own))[:, : part.stop - part.start]
        return points.T
