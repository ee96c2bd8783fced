"""What the data say about their error model, where the way of sampling rules out the short cuts of `evidence.py`."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.fitting import linearisation
from jaxvbgf.ages.fitting.designs import AboveLimit
from jaxvbgf.ages.fitting.evidence import Evidence
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.caching import cached_property


class DesignEvidence(Evidence):
    """Each error model is fitted in full."""

    @cached_property
    def _fits(self) -> list[Fitted]:
        problem, catch = self.fitted.problem, self.fitted.catch
        others = (problem.under(replace(problem.likelihood, error=error)) for error in self.errors[1:])
        with np.errstate(all="ignore"):
            return [self.fitted, *(fit_catch(other, catch) for other in others)]

    @cached_property
    def gains(self) -> np.ndarray:
        """Unequal counts make a likelihood's gains seem larger than they are, by about Kish's design effect."""
        count = self.fitted.fish.count
        effect = 1 if count is None else (np.mean(count**2, axis=1) / np.mean(count, axis=1) ** 2)[:, None]
        loglik = np.column_stack([fitted.loglik for fitted in self._fits])
        gains = np.nan_to_num(2 * (loglik - loglik[:, :1]) / effect, nan=-np.inf)
        return np.where(self.noiseless[:, None], 0.0, gains)

    def gains_if_above(self, margin: float) -> np.ndarray:
        return self.gains

    def _components(self, index: int) -> Components | None:
        """Of the normal scores of the residuals, by unit. Fish aged by length class have no such scores."""
        fitted, catch = self._fits[index], self.fitted.catch
        if catch.unit is None or not isinstance(fitted, AboveLimit):
            return None
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(fitted.standard_residuals())
        units = replace(catch, cluster=catch.unit).arranged(with_units=False).cluster  # in the order of the scores
        fish = Catch(fitted.fish.age, scores, unit=units).arranged(with_units=True)
        groups = fish.grouped(fish.length)
        slopes = linearisation.slopes(fitted.problem, fitted.best.x, groups.age)
        return Components.of(groups, np.zeros_like(groups.mean), slopes, np.ones_like(groups.mean))

    def understatement(self, error: int, *, with_units: bool) -> np.ndarray:
        if with_units:  # as if the units were of one size
            return np.sqrt(self.unit_test(np.array([error])).ratio)
        claimed_se, true_se = (np.sqrt(np.diag(self._fits[index].covariance[0])) for index in (0, error))
        ratio = true_se / claimed_se
        return ratio[np.isfinite(ratio)]
