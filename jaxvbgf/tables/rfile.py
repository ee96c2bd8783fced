"""R's .rda and .rds files."""

import zoneinfo
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.quiet import ignoring
from jaxvbgf.tables import limits, names, numerals, rtimes
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import listing, option

if TYPE_CHECKING:
    from rdata.parser import RObject

_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_LFQ_ITEMS = ("dates", "midLengths", "catch")
MAGIC = (*_WORKSPACE, b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n")


def read_r(
    data: bytes, name: str | None, encoding: str | None, missing: numerals.Missing, timezone: str | None, origin: Origin
) -> pd.DataFrame:
    """The data frame called `name`, or the only one in the file. TropFishR's lfq objects count as data frames."""
    zone = None if timezone is None else rtimes.find_zone(str(timezone))
    if timezone is not None and zone is None:
        raise InputError(f"Unknown time zone {timezone!r}. Give a name such as Europe/Madrid or UTC.")
    try:
        import rdata  # noqa: F401
    except ImportError:
        raise InputError("Reading R files needs the extra jaxvbgf[r]. Add it with: pip install rdata") from None
    try:
        # rdata warns of classes, such as tibbles, that convert well enough, and NumPy of arithmetic on R's NA.
        with ignoring(), np.errstate(invalid="ignore"):
            frame = _load(data, name, encoding or "utf-8", origin)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The R file cannot be read ({error!r}). Save the data frame from R with write.csv.") from None
    limits.check("rows", len(frame))
    frame = frame.reset_index(drop=True).rename(columns=str)
    pairs = numerals.declared(missing, list(frame.columns))
    for i, column in enumerate(frame.columns):
        values = frame.iloc[:, i]
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            values = _local_times(values, zone, origin)
        elif values.dtype == np.float64:
            values = pd.Series(numerals.quiet_nans(values.to_numpy()))
        if codes := numerals.codes_for(pairs, column, names.is_obvious("age", column)):
            cells = (values.dt.total_seconds() / 86_400 if values.dtype.kind == "m" else values).to_numpy(object)
            values = values.mask(numerals.is_code(cells, numerals.parse(cells)[:, 0], codes))
        frame.isetitem(i, values.array)
    return origin.attach(frame, np.arange(1, len(frame) + 1))


def _local_times(instants: pd.Series, zone: zoneinfo.ZoneInfo | None, origin: Origin) -> pd.Series:
    """Times that R saved without their zone, as local times. If the zone stays unknown, `origin` records that."""
    if zone is None and (zone := rtimes.zone_of_midnights(instants)):
        origin.notes.append(
            f"R saved {instants.name!r} with no time zone: took its times as local midnights. "
            f"If they are not, name the zone with --timezone (timezone= in read_table)."
        )
    if zone is None:
        origin.unknown_zone.add(instants.name)
    return instants.dt.tz_convert(zone or "UTC").dt.tz_localize(None)


def _load(data: bytes, name: str | None, encoding: str, origin: Origin) -> pd.DataFrame:
    """Only the chosen data frame is converted, since rdata cannot convert every function or fitted model."""
    from rdata import conversion, parser

    classes = dict(conversion.DEFAULT_CLASS_MAP)
    classes.update([*rtimes.CONSTRUCTORS.items(), ("integer64", _integer64)])
    converter = conversion.SimpleConverter(classes, default_encoding=encoding)

    def attribute(value: "RObject", wanted: str) -> list[str]:
        found = (item for tag, item in _pairs(value.attributes) if converter.convert(tag) == wanted)
        return [str(text) for item in found for text in converter.convert(item)]

    def is_frame(value: "RObject") -> bool:
        return value.info.type is parser.RObjectType.VEC and "data.frame" in attribute(value, "class")

    def items(value: "RObject") -> dict[str, "RObject"]:
        """Those items of a list that have names."""
        is_list = value.info.type is parser.RObjectType.VEC
        return dict(zip(attribute(value, "names"), value.value, strict=False)) if is_list else {}

    def is_lfq(value: "RObject") -> bool:
        return not is_frame(value) and set(_LFQ_ITEMS) <= set(items(value))

    top = parser.parse_data(data, extension=".rda" if data.startswith(_WORKSPACE) else ".rds").object
    objects: dict[str, RObject] = {}
    if is_frame(top) or is_lfq(top):
        objects = {name or "": top}
    elif top.info.type is parser.RObjectType.LIST:  # a workspace
        objects = {str(converter.convert(tag)): value for tag, value in _pairs(top)}
    else:
        objects = items(top)
    frames = {key: value for key, value in objects.items() if is_frame(value)}
    lfqs = {key: value for key, value in objects.items() if is_lfq(value)}
    if name is None and len(frames) == 1 and lfqs:
        origin.notes.append(
            f"Took the data frame {next(iter(frames))!r}. For the length frequencies in {listing(list(lfqs))}, "
            f"use {option('r_object')}."
        )
    else:
        frames |= lfqs
    if not frames:
        raise InputError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    if name is None and len(frames) > 1:
        raise InputError(
            f"The R file holds several data frames: {listing(list(frames))}. Choose one with {option('r_object')}."
        )
    if name is not None and name not in frames:
        raise unknown("data frame", name, frames)
    chosen = next(iter(frames.values())) if name is None else frames[name]
    if is_lfq(chosen):
        origin.notes.append("Read TropFishR's length frequencies as a table with a row for each date and bin.")
        return _lfq_table(*(converter.convert(items(chosen)[item]) for item in _LFQ_ITEMS))
    frame: pd.DataFrame = converter.convert(chosen)
    return frame


def _lfq_table(dates: np.ndarray, midpoints: np.ndarray, catch: np.ndarray) -> pd.DataFrame:
    """TropFishR's catch has a row for each bin and a column for each date."""
    counts = rtimes.floats(catch)
    if counts.reshape(len(counts), -1).shape != (len(midpoints), len(dates)):
        raise InputError(
            f"The lfq object has {len(midpoints)} midLengths and {len(dates)} dates, but its catch is "
            f"{' by '.join(map(str, counts.shape))}. Give catch a row for each length and a column for each date."
        )
    return pd.DataFrame(
        {
            "date": pd.Series(dates).repeat(len(midpoints)).array,
            "length": np.tile(rtimes.floats(midpoints), len(dates)),
            "count": counts.ravel(order="F"),
        }
    )


def _pairs(node: "RObject | None") -> Iterator[tuple["RObject", "RObject"]]:
    """The tags and values in one of R's linked lists, which hold attributes and workspaces."""
    while node is not None and node.tag is not None:
        value, rest = node.value
        yield node.tag, value
        node = rest


def _integer64(values: np.ndarray, attributes: object) -> pd.arrays.IntegerArray:
    """The package bit64, and so data.table's fread, keeps long integers in the bits of doubles."""
    integers = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
