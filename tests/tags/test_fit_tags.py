"""Fits to simulated tags, judged by the textbook formulas of scripts/check_tags.py."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.solver import lanes
from scripts import check_tags
from scripts.check_tags import AT, TRUTHS

TERMS = ("nu", "m")


def animals(model="typical", seed=1, n=150, **truth):
    return check_tags.simulated(model, TRUTHS[model] | truth, np.random.default_rng(seed), n)


def fitted(table, model="typical", terms=TERMS, **options):
    return vb.fit_tags(table, model=model, terms=terms, at=AT, **options)


def codes(fit):
    return [flag.code for flag in fit.flags]


@pytest.mark.parametrize("model", TRUTHS)
def test_each_clock_has_the_textbook_likelihood_and_is_as_good_as_scipy(model):
    table = animals(model)
    table.loc[:3, "l2"] += [9, -8, 12, -7]
    fit, columns = fitted(table, model, ("nu", "m", "p")), table.to_numpy().T
    assert fit.params["p"] > 0.01
    assert -fit.loglik == pytest.approx(check_tags.negative_log_likelihood(model, dict(fit.params), columns), abs=1e-8)
    assert -fit.loglik <= check_tags.scipy_fit(model, columns, TRUTHS[model] | {"p": 0.02}) + 1e-6
    expected = check_tags.mean_increment(model, dict(fit.params), table["l1"], table["t1"], table["t2"])
    np.testing.assert_allclose(fit.predict(table["l1"], table["t1"], table["t2"]), expected, atol=1e-9)
    spread = np.hypot(fit.params["s"], fit.params["nu"] * expected)
    np.testing.assert_allclose(fit.residuals, (table["l2"] - table["l1"] - expected - fit.params["m"]) / spread)


def test_a_pauly_curve_stands_still_between_its_dates_wherever_new_year_falls():
    table = animals("pauly")
    fit, later = fitted(table, "pauly"), fitted(table.assign(t1=table["t1"] + 0.37, t2=table["t2"] + 0.37), "pauly")
    assert later.loglik == pytest.approx(fit.loglik, abs=1e-7)
    assert list(fit.calendar) == ["fastest growth", "growth stops", "growth resumes"]
    stops, resumes = (pd.Timestamp(f"{fit.calendar[f'growth {end}']} 2001").day_of_year for end in ("stops", "resumes"))
    assert fit.predict(40, (stops + 1) / 365, (resumes - 2) / 365 + (resumes < stops)) == pytest.approx(0, abs=1e-12)
    assert (resumes - stops) % 365 == pytest.approx(365 * fit.params["NGT"], abs=1)


def test_the_straight_line_is_a_result():
    table = animals(g_beta=11.0, s=1e-3, nu=0, m=0)
    fit = fitted(table, terms=(), fixed={"K": 0})
    assert (fit.params["Linf"], codes(fit)) == (math.inf, ["no_asymptote"])
    assert fit.yearly_growth([10, 90]) == pytest.approx([11, 11], abs=1e-3)
    assert fit.confint().loc["Linf", "lower"] == math.inf
    assert 0.1 < np.isinf(fitted(table, terms=()).bootstrap(200).samples["Linf"]).mean() < 0.99


def test_animals_that_differ_in_linf_bias_fabens_as_the_manual_warns():
    rng = np.random.default_rng(1)
    linf, age, liberty = rng.normal(100, 10, 1500), rng.uniform(1, 5, 1500), rng.uniform(0.2, 2, 1500)
    l1, l2 = (linf * -np.expm1(-0.3 * t) for t in (age, age + liberty))
    fit = vb.fit_tags(l1=l1, l2=l2, dt=liberty)
    assert [fit.params["Linf"], fit.params["K"]] == pytest.approx([112, 0.222], rel=0.06)


def test_s_has_a_floor_where_the_likelihood_has_no_maximum():
    table = animals(s=0.0, m=0.0)
    table.loc[0, ["l2", "t2"]] = table.loc[0, ["l1", "t1"]].to_numpy()
    fit = fitted(table)
    assert fit.params["s"] == pytest.approx(0.01 * np.std(table["l2"] - table["l1"]))
    assert any("do not show the measurement error" in flag.message for flag in fit.flags)


def test_coarse_rounding_is_not_taken_for_exact_growth():
    """Many animals have an increment of 0, which a tiny s would fit with no growth at all."""
    table = (animals(n=100) * [0.2, 0.2, 1, 1]).round({"l1": 0, "l2": 0})
    fit = vb.fit_tags(table, terms=("nu", "m", "p"), at=(7, 11))
    boot = fit.bootstrap(100)
    limits = boot.confint()
    assert boot.samples["s"].min() == pytest.approx(1 / math.sqrt(6))
    assert 1 < limits["lower"]["g_alpha"] < 0.2 * TRUTHS["typical"]["g_alpha"] < limits["upper"]["g_alpha"]


def test_swapped_lengths_are_flagged():
    assert "shrinks" in codes(vb.fit_tags(animals(), l1="l2", l2="l1"))


def test_neither_the_unit_of_length_nor_the_order_of_rows_matters():
    table = animals("somers")
    fit = fitted(table, "somers")
    in_microns = vb.fit_tags(table * [1e4, 1e4, 1, 1], model="somers", terms=TERMS, at=(35e4, 55e4))
    assert in_microns.loglik == pytest.approx(fit.loglik - 150 * math.log(1e4), abs=1e-7)
    assert fitted(table[::-1], "somers").bootstrap(30).samples.equals(fit.bootstrap(30).samples)


def test_another_fit_compiles_nothing():
    fitted(animals("somers"), "somers")
    compiled = len(lanes.solve_queue._compiled)
    fitted(animals(n=40), "typical", ("p",), bounds={"Linf": (60, 90)}).bootstrap(5)
    assert len(lanes.solve_queue._compiled) == compiled


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Linf", 80),
        ("K", 0.3),
        ("g_alpha", 9),
        ("g_beta", 6),
        ("C", 0.3),
        ("ts", 0.5),
        ("s", 0.4),
        ("nu", 0.2),
        ("m", -1),
    ],
)
def test_a_bound_that_bites_gives_the_fit_with_that_value_fixed(name, value):
    table = animals("somers")
    free, fixed = fitted(table, "somers"), fitted(table, "somers", fixed={name: value})
    ends = (value, None) if value > free.params[name] else (value - 0.2 if name == "ts" else None, value)
    bounded = fitted(table, "somers", bounds={name: ends})
    assert (fixed.params[name], bounded.params[name]) == (value, pytest.approx(value))
    assert bounded.loglik == pytest.approx(fixed.loglik, abs=1e-7)
    assert -fixed.loglik == pytest.approx(
        check_tags.negative_log_likelihood("somers", dict(fixed.params), table.to_numpy().T)
    )
    assert (fixed.aic + 2, "at_bound" in codes(bounded)) == (pytest.approx(bounded.aic), True)
    low, high = bounded.problem.ranges[name]
    assert bounded.bootstrap(20).samples[name].between(low - 1e-9, high + 1e-9).all()


@pytest.mark.parametrize(("model", "bounds"), [("somers", {}), ("pauly", {}), ("typical", {"Linf": (60, 95)})])
def test_profile_limits_are_where_the_likelihood_has_fallen_far_enough(model, bounds):
    table = animals(model)
    fit = fitted(table, model, bounds=bounds)
    df = fit.n - fit.problem.estimated + 1
    drop = fit.n / 2 * math.log1p(stats.t.ppf(0.95, df) ** 2 / df)
    limits = fit.confint(0.9).dropna()
    assert len(limits) == len(fit.params) - 2 * bool(bounds)
    for name, row in limits.iterrows():
        for side in {"lower", "upper"} - {row["open"]}:
            held = fitted(table, model, bounds=bounds, fixed={name: row[side]})
            assert fit.loglik - held.loglik == pytest.approx(drop, abs=2e-3), (name, side)


def test_a_replicate_is_the_fit_of_its_own_animals_whatever_the_total():
    fit = fitted(animals("pauly"), "pauly")
    boot = fit.bootstrap(300, seed=5)
    again = fitted(boot.data(299), "pauly")
    assert -check_tags.costs(boot, 300)[299] == pytest.approx(again.loglik, abs=1e-4)
    np.testing.assert_allclose(fit.bootstrap(10, seed=5).samples, boot.samples[:10], rtol=1e-9)
    assert boot.band(AT)[["lower", "upper"]].to_numpy() == pytest.approx(boot.confint().loc["g_alpha":"g_beta"])
    assert pickle.loads(pickle.dumps(boot)).summary().equals(boot.summary())


def test_a_replicate_that_cannot_be_fitted_is_counted_and_kept():
    table = animals(n=12)
    table.loc[3:, "t2"] = table.loc[3:, "t1"]
    fit = fitted(table, terms=())
    with pytest.warns(vb.DataWarning, match="failed"):
        boot = fit.bootstrap(100)
    assert len(boot.samples) == 100
    assert 0 < boot.failed == boot.samples["K"].isna().sum()
    assert "few_fish" in codes(fit)


def test_default_lengths_are_round_and_within_the_releases():
    assert vb.fit_tags(l1=np.arange(201, 502.0), l2=np.arange(251, 552.0) + np.arange(301) % 3, dt=np.ones(301)).at == (
        230,
        470,
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(dt=t.t2 - t.t1).drop(columns=["t1", "t2"]), {"model": "somers"}, "Seasons need dates"),
        (lambda t: t.assign(t2=t.t1 + np.ceil(t.t2)), {"model": "pauly"}, "whole years"),
        (lambda t: t.assign(t1=0.2, t2=0.7 + np.floor(t.t2)), {"model": "somers"}, "too few times of year"),
        (lambda t: t.assign(t2=t.t1 + 1), {"terms": "m"}, "equally long"),
        (lambda t: t.assign(t2=t.t1), {}, "at liberty for any time: 0 of 150"),
        (lambda t: t.assign(l1=40.0, l2=t.l2 - t.l1 + 40), {}, "released at one length"),
        (lambda t: t.assign(l2=t.l1 + 0.1), {}, "Every animal grew by 0.1"),
        (lambda t: t[:5], {"terms": TERMS}, "5 recaptures are too few"),
        (lambda t: t, {"model": "gompertz"}, "typical"),
        (lambda t: t, {"terms": ["mu"]}, "error term"),
        (lambda t: t, {"at": (55, 35)}, "the shorter first"),
        (lambda t: t, {"fixed": {"C": 0.5}}, "'C'"),
        (lambda t: t, {"fixed": {"Linf": 80, "g_alpha": 10}}, "only one"),
        (lambda t: t, {"fixed": {"Linf": 80, "K": -0.1}}, "no asymptote"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(change, options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit_tags(change(animals()), **options)


def by_site(*tables, **options):
    table = pd.concat([own.assign(site=site) for site, own in zip("abcd", tables, strict=False)])
    return vb.analyse_tags(table, by="site", models="typical", at=AT, bootstrap=0, notify=[].append, **options)


def test_groups_get_their_own_curves_and_a_test():
    first, alike, faster = animals(seed=1), animals(seed=2), animals(seed=2, g_alpha=16.0)
    same, different = by_site(first, alike, terms=TERMS), by_site(first, faster, terms=TERMS)
    assert different.fits[1].params.equals(fitted(faster).params)
    assert same.test.p > 0.05 > 0.001 > different.test.p
    boots = [fit.bootstrap(999).samples[["g_alpha", "g_beta"]] for fit in different.fits]
    gap = np.subtract(*(fit.yearly_growth(AT) for fit in different.fits))
    chisq = gap @ np.linalg.solve(boots[0].cov() + boots[1].cov(), gap)
    assert different.test[:3] == pytest.approx((chisq, 2, stats.chi2.sf(chisq, 2)))


def test_small_groups_neither_choose_the_model_of_the_others_nor_enter_the_test():
    with pytest.warns(vb.DataWarning, match="not fitted for site [cd]"):
        results = by_site(animals(seed=1), animals(seed=2), animals(n=5), animals(n=1))
    assert ["nu" in fit.terms for fit in results.fits] == [True, True, False]
    assert results.test.df == 2
    assert results.test.verdict.endswith("The test leaves out site c, site d.")
    with pytest.warns(vb.DataWarning, match="groups were not compared"):
        assert by_site(animals(), animals(n=8), terms=()).test is None


def test_bca_intervals_are_efrons_from_a_jackknife_of_the_animals(tmp_path):
    animals = vb.datasets.load("tags")[:40]
    boot = vb.fit_tags(animals, at=(30, 50)).bootstrap(999)
    left_out = np.array([vb.fit_tags(animals.drop(index=row), at=(30, 50)).params["K"] for row in animals.index])
    influence, values = left_out.mean() - left_out, boot.samples["K"]
    bias, speed = (
        stats.norm.ppf(np.mean(values < boot.fit.params["K"])),
        np.sum(influence**3) / np.sum(influence**2) ** 1.5 / 6,
    )
    z = bias + stats.norm.ppf([0.025, 0.975])
    expected = values.quantile(stats.norm.cdf(bias + z / (1 - speed * z))).tolist()
    assert boot.confint(method="bca").loc["K"].tolist() == pytest.approx(expected, rel=1e-4)
    results = vb.analyse_tags(animals, models="typical", terms=(), at=(30, 50), bootstrap=999, interval="bca")
    again = vb.load(results.save(tmp_path / "bca.json"))
    assert again.interval == "bca" and again.entries[0].intervals.loc["K"][:2].tolist() == pytest.approx(
        expected, rel=1e-4
    )


def test_a_profile_is_the_best_fit_with_that_value_fixed():
    animals = vb.datasets.load("tags")
    fit, held = (vb.fit_tags(animals, terms="nu", fixed=fixed) for fixed in (None, {"K": 0.3, "nu": 0.2}))
    assert fit.surface({"K": [0.3], "nu": [0.2]})["delta_aic"][0] == pytest.approx(
        2 * (fit.loglik - held.loglik), abs=1e-4
    )
    traces = fit.profile().groupby("parameter")["delta_aic"]
    assert (traces.min() < 0.1).all() and (traces.max() > 4).all() and len(traces) == len(fit.params)
    with pytest.raises(vb.InputError, match="Hold only one"):
        fit.surface({"Linf": [70], "g_alpha": [9]})
