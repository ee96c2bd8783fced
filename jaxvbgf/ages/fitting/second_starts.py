"""A refit that is slow is in a flat valley, which may hold a second optimum. It gets one more start there.

These rules serve both the host and a kernel.
"""

from jaxvbgf.ages.likelihoods.base import Values
from jaxvbgf.models.base import Model
from jaxvbgf.solver.status import Status

SLOW = 7  # steps


def second_is_better(model: Model, x: Values, cost: Values, status: Values, first_cost: Values) -> Values:
    """Which of the second fits, with points x [fit, coordinate], take the place of the first."""
    return (status == Status.CONVERGED.value) & (cost < first_cost * (1 - 1e-7)) & ~model.staircases.single_step(x)
