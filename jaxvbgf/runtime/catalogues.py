"""Find the curves and the error models that a folder's modules define, so that a new one needs only its own file."""

import importlib
import pkgutil
import sys
from typing import ClassVar, TypeVar


class Catalogued:
    """One of ours is a global of its module, and is pickled as that name alone."""

    name: str
    _global_name: ClassVar[str]

    @property
    def built_in(self) -> bool:
        ours = self.__module__.startswith("jaxvbgf.")
        return ours and vars(sys.modules[self.__module__]).get(self._global_name) is self

    def __reduce__(self) -> str | tuple[object, ...]:
        return self._global_name if self.built_in else super().__reduce__()


Entry = TypeVar("Entry", bound=Catalogued)


def defined_in(package: str, kind: type[Entry], first: tuple[str, ...]) -> dict[str, Entry]:
    """By name: those named `first`, then the others in the order of their modules."""
    names = [module.name for module in pkgutil.iter_modules(sys.modules[package].__path__)]
    defined = [vars(importlib.import_module(f"{package}.{name}")).get(kind._global_name) for name in names]
    found = {one.name: one for one in defined if one is not None}
    return {name: found[name] for name in (*first, *found)}
