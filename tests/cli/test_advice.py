"""What the output advises can be followed, and helps."""

import json
from pathlib import Path

import jaxvbgf as vb

CASES = Path(__file__).parents[1] / "cases"


def in_one_line(text):
    return " ".join(text.split())


def test_clusters_that_are_not_drawn_are_said_to_have_no_effect(cli):
    given = [
        "fit",
        CASES / "lakes.csv",
        "--model",
        "typical",
        "--error",
        "normal",
        "--bootstrap",
        99,
        "--format",
        "json",
    ]
    plain, named, drawn = (
        cli(*given, *more) for more in ([], ["--cluster", "lake"], ["--cluster", "lake", "--resample", "clusters"])
    )
    limits = [json.loads(run.out)["fits"][0]["bootstrap"]["intervals"] for run in (plain, named, drawn)]
    assert limits[0] == limits[1] != limits[2]
    assert "had no effect" in in_one_line(named.err) and "--resample clusters" in in_one_line(named.err)
    assert "had no effect" not in in_one_line(drawn.err)


def test_weight_at_age_is_advised_an_s_shaped_curve(cli):
    advice = in_one_line(cli("fit", CASES / "weights.csv", "--length", "weight", "--bootstrap", 0).out)
    assert "--model gompertz" in advice and "older fish" not in advice and "L0" not in advice
    assert not {"shrinks", "no_asymptote"} & {
        flag.code for flag in vb.fit(CASES / "weights.csv", length="weight", model="gompertz").flags
    }


def test_young_fish_whose_growth_slows_are_still_advised_older_ones():
    age = [1, 2, 3, 4, 5] * 6
    length = [100 * (1 - 0.93**years) + (row % 3 - 1) * 0.3 for row, years in enumerate(age)]
    (flag,) = vb.fit(age=age, length=length).flags[:1]
    assert (flag.code, "older fish" in flag.message) == ("implausible_linf", True)


def test_a_refusal_spells_the_flag_as_the_command_does(cli):
    run = cli("lengths", CASES / "lengths_drifting.csv", "--method", "elefan", "--prior", "K=normal(1, 0.3)")
    assert run.status == 2 and "--prior (priors= in Python)" in in_one_line(run.err)
