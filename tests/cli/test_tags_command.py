"""`jaxvbgf tags`."""

import io
import json

import pandas as pd
import pytest

import jaxvbgf as vb

TAGS = vb.datasets.load("tags")


@pytest.fixture
def file(tmp_path):
    TAGS.to_csv(tmp_path / "tags.csv", index=False)
    return tmp_path / "tags.csv"


def test_by_default_it_compares_twelve_models_and_finds_the_true_one(cli, file):
    run = cli("tags", file, "--bootstrap", 50)
    assert run.status == 0
    assert sum(line.startswith(("typical (", "somers (", "pauly (")) for line in run.out.splitlines()) == 12
    said = " ".join(run.out.split())
    assert "The somers (s, nu, m) model fits best. Growth is seasonal" in said
    assert all(words in said for words in ("fastest growth", "none failed", "not those from ages"))
    assert max(map(len, run.out.splitlines())) <= 80


def test_json_is_the_python_result(cli, file):
    flags = "--model somers --terms nu,m --at 35,55 --bound K=0.2:1 --fix C=0.5 --seed 3 --level 0.8 --bootstrap 40"
    run = cli("tags", file, *flags.split(), "--where", "sex=F", "--format", "json")
    options = {"bounds": {"K": (0.2, 1)}, "fixed": {"C": 0.5}, "where": "sex=F"}
    fit = vb.fit_tags(TAGS, model="somers", terms=("nu", "m"), at=(35, 55), **options)
    document = json.loads(run.out)
    (group,) = document["groups"]
    assert (group["fits"][0]["params"], document["source"]["file"]) == (dict(fit.params), "tags.csv")
    assert group["intervals"]["g_beta"]["upper"] == fit.bootstrap(40, seed=3).confint(0.8)["upper"]["g_beta"]


def test_csv_names_the_lengths_and_leaves_the_test_of_groups_on_standard_error(cli, file):
    flags = "--by sex --model typical --terms none --at 35,55 --bootstrap 0 --profile --format csv"
    run = cli("tags", file, *flags.split())
    table = pd.read_csv(io.StringIO(run.out))
    assert table.dropna(subset="at")[["sex", "at"]].to_numpy().tolist() == [["F", 35], ["F", 55], ["M", 35], ["M", 55]]
    assert (table["profile_lower"] < table["estimate"]).all()
    assert "groups differ in yearly growth" in run.err


def test_animals_never_recaptured_are_counted_on_the_screen_and_in_the_report(cli, file, tmp_path):
    file.write_text(file.read_text() + "F,2021-05-01,44.0,,\n" * 3)
    run = cli("tags", file, "--model", "typical", "--terms", "nu", "--bootstrap", 0, "--out", tmp_path / "out")
    for text in (run.err, (tmp_path / "out" / "report.html").read_text()):
        assert "3 of 163 tagged animals had no recapture" in text


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ("F,2021-05-01,44.0,2021-04-01,45.0\n", "", "row 162"),
        ("", "--at 35", "two lengths"),
        ("", "--terms nu,q", "error term"),
        ("", "--fix NGT=0.2 --model somers", "NGT"),
        ("", "--t2 release_date --t1 release_date --model somers", "at liberty for any time"),
        ("", "--save-replicates", "needs --out"),
    ],
)
def test_bad_input_ends_with_one_message(cli, file, row, flags, message):
    file.write_text(file.read_text() + row)
    run = cli("tags", file, *flags.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err and "Traceback" not in run.err
