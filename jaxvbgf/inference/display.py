"""How results show themselves in a terminal and a notebook."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd


def freeze(*values: Any) -> None:
    """Make the arrays among `values` read-only."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.6g}"
        return ", ".join(value) if isinstance(value, tuple) else value

    return table.map(cell)


class Shown:
    """A result made of sentences and tables."""

    def _parts(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        getattr(self, "__post_init__", lambda: None)()

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(part, 100, subsequent_indent="  ")
            if isinstance(part, str)
            else _readable(part).to_string(index=not isinstance(part.index, pd.RangeIndex))
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else _readable(part).to_html(index=not isinstance(part.index, pd.RangeIndex), border=0)
            for part in self._parts()
        )
