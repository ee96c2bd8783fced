"""Keywords, docstrings and the record of the source follow from the declared options."""

import inspect
import json

import pytest

import jaxvbgf as vb
from jaxvbgf.report import gallery
from tests import release_2, released

CALLS = ["fit", "compare", "compare_groups", "analyse", "fit_many"]
CALLS += ["fit_tags", "analyse_tags", "fit_lengths", "analyse_lengths"]
FITS = {
    "fit": (released.fish, "length", lambda file, **options: vb.fit(file, **options)),
    "compare": (released.fish, "length", lambda file, **options: vb.compare(file, models="typical", **options)),
    "groups": (released.fish, "length", lambda file, **options: vb.compare_groups(file, by="sex", **options)),
    "tags": (release_2.tagged, "l1", lambda file, **options: vb.fit_tags(file, **options)),
    "lengths": (
        lambda: vb.datasets.load("lengths"),
        "length",
        lambda file, **options: vb.fit_lengths(file, restarts=2, sensitivity=False, **options),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_keyword_is_documented_and_a_misspelt_one_is_suggested(name):
    function = getattr(vb, name)
    keywords = [p.name for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
    assert "bounds" in keywords
    assert [keyword for keyword in keywords if f"\n    {keyword}: " not in function.__doc__] == []
    with pytest.raises(vb.InputError, match="Did you mean 'bounds'"):
        function(bound={})


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize("kind", FITS)
def test_a_saved_fit_records_its_file_rows_and_conditions(kind, tmp_path):
    make, column, fit = FITS[kind]
    table, file = make(), tmp_path / "table.txt"
    table.to_csv(file, index=False, sep="|")
    shortest = table[column].quantile(0.1)
    saved = fit(file, sep="|", where=[f"{column}>{shortest}"]).save(tmp_path / "fit.json")
    source = json.loads(saved.read_text())["source"]
    assert (source["file"], source["rows"]) == ("table.txt", len(table))
    assert source["filtered"] == (table[column] <= shortest).sum() > 0
    assert (source["options"]["sep"], source["options"]["where"]) == ("|", [f"{column}>{shortest}"])


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
def test_a_row_that_is_common_to_the_groups_is_left_out_once():
    fish = released.fish()
    fish.loc[:9, "sex"], fish.loc[0, "length"] = "U", float("nan")
    results = vb.analyse(fish, by="sex", common="U", models="typical", bootstrap=0)
    assert results.source["left_out"] == 1


@pytest.mark.parametrize("call", ["fit", "compare_groups"])
def test_a_report_says_what_became_of_each_row_even_after_loading(call, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "draw_all", lambda *_, **__: [])
    fish = released.fish().iloc[:60].assign(n=[0] * 2 + [1] * 58, site=["a"] * 55 + ["b"] * 5)
    result = getattr(vb, call)(fish, where={"site": "a"}, count="n", **({} if call == "fit" else {"by": "sex"}))
    loaded = vb.load(result.save(tmp_path / "results.json"))
    page = (loaded.fits[0] if call == "fit" else loaded).save(tmp_path / "report").read_text()
    assert "53 of the 60 rows of the data; 2 were of a count of 0 and 5 were not selected" in page
    assert "“site=a”" in page
