"""One curve for ages, tags and length frequencies."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from scripts import make_joint_example as example
from scripts.check_joint import aged_by_class

DATA = Path(vb.__file__).parent / "data"
TABLES = {kind: vb.datasets.load(f"joint_{kind}") for kind in ("ages", "tags", "lengths")}
AGES, TAGS, LENGTHS = TABLES.values()
SOMERS = {"model": "somers", "recruitments": 1, "ages_options": {"birthday": "01-01"}}
TRUTH = pd.Series(example.TRUTH)[["Linf", "K", "t0", "C", "ts"]].astype(float)


@pytest.fixture(scope="module")
def fit():
    return vb.fit_joint(**TABLES, **SOMERS)


def codes(fit):
    return {flag.code for flag in fit.flags}


def test_the_example_is_what_its_script_writes():
    for kind, table in example.example().items():
        np.testing.assert_allclose(table.select_dtypes("number"), TABLES[kind].select_dtypes("number"), atol=0.11)


def test_it_covers_the_truth_more_narrowly_than_any_one_kind(fit):
    limits = fit.bootstrap(99).confint()
    assert TRUTH.between(limits["lower"][TRUTH.index], limits["upper"][TRUTH.index]).all() and not fit.flags
    for own in fit.alone.values():
        assert np.ptp(own.bootstrap(99).confint().loc["K"]) > np.ptp(limits.loc["K"])
    assert (fit.bootstrap(99).confint(method="bca") - limits).abs().loc["Linf"].max() < 1
    assert fit.curves.index.tolist() == ["joint", "ages", "tags", "lengths"] and fit.agreement.df == 9
    np.testing.assert_allclose(fit.predict([0.3, 2.6]), vb.curve("somers", [0.3, 2.6], fit.params[TRUTH.index]))


@pytest.mark.parametrize("left_out", [pytest.param("ages", marks=pytest.mark.slow), "tags", "lengths"])
def test_any_two_kinds_will_do(left_out):
    options = {name: value for name, value in (TABLES | SOMERS).items() if not name.startswith(left_out)}
    two = vb.fit_joint(**options)
    assert two.params[["Linf", "K"]].tolist() == pytest.approx([60, 0.35], rel=0.08) and not two.flags
    assert ("t0" in two.params, "t_anchor" in two.params) == (left_out != "ages", left_out == "ages")


def test_pauly_has_the_parameters_of_ages():
    fit = vb.fit_joint(**TABLES, **SOMERS | {"model": "pauly"}, fixed={"NGT": 0.2})
    np.testing.assert_allclose(fit.predict([0.3, 2.6]), vb.curve("pauly", [0.3, 2.6], fit.params[:5]), rtol=1e-6)


def test_the_birthday_ties_the_seasons_of_ages_to_the_calendar(fit):
    """The same fish, half a year later."""
    tags = TAGS.assign(t1=TAGS["t1"] + 181 / 365, t2=TAGS["t2"] + 181 / 365)
    lengths = LENGTHS.assign(date=pd.to_datetime(LENGTHS["date"]) + pd.Timedelta(days=182))
    moved = vb.fit_joint(ages=AGES, tags=tags, lengths=lengths, **SOMERS | {"ages_options": {"birthday": "07-01"}})
    np.testing.assert_allclose(moved.params[TRUTH.index], fit.params[TRUTH.index], rtol=0.01, atol=0.005)
    with pytest.warns(vb.DataWarning, match="no birthday"):
        assert "sources_disagree" in codes(vb.fit_joint(ages=AGES, tags=tags, model="somers"))


def test_tags_that_slow_growth_are_flagged():
    slowed = TAGS.assign(l2=TAGS["l1"] + 0.7 * (TAGS["l2"] - TAGS["l1"]))
    assert "sources_disagree" in codes(vb.fit_joint(**TABLES | {"tags": slowed}, **SOMERS))


@pytest.mark.parametrize("factor", [10, 1 / 2.54])
def test_other_units_are_caught_and_can_be_converted(factor):
    tags = TAGS.assign(l1=TAGS["l1"] * factor, l2=TAGS["l2"] * factor)
    with pytest.raises(vb.InputError, match="different units of length"):
        vb.fit_joint(ages=AGES, tags=tags)
    converted = vb.fit_joint(ages=AGES, tags=tags, tags_options={"scale": 1 / factor})
    assert converted.params["Linf"] == pytest.approx(vb.fit_joint(ages=AGES, tags=TAGS).params["Linf"], rel=1e-3)


def test_fish_aged_by_length_class_stand_for_the_measured_ones(tmp_path):
    study = vb.Study(kind="joint", truth=example.TRUTH, sampling={"aged": 3000}, datasets=1)
    fish, options = study.dataset(0)[["age", "length"]], {"birthday": "01-01", "length_bins": 5}
    aged = aged_by_class(fish, 5, 12)
    fit = vb.fit_joint(ages=aged, tags=TAGS, model="somers", ages_options=options)
    part = fit.deviance().parts[0]
    length, weights = part.data.length, part.survey.observed
    # The weights give back the measured fish, and so does the mean of the replicates.
    assert np.average(length, weights=weights) == pytest.approx(fish["length"].mean(), rel=0.01)
    assert length.mean() > 1.1 * fish["length"].mean()
    drawn = part.scheme(fit.points[0]).draw(np.arange(2000, dtype=np.uint64)).drawn
    np.testing.assert_allclose(drawn.table[:, -1].mean(axis=0), part.observed.table[0, -1], rtol=0.12)
    limits = fit.bootstrap(99).confint()[:2]
    assert TRUTH[:2].between(limits["lower"], limits["upper"]).all()

    aged.dropna().to_csv(tmp_path / "aged.csv", index=False)
    fish[["length"]].to_csv(tmp_path / "all.csv", index=False)
    (tmp_path / "j.toml").write_text('[ages]\nfile="aged.csv"\nmeasured="all.csv"\nlength_bins=5\nbirthday="01-01"')
    in_two_files = vb.fit_joint(tmp_path / "j.toml", tags=TAGS, model="somers")
    (loaded,) = vb.load(in_two_files.save(tmp_path / "results.json")).fits
    np.testing.assert_allclose(loaded.bootstrap(99).confint()[:2], limits, rtol=1e-3)
    for refused in (fit.confint, fit.posterior):
        with pytest.raises(vb.InputError, match="no true likelihood"):
            refused()


def test_groups_are_matched_by_label_and_tested():
    ages, tags = (pd.concat([one.assign(sex="F"), one.assign(sex="M")]) for one in (AGES, TAGS))
    ages.loc[ages["sex"] == "M", "length"] *= 1.3
    tags.loc[tags["sex"] == "M", ["l1", "l2"]] *= 1.3
    with pytest.warns(vb.DataWarning, match=r"only one kind of data.*sex Z \(ages\)"):
        ages = pd.concat([ages, AGES.assign(sex="Z")])
        results = vb.analyse_joint(ages=ages, tags=tags, by="sex", models="typical", bootstrap=20)
    female, male = results.fits
    assert male.params["Linf"] == pytest.approx(1.3 * female.params["Linf"], rel=0.01) and results.test.p < 0.001


def test_the_command_reads_a_toml_file_and_saves_everything(cli, fit, tmp_path):
    flags = ["--model", "somers", "--recruitments", 1, "--bootstrap", 20]
    run = cli("joint", DATA / "joint.toml", *flags, "--out", tmp_path)
    assert run.status == 0 and "One curve against one for each" in run.out
    (loaded,) = vb.load(tmp_path).fits
    pd.testing.assert_frame_equal(loaded.curves, fit.curves)
    assert "all 120 rows of joint_tags.csv" in (tmp_path / "report.html").read_text()
    assert pickle.loads(pickle.dumps(fit)).agreement == loaded.agreement

    files = ["--ages", DATA / "joint_ages.csv", "--tags", DATA / "joint_tags.csv"]
    options = ["--ages-option", "where=age>1", "--ages-option", "birthday=01-01", "--format", "json"]
    source = json.loads(cli("joint", *files, *flags, *options).out)["source"]
    assert source["tables"]["ages"]["filtered"] == (AGES["age"] <= 1).sum()


def test_a_study_fits_what_its_data_sets_show():
    design = {"kind": "joint", "truth": example.TRUTH, "models": ["somers"], "datasets": 2, "bootstrap": 9}
    results = vb.simulate(design | {"sampling": {"aged": [120, 0], "animals": 120}})
    every = results.study.dataset(1)
    ages, tags = (every[every["kind"] == kind].dropna(axis=1) for kind in ("ages", "tags"))
    again = vb.fit_joint(ages=ages, tags=tags, **SOMERS)
    assert results.fits["Linf"][1] == pytest.approx(again.params["Linf"], rel=1e-4)
    assert results.fits["t0"].isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tags": None}, "needs two or three"),
        ({"lengths_options": {"bin": 2}}, "but no table"),
        ({"ages_options": {"lenght": "fl"}}, "Did you mean 'length'"),
        ({"ages_options": {"length": "fl"}}, "In the ages: "),
        ({"ages_options": {"covariates": {"Linf": "age"}}}, "One curve has one set of covariates"),
        ({"ages_options": {"ageing_cv": 0.1, "varying": {"age": "Linf"}}}, "cannot be combined"),
        ({"tags_options": {"scale": 0}}, "positive factor"),
        ({"tags_options": {"scale": "big"}}, "options of the tags: scale is 'big'. Give one number"),
        ({"tags_options": {"dayfirst": "maybe"}}, "dayfirst is 'maybe'. Give True or False"),
        ({"tags_options": {"header": "1.5"}}, "Give one whole number"),
        ({"tags_options": {"dt_unit": ["days", "weeks"]}}, "Give one value, as text"),
        ({"ages_options": {"length": True}}, "no switch"),
        ({"fixed": {"Z": 1}}, "Unknown parameter"),
        ({"by": "sex"}, "use analyse_joint"),
        ({"file": "absent.toml"}, "Cannot read"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit_joint(**{"ages": AGES, "tags": TAGS} | options)


@pytest.mark.parametrize(("word", "dayfirst"), [("False", False), ("no", False), ("0", False), ("Yes", True)])
def test_a_switch_among_a_tables_options_is_read_as_one(word, dayfirst, cli, tmp_path):
    """No day here is past the 12th, so either order gives dates."""
    rows = np.arange(len(TAGS))
    tags = TAGS[["l1", "l2"]].assign(t1=[f"{1 + i % 5}/{7 + i % 3}/2020" for i in rows], t2="6/6/2021")
    tags.to_csv(tmp_path / "tags.csv", index=False)
    AGES.to_csv(tmp_path / "ages.csv", index=False)
    files = ["--ages", tmp_path / "ages.csv", "--tags", tmp_path / "tags.csv", "--model", "typical", "--bootstrap", 0]
    found = json.loads(cli("joint", *files, "--tags-option", f"dayfirst={word}", "--format", "json").out)
    right = vb.fit_joint(ages=AGES, tags=tags, tags_options={"dayfirst": dayfirst})
    assert found["groups"][0]["fits"][0]["loglik"] == pytest.approx(right.loglik)
    assert vb.fit_tags(tags, dayfirst=word).loglik == vb.fit_tags(tags, dayfirst=dayfirst).loglik
