"""Whatever becomes of its streams, a command writes its report."""

import errno
import gc
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxvbgf as vb
from jaxvbgf.cli import main

FIT = ["fit", str(Path(vb.__file__).parent / "data" / "example.csv"), "--model", "typical", "--bootstrap", "0"]


class Failing(io.StringIO):
    def __init__(self, number):
        self.number = number
        super().__init__()

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


def test_a_closed_pipe_does_not_lose_the_report(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "jaxvbgf", *FIT, "--out", tmp_path]
    status = subprocess.run(command, stdout=writing, stderr=writing, check=False).returncode
    os.close(writing)
    assert status == 0 and (tmp_path / "report.html").is_file()


@pytest.mark.parametrize(
    "arguments", [["models"], [*FIT, "--format", "json"], [*FIT, "--format", "csv"]], ids=["table", "json", "csv"]
)
@pytest.mark.parametrize(("number", "status"), [(errno.EPIPE, 0), (errno.ENOSPC, 1), (None, 0)])
def test_only_output_that_was_wanted_is_an_error(capsys, monkeypatch, arguments, number, status):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", number and Failing(number))
        assert main.run(arguments) == status
    assert ("Standard output could not be written" in capsys.readouterr().err) == bool(status)


def test_the_command_collects_garbage_as_python_does(monkeypatch):
    """A cycle may hold large arrays, and the collector counts objects, not bytes."""
    expected = gc.get_threshold()
    monkeypatch.setattr(main, "run", lambda: (gc.isenabled(), gc.get_threshold()))
    monkeypatch.setattr(gc, "callbacks", [])
    monkeypatch.setattr(gc, "freeze", lambda: None)
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, io.StringIO())
    with pytest.raises(SystemExit) as stop:
        main.main()
    assert stop.value.code == (True, expected)
