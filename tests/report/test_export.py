"""Saved figures show what Matplotlib's own saving would, and saving changes nothing for the caller."""

import base64
import io
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import maximum_filter, minimum_filter

from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.export import filled, render

X = np.linspace(1, 9, 30)


def lines(figure):
    left, right = canvas.panels(figure, [[0, 1]], (4, 2.5))[1]
    (line,) = left.plot(X, 1e7 * X, "--o")
    left.fill_between(X, 0, 4e6 * X, alpha=0.3)
    left.set_xlim(3, 7)
    right.scatter(X, X**2, s=5 * X)
    canvas.log_scale(right, "y", 1, 81)
    right.tick_params(axis="x", labelrotation=45)
    canvas.label(left, "Age", "Length", "Title\nof two lines")
    canvas.legend(figure, left, {"Curve": line})


def shades(figure):
    left, right = canvas.panels(figure, [[0, 1]], (4, 2.5))[1]
    figure.colorbar(left.pcolormesh(X, X, np.outer(X, X), rasterized=True), label="Score")
    right.imshow(np.eye(3), aspect="auto")
    right.grid()


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)


def words(svg):
    return sorted(text.text for text in ElementTree.fromstring(svg).findall(".//{*}text"))


@pytest.mark.parametrize("draw", [lines, shades])
def test_the_images_are_those_of_savefig(draw):
    ours, png, svg = render(draw), io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "text.hinting": "no_hinting"}):
        draw(figure := Figure())
        figure.align_labels()
        figure.savefig(svg, format="svg")
        figure.savefig(png, format="png", dpi=200)
    assert words(ours.svg) == words(svg.getvalue())
    assert Image.open(io.BytesIO(ours.png)).info["dpi"] == pytest.approx((200, 200), abs=0.01)
    both = pixels(ours.png), pixels(png.getvalue())
    window = (5, 5, 1)  # a stroke may fall two pixels away
    for one, other in (both, both[::-1]):
        assert ((one > maximum_filter(other, window) + 80) | (one < minimum_filter(other, window) - 80)).mean() < 1e-4


def test_what_is_rasterised_lies_in_the_svg_where_it_does_in_the_png():
    images = render(lambda figure: figure.subplots().plot([1, 2, 4], [1, 5, 2], "rs", mew=0, rasterized=True))
    (image,) = ElementTree.fromstring(images.svg).findall(".//{*}image")
    left, top, width, height = (round(float(image.get(name)) * 200 / 72) for name in ("x", "y", "width", "height"))
    assert image.get("transform").startswith("scale(1 -1)")  # Matplotlib stores it upside down
    top = -top
    layer = Image.open(io.BytesIO(base64.b64decode(image.get("{http://www.w3.org/1999/xlink}href").split(",")[1])))
    red = (pixels(images.png) == (255, 0, 0)).all(axis=2)
    np.testing.assert_array_equal(red[top : top + height, left : left + width], np.asarray(layer)[::-1, :, 3] == 255)
    assert red.sum() == (np.asarray(layer)[..., 3] == 255).sum() > 0


def test_letters_that_the_font_lacks_are_noticed_each_time():
    lacking = [render(lambda figure, s=s: figure.text(0, 0, s)).lacks_glyphs for s in ("鱼", "鱼", "σ ≥ é")]
    assert lacking == [True, True, False]


@pytest.mark.parametrize(
    ("label", "shown", "lacking"), [("鱼", True, True), ("鱼", False, False), ("a\nb", True, False)]
)
def test_only_letters_that_are_drawn_can_be_lacking(label, shown, lacking):
    def draw(figure):
        figure.subplots().set_xticks([0.5], [label], visible=shown)

    assert render(draw).lacks_glyphs == lacking


def test_the_names_of_axes_in_one_column_are_aligned():
    def draw(figure):
        for ax, top in zip(canvas.panels(figure, [[0], [1]], (4, 4))[1], (1, 90_000), strict=True):
            ax.set(ylim=(0, top), ylabel="Length")

    texts = ElementTree.fromstring(render(draw).svg).findall(".//{*}text")
    upper, lower = (float(text.get("x")) for text in texts if text.text == "Length")
    assert upper == pytest.approx(lower)


def test_threads_that_save_at_once_leave_settings_and_warnings_as_they_were(monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "lines.linewidth", 7)
    alone, settings, filters = render(lines), matplotlib.rcParams.copy(), warnings.filters.copy()
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(render, [lines] * 4)) == [alone] * 4
    assert (matplotlib.rcParams.copy(), warnings.filters) == (settings, filters)


def test_another_thread_keeps_its_warnings_and_what_it_sets_while_one_draws(monkeypatch):
    turn = threading.Barrier(2, timeout=60)

    def draw(_):
        warnings.warn("from Matplotlib", stacklevel=1)
        turn.wait()
        turn.wait()

    with ThreadPoolExecutor(1) as threads:
        drawing = threads.submit(filled, draw)
        turn.wait()
        try:
            with pytest.raises(UserWarning):  # the tests turn warnings into errors
                warnings.warn("the caller's own", stacklevel=1)
            monkeypatch.setitem(matplotlib.rcParams, "lines.markersize", 11)
            warnings.filterwarnings("ignore", "set meanwhile")
        finally:
            turn.wait()
        drawing.result()
    assert matplotlib.rcParams["lines.markersize"] == 11
    assert warnings.filters[0][1].pattern == "set meanwhile"
