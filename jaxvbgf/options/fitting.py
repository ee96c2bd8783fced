"""The options that every kind of data has for its constraints, its intervals and running."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from jaxvbgf.options.declaring import CliFlag, Options, option
from jaxvbgf.options.values import read_bounds, read_priors, read_values
from jaxvbgf.progress import Progress

if TYPE_CHECKING:
    from jaxvbgf.models.constraints import Bounds


class Constraints(Options, panel="Model"):
    bounds: Bounds | None = option(
        None,
        "The range to which a parameter is kept.",
        CliFlag("NAME=LO:HI", "--bound", repeated=True, read=read_bounds, help="Such as K=0.1:1 or Linf=:80."),
        python="By name, a (lower, upper) pair, with None for no bound.",
    )
    fixed: Mapping[str, float] | None = option(
        None,
        "The value at which a parameter is held.",
        CliFlag("NAME=VALUE", "--fix", repeated=True, read=partial(read_values, flag="--fix"), help="Such as Linf=80."),
        python="By name.",
    )


class Priors(Options, panel="Priors"):
    priors: Mapping[str, str] | None = option(
        None,
        "What is known of a parameter: normal(mean, SD), lognormal(median, SD of the logarithm) or uniform(low, high).",
        CliFlag(
            "NAME=PRIOR",
            "--prior",
            repeated=True,
            read=read_priors,
            help='Such as "Linf=normal(70, 10)". It gives a posterior.',
        ),
        python="By name. A fit is then the posterior mode, and an analysis samples the posterior.",
    )


class Draws(Priors, panel="Priors"):
    draws: int = option(4000, "Draws from the posterior, if there are priors.", CliFlag("N"))


class Intervals(Options, panel="Intervals"):
    bootstrap: int = option(9999, "Replicates of each fit, or 0 for none.", CliFlag("N"))
    level: float = option(0.95, "The level of the intervals and bands.", CliFlag("SHARE"))


class CaseIntervals(Options, panel="Intervals"):
    bootstrap_starts: int | None = option(None, "Starts for each replicate: 1 to 8 by default.", CliFlag("N", type=int))
    interval: str = option("percentile", "Of the bootstrap: percentile or bca.", CliFlag("KIND"))
    profile: bool = option(False, "Add profile-likelihood intervals.", CliFlag())


class Seed(Options, panel="Intervals"):
    seed: int = option(1, "The same seed gives the same answer.", CliFlag("S"))


class Running(Options, panel="Running"):
    device: str | None = option(None, "cpu or gpu. By default, large jobs go to a GPU if JAX has one.", CliFlag("NAME"))


class Bar(Options):
    progress: Progress = option(
        None, "False for no bar, True for one outside a terminal too, or a function of (done, total)."
    )
