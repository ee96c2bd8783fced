"""ELEFAN's score as an expert would write it in C, for Somers' curve.

It takes one sine and one exponential a date, steps from cohort to cohort by a multiplication, stops at each
curve's own greatest age or at the last bin, allocates nothing and lets LLVM reorder arithmetic.
"""

import math

import numba
import numpy as np


@numba.njit(fastmath={"reassoc", "contract", "nsz", "arcp", "afn"}, error_model="numpy", boundscheck=False)
def explained_sums(
    curves: np.ndarray,
    times: np.ndarray,
    first_edge: float,
    width: float,
    scores: np.ndarray,
    peaks: np.ndarray,
    heights: np.ndarray,
) -> np.ndarray:
    """ESP of each row (Linf, K, t_anchor, C, ts). `peaks` [date, bin] numbers the peaks from 1, and is 0 elsewhere."""
    sums = np.empty(len(curves))
    for i in range(len(curves)):
        linf, k, anchor, c, ts = curves[i]
        depth = c / (2 * math.pi)
        at_birth = anchor + depth * math.sin(2 * math.pi * (anchor - ts))
        yearly_share, cohorts = math.exp(-k), math.ceil(-math.log(0.05) / k)
        total = 0.0
        for date in range(len(times)):
            time = times[date] if times[date] > anchor else times[date] + 1
            shortfall = linf * math.exp(-k * (time + depth * math.sin(2 * math.pi * (time - ts)) - at_birth))
            last_peak, credited = 0, 0.0
            for _ in range(cohorts):
                place = (linf - shortfall - first_edge) / width
                shortfall *= yearly_share
                if place >= scores.shape[1]:
                    break
                if place < 0:
                    continue
                hit = np.uint64(place)
                peak = peaks[date, hit]
                if peak and peak == last_peak:
                    total += heights[date, hit] - credited
                    credited = heights[date, hit]
                else:
                    credited = scores[date, hit]
                    total += credited
                last_peak = peak
        sums[i] = total
    return sums
