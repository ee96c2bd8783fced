"""Write the simulated tagging study that ships with the package, jaxvbgf/data/tags.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

from scripts.check_tags import TRUTHS, simulated

if __name__ == "__main__":
    rng = np.random.default_rng(7)
    animals = simulated("somers", TRUTHS["somers"], rng, 160)
    dates = {
        name: pd.Series(pd.Timestamp("2021-01-01") + pd.to_timedelta(np.round(365.25 * animals[name]), "D"))
        for name in ("t1", "t2")
    }
    table = pd.DataFrame(
        {
            "sex": rng.choice(["F", "M"], len(animals)),
            "release_date": dates["t1"].dt.date,
            "release_length": animals["l1"].round(1),
            "recapture_date": dates["t2"].dt.date,
            "recapture_length": animals["l2"].round(1),
        }
    )
    table.to_csv(Path(__file__).parents[1] / "jaxvbgf" / "data" / "tags.csv", index=False)
