"""Every kind of analysis goes through the same loop, and gets the same sections, tables and files."""

import io
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rich.console import Console

import jaxvbgf as vb
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.report import gallery
from jaxvbgf.report.formats import format_named

TESTS = Path(__file__).parents[1]
ASKED = {"models": "typical", "bootstrap": 49, "level": 0.9, "derived": True, "age_at": [30], "predict": [1, 4]}
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(gallery, "draw_all", lambda *_, **__: [])


@pytest.fixture(scope="module")
def fish():
    table = pd.read_csv(TESTS / "cases" / "covariates.csv")
    return table.assign(sex=table["sex"].map({"F": "<b>F", "M": "[red]M"}))


@pytest.fixture(scope="module", params=[None, {"Linf": "sex + year"}], ids=["one curve", "covariates"])
def results(request, fish):
    functions = {"=twice K": lambda params: 2 * params["K"]}
    return vb.analyse(fish, covariates=request.param, interval="wald", functions=functions, **ASKED)


def printed(results):
    text = io.StringIO()
    format_named(results.kind).print(Console(file=text, width=200), results)
    return text.getvalue()


def test_the_findings_are_those_of_the_fit_and_its_bootstrap(results):
    (entry,) = results.entries
    boot = entry.fit.bootstrap(49)
    limits = ["lower", "upper"]
    assert_allclose(entry.predictions[limits], boot.band([1, 4], 0.9)[limits])
    assert_allclose(entry.predictions[["fish_lower", "fish_upper"]], boot.band([1, 4], 0.9, "prediction")[limits])
    derived, at = entry.derived, {}
    if "levels" in derived:
        derived, at = derived[derived["levels"] == "sex [red]M"].set_index("quantity"), {"at": {"sex": "[red]M"}}
    expected = boot.derived(0.9, age_at=[30], **at)
    assert_allclose(derived.loc[expected.index, limits], expected[limits])
    assert derived.loc["=twice K", "estimate"] == pytest.approx(2 * entry.fit.params["K"])


def test_wald_intervals_are_shown_and_stored(results, tmp_path):
    expected = results.fits[0].confint(0.9, "wald")["upper"]
    results.save(tmp_path)
    table = pd.read_csv(tmp_path / "parameters.csv")
    assert_allclose(table["wald_upper" if "wald_upper" in table else "upper"], expected)
    assert "Wald intervals" in printed(results)


def test_the_sections_are_the_same_and_labels_stay_text(results, tmp_path):
    page = results.save(tmp_path).read_text()
    common = ["Estimates", "Flags", "Derived quantities", "Predictions", "Methods"]
    assert [title for title in re.findall("<h2>(.*?)</h2>", page) if title in common] == common
    for row in ("age_at_30", "mean at 4", "fish at 4"):
        assert f'<th scope="row">{row}</th>' in page and row in printed(results)
    assert "<b>" not in page and "<dt>fish at …</dt>" in page and "<dt>omega</dt>" in page
    assert "'=twice K" in set(pd.read_csv(tmp_path / "derived.csv")["quantity"])
    if results.kind == "extended":
        assert "sex &lt;b&gt;F" in page and "sex [red]M" in printed(results)


def test_results_open_again_with_their_findings(results, tmp_path):
    """The function that derived one of them is a lambda, which the results must not keep."""
    for again in (vb.load(results.save(tmp_path / "results.json")), pickle.loads(pickle.dumps(results))):
        pd.testing.assert_frame_equal(again.entries[0].derived, results.entries[0].derived)
        assert printed(again) == printed(results)


def test_one_bar_covers_the_bootstraps_of_all_groups(fish):
    seen = []
    options = {"by": "sex", "covariates": {"Linf": "year"}, "models": "typical", "bootstrap": 999}
    vb.analyse(fish, **options, progress=lambda done, total: seen.append(done / total))
    after_fitting = seen[seen.index(1) + 1 :]
    assert 0.5 in after_fitting and after_fitting[-1] == 1 and (np.diff(after_fitting) >= 0).all()


def test_any_fit_that_has_checks_shows_and_stores_them(fish, tmp_path, monkeypatch):
    checks = vb.fit(fish).checks().assign(p=0.002, advice="Look again.")
    monkeypatch.setattr(vb.TagFit, "checks", lambda _: checks, raising=False)
    tags = vb.load(TESTS / "stored" / "release-3" / "tags.json")
    tags = replace(tags, entries=(tags.entries[0].completed(None, Settings(0, checks=True)),))
    page = tags.save(tmp_path).read_text()
    assert "p for normality" in page and "Look again." in page and "normality 0.002" in printed(tags)
    assert pd.read_csv(tmp_path / "checks.csv")["check"].tolist() == checks.index.tolist()
    pd.testing.assert_frame_equal(vb.load(tmp_path).entries[0].checks, checks)


def test_a_call_takes_only_the_intervals_that_it_offers():
    with pytest.raises(vb.InputError, match="percentile, bca"):
        vb.analyse_tags("never read.csv", interval="wald")
