"""The likelihood for each way of sampling, by the name of its option."""

from jaxvbgf.likelihoods.likelihood import Likelihood
from jaxvbgf.likelihoods.stratified import LengthStratified
from jaxvbgf.likelihoods.truncated import Truncated

DESIGNS: dict[str | None, type[Likelihood]] = {kind.design: kind for kind in (Likelihood, Truncated, LengthStratified)}
