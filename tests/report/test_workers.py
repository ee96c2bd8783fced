"""Figures that other processes export."""

import subprocess
import sys

import pytest
from matplotlib.ticker import FuncFormatter

import jaxvbgf as vb
from jaxvbgf.report import gallery
from jaxvbgf.report.figures import workers
from jaxvbgf.report.figures.export import filled, render


def line(figure):
    figure.set_size_inches(1.5, 1)
    figure.set_layout_engine("constrained")
    figure.subplots().plot([0, 1], [0, 1], "o-")


def unpicklable(figure):
    line(figure)
    figure.axes[0].xaxis.set_major_formatter(FuncFormatter(lambda *_: "x"))


def test_a_worker_gives_the_same_bytes():
    with workers.exporting(1) as submit:
        assert submit(filled(line)).result() == render(line)


def test_what_no_worker_can_export_is_drawn_here_or_warned_of(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    draws, steps = [*[line] * 8, unpicklable, lambda _: 1 / 0], []
    with pytest.warns(vb.DataWarning, match="figure 9 could not be drawn .ZeroDivisionError"):
        pictures = gallery.draw_all(
            [gallery.Plan(str(number), "", draw) for number, draw in enumerate(draws)], lambda *step: steps.append(step)
        )
    assert [picture.plan.name for picture in pictures if picture.images] == list("012345678")
    assert steps == [(done, 10) for done in range(1, 11)]


def test_a_worker_that_cannot_start_leaves_the_figure_to_its_caller(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with workers.exporting(2) as submit:
        assert submit(filled(line)).result() is None


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from jaxvbgf.report.figures import export, workers\n"
        "print('begun')\n"
        "with workers.exporting(1) as submit:\n"
        "    print(submit(export.filled(lambda figure: figure.subplots())).result().png[1:4].decode())\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["begun", "PNG"]
