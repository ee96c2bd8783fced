"""How an option is declared, and how a group of options becomes the keywords of a public function."""

import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Hashable, Mapping
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, ParamSpec, TypeVar, cast, dataclass_transform

from jaxvbgf.errors import InputError, unknown

_Value = TypeVar("_Value")
_Group = TypeVar("_Group", bound="Options")
_Keywords = ParamSpec("_Keywords")
_SWITCHED = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class CliFlag:
    """An option on the command line. One with no `metavar` is a switch."""

    metavar: str = ""
    name: str = ""  # by default the keyword's, with hyphens
    type: type = str  # of one value, unless the option's default shows it
    repeated: bool = False
    read: Callable[[Any], object] | None = None  # from what was typed to the keyword's value
    help: str = ""  # said only by --help
    panel: str = ""  # of --help; by default the group's


class Usual(int):
    """A default that some calls replace with one that suits them better. The same number, if given, is kept."""


class UsualName(str):
    """A default name that some calls replace with one that suits them better. The same name, if given, is kept."""


def option(default: _Value, help: str, flag: CliFlag | None = None, *, python: str = "") -> _Value:
    """A field of `Options`. `help` is said by docstrings and by --help, and `python` by docstrings alone."""
    return field(default=default, metadata={"help": help, "python": python, "flag": flag})


def required(help: str, flag: CliFlag) -> Any:
    """An option with no default."""
    return option(MISSING, help, flag)


class Declared(NamedTuple):
    """All that is known of one option."""

    parameter: inspect.Parameter  # its keyword, type and default
    help: str = ""
    python: str = ""
    flag: CliFlag | None = None

    @property
    def is_switch(self) -> bool:
        return isinstance(self.parameter.default, bool) or (self.flag is not None and not self.flag.metavar)

    def checked(self, value: object) -> object:
        """A value that came by name and not by its own flag, as this option's type. It may be text."""
        name, kind = self.parameter.name, self.flag.type if self.flag else None
        if value is None:
            return None
        if self.is_switch:
            return read_switch(name, value)
        if isinstance(value, bool):
            raise InputError(f"{name} is {value}, but it is no switch. {self.help}")
        if kind is int or kind is float:
            return read_number(name, value, whole=kind is int)
        if self.parameter.annotation in ("str", "str | None") and not isinstance(value, str):
            raise InputError(f"{name} is {value!r:.60}. Give one value, as text. {self.help}")
        return value


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field, required))
class Options:
    """A group of options: each subclass is a frozen dataclass, and one that inherits from several has all theirs.

    To change only an option's type or default, declare it again as a plain field. It keeps its help and its flag.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _panel: ClassVar[str]

    def __init_subclass__(cls, *, panel: str = "", kw_only: bool = True) -> None:
        # All groups share the two methods below. To generate them, and a docstring, for each would slow every start.
        cls._panel, cls.__doc__ = panel, cls.__doc__ or "A group of options."
        dataclass(init=False, eq=False, repr=False, kw_only=kw_only)(cls)

    def __init__(self, *positional: object, **keywords: object) -> None:
        signature = _signature(cast(Hashable, type(self)))
        given = signature.bind(*positional, **keywords).arguments
        for name in given.keys() & _switches(cast(Hashable, type(self))):
            if isinstance(given[name], str):
                given[name] = read_switch(name, given[name])
        vars(self).update({member.name: given.get(member.name, member.default) for member in fields(self)})

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def part(self, group: type[_Group]) -> _Group:
        """These options as another group. Any of its own that are not among them have their defaults."""
        return group(**{name: value for name, value in vars(self).items() if name in group.__dataclass_fields__})

    @classmethod
    def declared(cls) -> list[Declared]:
        """Every option: the positional ones, and then group by group, in the order that the groups are inherited."""
        described: dict[str, dict[str, Any]] = {}
        for group in cls.__mro__[: cls.__mro__.index(Options)]:
            assert issubclass(group, Options)
            for member in fields(group):
                if member.name in inspect.get_annotations(group) and not described.get(member.name):
                    described[member.name] = dict(member.metadata)
                    if flag := member.metadata.get("flag"):
                        name = flag.name or "--" + member.name.replace("_", "-")
                        described[member.name]["flag"] = replace(flag, name=name, panel=flag.panel or group._panel)
        declared = [Declared(_parameter(cls, name), **description) for name, description in described.items()]
        return sorted(declared, key=lambda one: one.parameter.kind)


def _parameter(group: type[Options], name: str) -> inspect.Parameter:
    member = group.__dataclass_fields__[name]
    kind = inspect.Parameter.KEYWORD_ONLY if member.kw_only else inspect.Parameter.POSITIONAL_OR_KEYWORD
    default = inspect.Parameter.empty if member.default is MISSING else member.default
    return inspect.Parameter(name, kind, default=default, annotation=member.type)


@functools.cache
def _signature(group: type[Options]) -> inspect.Signature:
    return inspect.Signature([one.parameter for one in group.declared()])


@functools.cache
def _switches(group: type[Options]) -> frozenset[str]:
    return frozenset(one.parameter.name for one in group.declared() if one.is_switch)


def read_switch(name: str, value: object) -> bool:
    """Text such as "no" would otherwise be taken for true."""
    word = str(value).strip().casefold()
    if word not in _SWITCHED:
        raise InputError(f"{name} is {value!r:.60}. Give True or False.")
    return _SWITCHED[word]


def read_number(name: str, value: object, *, whole: bool = False) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (whole and not number.is_integer()):
        raise InputError(f"{name} is {value!r:.60}. Give one {'whole number' if whole else 'number'}.")
    return int(number) if whole else number


def _with_arguments(docstring: str | None, declared: list[Declared]) -> str:
    entries = [f"{one.parameter.name}: {one.help} {one.python}" for one in declared if one.help]
    lines = [textwrap.fill(entry, 116, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries]
    return "\n".join([inspect.cleandoc(docstring or ""), "", "Args:", *lines])


def takes(
    group: Callable[_Keywords, _Group], mistakes: Mapping[str, str] | None = None
) -> Callable[[Callable[[_Group], _Value]], Callable[_Keywords, _Value]]:
    """Make a function of one group of options into a function of its keywords.

    Editors and type checkers see the keywords, as do `help` and `inspect.signature`. An unknown keyword is an
    InputError that suggests the nearest, or else gives its message among the `mistakes`.
    """
    declared = cast(type[Options], group).declared()
    known = [one.parameter.name for one in declared]

    def decorate(function: Callable[[_Group], _Value]) -> Callable[_Keywords, _Value]:
        messages = {"model": f"{function.__name__} takes models=, in the plural: one name or a list."}
        messages |= mistakes or {}
        returns = inspect.signature(function).return_annotation
        signature = inspect.Signature([one.parameter for one in declared], return_annotation=returns)

        @functools.wraps(function, assigned=("__module__", "__name__", "__qualname__"))
        def with_keywords(*positional: Any, **keywords: Any) -> _Value:
            for name in keywords:
                if name not in known:
                    raise InputError(messages[name]) if name in messages else unknown("option", name, known)
            return function(group(*positional, **keywords))

        with_keywords.__signature__ = signature  # type: ignore[attr-defined]
        with_keywords.__doc__ = _with_arguments(function.__doc__, declared)
        return with_keywords

    return decorate
