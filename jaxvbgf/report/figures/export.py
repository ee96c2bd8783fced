"""Figures as PNG and SVG, drawn away from pyplot and from the user's Matplotlib settings."""

import io
import warnings
from collections.abc import Callable
from typing import NamedTuple

from matplotlib import style
from matplotlib.figure import Figure

# Text stays text in the SVG, and the same figure gives the same bytes.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "jaxvbgf"}
_DPI = 200
_COMPRESSION = 3  # of 9. The default, 6, takes twice as long.


class Images(NamedTuple):
    png: bytes
    svg: bytes
    lacks_glyphs: bool  # the PNG shows a box for some character


def filled(draw: Callable[[Figure], object]) -> Figure:
    """`draw` fills an empty figure."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings(record=True):
        figure = Figure(dpi=_DPI)
        draw(figure)
    return figure


def export(figure: Figure) -> Images:
    png, svg = io.BytesIO(), io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing|Matplotlib currently does not support")
        if engine := figure.get_layout_engine():  # lay out once, for both formats
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": _COMPRESSION})
        figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Date": None})
    return Images(png.getvalue(), svg.getvalue(), any("Glyph" in str(warning.message) for warning in caught))


def render(draw: Callable[[Figure], object]) -> Images:
    return export(filled(draw))
