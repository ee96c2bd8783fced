"""Where to find the classes that pickles of format version 1 name by modules that no longer exist."""

import pkgutil
import sys
from types import ModuleType

_MOVED = {
    "data.sample": {"Sample": "samples.sample:Sample"},
    "inference.analysis": {name: f"inference.results:{name}" for name in ("Entry", "Results", "Settings")},
    "inference.groups": {"GroupComparison": "inference.group_tests:GroupComparison"},
    "inference.hypotheses": {"BootstrapTest": "inference.season_tests:BootstrapTest"},
    "inference.problem": {"Problem": "fitting.problem:unpickle_version_1"},
    "inference.result": {"Fit": "inference.fit:Fit", "Found": "inference.estimate:Found"},
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> object:
        homes = _MOVED[self.__name__.removeprefix("jaxvbgf.")]
        if name not in homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"jaxvbgf.{homes[name]}")


def register() -> None:
    """Make the old modules importable. Nothing is loaded until a pickle asks for it."""
    for old in _MOVED:
        sys.modules.setdefault(f"jaxvbgf.{old}", _Forwarder(f"jaxvbgf.{old}"))
