"""Numbers far from 0, codes among them, text that looks like numbers, rare levels, and terms that were left out."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import jaxvbgf as vb
from scripts import check_covariate_flags as simulated

CASES = Path(__file__).parents[2] / "cases"
FISH = pd.read_csv(CASES / "covariates.csv")
BY_YEAR = {"Linf": "year", "K": "year"}


def flags(fit):
    return {flag.code: flag.message for flag in fit.flags}


@pytest.fixture(scope="module")
def two_years():
    return vb.fit(CASES / "two_years.csv", covariates=BY_YEAR)


def test_params_are_at_year_0_and_people_are_shown_the_mean_year(two_years):
    centred = vb.fit(CASES / "two_years.csv", covariates=dict.fromkeys(BY_YEAR, "center(year)"))
    assert two_years.params["Linf"] == pytest.approx(7.9e-30, rel=0.5)
    assert list(two_years.at_means.params) == pytest.approx(list(centred.params), rel=1e-6)
    assert list(two_years.at_means.params[:2]) == pytest.approx([59.3, 0.326], rel=0.002)
    assert "at_bound" not in flags(two_years)
    for shown in (repr(two_years), repr(two_years.bootstrap(19))):
        assert "at the mean of year (2021.5)" in " ".join(shown.split()) and "e-30" not in shown


def test_the_terminal_and_the_page_show_the_mean_year_and_the_files_keep_params(two_years, cli, tmp_path):
    given = ["--model", "typical", "--covariate", "Linf=year", "--covariate", "K=year", "--bootstrap", 19]
    run = cli("fit", CASES / "two_years.csv", *given, "--out", tmp_path)
    for shown in (run.out, (tmp_path / "report.html").read_text()):
        assert "59.3" in shown and "e-30" not in shown
    estimates = pd.read_csv(tmp_path / "parameters.csv").set_index("parameter")["estimate"]
    assert estimates["Linf"] == pytest.approx(two_years.params["Linf"], rel=1e-3)
    (stored,) = json.loads((tmp_path / "results.json").read_text())["fits"]
    assert stored["params_at_means"]["Linf"] == pytest.approx(59.3, abs=0.05)
    assert vb.load(tmp_path).fits[0].at_means.params["Linf"] == stored["params_at_means"]["Linf"]


def test_the_figure_tells_two_years_apart(two_years):
    shown = {text.get_text() for text in vb.plot.curves(two_years).findobj(Text)}
    assert {"year 2021", "year 2022"} <= shown


def test_a_bound_that_holds_at_year_0_is_said_to_bend_the_effect():
    with pytest.warns(vb.DataWarning, match=r"holds where year is 0.*center\(year\)"):
        vb.fit(CASES / "two_years.csv", covariates=BY_YEAR, bounds={"Linf": (40, 80)})


def test_codes_in_a_covariate_are_named_and_their_remedy_finds_the_effect():
    depth = {"covariates": {"Linf": "depth"}}
    with pytest.warns(vb.DataWarning, match="In 'depth', 999 looks like a code.*--missing depth=999"):
        hidden = vb.fit(CASES / "depth_999.csv", **depth)
    with pytest.warns(vb.DataWarning, match="2 of 300 rows for a missing 'depth'"):
        found = vb.fit(CASES / "depth_999.csv", **depth, missing="depth=999")
    assert [hidden.tests["lr"][0], found.tests["lr"][0]] == pytest.approx([0.06, 30.0], abs=0.02)


@pytest.mark.parametrize("wild", [-999, -99, 9999, 4620])
def test_other_codes_and_slips_are_named(wild):
    with pytest.warns(vb.DataWarning, match=f"In 'depth', {wild} looks like"):
        vb.fit(FISH.assign(depth=FISH["depth"].mask(FISH.index == 7, wild)), covariates={"Linf": "sex + depth"})


@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_covariate_has_no_wild_values(seed):
    depth = np.random.default_rng(seed).lognormal(3, 1, len(FISH)).round()
    assert not vb.fit(FISH.assign(depth=depth), covariates={"Linf": "sex + depth"}).source["warnings"]


@pytest.mark.parametrize("dtype", [object, "string"])
def test_text_is_a_factor_unless_it_plainly_holds_measurements(dtype):
    numbered = FISH.assign(zone=(FISH.index % 3 + 1).astype(str).astype(dtype))
    assert list(vb.fit(numbered, covariates={"Linf": "zone"}).params.index[3:]) == ["Linf:zone[T.2]", "Linf:zone[T.3]"]
    as_text = vb.fit(FISH.assign(depth=FISH["depth"].astype(str).astype(dtype)), covariates={"Linf": "sex + depth"})
    assert as_text.params.equals(vb.fit(FISH, covariates={"Linf": "sex + depth"}).params)
    assert any("text in 'depth' as measurements" in note for note in as_text.source["notes"])


@pytest.mark.parametrize("stray", ["?", "U"], ids=["the reference", "the last level"])
def test_one_stray_fish_is_flagged_and_its_doubt_is_in_the_intervals(stray):
    fish = pd.read_csv(CASES / "stray_level.csv").replace({"sex": {"?": stray}})
    fit = vb.fit(fish, covariates={"Linf": "sex + year"})
    assert f"sex '{stray}' (1 fish)" in flags(fit)["rare_level"]
    effect = "Linf:sex[T.F]" if stray == "?" else "Linf:sex[T.U]"
    drawn, profile = (limits.loc[effect] for limits in (fit.bootstrap(499).confint(), fit.confint()))
    assert drawn["upper"] - drawn["lower"] == pytest.approx(profile["upper"] - profile["lower"], rel=0.2)


def test_the_fish_of_a_rare_level_are_simulated_where_ages_are_misread():
    fit = vb.fit(simulated.with_a_rare_reference("misread", seed=0), **simulated.RARE["misread"])
    boot = fit.bootstrap(39)
    assert boot.failed == 0
    assert boot.samples["Linf:sex[T.F]"].std() == pytest.approx(fit.stderr["Linf:sex[T.F]"], rel=0.35)


@pytest.mark.parametrize("name", ["sexes", "cv-ignored", "catches-ignored", "lakes"])
def test_more_differs_fires_on_the_trouble_and_is_quiet_without_it(name):
    design, said = simulated.SHARED[name], {}
    for trouble in (True, False):
        fits = [vb.fit(design.fish(np.random.default_rng(seed), trouble), **design.options) for seed in range(4)]
        said[trouble] = [flags(fit).get("more_differs", "") for fit in fits]
    assert all(design.differs in words for words in said[True])
    assert sum(map(bool, said[False])) <= 1
