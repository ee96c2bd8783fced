"""The input options that the commands share."""

import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.cli.reading import Source, with_source
from jaxvbgf.errors import InputError

TEXT = "site;date;age;fl\n4;01/02/2021;1;10,5\n5;03/04/2021;2;-99\n6;05/06/2021;3;30\n"


def test_a_command_gets_the_options_beside_its_own():
    app, seen = typer.Typer(), []

    @app.command()
    @with_source
    def fit(source: Source, seed: int = 1) -> None:
        table, reading = source.read()
        seen.extend([prepare(table, **reading), seed])

    arguments = "- --by site --where site=4 --where SITE=5 --missing -99 --date date --month-first --seed 7"
    CliRunner().invoke(app, arguments, input=TEXT, catch_exceptions=False)
    prepared, seed = seen
    assert [(s.group, s.age.tolist()) for s in prepared.groups] == [
        ({"site": 4}, [1 + 1 / 365]),
        ({"site": 5}, []),
    ]
    assert seed == 7
    assert "Input" in CliRunner().invoke(app, "--help").output


@pytest.mark.parametrize("options", [{"year": "y"}, {"date": "d", "month": "m"}])
def test_bad_options(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        Source("unread.csv", **options).keywords()


def test_importing_the_options_is_light():
    code = "import sys, jaxvbgf.cli.reading; print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
