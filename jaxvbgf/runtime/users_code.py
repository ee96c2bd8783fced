"""Tell a user's code from ours, and one version of it from another.

A user's model can change while its name, its repr and even its address stay the same. So it is known by what it is
made of: its classes and functions, their attributes, and the globals and helpers that they read, to any depth.
"""

import dis
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterable
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import NamedTuple

import jax
import numpy as np

# Code from these does not change within a process, so its name says what it computes.
_LIBRARIES = ("jaxvbgf", "jax", "jaxlib", "numpy", "scipy", "pandas")
_PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, range, type(...)})

_opaque: dict[int, object] = {}  # known only by their addresses, which no other object may come to have
_before_tracing: dict[str, str] = {}


def version(value: object) -> str | None:
    """A digest of a value that holds a user's code, however deep. It is None if all the code is a library's."""
    inventory = _Inventory(value)
    if not inventory.has_users_code:
        return None
    digest = hashlib.sha256(repr(inventory.words).encode()).hexdigest()
    return _before_tracing.get(digest, digest)


def note_traced(value: object, before: str) -> None:
    """What code does to itself as it is traced, such as filling a cache or counting its calls, is no new version."""
    if (after := version(value)) and after != before:
        _before_tracing[after] = before


@functools.cache
def _is_library_file(file: str) -> bool:
    folders = [os.path.dirname(sys.modules[name].__file__ or "") for name in _LIBRARIES if name in sys.modules]
    if file.startswith(("<frozen ", *(folder + os.sep for folder in folders))):
        return True
    return file.startswith(sysconfig.get_path("stdlib") + os.sep) and "-packages" not in file


def _is_library(module: ModuleType | None) -> bool:
    if file := getattr(module, "__file__", None):
        return _is_library_file(file)
    return module is not None and module.__name__ in sys.builtin_module_names


def _library_name(value: object) -> str | None:
    """The name of a class or a function, if a library holds this very one by that name."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_library(sys.modules.get(module))):
        return None
    compiled_type = isinstance(value, type) and "__module__" not in vars(value)
    return f"{module}.{name}" if compiled_type or vars(sys.modules[module]).get(name) is value else None


class _Code(NamedTuple):
    """A function's instructions, and those of the functions within it. Comments and line numbers play no part."""

    digest: str
    globals: tuple[str, ...]
    imports: tuple[str, ...]
    names: frozenset[str]  # all by which it might look into a module


@functools.lru_cache(maxsize=4096)
def _read(code: CodeType) -> _Code:
    inner = [_read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
    made_of = code.co_code, code.co_exceptiontable, code.co_names, arguments, constants, [one.digest for one in inner]
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    imports = [
        "." * level.argval + step.argval
        for level, step in zip(steps, steps[2:], strict=False)
        if step.opname == "IMPORT_NAME"
    ]
    names = {*code.co_names, *(constant for constant in constants if isinstance(constant, str))}
    return _Code(
        hashlib.sha256(repr(made_of).encode()).hexdigest(),
        tuple(dict.fromkeys(read + [name for one in inner for name in one.globals])),
        tuple(imports + [name for one in inner for name in one.imports]),
        frozenset(names.union(*(one.names for one in inner))),
    )


class _Inventory:
    """All that a value is made of, as a list of plain words."""

    def __init__(self, value: object) -> None:
        self.words: list[object] = []
        self.has_users_code = False
        self._seen: dict[int, tuple[int, object]] = {}
        self._modules: list[ModuleType] = []
        self._names: set[str] = set()
        followed: set[tuple[int, str]] = set()
        pending = [value]
        while pending:
            self._add(pending)
            # Of a user's module, only what some of the code names can matter.
            for number, module in enumerate(self._modules):
                for name in sorted(self._names.intersection(vars(module))):
                    if (number, name) not in followed:
                        followed.add((number, name))
                        pending.append((number, name, vars(module)[name]))

    def _add(self, pending: list[object]) -> None:
        while pending:
            value = pending.pop()
            if type(value) in _PLAIN:
                self.words.append(value)
            elif type(value) is tuple:
                self.words.append(("tuple", len(value)))
                pending += value
            elif id(value) in self._seen:
                self.words.append(("again", self._seen[id(value)][0]))
            else:
                self._seen[id(value)] = len(self._seen), value
                parts = tuple(self._parts(value))
                self.words.append((type(value).__name__, len(parts)))
                pending += parts

    def _parts(self, value: object) -> Iterable[object]:
        if isinstance(value, ModuleType):
            if not _is_library(value):
                self._modules.append(value)
            return [value.__name__]
        if callable(value) and (name := _library_name(value)):
            return [name]
        if isinstance(value, type):
            self.has_users_code = True
            # Python's own notes on a class, such as those that pickling leaves, have names like __this__.
            members = [(k, v) for k, v in vars(value).copy().items() if not k.startswith("__") or callable(v)]
            return [value.__bases__, *sorted(member for member in members if member[0] != "_abc_impl")]
        if isinstance(value, FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        return _parts_of_data(value)

    def _parts_of_function(self, function: FunctionType) -> list[object]:
        code = _read(function.__code__)
        parts = [code.digest, function.__defaults__, function.__kwdefaults__, *vars(function).items()]
        for cell in function.__closure__ or ():
            try:
                parts.append(cell.cell_contents)
            except ValueError:  # the variable has no value yet
                parts.append(None)
        if _is_library_file(function.__code__.co_filename):
            return [function.__code__.co_filename, *parts]
        self.has_users_code = True
        self._names |= code.names
        space = function.__globals__
        imported = [importlib.util.resolve_name(name, space.get("__package__") or "__main__") for name in code.imports]
        return [
            *parts,
            *((name, space[name]) for name in code.globals if name in space),
            *map(sys.modules.get, imported),
        ]


def _parts_of_data(value: object) -> Iterable[object]:
    kind = type(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not isinstance(value, jax.core.Tracer):
        random_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.device_get(jax.random.key_data(value) if random_key else value))  # type: ignore[arg-type]
        content = tuple(array.flat) if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
        return str(array.dtype), array.shape, content, getattr(value, "mask", None)
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):  # noqa: TID251
        return [value.func]
    if isinstance(value, MemberDescriptorType):
        return [value.__name__]
    if isinstance(value, dict | MappingProxyType):
        return kind, *value.copy().items(), getattr(value, "__dict__", None)
    if isinstance(value, list | tuple | set | frozenset):
        return kind, *value, getattr(value, "__dict__", None)
    name = _library_name(kind)
    if name is None or name.startswith("jaxvbgf."):  # its own way of pickling might leave something out
        number = repr(value) if isinstance(value, float | int | str) else None
        return kind, number, object.__getstate__(value)
    if not isinstance(value, jax.custom_jvp | jax.custom_vjp) and (wrapped := getattr(value, "__wrapped__", None)):
        return kind, wrapped  # as by jax.jit, staticmethod or functools.cache
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        _opaque[id(value)] = value
        return [id(value)]
    return [recipe] if isinstance(recipe, str) else [*recipe[:3], *(tuple(items or ()) for items in recipe[3:5])]
