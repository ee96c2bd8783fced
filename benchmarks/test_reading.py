"""Reading and checking a file with groups and dates. The time should be linear in its rows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.samples.prepare import prepare
from jaxvbgf.samples.sample import Prepared
from jaxvbgf.tables.read import read_table


@pytest.mark.parametrize("rows", [100_000, 1_000_000])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")], ids=["commas", "semicolons"])
def test_reading(benchmark: Any, tmp_path: Path, rows: int, sep: str, decimal: Any) -> None:
    rng = np.random.default_rng(1)
    rings, day = rng.integers(0, 10, rows), rng.integers(0, 365, rows)
    length = 500 * (1 - np.exp(-0.3 * (rings + day / 365 + 1))) * rng.lognormal(0, 0.08, rows)
    columns = {
        "site": rng.choice([f"site {i}" for i in range(10)], rows),
        "date": np.datetime64("2021-01-01") + day,
        "age": rings,
        "length": length.round(1),
    }
    path = tmp_path / "fish.csv"
    pd.DataFrame(columns).to_csv(path, index=False, sep=sep, decimal=decimal)

    def read() -> Prepared:
        return prepare(read_table(path), by="site", date="date")

    benchmark.group = "scaling"
    benchmark.extra_info.update(size=rows, series=f"rows read, separated by {sep}")
    prepared = benchmark.pedantic(read, rounds=1 if rows > 100_000 else 2)
    assert sum(len(sample.age) for sample in prepared.samples) == rows
