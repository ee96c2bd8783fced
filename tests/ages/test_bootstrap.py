from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.ages.fitting import refit
from jaxvbgf.ages.resampling.schemes import SCHEMES
from jaxvbgf.fitting.estimates import Effort
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import bca_shares, quantiles, tails
from tests import oracle


def fitted(model="typical", n=240, tied=True, **options):
    ages, lengths = oracle.simulated(model, n, tied=tied)
    return vb.fit(age=ages, length=lengths, model=model, cluster=np.arange(n) % 30, **options)


@pytest.mark.parametrize("kind", SCHEMES)
@pytest.mark.parametrize(
    ("model", "options"), [("pauly", {}), ("typical", {"error": "lognormal", "weights": 1 + np.arange(240) % 3})]
)
def test_each_kind_agrees_with_a_scipy_loop_over_the_same_resamples(kind, model, options):
    fit = fitted(model, **options)
    boot = fit.bootstrap(12, seed=5, resample=kind)
    for index, ours in boot.samples.iterrows():
        fish = boot.data(index)
        theirs, _ = oracle.refit(
            model, fish["age"], fish["length"], fit.params, weights=fish["weight"], log=bool(options)
        )
        assert (np.abs(ours - theirs) < 0.01 * fit.stderr).all()


@pytest.mark.parametrize("n", [130, 1000])
def test_untied_ages_agree_with_scipy_too(n):
    fit = fitted("somers", n, tied=False)
    boot = fit.bootstrap(70)
    for index in (0, 33, 69):
        fish = boot.data(index)
        theirs, _ = oracle.refit("somers", fish["age"], fish["length"], fit.params)
        assert (np.abs(boot.samples.iloc[index] - theirs) < 0.01 * fit.stderr).all()


def test_each_kind_draws_what_its_name_says():
    fit = fitted()
    fish = {kind: fit.bootstrap(1, resample=kind).data(0) for kind in SCHEMES}
    noise = {kind: table["length"] - fit.predict(table["age"]) for kind, table in fish.items()}
    centred = fit.residuals - fit.residuals.mean()
    assert np.abs(noise["residuals"].to_numpy()[:, None] - centred).min(axis=1).max() < 1e-10
    assert_allclose(np.sort(np.abs(noise["wild"])), np.sort(np.abs(fit.residuals)), atol=1e-10)
    assert stats.kstest(noise["parametric"] / fit.sigma, "norm").pvalue > 0.01
    assert_array_equal(fish["stratified"]["age"], np.sort(fit.sample.age))
    for kind in ("cases", "stratified", "clusters"):
        assert len(fish[kind]) == 240 > fish[kind]["length"].nunique()
        assert fish[kind]["length"].isin(fit.sample.length).all()
    copies = np.array([(fish["clusters"]["length"] == length).sum() for length in fit.sample.length])
    assert (np.ptp(copies.reshape(8, 30), axis=0) == 0).all()


def test_the_generator_is_splitmix64_and_picks_evenly():
    assert [int(v) for v in draws.bits(np.uint64(0), np.arange(2))] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    picks = draws.pick(draws.bits(draws.replicate_keys(1, slice(0, 2000)).T, np.arange(100)), np.int32(20))
    for left, right in ((picks[:-1], picks[1:]), (picks[:, :-1], picks[:, 1:])):
        assert stats.chisquare(np.bincount((20 * left + right).ravel())).pvalue > 0.001


@pytest.mark.parametrize("kind", ["residuals", "cases"])
def test_a_replicate_depends_only_on_the_seed_and_its_number(monkeypatch, kind):
    fit = fitted("pauly")
    many = fit.bootstrap(10_000, seed=3, resample=kind).samples
    monkeypatch.setenv("JAXVBGF_THREADS", "1")
    assert fit.bootstrap(37, seed=3, resample=kind).samples.equals(many[:37])
    monkeypatch.setenv("JAXVBGF_THREADS", "5")
    assert fit.bootstrap(9000, seed=3, resample=kind).samples.equals(many[:9000])
    assert not np.isin(fit.bootstrap(37, seed=4, resample=kind).samples["Linf"], many["Linf"]).any()


def test_more_starts_never_fit_worse_and_sometimes_better():
    ages, lengths = oracle.simulated("pauly", 40, sigma=3)
    fit = vb.fit(age=ages, length=lengths, model="pauly")
    boots = fit.bootstrap(150), fit.bootstrap(150, starts=8)
    fish = np.array([boots[0].data(index)["length"] for index in range(150)])
    curves = [fit.problem.length_at(boot.points(slice(0, 150))[:, None], np.sort(ages)) for boot in boots]
    one, eight = (np.sum((fish - curve) ** 2, axis=1) for curve in curves)
    assert (eight <= one * (1 + 1e-9)).all() and (eight < one * 0.999).any()


def test_a_failed_replicate_is_retried_and_what_still_fails_is_counted(monkeypatch):
    fit = fitted("somers")
    expected, hasty = fit.bootstrap(40).samples, type("Hasty", (), {"for_replicates": lambda n: Effort(1e-9, 1)})
    monkeypatch.setattr(refit, "Effort", hasty)
    assert_allclose(fit.bootstrap(40).samples, expected, rtol=1e-3)
    monkeypatch.setattr(refit, "search", lambda problem, sets, **_: SimpleNamespace(best=problem.blank(len(sets), 2)))
    with pytest.warns(vb.DataWarning, match="40 of 40 replicates.*step limit"):
        boot = fit.bootstrap(40)
    assert boot.failed == 40 and boot.confint().isna().all(axis=None)


def test_a_resample_with_too_few_ages_is_counted():
    fit = vb.fit(age=[1, 1, 1, 2, 2, 2, 6], length=[10, 11, 12, 17, 18, 19, 30])
    with pytest.warns(vb.DataWarning, match="too few distinct ages"):
        boot = fit.bootstrap(200, resample="cases")
    short = [boot.data(index)["age"].nunique() < 3 for index in range(200)]
    assert_array_equal(boot.samples["K"].isna(), short)
    assert boot.failed == sum(short) == sum(boot.failures.values()) > 40
    assert np.isfinite(boot.confint().loc["K"]).all()


def test_percentiles_are_rs_and_keep_infinity():
    values = np.sort(np.random.default_rng(0).normal(size=999))
    assert_allclose(quantiles(values, tails(0.9)), np.quantile(values, [0.05, 0.95]))
    assert list(quantiles(np.array([-np.inf, 1, 2, np.inf, np.inf, np.nan]), [0.1, 0.375, 0.5, 0.6, 1])) == [
        -np.inf,
        1.5,
        2,
        np.inf,
        np.inf,
    ]


def test_bca_agrees_with_scipy():
    ages, lengths = oracle.simulated("typical", 30, sigma=2, tied=False)
    fit = vb.fit(age=ages, length=lengths)
    boot = fit.bootstrap(2000, resample="cases")
    ours = type("Result", (), {"bootstrap_distribution": boot.samples.to_numpy().T})

    def statistic(ages, lengths):
        return oracle.refit("typical", ages, lengths, fit.params)[0]

    theirs = stats.bootstrap(
        (ages, lengths), statistic, paired=True, vectorized=False, n_resamples=0, bootstrap_result=ours, method="BCa"
    )
    assert_allclose(boot.confint(method="bca").T, theirs.confidence_interval, rtol=1e-3)
    assert not np.allclose(boot.confint(method="bca"), boot.confint(), rtol=5e-3)


def test_bca_survives_infinite_values():
    ordered = np.r_[np.linspace(50, 500, 900), [np.inf] * 99]
    assert np.isfinite(bca_shares(ordered, 100.0, np.array([90, 110, np.inf, np.nan]), tails(0.95))).all()


def test_the_monte_carlo_error_is_the_spread_between_seeds():
    fit = fitted()
    runs = [fit.bootstrap(1000, seed=seed).summary() for seed in range(60)]
    for end in ("lower", "upper"):
        stated = np.mean([run[f"{end}_mcse"] for run in runs], axis=0)
        assert_allclose(stated, np.std([run[end] for run in runs], axis=0), rtol=0.3)


def test_derived_quantities():
    fit = fitted("pauly")
    boot, p = fit.bootstrap(500), fit.params
    table, yearly = (
        boot.derived(age_at=[30], functions={"ratio": lambda p: p["Kpr"] / p["Linf"]}),
        p["Kpr"] * (1 - p["NGT"]),
    )
    expected = {
        "omega": yearly * p["Linf"],
        "phi_prime": np.log10(yearly) + 2 * np.log10(p["Linf"]),
        "K_yearly": yearly,
    }
    expected |= {"WP": p["ts"] + 0.5, "SNG": p["ts"] + 0.5 - p["NGT"] / 2, "ENG": (p["ts"] + 0.5 + p["NGT"] / 2) % 1}
    assert table["estimate"][list(expected)].to_dict() == pytest.approx(expected)
    ages = [0, *table["estimate"][["age_at_0", "age_at_30"]]]
    assert_allclose(oracle.length("pauly", ages, p), [table["estimate"]["L0"], 0, 30], atol=1e-8)
    assert_allclose(
        table.loc["ratio", ["lower", "upper"]], np.quantile(boot.samples["Kpr"] / boot.samples["Linf"], [0.025, 0.975])
    )
    assert -0.1 < table["lower"]["ENG"] < 0 < table["upper"]["ENG"] < 0.1  # it does not wrap inside the interval
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    with pytest.raises(vb.InputError, match="'bad' failed"):
        fit.derived(functions={"bad": lambda p: p["K"]})


def test_bands():
    fit = fitted("somers")
    boot, ages = fit.bootstrap(2000), np.linspace(0.3, 5, 40)
    curves = oracle.length("somers", ages, boot.samples.to_numpy().T[..., None])
    assert_allclose(boot.band(ages)[["lower", "upper"]].T, np.quantile(curves, [0.025, 0.975], axis=0), rtol=1e-9)
    fish = boot.band(ages, kind="prediction")
    assert_allclose(fish["upper"] - fish["lower"], 2 * 1.97 * np.hypot(fit.sigma, curves.std(axis=0)), rtol=0.02)


def test_bands_keep_the_replicates_without_an_asymptote():
    ages = np.repeat(np.arange(1.0, 7), 5)
    fit = vb.fit(age=ages, length=10 + 5 * ages + np.random.default_rng(2).normal(0, 1, 30))
    boot = fit.bootstrap(1000)
    assert 0.1 < boot.share_infinite["Linf"] < 0.9 and boot.confint()["upper"]["Linf"] == np.inf
    band = boot.band([1, 6])
    assert (band["upper"] - band["lower"]).between(0.3, 3).all()


def test_progress_is_reported_and_can_interrupt():
    seen, fit = [], fitted()
    fit.bootstrap(30_000, progress=lambda done, total: seen.append((done, total)))
    assert len(seen) > 2 and seen[-1] == (30_000, 30_000)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit.bootstrap(10**7, progress=interrupt)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": 0}, "from 1 up"),
        ({"replicates": 10**12}, "past the limit"),
        ({"replicates": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
        ({"resample": "case"}, "Did you mean 'cases'"),
        ({"resample": "clusters"}, "--cluster"),
        ({"resample": "stratified"}, "same age"),
    ],
)
def test_bad_requests(options, words):
    ages, lengths = oracle.simulated("typical", 50, tied=False)
    with pytest.raises(vb.InputError, match=words):
        vb.fit(age=ages, length=lengths).bootstrap(**options)
