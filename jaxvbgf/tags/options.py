"""The options of fitting tagged animals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from jaxvbgf.options.covariates import Formulae
from jaxvbgf.options.declaring import CliFlag, Options, Usual, option
from jaxvbgf.options.fitting import Bar, CaseIntervals, Constraints, Draws, Intervals, Priors, Running, Seed
from jaxvbgf.options.reading import Groups, Reading, Rows
from jaxvbgf.options.searching import WholeSearch
from jaxvbgf.options.values import read_numbers

if TYPE_CHECKING:
    from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec

_TERMS = "Any of Francis's nu (growth variability), m (mean measurement error) and p (outliers)."


def _read_terms(text: str) -> list[str]:
    return [term for term in text.replace(",", " ").split() if term != "none"]


class Columns(Options, panel="Input"):
    l1: ColumnSpec | None = option(
        None, "The length at release, or at each capture. By default, the obvious column.", CliFlag("COL")
    )
    l2: ColumnSpec | None = option(None, "The length at recapture.", CliFlag("COL"))
    t1: ColumnSpec | None = option(
        None, "The date or decimal year of release, or of each capture; or the time since the first.", CliFlag("COL")
    )
    t2: ColumnSpec | None = option(None, "The date of recapture.", CliFlag("COL"))
    dt: ColumnSpec | None = option(None, "The time at liberty, in place of t2. Seasons need a date.", CliFlag("COL"))
    dt_unit: str | None = option(
        None,
        "Of elapsed time: years, months, weeks or days. By default, that in the column's name, or years.",
        CliFlag("UNIT"),
    )
    age: ColumnSpec | None = option(
        None, "The age at release in years, where it is known, for individual growth. It may have gaps.", CliFlag("COL")
    )
    id: ColumnsSpec | None = option(
        None,
        "The tag of each animal, to allow for its being recaptured more than once. Several columns are combined.",
        CliFlag("COL", repeated=True),
    )


class OneModel(Options):
    model: str = option("typical", "typical (Fabens), somers or pauly.")
    terms: Sequence[str] = option((), f"{_TERMS} With none, the fit is least squares.")


class SeveralModels(Options, panel="Model"):
    models: str | Sequence[str] | None = option(
        None,
        "By default typical, and also somers and pauly if the dates can show seasons.",
        CliFlag("NAME", "--model", repeated=True),
    )
    terms: Sequence[str] | None = option(
        None,
        f"{_TERMS} By default they are added in that order, and compared.",
        CliFlag("LIST", read=_read_terms, help="Such as nu,m; or none."),
    )


class Curve(Constraints, panel="Model"):
    at: Sequence[float] | None = option(
        None,
        "Two lengths at which to give yearly growth. By default, from the data.",
        CliFlag("A,B", read=partial(read_numbers, flag="--at", example="35,55")),
    )


class Method(Options, panel="Model"):
    method: str = option(
        "increments",
        "increments, as Fabens and Francis fit them; or individual, in which each animal has its own Linf and an "
        "age, and the curve is that of length at age.",
        CliFlag("NAME"),
    )


class TagTable(Columns, Formulae, Groups, Rows):
    """What `prepare_tags` takes."""


class FitOptions(Columns, Reading, OneModel, Method, Formulae, Curve, Priors, WholeSearch, Running):
    """Of `fit_tags`."""


class AnalyseOptions(
    Columns,
    Groups,
    Reading,
    SeveralModels,
    Method,
    Formulae,
    Curve,
    Draws,
    Intervals,
    Seed,
    CaseIntervals,
    WholeSearch,
    Running,
    Bar,
):
    """Of `analyse_tags` and `jaxvbgf tags`."""

    bootstrap: int = option(
        Usual(9999),
        "Replicates of each fit (999 by default for individual growth or with covariates), or 0 for none.",
        CliFlag("N", type=int, panel="Intervals"),
    )
