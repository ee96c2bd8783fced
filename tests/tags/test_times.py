"""Elapsed time is read in its unit, and is never taken for a time of year."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb

CASES = Path(__file__).parents[1] / "cases"
MONTHS = pd.read_csv(CASES / "tags_elapsed_months.csv")
AGES, DATED, UNDATED = (pd.read_csv(CASES / f"joint_{name}.csv") for name in ("ages", "tags_dated", "tags_undated"))
BIRTHDAY = {"birthday": "01-01"}


def as_recaptures(captures, time, per_year):
    first, later = captures.groupby("id").transform("first"), captures[time] > 0
    return pd.DataFrame({"l1": first["length"], "l2": captures["length"], "dt": captures[time] / per_year})[later]


@pytest.fixture(scope="module")
def right():
    return vb.fit_tags(as_recaptures(MONTHS, "months", 12)).params["K"]


@pytest.mark.parametrize(
    ("heading", "per_month", "options"),
    [
        ("months", 1, {"id": "id", "l1": "length", "t1": "months", "dt_unit": "months"}),
        ("months", 1, {"id": "id", "l1": "length", "dt": "months"}),
        ("months", 1, {}),
        ("month", 1, {}),
        ("days since release", 365.25 / 12, {}),
        ("when", 365.25 / 84, {"t1": "when", "dt_unit": "weeks"}),
        ("t", 1 / 12, {"t1": "t"}),
        ("elapsed", pd.Timedelta(days=365.25 / 12), {}),
    ],
)
def test_time_since_the_first_capture(heading, per_month, options, right):
    captures = MONTHS.drop(columns="months").assign(**{heading: MONTHS["months"] * per_month})
    fit = vb.fit_tags(captures, **options)
    assert fit.params["K"] == pytest.approx(right, rel=1e-5)
    with pytest.raises(vb.InputError, match="Seasons need dates"):
        vb.fit_tags(captures, **options, model="somers")


def test_the_command_reads_days_and_months_alike(cli, right):
    for unit in ("days", "months"):
        flags = ["--id", "id", "--l1", "length", "--t1", unit, "--dt-unit", unit, "--bootstrap", 0, "--terms", "none"]
        run = cli("tags", CASES / f"tags_elapsed_{unit}.csv", *flags, "--format", "csv")
        assert run.status == 0 and "somers and pauly were not fitted" in " ".join(run.err.split())
        (row,) = (line for line in run.out.splitlines() if line.startswith("typical (s),K,"))
        assert float(row.split(",")[3]) == pytest.approx(right, rel=0.03)


def test_two_columns_of_elapsed_time(right):
    rows = as_recaptures(MONTHS, "months", 1).rename(columns={"dt": "t2"}).assign(t1=0)
    fit = vb.fit_tags(rows.assign(t1=rows["t1"] + 2, t2=rows["t2"] + 2), dt_unit="months")
    assert (fit.params["K"], fit.calendar) == (pytest.approx(right, rel=1e-5), {})
    for table in (rows.assign(t2=rows["t2"] / 12), rows.assign(dt=rows.pop("t2") / 12)):
        with pytest.raises(vb.InputError, match="Seasons need dates"):
            vb.fit_tags(table, t1="t1", model="somers")


def test_a_month_that_may_be_of_the_calendar_is_not_guessed():
    captures = MONTHS[MONTHS["months"] < 12].assign(month=lambda table: table.pop("months") + 1)
    with pytest.raises(vb.InputError, match=r"could be the month of the year.*--dt-unit months"):
        vb.fit_tags(captures)


def test_a_unit_beside_dates_is_said_to_have_no_effect():
    with pytest.warns(vb.DataWarning, match="--dt-unit.*no effect"):
        vb.fit_tags(vb.datasets.load("tags"), dt_unit="days")


@pytest.mark.parametrize("fixed", [None, {"C": 0.7, "ts": 0.55}])
def test_undated_tags_have_no_part_in_a_seasonal_curve(fixed):
    with pytest.raises(vb.InputError, match="Seasons need dates"):
        vb.fit_joint(ages=AGES, tags=UNDATED, ages_options=BIRTHDAY, model="somers", fixed=fixed)
    with pytest.raises(vb.InputError, match="Seasons need dates"):
        vb.fit_tags(UNDATED, method="individual", model="somers", fixed=fixed)


def test_their_dated_twin_finds_the_season_and_they_still_give_the_typical_curve():
    dated = vb.fit_joint(ages=AGES, tags=DATED, ages_options=BIRTHDAY, model="somers")
    assert dated.params["ts"] == pytest.approx(0.55, abs=0.03)
    with pytest.warns(vb.DataWarning, match="somers and pauly were not fitted. Seasons need dates"):
        results = vb.analyse_joint(ages=AGES, tags=UNDATED, ages_options=BIRTHDAY, bootstrap=0)
    assert results.table["model"].tolist() == ["typical"]


def test_whole_years_at_liberty_need_no_date():
    years = UNDATED[UNDATED["dt"].between(0.7, 1.3)].assign(dt=1.0)
    fits = [
        vb.fit_joint(ages=AGES, tags=tags, ages_options=BIRTHDAY, model="somers")
        for tags in (years, years.assign(t1=2020 + np.linspace(0, 1, len(years))))
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-3)


@pytest.mark.parametrize("method", ["increments", "individual"])
def test_a_bound_on_c_above_1_is_honoured_and_stored(method, tmp_path):
    options = {"data": CASES / "tags_strong_season.csv", "model": "somers", "method": method}
    usual, wide = vb.fit_tags(**options), vb.fit_tags(**options, bounds={"C": (0, 5)})
    assert usual.params["C"] == vb.fit_tags(**options, bounds={"C": (0.2, None)}).params["C"] == 1
    assert 2 < wide.params["C"] < 3 and wide.loglik > usual.loglik + 5
    assert vb.fit_tags(**options, fixed={"C": wide.params["C"]}).loglik == pytest.approx(wide.loglik, abs=1e-3)
    assert wide.bootstrap(19).samples["C"].min() > 1.5
    assert vb.load(wide.save(tmp_path / "fit.json")).fits[0].params.equals(wide.params)
