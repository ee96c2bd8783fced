import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import fdtrc
from threadpoolctl import threadpool_info

from jaxvbgf.ages.likelihoods.f_distribution import f_test
from jaxvbgf.runtime import blas
from jaxvbgf.runtime.tabulation import tabulate


def line(age, level, slope):
    return level + slope * age


@pytest.mark.parametrize(
    ("curves", "ages", "rows"), [(1, 1, 1), (3, 24, 3), (700, 73, 700), (2500, 5, 1), (2, 0, 1), (0, 4, 1)]
)
def test_every_curve_meets_its_own_ages(curves, ages, rows):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(curves, 2)), rng.normal(size=(rows, ages))
    assert_allclose(tabulate(line, t, x), x[:, :1] + x[:, 1:] * t, atol=1e-14)


def test_the_p_of_an_f_ratio_is_scipys():
    rng = np.random.default_rng(0)
    ratio, above, below = np.exp(rng.normal(0, 0.5, 300)), rng.integers(1, 500, 300), rng.integers(1, 10**5, 300)
    ratio[:3] = 0, np.inf, np.nan
    assert_allclose(f_test(ratio, above, below), fdtrc(above, below, ratio), rtol=1e-7, atol=1e-12)


def test_numpys_threads_are_given_back_when_the_last_job_ends():
    def threads():
        return {library["filepath"]: library["num_threads"] for library in threadpool_info()}

    before, first, second = threads(), blas.single_threaded(), blas.single_threaded()
    first.__enter__()
    with second:
        during = threads()
        first.__exit__(None, None, None)
        assert threads() == during and 1 in (during.values() or [1])
    assert threads() == before
