"""A search from random starts, which knows nothing of a problem's structure. The likelihood is the package's."""

from typing import Any

import numpy as np

from jaxvbgf.parameters.growth import RATE
from jaxvbgf.summed.bootstrap import drawn_by, schemes_of
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.optima import Optima
from jaxvbgf.summed.starts import completed
from jaxvbgf.tags.batches import optima_among

_FIRST_STEPS, _FOLLOWED = 25, 20  # every start gets so many steps, and so many of the best go on to their ends
_DISTINCT_ROUGH_STARTS = 200


def _curves(deviance: SummedDeviance, count: int, rng: np.random.Generator) -> np.ndarray:
    """[start, the curve and its effects]."""
    problem, longest = deviance.problem, max(one.long_fish for one in deviance.data.each)
    ranges: dict[str, Any] = {
        "Linf": np.log([0.7 * longest, 2 * longest]),
        "ts": (0, 1),
        "C": (0, 1.5),
        "NGT": (0, 0.85),
    }
    ranges |= {"t0": (-1, 0.1), "t_anchor": (0, 1), problem.curve_names[RATE]: np.log([0.08, 3])}
    curves = np.column_stack([rng.uniform(ranges[name][0], ranges[name][1], count) for name in problem.curve_names])
    curves[:, RATE] += curves[:, RATE] - np.log(problem.yearly_rate(curves))
    if problem.position:
        curves = problem.with_zeros(curves, curves[:, problem.places[problem.position]])
    reach = {"Linf": 0.2, "ts": 0.5}
    effects = [
        rng.uniform(-1, 1, count) * reach.get(effect.parameter, 0.4) / np.ptp(column)
        for effect, column in zip(problem.design.effects, deviance.matrix, strict=True)
    ]
    return np.column_stack([curves, *effects])


def random_starts(deviance: SummedDeviance, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each part's own coordinates are rough ones for such a curve, which are then shaken."""
    curves, shared = _curves(deviance, count, rng), deviance.problem.shared_size
    with np.errstate(all="ignore"):
        rough = [rng.choice(completed(deviance, curve[None])) for curve in curves[:_DISTINCT_ROUGH_STARTS]]
    starts = np.resize(rough, (count, deviance.size))
    starts[:, :shared] = curves
    named = slice(shared, len(deviance.problem.names))
    starts[:, named] += rng.normal(0, 0.2, starts[:, named].shape) * np.diag(deviance.metric)[named] ** -0.5
    of_units = deviance.of_units(deviance.problem.curve_names)
    starts[:, of_units] *= rng.lognormal(0.3, 0.7, starts[:, of_units].shape)
    return np.clip(starts, *deviance.box)


def _of_francis(fit: Any, count: int, rng: np.random.Generator) -> Any:
    deviance = fit.deviance()
    starts = rng.choice(deviance.starts(), count)
    columns = fit.problem.columns(starts)
    columns["K"][:], columns["ts"][:] = np.exp(rng.uniform(np.log(0.03), np.log(3), count)), rng.random(count)
    columns["NGT" if fit.model == "pauly" else "C"][:] = rng.uniform(0, 0.85, count)
    optima, reached = optima_among(deviance.from_each(starts))
    return type(fit)(fit.problem, fit.data, optima.x, optima.cost, reached, True)


def best_at_random(fit: Any, count: int, seed: int) -> Any:
    """The fit of the same problem from so many starts. It passes over the optima that the package's search does."""
    rng = np.random.default_rng(seed)
    if not isinstance(fit, SummedFit):
        return _of_francis(fit, count, rng)
    deviance = fit.near.smooth
    found = deviance.minima(random_starts(deviance, count, rng), deviance.pace.rough, _FIRST_STEPS)
    optima = Optima.none(deviance, fit.points[:1]).adding(found).take(np.s_[:_FOLLOWED])
    again = deviance.minima(optima.found.x, deviance.pace.rough)
    optima = optima._replace(found=again).adding(again.take(np.s_[:0]))
    return type(fit).of_optima(optima.finished(), fit.data, None)


def share_at_their_optima(fit: SummedFit, replicates: int, starts: int | None = None, others: int = 60) -> float:
    """Of a bootstrap's replicates, those within 0.01 in log-likelihood of their best from so many more starts."""
    near, seed = fit.near, 1
    refits = fit.bootstrap_type.refits(fit, replicates, seed, starts or fit.usual_starts())
    usual = np.concatenate([found.cost for _, found in refits])
    drawn = [one.drawn for one in drawn_by(schemes_of(fit), seed, slice(0, replicates))]
    rivals = np.concatenate([fit.points[1:], random_starts(near.smooth, others, np.random.default_rng(seed))])
    return float(np.mean(usual < near.refit(drawn, replicates, rivals).deviance + 0.02))
