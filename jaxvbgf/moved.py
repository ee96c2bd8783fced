"""Where to find what the pickles of earlier releases name by modules that no longer exist."""

import pkgutil
import sys
from dataclasses import fields
from types import ModuleType
from typing import Any


def _in(old: str, new: str, modules: str) -> dict[str, str]:
    return {f"{old}.{module}": f"{new}.{module}" for module in modules.split()}


_MODULES = {
    **_in("likelihoods", "ages.likelihoods", "base cv likelihood lognormal normal stratified truncated"),
    **_in("inference", "ages.inference", "bootstrap comparison estimate fit group_tests results season_tests verdict"),
    **_in("inference.tags", "tags", "bootstrap fit results"),
    **_in("inference.lengths", "lengths", "bootstrap fit results setup"),
    **_in("elefan", "lengths.elefan", "replicates score search"),
    "fitting.problem": "ages.fitting.problem",
    "fitting.tags.problem": "tags.problem",
    "inference.fit_sample": "analysis.groups",
    "inference.flags": "analysis.flags",
    "samples.frequencies.counts": "lengths.samples.counts",
    "samples.recaptures": "tags.recaptures",
    "samples.sample": "ages.samples.sample",
    **_in("simulation", "ages.simulation", "method sampling truth"),
    "ages.extended.design": "parameters.design",
    "ages.samples.covariates": "samples.covariates.factors",
    "ages.samples.factors": "samples.covariates.factors",
    "ages.samples.formulas": "samples.covariates.formulas",
    # Those of format version 1.
    "data.sample": "ages.samples.sample",
    "inference.analysis": "ages.inference.results",
    "inference.groups": "ages.inference.group_tests",
    "inference.hypotheses": "ages.inference.season_tests",
    "inference.problem": "ages.fitting.problem",
    "inference.result": "ages.inference.fit",
}
# What did not go with the rest of its module.
_NAMES = {
    "inference.problem:Problem": "ages.fitting.problem:unpickle_version_1",
    "simulation.method:Method": "ages.simulation.method:AgeMethod",
    "inference.result:Found": "ages.inference.estimate:Found",
}


State = dict[str, Any]


def upgraded(thing: object, state: State) -> State:
    """The state that an earlier release pickled, as it would be now. The code for that is loaded only if need be."""
    return pkgutil.resolve_name("jaxvbgf.released.pickles:upgraded")(thing, state)


class Upgradable:
    """A frozen dataclass whose fields were others in pickles before version 4."""

    def __getstate__(self) -> State:
        return {"format_version": 4} | {one.name: getattr(self, one.name) for one in fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state if state.pop("format_version", None) else upgraded(self, state))


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools that inspect every loaded module must not set off an import
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        old = self.__name__.removeprefix("jaxvbgf.")
        return pkgutil.resolve_name("jaxvbgf." + _NAMES.get(f"{old}:{name}", f"{_MODULES[old]}:{name}"))


def register() -> None:
    """Make the old modules importable. Nothing is loaded until a pickle asks for it."""
    for old in _MODULES:
        sys.modules.setdefault(f"jaxvbgf.{old}", _Forwarder(f"jaxvbgf.{old}"))
