"""Figures as PNG and SVG, drawn away from pyplot and from the user's Matplotlib settings."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

from matplotlib import rcParams, style
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from jaxvbgf.quiet import ignoring
from jaxvbgf.report.figures import rulers
from jaxvbgf.report.figures.renderer import POINTS, TwinRenderer

# Text stays text in the SVG, and is as wide in the PNG. The same figure gives the same bytes.
_SETTINGS = {"svg.fonttype": "none", "text.hinting": "no_hinting", "svg.hashsalt": "jaxvbgf"}
_DRAWING = threading.RLock()  # Matplotlib has one set of settings for all threads


class Images(NamedTuple):
    png: bytes
    svg: bytes
    lacks_glyphs: bool  # the PNG shows a box for some character


class _Canvas(FigureCanvasBase):
    """Through it, the layout measures with the renderer that will draw."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        self.renderer = TwinRenderer(*figure.get_size_inches())

    def get_renderer(self) -> TwinRenderer:
        return self.renderer


@contextlib.contextmanager
def _our_settings() -> Iterator[None]:
    """Only the settings that differ are put back, so that what another thread sets meanwhile stays set."""
    with _DRAWING, ignoring():
        theirs = dict(dict.items(rcParams))  # read as a plain dict, or Matplotlib would choose a backend
        style.use(["default", _SETTINGS])
        displaced = {name: theirs[name] for name, ours in dict.items(rcParams) if ours != theirs[name]}
        try:
            yield
        finally:
            rcParams.update(displaced)


def filled(draw: Callable[[Figure], object]) -> Figure:
    """`draw` fills an empty figure."""
    with _our_settings():
        figure = Figure(dpi=POINTS)
        draw(figure)
    return figure


def export(figure: Figure) -> Images:
    """The images of a figure from `filled`, which is of no use afterwards."""
    with _our_settings():
        renderer = _Canvas(figure).renderer
        rulers.install(figure)
        figure.draw(renderer)
        return Images(*renderer.finish(), renderer.lacks_glyphs)


def render(draw: Callable[[Figure], object]) -> Images:
    return export(filled(draw))
