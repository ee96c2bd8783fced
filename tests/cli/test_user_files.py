"""FILE.py:NAME, and the modules beside the file."""

import subprocess
import sys
from importlib.machinery import PathFinder

import cloudpickle
import pytest

from jaxvbgf.options.values import read_object

FILE = "import parts.inner\nfrom neighbour import g\ndef f(x): return g(x) * parts.inner.Half().value\n"


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


def written(folder, factor):
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    (folder / "parts" / "inner.py").write_text("class Half: value = 0.5\n")
    (folder / "neighbour.py").write_text(f"def g(x): return {factor} * x\n")
    (folder / "mine.py").write_text(FILE)
    return f"{folder / 'mine.py'}:f"


def test_each_file_gets_its_own_neighbours_as_they_are_now(tmp_path):
    found = [
        read_object(written(tmp_path / name, factor), "--derive") for name, factor in zip("aab", (2, 4, 6), strict=True)
    ]
    assert [f(1) for f in found] == [1, 2, 3]


def test_neighbours_travel_in_a_pickle(tmp_path):
    found = [read_object(written(tmp_path / str(factor), factor), "--derive") for factor in (2, 4)]
    code = "import pickle, sys; print(*[f(1) for f in pickle.load(sys.stdin.buffer)])"
    assert subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(found)).strip() == b"1.0 2.0"


def test_a_function_may_import_a_neighbour_which_hides_no_library(tmp_path):
    (tmp_path / "late_neighbour.py").write_text("VALUE = 3\n")
    (tmp_path / "colorsys.py").write_text("raise SystemExit\n")
    (tmp_path / "mine.py").write_text("def f():\n    import late_neighbour\n    return late_neighbour.VALUE\n")
    assert read_object(f"{tmp_path / 'mine.py'}:f", "--derive")() == 3
    assert PathFinder.find_spec("colorsys").origin != str(tmp_path / "colorsys.py")
