"""What `--out` writes: the report's numbers are the fit's, and labels stay text."""

import base64
import contextlib
import html
import io
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxvbgf as vb
from jaxvbgf.ages.report import plans, tabulate
from jaxvbgf.ages.report.of_fits import FitFormat
from jaxvbgf.cli.main import run
from jaxvbgf.simulation.folder import write_study

LABELS = ["../<b>[red]$x$", "=1+1"]
OPTIONS = ["--by=site", "--where=keep=yes", "--model=typical", "--bound=K=0.01:5", "--bootstrap=150", "--seed=7"]


def text_of(markup):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", "", markup, flags=re.S))


def rows_of(page, stub):
    """The numbers in each table row that has this heading."""
    rows = re.findall(rf'<th scope="row">{stub}</th>(.*?)</tr>', page, flags=re.S)
    return [[float(n) for n in re.findall(r"-?[\d.]+(?:e[+-]\d+)?", text_of(row.replace("<td>", " ")))] for row in rows]


@pytest.fixture(scope="module")
def fish():
    fish = vb.datasets.load("example")
    fish = fish.assign(site=np.resize(LABELS, len(fish)), keep=np.where(fish.index < 10, "no", "yes"))
    fish.loc[[20, 21, 22], "length"] = np.nan
    return fish


@pytest.fixture(scope="module")
def written(fish, tmp_path_factory):
    """The folder, the page and the terminal's output of one run."""
    base = tmp_path_factory.mktemp("report")
    fish.to_csv(base / "fish.csv", index=False)
    with contextlib.redirect_stdout(io.StringIO()) as terminal:
        assert run(["fit", str(base / "fish.csv"), *OPTIONS, "--out", str(base / "out"), "--save-replicates"]) == 0
    return base / "out", (base / "out/report.html").read_text(), terminal.getvalue()


@pytest.fixture(scope="module")
def boots(fish):
    used = fish.dropna()[10:]
    return [vb.fit(used[used["site"] == site], bounds={"K": (0.01, 5)}).bootstrap(150, seed=7) for site in LABELS]


@pytest.fixture
def only_curves(monkeypatch):
    monkeypatch.setattr(plans, "diagnostics", lambda *_: ())


def test_the_numbers_of_the_report_are_those_of_the_fit(written, boots):
    page = written[1]
    for name in ("Linf", "K", "t0"):
        for shown, boot in zip(rows_of(page, name), boots, strict=True):
            assert shown[0] == pytest.approx(boot.fit.params[name], rel=5e-3)
            assert shown[1:] == pytest.approx(boot.confint().loc[name].tolist(), rel=0.05)
    assert rows_of(page, "AIC") == [[round(boot.fit.aic, 1)] for boot in boots]
    np.testing.assert_allclose(np.ravel(rows_of(page, "RSS")), [boot.fit.rss for boot in boots], rtol=1e-5)


def test_the_csv_files_hold_the_estimates_and_replicates(written, boots):
    parameters, replicates = (pd.read_csv(written[0] / f"{name}.csv") for name in ("parameters", "replicates"))
    np.testing.assert_allclose(parameters["estimate"], np.concatenate([boot.fit.params for boot in boots]))
    np.testing.assert_allclose(replicates[["Linf", "K", "t0"]], pd.concat([boot.samples for boot in boots]))
    assert replicates["replicate"].tolist() == 2 * list(range(150))


def test_a_narrow_interval_gets_more_digits(written):
    entry = vb.load(written[0]).entries[0]
    narrow = replace(entry, bootstrap=entry.bootstrap.assign(lower=0.6561, upper=0.6584))
    assert tabulate.table_one([narrow]).loc["K", "typical"].endswith("(0.656, 0.658)")


def test_labels_stay_text(written):
    out, page, terminal = written
    assert "<b>" not in page
    assert f"site {LABELS[0]}" in text_of(page)
    assert f"site {LABELS[0]}" in terminal
    assert f"site {LABELS[0]}" in text_of((out / "figures/curves.svg").read_text())
    for file in out.glob("*.csv"):
        assert set(pd.read_csv(file)["site"]) == {LABELS[0], "'=1+1"}
    assert sorted(path.name for path in out.parent.iterdir()) == ["fish.csv", "out"]


def test_the_page_holds_every_figure_and_needs_no_network(written):
    out, page, _ = written
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:")) for link in links)
    inside = {base64.b64decode(link.partition(",")[2]) for link in links if link.startswith("data:")}
    assert inside == {file.read_bytes() for file in out.glob("figures/*.svg")}
    assert len(inside) == len(list(out.glob("figures/*.png"))) == 1 + 2 * 4
    assert not re.search(r"\b(nan|inf|None)\b", text_of(page))


def test_the_methods_are_true_to_the_run(written):
    paragraph = text_of(re.search(r'<p id="methods">.*?</p>', written[1])[0])
    facts = ["287 of the 300 rows", "10 were not selected", "3 were left out", "0.01 ≤ K ≤ 5", "150 bootstrap"]
    facts += ["seed 7", "95% percentile", "No refit failed", f"jaxvbgf {vb.__version__}", "Beverton and Holt 1957"]
    assert [fact for fact in facts if fact not in paragraph] == []
    assert "Somers" not in paragraph


def test_the_methods_follow_the_options(fish, tmp_path, only_curves):
    fish.assign(w=2.0).to_csv(tmp_path / "fish.csv", index=False)
    options = ["--error=lognormal", "--weights=w", "--fix=t0=-0.5", "--search=local", "--start=K=0.4"]
    options += ["--model=typical", "--interval=wald", "--level=0.9", "--bootstrap=0"]
    assert run(["fit", str(tmp_path / "fish.csv"), *options, "--out", str(tmp_path)]) == 0
    paragraph = " ".join(FitFormat().methods(vb.load(tmp_path)))
    facts = ["weighted least squares on log lengths", "t0 at -0.5", "local, from 1 starting point", "90% Wald"]
    assert [fact for fact in [*facts, "No bootstrap"] if fact not in paragraph] == []
    assert "seed" not in paragraph


def test_loaded_results_draw_their_stored_band(written, boots):
    ax = vb.plot.curves(vb.load(written[0]), ax=Figure()).axes[0]
    ages, drawn = ax.collections[0].get_paths()[0].vertices.T
    assert drawn.max() == pytest.approx(boots[0].band(ages)["upper"].max())


def test_writing_again_leaves_nothing_stale(written, tmp_path, only_curves):
    out = shutil.copytree(written[0], tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    vb.load(out).save(out)
    assert not (out / "replicates.csv").exists()
    assert all(file.stem.endswith("curves") for file in out.glob("figures/*"))
    assert (out / "notes.txt").read_text() == "mine"
    assert (out / "figures/curves.svg").read_bytes() == (written[0] / "figures/curves.svg").read_bytes()


def test_a_file_of_the_user_stops_the_command_before_the_fit(written, tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert run(["fit", str(written[0].parent / "fish.csv"), *OPTIONS, "--out", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert "report.html" in printed.err
    assert not printed.out
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_labels_that_look_alike_get_their_own_files(written):
    results = vb.load(written[0])
    fits = [
        replace(fit, sample=replace(fit.sample, group={"site": label}))
        for fit, label in zip(results.fits, ["A/b", "a b"], strict=True)
    ]
    entries = tuple(replace(entry, fit=fit) for entry, fit in zip(results.entries, fits, strict=True))
    names = [plan.name for plan in FitFormat().page(replace(results, entries=entries)).plans()]
    assert {"01-site-a-b-curves", "02-site-a-b-curves"} <= set(names)


def test_a_figure_that_fails_costs_nothing_else(written, tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "diagnostics", lambda *_: [("broken", "", lambda _: 1 / 0)])
    with pytest.warns(vb.DataWarning, match="broken could not be drawn"):
        report = vb.load(written[0]).save(tmp_path)
    assert "ZeroDivisionError" in report.read_text()
    assert (tmp_path / "figures/curves.png").exists()


def test_a_study_has_its_report_and_figure(tmp_path):
    truth = {"model": "typical", "Linf": 50, "K": [0.02, 0.5], "t0": -0.1, "sigma": 2}
    design = {"truth": truth, "sampling": {"n": 40, "visits_per_year": 2, "max_age": 5}, "models": ["typical"]}
    results = vb.simulate(design | {"datasets": 20, "bootstrap": 19, "seed": 3}, out=tmp_path)
    page, k = (tmp_path / "report.html").read_text(), results.summary.query("parameter == 'K'")
    assert [row[1] for row in rows_of(page, "K")] == pytest.approx(k["bias"].tolist(), rel=0.05)
    assert "20 data sets in each of 2 scenarios" in page
    assert not re.search(r"\b(nan|inf|None)\b", text_of(page))
    assert len(pd.read_csv(tmp_path / "fits.csv")) == 40
    panels = {ax.get_title("left"): ax for ax in vb.plot.study(results, ax=Figure()).axes}
    np.testing.assert_allclose(panels["Coverage of K (%)"].lines[0].get_ydata().astype(float), 100 * k["coverage"])
    assert "Median bias of Linf" in panels  # with K near 0, some data sets have no asymptote
    blocks = sorted((tmp_path / "blocks").iterdir())
    assert write_study(results, tmp_path).read_text() == page
    assert sorted((tmp_path / "blocks").iterdir()) == blocks
