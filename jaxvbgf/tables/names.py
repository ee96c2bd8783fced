"""Finding columns by name, whatever their case, accents, spacing and units."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.wording import listing, option

TIME_UNITS = {
    word: unit
    for unit, words in {
        "years": "y yr yrs year years",
        "months": "mo mon mos mth mths month months",
        "weeks": "wk wks week weeks",
        "days": "d day days dph",
    }.items()
    for word in words.split()
}
UNITS = {*TIME_UNITS, "mm", "cm", "m", "um", "μm", "in", "inch", "inches", "g", "kg"} | {
    f"{prefix}{stem}" for prefix in ("milli", "centi", "") for stem in ("metres", "meters")
}
_OBVIOUS = {
    "age": re.compile("ages?(?:yrs?|years|months|weeks|days)?"),
    "length": re.compile("(?:(?:total|fork|standard)?(?:lengths?|len)|tl|fl|sl)(?:mm|cm)?"),
}


def words(name: object) -> list[str]:
    """The words of a name, in lower case and without accents."""
    text = "".join(c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def run_together(name: object) -> str:
    """Those words as one: "fishid" for "Fish ID"."""
    return "".join(words(name))


def is_headed(pattern: str | re.Pattern[str], name: object) -> bool:
    """Whether the words of `name`, run together, fit `pattern`."""
    return re.fullmatch(pattern, run_together(name)) is not None


def _stem(name: object) -> str:
    """A name without its units."""
    parts = words(re.sub(r"[(\[][^(\[]*?[)\]]", " ", str(name)))
    while len(parts) > 1 and parts[-1] in UNITS:
        parts.pop()
    return "".join(parts)


def is_obvious(role: str, name: object) -> bool:
    """Whether `name` plainly names the "age" or the "length"."""
    return _OBVIOUS[role].fullmatch(_stem(name)) is not None


def plain_roles(titles: Sequence[object]) -> int:
    """How many of the two roles, age and length, some of `titles` plainly name."""
    return sum(any(is_obvious(role, title) for title in titles) for role in _OBVIOUS)


def time_unit(text: object) -> str | None:
    """The unit of time that a header or a units cell states."""
    return next((TIME_UNITS[word] for word in reversed(words(text)) if word in TIME_UNITS), None)


def matches(name: Hashable, columns: Sequence[Hashable]) -> list[int]:
    """The positions of the columns that `name` fits best."""
    folded = run_together(name)
    found = [i for i, column in enumerate(columns) if column == name]
    if folded:
        found = found or [i for i, column in enumerate(columns) if run_together(column) == folded]
        found = found or [i for i, column in enumerate(columns) if _stem(column) == folded]
    return found


def find(name: Hashable, columns: Sequence[Hashable]) -> int:
    """The position of the one column that `name` means."""
    found = matches(name, columns)
    if not found:
        raise unknown("column", name, columns)
    if len(found) > 1:
        raise InputError(
            f"The name {name!r} fits {len(found)} columns: {listing([repr(columns[i]) for i in found])}. "
            "Give one name in full, or rename the columns."
        )
    return found[0]


def guess(role: str, columns: Sequence[Hashable]) -> int:
    """The position of the one obvious column of ages or of lengths."""
    found = [i for i, column in enumerate(columns) if is_obvious(role, column)]
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"More than one column could be the {role}: {listing([repr(columns[i]) for i in found])}."
    else:
        problem = f"No column is plainly the {role}. The columns are: {listing(columns)}."
    raise InputError(f"{problem} Name one with {option(role)}.")
