"""The ageing-error model of the typical curve with a constant CV, for SciPy's L-BFGS-B, with its analytic gradient."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

_ROOT_2PI = np.sqrt(2 * np.pi)


class Misread:
    """A point is ln Linf, ln K, t0, the logarithms of both CVs, and the true ages' shares, which are bounded at 0."""

    def __init__(self, length: np.ndarray, readings: np.ndarray) -> None:
        self.length, self.ages = length, np.arange(readings.min(), readings.max() + 1)
        self.tally = np.sum(readings[:, :, None] == self.ages, axis=1).astype(float)  # [fish, age read]

    def half_deviance(self, x: np.ndarray, copies: np.ndarray) -> tuple[float, np.ndarray]:
        """But for a constant; and its gradient. Fish that were not drawn cost nothing."""
        (linf, k), t0, (cv, ageing_cv), shares = np.exp(x[:2]), x[2], np.exp(x[3:5]), x[5:]
        drawn, ages = copies > 0, self.ages
        length, tally, copies = self.length[drawn, None], self.tally[drawn], copies[drawn]
        high, low = ((half - np.abs(ages[:, None] - ages)) / (ageing_cv * ages) for half in (0.5, -0.5))
        chance = ndtr(high) - ndtr(low) + 1e-100
        by_cv = (low * np.exp(-(low**2) / 2) - high * np.exp(-(high**2) / 2)) / (_ROOT_2PI * chance)
        decay = np.exp(-k * (ages - t0))
        mean = linf * (1 - decay)
        z = (length / mean - 1) / cv
        density = np.exp(tally @ np.log(chance) - z * z / 2) / (cv * mean)
        total = density @ shares + 1e-300
        density *= (copies / total)[:, None]
        per_share = density.sum(axis=0)
        fish, first, second = (
            per_share * shares,
            np.einsum("fa,fa->a", density, z) * shares,
            np.einsum("fa,fa->a", density, z * z) * shares,
        )
        by_mean = (second + first / cv - fish) / mean
        slopes = np.array([mean, linf * k * (ages - t0) * decay, -linf * k * decay]) @ by_mean
        others = np.sum(second - fish), np.sum((tally.T @ density) * by_cv * shares)
        gradient = -np.concatenate([slopes, others, per_share - copies.sum()])
        return copies.sum() * shares.sum() - copies @ np.log(total), gradient

    def refit(self, start: np.ndarray, errors: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """In units of the standard errors, which saves most of the steps. It stops at a gain of 0.001 in deviance."""

        def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.half_deviance(start + errors * steps, copies)
            return value, gradient * errors

        bounds = [(None, None)] * 5 + [
            (-share / error, None) for share, error in zip(start[5:], errors[5:], strict=True)
        ]
        options = {"ftol": 5e-4 / abs(self.half_deviance(start, copies)[0])}
        return (
            start + errors * minimize(scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )
