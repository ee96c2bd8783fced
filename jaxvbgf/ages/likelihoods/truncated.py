"""Fish that were sampled only above a minimum length. Each one's density is divided by its chance of being so long."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxvbgf.ages.likelihoods.base import ErrorModel, Values
from jaxvbgf.ages.likelihoods.likelihood import Expected, Likelihood, Margins, Nuisance
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.runtime.elementary import log
from jaxvbgf.solver.batch import DataSets
from jaxvbgf.solver.objective import Curve, Objective, with_slopes
from jaxvbgf.solver.observations import Block, Columns, Entries, Observations, Point, symmetric
from jaxvbgf.solver.step import Quadratic

# σ is fitted as its logarithm, over a rough scale from the data, so that one start suits any unit of length.
_LOG_SIGMA = Nuisance(start=-0.7, lower=-25.0, upper=8.0, stride=0.7)
_FAR = 35.0  # SDs. A limit this far below the curve has no effect, and no fish is found this far above it.


class Moments(NamedTuple, Generic[Values]):
    """The moments of a standard normal z that is known to be above −margin."""

    mean: Values
    square: Values  # the mean of z²
    variance: Values
    covariance: Values  # of z and z²
    square_variance: Values


def moments(margin: Values, log_chance: Values) -> Moments[Values]:
    """`margin` is how many SDs the curve is above the limit, and `log_chance` is ln Φ of it."""
    mean = margin.__array_namespace__().exp(-margin * margin / 2 - log_chance) * (2 * np.pi) ** -0.5
    square = 1 - margin * mean
    fourth = 3 - margin * mean * (margin * margin + 3)
    return Moments(mean, square, square - mean * mean, mean * (margin * margin + 2 - square), fourth - square * square)


class _Sums(NamedTuple):
    gram: Entries  # the upper triangle of [[information, score], [scoreᵀ, fish]], with ln σ the last coordinate
    deviance: Array


@dataclass(frozen=True)
class _Objective:
    """Fisher scoring. A point is the curve's coordinates, ln σ and the reference age."""

    expected: Curve
    coordinates: int
    error: ErrorModel

    @property
    def moving(self) -> int:
        return self.coordinates + 1

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        sums = observations.total(x, self._terms_at)
        quadratic = Quadratic.of(symmetric(sums.gram))
        return x, quadratic.times(jnp.exp(sums.deviance / quadratic.cost - 1))  # its cost is then the equivalent RSS

    def _terms_at(self, point: Point) -> Callable[[Block], _Sums]:
        curve = [*point[: self.coordinates], *point[self.moving :]]
        return functools.partial(self._terms, curve, jnp.exp(point[self.coordinates]))

    def _terms(self, curve: Point, sigma: Array, block: Block) -> _Sums:
        expected, slopes = with_slopes(self.expected, curve, self.coordinates, block["t"])
        spread, spread_slope = jax.jvp(self.error.spread, (expected,), (jnp.ones_like(expected),))
        fish, sd = block["fish"], sigma * block["scale"] * spread
        margin = jnp.where(fish > 0, jnp.minimum((expected - block["limit"]) / sd, _FAR), _FAR)
        per_sd = jnp.where((spread > 0) & (margin > -_FAR), 1 / sd, jnp.nan)
        relative = spread_slope / spread
        log_chance = log_ndtr(margin)
        z, of_z = (block["y"] - expected) * per_sd, moments(margin, log_chance)
        z_squares = fish * z * z + block["squares"] * per_sd * per_sd
        by_mean, by_sd = fish * (z - of_z.mean), z_squares - fish * of_z.square
        cross = fish * (of_z.covariance * per_sd + of_z.square_variance * relative)
        information = fish * (of_z.variance * per_sd + of_z.covariance * relative) * per_sd + cross * relative
        on_slopes = jnp.maximum(information, 0)
        on_mean = by_mean * per_sd + by_sd * relative
        gram = []
        for row, slope in enumerate(slopes):
            gram += [*(on_slopes * slope * other for other in slopes[row:]), cross * slope, on_mean * slope]
        return _Sums([*gram, fish * of_z.square_variance, by_sd, fish], z_squares + 2 * fish * (log(sd) + log_chance))


@dataclass(frozen=True)
class Truncated(Likelihood):
    """It takes neither weights nor a random effect."""

    design = "min_length"
    random_sample = takes_random_effect = False
    truncated = True
    # The wrong spread biases the curve itself, so normal error has no head start.
    aic_margins = Margins(adopt=0.0, flag=2.0, lognormal=4.0)

    def allowance_in_words(self, sampling: str) -> str:
        return f"To allow for {sampling}, the likelihood was truncated there."

    @property
    def least_squares(self) -> bool:
        return False

    @property
    def nuisance(self) -> tuple[Nuisance, ...]:
        return (_LOG_SIGMA,)

    def objective(self, mean: Curve, coordinates: int, columns: Columns) -> Objective:
        return _Objective(Expected(mean, self.error), coordinates, self.error)

    def limits(self, lengths: np.ndarray) -> np.ndarray:
        """Minimum lengths on the scale of the response. Where there is none, a value far below any fish."""
        return np.where(lengths > 0, self.error.response(np.where(lengths > 0, lengths, 1)), -1e100)

    def _scale(self, groups: AgeGroups) -> np.ndarray:
        """[data set, 1]: the σ of a flat curve."""
        mean = np.sum(groups.fish * groups.mean, axis=1) / groups.n
        variance = (groups.within + np.sum(groups.fish * (groups.mean - mean[:, None]) ** 2, axis=1)) / groups.n
        return (np.sqrt(variance) / self.error.spread(mean))[:, None]

    def data_sets(self, groups: AgeGroups) -> DataSets:
        assert groups.limit is not None
        design = {"t": groups.age, "fish": groups.fish, "limit": self.limits(groups.limit)}
        scale = np.broadcast_to(self._scale(groups), groups.mean.shape)
        response = {"y": groups.mean, "squares": groups.squares, "scale": scale}
        return DataSets(design, response, self.offset(groups), repeated=("t", "scale"))

    def sigma(self, groups: AgeGroups, nuisance: np.ndarray) -> np.ndarray:
        """The σ of each data set, from its fitted nuisance coordinate."""
        return (self._scale(groups) * np.exp(nuisance))[:, 0]

    def margins(self, limit: np.ndarray, expected: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        """How many SDs the curve is above each minimum length."""
        return np.clip((expected - self.limits(limit)) / (sigma * self.error.spread(expected)), -_FAR, _FAR)

    def rss_about(self, groups: AgeGroups, expected: np.ndarray) -> float:
        from scipy.optimize import minimize_scalar
        from scipy.special import log_ndtr

        assert groups.limit is not None
        limit, (n,), (scale,) = groups.limit, groups.n, self._scale(groups)[0]
        squares = groups.squares + groups.fish * (groups.mean - expected) ** 2

        def deviance(log_sigma: float) -> float:
            sigma = scale * np.exp(log_sigma)
            sd = sigma * self.error.spread(expected)
            log_chance = log_ndtr(self.margins(limit, expected, sigma))
            return float(np.sum(squares / sd**2 + 2 * groups.fish * (np.log(sd) + log_chance)))

        return float(n * np.exp(minimize_scalar(deviance, bounds=(-12, 4)).fun / n - 1))
