import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvbgf.runtime import cache, compiler, stored_kernels
from jaxvbgf.runtime.cache import private_folder, use_cache
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import Kernel


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """Runs a kernel as a new process would, and says how often it has been traced."""
    monkeypatch.setenv("JAXVBGF_CACHE_DIR", str(tmp_path))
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
    (file,) = private_folder().iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [traces(), traces()] == [2, 2]


def test_an_unusable_cache_only_costs_time(traces, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXVBGF_CACHE_DIR", str(tmp_path / "file"))
    assert private_folder() is None
    assert [traces(), traces()] == [1, 2]


def test_it_can_be_turned_off(traces, monkeypatch):
    use_cache(False)
    assert [traces(), traces()] == [1, 2]
    monkeypatch.setenv("JAXVBGF_NO_CACHE", "1")
    use_cache(True)
    assert [traces(), traces()] == [3, 4]


def test_a_users_own_function_is_never_cached(traces):
    traces(lambda t: t)
    assert list(private_folder().iterdir()) == []


def test_a_kernel_that_calls_lapack_is_never_cached(traces):
    root = Kernel(lambda _, matrix: jnp.linalg.cholesky(matrix))(host(), "root", 4 * np.eye(2))
    assert np.asarray(root)[0, 0] == 2 and list(private_folder().iterdir()) == []


@pytest.mark.skipif(os.name != "posix", reason="it tests POSIX permissions")
def test_a_folder_that_others_can_write_to_is_not_used(traces):
    assert private_folder().stat().st_mode & 0o077 == 0
    private_folder().chmod(0o777)
    assert private_folder() is None


def test_an_entry_that_loads_but_fails_when_called_is_replaced(traces):
    traces()
    (file,) = private_folder().iterdir()
    Kernel(lambda _, values: values)(host(), "another shape", np.arange(5.0))
    (other,) = set(private_folder().iterdir()) - {file}
    cache.Entry(file).write(cache.Entry(other).read())
    assert [traces(), traces()] == [2, 2]


def test_jaxs_settings_are_part_of_the_key(traces):
    assert traces() == 1
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        assert [traces(), traces()] == [2, 2]
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
    with jax.numpy_rank_promotion("warn"):  # which changes no code
        assert traces() == 2


def test_the_key_covers_every_module_that_could_be_traced(tmp_path):
    digests = [stored_kernels.source_digest(tmp_path)]
    for name in ["top.py", "new_room/deeper/module.py", "inference/fit.py", "report/page.py"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x = 1")
        digests.append(stored_kernels.source_digest(tmp_path))
    assert digests[0] is None and len(set(digests)) == 4 and digests[-1] == digests[-2]


def test_nothing_is_cached_once_the_source_has_changed_under_a_process(traces, monkeypatch, tmp_path):
    source = tmp_path / "module.py"
    source.write_text("x = 1")
    monkeypatch.setattr(stored_kernels, "_SOURCES", [source])
    monkeypatch.setattr(stored_kernels, "_STAMPS_AT_IMPORT", stored_kernels._stamps([source]))
    assert [traces("before"), traces("before")] == [1, 1]
    source.write_text("x = 12")
    assert [traces(), traces()] == [2, 3]


def test_the_entries_unused_for_longest_make_room(traces, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    used, unused, new = map(cache.find_entry, "abc")
    for age, entry in enumerate([used, unused]):
        entry.write(bytes(1000))
        os.utime(entry.file, (age, age))
    used.read()
    new.write(bytes(1000))
    assert set(private_folder().iterdir()) == {used.file, new.file}


def test_a_refused_fast_compilation_is_told_once_even_from_the_cache(traces, monkeypatch):
    monkeypatch.setitem(compiler._CPU_OPTIONS, "xla_no_such_option", True)
    for _ in ("cold", "warm"):
        monkeypatch.setattr(compiler, "_already_said", set())
        with pytest.warns(RuntimeWarning, match="refused the fast way of compiling, .*xla_no_such_option") as told:
            assert traces() <= traces("other") == 2
        assert len(told) == 1
    with pytest.warns(RuntimeWarning, match="your own model"):
        traces(lambda t: t)


def test_the_library_caches_by_default_and_jaxs_own_cache_does_not_spoil_it(tmp_path):
    """Each new Kernel stands for a new run. The second is served by JAX's cache, which the first has filled."""
    code = """
import os, pathlib
import jaxvbgf as vb
import jax.numpy as jnp, numpy as np
from jaxvbgf.runtime.kernels import Kernel, host
ours = pathlib.Path(os.environ["JAXVBGF_CACHE_DIR"])
assert not ours.exists()
for off in ["1", "", "", ""]:
    os.environ["JAXVBGF_NO_CACHE"] = off
    assert np.asarray(Kernel(lambda _, x: jnp.exp(x).sum())(host(), None, np.zeros(3))) == 3
    assert ours.exists() != bool(off)
before = set(ours.glob("*/*"))
vb.curve("typical", 1.0, {"Linf": 50, "K": 0.5, "t0": 0})
assert set(ours.glob("*/*")) > before
"""
    environment = os.environ | {
        "JAXVBGF_CACHE_DIR": str(tmp_path / "ours"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert any((tmp_path / "jax").iterdir())


def test_a_second_command_compiles_nothing_and_finds_its_kernels_preloaded(tmp_path):
    code = """
import sys, threading
from jaxvbgf.cli.main import run
from jaxvbgf.runtime import compiler, preloading
compile_function, claim, compiled, claimed = compiler.compile_function, preloading.claim, [], []
compiler.compile_function = lambda *args, **options: compiled.append(1) or compile_function(*args, **options)
preloading.claim = lambda *args: claimed.append(claim(*args)) or claimed[-1]
preloading.preload("fit")
[thread.join() for thread in threading.enumerate() if thread.name == "jaxvbgf-preload"]
assert run(["fit", sys.argv[1], "--model", "typical", "--bootstrap", "99"]) == 0
print(len(compiled), all(claimed))
"""
    command = [sys.executable, "-c", code, str(Path(cache.__file__).parents[1] / "data" / "example.csv")]
    environment = os.environ | {"JAXVBGF_THREADS": "2", "JAXVBGF_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output(command, env=environment, text=True).splitlines() for _ in range(2))
    assert first[:-1] == second[:-1] and second[-1] == "0 True"
