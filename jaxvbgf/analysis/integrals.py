"""How near to a far finer integral a fit's own must be, and the flag of one that is not."""

from jaxvbgf.analysis.flags import Flag

# In deviance, which is twice the log-likelihood.
SETTLED = 0.04  # a rule that misses by more gives way to a finer one
TOLERATED = 0.2  # the finest that can be afforded is flagged if it misses by more


def inexact_integral(error: float, over: str, remedy: str) -> Flag:
    """`error` is what a far finer rule adds to the deviance."""
    return Flag(
        "inexact_integral",
        f"The integral over {over} has not settled: a far finer rule moves the log-likelihood by {-error / 2:+.2f}. "
        f"The estimates may owe something to that error, and differences in AIC of about {abs(error):.2g} mean "
        f"nothing. {remedy}",
    )
