"""The likelihood of a least-squares fit, its information criteria and its covariance matrix."""

import math
from typing import Any

import numpy as np

from jaxvbgf.fitting.problem import Problem
from jaxvbgf.models.chart import chart_of
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.samples.cells import Cells


def log_likelihood(rss: Any, n: Any) -> Any:
    """At the maximum, for normal errors of equal weight."""
    return -n / 2 * (np.log(2 * math.pi * np.maximum(rss, 1e-300) / n) + 1)


def akaike(loglik: Any, free: int) -> Any:
    """AIC, with the error variance counted beside the `free` parameters, as in R."""
    return 2 * (free + 1) - 2 * loglik


def akaike_weights(aic: np.ndarray) -> np.ndarray:
    support = np.exp((aic.min() - aic) / 2)
    return support / support.sum()


def covariance(problem: Problem, cells: Cells, x: np.ndarray, params: np.ndarray, variance: float) -> np.ndarray:
    """variance·(JᵀWJ)⁻¹ over the estimated parameters. NaN for fixed ones, and for all if it is singular."""
    names = problem.model.names
    out = np.full((len(names), len(names)), np.nan)
    free = np.flatnonzero([name not in problem.fixed for name in names])
    if not np.isfinite(params).all() or not problem.free:
        return out
    gradient = pointwise(chart_of(problem.model, names).gradient, np.append(cells.t[0], 0.0), *params)[:, free]
    scale = np.sqrt(cells.w[0]) / (problem.length_at(x, cells.t[0]) if problem.log else 1)
    jacobian = gradient[:-1] * scale[:, None]
    size = np.linalg.norm(jacobian, axis=0)
    if not (np.isfinite(size) & (size > 0)).all():
        return out
    moves = np.eye(len(free))
    if "L0" in problem.fixed and "L0" not in names:  # only moves that leave the length at age 0 as it is
        moves = np.linalg.svd(gradient[-1:] / size)[2][1:].T
    _, singular, directions = np.linalg.svd(jacobian / size @ moves, full_matrices=False)
    if len(singular) == moves.shape[1] and singular[-1] > 1e-7:
        root = moves @ (directions.T / singular) / size[:, None]
        out[np.ix_(free, free)] = variance * root @ root.T
    return out
