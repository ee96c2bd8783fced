"""One standard deviation at all lengths: the error of ordinary least squares, and of the paper."""

from jaxvbgf.ages.likelihoods.base import ErrorModel


class Normal(ErrorModel):
    name = "normal"
    description = "normal error"


ERROR = Normal()
