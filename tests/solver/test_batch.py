import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import bucket
from jaxvbgf.solver.batch import DataSets, pack, solve
from jaxvbgf.solver.objective import General
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules

T = np.linspace(0, 3, 30)


def decay(x, t):
    return x[0] * jnp.exp(-x[1] * t)


def run(y, starts, sets=None, lower=(-np.inf, -np.inf), upper=(np.inf, np.inf), steps=200, lanes=64):
    y = np.atleast_2d(y)
    batch = pack(DataSets({"t": T[None], "weight": np.ones((1, len(T)))}, {"y": y}, np.full(len(y), 1e-12)), host())
    batch = batch._replace(tiling=dataclasses.replace(batch.tiling, lanes=lanes))
    rules = Rules(
        np.array(lower, float),
        np.array(upper, float),
        np.zeros(2, bool),
        np.full(2, np.inf),
        np.float64(1e-14),
        np.float64(steps),
    )
    sets = np.arange(len(starts)) % len(y) if sets is None else sets
    return solve(General(decay, 2), batch, np.array(starts, float), sets, rules)


def noisy(count):
    return 5 * np.exp(-0.7 * T) + np.random.default_rng(0).normal(0, 0.3, (count, len(T)))


def test_it_solves_exact_data_from_afar():
    found = run(5 * np.exp(-0.7 * T), [[1, 0], [100, 5], [-3, 1]])
    assert_allclose(found.x, [[5, 0.7]] * 3, rtol=1e-9)
    assert (found.status == Status.CONVERGED).all()


def test_an_optimum_on_a_bound_is_reached_exactly():
    y = noisy(1)[0]
    found = run(y, [[1, 0.1]], upper=(np.inf, 0.5))
    assert found.x[0, 1] == 0.5
    assert found.x[0, 0] == pytest.approx(y @ np.exp(-0.5 * T) / np.exp(-T).sum(), rel=1e-7)


def test_a_start_at_the_optimum_stops_at_once():
    first = run(noisy(5), [[1, 1]] * 5)
    again = run(noisy(5), first.x)
    assert first.steps.min() > 2
    assert_array_equal(again.steps, 0)


def test_each_fit_has_its_own_status_and_spoils_no_other():
    y = noisy(20)
    clean = run(y, [[1, 1]] * 20)
    y[3, 4], starts = np.nan, np.ones((20, 2))
    starts[7] = 1, -1000
    found, others = run(y, starts), np.setdiff1d(np.arange(20), [3, 7])
    assert_array_equal(found.status[[3, 7]], Status.NOT_FINITE)
    assert_allclose(found.x[others], clean.x[others], rtol=1e-12)
    assert_array_equal(run(y[:1], [[1, 3]], steps=2).status, Status.STEP_LIMIT)


def test_a_result_does_not_depend_on_its_neighbours_or_the_size_of_the_batch():
    y, sets = noisy(50), np.arange(20_000) % 50
    alone = run(y, [[1, 1]] * 50).x
    assert_allclose(run(y, np.ones((len(sets), 2)), sets[::-1]).x, alone[sets[::-1]], rtol=1e-12)


def test_the_accelerators_way_of_refilling_lanes_gives_the_same_fits():
    y = noisy(200)
    assert_allclose(run(y, np.ones((200, 2)), lanes=128).x, run(y, np.ones((200, 2))).x, rtol=1e-6)


def test_buckets():
    assert [bucket(size, 8) for size in (0, 1, 8, 9, 16, 17, 100)] == [8, 8, 8, 16, 16, 32, 128]
