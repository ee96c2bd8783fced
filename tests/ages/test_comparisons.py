import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import least_squares

import jaxvbgf as vb
from tests import oracle


def frame(model, label, **options):
    ages, lengths = oracle.simulated(model, **options)
    return pd.DataFrame({"site": label, "age": ages, "length": lengths})


def fitted(model, truth=None, data=None, **options):
    return vb.fit(frame(truth or model, 1, **data or {}), model=model, **options)


def test_each_group_has_its_own_ranking():
    result = vb.compare(pd.concat([frame("pauly", "a", sigma=0.3), frame("typical", "b", seed=4)]), by="site")
    table = result.table.set_index(["site", "model"])
    assert table.loc["a", "verdict"].to_dict() == {"typical": "worse", "somers": "worse", "pauly": "best"}
    assert table["delta_aic"]["b", "typical"] < 2
    for _, rows in table.groupby("site"):
        assert_allclose(rows["weight"], np.exp(-rows["delta_aic"] / 2) / np.exp(-rows["delta_aic"] / 2).sum())
        assert list(rows["verdict"] == "indistinguishable") == list(
            rows["delta_aic"].between(0, 2, inclusive="neither")
        )
    k = np.tile([4, 6, 6], 2)
    assert_allclose(table["aicc"] - table["aic"], 2 * k * (k + 1) / (240 - k - 1))
    assert_allclose(table["bic"] - table["aic"], k * (np.log(240) - 2))
    assert "site a: The pauly model fits best" in repr(result)


def test_what_cannot_be_fitted_is_reported_and_the_rest_goes_on():
    whole = frame("typical", "whole years").assign(age=lambda table: np.ceil(table["age"]))
    with pytest.warns(vb.DataWarning, match="not fitted for site"):
        result = vb.compare(pd.concat([frame("pauly", "fine"), frame("pauly", "tiny")[:2], whole]), by="site")
    assert list(result.table["site"]) == ["fine"] * 3 + ["whole years"]
    assert [skip.group["site"] for skip in result.skipped] == ["tiny"] * 3 + ["whole years"] * 2
    with pytest.raises(vb.InputError, match=r"Whole-year ages .* cannot show seasons"):
        vb.compare(whole, models=["typical", "somers"])


def test_a_constraint_reaches_each_model_that_has_the_parameter():
    table = vb.compare(frame("somers", 1), fixed={"ts": 0.25}, bounds={"C": (0, 0.5)}).table.set_index("model")
    assert (table["ts"]["somers"], table["ts"]["pauly"], table["C"]["somers"]) == (0.25, 0.25, 0.5)
    with pytest.raises(vb.InputError, match="Unknown parameter of the chosen models, 'C'"):
        vb.compare(frame("somers", 1), models=["typical", "pauly"], fixed={"C": 1})


@pytest.mark.parametrize(("model", "error"), [("somers", "normal"), ("typical", "lognormal"), ("pauly", "normal")])
def test_shared_parameters_agree_with_joint_scipy_fits(model, error):
    changes = [{}, {"Linf": 53, "t0": -0.35}, {"Linf": 48}]
    parts = [frame(model, i, seed=i, sigma=0.6, **change) for i, change in enumerate(changes)]
    result, scale = (
        vb.compare_groups(pd.concat(parts), by="site", model=model, error=error),
        np.log if error == "lognormal" else np.asarray,
    )
    table, start = result.table, np.array([fit.params for fit in result.fits])
    for index, row in enumerate(table[1:-1].itertuples()):

        def residuals(flat, index=index):
            params = np.insert(flat[1:].reshape(3, -1), index, flat[0], axis=1)
            return np.concatenate(
                [
                    scale(p["length"]) - scale(oracle.length(model, p["age"], own))
                    for p, own in zip(parts, params, strict=True)
                ]
            )

        joint = least_squares(
            residuals, np.r_[start[:, index].mean(), np.delete(start, index, axis=1).ravel()], x_scale="jac", ftol=1e-13
        )
        assert (row.rss, row.df) == (pytest.approx(2 * joint.cost, rel=1e-7), 2)
        assert row.value == pytest.approx(joint.x[0], rel=1e-3, abs=1e-3)
    spare = 720 - start.size
    assert_allclose(table["F"][1:], (table["rss"][1:] / table["rss"][0] - 1) * spare / table["df"][1:])
    assert_allclose(table["p_F"][1:], stats.f.sf(table["F"][1:], table["df"][1:], spare))
    assert table["aic"].iloc[-1] == pytest.approx(result.pooled.aic)
    assert "they differ in Linf" in result.verdict


def test_groups_without_an_asymptote_can_share_one():
    ages = np.tile(np.repeat(np.arange(1.0, 7), 3), 2)
    lengths = np.repeat([4, 5], 18) * ages + 0.1 * ages**2 + np.tile([-1, 0, 1], 12)
    table = vb.compare_groups(age=ages, length=lengths, by=np.repeat(["a", "b"], 18)).table
    assert list(table["value"][1:3]) == [np.inf, 0] and list(table["chisq"][1:3]) == [0, 0]


def test_fish_without_a_label_are_not_a_group():
    fish = pd.concat(
        [frame("typical", label, seed=seed) for seed, label in enumerate(["F", "M", None])], ignore_index=True
    )
    with pytest.warns(vb.DataWarning):
        result = vb.compare_groups(fish, by="site")
    assert result.pooled.n == 480 and "240 fish" in result.skipped[0].reason
    with pytest.raises(vb.InputError, match="at least two"):
        vb.compare_groups(fish[:240], by="site")


def test_the_bootstrap_tests_find_seasons_and_a_stop():
    seasonal = vb.bootstrap_test(fitted("somers"), 99)
    assert (seasonal.p, seasonal.failed) == (0.01, 0)
    assert seasonal.statistic == pytest.approx(240 * np.log(fitted("typical", "somers").rss / fitted("somers").rss))
    assert vb.bootstrap_test(fitted("pauly", data={"sigma": 0.3}), 39, resample="wild").p == 0.025
    nulls = [vb.bootstrap_test(fitted("somers", "typical", {"seed": seed}), 99) for seed in range(6)]
    # With this many fish and seasons, the statistic is close to χ² on the two coefficients of a sine wave.
    assert_allclose([test.p for test in nulls], stats.chi2.sf([test.statistic for test in nulls], 2), atol=0.15)
    assert vb.bootstrap_test(fitted("pauly", "somers"), 19).p == 1  # NGT is estimated at 0
    with pytest.raises(vb.InputError, match="needs a somers fit"):
        vb.bootstrap_test(fitted("typical"))


def test_profile_limits_are_where_the_rss_crosses_its_threshold():
    fit, fish = fitted("pauly"), frame("pauly", 1)
    threshold, intervals = fit.rss + (fit.sigma * stats.t.ppf(0.95, fit.df)) ** 2, fit.confint(0.9)
    for name, row in intervals.iterrows():
        for end in ("lower", "upper"):
            rss = oracle.refit("pauly", fish["age"], fish["length"], fit.params, fixed={name: row[end]})[1]
            assert rss == pytest.approx(threshold, rel=1e-6)
    assert_allclose(fit.confint(0.9, "wald")["upper"], fit.params + stats.t.ppf(0.95, fit.df) * fit.stderr)
    assert fit.profile().groupby("parameter")["delta_aic"].min().between(-1e-6, 0.1).all()
    assert fit.surface({"ts": [0.1, fit.params["ts"]], "NGT": [fit.params["NGT"]]})["delta_aic"].round(6).gt(
        0
    ).tolist() == [True, False]


@pytest.mark.parametrize("bend", [-0.03, 0.03])
def test_an_interval_that_does_not_close_is_open(bend):
    ages = np.repeat(np.arange(1.0, 7), 4)
    intervals = vb.fit(age=ages, length=10 + 5 * ages + bend * ages**2 + np.tile([-2, -1, 1, 2], 6)).confint()
    assert intervals["open"].to_dict() == {"Linf": "upper", "K": "lower", "t0": ""}
    assert 40 < intervals["lower"]["Linf"] < 300 and (intervals["upper"]["Linf"], intervals["lower"]["K"]) == (
        np.inf,
        0,
    )


def test_residual_checks():
    assert (fitted("typical").checks()["advice"] == "").all()
    assert "another model" in fitted("typical", "pauly").checks()["advice"]["lack of fit"]
    fish = frame("typical", 1, n=600, sigma=0)
    fish["length"] *= np.random.default_rng(0).lognormal(0, 0.15, 600)
    assert "--error lognormal" in vb.fit(fish).checks()["advice"]["spread"]
    checks, within = (
        vb.fit(fish, error="lognormal").checks(),
        np.log(fish["length"]).groupby(fish["age"]).var(ddof=0) @ fish.groupby("age").size(),
    )
    assert checks["advice"]["spread"] == ""
    assert checks["statistic"]["lack of fit"] == pytest.approx(
        (vb.fit(fish, error="lognormal").rss / within - 1) * 560 / 37
    )
    assert fitted("typical", data={"tied": False}).checks()["test"]["lack of fit"] == "not run"
