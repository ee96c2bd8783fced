"""Fit fish growth curves on JAX.

Names load on first use, so that importing the package is quick and starts neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING

from jaxvbgf import moved
from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.version import __version__

if TYPE_CHECKING:
    import jaxvbgf.datasets as datasets
    import jaxvbgf.plot as plot
    from jaxvbgf.inference.analyse import analyse
    from jaxvbgf.inference.bootstrap import Bootstrap
    from jaxvbgf.inference.calls import compare, compare_groups, fit
    from jaxvbgf.inference.comparison import Comparison
    from jaxvbgf.inference.fit import Fit
    from jaxvbgf.inference.flags import Flag
    from jaxvbgf.inference.group_tests import GroupComparison
    from jaxvbgf.inference.lengths.analyse import analyse_lengths, fit_lengths
    from jaxvbgf.inference.many import fit_many
    from jaxvbgf.inference.results import Entry, Results
    from jaxvbgf.inference.season_tests import BootstrapTest, bootstrap_test
    from jaxvbgf.inference.tags.analyse import analyse_tags, fit_tags
    from jaxvbgf.inference.tags.bootstrap import TagBootstrap
    from jaxvbgf.inference.tags.fit import TagFit
    from jaxvbgf.inference.tags.results import TagResults
    from jaxvbgf.likelihoods.base import ErrorModel
    from jaxvbgf.models.base import Model, Parameter, stack
    from jaxvbgf.models.custom import custom_model
    from jaxvbgf.models.evaluate import curve, t_prime
    from jaxvbgf.report.formats import load
    from jaxvbgf.samples.dates import decimal_age
    from jaxvbgf.simulation.results import StudyResults
    from jaxvbgf.simulation.study import Study
    from jaxvbgf.studies import read_study, simulate
    from jaxvbgf.tables.read import read_table

moved.register()

_HOMES = {
    "Bootstrap": "inference.bootstrap",
    "BootstrapTest": "inference.season_tests",
    "Comparison": "inference.comparison",
    "Entry": "inference.results",
    "ErrorModel": "likelihoods.base",
    "Fit": "inference.fit",
    "Flag": "inference.flags",
    "GroupComparison": "inference.group_tests",
    "Model": "models.base",
    "Parameter": "models.base",
    "Results": "inference.results",
    "Study": "simulation.study",
    "StudyResults": "simulation.results",
    "TagBootstrap": "inference.tags.bootstrap",
    "TagFit": "inference.tags.fit",
    "TagResults": "inference.tags.results",
    "analyse": "inference.analyse",
    "analyse_lengths": "inference.lengths.analyse",
    "analyse_tags": "inference.tags.analyse",
    "bootstrap_test": "inference.season_tests",
    "compare": "inference.calls",
    "compare_groups": "inference.calls",
    "curve": "models.evaluate",
    "custom_model": "models.custom",
    "decimal_age": "samples.dates",
    "fit": "inference.calls",
    "fit_lengths": "inference.lengths.analyse",
    "fit_many": "inference.many",
    "fit_tags": "inference.tags.analyse",
    "load": "report.formats",
    "read_study": "studies",
    "read_table": "tables.read",
    "simulate": "studies",
    "stack": "models.base",
    "t_prime": "models.evaluate",
}

__all__ = [
    "Bootstrap",
    "BootstrapTest",
    "Comparison",
    "DataWarning",
    "Entry",
    "ErrorModel",
    "Fit",
    "Flag",
    "GroupComparison",
    "InputError",
    "Model",
    "Parameter",
    "Results",
    "Study",
    "StudyResults",
    "TagBootstrap",
    "TagFit",
    "TagResults",
    "__version__",
    "analyse",
    "analyse_lengths",
    "analyse_tags",
    "bootstrap_test",
    "compare",
    "compare_groups",
    "curve",
    "custom_model",
    "datasets",
    "decimal_age",
    "fit",
    "fit_lengths",
    "fit_many",
    "fit_tags",
    "load",
    "plot",
    "read_study",
    "read_table",
    "simulate",
    "stack",
    "t_prime",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name not in _HOMES:
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
