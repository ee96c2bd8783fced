"""The three figures of Ogle (2017), drawn from this package's functions and fits."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

import jaxvbgf as vb
from jaxvbgf.files import write_atomically
from jaxvbgf.report.figures import canvas, curves
from jaxvbgf.report.figures.export import render

SOMERS = {"Linf": 30, "K": 0.3, "t0": -0.1, "ts": 0.05}
DEPTHS = (0, 0.5, 1, 2)  # no seasons, a slowdown, a momentary stop, and shrinking
PAULY = {"Linf": 30, "Kpr": 0.35, "t0": -0.1, "ts": 0.05, "NGT": 0.3}
AGES = np.linspace(0, 5, 1001)
FORK, STANDARD = "Fork length (cm)", "Standard length (mm)"
PANELS = {
    "bonito": ("Australian bonito", FORK),
    **{f"site{site}": (f"Mosquitofish, site {site}", STANDARD) for site in (2, 4, 9)},
}


def somers(figure: Figure) -> None:
    """Figure 1: the depth of the winter slowdown."""
    _, (ax,) = canvas.panels(figure, [[0]], (5.8, 4.0))
    for depth, look in zip(DEPTHS, canvas.looks(["a fourth"]).values(), strict=True):
        lengths = vb.curve("somers", AGES, SOMERS | {"C": depth})
        ax.plot(AGES, lengths, color=look["color"], linestyle=look["linestyle"], label=f"C = {depth:g}")
    ax.set(xlim=AGES[[0, -1]], ylim=(0, None))
    canvas.label(ax, curves.AGE, "Length")
    ax.legend(frameon=False, loc="lower right", handlelength=2.6)


def pauly(figure: Figure) -> None:
    """Figure 2: the periods of no growth, in which t′ stands still."""
    _, (ax,) = canvas.panels(figure, [[0]], (5.8, 4.2))
    ts, ngt = PAULY["ts"], PAULY["NGT"]
    pause = curves.shade_pauses(ax, ts, ngt, *AGES[[0, -1]])
    ax.plot(AGES, vb.curve("pauly", AGES, PAULY), color=canvas.looks([])["pauly"]["color"])
    ax.set(xlim=AGES[[0, -1]], ylim=(0, None))
    canvas.label(ax, "Age, t (years)", "Length")
    years = np.arange(AGES[-1] + 1)
    above = ax.secondary_xaxis("top")
    above.set_xticks(years, [f"{adjusted:.1f}" for adjusted in vb.t_prime(years, ts, ngt)], fontsize=canvas.SMALL)
    above.set_xlabel("Age without the periods of no growth, t′ (years)", fontsize=canvas.TEXT)
    ax.legend([pause], ["No growth"], loc="lower right", framealpha=1)


def data_sets(fits: dict[str, list[vb.Fit]], figure: Figure) -> None:
    """Figure 3: each data set with its three fits."""
    _, axes = canvas.panels(figure, canvas.grid(len(PANELS), 2), (7.2, 6.4))
    keys: dict[str, Artist] = {}
    for ax, (name, (title, length)) in zip(axes, PANELS.items(), strict=True):
        vb.plot.curves(fits[name], ax=ax)
        if legend := ax.get_legend():  # one serves all four panels
            keys |= {text.get_text(): key for text, key in zip(legend.texts, legend.legend_handles, strict=True) if key}
            legend.remove()
        canvas.label(ax, curves.AGE, length, title)
    canvas.legend(figure, axes[0], keys, len(keys))


def draw(folder: Path, fits: dict[str, list[vb.Fit]]) -> list[Path]:
    """Write figure1 to figure3 as PNG and SVG. `fits` has the typical, somers and pauly fit for each of PANELS."""
    folder.mkdir(parents=True, exist_ok=True)
    figures: list[Callable[[Figure], None]] = [somers, pauly, partial(data_sets, fits)]
    paths = []
    for number, figure in enumerate(figures, 1):
        images = render(figure)
        for kind, content in (("png", images.png), ("svg", images.svg)):
            paths.append(folder / f"figure{number}.{kind}")
            write_atomically(paths[-1], content)
    return paths
