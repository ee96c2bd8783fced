"""Data frames of other libraries."""

import datetime
import subprocess
import sys

import pandas as pd
import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.samples.prepare import prepare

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
    samples = prepare(make(), by="sex").samples
    assert [(s.group["sex"], s.age.tolist()) for s in samples] == [("F", [1]), ("M", []), (None, [2])]


def test_polars_needs_no_pyarrow():
    code = f"""import sys; sys.modules["pyarrow"] = None
import polars
from jaxvbgf.samples.prepare import prepare
print(prepare(polars.DataFrame({COLUMNS}), where="sex=F").samples[0].length)"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[5.]\n"


def test_a_polars_time_keeps_its_local_day():
    caught = pl.Series([datetime.datetime(2021, 7, 1)]).dt.replace_time_zone("Europe/Madrid")
    assert prepare(age=[2], length=[5], date=caught, birthday="07-01").samples[0].age.tolist() == [2]


def test_what_is_no_frame_is_refused():
    for data in (pl.Series([1, 2]), object(), [1, 2]):
        with pytest.raises(InputError, match=r"data frame|DataFrame"):
            prepare(data)
