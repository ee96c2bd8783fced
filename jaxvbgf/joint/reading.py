"""Read the tables of a joint fit, each as its own kind's call does, and match their groups."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxvbgf.ages.inference.request import design_of
from jaxvbgf.ages.part import Aged
from jaxvbgf.ages.samples import options as ages
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.analysis.source import Source, read
from jaxvbgf.errors import InputError, as_number, unknown, warn, whole_number
from jaxvbgf.files import read_toml
from jaxvbgf.joint.options import Tables
from jaxvbgf.lengths.mixture.part import Counted
from jaxvbgf.lengths.samples import options as lengths
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.options.declaring import read_number
from jaxvbgf.options.reading import Reading, Rows
from jaxvbgf.progress import Notify
from jaxvbgf.samples.groups import Label, group_name
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.tables.numerals import as_list
from jaxvbgf.tags import options as tags
from jaxvbgf.tags.individual.part import Captured
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.wording import listing

FORMAT_VERSION = 1  # of the TOML file, which need not name it
_ANOTHER_UNIT = 5.0  # times as long. Between inches and centimetres, only the fitted curves can tell.


class _Ages(ages.AgeTable, Reading):
    pass


class _Tags(tags.TagTable, Reading):
    pass


class _Lengths(lengths.LengthTable, Reading):
    pass


class _Reader(NamedTuple):
    options: type[Reading]
    prepare: Callable[..., Prepared[Any]]
    its_options: type[Rows]


_READERS = {
    "ages": _Reader(_Ages, prepare, ages.AgeTable),
    "tags": _Reader(_Tags, prepare_tags, tags.TagTable),
    "lengths": _Reader(_Lengths, prepare_frequencies, lengths.LengthTable),
}
_NOT_SUPPORTED = ("covariates", "varying", "readings", "ageing_cv")


def _sections(file: str | os.PathLike[str]) -> dict[str, dict[str, Any]]:
    """Of a TOML file. Its tables are named from its own folder."""
    document = read_toml(Path(file), "joint file")
    if (version := whole_number("format_version", document.pop("format_version", 1), 1, 2**31)) > FORMAT_VERSION:
        raise InputError(f"format_version is {version}, from a later jaxvbgf. Upgrade to read {file}.")
    for kind, section in document.items():
        if kind not in _READERS:
            raise unknown(f"section of {file},", kind, _READERS)
        if not isinstance(section, dict) or not isinstance(section.get("file", ""), str):
            raise InputError(f'In {file}, write [{kind}] on a line of its own, and then file = "NAME.csv".')
        if isinstance(section.get("measured"), str):
            section["measured"] = Path(file).parent / section["measured"]
        if "file" in section:
            section["data"] = Path(file).parent / section.pop("file")
    return document


def _by_their_types(kind: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    declared = {one.parameter.name: one for one in _READERS[kind].options.declared()}
    try:
        return {
            name: read_number(name, value) if name == "scale" else declared[name].checked(value)
            for name, value in keywords.items()
        }
    except InputError as error:
        raise InputError(f"In the options of the {kind}: {error}") from None


def _keywords(options: Tables) -> dict[str, dict[str, Any]]:
    """For each kind that has a table. What is given directly overrides the file."""
    sections, found = {} if options.file is None else _sections(options.file), {}
    for kind, reader in _READERS.items():
        data, given = getattr(options, kind), getattr(options, f"{kind}_options")
        if not isinstance(given, Mapping | None):
            raise InputError(f"{kind}_options is {given!r:.60}. Give a mapping of keywords to values.")
        own = {**sections.get(kind, {}), **(given or {}), **({} if data is None else {"data": data})}
        known = [name for name in reader.options.__dataclass_fields__ if name not in ("notify", *_NOT_SUPPORTED)]
        for name in own.keys() - {*known, "scale"}:
            if name in _NOT_SUPPORTED:
                raise InputError(f"A joint fit cannot allow for {name}. Leave it out, or fit the ages by themselves.")
            raise unknown(f"option for reading the {kind},", name, [*known[1:], "scale"])
        if own and "data" not in own:
            raise InputError(f"There are options for the {kind}, but no table. Give --{kind} ({kind}= in Python).")
        if own:
            found[kind] = _by_their_types(kind, own)
    if len(found) < 2:
        raise InputError(
            "A joint fit needs two or three of --ages, --tags and --lengths (ages=, tags= and lengths= in Python). For "
            "one kind of data, use its own command."
        )
    return found


def _read_one(
    kind: str, keywords: Mapping[str, Any], by: object, notify: Notify | None
) -> tuple[Prepared[Any], Source]:
    reader, own = _READERS[kind], {name: value for name, value in keywords.items() if name != "scale"}
    told = notify and (lambda note: notify(f"In the {kind}: {note}"))
    try:
        design_of(own)  # which refuses ways of sampling that cannot be combined
        return read(
            reader.options(**{"by": by, **own}, notify=told), reader.prepare, reader.its_options, f"In the {kind}: "
        )
    except InputError as error:
        raise InputError(f"In the {kind}: {error}") from None


def _scale(kind: str, keywords: Mapping[str, Any]) -> float:
    if not 1e-6 <= (scale := as_number(f"The scale of the {kind}", keywords.get("scale", 1))) <= 1e6:
        raise InputError(f"The scale of the {kind} is {scale:g}. Give a positive factor, such as 0.1 from mm to cm.")
    return scale


def other_unit(short: OneSource, long: OneSource, evidence: str) -> InputError:
    return InputError(
        f"The {short.kind} and the {long.kind} seem to be in different units of length: {evidence}. Convert one by its "
        f"option scale, such as --{long.kind}-option scale=0.1 ({long.kind}_options={{'scale': 0.1}} in Python). If "
        "the units are the same, say so with scale=1."
    )


def _check_units(data: Sources) -> None:
    short, *_, long = sorted(data.each, key=lambda one: one.long_fish)
    if long.long_fish > _ANOTHER_UNIT * short.long_fish:
        raise other_unit(short, long, f"their long fish measure {short.long_fish:.3g} and {long.long_fish:.3g}")


def read_sources(options: Tables, by: object = None) -> tuple[list[Sources], Source]:
    """Each group that has two kinds of data or more. Its labels are matched in the order of the columns."""
    keywords = _keywords(options)
    scales = {kind: _scale(kind, own) for kind, own in keywords.items()}
    found = {kind: _read_one(kind, own, by, options.notify) for kind, own in keywords.items()}
    birthday = found["ages"][0].groups[0].birthday if "ages" in found else None
    convert: dict[str, Callable[[Any], OneSource]] = {
        "ages": lambda sample: Aged.of(sample, scales["ages"]),
        "tags": lambda animals: Captured.of(animals, scales["tags"], birthday or "01-01"),
        "lengths": lambda frequencies: Counted.of(frequencies, scales["lengths"], birthday),
    }
    labels, members, lost = dict[tuple[str, ...], dict[str, Label]](), dict[tuple[str, ...], list[OneSource]](), []
    for kind, (prepared, _) in found.items():
        for one in prepared.groups:
            labels.setdefault(key := tuple(map(str, one.group.values())), one.group)
            try:
                members.setdefault(key, []).append(convert[kind](one))
            except InputError as error:
                if not one.group:
                    raise InputError(f"In the {kind}: {error}") from None
                lost.append(f"The {kind} of {group_name(one.group)} were left out. {error}")
    vouched = any("scale" in own for own in keywords.values())
    groups = [Sources(tuple(own), labels[key], birthday or "01-01", vouched) for key, own in members.items() if own[1:]]
    if lone := [
        f"{group_name(labels[key]) or 'all fish'} ({own[0].kind})" for key, own in members.items() if len(own) == 1
    ]:
        lost.append(f"These groups have only one kind of data, and were not fitted: {listing(lone, 12)}.")
    if not groups:
        raise InputError(
            f"No group has two kinds of data. {' '.join(lost)} Give each table the same groups and labels."
        )
    warn(*lost)
    for data in groups * (not vouched):
        _check_units(data)
    each = {kind: source for kind, (_, source) in found.items()}
    for kind in (kind for kind in each if "scale" in keywords[kind]):
        each[kind]["options"]["scale"] = scales[kind]
    source = Source(
        file="" if options.file is None else Path(options.file).name,
        options={"by": [*map(str, as_list(by))]} if by is not None else {},
        rows=sum(one["rows"] for one in each.values()),
        filtered=sum(one["filtered"] for one in each.values()),
        left_out=sum(one["left_out"] for one in each.values()),
        notes=[f"In the {kind}: {note}" for kind, one in each.items() for note in one["notes"]],
        warnings=[*(f"In the {kind}: {words}" for kind, one in each.items() for words in one["warnings"]), *lost],
        tables=each,
    )
    return groups, source
