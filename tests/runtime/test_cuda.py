"""With no GPU at hand, each kernel is lowered for one; and the accelerator's form of the dense loop runs on the CPU."""

import importlib
import pkgutil
import threading
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.runtime import kernels
from jaxvbgf.runtime.threads import spread
from jaxvbgf.solver import dense_queue
from jaxvbgf.solver.tiling import Tiling
from jaxvbgf.summed import fit as summed_fit
from jaxvbgf.summed.starts import first_starts
from tests import oracle

CASES, EXAMPLES = Path(__file__).parents[1] / "cases", Path(vb.__file__).parent / "data"
GPU = SimpleNamespace(platform="gpu")
LAKES, READERS = pd.read_csv(CASES / "lakes.csv"), pd.read_csv(CASES / "readers.csv")
BY_SEX = {"covariates": {"Linf": "sex", "K": "sex"}}
READ = {"readings": ["read1", "read2"], "error": "cv"}

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def assert_lowers(kernel, static, arrays):
    """With no call back to the host, nor to any other library."""
    wide = Tiling.choose(20, GPU)
    if "at_once" in getattr(static, "_fields", ()):
        static = static._replace(at_once=True)
    elif kernel.function.__module__.endswith("solver.lanes"):
        static = static._replace(lanes=wide.lanes)
    elif kernel.function.__module__.endswith("noise_kernel"):
        static = static._replace(rows=wide.rows, strip=0)
    with kernels.float64():
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arrays)
        exported = jax.export.export(jax.jit(lambda *given: kernel.function(static, *given)), platforms=["cuda"])(
            *shapes
        )
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
    return exported.mlir_module()


class Unsearched(Exception):
    pass


@pytest.fixture
def deviance_of(monkeypatch):
    """That of a call, before anything of it is compiled."""

    def stop(deviance, _):
        raise Unsearched(deviance)

    def of(call):
        with monkeypatch.context() as patch, pytest.raises(Unsearched) as stopped:
            patch.setattr(summed_fit, "search", stop)
            patch.setattr("jaxvbgf.joint.fit._fits_alone", lambda *_: ())
            patch.setattr("jaxvbgf.joint.fit.compile_for", lambda _: None)
            call()
        return stopped.value.args[0]

    return of


def loop_of(deviance, device=GPU):
    """The arguments of a call with one fit."""
    solver, x = deviance.solver(), np.zeros((1, deviance.size))
    fits = dense_queue.Fits(x, np.zeros(1, int), x, np.ones(1), deviance.no_modes[None], solver.metric[None])
    return dense_queue._arguments([dense_queue._request(solver, fits, 0, 0, guided=False)], device)


@pytest.mark.parametrize(
    "call",
    [
        lambda: vb.fit(CASES / "covariates.csv", model="gompertz", error="linear", robust=True, min_length=5, **BY_SEX),
        lambda: vb.fit(READERS, random_effect=np.arange(len(READERS)) % 12, **READ),
        lambda: vb.fit(
            LAKES.assign(gear=LAKES.index % 9).astype({"gear": str}), varying={"lake": "Linf", "gear": "Linf"}
        ),
        lambda: vb.fit_joint(EXAMPLES / "joint.toml"),
    ],
    ids=["every error option", "misread ages with offsets", "crossed units", "ages, individuals and a mixture"],
)
def test_the_whole_loop_lowers(call, deviance_of):
    program, *arrays = loop_of(deviance_of(call))
    text = assert_lowers(dense_queue.dense_loop.solve_queue, program, arrays)
    assert "stablehlo.while" in text and "custom_call" not in text


def test_its_program_does_not_grow_with_the_effects(deviance_of):
    def operations(sites):
        fish = LAKES.assign(site=pd.factorize(LAKES["lake"])[0] % sites)
        program, *arrays = loop_of(deviance_of(lambda: vb.fit(fish, covariates={"Linf": "C(site)", "K": "C(site)"})))
        return assert_lowers(dense_queue.dense_loop.solve_queue, program, arrays).count("stablehlo.")

    assert operations(15) == pytest.approx(operations(3), rel=0.02)


def every_kernel():
    modules = (found.name for found in pkgutil.walk_packages(vb.__path__, "jaxvbgf."))
    members = (vars(importlib.import_module(name)).values() for name in modules if not name.endswith("__main__"))
    return {one for values in members for one in values if isinstance(one, kernels.Kernel)}


def test_every_other_kernel_lowers(monkeypatch, deviance_of):
    """The calls of a tour of the package are recorded, and lowered again in an accelerator's shapes."""
    calls, call = {}, kernels.Kernel.__call__

    def record(kernel, device, static, *arrays):
        calls.setdefault((kernel, static), arrays)
        return call(kernel, device, static, *arrays)

    monkeypatch.setattr(kernels.Kernel, "__call__", record)
    for model in oracle.TRUTHS:
        fit = vb.fit(age=oracle.simulated(model)[0], length=oracle.simulated(model)[1], model=model)
        fit.bootstrap(10).derived(age_at=[20])
        vb.curve(model, 1.0, fit.params)
    fish = vb.datasets.load("example")
    for options in ({"error": "lognormal"}, {"fixed": {"Linf": 45}}, {"solver": "jaxopt"}):
        vb.fit(fish, **options)
    vb.t_prime(1, 0, 0)
    vb.fit(fish, error="cv", random_effect=np.arange(300) % 12).bootstrap(10)
    vb.fit(fish).bootstrap(10, resample="cases")
    vb.fit(fish, priors={"K": "lognormal(0.3, 3)"}).posterior(100).to_arviz()
    vb.simulate(vb.Study(truth=vb.fit(fish), datasets=2))
    elefan = vb.fit_lengths(EXAMPLES / "lengths.csv", method="elefan", progress=False)
    elefan.surface(4), elefan.score_at(elefan.params)
    by_sex = vb.fit(CASES / "covariates.csv", **BY_SEX)
    by_sex.bootstrap(10), by_sex.bootstrap(10, resample="parametric"), by_sex.deviance().of_each(by_sex.points[0])
    vb.fit(LAKES, varying={"lake": ["Linf"]}), vb.fit(READERS, **READ)
    vb.fit_tags(vb.datasets.load("joint_tags"), method="individual")
    with_offsets = deviance_of(lambda: vb.fit(READERS, random_effect=np.arange(len(READERS)) % 12, **READ))
    with_offsets.of_each(first_starts(with_offsets, None)[0])

    # That of a long bootstrap is lowered in test_long_bootstrap.py.
    left_out = {kernel.function.__module__ for kernel in every_kernel() - {kernel for kernel, _ in calls}}
    assert left_out == {"jaxvbgf.ages.fitting.replicate_kernel"}
    for (kernel, static), arrays in calls.items():
        assert_lowers(kernel, static, arrays)


@pytest.mark.parametrize(
    ("data", "options", "resample"),
    [
        (CASES / "covariates.csv", BY_SEX, "cases"),
        (CASES / "covariates.csv", BY_SEX, "parametric"),
        (READERS, READ, None),
    ],
)
def test_an_accelerator_gives_the_replicates_of_a_cpu(monkeypatch, data, options, resample):
    fit, call = vb.fit(data, **options), kernels.Kernel.__call__
    expected = fit.bootstrap(12, resample=resample).samples

    def at_once(kernel, device, static, *arrays):
        wide = static._replace(at_once=True) if "at_once" in getattr(static, "_fields", ()) else static
        return call(kernel, device, wide, *arrays)

    monkeypatch.setattr(kernels.Kernel, "__call__", at_once)
    monkeypatch.setattr(dense_queue.Boxed, "rows_for", lambda *_: 16)
    assert_allclose(fit.bootstrap(12, resample=resample).samples, expected, rtol=1e-6, atol=1e-8)


def test_a_gpu_leaves_the_host_all_its_threads(monkeypatch):
    monkeypatch.setenv("JAXVBGF_THREADS", "5")
    all_at_work = threading.Barrier(5, timeout=30)
    assert sorted(spread(lambda *_: all_at_work.wait(), range(5), [GPU])) == [0, 1, 2, 3, 4]
