"""Results of length frequencies as finished text: the tables and sentences that the terminal and the report share."""

import pandas as pd

from jaxvbgf.lengths.bootstrap import CAUTION
from jaxvbgf.lengths.elefan.search import NEARLY
from jaxvbgf.lengths.fit import LengthFit
from jaxvbgf.lengths.parameters import MODELS, PHI_PRIME, parameters_of
from jaxvbgf.lengths.results import LengthEntry, LengthResults
from jaxvbgf.report.cells import NOTHING, number
from jaxvbgf.samples.dates import calendar_date

_SHOWN = {PHI_PRIME: "φ′"}


def shown(name: str) -> str:
    return _SHOWN.get(name, name)


def estimates_table(entry: LengthEntry, level: float) -> pd.DataFrame:
    fit, parameters = entry.fit, parameters_of(MODELS[entry.fit.model])
    rows = {}
    for name, row in entry.estimates(level).to_dict("index").items():
        cells = {"estimate": number(row["estimate"])}
        if name in parameters and parameters[str(name)].angle:
            cells["estimate"] += f" ({calendar_date(row['estimate'], '01-01')})"
        if name in parameters and name not in fit.setup.free:
            cells["nearly as good"] = "fixed"
        else:
            cells["nearly as good"] = f"{number(row['near_lower'])} to {number(row['near_upper'])}"
            if entry.bootstrap is not None:
                cells[f"{100 * level:g}% interval"] = f"{number(row['lower'])} to {number(row['upper'])}"
                cells["search noise"] = NOTHING if pd.isna(row["search_noise"]) else f"{row['search_noise']:.0%}"
        rows[shown(str(name))] = cells
    return pd.DataFrame(list(rows.values()), list(rows)).fillna("")


def sensitivity_table(fit: LengthFit) -> pd.DataFrame:
    """Scores are left out, because they cannot be compared between settings."""
    table = fit.sensitivity
    labels = [f"{row['bin']:g}, {row['ma']:g}" for _, row in table.iterrows()]
    labels[0] += " (used)"
    values = table.drop(columns=["bin", "ma", "score"]).rename(columns=shown)
    return values.map(number).set_axis(pd.Index(labels, name="bin, MA"))


def captions(results: LengthResults) -> list[str]:
    """How to read the tables of estimates."""
    sentences = [f"Nearly as good: the range among curves with at least {NEARLY:.0%} of the best score."]
    if any(entry.bootstrap for entry in results.entries):
        sentences += ["Search noise: the share of the interval's width that the search alone would give.", CAUTION]
    if MODELS[results.fits[0].model].seasonal:
        sentences.append("A seasonal curve is freer to score well, so a higher score is no evidence of seasons.")
    return sentences
