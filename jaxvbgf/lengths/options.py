"""The options of fitting length frequencies. None leaves one to the data."""

from jaxvbgf.lengths.samples.options import Columns
from jaxvbgf.options.declaring import CliFlag, Options, Usual, UsualName, option
from jaxvbgf.options.fitting import Bar, CaseIntervals, Constraints, Draws, Intervals, Priors, Running, Seed
from jaxvbgf.options.reading import Groups, Reading
from jaxvbgf.options.searching import WholeSearch


class Curve(Constraints, panel="Model"):
    model: str = option(
        UsualName("typical"),
        "typical, somers or pauly. If none is named, an analysis by the mixture compares them.",
        CliFlag("NAME"),
    )
    method: str = option(
        "elefan",
        "elefan, a score; or mixture, a likelihood, which is the more accurate; or for an analysis, both.",
        CliFlag("NAME"),
    )


class Recruitments(Options, panel="Model"):
    recruitments: int | None = option(
        None, "Cohorts that a mixture has in a year: 1 or 2. By default, from the data.", CliFlag("N", type=int)
    )


class Score(Options, panel="ELEFAN's score"):
    ma: int | None = option(None, "Bins in the moving average; odd. By default, from the data.", CliFlag("N", type=int))
    max_age: float | None = option(
        None, "Years for which a cohort is followed. By default, to 95% of Linf.", CliFlag("YEARS", type=float)
    )
    flag_out: bool = option(
        True, "Count a peak once (the default), or each bin hit.", CliFlag(name="--flag-out/--no-flag-out")
    )
    damp: bool = option(False, "Lower the peaks that hold few fish.", CliFlag())


class Search(Options, panel="ELEFAN's search"):
    restarts: int | None = option(
        None, "Of the search. By default 160 to 1,024, with more for a smaller table.", CliFlag("N", type=int)
    )
    sensitivity: bool = option(
        True,
        "Also search at neighbouring bin widths and moving averages (the default).",
        CliFlag(name="--sensitivity/--no-sensitivity"),
    )


class Resampling(Intervals, panel="Intervals"):
    bootstrap: int = option(
        Usual(200), "Replicates of each fit (999 by default for the mixture), or 0 for none.", CliFlag("N", type=int)
    )
    bootstrap_restarts: int | None = option(
        None, "Restarts for each replicate: 8 to 16 by default.", CliFlag("N", type=int)
    )


class FitOptions(Columns, Reading, Curve, Recruitments, Priors, WholeSearch, Score, Search, Seed, Running, Bar):
    """The options of `fit_lengths`."""


class AnalyseOptions(FitOptions, Groups, Draws, Resampling, CaseIntervals):
    """The options of `analyse_lengths`."""


class CommandOptions(AnalyseOptions):
    """The options of `jaxvbgf lengths`."""

    method: str = "both"
