"""Fit fish growth curves on JAX.

Names load on first use, so that importing the package is quick and starts neither JAX nor pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.version import __version__

if TYPE_CHECKING:
    import jaxvbgf.datasets as datasets
    import jaxvbgf.plot as plot
    from jaxvbgf.inference.bootstrap import Bootstrap
    from jaxvbgf.inference.comparison import compare
    from jaxvbgf.inference.fitting import fit
    from jaxvbgf.inference.group_tests import compare_groups
    from jaxvbgf.inference.many import fit_many
    from jaxvbgf.inference.result import Fit
    from jaxvbgf.inference.season_tests import bootstrap_test
    from jaxvbgf.models.custom import custom_model
    from jaxvbgf.models.evaluate import curve, t_prime
    from jaxvbgf.report.stored import load
    from jaxvbgf.samples.dates import decimal_age
    from jaxvbgf.simulation.study import Study
    from jaxvbgf.studies import read_study, simulate
    from jaxvbgf.tables.read import read_table

_HOMES = {
    "Bootstrap": "inference.bootstrap",
    "Fit": "inference.result",
    "bootstrap_test": "inference.season_tests",
    "compare": "inference.comparison",
    "compare_groups": "inference.group_tests",
    "curve": "models.evaluate",
    "custom_model": "models.custom",
    "decimal_age": "samples.dates",
    "fit": "inference.fitting",
    "fit_many": "inference.many",
    "load": "report.stored",
    "read_table": "tables.read",
    "read_study": "studies",
    "simulate": "studies",
    "Study": "simulation.study",
    "t_prime": "models.evaluate",
}

__all__ = [
    "Bootstrap",
    "DataWarning",
    "Fit",
    "InputError",
    "Study",
    "__version__",
    "bootstrap_test",
    "compare",
    "compare_groups",
    "curve",
    "custom_model",
    "datasets",
    "decimal_age",
    "fit",
    "fit_many",
    "load",
    "plot",
    "read_study",
    "read_table",
    "simulate",
    "t_prime",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name not in _HOMES:
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
