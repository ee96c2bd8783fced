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
    from jaxvbgf.ages.calls import analyse, compare, fit
    from jaxvbgf.ages.extended.fit import ExtendedFit
    from jaxvbgf.ages.inference.bootstrap import Bootstrap
    from jaxvbgf.ages.inference.calls import compare_groups
    from jaxvbgf.ages.inference.comparison import Comparison
    from jaxvbgf.ages.inference.fit import Fit
    from jaxvbgf.ages.inference.group_tests import GroupComparison
    from jaxvbgf.ages.inference.many import fit_many
    from jaxvbgf.ages.inference.results import Entry, Results
    from jaxvbgf.ages.inference.season_tests import BootstrapTest, bootstrap_test
    from jaxvbgf.ages.likelihoods.base import ErrorModel
    from jaxvbgf.ages.samples.age_column import decimal_age
    from jaxvbgf.analysis.flags import Flag
    from jaxvbgf.bayes.posterior import Posterior, PriorFit
    from jaxvbgf.joint.analyse import analyse_joint, fit_joint
    from jaxvbgf.joint.fit import JointFit
    from jaxvbgf.lengths.analyse import analyse_lengths, fit_lengths
    from jaxvbgf.lengths.mixture.fit import MixtureFit
    from jaxvbgf.models.base import Model, Parameter, stack
    from jaxvbgf.models.custom import custom_model
    from jaxvbgf.models.evaluate import curve, t_prime
    from jaxvbgf.report.formats import load
    from jaxvbgf.simulation.results import StudyResults
    from jaxvbgf.simulation.study import Study
    from jaxvbgf.studies import read_study, simulate
    from jaxvbgf.tables.read import read_table
    from jaxvbgf.tags.analyse import analyse_tags, fit_tags
    from jaxvbgf.tags.bootstrap import TagBootstrap
    from jaxvbgf.tags.fit import TagFit
    from jaxvbgf.tags.individual.fit import IndividualFit
    from jaxvbgf.tags.results import TagResults
    from jaxvbgf.tags.with_covariates.fit import IncrementsFit

moved.register()

_HOMES = {
    "Bootstrap": "ages.inference.bootstrap",
    "BootstrapTest": "ages.inference.season_tests",
    "Comparison": "ages.inference.comparison",
    "Entry": "ages.inference.results",
    "ErrorModel": "ages.likelihoods.base",
    "ExtendedFit": "ages.extended.fit",
    "Fit": "ages.inference.fit",
    "Flag": "analysis.flags",
    "GroupComparison": "ages.inference.group_tests",
    "IncrementsFit": "tags.with_covariates.fit",
    "IndividualFit": "tags.individual.fit",
    "JointFit": "joint.fit",
    "MixtureFit": "lengths.mixture.fit",
    "Model": "models.base",
    "Parameter": "models.base",
    "Posterior": "bayes.posterior",
    "PriorFit": "bayes.posterior",
    "Results": "ages.inference.results",
    "Study": "simulation.study",
    "StudyResults": "simulation.results",
    "TagBootstrap": "tags.bootstrap",
    "TagFit": "tags.fit",
    "TagResults": "tags.results",
    "analyse": "ages.calls",
    "analyse_joint": "joint.analyse",
    "analyse_lengths": "lengths.analyse",
    "analyse_tags": "tags.analyse",
    "bootstrap_test": "ages.inference.season_tests",
    "compare": "ages.calls",
    "compare_groups": "ages.inference.calls",
    "curve": "models.evaluate",
    "custom_model": "models.custom",
    "decimal_age": "ages.samples.age_column",
    "fit": "ages.calls",
    "fit_joint": "joint.analyse",
    "fit_lengths": "lengths.analyse",
    "fit_many": "ages.inference.many",
    "fit_tags": "tags.analyse",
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
    "ExtendedFit",
    "Fit",
    "Flag",
    "GroupComparison",
    "IncrementsFit",
    "IndividualFit",
    "InputError",
    "JointFit",
    "MixtureFit",
    "Model",
    "Parameter",
    "Posterior",
    "PriorFit",
    "Results",
    "Study",
    "StudyResults",
    "TagBootstrap",
    "TagFit",
    "TagResults",
    "__version__",
    "analyse",
    "analyse_joint",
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
    "fit_joint",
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
