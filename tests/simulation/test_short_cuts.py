"""What makes many data sets quick gives the numbers of the long way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.ages.fitting.evidence import Evidence
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.likelihoods.linear_algebra import gram, orthonormal, projected
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.simulation.deviates import normal_deviates
from jaxvbgf.models.shrinkage import shrinkage
from jaxvbgf.resampling import draws


@pytest.mark.parametrize(("sets", "fish"), [(1, 1), (300, 686), (2, 140_000)])
def test_the_deviates_are_those_of_each_keys_stream(sets, fish):
    (keys,) = draws.replicate_keys(3, slice(0, sets))
    drawn = np.full((sets, fish), np.nan)
    for rows, deviates in normal_deviates(keys, fish):
        drawn[rows] = deviates
    assert_allclose(drawn, draws.normal(draws.bits(keys[:, None], np.arange(fish))), rtol=0, atol=1e-11)


def test_least_squares_of_many_sets_is_lapacks_even_for_collinear_columns():
    rng = np.random.default_rng(0)
    weight, values = rng.uniform(1, 9, (1, 12)), rng.normal(size=(3, 12))
    columns = rng.normal(size=(3, 12, 4)) * [1, 1e6, 1e-6, 1]
    columns[1, :, 3], columns[2, :, 3] = 2 * columns[1, :, 0], 0
    assert_allclose(np.trace(gram(weight, orthonormal(weight, columns)), axis1=1, axis2=2), [4, 3, 3])
    root = np.sqrt(weight.T)
    for own, value, nearest in zip(
        columns / [1, 1e6, 1e-6, 1], values, projected(weight, columns, values), strict=True
    ):
        assert_allclose(nearest, own @ np.linalg.lstsq(root * own, root[:, 0] * value)[0], atol=1e-7)


def test_bounds_rule_out_no_error_model_that_would_gain():
    rng, age = np.random.default_rng(0), np.repeat(np.linspace(0.5, 6, 8), 10)
    mean, power = 50 * -np.expm1(-0.5 * (age + 0.2)), np.linspace(-1, 1, 200)[:, None]
    length = mean + 2 * (mean / 35) ** power * rng.normal(size=(200, len(age)))
    evidence = Evidence(fit_catch(Problem.of("typical"), Catch(age[None], length, unit=age[None])), by_age=True)
    quick, gaining = evidence.gains_if_above(4), evidence.gains.max(axis=1) > 4
    assert gaining.sum() > 10 and (quick == 0).all(axis=1).sum() > 100
    assert_allclose(quick[gaining], evidence.gains[gaining], atol=1e-6)


@pytest.mark.parametrize("span", [0.3, 1.7, 9])
def test_a_somers_curve_loses_most_beside_its_first_turns(span):
    rng, problem, youngest = np.random.default_rng(0), Problem.of("somers"), np.array([[0.4]])
    params = rng.uniform([20, 0.05, -1, 0, 0], [90, 2, 0.3, 5, 1], (200, 5))
    grid = np.sort(np.concatenate([np.linspace(0, min(span, 2), 97), np.linspace(0, span, 63)]))
    lengths = vb.curve("somers", youngest + grid, dict(zip(problem.model.names, params.T[..., None], strict=True)))
    x = np.array([problem.points(row, 0.4) for row in params]).reshape(200, -1)
    lost, least = shrinkage(problem, x, youngest, youngest + span)
    positive = lengths.min(axis=1) > 0
    assert_allclose(least, lengths.min(axis=1), atol=1e-6)
    assert_allclose(
        lost[positive], (1 - lengths / np.maximum.accumulate(lengths, axis=1)).max(axis=1)[positive], atol=1e-9
    )
