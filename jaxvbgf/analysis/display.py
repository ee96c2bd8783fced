"""How results show themselves in a terminal and a notebook, and how they are pickled and saved."""

import html
import os
import pkgutil
import textwrap
from dataclasses import fields
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from jaxvbgf.encoding import for_stdout
from jaxvbgf.errors import InputError
from jaxvbgf.moved import upgraded
from jaxvbgf.wording import HAD_NO_EFFECT

PICKLE_VERSION = 4  # a pickle that names none has version 1


def freeze(*values: object) -> None:
    """Make the arrays among `values` read-only."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: object) -> object:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.6g}"
        return ", ".join(value) if isinstance(value, tuple) else value

    return table.map(text)


class Shown:
    """A result made of sentences and tables. It is a frozen dataclass."""

    last_changed: ClassVar[int] = 1  # the version of pickles from which its fields have had today's meanings

    def parts(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the fields, without what is merely cached."""
        return {"format_version": PICKLE_VERSION} | {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, object]) -> None:
        """A field that a later version added takes its default."""
        version = state.pop("format_version", 1)
        if not isinstance(version, int) or version > PICKLE_VERSION:
            raise InputError(f"This result was pickled by a later jaxvbgf (format {version}). Upgrade to open it.")
        self.__dict__.update(upgraded(self, state) if version < self.last_changed else state)
        getattr(self, "__post_init__", lambda: None)()

    def _all_parts(self) -> list[str | pd.DataFrame]:
        """Its parts, and then what its record says of options that nothing could use."""
        notes = (getattr(self, "source", None) or {}).get("notes", ())
        return [*self.parts(), *(note for note in notes if HAD_NO_EFFECT in note)]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(part, 100, subsequent_indent="  ")
            if isinstance(part, str)
            else _readable(part).to_string(index=not isinstance(part.index, pd.RangeIndex))
            for part in self._all_parts()
        )
        return for_stdout("\n".join(lines))

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else _readable(part).to_html(index=not isinstance(part.index, pd.RangeIndex), border=0)
            for part in self._all_parts()
        )


class Saveable(Shown):
    """A result that `vb.load` can open again."""

    kind: ClassVar[str]  # the name of its `Format`

    def save(self, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
        """Write the folder of `--out`: a report, tables, figures and results.json. Returns the report's path.

        A path that ends in .json gets that file alone. `replicates` adds every bootstrap replicate as CSV.
        """
        # Results know nothing of files. The writer is looked up by name, as pandas does with its plotting.
        return pkgutil.resolve_name("jaxvbgf.report.formats:save")(self, Path(path), replicates=replicates)
