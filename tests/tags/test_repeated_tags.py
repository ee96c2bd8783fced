"""Animals that were recaptured more than once, and the choice of the model to report."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.analysis import ranking
from scripts import check_tags
from scripts.check_tags import AT, TRUTHS

CASES = Path(__file__).parents[1] / "cases"
REPEATED = CASES / "tags_repeated.csv"
QUIET = {"bootstrap": 0, "notify": [].append}


def codes(fit):
    return [flag.code for flag in fit.flags]


def once(model="typical", seed=1, n=60, **truth):
    table = check_tags.simulated(model, TRUTHS[model] | truth, np.random.default_rng(seed), n)
    return table.assign(tag=np.arange(n))


def width(limits):
    return (limits["upper"] - limits["lower"])["g_alpha":"g_beta"].to_numpy()


def test_repeats_are_flagged_and_change_no_replicate_until_the_id_is_given():
    fit, unaware = vb.fit_tags(REPEATED), vb.fit_tags(pd.read_csv(REPEATED).drop(columns="tag"))
    (flag,) = fit.flags
    assert flag.code == "repeated_fish" and "60 recaptures of 15 animals" in flag.message and "--id tag" in flag.message
    assert fit.bootstrap(20).summary().equals(unaware.bootstrap(20).summary())
    named = vb.fit_tags(REPEATED, id="tag")
    assert (named.id, fit.id, named.flags, named.params.equals(fit.params)) == ("tag", None, (), True)
    assert "few_fish" in codes(vb.fit_tags(pd.read_csv(REPEATED)[:24], id="tag"))


def test_a_replicate_holds_whole_animals_and_its_interval_is_widened_for_their_number():
    boot = vb.fit_tags(REPEATED, id="tag").bootstrap(400)
    drawn = boot.data(3).groupby(["l1", "t1"])["t2"]
    assert (drawn.nunique() == 4).all() and (drawn.size() % 4 == 0).all() and drawn.size().sum() == 60
    assert vb.fit_tags(boot.data(3)).params["K"] == pytest.approx(boot.samples["K"][3], rel=1e-3)
    tail = stats.norm.sf(stats.t.ppf(0.975, 13) * np.sqrt(15 / 13))
    assert boot.confint().loc["K"].tolist() == pytest.approx(boot.samples["K"].quantile([tail, 1 - tail]).tolist())
    assert width(boot.confint()) == pytest.approx(np.ptp(boot.band(boot.fit.at)[["lower", "upper"]].to_numpy(), axis=1))
    assert vb.fit_tags(CASES / "tags_long.csv").bootstrap(400).summary().equals(boot.summary())


def test_an_id_that_never_repeats_changes_nothing():
    assert vb.fit_tags(once(), id="tag").bootstrap(20).summary().equals(vb.fit_tags(once()).bootstrap(20).summary())


def test_copies_of_each_recapture_add_no_certainty():
    table = once("somers")
    single, copied = (vb.fit_tags(data, id="tag", at=AT) for data in (table, pd.concat([table] * 4)))
    assert width(copied.confint()) == pytest.approx(width(single.confint()), rel=0.05)
    assert width(copied.bootstrap(200).confint()) == pytest.approx(width(single.bootstrap(200).confint()), rel=0.1)


def test_copies_make_neither_seasons_nor_a_difference_between_groups():
    table = pd.concat([once(seed=2).assign(site=np.arange(60) % 2)] * 30)
    options = {"models": ["typical", "somers"], "terms": ["nu"], **QUIET}
    naive, honest = (vb.analyse_tags(table, id=tag, **options) for tag in (None, "tag"))
    assert (naive.fits[0].model, honest.fits[0].model) == ("somers", "typical")
    assert (
        "do not show seasons, allowing for repeated recaptures. So the estimates are of typical" in honest.verdicts[0]
    )
    naive, honest = (vb.analyse_tags(table, id=tag, by="site", **options).test for tag in (None, "tag"))
    assert naive.p < 0.05 < honest.p == pytest.approx(stats.f.sf(honest.chisq / 2, 2, 28))


def test_real_seasons_are_still_found():
    table = check_tags.repeated(check_tags.Repeats(25, 4, model="somers"), np.random.default_rng(1))
    assert (
        vb.analyse_tags(table, id="tag", models=["typical", "somers"], terms=["nu"], **QUIET).fits[0].model == "somers"
    )


def test_the_recaptures_own_densities_add_to_the_likelihood():
    table = once()
    table.loc[:2, "l2"] += [9, -8, 12]
    fit = vb.fit_tags(table, terms=("nu", "m", "p"))
    assert fit.params["p"] > 0
    assert fit.deviance().of_each(fit.points[0]).sum() == pytest.approx(-2 * fit.loglik)


def test_the_id_is_stored_and_gives_the_same_replicates_again(cli):
    run = cli(
        "tags", REPEATED, "--id", "tag", "--model", "typical", "--terms", "nu", "--bootstrap", 30, "--format", "json"
    )
    document = json.loads(run.out)
    (group,) = document["groups"]
    assert document["format_version"] == 2  # a reader of version 1 knows nothing of animals
    assert (document["id"], group["individuals"], group["dates"]) == ("tag", 15, ["2018-01-01", "2022-03-01"])
    fit = vb.fit_tags(REPEATED, id="tag", terms="nu")
    assert group["intervals"]["K"]["upper"] == fit.bootstrap(30).confint()["upper"]["K"]
    assert pickle.loads(pickle.dumps(fit)).bootstrap(30).summary().equals(fit.bootstrap(30).summary())


def test_a_saved_fit_still_resamples_whole_animals(tmp_path):
    fit = vb.fit_tags(REPEATED, id="tag")
    (again,) = vb.load(fit.save(tmp_path / "fit.json")).fits
    assert again.bootstrap(30).summary().equals(fit.bootstrap(30).summary())


def test_without_seasons_the_curve_reported_has_none():
    results = vb.analyse_tags(CASES / "tags_no_seasons_pauly.csv", **QUIET)
    assert results.verdicts[0].endswith("do not show seasons. So the estimates are of typical (s, nu).")
    assert (results.fits[0].name, results.fits[0].calendar) == ("typical (s, nu)", {})


def test_an_unranked_model_has_its_reason(cli):
    said = " ".join(cli("tags", CASES / "tags_unranked.csv", "--terms", "nu", "--bootstrap", 0).out.split())
    assert "Unranked, because the curve is a staircase, which grows for only a few weeks a year: pauly (s, nu)." in said
    assert "too few" in ranking.why_unranked(vb.fit_tags(once(n=5), terms="nu"))


def test_a_stop_just_short_of_a_staircase_is_flagged_unless_the_data_or_a_bound_rule_one_out():
    near = vb.fit_tags(once("pauly", NGT=0.89, n=150, seed=8), model="pauly", terms=("nu", "m"))
    assert 0.89 < near.params["NGT"] < 0.9 and "staircase" in codes(near)
    table = once("pauly", NGT=0.81, n=600)
    clear = vb.fit_tags(table, model="pauly", terms=("nu", "m"))
    assert clear.params["NGT"] > 0.8 and "staircase" not in codes(clear)
    assert "staircase" not in codes(vb.fit_tags(CASES / "tags_unranked.csv", model="pauly", bounds={"NGT": (0, 0.85)}))


def test_replicates_with_outliers_reach_the_optima_of_a_wide_search():
    assert check_tags.lesser_optima("typical", 2, 150, replicates=100).max() < 0.01
