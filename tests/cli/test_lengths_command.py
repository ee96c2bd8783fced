"""`jaxvbgf lengths`."""

import inspect
import io
import json
from pathlib import Path

import pandas as pd
import pytest
import typer

import jaxvbgf as vb
from jaxvbgf.cli.main import app

FISH = vb.datasets.load("lengths")
BOTH = ("--restarts", 6, "--bootstrap", 5, "--bootstrap-restarts", 1)
QUICK = (*BOTH, "--method", "elefan")


@pytest.fixture
def file(tmp_path):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    return tmp_path / "fish.csv"


def test_the_table_shows_ranges_settings_and_choices(cli, file):
    run = cli("lengths", file, *QUICK)
    assert run.status == 0
    assert all(words in run.out for words in ("nearly as good", "95% interval", "search noise", "neighbouring", "φ′"))
    assert "Note: Chose a moving average" in run.err
    assert max(map(len, run.out.splitlines())) <= 80


def test_no_progression_comes_before_any_number(cli, tmp_path):
    file = Path(__file__).parents[1] / "cases" / "lengths_no_progression.csv"
    run = cli(
        "lengths",
        file,
        *BOTH,
        "--model",
        "typical",
        "--recruitments",
        1,
        "--no-sensitivity",
        "--fix",
        "Linf=18",
        "--out",
        tmp_path,
    )
    assert run.out.startswith("no_progression:")
    assert "from 2019-01-15 to 2020-12-15" in " ".join(run.out.split())
    assert '<p class="verdict">The modes cannot be seen to move' in (tmp_path / "report.html").read_text()


def test_json_is_the_python_result(cli, file):
    flags = "--model somers --ma 7 --bin 2 --bound K=0.4:1 --fix C=0.5 --seed 3 --max-age 4 --no-flag-out --damp"
    run = cli("lengths", file, *QUICK, *flags.split(), "--no-sensitivity", "--where", "length<28", "--format", "json")
    options = {"bounds": {"K": (0.4, 1)}, "fixed": {"C": 0.5}, "max_age": 4, "flag_out": False, "damp": True}
    fit = vb.fit_lengths(FISH, model="somers", ma=7, bin=2, seed=3, restarts=6, where="length<28", **options)
    (stored,) = json.loads(run.out)["fits"]
    assert (stored["params"], stored["score"], stored["sensitivity"]) == (dict(fit.params), fit.score, [])
    assert stored["bootstrap"]["intervals"]["K"] == fit.bootstrap(5, seed=3, restarts=1).confint().loc["K"].tolist()


def test_groups_of_a_wide_european_sheet_go_to_csv_and_a_folder(cli, tmp_path):
    days = pd.to_datetime(FISH["date"]).dt.strftime("%d.%m.%Y")
    wide = FISH.assign(date=days).pivot(index="length", columns="date", values="count").reset_index()
    pd.concat([wide.assign(sex="F"), wide.assign(sex="M")]).to_csv(
        tmp_path / "w.csv", sep=";", decimal=",", index=False
    )
    run = cli(
        "lengths",
        tmp_path / "w.csv",
        "--by",
        "sex",
        *QUICK,
        "--fix",
        "Linf=30",
        "--format",
        "csv",
        "--out",
        tmp_path / "out",
    )
    table = pd.read_csv(io.StringIO(run.out))
    assert table.groupby("sex")["n"].first().to_dict() == {"F": 4800, "M": 4800}
    assert (tmp_path / "out" / "parameters.csv").read_text() == run.out
    assert vb.load(tmp_path / "out").source["file"] == "w.csv"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ma 4", "odd"),
        ("--where date=2023-01-15", "one date"),
        ("--save-replicates", "--out"),
        ("--level 95", "share"),
    ],
)
def test_bad_input_ends_with_status_2(cli, file, flags, message):
    run = cli("lengths", file, *flags.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_each_keyword_has_its_flag():
    keywords = set(inspect.signature(vb.analyse_lengths).parameters)
    assert set(inspect.signature(vb.fit_lengths).parameters) <= keywords
    unflagged = keywords - {option.name for option in typer.main.get_command(app).commands["lengths"].params}
    assert unflagged == {"data", "notify", "progress"}  # data is FILE
