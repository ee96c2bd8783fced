"""The mixture of cohorts, and the command that sets it beside ELEFAN."""

import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxvbgf as vb
from jaxvbgf.lengths.mixture import cohorts
from jaxvbgf.lengths.mixture.fitted import FittedCohorts
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.kernels import pointwise
from scripts.length_populations import EXAMPLE

CASES = Path(__file__).parents[1] / "cases"
FISH = vb.datasets.load("lengths")
ONE = {"method": "mixture", "model": "somers", "recruitments": 1}


@pytest.fixture(scope="module")
def fit():
    return vb.fit_lengths(FISH, **ONE)


def codes(fit):
    return {flag.code for flag in fit.flags}


def test_the_special_functions():
    z, x = np.linspace(-15, 15, 601), np.geomspace(1e-6, 1e9, 200)
    below, density = pointwise(elementary.normal_law, z).T
    np.testing.assert_allclose(below, special.ndtr(z), atol=1e-11, rtol=0)
    np.testing.assert_allclose(density, stats.norm.pdf(z), rtol=1e-12)
    np.testing.assert_allclose(pointwise(elementary.log_gamma, x), special.gammaln(x), atol=1e-9, rtol=1e-14)


def test_it_finds_the_simulated_stock(fit):
    boot = fit.bootstrap(99)
    truth, limits = pd.Series(EXAMPLE.truth | {"Z": EXAMPLE.mortality, "L50": 7}), boot.confint(0.99)
    assert truth.between(limits["lower"][truth.index], limits["upper"][truth.index]).all()
    assert (boot.failed, fit.flags, fit.n) == (0, (), 4800)
    assert fit.selectivity(fit.params["L50"]) == 0.5
    assert fit.cohorts.groupby("date")["share"].sum().between(0.99, 1.001).all()
    pd.testing.assert_frame_equal(fit.bootstrap(40).samples, boot.samples[:40])


def test_the_counts_are_dirichlet_multinomial(fit):
    fitted, deviance = FittedCohorts.of(fit), fit.deviance()
    fish, shares = fitted.part.data.fish, fitted.expected / 400
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])  # the open bin
    shares = (1 - 1e-4) * shares + 1e-4 / shares.shape[1]
    precision = 400 / (fit.params["dispersion"] - 1)
    expected = stats.dirichlet_multinomial.logpmf(np.pad(fish, ((0, 0), (0, 1))), precision * shares, 400).sum()
    assert deviance.of_each(fit.points[0]).sum() == pytest.approx(-2 * expected, abs=1e-4)


def test_it_has_the_derived_quantities_and_checks_of_any_fit(fit):
    assert fit.predict(fit.age_at(30)) == pytest.approx(30) and fit.derived()["phi_prime"] == pytest.approx(
        fit.phi_prime
    )
    assert fit.checks()["p"].notna().tolist() == [False, False, True]


def test_the_gradient_is_that_of_the_deviance(fit):
    deviance, x = fit.deviance(), fit.points[0] + 0.02
    points = np.concatenate([x[None], x + 1e-6 * np.eye(len(x)), x - 1e-6 * np.eye(len(x))])
    values, gradients, *_ = deviance.solver().evaluate(points, np.zeros(len(points), int), points[:, :0])
    np.testing.assert_allclose(gradients[0], np.subtract(*values[1:].reshape(2, -1)) / 2e-6, atol=0.01, rtol=1e-4)


def test_constraints_and_profiles_hold_the_origin_as_users_see_it(fit):
    held = vb.fit_lengths(FISH, **ONE, fixed={"t_anchor": 0.3}, bounds={"Z": (2.5, 3)})
    assert (held.params["t_anchor"], held.params["Z"]) == (0.3, pytest.approx(2.5))
    assert "at_bound" in codes(held)
    at_best, away = fit.profile({"t_anchor": [fit.params["t_anchor"], 0.3]})["delta_aic"]
    assert at_best == pytest.approx(0, abs=0.01) and away > 2
    assert fit.predict(0) == pytest.approx(0, abs=1e-6)


def test_two_recruitments_are_found_only_where_there_are_two(fit):
    later = FISH.assign(date=pd.to_datetime(FISH["date"]) + pd.DateOffset(months=5))
    later["date"] = later["date"].map(lambda date: date.replace(year=2023))
    both = pd.concat([FISH.assign(date=pd.to_datetime(FISH["date"])), later]).groupby(["date", "length"]).sum()
    assert vb.fit_lengths(both.reset_index(), method="mixture", model="somers").recruitments == 2
    assert vb.fit_lengths(FISH, method="mixture", model="somers").loglik == pytest.approx(fit.loglik, abs=0.01)


def test_modes_that_stand_still_give_no_k(tmp_path):
    still = vb.fit_lengths(CASES / "lengths_no_progression.csv", method="mixture", recruitments=1)
    assert still.params.isna().all() and codes(still) == {"no_progression"}
    for call in (still.bootstrap, still.confint, still.posterior, lambda: still.predict(1)):
        with pytest.raises(vb.InputError, match="give no curve"):
            call()
    assert vb.load(still.save(tmp_path / "still.json")).verdicts == ["These data give no curve."]


def test_a_group_with_no_curve_costs_no_other_its_replicates(tmp_path):
    still = pd.concat([FISH[FISH["date"] == FISH["date"][0]].assign(date=date) for date in FISH["date"].unique()])
    fish = pd.concat([FISH.assign(lake="a"), still.assign(lake="b")])
    with pytest.warns(vb.DataWarning, match="groups were not compared"):
        results = vb.analyse_lengths(fish, by="lake", bootstrap=5, **ONE)
    results.save(tmp_path, replicates=True)
    assert pd.read_csv(tmp_path / "replicates.csv")["lake"].tolist() == ["a"] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": "bca"}, "does not apply to elefan"),
        ({"profile": True}, "does not apply to elefan"),
        ({"draws": 500}, "does not apply to elefan"),
        ({"draws": 500, "method": "both"}, "is for a posterior"),
        ({"interval": "wald", "method": "both"}, "kind of interval"),
    ],
)
def test_no_option_of_the_mixture_is_ignored(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.analyse_lengths(FISH, **options)


@pytest.mark.slow
def test_the_public_surveys(data_dir):
    synthetic = vb.fit_lengths(data_dir / "lfq_synLFQ4.csv", **ONE)
    assert synthetic.params[["Linf", "K"]].tolist() == pytest.approx([80, 0.5], rel=0.04)
    for model in ("typical", "somers", "pauly"):
        with pytest.warns(vb.DataWarning):
            alba = vb.fit_lengths(data_dir / "lfq_alba.csv", **ONE | {"model": model})
        assert alba.refusal or 9 <= alba.params["Linf"] <= 16


def test_few_dates_and_shares_are_resampled(fit):
    few = vb.fit_lengths(FISH[pd.to_datetime(FISH["date"]).dt.month.isin([1, 4, 7, 10])], **ONE)
    limits = few.bootstrap(40).confint()
    assert "few_fish" in codes(few) and limits["lower"]["K"] < 0.7 < limits["upper"]["K"]
    with pytest.warns(vb.DataWarning, match="fewer than 30 fish"):
        shares = vb.fit_lengths(FISH.assign(count=FISH["count"] / 400), **ONE)
    assert shares.params["K"] == pytest.approx(fit.params["K"], rel=0.03)


def test_it_is_pickled_saved_and_drawn(fit, tmp_path):
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)
    fit.bootstrap(20).save(tmp_path)
    assert vb.load(tmp_path).fits[0].cohorts.equals(fit.cohorts)
    assert {"mixture.png", "curve.png"} <= {file.name for file in (tmp_path / "figures").iterdir()}


def test_the_command_shows_both_and_keeps_the_released_fields(cli, tmp_path):
    FISH.to_csv(file := tmp_path / "fish.csv", index=False)
    quick = [
        file,
        "--model",
        "somers",
        "--restarts",
        6,
        "--no-sensitivity",
        "--bootstrap",
        5,
        "--bootstrap-restarts",
        1,
    ]
    of_mixture = ["--recruitments", 1, "--interval", "bca", "--save-replicates"]
    run = cli("lengths", *quick, *of_mixture, "--out", tmp_path / "out")
    assert "95% BCa intervals" in run.out
    for name, column in (("replicates", "score"), ("mixture_replicates", "Z")):
        assert pd.read_csv(tmp_path / "out" / f"{name}.csv")[column].count() == 5
    assert "ELEFAN (somers)" in run.out and "mixture (somers)" in run.out and "Trust the mixture" in run.out
    both = json.loads((tmp_path / "out" / "results.json").read_text())
    alone = json.loads(cli("lengths", *quick, "--method", "elefan", "--format", "json").out)
    assert {name: both[name] for name in alone} == alone
    assert vb.load(tmp_path / "out").mixture.fits[0].params["Linf"] == pytest.approx(30, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mixtures"}, "Did you mean 'mixture'"),
        ({"method": "mixture", "ma": 5}, "does not apply to mixture"),
        ({"recruitments": 2}, "does not apply to elefan"),
        ({"priors": {"K": "normal(1, 1)"}}, "--method mixture"),
        ({"method": "mixture", "recruitments": 3}, "Give 1 or 2"),
        ({"method": "mixture", "fixed": {"t0": 0}}, "t_anchor"),
        ({"method": "mixture", "bin": 8}, "under six bins"),
        ({"method": "mixture", "where": "date=2023-01-15"}, "one date"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit_lengths(FISH, **options)


def test_selection_within_a_wide_bin_is_allowed_for():
    """Against a fine sum."""
    edges, fine = np.arange(0.0, 22, 2), np.arange(0.005, 20, 0.01)
    none = dict.fromkeys(cohorts.Survey._fields)
    survey = cohorts.Survey(
        **none | {"edges": edges, "midpoints": edges[1:] - 1, "used": 1, "long_fish": 40, "births": [0]}
    )
    x = np.zeros(17)
    x[6:8] = np.log([14, 5])  # L50, and on to L95
    with jax.enable_x64(True):
        selected, moved = map(np.asarray, cohorts.gear_of(jax.numpy.asarray(x), survey))
    binned = selected * np.diff(stats.norm.cdf(moved, 8, 1.5))
    exact = (stats.norm.pdf(fine, 8, 1.5) * special.expit(np.log(19) * (fine - 14) / 5)).reshape(10, -1).sum(axis=1)
    assert np.average(edges[1:], weights=binned) == pytest.approx(np.average(edges[1:], weights=exact), abs=0.02)
