"""What a user should know about a fit before trusting it, each with a remedy."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxvbgf.ages.fitting import conditions
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.samples.shape import TRY_A_SIGMOID, speeds_up
from jaxvbgf.analysis import curve_flags as shared
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.caching import cached_property
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.shrinkage import MOST_SHRINKAGE, shrinkage
from jaxvbgf.solver.status import Status

# These are about the fish rather than one curve, so every fit of a group has them, and they are told once.
OF_THE_GROUP = ("clustered", "unequal_spread", "few_fish", "length_stratified", "repeated_fish", "units_differ")

_ALWAYS_THE_SAME = {
    "late_onset": "The curve is still at length 0 at the youngest age, so it ignores those fish, and Wald and profile "
    "intervals mislead. Use the bootstrap; or, to make the curve pass through them, fix L0 or use --error cv.",
    "t0_not_unique": "With C above 1, several values of t0 give this same curve; the latest within the bounds is "
    "shown. Compare curves by their length at age 0 instead, or bound C at 1.",
    "no_standard_errors": "The data do not pin down every parameter, so there are no standard errors. Use the "
    "bootstrap or profile intervals, or fix a parameter.",
}


class _Sentences:
    """A method for each other code of `fitting.conditions`, about a batch of one."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.problem, self.names = fitted, fitted.problem, fitted.problem.model.names
        self.constant = self.problem.likelihood.constant(fitted.groups)[0]

    def _values(self, params: np.ndarray, names: Sequence[str] | None = None) -> dict[str, float]:
        return {name: params[self.names.index(name)] for name in names or self.names}

    def _delta_aic(self, cost: float) -> float:
        rss = np.maximum([cost + self.constant, self.fitted.rss[0]], 1e-300)
        return float(self.fitted.groups.n[0] * np.log(rss[0] / rss[1]))

    def _regular(self, otherwise: str) -> str:
        (row,) = conditions.best_regular(self.fitted)
        if row < 0:
            return f"No regular optimum was found. {otherwise}"
        found = self.fitted.optima.found
        params, seasonal = found.params[row], [p.name for p in self.problem.model.parameters if p.seasonal]
        start = " ".join(f"--start {name}={params[self.names.index(name)]:.4g}" for name in seasonal or self.names)
        return (
            f"The best regular optimum has {shared.in_words(self._values(params))} and "
            f"ΔAIC {self._delta_aic(found.cost[row]):.2f}. Select it with --search local {start}."
        )

    @cached_property
    def _needs_a_sigmoid(self) -> bool:
        fish = self.fitted.fish
        return isinstance(self.problem.model, Bertalanffy) and speeds_up(fish.age.ravel(), fish.length.ravel())

    def no_asymptote(self) -> Iterator[Flag]:
        remedy = (
            "Predictions within the sampled ages hold. To estimate Linf, add older fish, or fix or bound it from other "
            "knowledge."
        )
        remedy = TRY_A_SIGMOID if self._needs_a_sigmoid else remedy
        yield shared.no_asymptote("The lengths do not level off, so Linf is infinite.", remedy)

    def not_converged(self) -> Iterator[Flag]:
        yield shared.not_converged(
            "Bound or fix it, or use a simpler model.", Status(self.fitted.best.status[0]).sentence
        )

    def implausible_linf(self) -> Iterator[Flag]:
        (linf,), (longest,) = self.problem.value_of("Linf", self.fitted.best), self.fitted.fish.longest
        remedy = "Do not read it as a maximum size; add older fish, or fix or bound it from other knowledge."
        yield from shared.implausible_linf(linf, longest, TRY_A_SIGMOID if self._needs_a_sigmoid else remedy)

    def at_bound(self) -> Iterator[Flag]:
        remedy = "Use the bootstrap or profile interval, and widen the bound if it is yours and not a biological limit."
        for index, side in np.argwhere(self.problem.on_bounds(self.fitted.best)[0]):
            name, ends = list(self.problem.ranges.items())[index]
            yield shared.at_bound(name, ("lower", "upper")[side], ends[side], remedy)
        if conditions.is_flat(self.fitted)[0]:
            yield Flag(
                "at_bound",
                "The best curve is flat, so its rate and seasons mean nothing. Check the age and length columns, and "
                "any bound on Linf.",
            )

    def staircase(self) -> Iterator[Flag]:
        remedy = self._regular("Use the somers model, or bound Kpr and NGT.")
        yield shared.staircase(remedy, self._values(self.fitted.best.params[0], ("Kpr", "NGT")))

    def shrinks(self) -> Iterator[Flag]:
        (lost,), (least,) = shrinkage(self.problem, self.fitted.best.x, *self.fitted.groups.age_range())
        remedy = "Fix or bound L0 above zero, or try another model."
        if lost > MOST_SHRINKAGE:
            remedy = shared.against_shrinking(self.names)
        yield shared.shrinks(
            lost, least, TRY_A_SIGMOID if least < 0 and self._needs_a_sigmoid else self._regular(remedy)
        )

    def lower_staircase(self) -> Iterator[Flag]:
        (params,), (cost,) = self.fitted.optima.passed_over.params, self.fitted.optima.passed_over.cost
        yield Flag(
            "lower_staircase",
            f"An isolated staircase has a lower RSS, {cost + self.constant:.6g} (ΔAIC {self._delta_aic(cost):.1f}; "
            f"{shared.in_words(self._values(params, ('Kpr', 'ts', 'NGT')))}). It reaches Linf in one season, so it was "
            "passed over. Select it with --search lowest.",
        )

    def rival_optimum(self) -> Iterator[Flag]:
        (row,), found = conditions.best_rival(self.fitted), self.fitted.optima.found
        remedy = "Report both, and refit replicates from several starts (--bootstrap-starts 8, or starts=8)."
        yield shared.rival_optimum(
            self._values(found.params[row]), f"ΔAIC {self._delta_aic(found.cost[row]):.2f}", remedy
        )


def curve_flags(fitted: Fitted) -> Iterator[Flag]:
    """Those of a batch of one."""
    for code, (applies,) in conditions.conditions(fitted).items():
        if applies and code in _ALWAYS_THE_SAME:
            yield Flag(code, _ALWAYS_THE_SAME[code])
        elif applies:
            yield from getattr(_Sentences(fitted), code)()
