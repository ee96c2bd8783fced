"""A screened search gives what the whole search gives, from far fewer starts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxvbgf as vb
from jaxvbgf.ages.fitting.conditions import conditions
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, fit_catch
from jaxvbgf.ages.samples.fish import Catch
from scripts import search_of_one_curve
from tests import oracle


def catch(model):
    """From clear seasons to noise that hides them, and one data set with nothing to fit."""
    ages, _ = oracle.simulated(model)
    noise = np.geomspace(0.3, 20, 48)[:, None] * np.random.default_rng(0).normal(size=(48, len(ages)))
    lengths = oracle.length(model, ages, oracle.TRUTHS[model].values()) + noise
    lengths[5] = 7
    return Catch(ages[None], lengths, sort_lengths=False)


@pytest.mark.parametrize("model", ["somers", "pauly"])
def test_the_best_fit_and_the_flags_are_those_of_the_whole_search(model):
    whole, best, flagged = (
        fit_catch(Problem.of(model), catch(model), SearchPlan(wanted=wanted)) for wanted in ("all", "best", "flags")
    )
    spared = best.optima.tried < whole.optima.tried / 3
    assert spared[:5].all() and spared[-1] == (model == "somers")  # weak seasons make the RSS of pauly rugged
    assert flagged.optima.tried[-1] == whole.optima.tried[-1]
    assert_array_equal(best.best.status, whole.best.status)
    assert_allclose([best.rss, flagged.rss], [whole.rss] * 2, rtol=1e-9)
    with np.errstate(all="ignore"):
        expected, found = conditions(whole), conditions(flagged)
    for code, applies in expected.items():
        assert_array_equal(found[code], applies, err_msg=code)


def test_a_season_that_holds_few_visits_keeps_the_rivals_that_lie_along_its_valley():
    ages, lengths, _ = search_of_one_curve.simulate(19)
    fit = vb.fit(age=ages, length=lengths, model="pauly")
    lengths = fit.predict(ages) + np.random.default_rng(5).normal(0, fit.sigma, (24, len(ages)))
    whole, flagged = (
        conditions(fit_catch(fit.problem, Catch(ages[None], lengths), SearchPlan(wanted=wanted)))["rival_optimum"]
        for wanted in ("all", "flags")
    )
    assert whole.any() and not whole.all()
    assert_array_equal(flagged, whole)
