"""The options that say which columns hold ages and lengths, and how the fish were sampled."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxvbgf.options.covariates import Formulae
from jaxvbgf.options.declaring import CliFlag, Options, option
from jaxvbgf.options.reading import Groups, Rows
from jaxvbgf.options.values import read_varying

if TYPE_CHECKING:
    from jaxvbgf.ages.samples.common import Common
    from jaxvbgf.ages.samples.length_classes import LengthBins, Measured
    from jaxvbgf.samples.covariates.reading import Varying
    from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec


class Columns(Options, panel="Input"):
    age: ColumnSpec | None = option(None, "The column of ages. By default, the obvious one.", CliFlag("COL"))
    length: ColumnSpec | None = option(
        None, "The column of lengths, or L1:L6 for one at each annulus. By default, the obvious one.", CliFlag("COL")
    )
    weights: ColumnSpec | None = option(
        None, "A column of positive weights, in inverse proportion to each fish's variance.", CliFlag("COL")
    )
    cluster: ColumnSpec | None = option(
        None, "The haul or other unit that fish were sampled in, for resampling clusters.", CliFlag("COL")
    )
    random_effect: ColumnsSpec | None = option(
        None,
        "Fish of one haul, visit or age share a deviation from the curve. Several columns are combined.",
        CliFlag("COL", repeated=True, panel="Model"),
    )
    age_unit: str = option("years", "years, months, weeks or days.", CliFlag("UNIT"))
    date: ColumnsSpec | None = option(
        None,
        "Capture dates, to turn ring counts into decimal ages.",
        CliFlag("COL"),
        python="One column of dates or months, or the (year, month) or (year, month, day) columns.",
    )
    birthday: str | None = option(None, "When fish turn a year older. With dates, 01-01 by default.", CliFlag("MM-DD"))


class Sampling(Options, panel="How the fish were sampled"):
    count: ColumnSpec | None = option(None, "How many fish each row stands for.", CliFlag("COL"))
    min_length: float | ColumnSpec | None = option(
        None, "The length below which fish were not sampled, or a column of each fish's limit.", CliFlag("LENGTH")
    )
    length_bins: LengthBins | None = option(
        None,
        "Fish were chosen for ageing by length class: the width, or edges A,B,C.",
        CliFlag("WIDTH"),
        python="Rows with a length and no age are the fish that were only measured.",
    )
    measured: Measured | None = option(
        None,
        "All the measured fish, the aged ones included, if they are in a second table.",
        CliFlag("FILE"),
        python="An array of their lengths will do.",
    )


class GroupsOfFish(Groups, panel="How the fish were sampled"):
    common: Common = option(
        None, "Fish with this label, such as U or '', join every group.", CliFlag("LABEL", repeated=True)
    )


class Variation(Formulae, panel="Growth that varies"):
    varying: Varying | None = option(
        None,
        "The parameters of which each fish, lake or cohort has its own, for one or two such columns.",
        CliFlag("COL=NAME,NAME", "--vary", repeated=True, read=read_varying, help="Such as fish=Linf,K."),
        python='By column: {"fish": ["Linf", "K"]}.',
    )


class AgeingError(Options, panel="Ages that are misread"):
    readings: ColumnsSpec | None = option(
        None,
        "Two or more readings of each fish's age, in place of the age. The fit allows for their error.",
        CliFlag("COL", "--reading", repeated=True),
        python="A fish that was read once has gaps in the others.",
    )
    ageing_cv: float | None = option(
        None, "The CV of a reading, if it is known, such as 0.1. One reading is then enough.", CliFlag("CV", type=float)
    )

    @property
    def misread(self) -> bool:
        return self.readings is not None or self.ageing_cv is not None


class AgeTable(Columns, Sampling, Variation, AgeingError, GroupsOfFish, Rows):
    """What `prepare` takes."""
