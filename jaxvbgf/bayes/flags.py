"""Whether the chains can be trusted, and whether the priors or the data set the answer."""

import math
from collections.abc import Iterator

import numpy as np

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.bayes.density import AT_THE_MEANS, HIDDEN
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.modes import open_ends
from jaxvbgf.bayes.target import Target
from jaxvbgf.bayes.weighing import Weighed
from jaxvbgf.errors import InputError
from jaxvbgf.wording import count, listing, series

_OUT_OF_REACH = 20.0  # deviance: no chain climbs so far from a mode
_RULED_OUT = 3.84  # deviance, at 95%
_MOST_RHAT, _FEWEST_EFFECTIVE = 1.02, 400
_DIVERGENT = 0.002  # share of the draws
_PRIOR_ALONE = 0.8  # the posterior's SD, over the prior's
_CONFLICT = 2.8  # SDs
_SECOND_MODE = 0.02  # share of the mass


def refuse_if_improper(target: Target, mode: np.ndarray) -> None:
    """`mode` is that of the density of the coordinates."""
    if ends := list(open_ends(target, mode, set(target.names) - target.priors.keys(), _OUT_OF_REACH)):
        name, longest = ends[0].name, target.density.longest
        values = f"{longest:.3g}, {longest / 5:.2g}" if name.removesuffix(AT_THE_MEANS) == "Linf" else "MEAN, SD"
        example = f'"{name}=normal({values})"'
        raise InputError(
            f"The data set no {ends[0].side} limit to {name}, so with a flat prior the posterior is improper. Give "
            f"{name} a prior from what else you know, in the form --prior {example} (priors= in Python)."
        )


def of_chains(target: Target, weighed: Weighed) -> Iterator[Flag]:
    names = np.array([name.removeprefix(HIDDEN) for name in target.names])
    rhat, effective = (
        np.where(target.shape.fixed, 1, weighed.rhat),
        np.where(target.shape.fixed, np.inf, weighed.effective),
    )
    if (apart := ~(rhat <= _MOST_RHAT)).any():
        yield Flag(
            "chains_disagree",
            f"The chains have not settled on one answer for {listing(names[apart].tolist(), 6)} (R-hat "
            f"{rhat.max():.2f}), so the intervals cannot be trusted. Take more draws, give firmer priors, or simplify "
            "the model.",
        )
    if (few := effective < _FEWEST_EFFECTIVE).any():
        yield Flag(
            "few_effective_draws",
            f"The draws of {listing(names[few].tolist(), 6)} are worth as few as {effective.min():.0f} independent "
            "ones, so their limits are rough. Take more draws.",
        )
    if (diverged := weighed.chains.diverged).mean() > _DIVERGENT * target.density.thinning:
        yield Flag(
            "divergences",
            f"In {diverged.sum():,} of {count(diverged.size, 'draw')} the sampler met a bend too sharp to follow, so "
            "it may miss a tail. Give firmer priors, above all to Linf, K and any SD.",
        )
    masses, values = np.bincount(weighed.cells.ravel()) / weighed.cells.size, target.values(weighed.chains.z)
    if len(cells := np.flatnonzero(masses >= _SECOND_MODE)) > 1:
        shown = [i for i, name in enumerate(names) if name.removesuffix(AT_THE_MEANS) in target.density.fit.params][:6]
        middles = (np.median(values[weighed.cells == cell], axis=0) for cell in cells)
        described = (", ".join(f"{names[i]} {middle[i]:.3g}" for i in shown) for middle in middles)
        modes = "; ".join(
            f"{masses[cell]:.0%} of it about {words}" for cell, words in zip(cells, described, strict=True)
        )
        yield Flag(
            "several_modes", f"The posterior has separate modes: {modes}. An interval may span the gap: report each."
        )


def of_priors(mode: Mode, values: np.ndarray) -> Iterator[Flag]:
    """On the scale of its normal scores, any prior is standard normal, and the posterior shows what the data added."""
    from scipy.special import ndtri

    target, reasons = mode.target, {}
    for one, column in zip(target.unknowns, values.T, strict=True):
        if prior := mode.priors.get(one.name):
            scores = ndtri(np.clip(prior.shares(column, one.parameter, one.ends), 1e-12, 1 - 1e-12))
            if abs(scores.mean()) > _CONFLICT * math.sqrt(max(1 - scores.var(), 0.3)):
                yield Flag(
                    "prior_conflict",
                    f"The data pull {one.name} to {np.median(column):.4g}, far into the tail of its prior, {prior}. "
                    "One of the two is wrong, and the posterior is a compromise. Check the unit, and whether the "
                    "prior is of this stock.",
                )
            elif scores.std() > _PRIOR_ALONE:
                reasons[one.name] = f"the data hardly narrow {one.name}"
    free = Target.of(mode.density, {}, dict(zip(target.names, mode.modes[0], strict=True)))
    best = free.minima(free.coordinates(mode.values)[:1], 0.01, max_steps=30).x[0]
    for name, side in open_ends(free, best, mode.priors.keys() - reasons.keys(), _RULED_OUT):
        reasons.setdefault(name, f"the data alone set no {side} limit to {name}")
    if reasons:
        yield Flag(
            "prior_sets_answer",
            f"The priors set part of the answer: {series(reasons.values())}. Report the priors with it, and try "
            "others.",
        )
