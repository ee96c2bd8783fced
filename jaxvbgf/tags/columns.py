"""Which columns of a table of tags hold the lengths and the times, and what those times are in years."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxvbgf.errors import InputError
from jaxvbgf.samples.durations import PER_YEAR
from jaxvbgf.samples.individuals import is_identifier
from jaxvbgf.samples.table import Column, ColumnSpec, Table
from jaxvbgf.tables import names
from jaxvbgf.tags.times import AT_LIBERTY
from jaxvbgf.wording import listing, option, series

_RELEASE = "rel|rls|released?|tag|tagged|tagging|mark|marked|marking|initial|init|first|start|1"
_RECAPTURE = "rec|recap|recapt|recaptured?|recov|recovery|recovered|return|returned|final|last|second|end|2"
_CAPTURE = "|cap|captured?|catch|caught|sample|sampling|event|encounter|obs|measured"
_LENGTH = (
    "(?:total|fork|standard|carapace|shell|body)?(?:length|len|lgth|lngth|size)|l|[tfsc]l|[cs]cl|pcl|svl|[cd]w"
    "|(?:carapace|disc)width"
)
_DATE = "date|datetime|dt|t"
_UNIT = "|".join(names.TIME_UNITS)


class _Role(NamedTuple):
    meaning: str
    usual: tuple[str, ...]  # names that settle the matter
    pattern: str  # of other names, with their words run together


def _role(meaning: str, usual: tuple[str, ...], quantity: str, event: str) -> _Role:
    """One whose column names a quantity and an event, in either order: rel_FL, lenRel or "date of tagging"."""
    either_order = f"(?:{event})(?:{quantity})|(?:{quantity})(?:at|of|on|when)?(?:{event})"
    return _Role(meaning, usual, f"(?:{either_order})(?:mm|cm|m|in)?")


def _usual(what: str, number: str, events: tuple[str, ...], short: tuple[str, ...]) -> tuple[str, ...]:
    """Such as l1, length1, release length, length release and length at release."""
    phrases = (name for event in events for name in (f"{event} {what}", f"{what} {event}", f"{what} at {event}"))
    return (*(word + number for word in (*short, what)), *phrases)


_FIRST, _SECOND = ("release", "tagging", "mark"), ("recapture", "recap", "recovery")
_AT_LIBERTY = [f"{unit} at {free}" for unit in ("time", *PER_YEAR) for free in ("liberty", "large")]
_ROLES = {
    "l1": _role("release length", _usual("length", "1", _FIRST, ("l", "len")), _LENGTH, _RELEASE),
    "l2": _role("recapture length", _usual("length", "2", _SECOND, ("l", "len")), _LENGTH, _RECAPTURE),
    "t1": _role("release date", ("released", *_usual("date", "1", _FIRST, ("t",))), _DATE, _RELEASE),
    "t2": _role("recapture date", ("recaptured", *_usual("date", "2", _SECOND, ("t",))), _DATE, _RECAPTURE),
    "dt": _Role(
        AT_LIBERTY,
        ("dt", "delta t", "liberty", *_AT_LIBERTY),
        f"(?:time|{_UNIT})(?:(?:at|of)?(?:liberty|lib|large)|free|elapsed)(?:{_UNIT})?|(?:{_UNIT})out|dal"
        f"|elapsed(?:time|{_UNIT})",
    ),
    # These name no event.
    "length": _role("length", (), _LENGTH, _CAPTURE),
    "date": _role("date", (), "date|datetime", _CAPTURE),
    "elapsed": _Role(
        AT_LIBERTY, (), f"(?:time|elapsed|{_UNIT}){{1,3}}(?:(?:since|from|after)(?:first)?(?:{_RELEASE}{_CAPTURE}))?"
    ),
}


class RecaptureColumns(NamedTuple):
    """The columns of a table with a row for each recapture.

    It has both dates, or the time at liberty and at most one date.
    """

    l1: Column
    l2: Column
    t1: Column | None
    t2: Column | None
    dt: Column | None
    needs_t1: bool  # False if a date was merely found beside the time at liberty


class CaptureColumns(NamedTuple):
    """The columns of a table with a row for each capture, of which an animal's first is its release."""

    length: Column
    date: Column  # or the time since that release


class Headings:
    """The columns of a table that the user gave for each role, or that its headings suggest."""

    def __init__(self, table: Table, given: Mapping[str, ColumnSpec | None]) -> None:
        self.table = table
        self.given = {key: spec for key, spec in given.items() if spec is not None}

    def _usual(self, key: str) -> list[str]:
        found = {place for name in _ROLES[key].usual for place in names.matches(name, self.table.names)}
        return [str(self.table.names[place]) for place in sorted(found)]

    def _candidates(self, key: str) -> list[str]:
        def fits(name: object) -> bool:
            without_brackets = re.sub(r"[(\[].*?[)\]]", " ", str(name))
            return any(names.is_headed(_ROLES[key].pattern, spelling) for spelling in (name, without_brackets))

        return self._usual(key) or [str(name) for name in self.table.names if fits(name)]

    def _has(self, key: str) -> bool:
        return key in self.given or len(self._candidates(key)) == 1

    def _column(self, key: str, named_as: str | None = None) -> Column:
        """The column for the option `key`. Unless it was given, it is the one that is named as that role is."""
        meaning = _ROLES[key].meaning
        if key in self.given:
            return self.table.column(self.given[key], meaning)
        (name,) = self._candidates(named_as or key)
        return self.table.column(name, meaning).guessed()

    def of_captures(self, *, identified: bool) -> CaptureColumns | None:
        """The one length and the one time, if the table has no second of either.

        Elapsed time will do for a date, if a column is named for the animals or the user has `identified` them.
        """
        if self.given.keys() & {"l2", "t2"} or self._candidates("l2") or self._candidates("t2"):
            return None
        given = {"length": self.given.get("l1"), "date": self.given.get("t1"), "dt": self.given.get("dt")}
        per_capture = Headings(self.table, given)
        if not per_capture._has("length") or {"t1", "dt"} <= self.given.keys():
            return None
        roles = [] if "dt" in self.given else ["date"]
        if identified or any(map(is_identifier, self.table.names)):
            roles += ["dt", "elapsed"]
        role = next(filter(per_capture._has, roles), None)
        return None if role is None else CaptureColumns(per_capture._column("length"), per_capture._column(role))

    def of_recaptures(self) -> RecaptureColumns:
        if {"t2", "dt"} <= self.given.keys():
            raise InputError(f"{option('t2')} and {option('dt')} each give the time of recapture. Keep one of them.")
        # Beside a column that is named for the recapture, a plain "length" or "date" is that of the release.
        l1 = "length" if self._has("l2") and not self._candidates("l1") else "l1"
        t1 = "date" if self._has("t2") and not self._candidates("t1") else "t1"
        has = {key: self._has(key) for key in ("l2", "t2", "dt")}
        has |= {"l1": "l1" in self.given or self._has(l1), "t1": "t1" in self.given or self._has(t1)}
        plainly_dated = "t2" in self.given or (has["t1"] and len(self._usual("t2")) == 1)
        timed = "dt" in self.given or (has["dt"] and not plainly_dated)
        if missing := [key for key in ("l1", "l2", *(() if timed else ("t1", "t2"))) if not has[key]]:
            raise self._lacking(missing)
        first, second = self._column("l1", l1), self._column("l2")
        first.refuse_same_as(second)
        self.table.warn(_two_measures(first, second))
        released = self._column("t1", t1) if has["t1"] else None
        caught = self._column("t2") if has["t2"] and not (timed and released) else None
        liberty = self._column("dt") if timed else None
        return RecaptureColumns(first, second, released, caught, liberty, not timed or "t1" in self.given)

    def _lacking(self, keys: list[str]) -> InputError:
        """The error that lists every role for which there is no column, or more than one."""
        meanings = [f"the {'time of recapture' if key == 't2' else _ROLES[key].meaning}" for key in keys]
        rivals = [
            f" The {_ROLES[key].meaning} could be {' or '.join(map(repr, found))}."
            for key in keys
            if (found := self._candidates(key))
        ]
        columns = f" The columns are: {listing(self.table.names)}." if self.table.names else ""
        message = (
            f"No one column is plainly {', nor '.join(meanings)}.{''.join(rivals)}{columns} "
            f"Name {'them' if len(keys) > 1 else 'it'} with {series(map(option, keys))}."
        )
        if "t1" in keys or "t2" in keys:
            message += f" A time at liberty, in {option('dt')}, can stand for the dates."
        if "l2" in keys and "t2" in keys:
            message += f" If each row is one capture, name just its --l1, its --t1 and the animal's {option('id')}."
        return InputError(message)


def _two_measures(first: Column, second: Column) -> str | None:
    """A warning, if the headings say that the two lengths were not measured alike."""
    measures = {"tl": "total", "fl": "fork", "sl": "standard"}
    one, other = (
        {measures.get(word, word) for word in names.words(column.name)} & set(measures.values())
        for column in (first, second)
    )
    if one and other and one != other:
        return (
            f"{first.name!r} is a {min(one)} length and {second.name!r} a {min(other)} length, so their difference is "
            "not growth. Convert one of them."
        )
    return None
