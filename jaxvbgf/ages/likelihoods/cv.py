"""A standard deviation in proportion to mean length, as stock assessments assume. σ is the CV."""

from jaxvbgf.ages.likelihoods.base import ErrorModel, Values


class ConstantCV(ErrorModel):
    name = "cv"
    description = "a constant CV"
    residual_scale = "share of the mean"
    positive = True

    def spread(self, expected: Values) -> Values:
        return expected


ERROR = ConstantCV()
