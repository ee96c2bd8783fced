"""The `Settings` of an analysis of aged fish, from its options."""

from dataclasses import replace

from jaxvbgf.ages.inference import season_tests
from jaxvbgf.ages.inference.options import AnalyseOptions
from jaxvbgf.ages.resampling.schemes import FIXED_AGES
from jaxvbgf.analysis.bootstrap import check_size
from jaxvbgf.analysis.settings import INTERVALS, Settings
from jaxvbgf.errors import whole_number
from jaxvbgf.models.evaluate import as_floats


def settings_of(options: AnalyseOptions, usual_replicates: int | None = None) -> Settings:
    """`usual_replicates` replaces a count that the user left at its default."""
    settings = Settings.of(options, usual_replicates, INTERVALS)
    check_size(1, options.bootstrap_starts)
    whole_number("The number of test replicates", options.test, 0, season_tests.MOST_REPLICATES)
    return replace(
        settings,
        resample=options.resample,
        derived=options.derived,
        age_at=tuple(as_floats("age_at", options.age_at).ravel().tolist()),
        functions=options.functions,
        predict=tuple(as_floats("predict", options.predict).ravel().tolist()),
        test_replicates=options.test,
        test_resample=options.resample if options.resample in FIXED_AGES else None,
        checks=options.checks,
    )
