"""ELEFAN's steps as plain loops, which the vectorised code is compared with."""

import itertools
import math
from collections import defaultdict

import numpy as np


def restructure(sample, ma, damp=False):
    filled = np.flatnonzero(sample)
    counts, half = sample[filled[0] : filled[-1] + 1], ma // 2
    padded = [0] * half + list(counts) + [0] * half
    windows = [padded[i : i + ma] for i in range(len(counts))]
    ratios = np.array([c / (sum(window) / ma) if c else 0 for c, window in zip(counts, windows, strict=True)])
    f = ratios / ratios.mean() - 1
    f[abs(f) < 1e-12] = 0
    for i, window in enumerate(windows):
        if f[i] > 0:
            f[i] /= 2 ** window.count(0)
    f[-1] = max(f[-1], 0)
    if len(f) > 1 and f[-2] < 0:
        f[-2] /= 2
    positive, negative = f[f > 0].sum(), -f[f < 0].sum()
    f[abs(f + 1) < 1e-8] = 0
    if negative:
        f[f < 0] *= positive / negative
    if damp:
        f[f > 0] /= np.sqrt(1 + 2 / counts[f > 0])
    return np.pad(f, (filled[0], len(sample) - 1 - filled[-1]))


def length(model, curve, born, time):
    linf, k, _, *season = curve
    if model == "typical":
        return linf * (1 - math.exp(-k * (time - born)))
    if model == "somers":
        c, ts = season
        waves = [c * k / (2 * math.pi) * math.sin(2 * math.pi * (x - ts)) for x in (time, born)]
        return linf * (1 - math.exp(-(k * (time - born) + waves[0] - waves[1])))
    ts, ngt = season

    def grown(x):
        """The integral of a growth rate that follows one whole cosine wave through each growing season."""
        years, into = divmod(x - (ts - (1 - ngt) / 2), 1)
        into = min(into, 1 - ngt)
        return years * (1 - ngt) + into - (1 - ngt) / (2 * math.pi) * math.sin(2 * math.pi * into / (1 - ngt))

    return linf * (1 - math.exp(-k * (grown(time) - grown(born))))


def rn(model, curve, scores, times, edges, max_age=None, flag_out=True):
    yearly = curve[1] * (1 - curve[4] if model == "pauly" else 1)
    max_age = max_age or math.ceil(-math.log(0.05) / yearly)
    esp = asp = 0.0
    for f, time in zip(scores, times, strict=True):
        runs = [list(run) for positive, run in itertools.groupby(range(len(f)), lambda i, f=f: f[i] > 0) if positive]
        peak_of = {i: number for number, run in enumerate(runs) for i in run}
        asp += sum(max(f[run]) for run in runs)
        births = [year + curve[2] % 1 for year in range(math.floor(time - max_age) - 1, math.floor(time) + 1)]
        lengths = [length(model, curve, born, time) for born in births if 0 < time - born <= max_age]
        hits = [np.searchsorted(edges, x, "right") - 1 for x in lengths if max(edges[0], 0) <= x < edges[-1]]
        if not flag_out:
            esp += sum(f[hit] for hit in set(hits))
            continue
        on_peaks = defaultdict(list)
        for hit in hits:
            if hit in peak_of:
                on_peaks[peak_of[hit]].append(hit)
            else:
                esp += f[hit]
        esp += sum(f[own[0]] if len(own) == 1 else max(f[runs[peak]]) for peak, own in on_peaks.items())
    return 10 ** (esp / asp) / 10
