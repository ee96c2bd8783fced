"""The kernels draw what `Scheme.draw` draws on the host."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import jaxvbgf as vb
from jaxvbgf.ages.resampling.schemes import SCHEMES, make_scheme
from jaxvbgf.resampling import draws
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import float64, pointwise
from tests import oracle
from tests.runtime.test_devices import as_an_accelerator

KEYS = draws.replicate_keys(3, slice(0, 150))


def original(tied=True, units=False):
    ages, lengths = oracle.simulated("typical", 240, tied=tied)
    row = np.arange(240)
    options = {"error": "cv", "random_effect": row % 12} if units else {"cluster": row % 7}
    return vb.fit(age=ages, length=lengths, weights=1 + row % 3, **options).fitted().original()


def test_the_normal_quantile_is_scipys_out_to_the_last_draw():
    tail = np.round(np.geomspace(2.0**-53, 0.5, 4000) * 2.0**53) * 2.0**-53
    p = np.concatenate([tail, 1 - tail])
    assert_allclose(pointwise(elementary.normal_quantile, p), ndtri(p), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("kind", "units"), [("residuals", False), ("parametric", False), ("wild", True)])
def test_noise_is_drawn_as_on_the_host(kind, units):
    scheme = make_scheme(kind, original(units=units))
    batch, places = scheme.batch(KEYS, 0, host())
    expected, found = scheme.groups(KEYS[0]), batch.fetch(places)
    present = expected.weight[0] > 0
    assert_allclose(found["y"][:, : expected.width][:, present], expected.mean[:, present], rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "options", "accelerator"),
    [
        ("cases", {}, False),
        ("cases", {"tied": False}, False),
        ("cases", {}, True),
        ("stratified", {}, False),
        ("clusters", {}, False),
        ("clusters", {"units": True}, False),
    ],
)
def test_fish_and_clusters_are_drawn_as_on_the_host(monkeypatch, kind, options, accelerator):
    scheme = make_scheme(kind, original(**options))
    keys = draws.replicate_keys(3, slice(0, 700))[0]
    expected = scheme.groups(keys)
    monkeypatch.setattr(type(scheme), "draw", None)
    if accelerator:
        as_an_accelerator(monkeypatch)
    found = scheme.compiled_groups(keys, 0, host())
    for name in ("fish", "weight", "mean", "squares", *["copies"] * (expected.copies is not None)):
        assert_allclose(*np.broadcast_arrays(getattr(found, name), getattr(expected, name)), atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", SCHEMES)
def test_counted_fish_are_not_given_to_a_kernel_that_draws_single_ones(kind):
    ages, lengths = oracle.simulated("typical", 240, tied=True)
    fit = vb.fit(age=ages, length=lengths, count=np.full(240, 1000), cluster=np.arange(240) % 7)
    scheme = make_scheme(kind, fit.fitted().original())
    found, expected = scheme.compiled_groups(KEYS[0], 0, host()), scheme.groups(KEYS[0])
    assert_allclose(found.n, 240_000, rtol=0.05)
    assert (found.mean == expected.mean).all()


@pytest.mark.parametrize("size", [1, 2, 751, 2**16 + 1, 2**31 - 1])
def test_a_pick_in_32_bit_arithmetic_is_the_same(size):
    keys = np.concatenate([KEYS[0], np.array([0, 2**32 - 1, 2**64 - 1], np.uint64)])[:, None]
    counters, sizes = np.array([[0, 1, 750, 2**31 - 1]], np.int32), np.full((1, 1), size, np.uint32)
    with float64():
        picked = np.asarray(jax.jit(lambda *a: draws.pick_by_halves(draws.halves(a[0]), *a[1:]))(keys, counters, sizes))
    assert (picked == draws.pick(draws.bits(keys, counters), sizes)).all()
