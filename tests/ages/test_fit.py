import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxvbgf as vb
from tests import oracle

PAPER = ["typical", "somers", "pauly"]


def fitted(model, data=None, **options):
    ages, lengths = data or oracle.simulated(model)
    return vb.fit(age=ages, length=lengths, model=model, **options)


def codes(fit):
    return {flag.code for flag in fit.flags}


@pytest.mark.parametrize("model", oracle.TRUTHS)
@pytest.mark.parametrize("seed", range(3))
def test_collapsed_fits_equal_uncollapsed_ones(model, seed):
    data = oracle.simulated(model, seed=seed)
    fit, (params, rss) = fitted(model, data), oracle.refit(model, *data, oracle.TRUTHS[model])
    assert fit.rss == pytest.approx(rss, rel=1e-10)
    assert_allclose(fit.params, params, rtol=1e-4, atol=1e-5)
    assert_allclose(fit.residuals, data[1] - oracle.length(model, data[0], fit.params), atol=1e-8)
    assert fit.aic == pytest.approx(fit.n * np.log(2 * np.pi * rss / fit.n) + fit.n + 2 * (len(params) + 1))


@pytest.mark.parametrize("model", PAPER)
def test_untied_and_noiseless_data(model):
    fit = fitted(model, oracle.simulated(model, sigma=0, tied=False))
    assert fit.converged
    assert_allclose(fit.params, [*oracle.TRUTHS[model].values()], rtol=1e-7)


@pytest.mark.parametrize("model", ["typical", "pauly", "gompertz"])
def test_weights_and_lognormal_error(model):
    ages, lengths = oracle.simulated(model, sigma=0)
    rng = np.random.default_rng(1)
    lengths, weights = lengths * rng.lognormal(0, 0.05, len(ages)), rng.integers(1, 6, len(ages))
    fit = fitted(model, (ages, lengths), weights=weights, error="lognormal")
    params, rss = oracle.refit(model, ages, lengths, oracle.TRUTHS[model], weights=weights, log=True)
    assert_allclose([*fit.params, fit.rss], [*params, rss], rtol=1e-5, atol=1e-6)
    sd = np.sqrt(rss / fit.n / weights)
    density = -np.log(lengths * sd * np.sqrt(2 * np.pi)) - (fit.residuals / sd) ** 2 / 2
    assert fit.loglik == pytest.approx(density.sum())


def test_means_with_counts_give_the_curve_of_the_fish():
    fish = pd.DataFrame(dict(zip(("age", "length"), oracle.simulated("somers"), strict=True)))
    means = fish.groupby("age")["length"].agg(["mean", "size"]).reset_index()
    assert_allclose(
        vb.fit(means, length="mean", weights="size", model="somers").params,
        vb.fit(fish, model="somers").params,
        rtol=1e-6,
    )


@pytest.mark.parametrize("model", PAPER)
def test_results_do_not_depend_on_unit_order_or_dtype(model):
    ages, lengths = (values.astype(np.float32) for values in oracle.simulated(model))
    fit, order = fitted(model, (ages.astype(float), lengths.astype(float))), np.random.default_rng(0).permutation(240)
    shuffled = fitted(model, (ages[order], list(lengths[order])))
    assert_array_equal([*shuffled.params, shuffled.aic], [*fit.params, fit.aic])
    assert shuffled.bootstrap(50).samples.equals(fit.bootstrap(50).samples)
    for unit in (1e-6, 1e6):
        scaled, factor = fitted(model, (ages, unit * lengths.astype(float))), [unit] + [1] * (len(fit.params) - 1)
        assert_allclose(scaled.params / factor, fit.params, rtol=1e-6)
        assert_allclose(scaled.bootstrap(50).samples / factor, fit.bootstrap(50).samples, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "bounds", "fixed"),
    [
        ("typical", {"Linf": (0, 48)}, {}),
        ("typical", {"Linf": (53, np.inf), "K": (0, 0.6)}, {}),
        ("typical", {"t0": (-0.1, 1)}, {"K": 0.55}),
        ("somers", {"C": (0, 0.5), "ts": (0.25, 0.6)}, {"Linf": 52}),
        ("somers", {}, {"t0": -0.25, "C": 1}),
        ("pauly", {"Kpr": (0.9, 3)}, {}),
        ("pauly", {"Linf": (0, 49), "t0": (-0.15, 0.3)}, {"NGT": 0.3}),
        ("gompertz", {"K": (1, 2)}, {}),
        ("logistic", {}, {"Linf": 52}),
        ("richards", {"ti": (1.3, 2)}, {"b": 0.7}),
    ],
)
def test_any_parameter_can_be_bounded_or_fixed(model, bounds, fixed):
    data = oracle.simulated(model)
    fit = fitted(model, data, bounds=bounds, fixed=fixed)
    params, rss = oracle.refit(model, *data, oracle.TRUTHS[model], bounds=bounds, fixed=fixed)
    assert fit.rss == pytest.approx(rss, rel=1e-8)
    assert_allclose(fit.params, params, rtol=1e-4, atol=1e-4)
    assert ("at_bound" in codes(fit)) == any(fit.params[name] in ends for name, ends in bounds.items()) == bool(bounds)
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * (len(params) - len(fixed) + 1))
    boot = fit.bootstrap(200)
    assert boot.failed == 0
    for name, (low, high) in (bounds | {name: (value, value) for name, value in fixed.items()}).items():
        assert boot.samples[name].between(low, high).all()
    replicate = boot.data(7)
    assert_allclose(
        boot.samples.iloc[7],
        oracle.refit(model, replicate["age"], replicate["length"], fit.params, bounds=bounds, fixed=fixed)[0],
        rtol=2e-3,
        atol=2e-3,
    )


@pytest.mark.parametrize("model", ["typical", "somers", "gompertz"])
@pytest.mark.parametrize("options", [{"fixed": {"Linf": 3}}, {"bounds": {"Linf": (None, 20)}}])
def test_a_curve_never_passes_a_constrained_linf(model, options):
    fit = fitted(model, **options)
    assert fit.predict(np.linspace(0.2, 9, 50)).max() <= fit.params["Linf"] * (1 + 1e-9) <= 20.001
    assert fit.rss * (1 + 1e-12) >= np.sum(np.maximum(fit.sample.length - fit.params["Linf"], 0) ** 2)


def test_old_fish_alone_still_bound_linf_from_below():
    ages = np.repeat(np.arange(10.0, 30), 5)
    fit = fitted("typical", (ages, 50 * (1 - np.exp(-0.45 * ages)) + np.random.default_rng(3).normal(0, 3, 100)))
    assert 48 < fit.confint()["lower"]["Linf"] < fit.params["Linf"]


def test_replicates_do_not_stick_at_a_singular_estimate():
    ages = np.repeat(np.arange(1.0, 9), 5)
    lengths = np.where(ages == 1, 19.5, 20 - 0.01 * ages) + np.tile([-2, -1, 0, 1, 2], 8)
    fit = fitted("typical", (ages, lengths))
    boot = fit.bootstrap(200)
    assert "no_standard_errors" in codes(fit) and boot.starts == 8
    assert boot.confint()["lower"]["K"] < 1


def test_every_parameter_can_be_fixed():
    data = oracle.simulated("typical")
    fit = fitted("typical", data, fixed=oracle.TRUTHS["typical"])
    assert fit.rss == pytest.approx(np.sum((data[1] - oracle.length("typical", data[0], [50, 0.5, -0.3])) ** 2))


@pytest.mark.parametrize("model", ["typical", "pauly", "gompertz"])
def test_length_at_age_zero_can_be_fixed(model):
    free, fit = fitted(model), fitted(model, fixed={"L0": 8})
    assert vb.curve(model, 0, fit.params) == pytest.approx(8)
    assert fit.df == free.df + 1 and fit.rss > free.rss
    assert_allclose(fit.bootstrap(50).derived().loc["L0", ["estimate", "lower", "upper"]], 8)
    same = fitted(model, fixed={"L0": free.predict(0)})
    assert same.rss == pytest.approx(free.rss, rel=1e-9)
    assert (same.stderr < free.stderr).all()
    assert_allclose(same.stderr, same.bootstrap(2000).samples.std(), rtol=0.15)


@pytest.mark.parametrize("options", [{}, {"bounds": {"Linf": (20, None)}}, {"fixed": {"t0": -0.2}}])
def test_a_straight_line_is_a_valid_result(options):
    ages = np.repeat(np.arange(1.0, 9), 4)
    lengths = 3 + 5 * ages + 0.2 * ages**2 + np.tile([-1, 0, 0, 1], 8)
    fit = fitted("typical", (ages, lengths), **options)
    assert (fit.params["Linf"], fit.params["K"]) == (np.inf, 0)
    assert codes(fit) == {"no_asymptote", "no_standard_errors"}
    shifted = ages + 0.2
    line = (
        shifted * (shifted @ lengths) / (shifted @ shifted)
        if "fixed" in options
        else np.polyval(np.polyfit(ages, lengths, 1), ages)
    )
    assert_allclose(fit.predict(ages), line, rtol=1e-7)
    assert np.isfinite(fit.derived()["omega"])


@pytest.mark.parametrize("model", ["gompertz", "logistic"])
def test_exponential_growth_has_no_asymptote(model):
    ages = np.repeat(np.arange(1.0, 9), 3)
    assert (
        fitted(model, (ages, np.exp(0.3 * ages + 0.01 * ages**2) + np.tile([-0.1, 0, 0.1], 8))).params["Linf"] == np.inf
    )


def test_lengths_that_fall_give_a_flat_curve_and_say_so():
    ages = np.arange(1.0, 21)
    fit = fitted("typical", (ages, 50 - ages))
    assert_allclose(fit.predict([1, 20]), 39.5)
    assert any("flat" in flag.message for flag in fit.flags)


@pytest.mark.parametrize("model", ["somers", "pauly"])
def test_ts_is_an_angle(model):
    data = oracle.simulated(model, ts=1.0 - 0.004, seed=3)
    fit = fitted(model, data)
    boot = fit.bootstrap(400)
    assert 0 <= fit.params["ts"] < 1
    assert np.ptp(boot.samples["ts"]) < 0.3 and len(np.unique(np.floor(boot.samples["ts"]))) == 2
    for row in (boot.samples["ts"].argmin(), boot.samples["ts"].argmax()):  # t0 has moved with ts
        fish = boot.data(row)
        rss = np.sum((fish["length"] - oracle.length(model, fish["age"], boot.samples.iloc[row])) ** 2)
        assert rss == pytest.approx(fitted(model, (fish["age"], fish["length"])).rss, rel=1e-6)


def test_the_latest_t0_is_reported_when_several_give_the_curve():
    fit = fitted("somers", oracle.simulated("somers", sigma=0, C=2.5, ts=0.2, t0=-0.3))
    assert "t0_not_unique" in codes(fit) and fit.params["t0"] > -0.2
    assert fit.predict(fit.params["t0"]) == pytest.approx(0, abs=1e-8)
    assert (fit.predict(fit.params["t0"] + np.linspace(0.001, 3, 300)) > 0).all()
    assert "t0_not_unique" not in codes(fitted("somers", oracle.simulated("somers", C=1.2, ts=0.7)))


def test_somers_does_not_rest_at_c_zero():
    start = oracle.TRUTHS["somers"] | {"C": 0.0, "ts": 0.7}
    assert fitted("somers", start=start, search="local").rss == pytest.approx(fitted("somers").rss, rel=1e-9)


def test_users_steer_the_search():
    plain = fitted("pauly")
    assert plain.optima["rss"].is_monotonic_increasing and plain.optima["delta_aic"][0] == 0
    assert fitted("pauly", density=2).optima["starts"].sum() > 3 * plain.optima["starts"].sum()
    own = fitted("pauly", grid={"ts": [0.1, 0.3, 0.5], "NGT": [0.2, 0.4]})
    assert own.optima["starts"].sum() == 6 and own.rss == pytest.approx(plain.rss)
    assert fitted("pauly", grid=pd.DataFrame([oracle.TRUTHS["pauly"]] * 3)).optima["starts"].sum() == 3
    assert (
        fitted("typical", start=[{"K": 0.2}, {"K": 2}]).optima["starts"].sum()
        == fitted("typical").optima["starts"].sum() + 2
    )
    assert fitted("pauly", start=plain.params, search="local").steps <= 1


@pytest.mark.parametrize(
    ("model", "options"), [("typical", {}), ("pauly", {}), ("somers", {"bounds": {"C": (0, 0.5)}})]
)
def test_jaxopt_agrees(model, options):
    ours, theirs = fitted(model, **options), fitted(model, solver="jaxopt", **options)
    assert theirs.converged and codes(theirs) == codes(ours)
    assert theirs.rss == pytest.approx(ours.rss, rel=1e-5)
    assert_allclose(theirs.bootstrap(64).samples, ours.bootstrap(64).samples, rtol=5e-3, atol=5e-3)


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    from jaxvbgf.ages.fitting import search

    monkeypatch.setattr(search, "_SEARCH", search.Effort(0.0, 0))
    monkeypatch.setattr(search._Search, "_polish", lambda *_: None)
    assert "not_converged" in codes(fitted("somers"))


def test_results_are_immutable_picklable_and_print_well():
    fit = vb.fit({"<b>": oracle.simulated("typical")[0], "length": oracle.simulated("typical")[1]}, age="<b>")
    boot = pickle.loads(pickle.dumps(fit.bootstrap(20)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.n = 3
    params, samples = fit.params, boot.samples
    params["K"] = 99
    samples["K"] = 99
    assert fit.params["K"] < 1 and boot.samples["K"].max() < 1 and not boot.fit.sample.age.flags.writeable
    assert_array_equal(boot.fit.predict([1, 2]), fit.predict([1, 2]))
    assert "Linf" in repr(fit) and "seed 1" in repr(boot) and "&lt;b&gt;" in fit._repr_html_()


def test_missing_rows_are_counted_aloud():
    ages, lengths = oracle.simulated("typical")
    ages[0], lengths[5] = np.nan, np.nan
    with pytest.warns(vb.DataWarning, match="2 "):
        assert fitted("typical", (ages, lengths)).n == 238


WHOLE_YEARS = np.repeat(np.arange(1.0, 9), 3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"age": [1, 1, 2, 2], "length": [5, 6, 8, 9]}, "Too few distinct ages"),
        ({"age": [1, 2, 3], "length": [5, 8, 9]}, "Too few fish"),
        ({"length": np.full(240, 7.0)}, "Every length is 7"),
        ({"length": np.r_[np.inf, np.ones(239)]}, "inf"),
        ({"age": WHOLE_YEARS, "length": np.sqrt(WHOLE_YEARS), "model": "somers"}, "one time of year"),
        (
            {"age": WHOLE_YEARS / 2 + 0.002 * (WHOLE_YEARS % 3), "length": np.sqrt(WHOLE_YEARS), "model": "pauly"},
            "two times of year",
        ),
        ({"bounds": {"K": (1, 0.5)}}, "crossed"),
        ({"bounds": {"K": 1}}, "pair"),
        ({"bounds": {"K": (-2, -1)}}, "above 0"),
        ({"model": "pauly", "fixed": {"NGT": 1}}, "NGT .* cannot be fixed at 1"),
        ({"fixed": {"K": 0}}, "above 0"),
        ({"fixed": {"K": np.nan}}, "finite number"),
        ({"fixed": {"K": 2}, "bounds": {"K": (0, 1)}}, "outside its bounds"),
        ({"fixed": {"L0": 1, "t0": 0}}, "only one"),
        ({"fixed": {"linf": 3}}, "Did you mean 'Linf'"),
        ({"start": {"C": 1}}, "Unknown parameter"),
        ({"start": {"K": 3}, "bounds": {"K": (0, 1)}}, "outside its bounds"),
        ({"search": "local"}, "needs a start"),
        ({"grid": {"K": np.ones(10**4), "Linf": np.ones(10**4)}}, "past the limit"),
        ({"density": 0}, "whole number"),
        ({"error": "gamma"}, "Unknown error model"),
        ({"solver": "newton"}, "Unknown solver"),
        ({"by": np.ones(240)}, "compare"),
        ({"weight": np.ones(240)}, "Did you mean 'weights'"),
    ],
)
def test_bad_input(options, words):
    ages, lengths = oracle.simulated("typical")
    with pytest.raises(vb.InputError, match=words):
        vb.fit(**{"age": ages, "length": lengths} | options)
