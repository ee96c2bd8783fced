"""The same figures are drawn for every kind of fit, from the fit's own numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxvbgf as vb
from tests.report.test_figures import line, words

STORED = Path(__file__).parents[1] / "stored" / "release-3"
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


@pytest.fixture(scope="module")
def fish():
    """Two sexes in each of twelve hauls, whose fish are alike."""
    random = np.random.default_rng(5)
    haul, male, age = np.arange(360) % 12, np.arange(360) // 180, random.integers(1, 11, 360)
    linf = 60 * np.exp(-0.15 * male + random.normal(0, 0.05, 12)[haul])
    length = -linf * np.expm1(-0.3 * (age + 0.5)) + random.normal(0, 1.5, 360)
    return pd.DataFrame({"age": age, "length": length, "sex": np.where(male, "$M$", "F"), "haul": haul})


@pytest.fixture(scope="module")
def by_sex(fish):
    return vb.fit(fish, covariates={"Linf": "sex"}, cluster="haul")


def assert_crosses_at_the_limits(fit, level):
    axes, intervals = vb.plot.profiles(fit, ax=Figure(), level=level).axes, fit.confint(level)
    closed = [(ax, intervals.loc[name]) for ax, name in zip(axes, fit.profiles().holdable, strict=True)]
    closed = [(ax, limits) for ax, limits in closed if not limits["open"]]
    assert len(closed) >= 2
    for ax, limits in closed:
        *_, trace, threshold = ax.lines
        at_limits = np.interp([limits["lower"], limits["upper"]], *trace.get_data())
        np.testing.assert_allclose(at_limits, threshold.get_ydata(), rtol=0.05)
    return [ax.lines[-1].get_ydata()[0] for ax in axes]


def test_each_level_has_its_curve_and_band_over_the_ages_asked_for(by_sex):
    boot = by_sex.bootstrap(99)
    (ax,) = vb.plot.curves(boot, ax=Figure(), level=0.8, ages=(0, 15)).axes
    for label, band in zip(["$M$", "F"], ax.collections, strict=True):
        ages, lengths = line(ax, f"sex {label}".replace("$", r"\$"))
        assert (ages[0], ages[-1]) == (0, 15)
        np.testing.assert_allclose(lengths, by_sex.predict(ages, {"sex": label}))
        x, y = band.get_paths()[0].vertices.T
        expected = boot.band(x, 0.8, at={"sex": label})
        assert (np.isclose(y, expected["lower"]) | np.isclose(y, expected["upper"])).all()
    assert {"sex $M$", "95% band (sex $M$)"} <= set(words(lambda figure: vb.plot.curves(boot, ax=figure)))


def test_fits_with_and_without_covariates_share_a_panel(fish, by_sex):
    plain = vb.fit(fish)
    (ax,) = vb.plot.curves([plain, by_sex], ax=Figure()).axes
    ages, lengths = line(ax, "typical")
    np.testing.assert_allclose(lengths, plain.predict(ages))
    np.testing.assert_allclose(line(ax, "sex F (typical)")[1], by_sex.predict(ages, {"sex": "F"}))
    colours = [one.get_color() for one in ax.lines if "typical" in one.get_label()]
    assert len(set(colours)) == len(colours) == 3


def test_a_stop_in_growth_is_shaded_only_if_all_levels_share_it():
    fish = vb.datasets.load("example").assign(sex=["F", "M"] * 150)
    shared = vb.fit(fish, model="pauly", covariates={"Linf": "sex"})
    assert "No growth (pauly)" in words(lambda figure: vb.plot.curves(shared, ax=figure))
    assert not vb.plot.curves(vb.load(STORED / "two-stops.json"), ax=Figure()).axes[0].collections


def test_groups_with_covariates_have_a_panel_each(fish):
    results = vb.compare(fish.assign(bay=fish["haul"] % 2), by="bay", models="typical", covariates={"Linf": "sex"})
    for ax, fit in zip(vb.plot.curves(results, ax=Figure()).axes, results.fits, strict=True):
        ages, lengths = line(ax, "sex F")
        np.testing.assert_allclose(lengths, fit.predict(ages, {"sex": "F"}))
    with pytest.raises(vb.InputError, match="several groups"):
        vb.plot.profiles(results)


def test_residuals_of_whole_years_are_drawn_against_the_fitted_length(fish, by_sex):
    plain = vb.fit(fish)
    for fit, expected in (
        (plain, (plain.predict(fish["age"]), plain.residuals)),
        (by_sex, (by_sex.fitted, by_sex.standard_residuals)),
    ):
        drawn = vb.plot.residuals(fit, ax=Figure()).axes[1].lines[0].get_data()
        np.testing.assert_allclose(np.sort(drawn), np.sort(expected))


def test_the_thresholds_of_profiles_allow_for_clusters(by_sex):
    linf, *_ = assert_crosses_at_the_limits(by_sex, 0.95)
    assert linf > 2 * by_sex.profiles().threshold(0.95)


@pytest.mark.parametrize(
    "name",
    [
        "covariates",
        "tags",
        "individual",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("mixture", "joint")),
    ],
)
def test_every_fit_by_likelihood_draws_its_bootstrap_and_profiles(name, monkeypatch):
    (fit,) = vb.load(STORED / f"{name}.json").fits
    boot = fit.bootstrap(19)
    shown = boot.at_means if name == "covariates" else boot
    free = shown.summary(0.8).drop(index=list(fit.problem.fixed))
    axes = vb.plot.bootstrap(boot, ax=Figure(), level=0.8, pairs=False).axes
    for ax, (parameter, row) in zip(axes, free.iterrows(), strict=True):
        assert ax.get_title().replace("\n", "").startswith(parameter)
        marks = [mark.get_xdata()[0] for mark in ax.lines]
        assert row["estimate"] in marks and set(marks) <= set(row[["estimate", "lower", "upper"]])
    if name in ("individual", "mixture", "joint"):  # each profile of these takes seconds
        monkeypatch.setattr(type(fit.problem), "holdable", ["Linf", "K"])
    assert_crosses_at_the_limits(shown.fit, 0.9)


def test_a_figure_that_a_fit_lacks_is_refused_with_the_one_to_use(by_sex):
    with pytest.raises(vb.InputError, match="profiles instead"):
        vb.plot.search(by_sex)
    for plot in (vb.plot.curves, vb.plot.residuals):
        with pytest.raises(vb.InputError, match=r"Use vb\.plot\.tags"):
            plot(vb.load(STORED / "tags.json"))
    with pytest.raises(vb.InputError, match="Cannot draw this LengthResults"):
        vb.plot.profiles(vb.load(STORED / "elefan.json"))
