"""Draws from the posterior of a fit, and the credible intervals that they give."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf import quiet
from jaxvbgf.analysis.display import Saveable, freeze
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.bayes import flags, modes
from jaxvbgf.bayes.chains import PILOT, WARM_UP, laplace, require, run_chains
from jaxvbgf.bayes.density import HIDDEN
from jaxvbgf.bayes.mode import Mode
from jaxvbgf.bayes.weighing import CHAINS, diagnose, weigh
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import whole_number
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling.draws import SEED, check_seed
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.runtime.memory import check_fits

DRAWS = 4000
_FEWEST_DRAWS, _MOST_DRAWS = 100, 10_000_000
_MOST_RIVALS, _CHAINS_OF_A_RIVAL = 3, 2
_NEGLIGIBLE = 14.0  # twice the fall in the logarithm of a mode's mass, by Laplace's approximation
_APART = 9.0  # the squared distance, in SDs, within which two modes are one


def check_draws(count: int) -> int:
    return whole_number("The number of draws", count, _FEWEST_DRAWS, _MOST_DRAWS)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Saveable):
    """Draws by NUTS. Its intervals are credible ones, with equal tails, and its estimates are medians."""

    kind = "posterior"

    fit: Mode
    seed: int
    unknowns: np.ndarray  # [draw, unknown], chain after chain
    diverged: np.ndarray  # [draw]
    energy: np.ndarray
    rhat: np.ndarray  # [unknown]; if the chains keep to separate modes, the worst within one
    effective: np.ndarray
    flags: tuple[Flag, ...]

    def __post_init__(self) -> None:
        freeze(*vars(self).values())

    @classmethod
    def run(cls, fit: Mode, count: int, seed: int, progress: Progress) -> Self:
        count, seed, target = check_draws(count), check_seed(seed), fit.target.of_coordinates()
        require("numpyro")
        check_fits(count * len(target.names) * 200, f"{count:,} draws", "Ask for fewer.")
        found, _ = modes.distinct(target.minima(target.coordinates(fit.values), 1e-5))
        flags.refuse_if_improper(target, found.x[0])
        frames, kept = laplace(target, found.x), list[int]()
        costs = found.deviance - 2 * np.array([np.log(np.diag(frame.root)).sum() for frame in frames])
        for number in np.argsort(costs, kind="stable").tolist():
            away = (np.linalg.solve(frames[other].root, found.x[number] - found.x[other]) for other in kept)
            if costs[number] < costs.min() + _NEGLIGIBLE and all(one @ one > _APART for one in away):
                kept.append(number)
        frames, length = [frames[number] for number in kept[: 1 + _MOST_RIVALS]], -(-count // CHAINS)
        homes = np.arange(len(frames)).repeat([CHAINS] + [_CHAINS_OF_A_RIVAL] * (len(frames) - 1))
        with tracker(
            progress, f"Sampling {fit.model}", len(homes) * (2 * WARM_UP + PILOT + length * fit.density.thinning)
        ) as advance:
            weighed = weigh(target, run_chains(target, frames, homes, length, seed, advance), frames, seed)
        values = target.values(weighed.chains.z).reshape(-1, len(target.names))[:count]
        diverged, energy = weighed.chains.diverged.ravel()[:count], weighed.chains.energy.ravel()[:count]
        of_fit = [flag for flag in fit.flags if flag.code not in ("rival_optimum", "not_converged", "implausible_linf")]
        found_flags = (*flags.of_chains(target, weighed), *flags.of_priors(fit, values), *of_fit)
        return cls(fit, seed, values, diverged, energy, weighed.rhat, weighed.effective, found_flags)

    @property
    def draws(self) -> int:
        return len(self.unknowns)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return self.fit.target.completed(self.unknowns)

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each draw, and a column for each parameter and spread. ts is within 1/2 of its mode."""
        return pd.DataFrame({name: values for name, values in self._values.items() if not name.startswith(HIDDEN)})

    def _by_chain(self, values: np.ndarray) -> np.ndarray:
        """[chain, draw, ...]. If the last chain is a little short, the others are cut to its length."""
        length = -(-self.draws // CHAINS)
        return np.array([values[chain * length :][: self.draws - (CHAINS - 1) * length] for chain in range(CHAINS)])

    def _summarise(self, table: pd.DataFrame, level: float) -> pd.DataFrame:
        ordered, shares = np.sort(table.to_numpy().T), tails(level)
        limits = pd.DataFrame(
            quantiles(ordered, np.array([0.5, *shares])), table.columns, ["estimate", "lower", "upper"]
        )
        return limits.assign(sd=table.std())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Medians, credible intervals and SDs, with R-hat and the effective number of draws."""
        require("numpyro")
        table, names = self._summarise(self.samples, level), self.fit.target.names
        checks = pd.DataFrame({"rhat": self.rhat, "effective": self.effective}, names)
        if following := [name for name in table.index if name not in names]:
            found = diagnose(self._by_chain(self.samples[following].to_numpy()))
            checks = pd.concat([checks, pd.DataFrame(np.transpose(found), following, checks.columns)])
        return table.join(checks[checks.index.isin(table.index[table["lower"] < table["upper"]])])

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Credible intervals."""
        return self._summarise(self.samples, level)[["lower", "upper"]]

    def derived(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Medians and credible intervals of the quantities of `Fit.derived`, whose keywords it takes."""
        return self._summarise(pd.DataFrame(self.fit.density.derived(self._values, **options)), level)

    def band(self, ages: ArrayLike, level: float = 0.95, kind: str = "credible", **options: Any) -> pd.DataFrame:
        """The curve at the mode, and a credible interval; or with `kind="prediction"`, one for a new fish.

        It takes what the fit's bootstrap would. So for increments of tags, it is of yearly growth at given lengths.
        """
        tails(level)
        options |= {} if kind in ("credible", "confidence") else {"kind": kind}
        return self.fit.density.band(self.fit.values, self._values, as_floats("ages", ages).ravel(), level, **options)

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with the log-likelihood of each observation, so that `arviz.loo` works.

        An observation is a fish or an animal; a whole unit, if units have effects; or a date's length frequencies.
        They are in the order of the rows, so that any two models of the same data can be compared.
        """
        require("arviz")
        with quiet.ignoring(FutureWarning):  # of its own next version
            import arviz

        noun = self.fit.density.observations.noun
        check_fits(
            self.draws * len(self.fit.density.observations.owners) * 32, "The log-likelihoods", "Take fewer draws."
        )
        groups: dict[str, Any] = {
            "posterior": {
                name: self._by_chain(column.to_numpy()) for name, column in self.samples.items() if np.ptp(column)
            },
            "sample_stats": {"diverging": self._by_chain(self.diverged), "energy": self._by_chain(self.energy)},
            "log_likelihood": {"observed": self._by_chain(self.fit.target.log_likelihoods(self.unknowns)[0])},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, dims={"observed": [noun]})
        return arviz.from_dict(groups, dims={"observed": [noun]})

    @property
    def headline(self) -> str:
        return f"{self.draws:,} draws from the posterior of the {self.fit.name} model, with {self.fit.priors_in_words}"

    def parts(self) -> list[str | pd.DataFrame]:
        title = f"{self.headline}; seed {self.seed}. Medians and 95% credible intervals:"
        summary = self.summary()
        return [title, summary.loc[self.fit.shown(summary.index)], *map(str, self.flags)]


@dataclass(frozen=True, eq=False, repr=False)
class PriorFit(Mode):
    """The mode of a posterior. `loglik` is the data's alone; AIC and bootstraps are refused."""

    def posterior(self, draws: int = DRAWS, *, seed: int = SEED, progress: Progress = None) -> Posterior:
        """Sample by NUTS, in four chains from the best mode and two from each rival."""
        return Posterior.run(self, draws, seed, progress)


def without_priors(fit: Any, draws: int, seed: int, progress: Progress) -> Posterior:
    """What `.posterior` does for a fit that was given none."""
    require("numpyro")
    return PriorFit.search(fit, {}).posterior(check_draws(draws), seed=seed, progress=progress)
