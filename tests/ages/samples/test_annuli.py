"""Back-calculated fish with a column for each annulus."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from jaxvbgf.ages.samples.prepare import prepare

FILE = Path(__file__).parents[2] / "cases" / "annuli.csv"
WIDE = pd.read_csv(FILE)
LONG = pd.wide_to_long(WIDE, "L", "fish", "age").dropna().sort_index().reset_index().rename(columns={"L": "length"})


def headed(pattern):
    return WIDE.set_axis(["fish", *(pattern.format(age) for age in range(1, 7))], axis=1)


def assert_is_the_long_table(prepared):
    (sample,) = prepared.groups
    np.testing.assert_array_equal([sample.age, sample.length], [LONG["age"], LONG["length"]])
    assert (sample.animals, prepared.warnings) == (15, ())


@pytest.mark.parametrize("options", [{}, {"random_effect": "fish"}])
def test_it_gives_the_numbers_of_its_twin_with_a_row_for_each_length(options):
    wide, long = vb.fit(FILE, **options), vb.fit(LONG, **options)
    assert (wide.n, wide.animals, wide.flags) == (69, 15, long.flags)
    assert wide.bootstrap(20).summary().equals(long.bootstrap(20).summary())


@pytest.mark.parametrize("pattern", ["L{}", "TL at age {} (mm)", "Age {}", "annulus_{}", "X{}", "{}"])
def test_headings(pattern):
    assert_is_the_long_table(prepare(headed(pattern)))


@pytest.mark.parametrize("table", [WIDE.fillna(0), WIDE.astype(object).fillna("-"), WIDE.iloc[:, :0:-1]])
def test_fillers_and_columns_in_any_order_with_no_label(table):
    assert_is_the_long_table(prepare(table))


def test_beside_an_age_and_a_length_at_capture_the_annuli_must_be_named():
    annuli = WIDE.iloc[:, 1:]
    table = WIDE.assign(age=annuli.count(axis=1), length=annuli.max(axis=1) + 20)
    at_capture = prepare(table)
    assert len(at_capture.groups[0].age) == 15 and "--length 'L1:L6'" in at_capture.warnings[0]
    assert_is_the_long_table(prepare(table, length="L1:L6"))
    assert "beyond that in 'age'" in prepare(table.assign(age=3), length="L1:L6").warnings[0]


def test_no_date_is_advised_for_annuli():
    with pytest.warns(vb.DataWarning, match=r"cannot show seasons\. Try gompertz"):
        vb.compare(FILE)


def test_groups_and_conditions_apply():
    found = prepare(WIDE.assign(sex=np.where(WIDE["fish"] > 5, "M", "F")), by="sex", where="age<=2")
    assert [(len(sample.age), sample.animals) for sample in found.groups] == [(10, 5), (20, 10)]


def test_a_gap_is_counted_and_placed_in_the_file(tmp_path):
    (tmp_path / "gap.csv").write_text(FILE.read_text().replace("2,155,245,", "2,155,,"))
    assert prepare(tmp_path / "gap.csv").warnings == ("Left out 1 of 69 rows for a missing length: row 3 (L2).",)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (headed("anu{}").assign(radcap=9), {}, "so do radii.*--length 'anu1:anu6'"),
        (WIDE, {"length": "L6:L1"}, "from a younger annulus to an older"),
        (WIDE.assign(age=6), {"length": "L1:L6", "age": "age"}, "Leave out --age"),
    ],
)
def test_what_is_doubtful_is_refused(table, options, message):
    with pytest.raises(vb.InputError, match=message):
        prepare(table, **options)
