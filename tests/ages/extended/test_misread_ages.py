from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxvbgf as vb

TESTS = Path(__file__).parents[2]
REFERENCES = pd.read_csv(TESTS / "reference" / "varying.csv").dropna(subset="readings").set_index("readings")
BOTH = {"readings": ["read1", "read2"], "error": "cv"}
CURVE = {"model": "typical", "Linf": 70, "K": 0.25, "t0": -0.5, "cv": 0.05}


@pytest.fixture(scope="module")
def fish():
    return pd.read_csv(TESTS / "cases" / "readers.csv")


@pytest.fixture(scope="module")
def fit(fish):
    return vb.fit(fish, **BOTH)


def test_both_references_are_met(fish, fit):
    one = vb.fit(fish, age="read1", ageing_cv=0.12, error="cv")
    for own, row in ((fit, REFERENCES.loc["read1 read2"]), (one, REFERENCES.loc["read1"])):
        assert own.loglik == pytest.approx(row["loglik"], abs=0.05)
        expected = row[["Linf", "K", "t0", "sigma", "ageing_cv"]].tolist()
        assert [*own.params, own.sigma, own.ageing_cv] == pytest.approx(expected, rel=0.002)
        assert not own.flags
    assert one.aic == pytest.approx(2 * (4 + np.ptp(fish["read1"])) - 2 * one.loglik)


def test_gaps_and_age_0_have_the_likelihood_that_is_documented(fish):
    young = fish.assign(read1=fish["read1"] - 1, read2=(fish["read2"] - 1).where(fish.index % 3 == 0))
    young.loc[3, "read1"] = np.nan
    fit = vb.fit(young, **BOTH)
    ages, shares = fit.problem.ages.true_ages.ages, fit.points[0, fit.problem.share_places]
    mean, reading = fit.predict(ages), stats.norm(ages, fit.ageing_cv * np.maximum(ages, 1))
    joint = shares * stats.norm(mean, fit.sigma * mean).pdf(young[["length"]].to_numpy())
    for read in young[["read1", "read2"]].to_numpy().T[..., None]:
        joint *= np.where(np.isnan(read), 1, reading.cdf(read + 0.5) - np.where(read > 0, reading.cdf(read - 0.5), 0))
    assert (fit.n, ages[0], shares.sum()) == (500, 0, pytest.approx(1, abs=1e-5))
    assert fit.loglik == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-2)
    assert fit.ages == pytest.approx(joint @ ages / joint.sum(axis=1), abs=1e-6)


def test_it_says_how_well_the_readers_agree_and_how_far_the_curve_moved(fish, fit):
    (row,), gap, mean = (
        fit.precision.to_dict("records"),
        fish["read2"] - fish["read1"],
        fish[["read1", "read2"]].mean(axis=1),
    )
    ape = 50 * (gap.abs() / mean).mean()
    assert [row["agreement"], row["ape"], row["cv"]] == pytest.approx([100 * (gap == 0).mean(), ape, 2**0.5 * ape])
    assert row["p"] == pytest.approx(stats.binomtest((gap > 0).sum(), (gap != 0).sum()).pvalue)
    exact = vb.fit(fish[["length", "read1"]], age="read1", error="cv")
    assert list(fit.uncorrected) == pytest.approx(list(exact.params), rel=1e-5)
    assert f"moved Linf from {exact.params['Linf']:.4g} to 68.83" in repr(fit)
    assert len(vb.plot.readers(fit, ax=Figure()).axes) == 1


def test_a_biased_reader_is_flagged(fish):
    (flag,) = vb.fit(fish.assign(read2=fish["read2"] + (fish["read2"] > 5)), **BOTH).flags
    assert (flag.code, "'read2' reads the same fish" in flag.message) == ("reader_bias", True)


def test_readers_who_always_agree_leave_the_ages_exact(fish):
    fit = vb.fit(fish.assign(read2=fish["read1"]), **BOTH)
    assert list(fit.params) == pytest.approx(list(fit.uncorrected), rel=1e-3)
    assert fit.bootstrap(20).failed == 0


def test_a_wild_length_is_named_and_does_not_stop_the_fit(fish):
    with pytest.warns(vb.DataWarning, match="Far from the other fish"):
        fit = vb.fit(fish.assign(length=fish["length"].mask(fish.index == 0, 2410)), **BOTH)
    assert "index 0 (2410 where" in fit.flags[0].message


def test_a_replicate_is_the_fit_of_its_own_fish(fit):
    boot = fit.bootstrap(20)
    again = vb.fit(boot.data(4).drop(columns="age"), **BOTH)
    assert (np.abs(again.params - boot.samples.iloc[4]) < 0.1 * fit.stderr).all()
    (row,) = boot.variation().to_dict("records")
    assert row["lower"] < fit.ageing_cv < row["upper"]
    widths = [limits["upper"] - limits["lower"] for limits in (fit.confint(), fit.confint(method="wald"))]
    assert list(widths[0]) == pytest.approx(list(widths[1]), rel=0.1)


def test_daily_rings_need_no_whole_years():
    rng = np.random.default_rng(1)
    days = rng.uniform(20, 400, 1500)
    length = 12 * -np.expm1(-3 * days / 365.25) * rng.normal(1, 0.04, 1500)
    read = {name: np.round(days * rng.normal(1, 0.15, 1500)) for name in ("a", "b")}
    fit = vb.fit({"length": length, **read}, readings=["a", "b"], age_unit="days", error="cv")
    assert [*fit.params[:2], fit.ageing_cv] == pytest.approx([12, 3, 0.15], rel=0.04)
    assert abs(fit.uncorrected["K"] - 3) > 2 * abs(fit.params["K"] - 3)


def test_seasons_dates_covariates_and_outliers_together_are_as_in_a_study():
    truth = CURVE | {"model": "somers", "C": 0.8, "ts": 0.55, "Linf:sex[T.M]": -0.2, "outliers": 0.01}
    sampling = {"n": 600, "max_age": 7, "months": [1, 4, 7, 10], "ageing_cv": 0.12, "read_twice": 0.5}
    options = {"covariates": {"Linf": "sex"}, "error": "cv", "robust": True}
    sampling["covariates"] = {"sex": ["F", "M"]}
    study = vb.Study(truth=truth, sampling=sampling, models=["somers"], datasets=1, **options)
    fit = vb.fit(study.dataset(), readings=["read1", "read2"], date="date", model="somers", **options)
    assert (np.abs(fit.params - pd.Series(truth)[fit.params.index]) < 3.5 * fit.stderr).all()
    (row,) = vb.simulate(study).fits.to_dict("records")
    assert [row["C"], row["ageing_cv"]] == pytest.approx([fit.params["C"], fit.ageing_cv], rel=1e-3)


def test_the_command_reports_groups_that_load_again(cli, fish, tmp_path):
    pd.concat([fish.assign(bay="A"), fish.assign(bay="B")]).to_csv(file := tmp_path / "fish.csv", index=False)
    options = "--reading", "read1", "--reading", "read2", "--error", "cv", "--by", "bay", "--bootstrap", 20
    done = cli("fit", file, *options, "--out", tmp_path / "out")
    assert (done.status, "APE" in done.out, "Allowing for it moved Linf" in done.out) == (0, True, True)
    assert "Age bias" in (tmp_path / "out" / "report.html").read_text()
    loaded = vb.load(tmp_path / "out")
    assert loaded.test.p > 0.99
    assert loaded.fits[1].ageing_cv == pytest.approx(0.12897, rel=1e-3)
    assert loaded.fits[0].bootstrap(20).confint()["upper"].tolist() == pytest.approx(
        loaded.entries[0].intervals["upper"].tolist()
    )


def test_a_second_reading_that_is_not_used_is_told_of(fish):
    with pytest.warns(
        vb.DataWarning, match="'read2' seems to hold another reading.*--reading 'read1' --reading 'read2'"
    ):
        vb.fit(fish, age="read1")
    with pytest.warns(vb.DataWarning, match="'Age B' seems"):
        vb.fit(fish.rename(columns={"read1": "Age A", "read2": "Age B"}), age="Age A")
    assert vb.fit(fish.assign(read2=fish.index % 40), age="read1").n == 500


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"readings": ["read1"]}, "One reading needs a known precision"),
        ({"readings": ["read1", "read1"]}, "given twice"),
        ({"readings": ["read1", "read3"]}, "read3"),
        ({"readings": ["read1", "once"]}, "Only 1 fish have two readings"),
        ({"readings": ["read1", "minus"]}, "not a possible age"),
        (BOTH | {"age": "read1"}, "take the place of the age"),
        ({"age": "read1", "ageing_cv": 12}, "such as 0.1 for 10%"),
        (BOTH | {"varying": {"bay": "Linf"}}, "cannot be combined with --reading"),
        (BOTH | {"resample": "parametric"}, "fish are drawn whole"),
    ],
)
def test_bad_input_is_named(fish, options, words):
    more = fish.assign(once=fish["read2"][:1], minus=-fish["read2"], bay=fish.index % 9)
    with pytest.raises(vb.InputError, match=words):
        vb.analyse(more, models="typical", **options)
