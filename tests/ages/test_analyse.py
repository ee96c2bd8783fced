"""Python can do what the command line can."""

import inspect
import json
import pickle

import numpy as np
import pytest
import typer
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.cli.main import app
from jaxvbgf.report import gallery
from tests import released


@pytest.fixture
def no_figures(monkeypatch):
    """They are tested elsewhere, and take most of the time."""
    monkeypatch.setattr(gallery, "draw_all", lambda *_, **__: [])


def test_analyse_and_save_write_what_the_command_writes(cli, tmp_path, no_figures):
    file = tmp_path / "fish.csv"
    released.fish().to_csv(file, index=False, sep=";")
    flags = "--by sex --model typical --model somers --bootstrap 99 --predict 1 --where age<3 --sep ; --save-replicates"
    assert cli("fit", file, *flags.split(), "--out", tmp_path / "command").status == 0
    results = vb.analyse(
        file, by=["sex"], models=["typical", "somers"], bootstrap=99, predict=[1], where=["age<3"], sep=";"
    )
    assert results.entries[0].band is None and "lower" in repr(results)
    assert results.save(tmp_path / "python", replicates=True) == tmp_path / "python" / "report.html"
    written = sorted(path.name for path in (tmp_path / "command").glob("*.[ch]*[vl]"))
    assert {"report.html", "replicates.csv", "derived.csv", "checks.csv"} <= set(written)
    for name in written:
        assert (tmp_path / "command" / name).read_text() == (tmp_path / "python" / name).read_text(), name


def test_every_flag_of_the_fit_command_is_a_keyword():
    renamed = {"file": "data"}
    elsewhere = {"form", "out", "save_replicates", "no_cache", "year", "month", "day"}  # .save, and date=
    flags = {option.name for option in typer.main.get_command(app).commands["fit"].params} - elsewhere
    assert {renamed.get(name, name) for name in flags} <= set(inspect.signature(vb.analyse).parameters)


@pytest.mark.parametrize("function", ["fit", "compare", "compare_groups", "analyse"])
def test_the_reading_options_are_real_keywords(function):
    parameters = inspect.signature(getattr(vb, function)).parameters
    assert {"where", "weights", "cluster", "age_unit", "date", "birthday", "dayfirst", "missing"} <= set(parameters)
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values())
    with pytest.raises(vb.InputError, match="Did you mean 'weights'"):
        getattr(vb, function)(released.fish(), wieghts="weight")


def test_no_help_shows_a_type_for_a_switch(cli):
    for command in ["", *typer.main.get_command(app).commands]:
        shown = cli(*command.split(), "--help").out
        assert "--help" in shown and "bool" not in shown.lower()


def test_fits_bootstraps_and_comparisons_are_saved_and_opened(tmp_path, no_figures):
    fish = released.fish()
    fit = vb.fit(fish, error="cv", random_effect="haul")
    boot, comparison = fit.bootstrap(50, seed=8), vb.compare(fish, models=["typical", "somers"], error="auto")
    for name, result in {"fit": fit, "boot": boot, "comparison": comparison}.items():
        assert "<h2>Methods" in result.save(tmp_path / name).read_text()
    (again,) = vb.load(tmp_path / "fit").fits
    assert (again.error, again.random_effect, again.tau, again.aicc) == ("cv", "haul", fit.tau, fit.aicc)
    assert again.flags == fit.flags and again.bootstrap(50, seed=8).samples.equals(boot.samples)
    assert_allclose(vb.load(tmp_path / "boot").entries[0].intervals[["lower", "upper"]], boot.confint())
    loaded = vb.load(tmp_path / "comparison")
    assert loaded.table.equals(comparison.table) and loaded.verdicts == comparison.verdicts
    assert loaded.fits[0].choice == comparison.fits[0].choice and loaded.fits[0].bootstrap(5).resample == "studentised"
    assert pickle.loads(pickle.dumps(boot)).fit.tau == fit.tau


def test_only_what_version_1_cannot_describe_is_written_as_version_2(tmp_path):
    for error, version in (("lognormal", 1), ("cv", 2)):
        file = vb.fit(released.fish(), error=error).save(tmp_path / "fit.json")
        assert json.loads(file.read_text())["format_version"] == version


def test_a_test_of_groups_is_saved_and_opened(cli, tmp_path):
    fish = released.fish().assign(sex=lambda table: np.where(table["sex"] == "F", "<b>F", "=M"))
    result = vb.compare_groups(fish, by="sex", error="cv")
    page = result.save(tmp_path / "groups").read_text()
    assert "&lt;b&gt;F" in page and "<b>F" not in page and "'=M" in (tmp_path / "groups" / "estimates.csv").read_text()
    loaded = vb.load(tmp_path / "groups")
    assert isinstance(loaded, vb.GroupComparison) and loaded.verdict == result.verdict
    assert loaded.table.equals(result.table) and loaded.estimates.equals(result.estimates)

    fish.to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "printed.json").write_text(cli("groups", tmp_path / "fish.csv", "--by", "sex", "--format", "json").out)
    with pytest.raises(vb.InputError, match="without their fish"):
        vb.load(tmp_path / "printed.json").save(tmp_path / "again")


def test_a_request_too_large_for_memory_is_refused_at_once(monkeypatch):
    from jaxvbgf.runtime import memory

    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(vb.InputError, match=r"10,000,000 replicates would need about \d+ MB"):
        vb.analyse("never read.csv", bootstrap=10**7)
    with pytest.raises(vb.InputError, match="fits would need"):
        vb.simulate(released.STUDY | {"datasets": 10**6})


def test_a_result_prints_on_a_stream_that_is_not_unicode(monkeypatch):
    import io

    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", stream)
    print(vb.compare(released.fish(), models=["typical", "somers"]), flush=True)
    assert b"DeltaAICc" in stream.buffer.getvalue()


def test_a_report_whose_replicates_cannot_all_be_kept_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("jaxvbgf.runtime.memory.available_bytes", lambda: 2e9)  # one bootstrap takes 0.6 GB
    monkeypatch.setattr("jaxvbgf.ages.inference.calls.compare_samples", lambda *_: pytest.fail("It began to fit."))
    fish = vb.datasets.load("example").assign(site=[1, 2] * 150)
    with pytest.raises(vb.InputError, match=r"10,000,000 replicates would need about 2\.9 GB"):
        vb.analyse(fish, by="site", bootstrap=10**7, report=True)
