"""R's classes for dates, times and durations, as pandas holds them."""

import contextlib
import zoneinfo
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from jaxvbgf.tables import numerals

Attributes = Mapping[str, np.ndarray]

_DAY = 86_400
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
_PERIOD_SECONDS = {"year": 365.25 * _DAY, "month": 365.25 / 12 * _DAY, "day": _DAY, "hour": 3600, "minute": 60}


def floats(values: object) -> np.ndarray:
    """R's numbers, with NaN for NA. An infinite date, which min() of no dates gives, is missing too."""
    numbers = numerals.quiet_nans(np.ma.filled(np.ma.asarray(values, float), np.nan))
    return np.where(np.isinf(numbers), np.nan, numbers)


def _durations(seconds: np.ndarray) -> np.ndarray:
    return np.asarray(np.round(seconds * 1e6).astype("timedelta64[us]"))


def _instants(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.datetime64(0, "us") + _durations(seconds))


def _date(values: object, attributes: Attributes) -> ExtensionArray:
    return _instants(floats(values) * _DAY).array


def _chron(values: object, attributes: Attributes) -> ExtensionArray:
    """Days from an origin, which is stored as month, day and year."""
    origin = attributes.get("origin", np.array([1, 1, 1970]))
    parts = np.asarray(origin).astype(int).tolist()
    # rdata gives a named vector as an xarray.DataArray.
    order = [str(name) for name in origin[origin.dims[0]].values] if hasattr(origin, "dims") else []
    named = dict(zip(order if set(order) == {"month", "day", "year"} else ("month", "day", "year"), parts, strict=True))
    start = pd.Timestamp(year=named["year"], month=named["month"], day=named["day"])
    return _instants(floats(values) * _DAY + start.timestamp()).array


def _posixct(values: object, attributes: Attributes) -> ExtensionArray:
    """Local times if the file names their zone. If not, they are marked as UTC, for the reader to settle."""
    instants = _instants(floats(values)).tz_localize("UTC")
    zone = find_zone(str(next(iter(attributes.get("tzone", ())), "")))
    return instants.array if zone is None else instants.tz_convert(zone).tz_localize(None).array


def _posixlt(fields: Mapping[str, np.ndarray], attributes: Attributes) -> ExtensionArray:
    """A list of local years from 1900, months from 0, days, hours and so on."""
    year, month, day, hour, minute, second = (
        floats(fields[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = np.datetime64("1900-01") + (12 * year + month).astype("timedelta64[M]")
    return pd.DatetimeIndex(months + _durations((day - 1) * _DAY + hour * 3600 + minute * 60 + second)).array


def _yearmon(values: object, attributes: Attributes) -> ExtensionArray:
    """zoo's year + (month - 1)/12, as text such as 2021-07: there is no day."""
    months = np.round(floats(values) * 12)
    return pd.array([None if np.isnan(m) else f"{m // 12:.0f}-{m % 12 + 1:02.0f}" for m in months], "string")


def _difftime(values: object, attributes: Attributes) -> ExtensionArray:
    return pd.array(_durations(floats(values) * _SECONDS[str(attributes["units"][0])]))


def _lubridate_span(values: object, attributes: Attributes) -> ExtensionArray:
    """A Duration is in seconds. A Period keeps its larger units in attributes."""
    larger = sum(floats(attributes[unit]) * size for unit, size in _PERIOD_SECONDS.items() if unit in attributes)
    return pd.array(_durations(floats(values) + larger))


# For each class, the function that rdata calls with an object's values and attributes.
CONSTRUCTORS: dict[str, Callable[..., object]] = {
    "Date": _date,
    "dates": _chron,
    "POSIXct": _posixct,
    "POSIXlt": _posixlt,
    "yearmon": _yearmon,
    "difftime": _difftime,
    "Duration": _lubridate_span,
    "Period": _lubridate_span,
}


def find_zone(name: str) -> zoneinfo.ZoneInfo | None:
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    return None


def zone_of_midnights(instants: pd.Series) -> zoneinfo.ZoneInfo | None:
    """A zone in which all the `instants` are midnight, if there is one and all such zones agree on the days.

    R makes local midnight of a date that has no time, and by default does not save the zone.
    """
    distinct = pd.DatetimeIndex(instants.dropna().unique())
    if not len(distinct):
        return zoneinfo.ZoneInfo("UTC")
    first = distinct[0].to_pydatetime()
    found: dict[bytes, zoneinfo.ZoneInfo] = {}
    for zone in filter(None, map(find_zone, sorted(zoneinfo.available_timezones()))):
        if first.astimezone(zone).strftime("%H%M%S") == "000000":
            local = distinct.tz_convert(zone).tz_localize(None)
            if local.is_normalized:
                found.setdefault(local.to_numpy().tobytes(), zone)
    return next(iter(found.values())) if len(found) == 1 else None
