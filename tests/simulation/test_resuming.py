"""However a study is run, stopped or spread, its tables are those of a plain run."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import jaxvbgf as vb
from jaxvbgf.cli.main import run
from jaxvbgf.report.cells import to_csv
from jaxvbgf.simulation import checkpoints

STUDY = """
datasets = 48
models = ["typical", "somers"]
bootstrap = 999

[truth]
model = "somers"
Linf = 50
K = 0.5
t0 = -0.3
C = [0.3, 0.8]
ts = 0.2
sigma = 1.5

[sampling]
n = [100, 200]
visits_per_year = 6
min_age = 0.3
max_age = 4
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "study.toml"
    file.write_text(STUDY)
    return file


@pytest.fixture(scope="module")
def plain(study):
    return {name: to_csv(table) for name, table in vb.simulate(study).tables().items()}


def written(folder):
    return {name: (folder / f"{name}.csv").read_text() for name in ("summary", "selection", "fits")}


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGKILL")
def test_a_killed_run_resumes(study, plain, tmp_path, capsys):
    arguments = ["simulate", str(study), "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-m", "jaxvbgf", *arguments], env=os.environ | {"JAXVBGF_THREADS": "1"}
    ) as process:
        while len(list(tmp_path.glob("blocks/*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        second = run(arguments)
        process.kill()
    assert second == 2 and "Another run is writing" in capsys.readouterr().err
    first, *others = sorted(tmp_path.glob("blocks/*.npz"))
    stamps = [file.stat().st_mtime_ns for file in others]
    assert 2 <= len(others) < 15
    content = bytearray(first.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 300] = bytes(300)
    first.write_bytes(content)

    assert run(arguments) == 0
    messages = capsys.readouterr().err
    assert f"{first.name} is damaged" in messages and f"Resumed: {12 * len(others)} data sets" in messages
    assert written(tmp_path) == plain and stamps == [file.stat().st_mtime_ns for file in others]


def test_another_design_is_refused_even_with_the_index_damaged(tmp_path, request):
    folder = shutil.copytree(request.config.rootpath / "tests" / "stored" / "study-1", tmp_path / "study")
    (folder / "other.toml").write_text((folder / "study.toml").read_text().replace("seed = 5", "seed = 6"))
    for _ in range(2):
        with pytest.raises(vb.InputError, match="different design"):
            vb.simulate(folder / "other.toml", out=folder)
        (folder / "blocks" / "study.json").write_text("{")
    (folder / "blocks" / "study.json").write_text(
        json.dumps({"format_version": checkpoints.FORMAT_VERSION + 1, "fingerprint": ""})
    )
    with pytest.raises(vb.InputError, match="later jaxvbgf"):
        vb.simulate(folder / "study.toml", out=folder)


def test_version_1_study_files_and_checkpoints_resume(tmp_path, request):
    folder = shutil.copytree(request.config.rootpath / "tests" / "stored" / "study-1", tmp_path / "study")
    max(folder.glob("blocks/*.npz")).unlink()
    resumed = vb.simulate(folder / "study.toml", out=folder)
    assert resumed.resumed == 2
    pd.testing.assert_frame_equal(resumed.fits, vb.simulate(folder / "study.toml").fits, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_dask_workers_give_the_same_tables_even_if_one_is_lost(study, plain, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert run(["simulate", str(study), "--out", str(tmp_path), "--scheduler", cluster.scheduler_address]) == 0
        assert written(tmp_path) == plain
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        processes, killed = sorted(client.run(os.getpid).values()), []

        def lose_a_worker(done, total):
            if done > total // 4 and not killed:
                killed.append(os.kill(processes[0], signal.SIGKILL))

        results = vb.simulate(study, scheduler=client, progress=lose_a_worker)
        assert killed and processes[0] not in client.run(os.getpid).values()
        assert {name: to_csv(table) for name, table in results.tables().items()} == plain


def test_the_default_needs_no_dask(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    design = vb.read_study(study)
    design.datasets = 2
    assert len(vb.simulate(design).fits) == 16
    with pytest.raises(vb.InputError, match="cluster"):
        vb.simulate(study, scheduler="tcp://127.0.0.1:1")
