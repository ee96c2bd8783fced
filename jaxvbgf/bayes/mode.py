"""A fit with priors: the mode of its posterior."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from jaxvbgf.analysis import curve_flags
from jaxvbgf.analysis.display import Saveable, freeze
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.bayes.density import AT_THE_MEANS, HIDDEN, Density, density_of
from jaxvbgf.bayes.modes import find_modes
from jaxvbgf.bayes.priors import Prior
from jaxvbgf.bayes.target import Target
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.samples.groups import Label
from jaxvbgf.wording import series

# These flags are about the likelihood's optimum or resampling. The others are about the data, and still hold.
_OF_THE_OPTIMUM = {"at_bound", "no_asymptote", "implausible_linf", "rival_optimum", "staircase", "lower_staircase"}
_OF_THE_OPTIMUM |= {
    "shrinks",
    "not_converged",
    "late_onset",
    "t0_not_unique",
    "no_standard_errors",
    "few_fish",
    "few_units",
}
_ON_A_BOUND = 11.0  # a coordinate


def _in_the_year(target: Target, values: np.ndarray) -> np.ndarray:
    """The same modes, with a free ts from 0 to 1 in the first, and near it in the others. Pauly's t0 moves too."""
    rows = dict(zip(target.names, values.T.copy(), strict=True))
    if any(one.name == "ts" and one.parameter.angle and np.ptp(one.ends) > 1.5 for one in target.unknowns):
        turns = np.round(rows["ts"] - rows["ts"][0] % 1)
        rows["ts"] -= turns
        if "NGT" in rows and "t0" in rows:
            rows["t0"] -= turns * rows["NGT"]
    return np.column_stack([*rows.values()])


class _AtTheMode:
    """A member of the kind's own fit that holds at the posterior mode too, if that kind has it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, mode: "Mode | None", owner: type) -> Any:
        return self if mode is None else getattr(mode.at_the_mode, self.name)


@dataclass(frozen=True, eq=False, repr=False)
class Mode(Saveable):
    """The part of `PriorFit` that a posterior is made from."""

    kind = "posterior"

    without_priors: Any  # the fit by the likelihood alone
    priors: Mapping[str, Prior]
    modes: np.ndarray  # [mode, unknown], the best first
    gaps: np.ndarray  # [mode]: twice the fall in log posterior density from the best
    loglik: float  # of the data alone, at the best
    flags: tuple[Flag, ...] = ()
    reached: np.ndarray | None = None  # [mode]: how many starts ended there, which older results did not keep

    def __post_init__(self) -> None:
        freeze(self.modes, self.gaps)

    @classmethod
    def search(cls, fit: Any, priors: Mapping[str, Prior]) -> Self:
        density = density_of(fit, priors)
        optima = density.starts()
        target = Target.of(density, priors, {name: values[0] for name, values in optima.items()}, reach=1.0)
        found, reached = find_modes(target, optima)
        z = np.where(
            target.shape.has_low & target.shape.has_high & (np.abs(found.x) > _ON_A_BOUND), 99 * found.x, found.x
        )
        values = _in_the_year(target, target.values(z))
        terms, penalty = target.log_likelihoods(values[:1])
        loglik = float(terms.sum() - density.penalised * penalty[0] / 2)
        mode = cls(fit, dict(priors), values, found.deviance - found.deviance[0], loglik, reached=reached)
        return replace(mode, flags=tuple(mode._find_flags(converged=bool(found.converged[0]))))

    @cached_property
    def density(self) -> Density:
        return density_of(self.without_priors, self.priors)

    @cached_property
    def target(self) -> Target:
        return Target.of(self.density, self.priors, dict(zip(self.density.law.names, self.modes[0], strict=True)))

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Of every unknown, and of what follows from them, at each mode."""
        return self.target.completed(self.modes)

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each mode, best first. `gap` is twice the fall in log posterior density."""
        table = self.at_each_mode.assign(gap=self.gaps)
        return table if self.reached is None else table.assign(starts=self.reached)

    @property
    def at_each_mode(self) -> pd.DataFrame:
        return pd.DataFrame({name: values for name, values in self.values.items() if not name.startswith(HIDDEN)})

    @property
    def params(self) -> pd.Series:
        """Those that the fit has without priors. `optima` has the spreads too."""
        return self.optima.iloc[0][self.without_priors.params.index].rename("estimate")

    def shown(self, names: Iterable[Hashable]) -> list[str]:
        """Those that people are shown for these: a parameter with its covariates at their means, and not at 0."""
        at_means = {name: name + AT_THE_MEANS for name in map(str, names)}
        return list(dict.fromkeys(other if other in self.values else name for name, other in at_means.items()))

    @property
    def model(self) -> str:
        return str(self.without_priors.model)

    @property
    def name(self) -> str:
        return str(self.without_priors.name)

    @property
    def group(self) -> dict[str, Label]:
        return dict(self.without_priors.group)

    @property
    def n(self) -> int:
        return int(self.without_priors.n)

    @property
    def aic(self) -> NoReturn:
        raise InputError(
            "A fit with priors has no AIC, which is of the likelihood's own maximum. Compare .without_priors.aic, or "
            "arviz.loo of .posterior().to_arviz()."
        )

    def bootstrap(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "A fit with priors has no bootstrap: every replicate would share the priors, and so leave out their doubt. "
            "Use .posterior(), or .without_priors.bootstrap()."
        )

    confint = bootstrap

    @cached_property
    def at_the_mode(self) -> Any:
        """The kind's own fit, moved to the mode."""
        return self.density.at(self.values)

    predict, age_at, derived, yearly_growth = _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode()
    fitted, residuals, calendar, phi_prime = _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode()
    sigma, tau, error, random_effect, sd_line = _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode()
    covariates, varying, variation, ageing_cv = _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode()
    terms, at, captures, cohorts, selectivity = _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode(), _AtTheMode()

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A fit with priors has no {name!r}. That of the likelihood alone is in .without_priors.")

    def _find_flags(self, *, converged: bool) -> Iterator[Flag]:
        yield from (flag for flag in self.without_priors.flags if flag.code not in _OF_THE_OPTIMUM)
        longest, shown = self.density.longest, self.optima[self.shown(self.params.index)]
        linf = self.values.get(self.shown(["Linf"])[0], [0])[0]
        if not converged:
            yield curve_flags.not_converged("Give more parameters a prior.")
        if linf > longest and "Linf" not in self.priors:
            yield from curve_flags.implausible_linf(linf, longest, "Give it a prior.")
        if len(self.gaps) > 1 and self.gaps[1] < INDISTINGUISHABLE:
            values = {str(name): value for name, value in shown.iloc[1].items()}
            yield curve_flags.rival_optimum(values, "another mode is about as high", "The posterior weighs the two.")

    @property
    def priors_in_words(self) -> str:
        return series(f"{name} {prior}" for name, prior in self.priors.items()) if self.priors else "no priors of yours"

    def parts(self) -> list[str | pd.DataFrame]:
        headline = f"The posterior mode of the {self.name} model, with {self.priors_in_words}"
        table = self.optima[self.shown(self.at_each_mode.columns)].iloc[0].to_frame("estimate")
        return [headline, f"log-likelihood {self.loglik:.3f}, of the data alone", table, *map(str, self.flags)]
