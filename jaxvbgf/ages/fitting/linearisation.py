"""The derivatives of fitted curves, and the covariance that follows. Ages are [data set or 1, age]."""

import numpy as np

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.linear_algebra import whitening
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.runtime.tabulation import tabulate

_STEP = 1e-5  # of a central difference, which is then right to about ten digits


def slopes(problem: Problem, x: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """[data set, age, coordinate]: how length changes along each free coordinate that the curve is fitted in.

    Unlike `gradient`, this is finite where Linf is not. Differences need no kernel beyond the curve's own.
    """
    coordinates = problem.parameterisations[0]
    z = x if coordinates.working else pointwise(coordinates.from_point, *x.T)
    free = [index for index, name in enumerate(coordinates.names) if name not in problem.fixed]
    steps = _STEP * np.maximum(np.abs(z[:, free]), 0.01)
    moved = np.tile(z[:, None, None], (1, len(free), 2, 1))  # [data set, free coordinate, up or down, coordinate]
    for column, index in enumerate(free):
        moved[:, column, :, index] += steps[:, column, None] * [1, -1]
    ages_of_moved = ages if len(ages) == 1 else ages.repeat(2 * len(free), axis=0)
    lengths = tabulate(coordinates.length_at, ages_of_moved, moved.reshape(-1, z.shape[1]))
    above, below = np.moveaxis(lengths.reshape(*moved.shape[:3], ages.shape[1]), 2, 0)
    with np.errstate(all="ignore"):
        out = (above - below).mT / (2 * steps[:, None])
    return np.where(np.isfinite(out), out, 0.0)


def _free(problem: Problem) -> np.ndarray:
    return np.flatnonzero([name not in problem.fixed for name in problem.model.names])


def gradient(problem: Problem, params: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """[data set, age, parameter]: the derivative of length by each parameter that is not fixed."""
    by_parameter = parameterisation(problem.model, problem.model.names).gradient
    by_all = pointwise(by_parameter, ages, *params.T[..., None])
    return by_all if problem.free == len(problem.model.names) else by_all[..., _free(problem)]


def inverse_information(problem: Problem, params: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """(JᵀJ)⁻¹ for each data set, over all parameters. NaN for fixed ones, and for all where it is singular."""
    names, free = problem.model.names, _free(problem)
    out = np.full((len(params), len(names), len(names)), np.nan)
    if not problem.free or jacobian.shape[1] < problem.free:
        return out
    known = np.isfinite(params).all(axis=1)
    with np.errstate(all="ignore"):
        information = jacobian.mT @ jacobian
        size = np.sqrt(np.diagonal(information, axis1=1, axis2=2))
    pinned_at_zero = "L0" in problem.fixed and "L0" not in names
    if not pinned_at_zero:
        root, sound = whitening(information)
        root[~(sound & known)] = np.nan
        out[:, free[:, None], free] = root @ root.mT
        known &= ~sound

    # The rest may be nearly singular, which only the Jacobian's own singular values can resolve.
    sets = np.flatnonzero(known & (np.isfinite(size) & (size > 0)).all(axis=1))
    if not len(sets):
        return out
    size, moves = size[sets], np.eye(len(free))[None]
    if pinned_at_zero:  # only moves that leave the length at age 0 as it is
        *_, directions = np.linalg.svd(gradient(problem, params[sets], np.zeros((1, 1))) / size[:, None])
        moves = directions[:, 1:].mT
    _, singular, directions = np.linalg.svd(jacobian[sets] / size[:, None] @ moves, full_matrices=False)
    singular = np.where(singular.min(axis=1, keepdims=True) > 1e-7, singular, np.nan)
    root = moves @ (directions.mT / singular[:, None]) / size[..., None]
    out[np.ix_(sets, free, free)] = root @ root.mT
    return out
