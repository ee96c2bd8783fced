import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.ages.fitting import local
from jaxvbgf.runtime import kernels, tabulation
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.solver import batch
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling
from tests import oracle


def test_a_missing_or_unknown_device_is_a_clear_error():
    with pytest.raises(vb.InputError, match="Unknown device"):
        find_devices("abacus")
    with pytest.raises(vb.InputError, match="Unknown device"):
        find_devices("cpu:99")
    if jax.default_backend() == "cpu":
        with pytest.raises(vb.InputError, match=r"finds no GPU.*cuda"):
            vb.fit(vb.datasets.load("example"), device="gpu")


def test_two_devices_share_a_batch_and_give_the_results_of_one():
    code = """
import jaxvbgf as vb
from jaxvbgf.solver import lanes
fish = vb.datasets.load("example")
one = vb.fit(fish, model="somers", device="cpu:0").bootstrap(40_000).samples
assert {key[0].id for key in lanes.solve_queue._compiled} == {0}
two = vb.fit(fish, model="somers", device="cpu").bootstrap(40_000).samples
assert {key[0].id for key in lanes.solve_queue._compiled} == {0, 1}
assert one.equals(two)
"""
    environment = os.environ | {"XLA_FLAGS": f"--xla_force_host_platform_device_count=2 {os.getenv('XLA_FLAGS', '')}"}
    assert subprocess.run([sys.executable, "-c", code], env=environment, check=False).returncode == 0


def as_an_accelerator(monkeypatch):
    """Give the CPU an accelerator's shapes, and so its kernels."""
    narrow = Tiling.choose
    monkeypatch.setattr(Tiling, "choose", lambda size, _, *rest: narrow(size, SimpleNamespace(platform="gpu"), *rest))


@pytest.mark.parametrize(
    ("tied", "options"), [(True, {}), (False, {}), (True, {"error": "cv", "random_effect": np.arange(240) % 12})]
)
def test_the_accelerators_kernels_give_the_same_replicates(monkeypatch, tied, options):
    ages, lengths = oracle.simulated("typical", 240, tied=tied)
    fit = vb.fit(age=ages, length=lengths, **options)
    expected = fit.bootstrap(200).samples
    as_an_accelerator(monkeypatch)
    assert_allclose(fit.bootstrap(200).samples, expected, rtol=1e-7)


def test_the_bytes_moved_to_and_from_an_accelerator_follow_the_request(monkeypatch):
    """Up go the host's arrays that are placed or passed to a kernel; down comes whatever is fetched."""
    as_an_accelerator(monkeypatch)
    moved, call, put, guard = {"up": 0, "down": 0}, kernels.Kernel.__call__, jax.device_put, kernels.fetch

    def size(arrays, kind):
        return sum(leaf.nbytes for leaf in jax.tree.leaves(arrays) if isinstance(leaf, kind))

    def counted(direction, kind, function, first):
        def wrapper(*arguments):
            moved[direction] += size(arguments[first:], kind)
            return function(*arguments)

        return wrapper

    monkeypatch.setattr(kernels.Kernel, "__call__", counted("up", np.ndarray, call, 3))
    monkeypatch.setattr(jax, "device_put", counted("up", np.ndarray, put, 0))
    for module in (kernels, tabulation, batch):
        monkeypatch.setattr(module, "fetch", counted("down", jax.Array, guard, 0))
    fit = vb.fit(vb.datasets.load("example"))
    assert 0 < moved["up"] < 2e6 and 0 < moved["down"] < 1e6

    # One replicate fails at first. It is drawn again on the host, and its batch stays where it is.
    refine = local.refine

    def spoilt(problem, data, fits, *arguments):
        found = refine(problem, data, fits, *arguments)
        found.status[7 : 8 * (len(fits.centre) == 16_000)] = Status.STEP_LIMIT
        return found

    monkeypatch.setattr(local, "refine", spoilt)
    moved.update(up=0, down=0)
    assert fit.bootstrap(16_000).failed == 0
    means = 8 * 16_000 * len(np.unique(fit.sample.age))  # what the resampled data would take
    assert moved["up"] < 250 * 16_000 and moved["down"] < min(150 * 16_000, means)


def test_sites_and_counts_of_replicates_share_compiled_code(monkeypatch):
    compilations = []
    monkeypatch.setattr(kernels.stored_kernels, "find_entry", lambda name, _: compilations.append(name))
    rng = np.random.default_rng(0)
    for site, replicates in enumerate([1, 7, 999, 1000, 5000, 9999, 20_000, 3, 50, 12_345]):
        ages = rng.choice(rng.uniform(0.1, 4, 9 + 8 * site), 200 + 100 * site)
        vb.fit(
            age=ages,
            length=oracle.length("pauly", ages, oracle.TRUTHS["pauly"].values()) + rng.normal(0, 0.5, len(ages)),
            model="pauly",
        ).bootstrap(replicates).confint()
        assert len(compilations) <= 5
        if not site:
            compilations.clear()
    assert all("replicate_kernel.refit" in name for name in compilations) and len(compilations) <= 1


def test_an_error_in_one_task_stops_the_others(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    started, devices = [], find_devices("cpu")

    def work(task, _):
        started.append(task)
        if not task:
            raise KeyboardInterrupt
        return list(spread(lambda *_: threading.Event().wait(0.01), range(10**6), devices))

    with pytest.raises(KeyboardInterrupt):
        list(spread(work, range(1000), devices))
    assert len(started) < 20


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "many")
    with pytest.raises(vb.InputError, match="JAXVBGF_THREADS"):
        vb.fit(vb.datasets.load("example"))
