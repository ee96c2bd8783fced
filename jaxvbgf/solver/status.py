"""How a fit ended."""

from enum import IntEnum


class Status(IntEnum):
    """Each fit of a batch has its own."""

    RUNNING = 0
    CONVERGED = 1
    STEP_LIMIT = 2
    NOT_FINITE = 3
    UNDERDETERMINED = 4

    @property
    def sentence(self) -> str:
        return {
            Status.RUNNING: "not finished",
            Status.CONVERGED: "converged",
            Status.STEP_LIMIT: "still improving at the step limit",
            Status.NOT_FINITE: "the data or the curve were not finite at the start",
            Status.UNDERDETERMINED: "too few distinct ages, lengths or times of year",
        }[self]
