import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxvbgf as vb

CASES = Path(__file__).parents[2] / "cases"
BY_LAKE = {"lake": ["Linf", "K"]}


@pytest.fixture(scope="module")
def lakes():
    return pd.read_csv(CASES / "lakes.csv")


@pytest.fixture(scope="module")
def fit(lakes):
    return vb.fit(lakes, varying=BY_LAKE)


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(399)


def codes(fit):
    return [flag.code for flag in fit.flags]


def test_each_unit_has_a_row_and_a_curve(fit, lakes):
    units = fit.units.set_index("unit")
    assert list(units["n"]) == list(lakes.groupby("lake").size())
    assert ((units["Linf_lower"] < units["Linf"]) & (units["Linf"] < units["Linf_upper"])).all()
    own = units.loc[3, ["Linf", "K", "t0"]].astype(float).to_dict()
    assert fit.predict([2, 9], at={"lake": 3}) == pytest.approx(vb.curve("typical", [2, 9], own))
    assert fit.residuals.std() == pytest.approx(fit.sigma, rel=0.05)
    assert not fit.flags
    with pytest.raises(vb.InputError, match="For a new unit, leave it out"):
        fit.predict(2, at={"lake": 99})


def test_the_population_mean_is_above_the_median_units_asymptote(fit):
    lognormal_mean = fit.params["Linf"] * np.exp(fit.variation["sd"][0] ** 2 / 2)
    assert fit.predict(500, average=True) == pytest.approx(lognormal_mean, rel=1e-3)
    assert fit.predict(500) == pytest.approx(fit.params["Linf"])


def test_bands_widen_from_a_known_unit_to_a_new_fish(boot):
    bands = [boot.band([8], at={"lake": 3}), *(boot.band([8], kind=k) for k in ("confidence", "unit", "prediction"))]
    widths = [(band["upper"] - band["lower"])[0] for band in bands]
    assert widths == sorted(widths)


def test_few_units_are_simulated_and_their_intervals_allow_for_that(fit, boot):
    assert (boot.resample, boot.failed) == ("studentised", 0)
    spreads = [np.log(one.samples["Linf"]).std() for one in (boot, fit.bootstrap(399, resample="parametric"))]
    assert 1.03 < spreads[0] / spreads[1] < 1.25
    limits = boot.variation()
    assert ((limits["lower"] < limits["estimate"]) & (limits["estimate"] < limits["upper"])).all()


@pytest.mark.parametrize("resample", ["studentised", "clusters"])
def test_a_replicate_is_the_fit_of_its_own_data(fit, resample):
    boot = fit.bootstrap(3, resample=resample)
    again = vb.fit(boot.data(2), age="age", length="length", varying=BY_LAKE)
    assert (np.abs(again.params - boot.samples.iloc[2]) < 0.05 * fit.stderr).all()


def test_the_order_of_the_rows_changes_nothing(lakes, boot):
    shuffled = vb.fit(lakes.sample(frac=1, random_state=1), varying=BY_LAKE).bootstrap(5)
    assert shuffled.samples.to_numpy() == pytest.approx(boot.samples[:5].to_numpy(), rel=1e-6)


def test_an_sd_of_0_and_a_correlation_of_1_are_ordinary_results(lakes):
    curve = 70 * -np.expm1(-0.25 * (lakes["age"] + 0.5))
    noise = pd.Series(np.random.default_rng(1).normal(0, 3, len(lakes)))
    noise -= noise.groupby([lakes["lake"], lakes["age"]]).transform("mean")
    alike = vb.fit(lakes.assign(length=curve + noise), varying=BY_LAKE)
    assert list(alike.variation["sd"]) == [0, 0]
    assert alike.loglik == pytest.approx(vb.fit(lakes.assign(length=curve + noise)).loglik, abs=1e-4)
    assert "at_bound" in codes(alike)
    assert (alike.bootstrap(99).variation()["lower"][:2] == 0).all()
    stretch = np.exp(0.03 * (lakes["lake"] - 7))
    tied = 70 * stretch * -np.expm1(-0.25 / stretch * (lakes["age"] + 0.5))
    (flag,) = vb.fit(lakes.assign(length=tied + noise), varying=BY_LAKE).flags
    assert "a correlation of -1" in flag.message


def test_it_is_the_remedy_that_the_flags_of_repeated_fish_name():
    fish = pd.read_csv(CASES / "own_k.csv")
    for options, code in (({}, "repeated_fish"), ({"random_effect": "fish_id"}, "units_differ")):
        (flag,) = (flag for flag in vb.fit(fish, **options).flags if flag.code == code)
        assert "--vary fish_id=Linf,K" in flag.message
    assert not {"repeated_fish", "units_differ"} & {*codes(vb.fit(fish, varying={"fish_id": ["Linf", "K"]}))}


def test_figures_draw_and_keep_labels_as_text(lakes):
    boot = vb.fit(lakes.assign(lake=lakes["lake"].map("$\\x{}$".format)), varying=BY_LAKE).bootstrap(20)
    for draw, panels in ((vb.plot.curves, 1), (vb.plot.units, 2), (vb.plot.residuals, 3)):
        figure = draw(boot, ax=Figure())
        figure.draw_without_rendering()
        assert len(figure.axes) == panels
    with pytest.raises(vb.InputError, match="no covariates"):
        vb.plot.effects(boot, ax=Figure())


def test_the_command_writes_a_report_that_loads_whole(cli, tmp_path, lakes):
    file, out = tmp_path / "lakes.csv", tmp_path / "report"
    lakes.assign(**{"sea bed": np.where(lakes["lake"] % 2, "<b>mud</b>", "=sand")}).to_csv(file, index=False)
    options = "--vary", "lake=Linf,K", "--covariate", "Linf=sea bed", "--bootstrap", 99, "--predict", 4
    done = cli("fit", file, *options, "--out", out)
    assert done.status == 0
    assert "lake: SD of ln Linf" in done.out
    assert "<b>mud" not in (out / "report.html").read_text()
    assert {"units.csv", "variation.csv", "tests.csv", "predictions.csv"} <= {path.name for path in out.iterdir()}
    loaded = vb.load(out / "results.json")
    (fit,) = loaded.fits
    assert (fit.varying, fit.covariates) == (BY_LAKE, {"Linf": "sea bed"})
    assert fit.bootstrap(99).confint()["lower"].tolist() == pytest.approx(loaded.entries[0].intervals["lower"].tolist())
    loaded.save(tmp_path / "again")
    first, again = (json.loads((folder / "results.json").read_text()) for folder in (out, tmp_path / "again"))
    assert again["fits"][0]["params"] == first["fits"][0]["params"]
    assert again["groups"] == first["groups"]
    assert pickle.loads(pickle.dumps(fit)).units.equals(fit.units)


def test_varying_parameters_get_fewer_replicates_by_default(cli):
    assert (
        json.loads(cli("fit", CASES / "lakes.csv", "--vary", "lake=Linf,K", "--format", "json").out)["fits"][0][
            "bootstrap"
        ]["replicates"]
        == 999
    )
