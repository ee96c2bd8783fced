"""Processes, settings and devices unlike those of a plain run. The accelerators are stand-ins."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxvbgf as vb
from jaxvbgf.runtime import kernels
from jaxvbgf.runtime.devices import SMALL_JOB, find_devices, host

CPU, GPU = SimpleNamespace(platform="cpu"), SimpleNamespace(platform="gpu")


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)


def have_devices(monkeypatch, *devices):
    def local_devices(backend=None):
        if found := [device for device in devices if device.platform == (backend or devices[0].platform)]:
            return found
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", local_devices)


def test_a_small_job_stays_on_the_cpu_unless_a_device_is_named(monkeypatch):
    have_devices(monkeypatch, GPU, CPU)
    assert find_devices(None, SMALL_JOB - 1) == find_devices("auto", 1) == find_devices("cpu", 10**15) == [CPU]
    assert find_devices(None, SMALL_JOB) == find_devices(None) == find_devices("gpu", 1) == [GPU]
    assert host() is CPU


def test_with_no_cpu_back_end_the_accelerator_does_everything(monkeypatch):
    have_devices(monkeypatch, GPU)
    assert [host()] == find_devices(None, 1) == [GPU]
    with pytest.raises(vb.InputError, match="finds no CPU"):
        find_devices("cpu")


@pytest.mark.parametrize(("count", "tiles"), [(1, [4096]), (5000, [8192]), (300_000, [2**18, 2**18])])
def test_an_accelerators_tiles_are_sized_to_the_request(monkeypatch, count, tiles):
    sent = []
    monkeypatch.setattr(kernels, "_apply", lambda _, function, block, size: sent.append(block.size) or function(*block))
    assert np.array_equal(kernels.pointwise(np.negative, np.arange(count), device=GPU), -np.arange(count))
    assert sent == tiles


def test_a_platform_that_cannot_start_is_a_clear_error():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    done = python("import jaxvbgf as vb; vb.t_prime(1, 0, 0)", JAX_PLATFORMS="cuda")
    assert "InputError: JAX cannot start its devices. JAX_PLATFORMS is 'cuda': unset it" in done.stderr


def test_a_transfer_guard_is_the_callers_own_affair():
    fish = vb.datasets.load("example")
    expected = vb.fit(fish).bootstrap(20).samples
    with jax.transfer_guard("disallow"):
        assert vb.fit(fish).bootstrap(20).samples.equals(expected)
        with pytest.raises(Exception, match="Disallowed"):
            jax.jit(lambda x: x + 1)(np.ones(2))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_fork_works_before_a_fit_and_is_refused_after_one():
    code = """
import multiprocessing
import jaxvbgf as vb
fish, fit = vb.datasets.load("example"), vb.fit
vb.custom_model(lambda t, a: a * t)  # which is traced, but does not start JAX
def size(_):
    return fit(fish).n
for when in ("before", "after"):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(when, pool.map_async(size, [0]).get(90))
        except vb.InputError as error:
            print(when, error)
    size(0)
"""
    before, after = python(code).stdout.splitlines()
    assert before == "before [300]" and "get_context('spawn')" in after
