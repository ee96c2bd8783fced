"""An option that is accepted changes the result, or the output says that it had no effect.

Every flag of every command is added to some runs of that command. A new flag fails here until it is given a trial.
"""

import json
import os
import shlex

import numpy as np
import pandas as pd
import pytest
import typer

import jaxvbgf as vb
from jaxvbgf.cli.commands import COMMANDS
from jaxvbgf.cli.main import program
from jaxvbgf.wording import option

# These say where the work is done or where the answer goes, and have tests of their own.
NOT_OF_THE_RESULT = {"--format", "--out", "--device", "--no-cache", "--scheduler"}

ASKED = {"source", "settings", "versions", "bounds", "fixed", "options"}

OF_READING = """
--where site=a; --missing 30.0; --by sex; --day-first; --sheet 2; --r-object fish; --encoding utf-16; --sep tab;
--decimal ,; --thousands .; --header 2; --timezone Europe/Madrid
"""
OF_INTERVALS = "--bootstrap 9; --level 0.5; --seed 5; --bootstrap-starts 40; --interval bca; --save-replicates"
OF_THE_CURVE = "--model gompertz; --bound K=0.9:1; --fix K=0.9; --draws 120; --prior 'K=normal(0.3, 0.1)'"
OF_THE_SEARCH = "--density 2; --start K=2; --grid K=0.1,0.2; --search lowest"
OF_DATES = "--year year; --month month; --day day"
OF_AGES = f"""{OF_READING}; {OF_DATES};
--age reread; --length mass; --weights count; --cluster haul; --age-unit months; --date caught; --birthday 07-01;
--random-effect haul; --count count; --min-length 10; --length-bins 5; --measured ages.csv; --error cv;
--common F; --solver other
"""
TRIALS = {
    "fit": f"""{OF_AGES}; {OF_INTERVALS}; {OF_THE_CURVE}; {OF_THE_SEARCH};
        --robust; --covariate K=site; --vary haul=Linf; --reading age --reading reread; --ageing-cv 0.1;
        --resample wild; --derived; --age-at 30;
        --derive own.py:twice; --predict 2; --test 9; --checks""",
    "groups": f"{OF_AGES}; --model gompertz; --bound K=0.9:1; --fix K=0.9; --density 2",
    "tags": f"""{OF_READING}; {OF_INTERVALS}; {OF_THE_CURVE}; {OF_THE_SEARCH};
        --l1 earlier; --l2 later; --t1 sooner; --t2 sooner; --dt away; --dt-unit days; --age rings; --id tag;
        --terms m; --method individual; --at 30,50; --profile; --covariate Linf=sex""",
    "lengths": f"""{OF_READING}; {OF_DATES}; {OF_INTERVALS}; {OF_THE_CURVE}; {OF_THE_SEARCH};
        --date sooner; --length longer; --count fewer; --bin 4; --bin-label lower; --monthly; --method both;
        --recruitments 2; --ma 9; --max-age 1; --no-flag-out; --damp; --restarts 4; --no-sensitivity;
        --bootstrap-restarts 2; --profile""",
    "joint": f"""{OF_INTERVALS}; {OF_THE_CURVE}; {OF_THE_SEARCH};
        --ages fewer.csv; --tags ages.csv; --lengths tags.csv; --ages-option where=site=a; --tags-option scale=1.1;
        --lengths-option bin=4; --by sex; --recruitments 2; --profile; --covariate Linf=sex""",
    "simulate": "--define own.py:unused",
    "models": "",
}
RUNS = {
    "one curve": "fit ages.csv --model typical --bootstrap 19",
    "no replicates": "fit ages.csv --model typical --bootstrap 0",
    "covariates": "fit ages.csv --model typical --covariate Linf=sex --bootstrap 19",
    "units": "fit ages.csv --model typical --vary haul=K --bootstrap 0",
    "posterior": "fit ages.csv --model typical --prior 'Linf=normal(60, 5)' --draws 100",
    "groups": "groups ages.csv --by zone",
    "tags": "tags tags.csv --model typical --terms nu --bootstrap 19",
    "tags with no replicates": "tags tags.csv --model typical --terms nu --bootstrap 0",
    "individuals": "tags tags.csv --model typical --method individual --bootstrap 0",
    "elefan": "lengths lengths.csv --method elefan --restarts 8 --no-sensitivity --bootstrap 0",
    "mixture": "lengths lengths.csv --method mixture --model typical --recruitments 1 --bootstrap 0",
    "joint": "joint --ages ages.csv --tags tags.csv --model typical --bootstrap 0",
    "study": "simulate study.toml --out study",
}
# With these flags a run compiles another model. JAXVBGF_EVERY_TRIAL=1 tries them too, in a quarter of an hour.
EVERY_TRIAL = os.environ.get("JAXVBGF_EVERY_TRIAL")
ANOTHER_MODEL = "--prior --robust --covariate --vary --reading --ageing-cv --error --model --random-effect --min-length"
SLOW = {
    "one curve": "--prior",
    "no replicates": "--prior",
    "covariates": "--prior --vary --reading --ageing-cv --random-effect",
    "units": f"{ANOTHER_MODEL} --where --by",
    "posterior": ANOTHER_MODEL,
    "tags": "--prior",
    "tags with no replicates": "--prior",
    "individuals": "--prior --where --by --profile --covariate",
    "elefan": "--method",
    "mixture": "--prior --method --where --by --profile --recruitments",
    "joint": "--prior --by --profile --ages-option --covariate",
}
OWN = """
import jaxvbgf as vb

def twice(params):
    return 2 * params["K"]

unused = vb.custom_model(lambda t, a, b: a * t**b, start={"a": 20, "b": 0.5}, name="unused")
"""
STUDY = """
datasets = 1
models = ["typical"]
truth = { model = "typical", Linf = 60, K = 0.3, t0 = -0.2, sigma = 2 }
sampling = { n = 60, max_age = 9 }
"""


def trials(command):
    return [shlex.split(words) for words in TRIALS[command].split(";") if words.strip()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated tables, with a second column for each role."""
    folder, rng = tmp_path_factory.mktemp("options"), np.random.default_rng(0)

    def with_labels(table):
        labels = {"sex": ["F", "M"], "site": ["a", "b"], "zone": ["x", "y"], "haul": list("stuvwxyz")}
        return table.assign(**{name: rng.choice(values, len(table)) for name, values in labels.items()})

    age = np.arange(120) % 10 + 1
    length = rng.normal(60 * -np.expm1(-0.3 * (age + 0.2)), 2).round(1)
    ages = pd.DataFrame({"age": age, "length": length, "reread": age + (rng.random(120) < 0.2), "mass": 2 * length})
    ages = with_labels(ages.assign(count=age % 3 + 1, caught="2021-09-15", year=2021, month=9, day=15))
    ages.loc[1, "length"] = 30
    ages.to_csv(folder / "ages.csv", index=False)
    ages[:90].to_csv(folder / "fewer.csv", index=False)
    tags = vb.datasets.load("joint_tags")
    tags.loc[2, "l1"] = 30
    tags = tags.assign(earlier=tags["l1"] - 1, later=tags["l2"] + 1, sooner=tags["t1"] - 0.1, away=1.0, rings=2.0)
    with_labels(tags.assign(tag=np.arange(len(tags)))).to_csv(folder / "tags.csv", index=False)
    lengths = vb.datasets.load("joint_lengths")
    lengths = lengths.assign(date=lengths["date"].str.replace("02-15", "01-30"), count=lengths["count"] + 0.0)
    lengths.loc[3, "count"] = 30
    sooner = pd.to_datetime(lengths["date"]) - pd.Timedelta(days=40)
    lengths = lengths.assign(sooner=sooner, longer=lengths["length"] + 2, fewer=lengths["count"] // 2)
    with_labels(lengths).to_csv(folder / "lengths.csv", index=False)
    (folder / "own.py").write_text(OWN)
    (folder / "study.toml").write_text(STUDY)
    return folder


def numbers_in(found):
    """Those of a result, without its record of what it was asked. The count of a search's starts is among them."""
    if isinstance(found, dict):
        found = found | {"tried": float(found.get("tried") or 0)}
        return [number for key, value in found.items() if key not in ASKED for number in numbers_in(value)]
    if isinstance(found, list):
        return [number for value in found for number in numbers_in(value)]
    return [found] if isinstance(found, float) else []


def test_every_flag_has_a_trial():
    commands = typer.main.get_command(program()).commands
    assert commands.keys() == TRIALS.keys()
    for name, command in commands.items():
        tried = NOT_OF_THE_RESULT | {words[0] for words in trials(name)}
        flags = [{*one.opts, *one.secondary_opts} for one in command.params if one.opts[0].startswith("--")]
        assert [spellings for spellings in flags if not spellings & tried] == []


def test_messages_spell_each_flag_as_its_command_does():
    for command in COMMANDS:
        for one in command.options.declared():
            if one.flag and one.flag.name.startswith("--") and one.parameter.name != "dayfirst":
                assert option(one.parameter.name).split()[0] in one.flag.name.split("/")


@pytest.mark.parametrize("name", RUNS)
def test_no_option_is_ignored_in_silence(name, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    arguments = [*shlex.split(RUNS[name]), "--format", "json"]
    usual, ignored = cli(*arguments), []
    assert usual.status == 0, usual.err
    for words in trials(arguments[0]):
        if " ".join(words) in RUNS[name] or (words[0] in SLOW.get(name, "").split() and not EVERY_TRIAL):
            continue
        run = cli(*arguments, *words)
        assert run.status in (0, 2) and "Traceback" not in run.err, (words, run.err)
        is_silent = run.status == 0 and "had no effect" not in " ".join(run.err.split())
        if is_silent and numbers_in(json.loads(run.out)) == numbers_in(json.loads(usual.out)):
            ignored.append(" ".join(words))
    assert ignored == []
