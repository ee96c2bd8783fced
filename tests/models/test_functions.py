import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.models.catalogue import catalogue, get_model
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.kernels import float64, pointwise
from tests import oracle

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)
AGES = np.linspace(-0.5, 6, 391)
rate, t0, ts, ngt = st.floats(0.05, 2), st.floats(-1, 0.5), st.floats(-1, 2), st.floats(0, 0.9)


def test_the_papers_examples_of_t_prime():
    assert_allclose(vb.t_prime([1.4, 3.0], ts=0.05, NGT=0.3), [1.1, 2.1], atol=1e-14)


@seeded
@given(ts, ngt)
def test_t_prime_is_the_six_steps(ts, ngt):
    assert_allclose(vb.t_prime(AGES, ts, ngt), [oracle.six_steps(t, ts, ngt) for t in AGES], atol=1e-13)


@seeded
@given(rate, t0, ts, ngt)
def test_pauly_never_falls_and_is_flat_without_growth(k, t0, ts, ngt):
    params = {"Linf": 30, "Kpr": k, "t0": t0, "ts": ts, "NGT": ngt}
    assert np.diff(vb.curve("pauly", AGES, params)).min() >= -1e-11
    winters = ts + 0.5 + np.arange(4)[:, None] + ngt * np.linspace(-0.5, 0.5, 9)
    assert np.ptp(vb.curve("pauly", winters, params), axis=1).max() < 1e-10


@seeded
@given(rate, t0, ts)
def test_the_models_nest(k, t0, ts):
    somers = {"Linf": 30, "K": k, "t0": t0, "ts": ts}
    pauly = vb.curve("pauly", AGES, {"Linf": 30, "Kpr": k, "t0": t0, "ts": ts, "NGT": 0})
    assert_allclose(pauly, vb.curve("somers", AGES, somers | {"C": 1}), atol=1e-10)
    typical = vb.curve("typical", AGES, {"Linf": 30, "K": k, "t0": t0})
    assert_allclose(vb.curve("somers", AGES, somers | {"C": 0}), typical, atol=1e-10)


@pytest.mark.parametrize("model", oracle.TRUTHS)
def test_the_curve_and_its_working_form_are_the_equation(model):
    params, problem = oracle.TRUTHS[model], Problem.of(model)
    expected = oracle.length(model, AGES, params.values())
    assert_allclose(vb.curve(model, AGES, params), expected, atol=1e-11)
    x = problem.points(np.array([*params.values()]), 0.37)
    assert_allclose(problem.length_at(x, AGES), expected, atol=1e-11)
    back = pointwise(parameterisation(problem.model, problem.model.names).from_point, *x)
    assert_allclose(back[:-1], [*params.values()], atol=1e-9)
    assert_allclose(problem.length_at(x, problem.age_at(x, [5.0, 30.0, 49.0])), [5, 30, 49], rtol=1e-9)
    assert problem.age_at(x, 51.0) == np.inf


@pytest.mark.parametrize("name", ["typical", "somers", "pauly"])
def test_hand_written_derivatives_equal_automatic_ones(name):
    model, rng = get_model(name), np.random.default_rng(1)

    def plain(t, *x):
        """The basis from science's own forms, with the library's sine and exponential."""

        def clock(t):
            if name != "pauly":
                return t + (x[1] / (2 * np.pi) * jnp.sin(2 * np.pi * (t - x[2])) if name == "somers" else 0)
            u = t - (x[1] + 0.5 - x[2] / 2)
            f = jnp.maximum(u - jnp.floor(u) - x[2], 0) / (1 - x[2])
            return jnp.floor(u) + f - jnp.sin(2 * np.pi * f) / (2 * np.pi)

        return -jnp.expm1(-x[0] * (clock(t) - clock(0.21))) / x[0]

    size = len(model.names) - 2
    columns = [rng.uniform(0, 5, 2000), 10 ** rng.uniform(-2, 1, 2000), *rng.uniform(0.01, 0.9, (size - 1, 2000))]
    with float64():
        ours = jax.jit(lambda t, *x: model.basis([*x, 0.0, 0.0, jnp.full_like(t, 0.21)])(t))(*columns)
        automatic = jax.jit(jax.vmap(jax.value_and_grad(plain, range(1, size + 1))))(*columns)
    for mine, theirs in zip(jax.tree.leaves(ours), jax.tree.leaves(automatic), strict=True):
        assert_allclose(mine, theirs, rtol=1e-9, atol=1e-11)


def test_the_polynomials_are_accurate_to_rounding():
    v = np.linspace(-3, 3, 20_001)
    assert_allclose(pointwise(elementary.turn, v).T, [np.sin(2 * np.pi * v), np.cos(2 * np.pi * v)], atol=5e-15)
    assert_allclose(pointwise(elementary.log, 10 ** (5 * v)), 5 * v * np.log(10), atol=2e-14)
    for k in (1e-12, 1e-3, 1, 20):
        h, _, decay = pointwise(elementary.saturate, k, v).T
        assert_allclose([h, decay], [-np.expm1(-k * v) / k, np.exp(-k * v)], rtol=2e-14)
    assert_allclose(pointwise(elementary.saturate, 0, v).T, [v, -(v**2) / 2, np.ones_like(v)], rtol=1e-14)


def test_the_functions_broadcast_and_pass_through_jax_transforms():
    params = oracle.TRUTHS["pauly"]
    assert vb.curve("pauly", [[1.0], [2.0]], params | {"Linf": [10, 20, 30]}).shape == (2, 3)
    assert isinstance(vb.t_prime(1.4, 0.05, 0.3), float)
    slope = jax.jit(jax.grad(lambda linf: vb.curve("pauly", 2.0, params | {"Linf": linf})))(50.0)
    assert slope == pytest.approx(vb.curve("pauly", 2.0, params) / 50, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vb.t_prime(1, 0.1, 1), "below 1"),
        (lambda: vb.t_prime("old", 0.1, 0.2), "must be a number"),
        (lambda: vb.t_prime([1, 2], [0.1] * 3, 0.2), "broadcast"),
        (lambda: vb.curve("paulie", 1, {}), "Did you mean 'pauly'"),
        (lambda: vb.curve("typical", 1, {"Linf": 1, "K": 1}), "needs a value for t0"),
        (lambda: vb.curve("typical", 1, {"Linf": 1, "k": 1}), "Did you mean 'K'"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(vb.InputError, match=words):
        call()


def test_every_model_is_in_the_catalogue():
    assert set(catalogue()) == set(oracle.TRUTHS)


def test_the_callers_jax_settings_are_untouched():
    code = """
import jax, jax.numpy as jnp, numpy as np
before = dict(jax.config.values)
import jaxvbgf as vb
fit = vb.fit(vb.datasets.load("example"))
assert fit.bootstrap(3000).samples.dtypes.eq(np.float64).all() and fit.predict([1]).dtype == np.float64
assert dict(jax.config.values) == before and jnp.ones(1).dtype == np.float32
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
