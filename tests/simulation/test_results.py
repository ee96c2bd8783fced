import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.resampling import draws
from tests import oracle

VISITS = {"n": 300, "visits_per_year": 6, "min_age": 0.3, "max_age": 5}


def simulate(model, truth=None, sampling=VISITS, **design):
    return vb.simulate(
        vb.Study(
            truth={"model": model, **oracle.TRUTHS[model], "sigma": 1} | (truth or {}), sampling=sampling, **design
        )
    )


def test_a_well_identified_scenario_has_no_bias_and_covers():
    summary = simulate("typical", models=["typical"], datasets=1000, bootstrap=999).summary
    assert (summary["bias"].abs() < 3 * summary["bias_mcse"]).all()
    assert ((summary["coverage"] - 0.95).abs() < 3 * summary["coverage_mcse"]).all()
    assert (summary[["failed", "at_bound", "no_asymptote", "replicates_failed"]] == 0).all(axis=None)


@pytest.mark.parametrize("sampling", [VISITS, VISITS | {"mortality": 0.5}, {"n": 150, "min_age": 0.3, "max_age": 5}])
def test_a_small_study_agrees_with_a_scipy_loop(sampling):
    results = simulate("somers", sampling=sampling, models=["somers"], datasets=12, bootstrap=20)
    fits, truth, estimates = results.fits, oracle.TRUTHS["somers"], []
    for index in range(12):
        age, length = results.study.dataset(index).to_numpy().T
        params, rss = oracle.refit("somers", age, length, truth)
        assert_allclose(fits.loc[index, [*truth, "rss"]].astype(float), [*params, rss], rtol=1e-5)
        error = oracle.length("somers", age, params) - oracle.length("somers", age, truth.values())
        assert fits["curve_rmse"][index] == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-4)
        estimates.append(params)

    fitted, keys = (
        oracle.length("somers", age, params),
        draws.replicate_keys(results.study.scenarios[0].seeds(slice(11, 12)), slice(0, 20)),
    )
    pool = length - fitted - np.mean(length - fitted)
    picks = draws.pick(draws.bits(keys.T, np.arange(len(age))), np.int32(len(age)))
    limits = np.quantile(
        [oracle.refit("somers", age, fitted + pool[row], truth)[0] for row in picks], [0.025, 0.975], axis=0
    )
    assert_allclose(
        fits.loc[11, [f"{name}_{end}" for end in ("lower", "upper") for name in truth]].astype(float),
        limits.ravel(),
        rtol=1e-3,
    )

    summary, errors = results.summary, np.array(estimates) - [*truth.values()]
    expected = [
        errors.mean(axis=0),
        errors.std(axis=0, ddof=1) / np.sqrt(12),
        np.median(errors, axis=0),
        np.sqrt(np.mean(errors**2, axis=0)),
    ]
    assert_allclose(summary[["bias", "bias_mcse", "median_bias", "rmse"]].T, expected, rtol=1e-3, atol=1e-6)
    covered = [
        np.mean((fits[f"{name}_lower"] <= value) & (value <= fits[f"{name}_upper"])) for name, value in truth.items()
    ]
    assert_allclose(summary["coverage"], covered)


def test_errors_in_ts_go_round_the_circle_and_t0_moves_with_them():
    summary = simulate("pauly", {"ts": 0.999}, models=["pauly"], datasets=100, bootstrap=99).summary.set_index(
        "parameter"
    )
    assert summary["rmse"]["ts"] < 0.03 and summary["rmse"]["t0"] < 0.1
    assert (summary["coverage"] > 0.8).all()


def test_wrong_models_and_model_choice():
    results = simulate("pauly", {"NGT": [0.0, 0.4], "sigma": 0.5}, datasets=40)
    summary = results.summary.set_index(["NGT", "model", "parameter"]).sort_index()
    assert list(summary.loc[0.4, "somers"].dropna(subset="bias").index) == ["Linf", "ts"]
    assert summary["truth"][0.0, "somers", "C"] == 1  # without a stop, pauly is a somers curve
    assert (
        summary["curve_rmse"][0.4, "pauly", "Linf"]
        < summary["curve_rmse"][0.4, "somers", "Linf"]
        < summary["curve_rmse"][0.4, "typical", "Linf"]
    )
    fits, chosen = results.fits, results.selection.set_index(["scenario", "model"])["chosen"]
    winners = fits.loc[fits.groupby(["scenario", "dataset"])["aic"].idxmin()]
    assert_allclose(winners.groupby(["scenario", "model"], observed=False).size() / 40, chosen)
    assert chosen[1, "pauly"] > 0.9 and pickle.loads(pickle.dumps(results)).summary.equals(results.summary)


def test_models_that_the_visits_cannot_tell_apart_share_the_choice():
    sampling = VISITS | {"visits_per_year": 3, "min_age": 0.1}
    selection = simulate("pauly", {"NGT": 0.2}, sampling, models=["somers", "pauly"], datasets=30).selection
    assert_allclose(selection["chosen"], 0.5, atol=0.1)
    assert (selection["chosen_clearly"] == 0).all()


def test_an_infinite_linf_is_neither_dropped_nor_averaged_away():
    results = simulate(
        "typical",
        {"K": 0.05, "Linf": 200, "sigma": 3},
        VISITS | {"n": 40},
        models=["typical"],
        datasets=200,
        bootstrap=39,
    )
    row = results.summary.iloc[0]
    assert row["no_asymptote"] == np.isinf(results.fits["Linf"]).mean() > 0.05
    assert (row["bias"], row["rmse"], row["used"]) == (np.inf, np.inf, 200) and np.isfinite(
        [row["median_bias"], row["coverage"]]
    ).all()


def test_fits_that_fail_are_counted():
    with pytest.warns(vb.DataWarning, match="10 of 20 somers fits failed"):
        results = simulate(
            "somers",
            sampling=VISITS | {"visits_per_year": [2, 6]},
            models=["typical", "somers"],
            datasets=10,
            bootstrap=9,
        )
    assert list(results.selection["failed"]) == [0, 1, 0, 0] and len(results.fits) == 40


def test_bounds_and_fixed_values_reach_the_fitted_models():
    results = simulate("somers", datasets=10, models=["somers"], bounds={"C": [0, 0.5]}, fixed={"Linf": 51})
    assert (results.fits[["C", "Linf"]] == [0.5, 51]).all(axis=None) and (results.summary["at_bound"] == 1).all()
