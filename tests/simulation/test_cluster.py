"""A study on Dask says what it waits for, and how to go on when the scheduler is lost."""

import contextlib
import json
import pickle
import subprocess
import sys
import time
import warnings
from types import SimpleNamespace

import pytest

import jaxvbgf as vb
from jaxvbgf.options.user_models import read_model
from jaxvbgf.simulation import cluster

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")

STUDY = """
datasets = 2
models = ["typical"]
bootstrap = 0
truth = { model = "typical", Linf = 50, K = 0.5, t0 = 0, sigma = 1 }
sampling = { n = 50, max_age = 6 }
"""
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
LOOPBACK["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_it_says_once_that_it_waits_for_a_worker_and_goes_on_when_one_joins(study, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.05)
    told = []
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as local,
        distributed.Client(local) as client,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", vb.DataWarning)
        warnings.showwarning = lambda message, *_, **__: (told.append(str(message)), local.scale(1))
        assert len(vb.simulate(study, scheduler=client).fits) == 2
        expected = f"Start one with: dask worker {local.scheduler_address}"
    assert told[0].endswith(expected) and told.count(told[0]) == 1


@pytest.mark.parametrize(
    ("status", "tasks", "reason"),
    [("paused", ["ours"], "want of memory"), ("running", ["theirs"], "busy with other"), ("running", ["ours"], None)],
)
def test_it_tells_why_workers_take_no_work(status, tasks, reason):
    client = SimpleNamespace(
        status="running",
        scheduler=SimpleNamespace(identity=lambda: {"workers": {"a": {"status": status}}}),
        sync=lambda call: call(),
        processing=lambda: {"a": tasks},
    )
    found = cluster._why_waiting(client, {"ours"})
    assert reason in found if reason else found is None


def test_a_lost_scheduler_is_one_sentence_and_the_folder_resumes(study, tmp_path, cli):
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", "0"]
    scheduler += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", tmp_path / "scheduler"]
    arguments = ["simulate", study, "--out", tmp_path / "out"]
    with contextlib.ExitStack() as stack:

        def start(command, errors):
            process = stack.enter_context(subprocess.Popen(command, stderr=errors, text=True))
            stack.callback(process.kill)
            return process

        server, address = start(scheduler, subprocess.DEVNULL), None
        while address is None and server.poll() is None:
            time.sleep(0.05)
            with contextlib.suppress(OSError, ValueError):
                address = json.loads((tmp_path / "scheduler").read_text())["address"]
        command = start([sys.executable, "-m", "jaxvbgf", *arguments, "--scheduler", address], subprocess.PIPE)
        assert "Waiting for a worker" in command.stderr.readline()
        server.kill()
        (message,) = command.communicate(timeout=60)[1].splitlines()
    assert command.returncode == 1 and f"Lost the Dask scheduler at {address}" in message and "resumes" in message
    assert cli(*arguments).status == 0


def test_a_model_from_a_module_beside_the_users_file_reaches_a_worker_that_lacks_it(study, tmp_path, monkeypatch):
    (tmp_path / "beside.py").write_text(
        "import jaxvbgf as vb\nclass Line(vb.Model):\n    name, equation = 'line', 'b·t'\n"
        "    parameters = (vb.Parameter('b', 'slope'),)\n    def curve(self, t, b): return b * t\n"
        "    def starts(self, t, y, w, ranges, density): return vb.stack(y[:, :1], t[:, :1])\n"
    )
    (tmp_path / "mine.py").write_text("from beside import Line\nMODEL = Line()\n")
    study.write_text(STUDY.replace('["typical"]', '["line"]'))
    monkeypatch.setattr(sys, "path", sys.path.copy())
    design, sent = vb.read_study(study, models=[read_model(f"{tmp_path / 'mine.py'}:MODEL")]), []

    def submit(task, key):
        sent.append(distributed.protocol.pickle.dumps(task))
        raise InterruptedError

    with pytest.raises(InterruptedError):
        vb.simulate(design, scheduler=SimpleNamespace(submit=submit, nthreads=dict, scheduler=None, status="running"))
    monkeypatch.setitem(sys.modules, "beside", None)  # so that it cannot be imported
    (model,) = (problem.model for problem in pickle.loads(sent[0]).args[1].problems)
    assert model.curve(2, 3) == 6
