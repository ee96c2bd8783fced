"""Named data sets. Downloads come from a server on the loopback interface."""

import functools
import hashlib
import http.server
import threading

import pooch
import pytest

from jaxvbgf import datasets
from jaxvbgf.errors import InputError

CONTENT = b"age,fl\n1,30\n2,40\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "Bonito.csv").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.delenv("JAXVBGF_DATA_DIR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setattr(datasets, "_ADDRESS", f"http://127.0.0.1:{server.server_port}/")
        yield server
        server.shutdown()


def stop(server):
    server.shutdown()
    server.server_close()


def test_a_download_is_kept(server, monkeypatch):
    monkeypatch.setitem(datasets._FILES, "bonito", ("Bonito.csv", hashlib.sha256(CONTENT).hexdigest()))
    assert datasets.load("bonito")["fl"].tolist() == [30, 40]
    stop(server)
    assert len(datasets.load("bonito")) == 2


def test_a_wrong_file_is_refused(server):
    with pytest.raises(InputError, match="checksum is wrong"):
        datasets.load("bonito")


def test_offline(server):
    stop(server)
    with pytest.raises(InputError, match=r"offline.*JAXVBGF_DATA_DIR"):
        datasets.load("bonito")


def test_a_folder_without_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXVBGF_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"has no Bonito\.csv"):
        datasets.load("bonito")
    with pytest.raises(InputError, match="Did you mean 'bonito'"):
        datasets.load("bonita")


@pytest.mark.parametrize(("name", "rows"), [("bonito", 251), ("mosquitofish", 9126)])
def test_the_folder_holds_the_pinned_files(data_dir, name, rows):
    file, checksum = datasets._FILES[name]
    assert hashlib.sha256((data_dir / file).read_bytes()).hexdigest() == checksum
    assert len(datasets.load(name)) == rows


def test_the_example():
    assert datasets.load("example").select_dtypes("number").columns.tolist() == ["age", "length"]
