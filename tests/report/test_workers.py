"""Figures that other processes export."""

import subprocess
import sys

import pytest
from matplotlib.ticker import FuncFormatter

import jaxvbgf as vb
from jaxvbgf.report import gallery
from jaxvbgf.report.figures import workers
from jaxvbgf.report.figures.export import export, filled, render


def line(figure):
    figure.set_size_inches(1.5, 1)
    figure.set_layout_engine("constrained")
    figure.subplots().plot([0, 1], [0, 1], "o-")


def unpicklable(figure):
    line(figure)
    figure.axes[0].xaxis.set_major_formatter(FuncFormatter(lambda *_: "x"))


def plans(draws):
    return [gallery.Plan(str(number), "", draw) for number, draw in enumerate(draws)]


def test_a_worker_gives_the_same_bytes():
    with workers.exporting(1) as submit:
        assert submit(filled(line)).result() == render(line)


def test_workers_export_figures_and_the_rest_are_drawn_here_or_warned_of(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    monkeypatch.setattr(gallery, "_FIGURES_FOR_A_WORKER", 2)
    monkeypatch.setattr(workers, "_MOST_WAITING", 100)
    draws, steps, here = [line, line, unpicklable, line, lambda _: 1 / 0], [], []
    monkeypatch.setattr(gallery, "export", lambda figure: here.append(figure) or export(figure))
    monkeypatch.setattr(gallery, "render", here.append)
    with pytest.warns(vb.DataWarning, match="figure 4 could not be drawn .ZeroDivisionError"):
        pictures = gallery.draw_all(plans(draws), lambda *step: steps.append(step))
    assert [picture.images for picture in pictures] == [*map(render, draws[:4]), None]
    assert [type(figure.axes[0].xaxis.get_major_formatter()) for figure in here] == [FuncFormatter]
    assert steps == [(done, 5) for done in range(1, 6)]


def test_figures_are_not_queued_for_a_worker_that_is_behind(monkeypatch):
    monkeypatch.setattr(workers, "_MOST_WAITING", 1)
    monkeypatch.setattr(workers.Worker, "waiting", lambda worker: len(worker.answers))
    with workers.exporting(1) as submit:
        assert submit(filled(line)) is not None
        assert submit(filled(line)) is None


def test_the_figures_of_a_worker_that_dies_are_drawn_here(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    monkeypatch.setattr(gallery, "_FIGURES_FOR_A_WORKER", 2)
    submit = workers.Worker.submit
    monkeypatch.setattr(workers.Worker, "submit", lambda worker, sent: worker.process.kill() or submit(worker, sent))
    assert [picture.images for picture in gallery.draw_all(plans([line] * 3))] == [render(line)] * 3


def test_a_worker_that_cannot_start_leaves_the_figure_to_its_caller(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with workers.exporting(2) as submit:
        assert submit(filled(line)) is None


def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from jaxvbgf.report.figures import export, workers\n"
        "print('begun')\n"
        "with workers.exporting(1) as submit:\n"
        "    print(submit(export.filled(lambda figure: figure.subplots())).result().png[1:4].decode())\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["begun", "PNG"]
