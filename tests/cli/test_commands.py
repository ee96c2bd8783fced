import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import jaxvbgf as vb
from jaxvbgf.cli.main import program
from tests import oracle

EXAMPLE = Path(vb.__file__).parent / "data" / "example.csv"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))


def test_the_default_run(cli):
    run = cli("fit", EXAMPLE)
    assert run.status == 0 and "Took column 'age'" in run.err
    assert "The pauly model fits best" in run.out and "9,999" in run.out and "seed 1" in run.out
    assert max(map(len, run.out.splitlines())) <= 80 and "nan" not in run.out


def test_json_and_csv_hold_the_librarys_numbers(cli):
    options = EXAMPLE, "--model", "somers", "--bound", "C=:1", "--fix", "Linf=40", "--bootstrap", 500, "--seed", 7
    fit = vb.fit(EXAMPLE, model="somers", bounds={"C": (0, 1)}, fixed={"Linf": 40})
    limits = fit.bootstrap(500, seed=7).confint()
    document = strict(cli("fit", *options, "--format", "json").out)
    (stored,) = document["fits"]
    assert (document["format_version"], stored["group"], stored["n"], stored["delta_aic"]) == (1, {}, 300, 0)
    assert (stored["params"], stored["rss"], stored["aic"]) == (fit.params.to_dict(), fit.rss, fit.aic)
    assert stored["bootstrap"]["intervals"] == {name: list(row) for name, row in limits.iterrows()}
    assert [flag["code"] for flag in stored["flags"]] == ["at_bound"] and stored["stderr"]["Linf"] is None
    table = pd.read_csv(io.StringIO(cli("fit", *options, "--format", "csv").out))
    assert [*table["estimate"], *table["upper"]] == pytest.approx([*fit.params, *limits["upper"]], rel=1e-14)


def test_all_thirty_mosquitofish_fits(cli, data_dir):
    run = cli(
        "fit", data_dir / "Mosquitofish.csv", "--age", "age2", "--length", "sl", "--by", "sitenum", "--format", "json"
    )
    fits = strict(run.out)["fits"]
    assert [(fit["group"]["sitenum"], fit["model"]) for fit in fits] == [
        (s, m) for s in range(1, 11) for m in ("typical", "somers", "pauly")
    ]
    assert all(
        fit["bootstrap"]["failed"] == 0 and None not in np.ravel([*fit["bootstrap"]["intervals"].values()])
        for fit in fits
    )
    straight = [fit for fit in fits if fit["model"] == "typical" and fit["params"]["Linf"] == "Infinity"]
    assert [(fit["group"]["sitenum"], fit["flags"][0]["code"]) for fit in straight] == [
        (5, "no_asymptote"),
        (6, "no_asymptote"),
    ]


def test_whole_years_get_the_typical_model_and_the_reason(cli, tmp_path):
    file = tmp_path / "years.csv"
    pd.read_csv(EXAMPLE).assign(age=lambda fish: np.ceil(fish["age"])).to_csv(file, index=False)
    run = cli("fit", file, "--bootstrap", 0)
    assert run.status == 0 and "Only the typical model" in run.out and "one time of year" in run.err
    assert cli("fit", file, "--model", "pauly").status == 2


def test_the_further_results(cli, tmp_path):
    own = tmp_path / "own.py"
    own.write_text("import jax.numpy as jnp\ndef power(t, a, b): return a * t**b\ndef twice(p): return 2 * p['K']\n")
    options = "--derived --age-at 20 --predict 1.5 --checks --test 19 --interval bca --resample wild --birthday 03-01"
    run = cli(
        "fit",
        EXAMPLE,
        "--model",
        "somers",
        "--derive",
        f"{own}:twice",
        *options.split(),
        "--bootstrap",
        200,
        "--format",
        "json",
    )
    (fit,) = strict(run.out)["fits"]
    assert fit["derived"]["twice"]["estimate"] == 2 * fit["params"]["K"] and fit["derived"]["age_at_20"]["lower"] > 0
    assert fit["predictions"]["fish_lower"] < fit["predictions"]["lower"] < fit["predictions"]["length"]
    assert (fit["test"]["p"], fit["test"]["resample"], fit["bootstrap"]["method"]) == (0.05, "wild", "bca")
    assert fit["calendar"]["WP"].endswith("Dec") and set(fit["checks"]) == {"normality", "spread", "lack of fit"}
    (fit,) = strict(cli("fit", EXAMPLE, "--model", f"{own}:power", "--interval", "wald", "--format", "json").out)[
        "fits"
    ]
    assert fit["model"] == "power" and fit["wald"]["intervals"]["b"][0] < fit["params"]["b"] < 1


def test_groups(cli, tmp_path):
    file = tmp_path / "sexes.csv"
    sexes = {"F": oracle.simulated("typical", Linf=55), "M": oracle.simulated("typical", seed=1)}
    pd.concat(pd.DataFrame({"sex": sex, "age": a, "length": y}) for sex, (a, y) in sexes.items()).to_csv(
        file, index=False
    )
    tests = strict(cli("groups", file, "--by", "sex", "--format", "json").out)["tests"]
    assert [test["shared"] for test in tests] == [[], ["Linf"], ["K"], ["t0"], ["Linf", "K", "t0"]]
    assert tests[1]["p"] < 0.001 and tests[1]["df"] == 1
    assert "they differ in Linf" in cli("groups", file, "--by", "sex").out
    assert len(pd.read_csv(io.StringIO(cli("groups", file, "--by", "sex", "--format", "csv").out))) == 5
    assert cli("groups", file).status == 2


def test_models(cli):
    assert all(name in cli("models").out for name in oracle.TRUTHS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--age agee", "Did you mean 'age'"),
        ("--model pualy", "Did you mean 'pauly'"),
        ("--bound C=1:0", "crossed"),
        ("--bound C=1", "colon"),
        ("--bound C", "a name and a value"),
        ("--fix NGT=1", "cannot be fixed at 1"),
        ("--fix K=fast", "needs a number"),
        ("--fix K=1 --fix K=2", "twice"),
        ("--model typical --fix C=1", "Unknown parameter of the chosen models"),
        ("--start b=1", "Unknown parameter"),
        ("--grid K=1,x", "needs a number"),
        ("--search local", "needs a start"),
        ("--bootstrap -1", "from 0 up"),
        ("--bootstrap 1000000000000", "past the limit"),
        ("--interval bca --bootstrap 0", "need bootstrap replicates"),
        ("--level 95", "between 0 and 1"),
        ("--resample clusters", "--cluster"),
        ("--model typical --test 99", "nothing to test"),
        ("--model missing.py:f", "did not run"),
        ("--save-replicates", "needs --out"),
        ("--device abacus", "Unknown device"),
        ("--predict nan", "finite"),
    ],
)
def test_bad_input_is_a_clear_error(cli, arguments, words):
    run = cli("fit", EXAMPLE, *arguments.split())
    assert (run.status, run.out) == (2, "")
    assert words in run.err and "Traceback" not in run.err


def test_help_imports_neither_jax_nor_pandas():
    for command in ([], ["fit"], ["simulate"]):
        run = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "jaxvbgf", *command, "--help"], capture_output=True, text=True
        )
        imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
        assert run.returncode == 0 and "typer" in imported and not imported & {"jax", "pandas"}


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_long_run_shows_a_bar_and_stops_at_ctrl_c():
    import pty

    screen, terminal = pty.openpty()
    # A shell makes its background jobs ignore Ctrl-C, and the tests may be one.
    code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); from jaxvbgf.cli.main import main; main()"
    command = [sys.executable, "-c", code, "fit", EXAMPLE, "--model", "pauly", "--bootstrap", "100000000"]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        try:
            while b"Bootstrapping pauly" not in shown:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 1
            while b"Stopped" not in shown:
                shown += os.read(screen, 4096)
            assert b"Traceback" not in shown
        finally:
            process.kill()
            os.close(screen)


def test_a_run_sets_up_only_its_own_command():
    def names(only):
        return set(typer.main.get_command(program(only)).commands)

    assert names("tags") == {"tags", "simulate", "models"}
    assert names("tgas") == names("--help") == {"fit", "groups", "tags", "lengths", "joint", "simulate", "models"}
