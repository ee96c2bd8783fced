"""Where to find what the pickles of earlier releases name by modules that no longer exist."""

import pkgutil
import sys
from types import ModuleType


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
