"""Studies whose data sets go through the shared fit: in step with each other, and with help from other processes."""

import threading

import pandas as pd
import pytest

import jaxvbgf as vb
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.gathering import gathered, in_step
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.simulation import helpers
from jaxvbgf.solver import dense_loop, lanes

COVARIATES = {"Linf": "sex", "K": "sex"}


def study(datasets, **options):
    truth = {"model": "typical", "Linf": 100, "K": 0.2, "t0": -0.6, "sigma": 5, "Linf:sex[T.M]": -0.1}
    sampling = {"n": 120, "min_age": 1, "max_age": 15, "covariates": {"sex": ["F", "M"]}}
    return vb.Study(
        truth=truth, sampling=sampling, models=["typical"], covariates=COVARIATES, datasets=datasets, **options
    )


def test_requests_are_served_together_and_in_order():
    batches = []

    def doubled(numbers):
        batches.append(numbers)
        return [2 * number for number in numbers]

    assert in_step(lambda i: sum(gathered(doubled, 10 * turn + i) for turn in range(i)), 4, host()) == [0, 2, 28, 78]
    assert batches == [[1, 2, 3], [12, 13], [23]]


@pytest.mark.parametrize("work", [lambda i: gathered(lambda _: 1 / 0, i), lambda i: gathered(list, 1 / (i - 2))])
def test_an_error_reaches_the_caller_and_leaves_no_thread_waiting(work):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        in_step(work, 4, host())
    assert threading.active_count() == before


def test_a_block_shares_its_solves_and_each_data_set_gets_its_own_fit(monkeypatch):
    calls, call = [], Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *given: calls.append(kernel) or call(kernel, *given))
    planned = study(40, bootstrap=0)
    fits = vb.simulate(planned).fits
    assert calls.count(dense_loop.solve_queue) < 40 and calls.count(lanes.solve_queue) < 40
    for index in (0, 13, 39):
        alone = vb.fit(planned.dataset(index), covariates=COVARIATES)
        assert fits.loc[index, [*alone.params.index]].tolist() == pytest.approx(alone.params.tolist(), abs=1e-5)
        assert fits.loc[index, "p_K:sex"] == pytest.approx(alone.tests["p"][1], abs=1e-5)


@pytest.mark.parametrize("is_lost", [False, True])
def test_helpers_change_no_result(monkeypatch, is_lost):
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    monkeypatch.setattr("jaxvbgf.ages.extended.study.ExtendedMethod.block_size", lambda *_: 2)
    alone, answers, ask = vb.simulate(study(16, bootstrap=19)).fits, [], helpers._from_helper

    def asked(helper, request):
        if is_lost:
            helper.process.kill()
        answers.append(ask(helper, request))
        return answers[-1]

    monkeypatch.setattr(helpers, "_FITS_FOR_A_HELPER", 1)
    monkeypatch.setattr(helpers, "_from_helper", asked)
    pd.testing.assert_frame_equal(vb.simulate(study(16, bootstrap=19)).fits, alone, check_exact=True)
    assert answers and all((answer is None) == is_lost for answer in answers)
