"""How a study fits and bootstraps its data sets."""

from dataclasses import dataclass

from jaxvbgf.ages.fitting.problem import Problem


@dataclass(frozen=True, eq=False)
class Method:
    """What is done with each data set."""

    problems: tuple[Problem, ...]
    bootstrap: int
    level: float
    resample: str
    density: int
    auto: bool = False
    unit: str | None = None  # of the random effect, or with `auto`, of the one to consider
    sort_lengths: bool = False
