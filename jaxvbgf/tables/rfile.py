"""R's .rda and .rds files."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, unknown
from jaxvbgf.tables import limits, names, numerals
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import listing, option

_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
MAGIC = (*_WORKSPACE, b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n")


def read_r(data: bytes, name: str | None, encoding: str | None, missing: Any) -> pd.DataFrame:
    """The data frame called `name`, or the only one in the file."""
    objects = _load(data, encoding)
    if not data.startswith(_WORKSPACE):
        objects = objects if isinstance(objects, dict) else {name: objects}
    frames = {key: value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    if name is None and len(frames) > 1:
        raise InputError(
            f"The R file holds several data frames: {listing(list(frames))}. Choose one with {option('r_object')}."
        )
    if name is not None and name not in frames:
        raise unknown("data frame", name, frames)
    frame = next(iter(frames.values())) if name is None else frames[name]
    limits.check("rows", len(frame))
    frame = frame.reset_index(drop=True).rename(columns=str)
    pairs = numerals.declared(missing, list(frame.columns))
    for i, column in enumerate(frame.columns):
        if codes := numerals.codes_for(pairs, column, names.is_obvious("age", column)):
            cells = frame.iloc[:, i].to_numpy(object)
            frame.isetitem(i, frame.iloc[:, i].mask(numerals.is_code(cells, numerals.parse(cells)[:, 0], codes)).array)
    return Origin().attach(frame, np.arange(1, len(frame) + 1))


def _load(data: bytes, encoding: str | None) -> Any:
    try:
        import rdata
    except ImportError:
        raise InputError("Reading R files needs the extra jaxvbgf[r]. Add it with: pip install rdata") from None
    classes: dict[Any, Any] = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibbles, that convert well enough
            parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(_WORKSPACE) else ".rds")
            return rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    except Exception as error:
        raise InputError(f"The R file cannot be read ({error!r}). Save the data frame from R with write.csv.") from None


def _seconds(values: Any, scale: int) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan) * scale, unit="s")


def _dates(values: Any, attributes: Any) -> Any:
    return _seconds(values, 86_400).array


def _times(values: Any, attributes: Any) -> Any:
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return _seconds(values, 1).tz_localize("UTC").tz_convert(zone).tz_localize(None).array
