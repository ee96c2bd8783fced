"""Data frames of other libraries."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError

pl = pytest.importorskip("polars")

COLUMNS = {"age": [1, 2, None], "length": [5.0, 6.0, 7.0], "sex": ["F", None, "M"]}


def offering(method, frame):
    """An object that has nothing of `frame` but one method."""
    return type("Foreign", (), {method: lambda self, *args, **kwargs: getattr(frame, method)(*args, **kwargs)})()


def arrow():
    return pytest.importorskip("pyarrow").table(COLUMNS)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pl.DataFrame(COLUMNS),
        lambda: pl.LazyFrame(COLUMNS).cast({"sex": pl.Categorical}),
        lambda: pl.DataFrame(COLUMNS).to_dict(),
        arrow,
        lambda: offering("to_pandas", arrow()),
        lambda: offering("__arrow_c_stream__", arrow()),
        lambda: offering("__dataframe__", pd.DataFrame(COLUMNS)),
    ],
)
def test_any_frame_that_converts(make):
    samples = prepare(make(), by="sex").groups
    assert [(s.group["sex"], s.age.tolist()) for s in samples] == [("F", [1]), ("M", []), (None, [2])]


def test_polars_needs_no_pyarrow():
    code = f"""import sys; sys.modules["pyarrow"] = None
import polars
from jaxvbgf.ages.samples.prepare import prepare
print(prepare(polars.DataFrame({COLUMNS}), where="sex=F").groups[0].length)"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[5.]\n"


def test_a_polars_time_keeps_its_local_day():
    caught = pl.Series([datetime.datetime(2021, 7, 1)]).dt.replace_time_zone("Europe/Madrid")
    assert prepare(age=[2], length=[5], date=caught, birthday="07-01").groups[0].age.tolist() == [2]


def test_what_is_no_frame_is_refused():
    for data in (pl.Series([1, 2]), object(), [1, 2]):
        with pytest.raises(InputError, match=r"data frame|DataFrame"):
            prepare(data)


def test_polars_integers_of_128_bits():
    frame = pl.DataFrame(COLUMNS).with_columns(tag=pl.Series([2**100, 2**100 + 1, 2**100], dtype=pl.Int128))
    assert prepare(frame.cast({"length": pl.Int128})).groups[0].length.tolist() == [5, 6]
    assert [sample.group["tag"] for sample in prepare(frame, by="tag").groups] == [2**100, 2**100 + 1]


@pytest.mark.parametrize("first", [2**53, 2**63])
@pytest.mark.parametrize("kind", ["polars", "table", "batch", "stream", "arrays", "masked", "list"])
def test_long_integer_labels_stay_apart_beside_a_gap(kind, first):
    pa, tags = pytest.importorskip("pyarrow"), [first, first + 1, None]
    fish = {"age": [1, 2, 3], "length": [5, 6, 7]}
    table = pa.table(fish | {"tag": pa.array(tags, pa.uint64())})
    data = {
        "polars": pl.DataFrame(fish | {"tag": pl.Series(tags, dtype=pl.UInt64)}),
        "table": table,
        "batch": table.to_batches()[0],
        "stream": offering("__arrow_c_stream__", table),
        "arrays": fish | {"tag": table["tag"]},
        "masked": fish | {"tag": np.ma.masked_equal(np.array([*tags[:2], 0], np.uint64), 0)},
        "list": fish | {"tag": [*tags[:2], np.nan]},
    }[kind]
    assert [sample.group["tag"] for sample in prepare(data, by="tag").groups] == tags
