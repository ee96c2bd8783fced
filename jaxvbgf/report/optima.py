"""The optima that a search found, as a table and as a section of the page."""

import pandas as pd

from jaxvbgf.report.blocks import Section, Table, Text
from jaxvbgf.report.cells import number
from jaxvbgf.wording import count

_MOST_SHOWN = 6


def criteria_first(optima: pd.DataFrame) -> pd.DataFrame:
    """So that those columns stay together where models of different parameters are stacked."""
    first = [name for name in ("delta_aic", "gap", "starts") if name in optima]
    return optima[[*first, *optima.columns.drop(first)]]


def section(optima: pd.DataFrame, tried: int | None) -> Section:
    """Of a fit's `optima`. Each has a column, as there may be many parameters."""
    table = criteria_first(optima).rename(columns={"delta_aic": "ΔAIC"})[:_MOST_SHOWN]
    cells, behind = table.round(12).map(number), table.columns[0]
    cells[behind] = table[behind].map("{:.2f}".format)
    if "starts" in table:
        cells["starts"] = table["starts"].map("{:,}".format)
    cells.index = pd.Index(["estimate", *(f"optimum {place}" for place in range(2, len(table) + 1))])
    words = "The search found one optimum" if len(optima) == 1 else f"These are the best {len(table)} optima"
    if tried:
        words += f", from {count(tried, 'start')}"
    more = f" optima.csv has {len(optima) - len(table)} more." if len(optima) > len(table) else ""
    return Section("The search", [Text(f"{words}.{more}", "quiet"), Table(cells.T)], folded=True)
