"""`fit`, `compare` and `analyse`. Each hands its options to the fast path of one curve, or to the extended model."""

from types import ModuleType

from jaxvbgf.ages.inference import calls as one_curve
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.options import AnalyseOptions, CompareOptions, FitOptions
from jaxvbgf.ages.inference.request import factors_of_sampling
from jaxvbgf.ages.inference.results import Results
from jaxvbgf.ages.likelihoods.catalogue import LINEAR
from jaxvbgf.bayes.allowing import allows_priors
from jaxvbgf.options.declaring import takes


def _calls_for(options: CompareOptions | FitOptions) -> ModuleType:
    """Each has `fit`, `compare` and `analyse`. The extended model is imported only when it is asked for."""
    varies = any(given is not None and given != {} for given in (options.covariates, options.varying))
    several_designs = len(factors_of_sampling(options)) > 1
    extended = varies or several_designs or options.misread or options.robust is not False or options.error == LINEAR
    if not extended:
        return one_curve
    from jaxvbgf.ages.extended import calls

    return calls


@takes(FitOptions, mistakes={"by": "fit takes one group of fish. For several, use compare or compare_groups."})
@allows_priors("fit")
def fit(options: FitOptions) -> Fit:
    """Fit a growth curve at its global optimum. No starting values are needed.

    A column is given by its name, or as an array. With `covariates`, `varying`, `readings`, `ageing_cv`, `robust` or
    `error="linear"`, or a sampling design beside another, `weights` or `random_effect`, the result is an `ExtendedFit`.
    """
    return _calls_for(options).fit(options)


@takes(CompareOptions)
@allows_priors("compare")
def compare(options: CompareOptions) -> Comparison:
    """Fit models to each group of `by`, and give a verdict on them.

    What cannot be fitted is warned of and listed in `skipped`, and the rest goes on.
    """
    return _calls_for(options).compare(options)


@takes(AnalyseOptions)
@allows_priors("analyse")
def analyse(options: AnalyseOptions) -> Results:
    """Fit models to each group, with intervals and a verdict: all that `jaxvbgf fit` does.

    `.save(folder)` then writes the report.
    """
    return _calls_for(options).analyse(options)
