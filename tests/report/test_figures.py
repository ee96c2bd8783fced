"""The figures draw the fit's own numbers, and leave Matplotlib as they found it."""

import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import jaxvbgf as vb
from jaxvbgf.cli.main import run
from jaxvbgf.report.figures import canvas
from jaxvbgf.report.figures.export import render
from scripts import paper_figures


@pytest.fixture(scope="module")
def fish():
    return vb.datasets.load("example")


@pytest.fixture(scope="module")
def typical(fish):
    return vb.fit(fish)


@pytest.fixture(scope="module")
def pauly(fish):
    return vb.fit(fish, model="pauly")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def words(draw):
    return [text.text for text in ElementTree.fromstring(render(draw).svg).findall(".//{*}text")]


def test_curve_band_and_shading_are_those_of_the_fit(pauly):
    boot = pauly.bootstrap(200)
    (ax,) = vb.plot.curves(boot, ax=Figure(), level=0.8).axes
    ages, lengths = line(ax, "pauly")
    np.testing.assert_allclose(lengths, pauly.predict(ages))
    pauses, band = ax.collections
    x, y = band.get_paths()[0].vertices.T
    expected = boot.band(x, 0.8)
    assert (np.isclose(y, expected["lower"]) | np.isclose(y, expected["upper"])).all()
    spans = np.array([path.get_extents().intervalx for path in pauses.get_paths()])
    np.testing.assert_allclose(*pauly.predict(spans.T))
    assert np.ptp(spans, axis=1).max() == pytest.approx(pauly.params["NGT"])


def test_a_new_figure_belongs_to_pyplot_and_no_setting_changes(typical, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "backend", "agg")
    before, open_before = matplotlib.rcParams.copy(), pyplot.get_fignums()
    figure = vb.plot.curves(typical)
    assert figure is pyplot.gcf()
    pyplot.close(figure)
    render(lambda empty: vb.plot.residuals(typical, ax=empty))
    assert matplotlib.rcParams == before
    assert pyplot.get_fignums() == open_before


def test_given_axes_are_used_and_must_match_the_panels(fish):
    groups = vb.compare_groups(fish.assign(half=fish.index % 2), by="half")
    figure = Figure(figsize=(3, 2))
    axes = figure.subplots(1, 2)
    assert vb.plot.curves(groups, ax=axes) is figure
    assert tuple(figure.get_size_inches()) == (3, 2)
    for ax, fit in zip(axes, groups.fits, strict=True):
        ages, lengths = line(ax, "typical")
        np.testing.assert_allclose(lengths, fit.predict(ages))
    with pytest.raises(vb.InputError, match="2 panel"):
        vb.plot.curves(groups, ax=axes[0])
    with pytest.raises(vb.InputError, match="several groups"):
        vb.plot.residuals(groups)


def test_a_dollar_in_a_label_stays_text(typical):
    fit = replace(typical, sample=replace(typical.sample, length_name="$x^2$", group={"cost": r"$\nosuch$"}))
    assert {"Length ($x^2$)", r"cost $\nosuch$"} <= set(words(lambda figure: vb.plot.curves(fit, ax=figure)))


def test_residuals_are_weighted(fish):
    weights = 1.0 + fish.index % 3
    fit = vb.fit(fish.assign(w=weights), weights="w")
    by_age = vb.plot.residuals(fit, ax=Figure()).axes[0]
    expected = zip(fish["age"], fit.residuals * np.sqrt(weights), strict=True)
    np.testing.assert_allclose(sorted(map(tuple, by_age.lines[0].get_xydata())), sorted(expected))


def test_the_share_of_infinite_replicates_is_shown():
    ages = np.repeat(np.arange(1.0, 7), 10)
    boot = vb.fit(age=ages, length=10 + 3 * ages + np.tile([-1, 1], 30)).bootstrap(100)
    share = boot.share_infinite["Linf"]
    assert 0.1 < share < 0.9
    assert f"{share:.0%} infinite" in words(lambda figure: vb.plot.bootstrap(boot, ax=figure))


def test_the_search_marks_the_estimate_and_needs_seasons(pauly, typical):
    ax = vb.plot.search(pauly, ax=Figure()).axes[0]
    np.testing.assert_array_equal(np.ravel(ax.lines[-1].get_data()), pauly.params[["ts", "NGT"]])
    with pytest.raises(vb.InputError, match="profiles instead"):
        vb.plot.search(typical)


def test_profiles_cross_the_threshold_at_the_profile_limits(typical):
    axes = vb.plot.profiles(typical, ax=Figure(), level=0.9).axes
    for ax, (_, limits) in zip(axes, typical.confint(0.9).iterrows(), strict=True):
        _, trace, threshold = ax.lines
        at_limits = np.interp([limits["lower"], limits["upper"]], *trace.get_data())
        np.testing.assert_allclose(at_limits, threshold.get_ydata(), rtol=0.05)


def test_a_hundred_thousand_fish_make_a_small_svg():
    random = np.random.default_rng(0)
    ages = random.integers(1, 40, 100_000) / 4
    fit = vb.fit(age=ages, length=50 * -np.expm1(-0.4 * ages) * np.exp(random.normal(0, 0.1, len(ages))))
    for plot in (vb.plot.curves, vb.plot.residuals):
        assert len(render(lambda figure, plot=plot: plot(fit, ax=figure)).svg) < 250_000


def test_results_without_fish_draw_curves_alone(fish, typical, tmp_path, capsys):
    fish.to_csv(tmp_path / "fish.csv", index=False)
    assert run(["fit", str(tmp_path / "fish.csv"), "--model=typical", "--bootstrap=0", "--format=json"]) == 0
    (tmp_path / "results.json").write_text(capsys.readouterr().out)
    results = vb.load(tmp_path)
    ages, lengths = line(vb.plot.curves(results, ax=Figure(), ages=(0, 9)).axes[0], "typical")
    assert ages[-1] == 9
    np.testing.assert_allclose(lengths, typical.predict(ages))
    for plot in (vb.plot.curves, vb.plot.residuals, vb.plot.profiles):
        with pytest.raises(vb.InputError, match=r"without (their|its) fish"):
            plot(results)
    with pytest.raises(vb.InputError, match="needs replicates"):
        vb.plot.bootstrap(results)


def test_the_three_models_differ_in_grey():
    greys = sorted(np.dot(to_rgb(look["color"]), [0.299, 0.587, 0.114]) for look in canvas.looks([]).values())
    assert np.diff(greys).min() > 0.2


def test_tables_and_the_folder_check_do_not_import_matplotlib():
    code = "import sys, jaxvbgf.ages.report.of_fits, jaxvbgf.tags.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_figures_of_the_paper_are_written(typical, pauly, tmp_path):
    paths = paper_figures.draw(tmp_path, {name: [typical, pauly] for name in paper_figures.PANELS})
    assert [path.name for path in paths] == [f"figure{n}.{kind}" for n in (1, 2, 3) for kind in ("png", "svg")]
    assert ">2.1<" in paths[3].read_text()  # t′ at age 3
