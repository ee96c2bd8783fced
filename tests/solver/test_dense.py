"""The compiled loop of any number of coordinates, and what it is made of."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import Kernel, fetch
from jaxvbgf.runtime.products import product
from jaxvbgf.solver.box_step import box_step
from jaxvbgf.solver.dense import Dense
from jaxvbgf.solver.dense_loop import Scored
from jaxvbgf.solver.status import Status


@Kernel
def _step(_, *arrays):
    return jnp.append(*box_step(*arrays))


@Kernel
def _product(_, left, right):
    return product(left, right)


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_the_least_of_its_quadratic_within_the_box(seed):
    rng = np.random.default_rng(seed)
    slopes = (rng.normal(size=(30, 12)) + 3 * rng.normal(size=(30, 1))) * rng.lognormal(0, 2, 12)
    misses, (lowest, highest) = rng.normal(0, 5, 30), rng.choice([0, 0.1, 1, np.inf], (2, 12)) * [[-1], [1]]
    found = fetch(_step(host(), None, slopes.T @ slopes, -slopes.T @ misses, lowest, highest, np.int32(12)))
    movable, expected = lowest < highest, np.zeros(12)
    expected[movable] = lsq_linear(slopes[:, movable], misses, (lowest[movable], highest[movable]), "bvls", 1e-14).x
    assert_allclose(found[:-1], expected, atol=1e-7)
    assert found[-1] == pytest.approx((misses @ misses - np.sum((misses - slopes @ expected) ** 2)) / 2)


def test_a_curvature_that_is_not_positive_gives_no_step():
    far = np.full(12, np.inf)
    assert np.isnan(fetch(_step(host(), None, np.diag(np.arange(-1.0, 11)), np.ones(12), -far, far, np.int32(12)))[-1])


@pytest.mark.parametrize(("rows", "terms", "columns"), [(5, 7, 300), (45, 300, 45), (300, 9, 3)])
def test_a_large_product_is_made_of_small_ones(rows, terms, columns):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(rows, terms)), rng.normal(size=(terms, columns))
    assert_allclose(fetch(_product(host(), None, left, right)), left @ right, atol=1e-11)


@dataclass(frozen=True)
class Valley:
    """Rosenbrock's, whose lowest point is (a, a²) for the data set a."""

    gives_curvature = False

    def __call__(self, x, a, _, asked):
        return Scored(*jax.value_and_grad(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (a - x[0]) ** 2)(x))


VALLEYS = Dense(
    Valley(), (), np.array([1, -2, np.nan]), np.full(2, -np.inf), np.full(2, np.inf), np.eye(2), [host()], 1
)


def minimised(valleys, sets, pinned=False, **options):
    return valleys.minimise(np.tile([-1.2, 1], (len(sets), 1)), np.array(sets), np.zeros(0), pinned, 1e-12, **options)


def test_each_fit_ends_by_itself_and_says_how():
    found = minimised(VALLEYS, [0, 2, 1, 0])
    assert found.status.tolist() == [Status.CONVERGED, Status.NOT_FINITE, Status.CONVERGED, Status.CONVERGED]
    assert_allclose(found.x[[0, 2]], [[1, 1], [-2, 4]], atol=1e-6)
    assert found.deviance[1] == np.inf and found.steps[0] > 25  # so it went round twice
    assert (found.x[0] == minimised(VALLEYS, [0]).x[0]).all()
    assert minimised(VALLEYS, [0], max_steps=3).status.tolist() == [Status.STEP_LIMIT]


def test_bounds_and_pins_hold_exactly():
    assert minimised(replace(VALLEYS, upper=np.array([0.3, np.inf])), [0]).x.tolist() == [[0.3, pytest.approx(0.09)]]
    assert minimised(VALLEYS, [0], np.array([True, False])).x.tolist() == [[-1.2, pytest.approx(1.44)]]
