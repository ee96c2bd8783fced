"""Flags follow from the declared options, and reach the function as its keywords."""

import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from jaxvbgf.ages.inference.options import AnalyseOptions
from jaxvbgf.ages.samples.options import AgeTable
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.analysis.source import read
from jaxvbgf.cli.flags import DateParts, keywords_of, with_flags
from jaxvbgf.errors import InputError

TEXT = "site;date;age;fl\n4;01/02/2021;1;10,5\n5;03/04/2021;2;-99\n6;05/06/2021;3;30\n"


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
def test_flags_become_keywords():
    app, seen = typer.Typer(), []

    def run(file, typed):
        options = AnalyseOptions(file, **keywords_of(AnalyseOptions, typed))
        seen.extend([read(options, prepare, AgeTable)[0], options])

    app.command()(with_flags(run, "FILE", "A table.", [AnalyseOptions]))
    arguments = "- --by site --where site=4 --where SITE=5 --missing -99 --date date --month-first --seed 7 --fix K=1"
    CliRunner().invoke(app, arguments, input=TEXT, catch_exceptions=False)
    prepared, options = seen
    assert [(s.group, s.age.tolist()) for s in prepared.groups] == [({"site": 4}, [1 + 1 / 365]), ({"site": 5}, [])]
    assert (options.seed, options.fixed, options.bootstrap, options.models) == (7, {"K": 1}, 9999, None)
    assert "Input" in CliRunner().invoke(app, "--help").output


@pytest.mark.parametrize(("parts", "date", "flag"), [({"year": "y"}, None, "--year"), ({"month": "m"}, "d", "--date")])
def test_bad_options(parts, date, flag):
    with pytest.raises(InputError, match=flag):
        DateParts(**parts).or_else(date)


def test_help_gives_each_commands_own_default(cli):
    shown = {command: " ".join(cli(command, "--help").out.replace("│", " ").split()) for command in ("fit", "lengths")}
    assert "0 for none. By default 9999." in shown["fit"] and "0 for none. By default 200." in shown["lengths"]


def test_importing_the_options_is_light():
    code = "import sys, jaxvbgf.cli.commands; print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
