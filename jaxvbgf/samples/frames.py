"""Data frames and arrays of any library, as pandas holds them."""

import importlib.util
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.quiet import ignoring


def as_pandas(data: object) -> pd.DataFrame | None:
    """Another library's data frame as a pandas one, or None if `data` is no data frame."""
    try:
        converted = _convert(data)
    except (TypeError, ValueError, ImportError, NotImplementedError) as error:
        raise InputError(
            f"The {type(data).__name__} cannot be converted to a pandas DataFrame ({error}). "
            "Convert it yourself, or pass a mapping of its columns."
        ) from None
    return converted if isinstance(converted, pd.DataFrame) else None


def _convert(data: object) -> object:
    if isinstance(data, pd.DataFrame):
        return data
    if getattr(data, "ndim", 2) == 1:
        return None
    if _is_of("polars", data):
        if not hasattr(data, "lazy"):
            return None
        # Column by column, because the to_pandas of Polars needs pyarrow.
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect().get_columns()})
    if _is_of("pyarrow", data) and hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return _from_arrow(data)
    for method in ("to_pandas", "toPandas", "compute"):  # most libraries; Spark; Dask
        if hasattr(type(data), method):
            return getattr(data, method)()
    if hasattr(data, "__arrow_c_stream__") and importlib.util.find_spec("pyarrow"):
        return _from_arrow(data)
    if hasattr(data, "__dataframe__"):
        with ignoring(DeprecationWarning):  # pandas 3 means to drop this protocol
            return pd.api.interchange.from_dataframe(data)
    if hasattr(data, "__arrow_c_stream__"):
        raise ImportError("that needs pyarrow")
    return None


def _is_of(library: str, value: object) -> bool:
    return any(kind.__module__.startswith(f"{library}.") for kind in type(value).__mro__)


def _whole_numbers(values: Sequence[int | None], name: str | None = None) -> pd.Series:
    """Integers with gaps, kept exact. As floats, two long tag numbers could become one."""
    fits = all(value is None or -(2**63) <= value < 2**63 for value in values)
    return pd.Series(values, dtype="Int64" if fits else object, name=name)


def _arrow_integers_with_gaps(column: object) -> pd.Series | None:
    """None for any other column, which Arrow itself converts exactly."""
    import pyarrow

    if not isinstance(column, pyarrow.Array | pyarrow.ChunkedArray):
        return None
    return _whole_numbers(column.to_pylist()) if pyarrow.types.is_integer(column.type) and column.null_count else None


def _from_arrow(data: object) -> pd.DataFrame:
    import pyarrow

    table = pyarrow.table(data)
    frame = table.to_pandas()
    for place, name in enumerate(frame.columns):
        if table.column_names[place] == str(name) and (exact := _arrow_integers_with_gaps(table[place])) is not None:
            frame.isetitem(place, exact.array)
    return frame


def _from_polars(column: object) -> pd.Series:
    import polars

    assert isinstance(column, polars.Series)
    if isinstance(column.dtype, polars.Datetime):
        column = column.dt.replace_time_zone(None)  # the local day; NumPy would give the day in UTC
    if column.dtype.is_integer() and (column.null_count() or "128" in str(column.dtype)):  # NumPy has no such type
        return _whole_numbers(column.to_list(), column.name or None)
    if column.dtype.is_nested():  # NumPy would spread lists over a second axis
        return pd.Series(column.to_list(), dtype=object, name=column.name or None)
    return pd.Series(column.to_numpy(), name=column.name or None)


def as_series(values: object, role: str) -> pd.Series:
    """One value for each fish, from a list or any library's array."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if _is_of("polars", values) and hasattr(values, "to_frame"):
        return _from_polars(values)
    if _is_of("pyarrow", values) and (exact := _arrow_integers_with_gaps(values)) is not None:
        return exact
    if hasattr(values, "null_count") and hasattr(values, "to_pandas"):  # an Arrow array
        return pd.Series(values.to_pandas())
    try:
        listed = isinstance(values, list | tuple)
        array = np.array(values, object) if listed else np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{role} must be a column's name or a sequence of values ({error}).") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.names:
        raise InputError(
            f"{role} must be a column's name or a flat sequence with a value for each fish, "
            f"not {type(values).__name__} of shape {array.shape}."
        )
    if array.dtype.kind in "iu" and isinstance(values, np.ma.MaskedArray):
        return _whole_numbers(values.ravel().tolist())
    if array.dtype.kind in "fV":  # "V" is how NumPy sees bfloat16
        array = array.astype(np.float64)
    series = pd.Series(array.astype(array.dtype.newbyteorder("=")) if array.dtype.kind in "iu" else array)
    if isinstance(values, np.ma.MaskedArray):
        series = series.mask(np.ma.getmaskarray(values).ravel())
    inferred = series.infer_objects()
    rounded = array.dtype == object and inferred.dtype.kind == "f" and (inferred.abs() >= 2**53).any()
    return series if rounded else inferred  # beside a NaN, long tag numbers would become floats
