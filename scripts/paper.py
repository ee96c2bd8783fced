"""The twelve fits of Ogle (2017), and what that paper prints for them."""

import functools
from pathlib import Path

import pandas as pd

import jaxvbgf as vb

DATA = ("bonito", "site2", "site4", "site9")
MODELS = ("typical", "somers", "pauly")
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


@functools.cache
def fish(data: str) -> pd.DataFrame:
    """Columns age and length."""
    if data == "bonito":
        return vb.datasets.load("bonito").rename(columns={"fl": "length"})[["age", "length"]]
    table = vb.datasets.load("mosquitofish")
    return table[table["sitenum"] == int(data.removeprefix("site"))][["age2", "sl"]].set_axis(["age", "length"], axis=1)


def bounds(data: str, model: str) -> dict[str, tuple[float, float]]:
    """The paper holds C to 1 or less for bonito alone."""
    return {"C": (0, 1)} if (data, model) == ("bonito", "somers") else {}


@functools.cache
def fit(data: str, model: str) -> vb.Fit:
    return vb.fit(fish(data), age="age", length="length", model=model, bounds=bounds(data, model))
