"""Stored results of length frequencies, their figures and their report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import jaxvbgf as vb

FISH = vb.datasets.load("lengths")
VERSION_1 = Path(__file__).parents[1] / "stored" / "lengths-1.json"


@pytest.fixture(scope="module")
def boot():
    return vb.fit_lengths(FISH, model="somers", restarts=10).bootstrap(12, restarts=1)


def test_a_stored_version_1_file_loads_whole_and_scores_the_same(tmp_path):
    document, results = json.loads(VERSION_1.read_text()), vb.load(VERSION_1)
    for stored, entry in zip(document["fits"], results.entries, strict=True):
        assert dict(entry.fit.params) == stored["params"]
        assert entry.fit.score_at(stored["params"]) == pytest.approx(stored["score"], rel=1e-12)
        assert entry.bootstrap.confint().loc["Kpr"].tolist() == pytest.approx(stored["bootstrap"]["intervals"]["Kpr"])
        # A seed's replicates are part of the format: the first must still be the fish that it was fitted to.
        refit = vb.fit_lengths(
            entry.bootstrap.data(0), model=stored["model"], ma=stored["ma"], restarts=1, sensitivity=False
        )
        assert refit.score_at(entry.bootstrap.samples.iloc[0]) == pytest.approx(
            stored["bootstrap"]["samples"]["score"][0]
        )
    assert [skip.group for skip in results.skipped] == [{"site": "west"}]
    assert vb.load(results.save(tmp_path / "again.json")).table.equals(results.table)


def test_a_folder_opens_again_as_it_was(boot, tmp_path):
    report = boot.save(tmp_path, replicates=True).read_text()
    (entry,) = vb.load(tmp_path).entries
    for table in ("sensitivity", "near_best", "counts", "restructured"):
        assert getattr(entry.fit, table).equals(getattr(boot.fit, table))
    assert (entry.fit.flags, entry.fit.bounds) == (boot.fit.flags, boot.fit.bounds)
    assert entry.bootstrap.summary().equals(boot.summary())
    assert entry.fit.bootstrap(12, restarts=1).samples.equals(boot.samples)
    assert {file.stem for file in (tmp_path / "figures").iterdir()} == {"cohorts", "scores", "replicates"}
    assert report.count("<img") == 3
    assert "no evidence of seasons" in report
    np.testing.assert_allclose(pd.read_csv(tmp_path / "replicates.csv")["K"], boot.samples["K"])
    assert vb.fit_lengths(tmp_path / "frequencies.csv", restarts=1, sensitivity=False).counts.equals(boot.fit.counts)


def test_the_report_accounts_for_every_row(tmp_path):
    fish = pd.concat([FISH.assign(site="a"), FISH[:20].assign(site="b"), FISH[:3].assign(site="c")], ignore_index=True)
    fish.loc[:1, "length"] = -9
    fish.to_csv(tmp_path / "fish.csv", index=False)
    options = {"where": {"site": ["a", "c"]}, "missing": -9, "fixed": {"Linf": 30, "K": 0.7, "t_anchor": 0.2}}
    with pytest.warns(vb.DataWarning):
        results = vb.analyse_lengths(tmp_path / "fish.csv", by="site", restarts=1, bootstrap=0, **options)
    assert (
        f"We read {len(FISH) + 1} of the {len(FISH) + 23} rows of fish.csv; 20 were not selected and 2 were left out "
        "for a missing value. Rows were selected by “site=a” and “site=c”. We took “-9” to mark a missing value. "
        "Groups were formed by “site”. No curve could be fitted for site c."
    ) in results.save(tmp_path / "out").read_text()


def test_labels_stay_text_and_a_fixed_fit_still_has_a_report(tmp_path):
    fish = FISH.rename(columns={"length": "$\\bad$"}).assign(site="=<script>")
    fixed = {"Linf": 30, "K": 0.7, "t_anchor": 0.2}
    results = vb.analyse_lengths(fish, length="$\\bad$", by="site", fixed=fixed, restarts=1, bootstrap=2)
    report = results.save(tmp_path).read_text()
    assert "<script>" not in report
    assert report.count("<img") == 1
    assert (tmp_path / "parameters.csv").read_text().splitlines()[1].startswith("'=<script>")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "later jaxvbgf"), ({"fits": []}, "damaged"), ({"fits": [{"model": "x"}]}, "damaged")],
)
def test_a_file_that_cannot_be_opened_says_why(tmp_path, change, message):
    (tmp_path / "results.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(vb.InputError, match=message):
        vb.load(tmp_path)


def test_the_drawn_cohorts_are_the_scored_ones(boot):
    fit, day = boot.fit, dates.date2num(np.datetime64("2023-07-15"))
    curves = [one for one in vb.plot.lengths(fit, ax=Figure()).axes[0].collections if isinstance(one, LineCollection)][
        -1
    ]
    drawn = [np.interp(day, *line.T) for line in curves.get_segments() if line[0, 0] < day < line[-1, 0]]
    ages = (195 / 365 - fit.params["t_anchor"]) % 1 + np.arange(np.ceil(-np.log(0.05) / fit.params["K"]))
    np.testing.assert_allclose(sorted(drawn), fit.predict(ages), atol=0.1)


def test_figures_that_cannot_be_drawn_say_why(boot):
    for result, figure, message in [
        (boot.fit, "replicates", "no replicates"),
        (boot, "curve", "Choose"),
        (3, "scores", "int"),
    ]:
        with pytest.raises(vb.InputError, match=message):
            vb.plot.lengths(result, figure, ax=Figure())
