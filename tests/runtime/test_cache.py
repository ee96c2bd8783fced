import os

import jax.numpy as jnp
import numpy as np
import pytest

from jaxvbgf.runtime import compiled
from jaxvbgf.runtime.cache import private_folder, use_cache
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import Kernel


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """Runs a kernel as a new process would, and says how often it has been traced."""
    monkeypatch.setenv("JAXVBGF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "folder", None)
    use_cache(True)
    seen = []

    def scale(static, values):
        seen.append(static)
        return 2 * values

    def run(static="plain"):
        assert list(np.asarray(Kernel(scale)(host(), static, np.arange(3.0)))) == [0, 2, 4]
        return len(seen)

    return run


def test_a_warm_cache_skips_tracing_and_compiling(traces):
    assert [traces(), traces(), traces("other"), traces("other")] == [1, 1, 2, 2]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-50], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_entry_only_costs_time(traces, damage):
    traces()
    (file,) = compiled.folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [traces(), traces()] == [2, 2]


def test_an_unusable_cache_only_costs_time(traces, monkeypatch, tmp_path):
    compiled.folder.rmdir()
    assert [traces(), traces()] == [1, 2]
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXVBGF_CACHE_DIR", str(tmp_path / "file"))
    assert private_folder() is None


def test_it_can_be_turned_off(traces, monkeypatch):
    use_cache(False)
    assert [traces(), traces()] == [1, 2]
    monkeypatch.setenv("JAXVBGF_NO_CACHE", "1")
    use_cache(True)
    assert compiled.folder is None


def test_a_users_own_function_is_never_cached(traces):
    traces(lambda t: t)
    assert list(compiled.folder.iterdir()) == []


def test_a_kernel_that_calls_lapack_is_never_cached(traces):
    root = Kernel(lambda _, matrix: jnp.linalg.cholesky(matrix))(host(), "root", 4 * np.eye(2))
    assert np.asarray(root)[0, 0] == 2 and list(compiled.folder.iterdir()) == []


@pytest.mark.skipif(os.name != "posix", reason="it tests POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used(traces):
    assert compiled.folder.stat().st_mode & 0o077 == 0
    compiled.folder.chmod(0o777)
    assert private_folder() is None
