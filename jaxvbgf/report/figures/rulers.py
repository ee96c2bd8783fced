"""A quick stand-in for Matplotlib's axis, for figures that are finished and will only be saved.

An axis keeps five artists for each tick, and finds and measures them all again whenever it is asked anything: a
dozen times for each figure. A ruler finds them once for each size of its panel, and draws one tick at each place.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox


class Marks(NamedTuple):
    places: np.ndarray  # in the units of the data
    labels: list[str]
    offset: str  # what the labels leave out, such as 1e6


class Ruler(Artist):
    """The ticks, numbers and name of an axis, styled as its first tick is."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self.axis, self.tick = axis, axis.get_major_ticks(1)[0]
        self.panel: Axes = axis.axes
        self.point = self.panel.figure.dpi / 72  # in pixels
        self.along = 0 if isinstance(axis, XAxis) else 1
        self.far_side = axis.get_label_position() in ("top", "right")
        self.numbers = self.tick.label2 if self.far_side else self.tick.label1
        self.aligned = [self]  # the rulers whose names stand in line with this one's
        self._marks: dict[int, Marks] = {}
        self._boxes: dict[str, np.ndarray] = {}
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)

    def marks(self) -> Marks:
        """The ticks in view. Their number depends on the room, which the layout changes."""
        if (room := self.axis.get_tick_space()) not in self._marks:
            places, formatter = np.asarray(self.axis.get_majorticklocs(), float), self.axis.get_major_formatter()
            labels = formatter.format_ticks(list(places))
            scale = self.axis.get_transform()
            (low, high), scaled = np.sort(scale.transform(self.axis.get_view_interval())), scale.transform(places)
            slack = 1e-10 * (high - low)
            seen = np.flatnonzero((scaled >= low - slack) & (scaled <= high + slack))
            self._marks[room] = Marks(places[seen], [labels[i] for i in seen], formatter.get_offset())
        return self._marks[room]

    def _anchors(self, places: np.ndarray) -> np.ndarray:
        """Where these ticks meet the edge of the panel, in pixels."""
        points = np.full((len(places), 2), float(self.far_side))
        points[:, self.along] = places
        transform = self.panel.get_yaxis_transform() if self.along else self.panel.get_xaxis_transform()
        return transform.transform(points)

    def _box(self, place: float, label: str, anchor: np.ndarray, renderer: RendererBase) -> np.ndarray:
        """The corners of a tick's label, in pixels from the tick."""
        if label not in self._boxes:
            self.tick.update_position(place)
            self.numbers.set_text(label)
            corners = self.numbers.get_window_extent(renderer).get_points()
            self._boxes[label] = corners - anchor
        return self._boxes[label]

    def _extent(self, renderer: RendererBase) -> np.ndarray:
        """The corners of the panel with these ticks and their labels, in pixels."""
        places, labels, _ = self.marks()
        corners = [self.panel.bbox.get_points()]
        if len(places):
            anchors = self._anchors(places)
            tip = np.eye(2)[1 - self.along] * self.tick.get_tick_padding() * (1 if self.far_side else -1)
            corners.append(anchors + self.point * tip)
            for place, label, anchor in zip(places, labels, anchors, strict=True):
                if label and self.numbers.get_visible():
                    corners.append(anchor + self._box(place, label, anchor, renderer))
        points = np.concatenate(corners)
        return np.array([points.min(axis=0), points.max(axis=0)])

    def _texts(self, renderer: RendererBase) -> list[Text]:
        """The name and the offset, if there are any, each put in its place."""
        name, offset, across = self.axis.label, self.axis.offsetText, 1 - self.along
        texts = []
        if name.get_text() and name.get_visible():
            edges = [ruler._extent(renderer)[int(self.far_side), across] for ruler in self.aligned]
            gap = self.point * self.axis.labelpad
            (name.set_x if self.along else name.set_y)(max(edges) + gap if self.far_side else min(edges) - gap)
            texts.append(name)
        if self.marks().offset and offset.get_visible():
            offset.set_text(self.marks().offset)
            gap = self.point * self.axis.OFFSETTEXTPAD
            offset.set_y(self.panel.bbox.ymax + gap if self.along else self._extent(renderer)[0, 1] - gap)
            texts.append(offset)
        return texts

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox:
        assert renderer is not None
        boxes = [Bbox(self._extent(renderer))]
        for text in self._texts(renderer):
            corners = text.get_window_extent(renderer).get_points().copy()
            if text is self.axis.label:  # no margin can make room for a name that is longer than its panel
                corners[:, self.along] = corners[:, self.along].mean()
            boxes.append(Bbox(corners))
        return Bbox.union(boxes)

    def draw(self, renderer: RendererBase) -> None:
        places, labels, _ = self.marks()
        renderer.open_group("axis")
        if len(places):
            for line, side in ((self.tick.tick1line, 0), (self.tick.tick2line, 1)):
                sides = np.full(len(places), side)
                line.set_data(*((sides, places) if self.along else (places, sides)))
                line.draw(renderer)
        for place, label in zip(places, labels, strict=True):
            (self.numbers.set_y if self.along else self.numbers.set_x)(place)
            self.numbers.set_text(label)
            self.numbers.draw(renderer)
        for text in self._texts(renderer):
            text.draw(renderer)
        renderer.close_group("axis")


def _is_plain(axis: Axis) -> bool:
    """Whether a ruler can draw it: with no grid or minor ticks, and its numbers on the side of its name."""
    tick = axis.get_major_ticks(1)[0]
    opposite = tick.label1 if axis.get_label_position() in ("top", "right") else tick.label2
    minor = not isinstance(axis.get_minor_locator(), NullLocator) and len(axis.get_minorticklocs())
    return axis.get_visible() and not (minor or tick.gridline.get_visible() or opposite.get_visible())


def install(figure: Figure) -> None:
    """Put a ruler in place of each plain axis. The names of panels in one row or column are aligned."""
    lines: dict[object, list[Ruler]] = {}
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if panel.name == "rectilinear" and panel.axison and _is_plain(axis):
                axis.set_visible(False)
                panel.add_artist(ruler := Ruler(axis))
                if (cell := panel.get_subplotspec()) and axis.label.get_text() and not ruler.far_side:
                    line = cell.colspan.start if ruler.along else cell.rowspan.stop
                    ruler.aligned = lines.setdefault((cell.get_gridspec(), ruler.along, line), [])
                    ruler.aligned.append(ruler)
