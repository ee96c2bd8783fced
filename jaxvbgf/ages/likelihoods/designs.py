"""The likelihood for each way of sampling, by the name of its option."""

from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.likelihoods.stratified import LengthStratified
from jaxvbgf.ages.likelihoods.truncated import Truncated

DESIGNS: dict[str | None, type[Likelihood]] = {kind.design: kind for kind in (Likelihood, Truncated, LengthStratified)}
