"""Right answers for the public data: Ogle (2017), a dense SciPy search, and R 4.2.2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from scripts import paper, search_of_one_curve
from tests import oracle

OPTIMA, INTERVALS, PRINTED = (
    pd.read_csv(paper.REFERENCE / f"{name}.csv") for name in ("optima", "intervals", "table1")
)
twelve = pytest.mark.parametrize(("data", "model"), [(d, m) for d in paper.DATA for m in paper.MODELS])


def rows(table, data, model):
    return table[(table["data"] == data) & (table["model"] == model)]


def codes(fit):
    return {flag.code for flag in fit.flags}


@twelve
def test_the_optimum(data_dir, data, model):
    fit, expected = paper.fit(data, model), rows(OPTIMA, data, model).iloc[0]
    assert (fit.n, fit.converged) == (expected["n"], True)
    assert fit.rss == pytest.approx(expected["rss"], rel=1e-7)
    assert fit.aic == pytest.approx(expected["aic"], abs=1e-5)
    assert fit.params.to_dict() == pytest.approx(expected[fit.params.index].to_dict(), rel=1e-3, abs=1e-3)
    assert fit.aic == pytest.approx(rows(PRINTED, data, model)["aic"].iloc[0], abs=0.06)


@twelve
def test_the_intervals(data_dir, data, model):
    boot = paper.fit(data, model).bootstrap(40_000)
    ours, expected = boot.confint(), rows(INTERVALS, data, model).set_index("parameter")
    assert boot.failed == 0
    for end, low, high in (("lower", "p1.5", "p3.5"), ("upper", "p96.5", "p98.5")):
        assert ours[end].between(expected[low] - 1e-4, expected[high] + 1e-4).all()
    assert_allclose(boot.share_infinite, expected["share_infinite"], atol=0.015)


def test_optima_on_bounds_are_exact_and_flagged(data_dir):
    for fit, name, bound in ((paper.fit("bonito", "somers"), "C", 1), (paper.fit("site9", "pauly"), "NGT", 0)):
        assert fit.params[name] == bound
        assert "at_bound" in codes(fit)


def test_the_rival_at_site_9_is_listed_and_can_be_chosen(data_dir):
    fit = paper.fit("site9", "pauly")
    assert "rival_optimum" in codes(fit)
    assert (fit.aic + fit.optima["delta_aic"][1], fit.optima["ts"][1]) == pytest.approx((5019.50, 0.75), abs=0.01)
    local = vb.fit(paper.fish("site9"), model="pauly", start={"ts": 0.76, "NGT": 0.05}, search="local")
    assert local.aic == pytest.approx(5019.50, abs=0.01)


def test_a_staircase_is_flagged_with_the_option_that_selects_the_regular_optimum(data_dir):
    fit = paper.fit("site6", "pauly")
    message = next(flag.message for flag in fit.flags if flag.code == "staircase")
    start = {pair.split("=")[0]: float(pair.split("=")[1]) for pair in message.rstrip(".").split() if "=" in pair}
    regular = vb.fit(paper.fish("site6"), model="pauly", start=start, search="local")
    assert fit.params["Kpr"] > 100 > regular.params["Kpr"]
    assert f"ΔAIC {regular.aic - fit.aic:.2f}" in message


@pytest.mark.parametrize("site", ["site2", "site3"])
def test_an_isolated_staircase_is_flagged_and_can_be_chosen(data_dir, site):
    fish, fit = paper.fish(site), paper.fit(site, "pauly")
    lowest = vb.fit(fish, model="pauly", search="lowest")
    assert "lower_staircase" in codes(fit) and "staircase" in codes(lowest)
    assert lowest.params["Kpr"] > 250 and lowest.rss < 0.97 * fit.rss
    assert np.sum((fish["length"] - oracle.length("pauly", fish["age"], lowest.params)) ** 2) == pytest.approx(
        lowest.rss, rel=1e-5
    )


@pytest.mark.parametrize(
    ("model", "error", "params", "rss", "aic"),
    [
        ("typical", "normal", [416.252, 0.241820, -2.17053], 647328.50, 3333.146),
        ("gompertz", "normal", [407.562, 0.306473, -0.737786], 649254.82, 3334.091),
        ("logistic", "normal", [401.879, 0.368649, 0.208373], 651459.16, 3335.169),
        ("typical", "lognormal", [408.086, 0.259093, -1.95042], 5.239710, 3310.825),
    ],
)
def test_croaker_as_in_r(data_dir, model, error, params, rss, aic):
    fit = vb.fit(data_dir / "Croaker2.csv", model=model, error=error)
    assert (np.abs(fit.params - params) < 1e-3 * fit.stderr).all()  # R stops about that short of the optimum
    assert (fit.rss, fit.aic) == (pytest.approx(rss, rel=1e-7), pytest.approx(aic, abs=6e-4))
    if error == "lognormal":
        assert fit.aic - 2 * np.log(fit.sample.length).sum() == pytest.approx(-395.195, abs=6e-4)


def test_croakers_errors_and_profiles_as_in_r(data_dir):
    fit = vb.fit(data_dir / "Croaker2.csv")
    assert_allclose(fit.stderr, [19.343, 0.062416, 0.85666], rtol=2e-4)
    expected = [[387.3, 516.0], [0.1023, 0.3915], [-5.416, -0.780]]
    assert_allclose(fit.confint()[["lower", "upper"]], expected, rtol=2e-3)  # R interpolates


def test_kimura_as_in_fishmethods(data_dir):
    table = vb.compare_groups(data_dir / "Kimura.csv", by="sex").table
    assert list(table["shared"]) == [(), ("Linf",), ("K",), ("t0",), ("Linf", "K", "t0")]
    assert_allclose(table["rss"], [48.22377, 71.60212, 56.33679, 50.75775, 79.76452], atol=6e-6)
    assert_allclose(table["chisq"][1:], [9.49, 3.73, 1.23, 12.08], atol=0.005)
    assert list(table["df"][1:]) == [1, 1, 1, 3]
    assert_allclose(table["p"][1:], [0.002, 0.053, 0.267, 0.007], atol=1e-3)  # its p is of the rounded χ²


@pytest.mark.parametrize("seed", range(6))
def test_the_search_is_as_good_as_a_far_denser_one(seed):
    assert search_of_one_curve.compare(seed, search_of_one_curve.reference(seed))[0] == []
