"""Figures as PNG and SVG, drawn away from pyplot and from the user's Matplotlib settings."""

import contextlib
import io
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

from matplotlib import font_manager, rcParams, style
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxvbgf.quiet import ignoring

_DPI = 200  # of the PNG, and of what is rasterised in the SVG
# Text stays text in the SVG, and is as wide in the PNG. The same figure gives the same bytes.
_SETTINGS = {"svg.fonttype": "none", "text.hinting": "no_hinting", "svg.hashsalt": "jaxvbgf"}
_DRAWING = threading.RLock()  # Matplotlib has one set of settings for all threads


class Images(NamedTuple):
    png: bytes
    svg: bytes
    lacks_glyphs: bool  # the PNG shows a box for some character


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
        figure = Figure(dpi=_DPI)
        draw(figure)
    return figure


def _lay_out(figure: Figure) -> None:
    """Place the panels once for both images. `savefig` would do so again for each."""
    figure.align_labels()
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)


def _lacks_glyphs(text: Text) -> bool:
    """Whether its font lacks one of its characters."""
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    characters = text.get_text().replace("\n", "")
    return not all(font.get_char_index(ord(character)) for character in characters)


def export(figure: Figure) -> Images:
    """The images of a figure from `filled`, which is of no use afterwards."""
    png, svg = io.BytesIO(), io.BytesIO()
    with _our_settings():
        _lay_out(figure)
        figure.savefig(png, format="png", dpi=_DPI)
        figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Date": None})
        drawn = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
        lacks_glyphs = any(_lacks_glyphs(text) for text in drawn)
    return Images(png.getvalue(), svg.getvalue(), lacks_glyphs)


def render(draw: Callable[[Figure], object]) -> Images:
    return export(filled(draw))
