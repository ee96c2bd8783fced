"""Read the tables of a joint fit, each as its own kind's call does, and match their groups."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxvbgf.analysis.source import Source, read, recorded
from jaxvbgf.errors import InputError, as_number, unknown, warn, whole_number
from jaxvbgf.files import read_toml
from jaxvbgf.joint.kinds import JOINABLE, Context
from jaxvbgf.joint.options import Tables
from jaxvbgf.lengths.options import Recruitments
from jaxvbgf.options.covariates import Formulae
from jaxvbgf.options.declaring import read_number
from jaxvbgf.options.reading import File, Reading
from jaxvbgf.samples.covariates.reading import Formulas, Varying, formulas_of
from jaxvbgf.samples.groups import Label, group_name
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.table import Table
from jaxvbgf.summed.problem import Kind
from jaxvbgf.summed.sources import OneSource, Sources
from jaxvbgf.tables import names
from jaxvbgf.tables.numerals import as_list
from jaxvbgf.tables.read import read_table
from jaxvbgf.wording import listing, option, series

FORMAT_VERSION = 1  # of the TOML file, which need not name it
_ANOTHER_UNIT = 5.0  # times as long. Between inches and centimetres, only the fitted curves can tell.


class Read(NamedTuple):
    groups: list[Sources]
    kinds: list[Kind]
    varying: Varying | None  # among the aged fish
    source: Source


def _sections(file: str | os.PathLike[str]) -> dict[str, dict[str, Any]]:
    """Of a TOML file. Its tables are named from its own folder."""
    document = read_toml(Path(file), "joint file")
    if (version := whole_number("format_version", document.pop("format_version", 1), 1, 2**31)) > FORMAT_VERSION:
        raise InputError(f"format_version is {version}, from a later jaxvbgf. Upgrade to read {file}.")
    for kind, section in document.items():
        if kind not in JOINABLE:
            raise unknown(f"section of {file},", kind, JOINABLE)
        if not isinstance(section, dict) or not isinstance(section.get("file", ""), str):
            raise InputError(f'In {file}, write [{kind}] on a line of its own, and then file = "NAME.csv".')
        if isinstance(section.get("measured"), str):
            section["measured"] = Path(file).parent / section["measured"]
        if "file" in section:
            section["data"] = Path(file).parent / section.pop("file")
    return document


def _by_their_types(kind: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    declared = {one.parameter.name: one for one in JOINABLE[kind].options.declared()}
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
    for kind, reader in JOINABLE.items():
        data, given = getattr(options, kind, None), getattr(options, f"{kind}_options", None)
        if not isinstance(given, Mapping | None):
            raise InputError(f"{kind}_options is {given!r:.60}. Give a mapping of keywords to values.")
        keywords = {**sections.get(kind, {}), **(given or {}), **({} if data is None else {"data": data})}
        known = [name for name in reader.options.__dataclass_fields__ if name not in ("notify", "covariates")]
        for name in keywords.keys() - {*known, "scale"}:
            if name == "covariates":
                raise InputError(f"One curve has one set of covariates. Give {option('covariates')} to the joint fit.")
            raise unknown(f"option for reading the {kind},", name, [*known[1:], "scale"])
        if keywords and "data" not in keywords:
            raise InputError(f"There are options for the {kind}, but no table. Give --{kind} ({kind}= in Python).")
        if keywords:
            found[kind] = _by_their_types(kind, keywords)
    if len(found) < 2:
        raise InputError(
            "A joint fit needs two or three of --ages, --tags and --lengths (ages=, tags= and lengths= in Python). For "
            "one kind of data, use its own command."
        )
    return found


def _has_the_columns(kind: str, options: Reading, formulas: Formulas) -> bool:
    """Whether a table has any that the formulas name. The aged fish must."""
    if kind == "ages":
        return True
    of_file = options.part(File)
    data = read_table(options.data, **vars(of_file)) if recorded(of_file) else options.data  # type: ignore[arg-type]
    headings = Table(data, options.missing).names
    return any(
        names.matches(one.column, headings) for formula in formulas_of(formulas).values() for one in formula.variables
    )


class _Table(NamedTuple):
    options: Reading
    prepared: Prepared[Any]
    source: Source


def _read_one(kind: str, keywords: Mapping[str, Any], by: object, whole: Tables) -> _Table:
    reader, given = JOINABLE[kind], {name: value for name, value in keywords.items() if name != "scale"}
    notify = whole.notify
    try:
        options = reader.options(
            **{"by": by, **given}, notify=notify and (lambda note: notify(f"In the {kind}: {note}"))
        )
        if whole.covariates and isinstance(options, Formulae) and _has_the_columns(kind, options, whole.covariates):
            every: dict[str, Any] = vars(options) | {"covariates": whole.covariates}
            options = reader.options(**every)
        return _Table(options, *read(options, type(reader).prepare, reader.table_options, f"In the {kind}: "))
    except InputError as error:
        raise InputError(f"In the {kind}: {error}") from None


def _taken_as_average(found: Mapping[str, _Table]) -> list[str]:
    """A sentence about the tables that have no covariates, where the fit has some."""
    without = [kind for kind, table in found.items() if not getattr(table.options, "covariates", None)]
    if len(without) == len(found):
        raise InputError(f"No table has the columns of {option('covariates')}. Check their names.")
    if not without:
        return []
    return [
        f"The {series(without)} have none of the covariates, so they were taken to be of the average fish among the "
        "others. If they are not, the curve is biased."
    ]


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


def read_sources(options: Tables, by: object = None) -> Read:
    """Each group that has two kinds of data or more. Its labels are matched in the order of the columns."""
    keywords = _keywords(options)
    scales = {kind: _scale(kind, given) for kind, given in keywords.items()}
    found = {kind: _read_one(kind, given, by, options) for kind, given in keywords.items()}
    birthday = found["ages"].prepared.groups[0].birthday if "ages" in found else None
    contexts = {kind: Context(scales[kind], birthday, options.part(Recruitments).recruitments) for kind in found}
    kinds = [JOINABLE[kind].kind(table.options, contexts[kind]) for kind, table in found.items()]
    labels, members, lost = dict[tuple[str, ...], dict[str, Label]](), dict[tuple[str, ...], list[OneSource]](), []
    for kind, table in found.items():
        for one in table.prepared.groups:
            labels.setdefault(key := tuple(map(str, one.group.values())), one.group)
            try:
                members.setdefault(key, []).append(JOINABLE[kind].source(one, table.options, contexts[kind]))
            except InputError as error:
                if not one.group:
                    raise InputError(f"In the {kind}: {error}") from None
                lost.append(f"The {kind} of {group_name(one.group)} were left out. {error}")
    vouched = any("scale" in given for given in keywords.values())
    groups = [
        Sources(tuple(each), labels[key], birthday or "01-01", vouched) for key, each in members.items() if each[1:]
    ]
    if lone := [
        f"{group_name(labels[key]) or 'all fish'} ({each[0].kind})" for key, each in members.items() if len(each) == 1
    ]:
        lost.append(f"These groups have only one kind of data, and were not fitted: {listing(lone, 12)}.")
    if not groups:
        raise InputError(
            f"No group has two kinds of data. {' '.join(lost)} Give each table the same groups and labels."
        )
    if options.covariates:
        lost += _taken_as_average(found)
    warn(*lost)
    for data in groups:
        if not vouched:
            _check_units(data)
    each = {kind: table.source for kind, table in found.items()}
    for kind, given in keywords.items():
        if "scale" in given:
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
    return Read(groups, kinds, keywords.get("ages", {}).get("varying"), source)
