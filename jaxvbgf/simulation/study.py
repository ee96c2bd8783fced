"""The design of a study, checked."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxvbgf.errors import InputError, warn, whole_number
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.resampling import draws
from jaxvbgf.simulation.fingerprint import fingerprint_of
from jaxvbgf.simulation.keys import model_of, number_within, section_of
from jaxvbgf.simulation.kinds import AnyMethod, AnyScenario, Choices, Scenario, method_of, methods_of
from jaxvbgf.simulation.scenarios import scenarios_of, sections_of

MOST_REPLICATES = 100_000
MOST_FITS = 20_000_000  # scenarios × data sets × models: each is a row of the results


def __getattr__(name: str) -> type:
    """Pickles of format version 1 look here for these two."""
    if name not in ("Method", "Scenario"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return Scenario if name == "Scenario" else method_of("ages")


def _options_of_kind(method: type[AnyMethod], given: Mapping[str, object]) -> dict[str, object]:
    """The options of one kind. One of another kind is refused, unless it has its default."""
    keywords = inspect.signature(Study).parameters
    for name, value in given.items():
        default = keywords[name].default
        if name not in method.options and not (isinstance(value, type(default)) and value == default):
            raise InputError(f"{name} does not apply to a study of {method.subject}. Leave it out, or change kind.")
    return {name: given[name] for name in method.options}


class Study:
    """A simulation study. The arguments are the keys of a study file, and are checked at once.

    `truth` may also be a fit to that `kind` of data, "ages", "tags" or "joint". For the first two, its own fish then
    stand in for `sampling`.

    `terms` and `at` are for tags, as in `fit_tags`. `error`, `random_effect`, `resample`, `density`, `covariates`,
    `varying` and `robust` are for ages, as are these two.
    `sort_lengths` numbers fish of one age as `fit` does, so that each bootstrap is the very one
    that `bootstrap_seed` gives a user. Without `allow_for_sampling`, the fits ignore a minimum length or length
    classes, to show the bias of that.
    """

    kind = "ages"  # that of a pickle which names none

    def __init__(
        self,
        *,
        truth: Mapping[str, Any] | object,
        kind: str = "ages",
        sampling: Mapping[str, Any] | None = None,
        datasets: int = 1000,
        models: Sequence[str | Model] = PAPER,
        bootstrap: int = 0,
        seed: int = draws.SEED,
        bounds: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        error: str | object = "normal",
        random_effect: str | None = None,
        resample: str | None = None,
        level: float = 0.95,
        density: int = 1,
        sort_lengths: bool = False,
        allow_for_sampling: bool = True,
        terms: Sequence[str] = (),
        at: Sequence[float] | None = None,
        covariates: Mapping[str, Any] | None = None,
        varying: Mapping[str, Any] | None = None,
        robust: bool = False,
    ) -> None:
        options = {
            "error": error,
            "random_effect": random_effect,
            "resample": resample,
            "density": density,
            "sort_lengths": sort_lengths,
            "allow_for_sampling": allow_for_sampling,
            "terms": terms,
            "at": at,
            "covariates": covariates,
            "varying": varying,
            "robust": robust,
        }
        sections = sections_of(truth, {} if sampling is None else sampling)
        usual, *others = methods_of(kind)
        method = next((one for one in others if one.is_needed(sections["truth"], sections["sampling"], options)), usual)
        choices = Choices(
            [model_of("models", model) for model in (models if isinstance(models, list | tuple) else [models])],  # type: ignore[arg-type]
            section_of("bounds", {} if bounds is None else bounds),
            section_of("fixed", {} if fixed is None else fixed),
            whole_number("bootstrap", bootstrap, 0, MOST_REPLICATES),
            number_within("level", level, 0.01, 0.9999),
            _options_of_kind(method, options),
        )
        self.kind, self.seed = kind, draws.check_seed(seed, "seed")
        self.datasets = whole_number("datasets", datasets, 1, MOST_FITS)
        self.scenarios = scenarios_of(kind, method, sections, self.seed)
        self.method = method.of(choices, self.scenarios)
        idle = [name for name, given in (("resample", resample is not None), ("level", level != 0.95)) if given]
        if idle and not choices.bootstrap:
            warn(f"The study's {' and '.join(idle)} had no effect, as it draws no replicates. Give it a bootstrap.")
        fits = self.datasets * len(self.scenarios) * len(self.models)
        whole_number("The number of fits (datasets × scenarios × models)", fits, 1, MOST_FITS)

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

    def _numbered(self, index: int, scenario: int) -> tuple[AnyScenario, int]:
        index = whole_number("The data set", index, 0, self.datasets - 1)
        return self.scenarios[whole_number("The scenario", scenario, 0, len(self.scenarios) - 1)], index

    def dataset(self, index: int = 0, scenario: int = 0) -> pd.DataFrame:
        """One simulated data set, exactly as the study fits it. Both numbers count from 0.

        For ages its columns are age and length, and visit if that is the unit of the truth or of the fits; a fish
        that was only measured has no age. For tags they are l1, l2, t1 and t2, and tag if animals are caught again.
        A joint one has the columns of all its kinds of data, and `kind`.
        """
        return self.method.dataset(*self._numbered(index, scenario))

    def bootstrap_seed(self, index: int = 0, scenario: int = 0) -> int:
        """The seed of that data set's bootstrap."""
        chosen, index = self._numbered(index, scenario)
        return int(chosen.seeds(slice(index, index + 1))[0])

    @property
    def fingerprint(self) -> str:
        """A digest of all that the results depend on, a user's own code included. Checkpoints hold it."""
        return str(fingerprint_of(self.seed, self.datasets, self.method, self.scenarios))
