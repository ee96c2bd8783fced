"""Fish as they were really sampled: by length class, above a minimum size, in counts, and unsexed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxvbgf as vb
from jaxvbgf.ages.report.of_fits import FitFormat
from jaxvbgf.ages.samples import fish as fish_module
from scripts import check_coverage
from tests import oracle

CASES = Path(__file__).parents[1] / "cases"
REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "likelihoods.csv").dropna(subset="min_length")
STOCK = {"model": "typical", "Linf": 60, "K": 0.25, "t0": -0.5, "cv": 0.1}
AGES = {"ages": list(range(1, 15)), "mortality": 0.35}
BY_CLASS, LIMITED = AGES | {"n": 2000, "length_bins": 2, "aged_per_bin": 8}, AGES | {"n": 300, "min_length": 32}
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def codes(fit):
    return [flag.code for flag in fit.flags]


def dataset(sampling, index=0):
    return vb.Study(truth=STOCK, sampling=sampling).dataset(index)


# A minimum length


@pytest.mark.parametrize("row", [row for _, row in REFERENCE.iterrows()], ids=lambda row: row["error"])
def test_the_reference_likelihoods(data_dir, row):
    fit = vb.fit(data_dir / "Croaker2.csv", length="tl", where="tl>=250", min_length=250, error=row["error"])
    assert fit.n == row["n"] and fit.loglik == pytest.approx(row["loglik"], abs=1e-3)
    assert_allclose([*fit.params, fit.sigma], row[["Linf", "K", "t0", "sigma"]].astype(float), rtol=1e-3)


def truncated_loglik(values, fish, error):
    *params, sigma = values
    mean = oracle.length("typical", fish["age"], params)
    normal = stats.lognorm(sigma, scale=mean) if error == "lognormal" else stats.norm(mean, sigma * mean)
    return np.sum(normal.logpdf(fish["length"]) - normal.logsf(fish["limit"].fillna(-1e9)))


def maximum(loglik, start):
    found = optimize.minimize(lambda step: -loglik(start * (1 + 0.1 * step)), 0 * start, options={"gtol": 1e-4})
    return start * (1 + 0.1 * found.x), -found.fun


@pytest.mark.parametrize("error", ["cv", "lognormal"])
def test_each_fish_may_have_its_own_limit_or_none(error):
    fish = pd.concat([dataset(LIMITED).assign(limit=32.0), dataset(AGES | {"n": 30}).assign(limit=np.nan)])
    fit = vb.fit(fish.reset_index(drop=True), min_length="limit", error=error)
    values = np.array([*fit.params, fit.sigma])
    assert fit.loglik == pytest.approx(truncated_loglik(values, fish, error), abs=1e-8)
    assert maximum(lambda v: truncated_loglik(v, fish, error), values)[1] < fit.loglik + 1e-6


def test_replicates_above_a_limit_and_their_standard_errors():
    fit = vb.fit(dataset(LIMITED), min_length=32, error="cv")
    boot = fit.bootstrap(2000)
    replicate = boot.data(5).assign(limit=32.0)
    assert boot.resample == "studentised" and replicate["length"].min() >= 32
    theirs, _ = maximum(lambda v: truncated_loglik(v, replicate, "cv"), np.array([*fit.params, fit.sigma]))
    assert (np.abs(boot.samples.iloc[5] - theirs[:3]) < 0.02 * fit.stderr).all()
    assert_allclose(boot.samples.std(), fit.stderr, rtol=0.15)
    assert_allclose(fit.confint()[["lower", "upper"]], boot.confint(), atol=0.4 * fit.stderr.max())
    assert (fit.checks()["p"] > 0.01).all() and codes(fit) == []
    assert "curve itself is biased" in vb.fit(dataset(LIMITED), min_length=32).flags[0].message


def test_a_fish_below_its_limit_is_an_error_that_names_its_row(cli):
    run = cli("fit", CASES / "few.csv", "--min-length", 25)
    assert run.status == 2 and "row 2" in run.err and "below the minimum length of 25" in run.err


def test_groups_above_a_limit():
    males = dataset(LIMITED, 1).assign(sex="M")
    same, longer = (
        pd.concat([dataset(LIMITED).assign(sex="F"), m]) for m in (males, males.assign(length=males["length"] * 1.1))
    )
    assert vb.compare_groups(same, by="sex", min_length=32, error="cv").table["p"].iloc[-1] > 0.05
    assert vb.compare_groups(longer, by="sex", min_length=32, error="cv").table["p"].iloc[-1] < 0.001


# Ageing by length class


def test_rock_bass(data_dir):
    file = data_dir / "RockBassLO2.csv"
    weighted, plain = vb.fit(file, length_bins=10), vb.fit(file)
    assert weighted.n == 135 and "length_stratified" in codes(plain) and "length_stratified" not in codes(weighted)
    assert_allclose(weighted.params, [471.586, 0.0411585, -7.34170], rtol=1e-5)
    assert_allclose(plain.params[:2], [299.70, 0.185], rtol=2e-5, atol=5e-4)


def test_a_report_draws_no_profiles_where_there_is_no_likelihood():
    results = vb.analyse(dataset(BY_CLASS), length_bins=2, models="typical", bootstrap=0)
    assert [plan.name for plan in FitFormat().page(results).plans()] == ["curves", "residuals"]


def test_the_measured_fish_may_be_in_a_second_table():
    fish = dataset(BY_CLASS)
    one, two = vb.fit(fish, length_bins=2), vb.fit(fish.dropna(), length_bins=2, measured=fish[["length"]])
    assert one.params.equals(two.params) and one.bootstrap(9).samples.equals(two.bootstrap(9).samples)


@pytest.mark.parametrize("error", ["normal", "cv"])
def test_both_stages_are_resampled_and_the_sandwich_agrees(error):
    fish = dataset(BY_CLASS)
    fit = vb.fit(fish, length_bins=2, error=error)
    boot = fit.bootstrap(2000)
    assert boot.resample == "two-stage" and boot.failed == 0
    assert ((boot.samples.std() / fit.stderr).between(0.95, 1.35)).all()
    totals = [boot.data(index)["count"].sum() / fit.n for index in range(60)]
    assert np.std(totals) == pytest.approx(len(fish) ** -0.5, rel=0.3)  # the first stage
    if error == "normal":
        drawn = boot.data(3)
        theirs, _ = oracle.refit("typical", drawn["age"], drawn["length"], fit.params, weights=drawn["count"])
        assert (np.abs(boot.samples.iloc[3] - theirs) < 0.02 * fit.stderr).all()


# Counts


@pytest.mark.parametrize("error", ["normal", "auto"])
def test_counts_give_all_that_the_expanded_file_gives(error):
    counted, expanded = (
        vb.fit(CASES / "counts.csv", count="count", error=error),
        vb.fit(CASES / "counts_expanded.csv", error=error),
    )
    assert (counted.n, counted.aic, counted.flags, counted.choice) == (
        600,
        expanded.aic,
        expanded.flags,
        expanded.choice,
    )
    assert counted.bootstrap(50).samples.equals(expanded.bootstrap(50).samples)
    assert counted.checks().equals(expanded.checks())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("residuals", "wild", "cases", "stratified")),
        ("studentised", {"error": "cv"}),
        ("studentised", {"random_effect": "age", "fixed": {"Linf": 40, "t0": -0.3}}),
        ("clusters", {"cluster": "age"}),
    ],
)
def test_fish_too_many_to_expand_give_the_same_fit_and_intervals(monkeypatch, kind, options):
    table = pd.read_csv(CASES / "counts.csv").assign(count=lambda table: 5 * table["count"])
    expanded = vb.fit(table, count="count", **options)
    limits, checks = expanded.bootstrap(4000, resample=kind).confint(), expanded.checks()
    monkeypatch.setattr(fish_module, "MOST_EXPANDED", 100)
    counted = vb.fit(table, count="count", **options)
    assert counted.fitted().fish.size == len(table) and (counted.n, counted.flags) == (3000, expanded.flags)
    assert_allclose(
        [*counted.params, *counted.stderr, counted.aic], [*expanded.params, *expanded.stderr, expanded.aic], 1e-6
    )
    assert_allclose(counted.checks()["statistic"][1:], checks["statistic"][1:], rtol=1e-5)
    ours = counted.bootstrap(4000, resample=kind).confint()
    assert ((ours - limits).abs().max(axis=1) <= 0.07 * (limits["upper"] - limits["lower"])).all()


def test_ten_million_fish():
    table = pd.read_csv(CASES / "counts.csv")
    few, many = vb.fit(table, count="count"), vb.fit(table.assign(count=table["count"] * 17_000), count="count")
    assert many.n == 10_200_000 and many.rss == pytest.approx(17_000 * few.rss)
    assert_allclose(many.params, few.params, rtol=1e-6)
    assert_allclose(
        many.bootstrap(4000).confint(), many.confint(method="wald")[["lower", "upper"]], atol=0.2 * many.stderr.max()
    )


# Common fish


def test_juveniles_belong_to_both_curves_and_count_once():
    fish = pd.read_csv(CASES / "juveniles.csv")
    result = vb.compare_groups(fish, by="sex", common=[""])
    assert result.pooled.n == len(fish) and result.fits[1].params["Linf"] == pytest.approx(250, rel=0.05)
    assert vb.compare_groups(fish, by="sex").fits[1].params["Linf"] > 340
    shared = 0
    for fit in result.fits:
        own = fish[fish["sex"].isna() | (fish["sex"] == fit.group["sex"])]
        assert fit.n == len(own)
        shared += oracle.refit(
            "typical", own["age"], own["length"], fit.params, weights=np.where(own["sex"].isna(), 0.5, 1)
        )[1]
    assert result.table["chisq"].iloc[-1] == pytest.approx(len(fish) * np.log(vb.fit(fish).rss / shared), rel=1e-5)
    assert vb.compare_groups(fish, by="sex", common="", error="cv").table["p"].iloc[-1] > 0.05


# What is refused, stored and simulated


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fish: vb.compare_groups(fish, by="age", min_length=1, random_effect="age"), "cannot combine"),
        (lambda fish: vb.fit(fish, length_bins=2).bootstrap(9, resample="wild"), "would not repeat"),
        (lambda fish: vb.fit(fish, min_length=1).bootstrap(9, resample="residuals"), "below the minimum"),
        (lambda fish: vb.fit(fish).bootstrap(9, resample="two-stage"), "needs --length-bins"),
        (lambda fish: vb.fit(fish, length_bins=2).confint(), "no true likelihood"),
        (lambda fish: vb.compare_groups(fish, length_bins=2, by=np.arange(len(fish)) % 2), "no true likelihood"),
        (lambda fish: vb.fit(fish, min_length=1, count=np.full(len(fish), 1000)), "at most 100,000"),
    ],
)
def test_what_is_not_sound_is_refused_with_its_reason(call, words):
    with pytest.raises(vb.InputError, match=words):
        call(dataset(BY_CLASS))


@pytest.mark.parametrize(("sampling", "options"), [(BY_CLASS, {"length_bins": 2}), (LIMITED, {"min_length": 32})])
def test_a_study_does_as_a_user_would_and_the_fit_is_stored(tmp_path, sampling, options):
    study = vb.Study(truth=STOCK, sampling=sampling, models=["typical"], datasets=3, bootstrap=30, error="cv")
    row, fit = vb.simulate(study).fits.iloc[2], vb.fit(study.dataset(2), error="cv", **options)
    (loaded,) = vb.load(fit.save(tmp_path / "fit.json")).fits
    assert (loaded.aic, loaded.sigma, loaded.sampling_in_words) == (fit.aic, fit.sigma, fit.sampling_in_words)
    limits = loaded.bootstrap(30, seed=study.bootstrap_seed(2)).confint().loc["K"]
    assert_allclose(row[["aic", "K", "K_lower", "K_upper"]].astype(float), [fit.aic, fit.params["K"], *limits], 1e-4)


@pytest.mark.parametrize("design", check_coverage.biased_designs().values(), ids=["by class", "minimum length"])
def test_the_options_remove_the_bias(design, monkeypatch):
    """A small version of scripts/check_coverage.py. The limit is its target, less 2.5 Monte Carlo errors."""
    monkeypatch.setattr(check_coverage, "REPLICATES", 199)
    allowed = check_coverage.bias(design, 150, 2, error="cv")
    ignored = check_coverage.bias(design, 20, 2, allow_for_sampling=False)
    assert allowed["bias"][:2].abs().max() < 0.04 < 0.08 < ignored["bias"][:2].abs().max()
    assert allowed["coverage"].min() > 0.865 > 0.4 > ignored["coverage"].min()
