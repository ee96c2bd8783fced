"""Stored results of tags, their figures and their report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxvbgf as vb
from jaxvbgf.tags.report import TagFormat

TAGS = vb.datasets.load("tags")
VERSION_1 = Path(__file__).parents[1] / "stored" / "tags-1.json"


@pytest.fixture(scope="module")
def boot():
    return vb.fit_tags(TAGS, model="pauly", terms="nu").bootstrap(50)


def test_a_stored_version_1_file_loads_whole_and_gives_the_same_numbers(tmp_path):
    document, results = json.loads(VERSION_1.read_text()), vb.load(VERSION_1)
    for stored, entry in zip(document["groups"], results.entries, strict=True):
        assert entry.verdict == stored["verdict"]
        for own, fit in zip(stored["fits"], entry.fits, strict=True):
            assert fit.params.to_dict() == pytest.approx({name: float(v) for name, v in own["params"].items()})
            assert (fit.loglik, fit.calendar) == (pytest.approx(own["loglik"]), own["calendar"])
        assert entry.profile.loc["K"].to_dict() == stored["profile"]["K"]
        # A seed's replicates are part of the format.
        limits = entry.fit.bootstrap(results.replicates, seed=results.seed).confint(results.level)
        assert limits.loc["g_beta"].tolist() == pytest.approx(entry.intervals.loc["g_beta"][:2].tolist(), rel=1e-3)
    assert (results.test.p, results.test.left_out) == (document["test"]["p"], ["sex U"])
    assert {skip.group["sex"] for skip in results.skipped} == {"U"}
    again = json.loads(results.save(tmp_path / "again.json").read_text())
    assert again.keys() == document.keys()
    assert (again["format_version"], again["test"].keys()) == (1, document["test"].keys())
    assert vb.load(tmp_path / "again.json").estimates.equals(results.estimates)


def test_a_stored_version_2_file_still_resamples_whole_animals():
    results = vb.load(VERSION_1.with_name("tags-2.json"))
    (entry,) = results.entries
    assert (results.id, entry.fit.animals.counted) == ("tag", "60 recaptures of 15 animals")
    limits = entry.fit.bootstrap(results.replicates, seed=results.seed).confint(results.level)
    assert limits.loc["g_beta"].tolist() == pytest.approx(entry.intervals.loc["g_beta"][:2].tolist(), rel=1e-3)


def test_a_folder_opens_again_as_it_was(boot, tmp_path):
    report = boot.save(tmp_path, replicates=True).read_text()
    (entry,) = vb.load(tmp_path).entries
    assert entry.fit.params.equals(boot.fit.params)
    assert entry.intervals[["lower", "upper"]].equals(boot.confint())
    assert (entry.fit.flags, entry.fit.residuals.tolist()) == (boot.fit.flags, boot.fit.residuals.tolist())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "replicates.csv")["K"], boot.samples["K"])
    assert {file.stem for file in (tmp_path / "figures").iterdir()} == {"growth", "segments", "season", "residuals"}
    assert report.count("<img") == 4
    assert all(words in report for words in ("not those from ages", "fastest growth", "Francis, R. I. C. C. 1988"))


def test_labels_stay_text_and_a_straight_line_has_a_report(tmp_path):
    table = TAGS.assign(sex=TAGS["sex"].map({"F": "=<script>", "M": "$\\bad$"}))
    results = vb.analyse_tags(table, by="sex", models="typical", terms=(), fixed={"K": 0}, bootstrap=0)
    report = results.save(tmp_path).read_text()
    assert "<script>" not in report and "=&lt;script&gt;" in report
    assert "<script>" not in results._repr_html_()
    assert report.count("<img") == 3
    assert results.test.df == 1
    for name in ("parameters", "comparison"):
        assert "'=<script>" in set(pd.read_csv(tmp_path / f"{name}.csv")["sex"])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 3}, "later jaxvbgf"), ({"groups": []}, "damaged"), ({"groups": [{"fits": []}]}, "damaged")],
)
def test_a_file_that_cannot_be_opened_says_why(tmp_path, change, message):
    (tmp_path / "results.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(vb.InputError, match=message):
        vb.load(tmp_path)


def test_each_segment_starts_on_the_curve_and_ends_at_its_recapture(boot):
    (ax,) = vb.plot.tags(boot.fit, "segments", ax=Figure()).axes
    starts, ends = np.transpose(ax.collections[0].get_segments(), (1, 2, 0))
    curve = ax.lines[-1].get_data()
    np.testing.assert_allclose(np.interp(starts[0], *curve), TAGS["release_length"], atol=1e-2)
    np.testing.assert_allclose(ends[1], TAGS["recapture_length"])
    expected = boot.fit.predict(boot.fit.animals.l1, boot.fit.animals.t1, boot.fit.animals.t2)
    np.testing.assert_allclose(np.interp(ends[0], *curve) - starts[1], expected, atol=1e-2)


def test_the_seasonal_rate_averages_one_and_peaks_at_ts(boot):
    times, rate = vb.plot.tags(boot, "season", ax=Figure()).axes[0].lines[-1].get_data()
    assert (rate[1:].mean(), times[rate.argmax()]) == pytest.approx((1, boot.fit.params["ts"]), abs=0.005)


def test_figures_that_cannot_be_drawn_say_why(boot):
    for result, kind, message in [(boot, "curve", "Choose"), (3, "growth", "int")]:
        with pytest.raises(vb.InputError, match=message):
            vb.plot.tags(result, kind, ax=Figure())


def methods(result):
    return " ".join(TagFormat().about_rows(vb.TagResults.of(result)))


def test_a_saved_fit_states_its_rows_and_conditions(tmp_path):
    fit = vb.fit_tags(TAGS, where="sex=F")
    report = fit.save(tmp_path).read_text()
    stated = "We used 77 recaptures from 77 of the 160 rows of the data; 83 were not selected. "
    stated += "Rows were selected by “sex=F”."
    assert stated in report and "from 2021-01-08 to 2024-05-24" in report
    assert methods(fit.bootstrap(5)) == methods(vb.load(tmp_path).fits[0]) == stated


def test_a_report_of_one_group_or_of_captures_accounts_for_every_row():
    results = vb.analyse_tags(TAGS, by="sex", models="typical", terms=(), bootstrap=0, notify=[].append)
    assert "160 recaptures from all 160 rows" in methods(results)
    assert "77 of the 160 rows of the data; 83 were in groups that are not shown" in methods(results.fits[0])
    captures = pd.read_csv(VERSION_1.parents[1] / "cases" / "tags_long.csv")
    captures.loc[75] = ["B1", "2019-01-01", 40]
    with pytest.warns(vb.DataWarning, match="1 of 16 tagged animals had no recapture"):
        said = methods(vb.fit_tags(captures))
    assert "60 recaptures of 15 animals from 75 of the 76 rows of the data; 1 was of animals never recaptured" in said
