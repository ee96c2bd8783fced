"""Write the simulated tables of the joint example that ships:

python -m scripts.make_joint_example jaxvbgf/data
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxvbgf as vb

TRUTH = {"model": "somers", "Linf": 60, "K": 0.35, "t0": -0.2, "C": 0.7, "ts": 0.55, "Z": 0.7, "L50": 16}
SAMPLING = {"aged": 120, "animals": 120, "dates": 12, "fish_per_date": 100}


def example() -> dict[str, pd.DataFrame]:
    every = vb.Study(kind="joint", truth=TRUTH, sampling=SAMPLING, seed=1).dataset()
    ages, tags, lengths = (every[every["kind"] == kind].dropna(axis=1) for kind in ("ages", "tags", "lengths"))
    classes = lengths.assign(length=2 * np.floor(lengths["length"] / 2) + 1)
    return {
        "ages": ages[["age", "length"]].round({"age": 3, "length": 1}),
        "tags": tags[["l1", "l2", "t1", "t2"]].round({"l1": 1, "l2": 1, "t1": 3, "t2": 3}),
        "lengths": classes.groupby(["date", "length"]).size().rename("count").reset_index(),
    }


if __name__ == "__main__":
    for kind, table in example().items():
        table.to_csv(Path(sys.argv[1]) / f"joint_{kind}.csv", index=False, lineterminator="\n")
