"""Draws in the right proportions from chains that keep to different modes, and how far to trust them.

A chain seldom crosses between modes, so the share of the chains at one says nothing of its mass. Each draw is given to
the mode whose normal approximation suits it best, and the mass of each such cell is found by bridge sampling (Meng and
Wong 1996).
"""

from typing import NamedTuple

import numpy as np

from jaxvbgf.bayes.chains import Chains, Frame
from jaxvbgf.bayes.target import Target
from jaxvbgf.resampling import draws

CHAINS = 4
_MIXED = 1.03  # the R-hat of being in a cell, below which the chains' own proportions serve
_PROPOSALS = 2000
_LEAST_MASS = 0.02  # of a mode, for its chains to be judged


class Weighed(NamedTuple):
    chains: Chains
    cells: np.ndarray  # [chain, draw]: the mode of each
    rhat: np.ndarray  # [coordinate]
    effective: np.ndarray


def diagnose(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat and effective size of [chain, draw, coordinate], by ranks (Vehtari et al. 2021)."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from scipy.special import ndtri

    def scores(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, values.shape[-1])
        return np.asarray(ndtri((flat.argsort(axis=0).argsort(axis=0) + 0.5) / len(flat)).reshape(values.shape))

    bulk, tails = scores(z), scores(np.abs(z - np.median(z, axis=(0, 1))))
    effective = np.abs(effective_sample_size(bulk))
    return np.maximum(split_gelman_rubin(bulk), split_gelman_rubin(tails)), np.minimum(effective, 2 * bulk[..., 0].size)


def _log_normal(z: np.ndarray, frame: Frame) -> np.ndarray:
    u = (z - frame.centre) @ np.linalg.inv(frame.root).T
    return np.asarray(-np.sum(u**2, axis=-1) / 2 - np.log(np.diag(frame.root)).sum())


def _cells(z: np.ndarray, frames: list[Frame]) -> np.ndarray:
    return np.argmax([_log_normal(z, frame) for frame in frames], axis=0)


def _log_mass(target: Target, chains: Chains, frames: list[Frame], cell: int, key: np.ndarray) -> float:
    """Half of the cell's draws shape a normal proposal, and the other half meet it."""
    from scipy.special import logsumexp

    inside = _cells(chains.z, frames) == cell
    z, deviances, size = chains.z[inside], chains.deviance[inside], chains.z.shape[-1]
    if len(z) < 10 * size:
        return -np.inf
    proposal = Frame(z[::2].mean(axis=0), np.linalg.cholesky(np.cov(z[::2].T) + 1e-12 * np.eye(size)))
    proposed = proposal.centre + draws.normals(key, cell, _PROPOSALS * size).reshape(-1, size) @ proposal.root.T
    found = np.nan_to_num(target.evaluate(proposed).deviance, nan=np.inf, posinf=np.inf)
    of_proposed = np.where(_cells(proposed, frames) == cell, -found / 2, -np.inf) - _log_normal(proposed, proposal)
    of_drawn = -deviances[1::2] / 2 - _log_normal(z[1::2], proposal)
    mass = float(np.median(of_drawn))
    for _ in range(100):
        above = logsumexp(of_proposed - np.logaddexp(of_proposed, mass)) - np.log(len(of_proposed))
        mass = float(above - logsumexp(-np.logaddexp(of_drawn, mass)) + np.log(len(of_drawn)))
    return mass


def weigh(target: Target, chains: Chains, frames: list[Frame], seed: int) -> Weighed:
    """As many draws as `CHAINS` of the chains have."""
    from numpyro.diagnostics import split_gelman_rubin

    cells, length = _cells(chains.z, frames), chains.z.shape[1]
    with np.errstate(all="ignore"):
        apart = np.nan_to_num(split_gelman_rubin(1.0 * (cells[..., None] == np.arange(len(frames)))), nan=1) > _MIXED
    if not apart.any():
        kept = np.linspace(0, len(cells) - 1, CHAINS).round().astype(int)
        rhat, effective = diagnose(chains.z)
        return Weighed(
            Chains(*(column[kept] for column in chains)), 0 * cells[kept], rhat, effective * CHAINS / len(cells)
        )

    (key,) = draws.replicate_keys(seed, slice(len(cells), len(cells) + 1))
    masses = np.array([_log_mass(target, chains, frames, cell, key) for cell in range(len(frames))])
    masses = np.exp(masses - masses.max()) / np.exp(masses - masses.max()).sum()
    evenly = (np.argsort(draws.stream(key, len(frames), CHAINS * length)[0]) + 0.5) / (CHAINS * length)
    wanted, rows = np.searchsorted(np.cumsum(masses)[:-1], evenly), np.empty(CHAINS * length, int)
    rhat, variance = np.ones(chains.z.shape[-1]), np.zeros(chains.z.shape[-1])
    for cell in np.unique(wanted):
        of_cell, count = np.flatnonzero(cells == cell), int(np.sum(wanted == cell))
        rows[wanted == cell] = of_cell[(np.arange(count) * len(of_cell)) // count]
        if masses[cell] > _LEAST_MASS:
            visits = (cells == cell).sum(axis=1)
            visitors = np.flatnonzero(visits >= visits.max() / 2)
            within = np.array([chains.z[i, cells[i] == cell][: visits[visitors].min()] for i in visitors])
            rhat_within, effective = diagnose(within)
            rhat, variance = np.maximum(rhat, rhat_within), variance + masses[cell] ** 2 / np.minimum(effective, count)
    chosen = Chains(
        *(column.reshape(-1, *column.shape[2:])[rows].reshape(CHAINS, length, *column.shape[2:]) for column in chains)
    )
    return Weighed(chosen, wanted.reshape(CHAINS, length), rhat, 1 / variance)
