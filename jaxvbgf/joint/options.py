"""The options of a joint fit."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxvbgf.lengths.options import Recruitments
from jaxvbgf.options.covariates import Formulae
from jaxvbgf.options.declaring import CliFlag, Options, Usual, option
from jaxvbgf.options.fitting import Bar, CaseIntervals, Constraints, Draws, Intervals, Priors, Running, Seed
from jaxvbgf.options.reading import Groups, Notes
from jaxvbgf.options.searching import WholeSearch
from jaxvbgf.options.values import read_settings

if TYPE_CHECKING:
    from jaxvbgf.samples.table import Data


def _table(what: str) -> Any:
    return option(None, f"The table of {what}.", CliFlag("FILE"), python="A data frame or a path.")


def _how_to_read(kind: str, call: str, example: str) -> Any:
    flag = f"--{kind}-option"
    return option(
        None,
        f"How to read and model the {kind}: any such keyword of `{call}`; or scale, which multiplies its lengths.",
        CliFlag("NAME=VALUE", flag, repeated=True, read=partial(read_settings, flag=flag), help=f"Such as {example}."),
    )


class SetUp(Options, kw_only=False):
    file: str | os.PathLike[str] | None = option(
        None, "A TOML file with sections [ages], [tags] and [lengths], each with its `file` and its options."
    )


class Tables(SetUp, Formulae, Notes, panel="Input"):
    ages: Data | None = _table("ages and lengths")
    tags: Data | None = _table("tagged animals")
    lengths: Data | None = _table("length frequencies")
    ages_options: Mapping[str, Any] | None = _how_to_read("ages", "fit", "birthday=07-01")
    tags_options: Mapping[str, Any] | None = _how_to_read("tags", "fit_tags", "id=tag")
    lengths_options: Mapping[str, Any] | None = _how_to_read("lengths", "fit_lengths", "scale=0.1")


class OneModel(Options):
    model: str = option("typical", "typical, somers or pauly.")


class SeveralModels(Options, panel="Model"):
    models: str | Sequence[str] | None = option(
        None, "By default typical, somers and pauly.", CliFlag("NAME", "--model", repeated=True)
    )


class FitOptions(Tables, OneModel, Constraints, Recruitments, Priors, WholeSearch, Running):
    """Of `fit_joint`."""


class AnalyseOptions(
    Tables,
    Groups,
    SeveralModels,
    Constraints,
    Recruitments,
    Draws,
    Intervals,
    Seed,
    CaseIntervals,
    WholeSearch,
    Running,
    Bar,
):
    """Of `analyse_joint` and `jaxvbgf joint`."""

    bootstrap: int = option(
        Usual(999), "Replicates of each fit, or 0 for none.", CliFlag("N", type=int, panel="Intervals")
    )
