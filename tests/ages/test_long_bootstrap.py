"""The one kernel of a long bootstrap, which iterates in float32, against the solver in float64 throughout."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxvbgf as vb
from jaxvbgf.ages.fitting import long_bootstrap, replicate_kernel
from jaxvbgf.ages.fitting.refit import refit_replicates
from jaxvbgf.fitting.estimates import Effort, Estimates
from jaxvbgf.runtime import kernels
from tests import oracle
from tests.runtime.test_devices import as_an_accelerator

SEED = np.array([5], np.uint64)


def refits(fit, *, one_kernel, count=256, resample="residuals"):
    with pytest.MonkeyPatch.context() as patch:
        if one_kernel:
            patch.setattr("jaxvbgf.ages.fitting.refit.first_in_one_kernel", lambda _: 0)
        return Estimates.join([part.found for part in refit_replicates(fit.fitted(), resample, SEED, count)])


def quietly_fitted(age, length, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vb.DataWarning)
        return vb.fit(age=age, length=length, **options)


def assert_the_same_optima(fit, **options):
    """Each side stops within a millionth of a residual variance, by its own estimate, of the optimum."""
    fast, plain = (refits(fit, one_kernel=one_kernel, **options) for one_kernel in (True, False))
    assert fast.converged.all() and plain.converged.all()
    rounding = 1e-24 * np.sum(fit.sample.length**2)
    assert_allclose(fast.cost, plain.cost, rtol=0, atol=2e-5 * fit.fitted().rss[0] / fit.n + rounding)
    return fast, plain


@pytest.mark.parametrize(
    ("model", "tied", "options"),
    [
        ("pauly", True, {}),
        ("typical", False, {}),
        ("richards", True, {}),
        ("somers", True, {"error": "cv", "random_effect": np.arange(240) % 12}),
    ],
)
def test_the_one_kernel_gives_the_parameters_of_the_plain_solver(monkeypatch, model, tied, options):
    calls, kernel = [], replicate_kernel.refit
    monkeypatch.setattr(replicate_kernel, "refit", lambda *arguments: calls.append(1) or kernel(*arguments))
    fast, plain = assert_the_same_optima(quietly_fitted(*oracle.simulated(model, tied=tied), model=model, **options))
    assert calls == [1]
    assert (np.abs(fast.params - plain.params) < 0.01 * plain.params.std(axis=0)).all()


HARD = {  # each changes the ages and lengths, given a number from 0 to 1
    "noiseless fish": lambda ages, curve, noise, how: (ages, curve + noise * 10 ** (-4 - 8 * how) * (how < 0.9)),
    "lengths near a million": lambda ages, curve, noise, how: (ages, curve + noise + 1e6 * (0.5 + how)),
    "lengths in microns": lambda ages, curve, noise, how: (ages, (curve + noise) * 10 ** (4 + 14 * how)),
    "ages near 2000": lambda ages, curve, noise, how: (ages + 1990 + int(30 * how), curve + noise * 10 ** (-2 * how)),
    "a steep curve": lambda ages, curve, noise, how: (
        ages,
        50 * -np.expm1(-(5 + 15 * how) * (ages - 0.15)) + noise / 20,
    ),
}


@pytest.mark.parametrize("trouble", HARD)
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 1000), how=st.floats(0, 1), model=st.sampled_from(["typical", "pauly"]))
def test_data_that_strain_float32_still_meet_the_tolerance_in_float64(trouble, seed, how, model):
    model = "typical" if trouble == "a steep curve" else model  # it shows no seasons, which would have many optima
    ages, curve = oracle.simulated(model, seed=seed, sigma=0)
    noise = np.random.default_rng(seed).normal(size=len(ages))
    assert_the_same_optima(quietly_fitted(*HARD[trouble](ages, curve, noise, how), model=model))


@pytest.mark.parametrize(
    ("sigma", "later", "longer", "resolvable"),
    [(1, 0, 0, True), (1e-6, 0, 0, False), (1, 0, 1e6, False), (1, 2000, 0, False)],
)
def test_only_data_that_float32_resolves_are_iterated_in_it(sigma, later, longer, resolvable):
    ages, lengths = oracle.simulated("typical", sigma=sigma)
    fitted = quietly_fitted(ages + later, lengths + longer).fitted()
    assert long_bootstrap.resolvable_in_float32(fitted, Effort.for_replicates(len(ages))).tolist() == [resolvable]


def test_a_later_replicate_depends_on_neither_the_threads_nor_the_total(monkeypatch):
    fit, runs = quietly_fitted(*oracle.simulated("pauly"), model="pauly"), []
    for threads, total in (("2", 45_000), ("1", 45_000), ("3", 27_001)):
        monkeypatch.setenv("JAXVBGF_THREADS", threads)
        runs.append(fit.bootstrap(total).samples.to_numpy())
    assert_array_equal(runs[0], runs[1])
    assert_array_equal(runs[0][:27_001], runs[2])


def test_a_replicate_that_fails_in_the_kernel_is_refitted_on_the_host(monkeypatch):
    fit, refit = quietly_fitted(*oracle.simulated("pauly"), model="pauly"), long_bootstrap.OneKernel.refit

    def spoilt(*arguments):
        found = Estimates(*map(np.array, refit(*arguments)))
        found.status[7], found.cost[7] = 0, np.nan
        return found

    monkeypatch.setattr(long_bootstrap.OneKernel, "refit", spoilt)
    assert_the_same_optima(fit)


def test_it_runs_in_an_accelerators_shapes_and_lowers_for_cuda(monkeypatch):
    fit, calls, kernel = quietly_fitted(*oracle.simulated("pauly"), model="pauly"), [], replicate_kernel.refit
    expected = refits(fit, one_kernel=False)
    as_an_accelerator(monkeypatch)
    monkeypatch.setattr(replicate_kernel, "refit", lambda *arguments: calls.append(arguments) or kernel(*arguments))
    assert_allclose(refits(fit, one_kernel=True).cost, expected.cost, rtol=1e-5)
    ((_, program, *arrays),) = calls
    with kernels.float64():
        exported = jax.export.export(jax.jit(kernel.function, static_argnums=0), platforms=["cuda"])(program, *arrays)
    assert exported.platforms == ("cuda",)
