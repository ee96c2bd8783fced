"""The design of a study, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.search import check_density
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import AUTO, catalogue
from jaxvbgf.ages.likelihoods.designs import DESIGNS
from jaxvbgf.ages.resampling.schemes import SCHEMES, check_scheme, suited_scheme
from jaxvbgf.errors import InputError, one_of, whole_number
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.resampling import draws
from jaxvbgf.simulation import truth as truths
from jaxvbgf.simulation.fingerprint import fingerprint_of
from jaxvbgf.simulation.method import Method
from jaxvbgf.simulation.sampling import number_within
from jaxvbgf.simulation.scenarios import MOST_FITS, Scenario, Simulated, scenarios_of, section_of

__all__ = ["Method", "Scenario", "Study"]  # pickles of format version 1 look for all three here

MOST_REPLICATES = 100_000


class Study:
    """A simulation study. The arguments are the keys of a study file, and are checked at once.

    `truth` may also be a `Fit`; with no ages in `sampling`, its own are used. `sort_lengths` numbers fish of one
    age as `fit` does, so that each bootstrap is the very one that `bootstrap_seed` gives a user. Without
    `allow_for_sampling`, the fits ignore a minimum length or length classes, to show the bias of that.
    """

    def __init__(
        self,
        *,
        truth: Mapping[str, Any] | Fit,
        sampling: Mapping[str, Any] | None = None,
        datasets: int = 1000,
        models: Sequence[str | Model] = PAPER,
        bootstrap: int = 0,
        seed: int = draws.SEED,
        bounds: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        error: str | ErrorModel = "normal",
        random_effect: str | None = None,
        resample: str | None = None,
        level: float = 0.95,
        density: int = 1,
        sort_lengths: bool = False,
        allow_for_sampling: bool = True,
    ) -> None:
        listed = models if isinstance(models, list | tuple) else [models]
        for name, value in (("sort_lengths", sort_lengths), ("allow_for_sampling", allow_for_sampling)):
            if not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}. Give true or false.")
        keys = section_of("sampling", {} if sampling is None else sampling)
        design = next((name for name in DESIGNS if name in keys), None)
        if design and allow_for_sampling and random_effect is not None:
            raise InputError(f"sampling.{design} cannot be allowed for beside random_effect. Leave one out.")
        request = Request.of(
            [truths.model_of("models", model) for model in listed],  # type: ignore[arg-type]
            section_of("bounds", {} if bounds is None else bounds),
            section_of("fixed", {} if fixed is None else fixed),
            error=error if isinstance(error, ErrorModel) else one_of("error", error, [*catalogue(), AUTO]),
            random_effect=random_effect is not None,
            design=design if allow_for_sampling else None,
        )
        likelihood = request.problems[0].likelihood
        if (request.auto or likelihood.random_effect) and resample in ("cases", "stratified"):
            raise InputError(
                f'resample = "{resample}" draws single fish, which would break up the units of a random effect'
                f"{' that auto may choose' * request.auto}. Leave resample out."
            )
        if resample == "clusters" and not likelihood.random_effect:
            raise InputError('resample = "clusters" needs units to draw. Give random_effect, or leave resample out.')
        self.method = Method(
            tuple(request.problems),
            whole_number("bootstrap", bootstrap, 0, MOST_REPLICATES),
            number_within("level", level, 0.01, 0.9999),
            suited_scheme(likelihood, request.auto)
            if resample is None
            else check_scheme(one_of("resample", resample, [*SCHEMES, "two-stage"]), likelihood),
            check_density(density, "density"),
            request.auto,
            None if random_effect is None else one_of("random_effect", random_effect, truths.UNITS),
            sort_lengths or design is not None,
        )
        self.seed = draws.check_seed(seed, "seed")
        self.datasets = whole_number("datasets", datasets, 1, MOST_FITS)
        self.scenarios = scenarios_of(
            truth, {} if sampling is None else sampling, self.seed, self.datasets * len(self.models)
        )

    def __repr__(self) -> str:
        return f"<Study: {len(self.scenarios):,} scenarios × {self.datasets:,} data sets × {', '.join(self.models)}>"

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(problem.model.name for problem in self.method.problems)

    @property
    def factors(self) -> pd.DataFrame:
        """A row for each scenario, with its number and its level of each factor."""
        return pd.DataFrame(
            [{"scenario": number, **scenario.factors} for number, scenario in enumerate(self.scenarios)]
        )

    def _draw(self, index: int, scenario: int) -> Simulated:
        index = whole_number("The data set", index, 0, self.datasets - 1)
        chosen = self.scenarios[whole_number("The scenario", scenario, 0, len(self.scenarios) - 1)]
        return chosen.draw(slice(index, index + 1))

    def dataset(self, index: int = 0, scenario: int = 0) -> pd.DataFrame:
        """One simulated data set, exactly as the study fits it. Both numbers count from 0.

        Its columns are age and length, and visit if that is the unit of the truth or of the fits. A fish
        that was only measured has no age.
        """
        data = self._draw(index, scenario)
        table = pd.DataFrame({"age": np.where(data.aged[0], data.age[0], np.nan), "length": data.length[0]})
        return (
            table.assign(visit=data.visit[0])
            if "visit" in (self.method.unit, self.scenarios[int(scenario)].truth.unit)
            else table
        )

    def bootstrap_seed(self, index: int = 0, scenario: int = 0) -> int:
        """The seed of that data set's bootstrap."""
        return int(self._draw(index, scenario).seeds[0])

    @property
    def fingerprint(self) -> str:
        """A digest of all that the results depend on, a user's own code included. Checkpoints hold it."""
        return str(fingerprint_of(self.seed, self.datasets, self.method, self.scenarios))
