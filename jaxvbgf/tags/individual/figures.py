"""Tagged animals on the curve of length at age."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from jaxvbgf.parameters.growth import Zero
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.tags.individual.fit import placed

_MOST_ANIMALS = 600
_COLOUR = "#44AA99"


def animals(ax: Axes, fit: SummedFit) -> dict[str, Artist]:
    """Each as a line through its captures, at its likely ages."""
    captures = placed(fit)
    if fit.problem.position == "t0":
        captures["age"] += fit.problem.zeros(fit.predictors_at(None), Zero.READING)
    lines = np.split(captures[["age", "length"]].to_numpy(), np.flatnonzero(np.diff(captures["animal"])) + 1)
    ax.add_collection(
        LineCollection(lines[:: -(-len(lines) // _MOST_ANIMALS)], colors=_COLOUR, lw=0.6, alpha=0.6, zorder=1)
    )
    ax.autoscale_view()
    return {"Tagged, at likely ages": Line2D([], [], color=_COLOUR, lw=0.8)}
