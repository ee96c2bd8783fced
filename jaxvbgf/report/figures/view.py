"""The range over which replicates are drawn."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxvbgf.report.figures import canvas


class View(NamedTuple):
    """The part of a parameter's range that is drawn."""

    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, values: np.ndarray, marks: np.ndarray) -> "View":
        """Nearly all the finite values, and the marks, unless a long tail would squeeze the rest."""
        finite, marks = values[np.isfinite(values)], marks[np.isfinite(marks)]
        if not len(finite):
            return cls(0, 1, False)
        low, first, median, third, high = np.quantile(finite, [0.001, 0.25, 0.5, 0.75, 0.999])
        low, high = min([low, *marks]), max([high, *marks])
        if low > median / 10 > 0 and high > 4 * median:
            return cls(low / 1.1, min(high * 1.1, 30 * median), True)
        if reach := 8 * (third - first):
            low, high = max(low, first - reach), min(high, third + reach)
        room = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 0.1
        return cls(low - room, high + room, False)

    def apply(self, ax: Axes, which: str, ticks: int) -> None:
        if self.log:
            canvas.log_scale(ax, which, self.low, self.high)
        else:
            getattr(ax, f"{which}axis").set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
            ax.ticklabel_format(axis="x" if which == "x" else "y", useOffset=False)
        ax.set(**{f"{which}lim": (self.low, self.high)})
