"""The option that every kind of data with covariates has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxvbgf.options.declaring import CliFlag, Options, option
from jaxvbgf.options.values import read_formulas

if TYPE_CHECKING:
    from jaxvbgf.samples.covariates.reading import Formulas


class Formulae(Options, panel="Growth that varies"):
    covariates: Formulas | None = option(
        None,
        "The columns that a parameter depends on, as a formula.",
        CliFlag("NAME=FORMULA", "--covariate", repeated=True, read=read_formulas, help='Such as "Linf=sex + depth".'),
        python='By parameter: {"Linf": "sex + depth"}.',
    )
