"""The bootstrap as an expert would write it in C: collapsed ages, linear coordinates, all cores.

It draws the same replicates as jaxvbgf, stops at the same tolerance, allocates nothing in its loops and
lets LLVM reorder arithmetic. It comes in two builds: with the C library's sine, cosine and exp, and with
polynomials in their place, so that its loop over ages is vectorised.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

_FAST: Any = {"fastmath": {"reassoc", "contract", "nsz", "arcp", "afn"}, "error_model": "numpy", "boundscheck": False}
_inline = numba.njit(inline="always", **_FAST)
_GAMMA, _U = np.uint64(0x9E3779B97F4A7C15), np.uint64
S0, S1, S2, S3, S4, S5, S6, S7, S8, S9 = (
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)
)
C0, C1, C2, C3, C4, C5, C6, C7, C8, C9 = ((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(10))
E0, E1, E2, E3, E4, E5, E6, E7, E8, E9, E10 = (1 / math.factorial(k + 2) for k in range(11))


@intrinsic
def _power_of_two(_: Any, exponent: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(64)
        bits = builder.bitcast(builder.fadd(arguments[0], ir.DoubleType()(2.0**52 + 1023)), whole)
        return builder.bitcast(builder.shl(bits, whole(52)), ir.DoubleType())

    return numba.float64(numba.float64), emit


@_inline
def _half_turn_library(z: float) -> tuple[float, float]:
    return math.sin(math.pi * z), math.cos(math.pi * z)


@_inline
def _half_turn_polynomial(z: float) -> tuple[float, float]:
    a = z * z
    b = a * a
    c = b * b
    sin = S0 + S1 * a + (S2 + S3 * a) * b + (S4 + S5 * a + (S6 + S7 * a) * b + (S8 + S9 * a) * c) * c
    return z * sin, C0 + C1 * a + (C2 + C3 * a) * b + (C4 + C5 * a + (C6 + C7 * a) * b + (C8 + C9 * a) * c) * c


@_inline
def _saturate_library(rate: float, per_rate: float, g: float) -> tuple[float, float, float]:
    z = -rate * g
    decay = math.exp(z)
    if abs(z) < 1e-3:
        return g * (1 + z * (1 / 2 + z * (1 / 6 + z / 24))), -g * g * (1 / 2 + z * (1 / 3 + z / 8)), decay
    h = (1 - decay) * per_rate
    return h, (g * decay - h) * per_rate, decay


@_inline
def _saturate_polynomial(rate: float, per_rate: float, g: float) -> tuple[float, float, float]:
    z = min(max(-rate * g, -700.0), 700.0)
    octave = np.rint(z * (1 / math.log(2)))
    a = z - octave * math.log(2)
    b = a * a
    c = b * b
    second = E0 + E1 * a + (E2 + E3 * a) * b + (E4 + E5 * a + (E6 + E7 * a) * b + (E8 + E9 * a + E10 * b) * c) * c
    first = 1 + a * second
    decay = _power_of_two(octave) * (1 + a * first)  # type: ignore[call-arg]
    h = g * first if octave == 0 else (1 - decay) * per_rate
    return h, g * g * (second - first) if octave == 0 else (g * decay - h) * per_rate, decay


@functools.cache
def _normal_equations(model: str, polynomial: bool) -> Callable[..., float]:
    half_turn = _half_turn_polynomial if polynomial else _half_turn_library
    saturate = _saturate_polynomial if polynomial else _saturate_library
    somers, pauly = model == "somers", model == "pauly"

    @numba.njit(**_FAST)
    def evaluate(x: Any, t: Any, w: Any, y: Any, centre: float, out: Any) -> float:
        """x is (A, B, κ, C or NGT, ts). Fills the lower triangle of JᵀWJ, with JᵀWr as the last row."""
        a, b, rate, depth, ts = x[0], x[1], x[2], x[3], x[4]
        per_rate, per_season = 1 / rate if rate > 0 else 0.0, 1 / (1 - depth) if pauly else 0.0
        s00 = s10 = s11 = s20 = s21 = s22 = s30 = s31 = s32 = s33 = s40 = s41 = s42 = s43 = s44 = 0.0
        r0 = r1 = r2 = r3 = r4 = cost = 0.0
        for i in range(len(t)):
            g, by_depth, by_ts = t[i], 0.0, 0.0
            if somers:
                sin, cos = half_turn(t[i] - ts - np.rint(t[i] - ts))
                by_depth, by_ts = sin * cos * (1 / math.pi), depth * (2 * sin * sin - 1)
                g += depth * by_depth
            if pauly:
                year = np.rint(t[i] - ts)
                z = min(max((t[i] - ts - year) * per_season, -0.5), 0.5)
                sin, cos = half_turn(z)
                speed = 2 * cos * cos * per_season
                g, by_depth, by_ts = ts + year + z + sin * cos * (1 / math.pi), speed * z, 1 - speed
            h, by_rate, decay = saturate(rate, per_rate, g - centre)
            j2, j3, j4, r = b * by_rate, b * decay * by_depth, b * decay * by_ts, y[i] - a - b * h
            w0, w1, w2, wr = w[i], w[i] * h, w[i] * j2, w[i] * r
            s00, s10, s11, s20, s21, s22 = s00 + w0, s10 + w1, s11 + w1 * h, s20 + w2, s21 + w2 * h, s22 + w2 * j2
            r0, r1, r2, cost = r0 + wr, r1 + wr * h, r2 + wr * j2, cost + wr * r
            if somers or pauly:
                w3, w4 = w[i] * j3, w[i] * j4
                s30, s31, s32, s33, r3 = s30 + w3, s31 + w3 * h, s32 + w3 * j2, s33 + w3 * j3, r3 + w3 * r
                s40, s41, s42, s43, s44 = s40 + w4, s41 + w4 * h, s42 + w4 * j2, s43 + w4 * j3, s44 + w4 * j4
                r4 += w4 * r
        out[0, 0], out[1, 0], out[1, 1], out[2, 0], out[2, 1], out[2, 2] = s00, s10, s11, s20, s21, s22
        out[3, 0], out[3, 1], out[3, 2], out[3, 3] = s30, s31, s32, s33
        out[4, 0], out[4, 1], out[4, 2], out[4, 3], out[4, 4] = s40, s41, s42, s43, s44
        out[5, 0], out[5, 1], out[5, 2], out[5, 3], out[5, 4] = r0, r1, r2, r3, r4
        return cost

    return evaluate


@functools.cache
def build(model: str, polynomial: bool) -> Callable[..., np.ndarray]:
    """The compiled bootstrap of one model. It returns (A, B, κ, C or NGT, ts) for each key."""
    evaluate, size = _normal_equations(model, polynomial), 3 if model == "typical" else 5

    @_inline
    def propose(x: Any, sums: Any, damping: float, lower: Any, upper: Any, work: Any, trial: Any) -> float:
        """An LDLᵀ solve with coordinates that rest on a bound held there. Returns the predicted gain."""
        step, inverse, gain = work[5], work[6], 0.0
        for i in range(size):
            rests = (x[i] <= lower[i] and sums[5, i] <= 0) or (x[i] >= upper[i] and sums[5, i] >= 0)
            pivot, step[i] = sums[i, i] * (1 + damping) + 1e-300, sums[5, i]
            for j in range(i):
                value = sums[i, j]
                for k in range(j):
                    value -= work[k, i] * work[j, k]
                work[j, i], work[i, j] = value, value * inverse[j]
                pivot -= value * work[i, j]
                step[i] -= work[i, j] * step[j]
            inverse[i] = 0.0 if rests else 1 / pivot
        for i in range(size - 1, -1, -1):
            value = step[i] * inverse[i]
            for j in range(i + 1, size):
                value -= work[j, i] * step[j]
            step[i], trial[i] = value, min(max(x[i] + value, lower[i]), upper[i])
            gain += value * (sums[5, i] + damping * sums[i, i] * value)
        return gain

    @numba.njit(parallel=True, **_FAST)
    def bootstrap(
        keys: Any, t: Any, w: Any, mean: Any, pool: Any, start: Any, bounds: Any, centre: float, tolerance: float
    ) -> Any:
        out, n = np.empty((len(keys), 5)), _U(len(pool))
        for chunk in numba.prange(-(-len(keys) // 256)):
            y, drawn, x, trial = np.zeros(len(t)), np.empty(len(pool), np.uint32), start.copy(), start.copy()
            best, new, work = np.zeros((6, 5)), np.zeros((6, 5)), np.zeros((7, 5))
            lower, upper = bounds[0], bounds[1]
            for replicate in range(256 * chunk, min(256 * (chunk + 1), len(keys))):
                for i in range(len(pool)):
                    z = keys[replicate] + _U(i + 1) * _GAMMA
                    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
                    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
                    drawn[i] = (((z ^ (z >> _U(31))) >> _U(32)) * n) >> _U(32)
                first = _U(0)
                for j in range(len(t)):
                    total, last = 0.0, first + _U(w[j])
                    for fish in range(first, last):
                        total += pool[drawn[fish]]
                    y[j], first = mean[j] + total / max(w[j], 1.0), last
                for i in range(5):
                    x[i] = start[i]
                cost, damping, growth = evaluate(x, t, w, y, centre, best), 1e-4, 2.0
                for _ in range(400):
                    gain = propose(x, best, damping, lower, upper, work, trial)
                    if gain * (1 + damping) <= tolerance or gain <= 1e-7 * tolerance:
                        break
                    tried = evaluate(trial, t, w, y, centre, new)
                    if tried < cost:
                        damping *= max(1 - (2 * (cost - tried) / gain - 1) ** 3, 0.1)
                        cost, growth = tried, 2.0
                        for i in range(size):
                            x[i], best[5, i] = trial[i], new[5, i]
                            for j in range(i + 1):
                                best[i, j] = new[i, j]
                    else:
                        damping, growth = damping * growth, 2 * growth
                for i in range(5):
                    out[replicate, i] = x[i]
        return out

    return bootstrap
