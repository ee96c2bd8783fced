"""One pass over a figure that gives both its SVG and its pixels.

Matplotlib spends more time in finding what to draw than in drawing it. So the figure is drawn once, in the points
that SVG uses, and each stroke is repeated on an enlarged bitmap. Words are measured and rasterised once for all
figures, since the groups of a report share most of theirs.
"""

import base64
import functools
import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform, Transform, TransformedPath

from jaxvbgf.report.figures import png

POINTS, DPI = 72, 200  # in an inch
_ZOOM = DPI / POINTS
_SAME, _TO_PIXELS = IdentityTransform(), Affine2D().scale(_ZOOM)
_MARGIN = 6  # pixels round a word, for letters that overhang


class Target(NamedTuple):
    """Where a stroke is to be drawn."""

    renderer: RendererBase
    pen: GraphicsContextBase
    scale: Transform  # from points to its own units


class Stamp(NamedTuple):
    """A line of text as pixels."""

    pixels: np.ndarray  # rows from the bottom
    left: int  # from the start of its baseline
    bottom: int
    lacks_glyphs: bool


@functools.lru_cache(4096)
def _measure(words: str, font: FontProperties, ismath: bool) -> tuple[float, float, float]:
    """Width, height and descent, in points."""
    return text_to_path.get_text_width_height_descent(words, font, ismath)


@functools.lru_cache(512)
def _stamp(words: str, font: FontProperties, ismath: bool, angle: float, colour: tuple[float, ...]) -> Stamp:
    width, height, descent = _measure(words, font, ismath)
    box = Bbox.from_bounds(0, -descent, width, height).corners()
    corners = Affine2D().rotate_deg(angle).scale(_ZOOM).transform(box)
    left, bottom = (math.floor(edge) - _MARGIN for edge in corners.min(axis=0))
    right, top = (math.ceil(edge) + _MARGIN for edge in corners.max(axis=0))
    bitmap = RendererAgg(right - left, top - bottom, DPI)
    (pen := bitmap.new_gc()).set_foreground(colour)  # type: ignore[arg-type]
    bitmap.draw_text(pen, -left, top, words, font, angle, ismath)
    face = font_manager.get_font(font_manager.findfont(font))
    lacks_glyphs = not all(face.get_char_index(ord(letter)) for letter in words)
    return Stamp(np.asarray(bitmap.buffer_rgba())[::-1].copy(), left, bottom, lacks_glyphs)


def _enlarged(pen: GraphicsContextBase) -> GraphicsContextBase:
    """The pen with its clipping in pixels. Its widths and dashes are in points for any renderer."""
    large = GraphicsContextBase()
    large.copy_properties(pen)
    if (box := pen.get_clip_rectangle()) is not None:
        large.set_clip_rectangle(Bbox(box.get_points() * _ZOOM))
    path, transform = pen.get_clip_path()
    if path is not None and transform is not None:
        large.set_clip_path(TransformedPath(path, transform + _TO_PIXELS))  # type: ignore[arg-type]
    return large


class TwinRenderer(RendererBase):
    """Give it to `Figure.draw`, at `POINTS` dots an inch. `finish` then gives both files.

    The arguments that a method passes on unread differ between releases of Matplotlib, and none is a position.
    """

    def __init__(self, width: float, height: float) -> None:
        """The size is in inches."""
        super().__init__()
        self._text = io.StringIO()
        self._svg = RendererSVG(width * POINTS, height * POINTS, self._text, image_dpi=DPI, metadata={"Date": None})
        self._size = round(width * DPI), round(height * DPI)
        self._bitmap = RendererAgg(*self._size, DPI)
        self._layer: RendererAgg | None = None  # takes the place of the SVG for artists that are rasterised
        self.lacks_glyphs = False

    def finish(self) -> tuple[bytes, bytes]:
        """The PNG and the SVG."""
        self._svg.finalize()
        return png.encode(np.asarray(self._bitmap.buffer_rgba()), DPI), self._text.getvalue().encode()

    def _targets(self, pen: GraphicsContextBase) -> list[Target]:
        large = _enlarged(pen)
        other = Target(self._svg, pen, _SAME) if self._layer is None else Target(self._layer, large, _TO_PIXELS)
        return [Target(self._bitmap, large, _TO_PIXELS), other]

    def draw_path(self, gc: GraphicsContextBase, path: Path, transform: Transform, rgbFace: Any = None) -> None:
        for renderer, pen, scale in self._targets(gc):
            renderer.draw_path(pen, path, transform + scale, rgbFace)

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Path,
        marker_trans: Transform,
        path: Path,
        trans: Transform,
        rgbFace: Any = None,
    ) -> None:
        for renderer, pen, scale in self._targets(gc):
            renderer.draw_markers(pen, marker_path, marker_trans + scale, path, trans + scale, rgbFace)

    def draw_path_collection(  # type: ignore[override]
        self,
        gc: GraphicsContextBase,
        transform: Transform,
        paths: Sequence[Path],
        own_transforms: Sequence[np.ndarray],
        offsets: np.ndarray,
        offset_transform: Transform,
        *styles: Any,
        **more_styles: Any,
    ) -> None:
        for renderer, pen, scale in self._targets(gc):
            shapes = transform + scale, paths, own_transforms, offsets, offset_transform + scale
            renderer.draw_path_collection(pen, *shapes, *styles, **more_styles)

    def draw_quad_mesh(  # type: ignore[override]
        self,
        gc: GraphicsContextBase,
        transform: Transform,
        columns: int,
        rows: int,
        corners: np.ndarray,
        offsets: np.ndarray,
        offset_transform: Transform,
        *styles: Any,
    ) -> None:
        for renderer, pen, scale in self._targets(gc):
            shapes = transform + scale, columns, rows, corners, offsets, offset_transform + scale
            renderer.draw_quad_mesh(pen, *shapes, *styles)

    def draw_image(self, gc: GraphicsContextBase, x: float, y: float, im: Any, transform: Any = None) -> None:
        for renderer, pen, scale in self._targets(gc):
            left, bottom = scale.transform((x, y))
            renderer.draw_image(pen, left, bottom, im)

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Text | None = None,
    ) -> None:
        """Here alone, y is measured from the top."""
        stamp = _stamp(s, prop.copy(), ismath, angle, tuple(gc.get_rgb()))
        self.lacks_glyphs |= stamp.lacks_glyphs
        left, bottom = round(x * _ZOOM) + stamp.left, round((self._svg.height - y) * _ZOOM) + stamp.bottom
        for renderer, pen, _ in self._targets(gc):
            if renderer is self._svg:
                renderer.draw_text(pen, x, y, s, prop, angle, ismath, mtext)
            else:
                pen.set_alpha(1)  # the stamp has it already
                renderer.draw_image(pen, left, bottom, stamp.pixels)

    def start_rasterizing(self) -> None:
        self._layer = RendererAgg(*self._size, DPI)

    def stop_rasterizing(self) -> None:
        assert self._layer is not None
        pixels, self._layer = np.asarray(self._layer.buffer_rgba()), None
        inked = pixels[..., 3]
        rows, columns = np.flatnonzero(inked.any(axis=1)), np.flatnonzero(inked.any(axis=0))
        if len(rows):
            part = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            place = {"x": columns[0], "y": rows[0], "width": part.shape[1], "height": part.shape[0]}
            attributes = {name: f"{value / _ZOOM:.2f}" for name, value in place.items()}
            address = "data:image/png;base64," + base64.b64encode(png.encode(part, DPI)).decode()
            self._svg.writer.element("image", attrib=attributes | {"xlink:href": address})

    def open_group(self, s: str, gid: str | None = None) -> None:
        self._svg.open_group(s, gid)

    def close_group(self, s: str) -> None:
        self._svg.close_group(s)

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._svg.get_canvas_width_height()

    def get_image_magnification(self) -> float:
        return _ZOOM

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        return _measure(s, prop.copy(), ismath)
