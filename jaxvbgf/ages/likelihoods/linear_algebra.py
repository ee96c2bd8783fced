"""Least squares for many small problems at once. Columns are [data set, group, column]; weights [data set or 1, group].

LAPACK takes microseconds to set about each tiny matrix. Here each step of the elimination serves all data sets, and
only the few that are nearly singular go to LAPACK.
"""

from typing import NamedTuple

import numpy as np

NEGLIGIBLE = 1e-10  # an eigenvalue of a correlation matrix
_MOST_INFLATION = 1e7  # of variances by collinearity, in all. Up to here, elimination keeps nine digits.


def gram(weight: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns.mT @ (weight[..., None] * columns)


class Whitening(NamedTuple):
    """`columns @ root` is orthonormal, so `root @ root.mT` is the inverse of their Gram matrix."""

    root: np.ndarray  # [data set, column, column]
    sound: np.ndarray  # [data set], whether the columns are far enough from collinear for that to hold


def whitening(matrix: np.ndarray, ridge: float = 0.0) -> Whitening:
    """The inverse of each Gram matrix's Cholesky factor. `ridge` is added to the diagonal, as a share of it."""
    size = matrix.shape[1]
    with np.errstate(all="ignore"):
        squares = np.diagonal(matrix, axis1=1, axis2=2).T
        scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
        rows = np.zeros((size, 2 * size, len(matrix)))  # the correlations, and beside them the identity
        rows[:, :size] = matrix.transpose(1, 2, 0) * scale * scale[:, None]
        each = np.arange(size)
        rows[each, each] += ridge
        rows[each, size + each] = 1
        for pivot in range(size):
            row = rows[pivot, pivot : size + pivot + 1]
            row /= np.sqrt(row[0])
            rows[pivot + 1 :, pivot : size + pivot + 1] -= row[1 : size - pivot, None] * row
        inverse = rows[:, size:]
        sound = np.einsum("ijs,ijs->s", inverse, inverse) < _MOST_INFLATION
        return Whitening(np.ascontiguousarray((inverse * scale).T), sound)


def orthonormal(weight: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A basis of the same span, orthonormal under the weights. Spare columns are 0."""
    matrix = gram(weight, columns)
    root, sound = whitening(matrix)
    if not sound.all():
        size = np.sqrt(np.diagonal(matrix[~sound], axis1=1, axis2=2))
        scale = 1 / np.where(size > 0, size, 1)[..., None]
        values, vectors = np.linalg.eigh(matrix[~sound] * scale * scale.mT)
        spanned = values > NEGLIGIBLE
        root[~sound] = scale * vectors * np.where(spanned, 1 / np.sqrt(np.where(spanned, values, 1)), 0)[:, None]
    return columns @ root


def projected(weight: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The combination of the columns that is nearest to the values [data set, group], under the weights."""
    weighted = weight[..., None] * columns
    root, _ = whitening(columns.mT @ weighted, ridge=NEGLIGIBLE)
    pull = np.einsum("sij,si->sj", root, (values[:, None] @ weighted)[:, 0])
    return (columns @ np.einsum("sij,sj->si", root, pull)[..., None])[..., 0]
