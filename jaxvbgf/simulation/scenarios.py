"""The scenarios of a study: each combination of its factors."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxvbgf.errors import InputError, whole_number
from jaxvbgf.resampling import draws
from jaxvbgf.simulation.keys import model_of, section_of
from jaxvbgf.simulation.kinds import AnyMethod, AnyScenario, Scenario

MOST_SCENARIOS = 10_000


def _factors(name: str, section: Mapping[str, Any], list_keys: Sequence[str]) -> dict[tuple[str, str], list[Any]]:
    found = {}
    for key, value in section.items():
        if value == []:
            raise InputError(f"{name}.{key} is an empty list. Give it at least one value.")
        if isinstance(value, list) and (key not in list_keys or isinstance(value[0], list)):
            found[name, key] = value
    return found


def _is_fit(value: object) -> bool:
    return hasattr(value, "problem")


def _label(value: Any, level: int) -> Any:
    """A factor's level as a cell of a table."""
    if isinstance(value, list):
        return (
            " ".join(f"{item:g}" for item in value) if len(value) <= 12 else f"list {level + 1} of {len(value)} values"
        )
    return f"{value.model} {level + 1}" if _is_fit(value) else getattr(value, "name", value)


def sections_of(truth: object, sampling: object) -> dict[str, dict[str, Any]]:
    return {
        "truth": section_of("truth", {"fit": truth} if _is_fit(truth) else truth),
        "sampling": section_of("sampling", sampling),
    }


def scenarios_of(
    kind: str, method: type[AnyMethod], sections: Mapping[str, dict[str, Any]], seed: int
) -> tuple[AnyScenario, ...]:
    factors = _factors("truth", sections["truth"], ()) | _factors("sampling", sections["sampling"], method.list_keys)

    def levels(key: str) -> list[Any]:
        return factors.get(("truth", key), [sections["truth"][key]] if key in sections["truth"] else [])

    if not all(isinstance(fit, method.fit_class) for fit in levels("fit")):
        raise InputError(
            f'truth.fit must be a fit to {kind}, since kind is "{kind}". In a study file, it is the path of a '
            "results.json."
        )
    if levels("fit") and levels("model"):
        raise InputError("truth.fit and truth.model each set the model. Keep one of them.")
    models = [fit.problem.model for fit in levels("fit")] + [model_of("truth.model", m) for m in levels("model")]
    method.check_keys(sections["truth"], sections["sampling"], models)
    if not models:
        raise InputError("truth.model is missing. Name a model, or give truth.fit.")

    count = math.prod(map(len, factors.values()))
    whole_number(
        "The number of scenarios (all combinations of the lists in truth and sampling)", count, 1, MOST_SCENARIOS
    )
    scenarios = []
    (keys,) = draws.replicate_keys(seed, slice(0, count))
    combinations = itertools.product(*map(enumerate, factors.values()))
    for key, choice in zip(keys, combinations, strict=True):
        at_levels = {name: dict(section) for name, section in sections.items()}
        for (name, factor), (_, value) in zip(factors, choice, strict=True):
            at_levels[name][factor] = value
        # Checked first, so that only good values are made into labels.
        scenario = Scenario({}, *method.scenario(at_levels["truth"], at_levels["sampling"]), int(key))
        for (_, factor), (level, value) in zip(factors, choice, strict=True):
            scenario.factors["truth_model" if factor == "model" else factor] = _label(value, level)
        scenarios.append(scenario)
    return tuple(scenarios)
